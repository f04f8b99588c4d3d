"""The queries, and how one is answered once its request has been read."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

import gramserve
from gramserve.query.backends.shard import match
from gramserve.query.validation import Items
from gramserve.results import States
from gramserve.text.batch import Text
from gramserve_service.api import schemas
from gramserve_service.api.catalog import Served
from gramserve_service.api.json_shape import json_shape
from gramserve_service.api.problems import ProblemError
from gramserve_service.settings import Limits

DETAIL_COST = 20
"""With `details`, a token counts this many times against the limit, and so does an item."""
_MOST_LOOKUPS_ON_LOOP = 30_000
"""About a millisecond's work. More would hold up the worker's other connections."""
_SLOW_STORES = {"bloom": 3, "neural": 100}
"""What a look-up costs in these stores, in look-ups of the others."""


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
    cost: Callable[[Served, dict[str, Any]], int] | None = None
    """For a query whose work does not follow the size of its body: an item's worth in tokens."""


class TooMuchWorkError(Exception):
    """The request is within the limits, but is to be answered on a thread."""


class Asked(NamedTuple):
    items: Text | gramserve.Batch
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


def _encode(model: gramserve.Model, items: Items) -> dict[str, Any]:
    batch = model.encode(items)
    return {"token_counts": np.diff(batch.offsets), "ids": batch.ids}


def _match(model: gramserve.Model, items: gramserve.Batch, counts: bool = False) -> dict[str, Any]:
    return {"rows": match(model._file, items.ids, items.offsets, counts)}


def _advance(
    model: gramserve.Model, items: Items, states: States | None = None, bos: bool = True
) -> gramserve.AdvanceResult:
    return model.advance(model.begin(bos=bos) if states is None else states, items)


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
            DETAIL_COST * options.get("k", 10) + served.info["vocabulary_size"] // 100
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
        cost=lambda served, _: min(served.info["vocabulary_size"] // 8 + 1, 250_000),
    ),
    Query(
        "match",
        "For a gateway: the values that a shard has of each n-gram's suffixes",
        _match,
        options=("counts",),
    ),
)


def check_items(items: int, limits: Limits) -> None:
    if items > limits.max_items:
        detail = f"There are {items:,} items, and the limit is {limits.max_items:,}. Send fewer."
        raise ProblemError("too_many_items", detail)


def check_tokens(tokens: int, limits: Limits, note: str = "") -> None:
    if tokens > limits.max_tokens:
        detail = f"The request has over {limits.max_tokens:,} tokens{note}. Send fewer."
        raise ProblemError("too_many_tokens", detail)


def _pairs(batch: gramserve.Batch) -> int:
    lengths = np.diff(batch.offsets)
    return int(lengths @ (lengths - 1)) // 2


def _check_work(info: dict[str, Any], batch: gramserve.Batch, limits: Limits) -> None:
    if "pairs" in info:
        check_tokens(_pairs(batch), limits, ", as each pair of words in a sentence counts as one")
    else:
        each = {"lm": len(info["labels"]), "maxent": DETAIL_COST}.get(info["method"], 1)
        check_tokens(len(batch.ids) * each, limits, f", as each counts {each} times here")


def _lookups(info: dict[str, Any], batch: gramserve.Batch, details: bool) -> int:
    """Estimate a query's work, in look-ups of the usual stores."""
    positions = len(batch.ids) + 2 * len(batch)
    lookups = positions * info["order"] + (_pairs(batch) if "pairs" in info else 0)
    return int(lookups * _SLOW_STORES.get(info["store"], 1) + positions * DETAIL_COST * details)


def answer(
    query: Query, served: Served, asked: Asked, limits: Limits, *, on_loop: bool = False
) -> tuple[dict[str, Any], Usage]:
    """`on_loop` says that this is the event loop, which may only do a little."""
    model, (items, options) = served.model, asked
    check_items(len(items), limits)
    batch = model.encode(items)
    tokens = len(batch.ids)
    if served.is_heavy and query.name in ("logprob", "classify"):
        _check_work(served.info, batch, limits)
    if options.get("details"):
        note = f", as each counts {DETAIL_COST} times with details"
        check_tokens((tokens + len(items)) * DETAIL_COST, limits, note)
    elif query.cost:
        each = query.cost(served, options)
        check_tokens(tokens + each * len(items), limits, f", as each item counts as {each:,} here")
    else:
        check_tokens(tokens, limits)
        items = batch
    if on_loop and _lookups(served.info, batch, "details" in options) > _MOST_LOOKUPS_ON_LOOP:
        raise TooMuchWorkError
    usage = Usage(served.name, len(items), tokens, tokens - int(np.count_nonzero(batch.ids)))
    return query.run(model, items, **options), usage


def warm_up(model: gramserve.Model) -> None:
    """Compile or load every kernel that a request to this model can reach."""
    json_shape(np.frombuffer(b"{}", np.uint8))
    encoded, info = model.encode(["a"]), model.info()
    batch = model.encode(gramserve.Batch(encoded.ids, encoded.offsets, encoded.vocabulary_id))
    if "labels" in info:
        model.classify(batch)
        return
    if "shard" in info:
        _match(model, batch, counts="counts" in info["values"])
        return
    with contextlib.suppress(ProblemError):  # a gateway's shard may be down
        _ask_everything(model, batch)


def _ask_everything(model: gramserve.Model, batch: gramserve.Batch) -> None:
    model.logprob(["a"], details=True)
    if "pairs" not in model.info():
        model.advance(model.begin(), batch)
    if model.info()["has_next"]:
        model.next(batch)
        model.distribution(batch)
    if "counts" in model.info()["values"]:
        model.count(batch)
