"""Every query, declared once, with its result. An array has an entry for each item, in order."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gramserve_client.protocol.specs import (
    RECORD,
    STATE,
    TEXT,
    AnyQuery,
    Column,
    ModelSize,
    Option,
    Query,
    Shape,
    column,
    columns_of,
)

States: TypeAlias = NDArray[np.void]
"""Opaque values of one width. They can be indexed, joined, compared and passed to `np.unique`."""

DETAIL_COST = 20
"""With `details`, a token counts this many times against a server's limit, and so does an item."""
_MOST_VOCABULARY_COST = 250_000

BOS = Option("bos", True, "Start each sentence in the context <s>.", flag=2)
EOS = Option("eos", True, "Score </s> after each sentence.", flag=4)
DETAILS = Option("details", False, "Also give figures for each token.", flag=8)


@dataclass(slots=True)
class ScoreResult:
    """What `score` gives for each n-gram.

    `log10_probs` is log10 p(last word | the words before it). `ngram_lengths` is the length of the
    model's longest n-gram that ends the item, and `oov` is whether the last word is unknown.
    """

    log10_probs: NDArray[np.float64] = column("<f8", "log10 p(last word | the words before it).")
    ngram_lengths: NDArray[np.uint8] = column("u1", "The length of the longest match.")
    oov: NDArray[np.bool_] = column("?", "Whether the last word is unknown.")


SCORE = Query(
    "score",
    "The log10 probability of each n-gram's last word after its other words",
    columns_of(ScoreResult),
    ScoreResult,
    items="ngrams",
    schemas=("Ngrams", "Scores"),
    example={"ngrams": ["of the", ["the", "value", "of"]]},
)
COUNT: Query[NDArray[np.int64]] = Query(
    "count",
    "How often each n-gram occurs in the corpus",
    (Column("counts", "<i8", "The number of occurrences."),),
    items="ngrams",
    schemas=("Ngrams", "Counts"),
    example=SCORE.example,
)


@dataclass(slots=True)
class LogprobResult:
    """What `logprob` gives for each sentence.

    `token_counts` is the number of tokens scored, which are the words and any </s>. `oov_counts` is
    how many of them are unknown. The last four fields are None without `details`, and otherwise
    hold for each sentence an entry for each token.
    """

    log10_probs: NDArray[np.float64] = column("<f8", "The sum over the tokens.")
    token_counts: NDArray[np.int64] = column("<i8", "The words, and each </s> that was scored.")
    oov_counts: NDArray[np.int64] = column("<i8", "The unknown words.")
    perplexities: NDArray[np.float64] = column("<f8", "10 ^ (-log10_probs / token_counts).")
    tokens: list[list[str]] | None = column(TEXT, "The tokens that were scored.", Shape.DETAILS)
    token_log10_probs: list[NDArray[np.float64]] | None = column(
        "<f8", "The score of each token.", Shape.DETAILS
    )
    token_ngram_lengths: list[NDArray[np.uint8]] | None = column(
        "u1", "The length of the longest match at each token.", Shape.DETAILS
    )
    token_oov: list[NDArray[np.bool_]] | None = column(
        "?", "Whether each token is unknown.", Shape.DETAILS
    )


LOGPROB = Query(
    "logprob",
    "The log10 probability and perplexity of each sentence",
    columns_of(LogprobResult),
    LogprobResult,
    items="sentences",
    options=(BOS, EOS, DETAILS),
    schemas=("Sentences", "Logprobs"),
    example={"sentences": ["the value of the expression"]},
    priced_by_model=True,
)


@dataclass(slots=True)
class PerplexityResult:
    """What `perplexity` gives for each document.

    The last three fields are sums over its sentences, of what `LogprobResult` has under each name.
    """

    perplexities: NDArray[np.float64]
    log10_probs: NDArray[np.float64]
    token_counts: NDArray[np.int64]
    oov_counts: NDArray[np.int64]


