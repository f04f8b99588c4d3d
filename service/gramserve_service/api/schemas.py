"""The JSON bodies. Requests are checked against these, and the OpenAPI document is made of them."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Item = Annotated[str | list[str] | list[int], Field(union_mode="left_to_right")]
Items = Annotated[
    list[Item],
    Field(
        fail_fast=True,
        description="Each a string, or a list of tokens. A subword model also takes ids.",
    ),
]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, cache_strings="keys")


def _example(**body: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [body]})


class Ngrams(Body):
    model_config = _example(ngrams=["of the", ["the", "value", "of"]])
    ngrams: Items


class Sentences(Body):
    model_config = _example(sentences=["the value of the expression"])
    sentences: Items
    bos: bool = Field(True, description="Start each sentence in the context <s>.")
    eos: bool = Field(True, description="Score </s> after each sentence.")
    details: bool = Field(False, description="Also give figures for each token.")


class Documents(Body):
    model_config = _example(documents=["the value of the expression\nis a name"])
    documents: Items


class Contexts(Body):
    model_config = _example(contexts=["the value of"], k=3)
    contexts: Items
    k: int = Field(10, ge=1, le=10**9, description="How many words to give for each context.")
    prefix: str = Field("", description="Give only words that start with this.")
    bos: bool = Field(False, description="Put <s> before each context.")


class Texts(Body):
    model_config = _example(texts=["a fine film"])
    texts: Items


class Labels(BaseModel):
    model_config = _example(
        model="reviews", labels=["pos"], probabilities=[{"neg": 0.2, "pos": 0.8}]
    )
    model: str
    labels: list[str] = Field(description="The likeliest for each text.")
    probabilities: list[dict[str, float]]


class NextWords(BaseModel):
    model_config = _example(model="demo", words=[["the", "a"]], log10_probs=[[-0.4, -1.2]])
    model: str
    words: list[list[str]] = Field(description="For each context, best first.")
    log10_probs: list[list[float]]


class Scores(BaseModel):
    model_config = _example(model="demo", log10_probs=[-0.55], ngram_lengths=[2], oov=[False])
    model: str
    log10_probs: list[float] = Field(description="log10 p(last word | the words before it).")
    ngram_lengths: list[int] = Field(description="The length of the longest match.")
    oov: list[bool] = Field(description="Whether the last word is unknown.")


class Counts(BaseModel):
    model_config = _example(model="demo", counts=[410])
    model: str
    counts: list[int]


class Perplexities(BaseModel):
    model_config = _example(
        model="demo", log10_probs=[-7.2], token_counts=[6], oov_counts=[0], perplexities=[15.8]
    )
    model: str
    log10_probs: list[float]
    token_counts: list[int] = Field(description="The words, and each </s> that was scored.")
    oov_counts: list[int]
    perplexities: list[float]


class Logprobs(Perplexities):
    tokens: list[list[str]] = Field([], description="With `details`, as are those below.")
    token_log10_probs: list[list[float]] = []
    token_ngram_lengths: list[list[int]] = []
    token_oov: list[list[bool]] = []


class ModelInfo(BaseModel):
    """The name, and all that `gramserve info --json` gives."""

    model_config = ConfigDict(extra="allow")
    name: str
    store: str
    order: int
    ngrams: int
    bytes: int
    vocabulary_bytes: int
    vocabulary_id: str
    version: str


class Models(BaseModel):
    models: list[ModelInfo]


class Words(BaseModel):
    model: str
    vocabulary_id: str
    words: list[str] = Field(description="By id. Bytes that are not UTF-8 are shown as \\xNN.")


class Status(BaseModel):
    status: str


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    code: str = Field(description="Stable, for programs.")
    detail: str = Field(description="What to change.")
    item: int | None = Field(None, description="The index of the item at fault, if one is.")
