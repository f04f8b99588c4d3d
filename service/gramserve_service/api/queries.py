"""The queries, and how one is answered once its request has been read."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

import gramserve
from gramserve.model import backend_of
from gramserve.query.documents import CheckedDocuments, check_documents
from gramserve.query.validation import CheckedItems, check_ids, check_items
from gramserve.results import States
from gramserve.text.batch import Text
from gramserve.text.sampling import fewest_tokens
from gramserve_service.api import schemas
from gramserve_service.api.catalog import ServedModel
from gramserve_service.api.json_shape import json_shape
from gramserve_service.api.problems import ProblemError
from gramserve_service.settings import Limits

DETAIL_COST = 20
"""With `details`, a token counts this many times against the limit, and so does an item."""


@dataclass(frozen=True)
class Query:
    name: str
    summary: str
    run: Callable[..., dict[str, Any]]
    """(model, items, **options) -> the fields of the answer."""
    field: str = ""
    """Where a JSON body has its items. Empty for a query that is binary only."""
    body: type[schemas.Body] = schemas.Body
    answer: type[BaseModel] = BaseModel
    options: tuple[str, ...] = ()
    binary: bool = True
    weighed: bool = False
    """Whether the model says how many tokens a batch counts as."""
    cost: Callable[[ServedModel, dict[str, Any]], int] | None = None
    """For a query whose work does not follow the size of its body: an item's worth in tokens."""
    of_documents: bool = False

    def check(
        self, served: ServedModel, items: Any, limits: Limits
    ) -> CheckedItems | CheckedDocuments:
        backend = served.backend
        text = items if isinstance(items, Text) else backend.encoder.tokenizer.text_of(items)
        limit_text(served, text, limits)
        if self.of_documents:
            return check_documents(backend, text)
        return check_items(backend.encoder, text)


class TooMuchWorkError(Exception):
    """The request is within the limits, but is to be answered on a thread."""


class ParsedQuery(NamedTuple):
    items: CheckedItems | CheckedDocuments
    options: dict[str, Any]


class Usage(NamedTuple):
    model: str
    items: int
    tokens: int
    unknown_words: int


def _fields(result: Any) -> dict[str, Any]:
    return {
        name: value for name in result.__slots__ if (value := getattr(result, name)) is not None
    }


def _encode(model: gramserve.Model, items: CheckedItems) -> dict[str, Any]:
    return {"token_counts": np.diff(items.offsets), "ids": items.ids}


def _match(model: gramserve.Model, items: CheckedItems, counts: bool = False) -> dict[str, Any]:
    return {"rows": backend_of(model).match(items.ids, items.offsets, counts)}


def _advance(
    model: gramserve.Model, items: CheckedItems, states: States | None = None, bos: bool = True
) -> gramserve.AdvanceResult:
    return model.advance(model.begin(bos=bos) if states is None else states, items)