PERPLEXITY = Query(
    "perplexity",
    "The perplexity of each document, whose lines are sentences",
    tuple(each for each in LOGPROB.columns if each.shape is Shape.ONE),
    PerplexityResult,
    items="documents",
    schemas=("Documents", "Perplexities"),
    example={"documents": ["the value of the expression\nis a name"]},
    of_documents=True,
    priced_by_model=True,
)


@dataclass(slots=True)
class NextResult:
    """What `next` gives for each context: its likeliest `words`, best first, and their scores.

    An index also gives their `counts` after the context's longest suffix that occurs, and that
    suffix's length in `context_lengths`. For any other model, these two are None.
    """

    words: list[list[str]] = column(TEXT, "For each context, best first.", Shape.LIST)
    log10_probs: list[NDArray[np.float64]] = column("<f8", "The score of each word.", Shape.LIST)
    counts: list[NDArray[np.int64]] | None = column(
        "<i8", "From an index: how often each follows.", Shape.LIST, is_optional=True
    )
    context_lengths: NDArray[np.int64] | None = column(
        "<i8", "From an index: the length of the longest suffix that occurs.", is_optional=True
    )

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        self.__init__(**state[1])  # type: ignore[misc]  # an earlier release's has only two fields


def _vocabulary_cost(model: ModelSize, words_per_token: int) -> int:
    """The tokens that going through the words counts as. The cap lets any model answer some."""
    tokens = model.words if model.scores_every_word else model.words // words_per_token
    return min(tokens + model.words_to_score + 1, _MOST_VOCABULARY_COST)


def _next_cost(model: ModelSize, options: Mapping[str, Any]) -> int:
    return int(DETAIL_COST * options.get("k", _K.default)) + _vocabulary_cost(model, 100)


_K = Option("k", 10, "How many words to give for each context.", least=1)
NEXT = Query(
    "next",
    "The likeliest words after each context",
    columns_of(NextResult),
    NextResult,
    items="contexts",
    options=(
        _K,
        Option("prefix", "", "Give only words that start with this."),
        Option("bos", False, "Put <s> before each context."),
    ),
    schemas=("Contexts", "NextWords"),
    example={"contexts": ["the value of"], "k": 3},
    item_cost=_next_cost,
)


_MATCH_FIELDS = {"document": int, "position": int, "before": str, "after": str}
_MATCH_FIELDS |= {"file": str, "line": int}


@dataclass(slots=True)
class FindResult:
    """What `find` gives for each phrase: how often it occurs, and some of its `matches`.

    A match is a dictionary. `document` and `position` count from 0, and `before` and `after` are
    the text round it. `file`, `line` and `fields` are those of the document's record.
    """

    counts: NDArray[np.int64] = column("<i8", "The number of all its matches.")
    matches: list[list[dict[str, Any]]] = column(
        RECORD,
        "Those that were asked for.",
        Shape.LIST,
        fields={**_MATCH_FIELDS, "fields": dict[str, str]},
    )


FIND = Query(
    "find",
    "Where each phrase occurs in the corpus of an index",
    columns_of(FindResult),
    FindResult,
    items="phrases",
    options=(
        Option("k", 10, "How many matches to give for each phrase."),
        Option("offset", 0, "How many matches to skip first.", most=10**18 - 1),
        Option("window", 10, "How many tokens to give on each side of a match."),
    ),
    example={"phrases": ["the value of"], "k": 3},
    item_cost=lambda _, options: DETAIL_COST * options.get("k", 10),
)


@dataclass(slots=True)
class PhrasesResult:
    """What `phrases` gives for each pattern: the commonest `phrases` that fit, and their counts."""

    phrases: list[list[str]] = column(TEXT, "For each pattern, the commonest first.", Shape.LIST)
    counts: list[NDArray[np.int64]] = column("<i8", "How often each occurs.", Shape.LIST)


