"""What a memory may be called and may hold. The engine, the server and the clients check alike."""

import contextlib
import operator
import re
import uuid
from collections.abc import Iterator
from numbers import Real
from typing import Any

from gramserve_client.protocol.errors import QueryError, item_error, quoted
from gramserve_client.protocol.items import as_list

USUAL_K = 6.0
"""The weight of the base in a memory's scores, unless the memory sets another."""
LEAST_K, MOST_K = 0.001, 1e6
LONGEST_SENTENCE, LONGEST_ID = 1 << 16, 256
"""In bytes of UTF-8."""
MOST_STACKED = 8
"""How many memories one query may apply."""
MOST_IN_A_PAGE = 1000
NOT_FOUND = "memory_not_found"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._@:-]{0,127}")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def check_name(name: object) -> str:
    """Return a memory's name, or raise `QueryError`."""
    if isinstance(name, str) and _NAME.fullmatch(name):
        return name
    raise _bad_option(
        "name",
        f"{quoted(str(name))} cannot name a memory. Use up to 128 ASCII letters, digits and "
        "._@:-, and start with a letter or a digit.",
    )


def check_stack(names: list[str]) -> None:
    """Raise `QueryError` unless these memories can be applied one over another."""
    if len(names) > MOST_STACKED or len(set(map(check_name, names))) < len(names):
        raise _bad_option("memory", f"Name at most {MOST_STACKED} memories, and each only once.")


def check_k(k: object) -> float | None:
    if k is None:
        return None
    if isinstance(k, Real) and not isinstance(k, bool) and LEAST_K <= float(k) <= MOST_K:
        return float(k)
    wanted = f"a number from {LEAST_K} to {MOST_K:,.0f}"
    raise _bad_option("k", f"k is {quoted(str(k))}, but must be {wanted}.")


def check_ids(ids: Any) -> list[str]:
    """Give the ids of sentences as strings. A whole number stands for its digits."""
    checked = []
    for item, each in enumerate(as_list(ids)):
        if hasattr(each, "__index__") and not isinstance(each, bool):
            each = str(operator.index(each))
        if not 0 < _size(item, each, "an id") <= LONGEST_ID or _CONTROL.search(each):
            reason = f"needs an id of 1 to {LONGEST_ID} bytes, with no control character."
            raise item_error(item, reason)
        checked.append(each)
    return checked


def check_sentences(sentences: Any, ids: Any = None) -> dict[str, str]:
    """Give each sentence under its id, or under a new one. Raise `QueryError` for a bad one."""
    sentences = as_list(sentences)
    ids = [uuid.uuid4().hex for _ in sentences] if ids is None else check_ids(ids)
    if len(ids) != len(sentences):
        amounts = f"{len(ids):,} ids for {len(sentences):,} sentences"
        raise _bad_option("ids", f"There are {amounts}. Give one for each, or none.")
    checked: dict[str, str] = {}
    for item, (own_id, text) in enumerate(zip(ids, sentences, strict=True)):
        if _size(item, text, "a sentence") > LONGEST_SENTENCE:
            raise item_error(item, f"is over {LONGEST_SENTENCE:,} bytes. Split it into sentences.")
        if "\0" in text:
            raise item_error(item, "holds a NUL, which is not text. Remove that.")
        if own_id in checked:
            raise item_error(item, f"repeats the id {quoted(own_id)}. Give each sentence its own.")
        checked[own_id] = text
    return checked


def no_such_memory(name: str) -> QueryError:
    """Make the error for a memory that does not exist, or that a key may not know of."""
    return QueryError(f"There is no memory {quoted(name)}. Add sentences to make it.", NOT_FOUND)


@contextlib.contextmanager
def unless_missing() -> Iterator[None]:
    """Leave a block quietly if its memory does not exist."""
    try:
        yield
    except QueryError as error:
        if error.code != NOT_FOUND:
            raise


def _size(item: int, text: object, what: str) -> int:
    """Count a string's bytes. `what` names it, in the error for anything else."""
    if not isinstance(text, str):
        raise item_error(item, f"has {what} that is not a string. A memory holds only text.")
    try:
        return len(text.encode())
    except UnicodeEncodeError:
        raise item_error(item, "holds a lone surrogate, which is not text. Remove it.") from None


def _bad_option(option: str, detail: str) -> QueryError:
    return QueryError(detail, "invalid_request").with_fields(option=option)