def _vocabulary_cost(served: ServedModel, words_per_token: int) -> int:
    """What going through the words counts as. It is capped, so that any model can answer some."""
    words: int = served.info["vocabulary_size"]
    if served.backend.scores_every_word:
        words_per_token = 1
    return min(words // words_per_token + 1, 250_000)


QUERIES = (
    Query(
        "score",
        "The log10 probability of each n-gram's last word after its other words",
        lambda model, items: _fields(model.score(items)),
        "ngrams",
        schemas.Ngrams,
        schemas.Scores,
    ),
    Query(
        "count",
        "How often each n-gram occurs in the corpus",
        lambda model, items: {"counts": model.count(items)},
        "ngrams",
        schemas.Ngrams,
        schemas.Counts,
    ),
    Query(
        "logprob",
        "The log10 probability and perplexity of each sentence",
        lambda model, items, **options: _fields(model.logprob(items, **options)),
        "sentences",
        schemas.Sentences,
        schemas.Logprobs,
        ("bos", "eos", "details"),
        weighed=True,
    ),
    Query(
        "perplexity",
        "The perplexity of each document, whose lines are sentences",
        lambda model, items: _fields(model.perplexity(items)),
        "documents",
        schemas.Documents,
        schemas.Perplexities,
        weighed=True,
        of_documents=True,
    ),
    Query(
        "next",
        "The likeliest words after each context",
        lambda model, items, **options: _fields(model.next(items, **options)),
        "contexts",
        schemas.Contexts,
        schemas.NextWords,
        ("k", "prefix", "bos"),
        binary=False,
        cost=lambda served, options: (
            DETAIL_COST * options.get("k", 10) + _vocabulary_cost(served, words_per_token=100)
        ),
    ),
    Query(
        "classify",
        "The likeliest label of each text, and every label's probability",
        lambda model, items: _fields(model.classify(items)),
        "texts",
        schemas.Texts,
        schemas.Labels,
        binary=False,
        weighed=True,
        cost=lambda served, _: 2 * len(served.info.get("labels", ())),
    ),
    Query("encode", "The word ids of each item", _encode),
    Query(
        "advance",
        "The score of each word or phrase after its state, and the new state",
        lambda *given, **options: _fields(_advance(*given, **options)),
        options=("bos", "states"),
    ),
    Query(
        "distribution",
        "The log10 probability of every word after each state and item",
        lambda model, items, **options: {
            "rows": model.distribution(_advance(model, items, **options).states)
        },
        options=("bos", "states"),
        cost=lambda served, _: _vocabulary_cost(served, words_per_token=8),
    ),
    Query(
        "match",
        "For a gateway: the values that a shard has of each n-gram's suffixes",
        _match,
        options=("counts",),
    ),
)


def limit_items(items: int, limits: Limits) -> None:
    if items > limits.max_items:
        detail = f"There are {items:,} items, and the limit is {limits.max_items:,}. Send fewer."
        raise ProblemError("too_many_items", detail)


def limit_tokens(tokens: int, limits: Limits, note: str = "") -> None:
    if tokens > limits.max_tokens:
        detail = f"The request has over {limits.max_tokens:,} tokens{note}. Send fewer."
        raise ProblemError("too_many_tokens", detail)


def limit_text(served: ServedModel, text: Text, limits: Limits) -> None:
    """Refuse a text that is plainly over the limit of tokens, before the work of cutting it."""
    limit_tokens(fewest_tokens(served.backend.encoder, text), limits, ", to judge by a sample")


def answer(
    query: Query, served: ServedModel, parsed: ParsedQuery, limits: Limits, most_lookups: int | None
) -> tuple[dict[str, Any], Usage]:
    """`most_lookups` is given on the event loop, which may only do a little."""
    items, options = parsed
    many, tokens = len(items.offsets) - 1, len(items.ids)
    lookups, weight, reason = served.backend.work(items.ids, items.offsets)
    if query.weighed:
        limit_tokens(weight, limits, reason)
    if options.get("details"):
        detail_cost = (tokens + many) * DETAIL_COST
        limit_tokens(detail_cost, limits, f", as each counts {DETAIL_COST} times with details")
        lookups += detail_cost
    elif query.cost:
        each = query.cost(served, options)
        limit_tokens(tokens + each * many, limits, f", as each item counts as {each:,} here")
    else:
        limit_tokens(tokens, limits)
    if most_lookups is not None and lookups > most_lookups:
        raise TooMuchWorkError
    usage = Usage(served.name, many, tokens, tokens - int(np.count_nonzero(items.ids)))
    return query.run(served.model, items, **options), usage


def warm_up(model: gramserve.Model) -> None:
    """Compile or load every kernel that a request to this model can reach."""
    json_shape(np.frombuffer(b"{}", np.uint8))
    encoder = backend_of(model).encoder
    word, phrase = (check_items(encoder, [item]) for item in ("a", "a b"))
    check_items(encoder, ["\U0010fffd"])  # which no tokenizer has a piece for
    check_ids(encoder, word.ids, word.offsets)
    if quick := backend_of(model).quick:
        quick.sentence(b"a", True, True, False)
    options = {
        "logprob": {"details": True},
        "match": {"counts": "counts" in model.info().get("values", ())},
    }
    with contextlib.suppress(ProblemError):  # a gateway's shard may be down
        for query, items in itertools.product(QUERIES, (word, phrase)):
            with contextlib.suppress(gramserve.QueryError):  # no model answers them all
                query.run(model, items, **options.get(query.name, {}))