PHRASES = Query(
    "phrases",
    "The commonest phrases of an index that fit each pattern",
    columns_of(PhrasesResult),
    PhrasesResult,
    items="patterns",
    options=(_K._replace(help="How many phrases to give for each pattern."),),
    example={"patterns": ["the ? of [a an]"], "k": 3},
    item_cost=_next_cost,
)
SPAN_FIELDS = "start", "length", "count"


@dataclass(slots=True)
class OverlapResult:
    """What `overlap` gives for each document.

    `longest` is the length of its longest match in the index, and `shares` is the share of its
    `token_counts` tokens that lie in a match of at least `min_length`. With `details`, `spans` has
    those of such matches that lie in no other, each as a dictionary of its `start` and `length`
    among the `tokens`, and its `count` in the corpus.
    """

    longest: NDArray[np.int64] = column("<i8", "The tokens in its longest match.")
    shares: NDArray[np.float64] = column("<f8", "Of its tokens, those in a long enough match.")
    token_counts: NDArray[np.int64] = column("<i8", "Its tokens.")
    tokens: list[list[str]] | None = column(TEXT, "The tokens.", Shape.DETAILS)
    spans: list[list[dict[str, int]]] | None = column(
        RECORD, "The maximal matches.", Shape.DETAILS, fields=dict.fromkeys(SPAN_FIELDS, int)
    )


OVERLAP = Query(
    "overlap",
    "How much of each document occurs in the corpus of an index",
    columns_of(OverlapResult),
    OverlapResult,
    items="documents",
    options=(
        Option("min_length", 13, "The fewest tokens in a match that counts.", least=1),
        DETAILS._replace(help="Also give the tokens and the spans that match."),
    ),
    example={"documents": ["the value of the expression is a name"], "min_length": 4},
)


@dataclass(slots=True)
class ClassifyResult:
    """What `classify` gives for each text: the likeliest label, and every label's probability."""

    labels: list[str] = column(TEXT, "The likeliest for each text.")
    probabilities: list[dict[str, float]] = column("<f8", "By label.", Shape.MAP)


CLASSIFY = Query(
    "classify",
    "The likeliest label of each text, and every label's probability",
    columns_of(ClassifyResult),
    ClassifyResult,
    items="texts",
    schemas=("Texts", "Labels"),
    example={"texts": ["a fine film"]},
    item_cost=lambda model, _: 2 * model.labels,
    priced_by_model=True,
)


@dataclass(slots=True)
class AdvanceResult:
    """What `advance` gives for each state.

    `log10_probs` is the score of the word or phrase after it, `ngram_lengths` is the length of the
    longest match at the last word, and `states` is the state after that word.
    """

    log10_probs: NDArray[np.float64] = column("<f8", "Of the word or phrase, after its state.")
    ngram_lengths: NDArray[np.uint8] = column("u1", "The longest match at its last word.")
    states: States = column(STATE, "The state after it.")


ADVANCE = Query(
    "advance",
    "The score of each word or phrase after its state, and the new state",
    columns_of(AdvanceResult),
    AdvanceResult,
    items="words",
    options=(BOS,),
    example={"words": ["the", "the value"]},
    takes_states=True,
)
DISTRIBUTION: Query[NDArray[np.float32]] = Query(
    "distribution",
    "The log10 probability of every word after each state and item",
    (Column("rows", "<f4", "The score of every word, by id.", Shape.ROW),),
    options=(BOS,),
    takes_states=True,
    item_cost=lambda model, _: _vocabulary_cost(model, 8),
)
ENCODE: AnyQuery = Query(
    "encode", "The word ids of each item", (Column("token_counts", "<i8", "How many ids."),)
)
MATCH: AnyQuery = Query(
    "match",
    "For a gateway: the values that a shard has of each n-gram's suffixes",
    (Column("rows", "<i4", "As `stores.gathered` describes it.", Shape.ROW),),
    options=(Option("counts", False, "Give counts, not probabilities and backoffs.", flag=32),),
)

QUERIES = {each.name: each for each in list(globals().values()) if isinstance(each, Query)}
"""All those above, by name."""
