"""Answering any query once its request is read: its items, its cost, and the model's method."""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

import gramserve
from gramserve.internal.models import (
    CheckedDocuments,
    CheckedItems,
    CheckedWords,
    OverBudgetError,
    Searches,
    Text,
    backend_of,
    check_documents,
    check_ids,
    check_items,
    check_words,
    fewest_tokens,
)
from gramserve_client.protocol.queries import ADVANCE, DETAIL_COST, QUERIES, States
from gramserve_client.protocol.specs import AnyQuery
from gramserve_service.api.catalog import ServedModel
from gramserve_service.api.lanes import TooMuchWorkError
from gramserve_service.api.large_json import outline_of
from gramserve_service.api.problems import ProblemError
from gramserve_service.settings import Limits

Checked: TypeAlias = CheckedItems | CheckedDocuments | CheckedWords

_STEPS_PER_TOKEN = 25
"""How many of an index's steps a request may take for each token of its limit."""
_LOOKUPS_PER_STEP = 8


class ParsedQuery(NamedTuple):
    items: Checked
    options: dict[str, Any]


class Usage(NamedTuple):
    model: str
    items: int
    tokens: int
    unknown_words: int


def check(query: AnyQuery, served: ServedModel, items: Any, limits: Limits) -> Checked:
    """Turn a request's items into word ids, unless they are plainly too many."""
    backend = served.backend
    text = items if isinstance(items, Text) else backend.encoder.tokenizer.text_of(items)
    limit_text(served, text, limits)
    if not backend.has_ids:
        return check_words(backend.answering(query.name).encoder, text)
    return (
        check_documents(backend, text) if query.of_documents else check_items(backend.encoder, text)
    )


def _advance(
    model: gramserve.Model, items: CheckedItems, states: States | None = None, bos: bool = True
) -> dict[str, Any]:
    return ADVANCE.fields_of(
        model.advance(model.begin(bos=bos) if states is None else states, items)
    )


def _distribution(model: gramserve.Model, items: CheckedItems, **options: Any) -> dict[str, Any]:
    backend_of(model).answering("distribution")
    return {"rows": model.distribution(_advance(model, items, **options)["states"])}


def _encode(model: gramserve.Model, items: CheckedItems) -> dict[str, Any]:
    return {"token_counts": np.diff(items.offsets), "ids": items.ids}


def _match(model: gramserve.Model, items: CheckedItems, counts: bool = False) -> dict[str, Any]:
    return {"rows": backend_of(model).answering("match").match(items.ids, items.offsets, counts)}


_UNLIKE_THEIR_METHODS: dict[str, Callable[..., dict[str, Any]]] = {
    "advance": _advance,
    "distribution": _distribution,
    "encode": _encode,
    "match": _match,
}


def run(
    query: AnyQuery, model: gramserve.Model, items: Any, options: dict[str, Any]
) -> dict[str, Any]:
    """Give the fields of a query's answer. As a rule, its method of `Model` returns them."""
    if special := _UNLIKE_THEIR_METHODS.get(query.name):
        return special(model, items, **options)
    return query.fields_of(getattr(model, query.name)(items, **options))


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
    query: AnyQuery,
    served: ServedModel,
    parsed: ParsedQuery,
    limits: Limits,
    most_lookups: int,
) -> tuple[dict[str, Any], Usage]:
    """Raise `TooMuchWorkError` if it would take longer than `most_lookups` do."""
    items, options = parsed
    many, tokens, lookups = len(items.offsets) - 1, items.offsets.item(-1), 0
    if not isinstance(items, CheckedWords):
        lookups, weight, reason = served.backend.work(items.ids, items.offsets)
        if query.priced_by_model:
            limit_tokens(weight, limits, reason)
    if options.get("details"):
        detail_cost = (tokens + many) * DETAIL_COST
        limit_tokens(detail_cost, limits, f", as each counts {DETAIL_COST} times with details")
        lookups += detail_cost
    elif query.item_cost:
        each = query.item_cost(served.size, options)
        limit_tokens(tokens + each * many, limits, f", as each item counts as {each:,} here")
        lookups += many * (each + DETAIL_COST) * served.token_cost
        if options.get("prefix"):  # every word may have to be tried
            lookups += many * served.size.words
    else:
        limit_tokens(tokens, limits)
    if lookups > most_lookups:
        raise TooMuchWorkError
    if isinstance(items, CheckedWords):
        fields = _search(query, served, parsed, most_steps(limits), most_lookups)
        return fields, Usage(served.name, many, tokens, 0)
    usage = Usage(served.name, many, tokens, tokens - int(np.count_nonzero(items.ids)))
    return run(query, served.model, items, options), usage


def most_steps(limits: Limits) -> int:
    """The most work that one request may make an index do."""
    return _STEPS_PER_TOKEN * limits.max_tokens


def _search(
    query: AnyQuery, served: ServedModel, parsed: ParsedQuery, steps: int, most_lookups: int
) -> dict[str, Any]:
    """Ask an index, whose work is known only as it is done."""
    steps_here = most_lookups // _LOOKUPS_PER_STEP
    limited = served.backend.answering(query.name).within(min(steps, steps_here))
    try:
        return run(query, gramserve.Model(limited), *parsed)
    except OverBudgetError:
        if steps_here < steps:
            raise TooMuchWorkError from None
        raise


def warm_up(model: gramserve.Model) -> None:
    """Compile or load every kernel that a request to this model can reach."""
    outline_of(b"{}")
    encoder = backend_of(model).encoder
    if not backend_of(model).has_ids:
        cast(Searches, backend_of(model)).warm_up()
        return
    word, phrase = (check_items(encoder, [item]) for item in ("a", "a b"))
    check_items(encoder, ["\U0010fffd"])  # which no tokenizer has a piece for
    check_ids(encoder, word.ids, word.offsets)
    backend_of(model).sentence(b"a", True, True)
    options = {
        "logprob": {"details": True},
        "match": {"counts": "counts" in model.info().get("values", ())},
    }
    for name, items in itertools.product(backend_of(model).queries, (word, phrase)):
        with contextlib.suppress(gramserve.QueryError):  # a model of order 1 counts no phrase
            run(QUERIES[name], model, items, options.get(name, {}))


def warm_up_with_memory(model: gramserve.Model) -> None:
    """Do `warm_up`, and also reach every kernel that a memory over this model needs."""
    warm_up(model)
    memory = gramserve.Memory("warm-up")
    with contextlib.suppress(gramserve.QueryError):  # not every model can have one
        adapted = model.adapt(memory)
        memory.add(["a \U0010fffd b"] * 100)
        backend_of(adapted)
        memory.remove([next(iter(memory.sentences()))])
        warm_up(adapted)
