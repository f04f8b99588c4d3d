"""Declaring an option once: as a keyword, a flag, its help and its check.

An option is a field of a frozen dataclass, made by `option`. The dataclass gives a function its
signature (`takes`) and a command its flags. Nothing here imports numpy or numba, so that `--help`
is quick.
"""

import functools
import inspect
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, ParamSpec, TypeVar

from gramserve.errors import BuildError, InputError, check_flag
from gramserve.text import TOKENIZERS

Keywords = ParamSpec("Keywords")
Arguments = TypeVar("Arguments")
Result = TypeVar("Result")

_MIN_MEMORY = 1 << 20
_SIZE = re.compile(r"(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?", re.IGNORECASE)


class Between(NamedTuple):
    """The least and the greatest of a number that need not be whole."""

    least: float
    greatest: float


@dataclass(frozen=True)
class Option:
    help: str
    allowed: Collection[Any] | None = None
    """Names, a `range` or a `Between`."""
    metavar: str | None = None
    """What stands for the value in `--help`. Without it, the allowed names do."""
    usual: Any = None
    """What is used when the option is None. It is shown in `--help` as the default."""
    check: Callable[[Any], object] | None = None
    """Raises an error for a bad value, where `allowed` cannot say."""
    group: str | None = None
    """What it is an option of, if not of the whole command: a store, say, or one method."""
    flags: tuple[str, ...] = ()
    """Where the name does not give the only one."""


def option(help: str, allowed: Collection[Any] | None = None, **rest: Any) -> Any:
    """Make a dataclass's field. `rest` has its `default`, or None, and the rest of an `Option`."""
    default = rest.pop("default", None)
    return field(default=default, metadata=described(help, allowed, **rest))


def described(help: str, allowed: Collection[Any] | None = None, **rest: Any) -> dict[str, Option]:
    """Give the metadata that declares a dataclass's field as an option with no default."""
    return {"option": Option(help, allowed, **rest)}


def same_option(declaration: Any, name: str, **changes: Any) -> Any:
    """Make a field like that of another dataclass, with any changes to its `Option`."""
    original = next(each for each in fields(declaration) if each.name == name)
    changed = replace(original.metadata["option"], **changes)
    return field(default=original.default, metadata={"option": changed})


def options_of(declaration: Any) -> Iterator[tuple[str, Option]]:
    """Yield the name and description of each option of a dataclass or its instance."""
    for each in fields(declaration):
        if "option" in each.metadata:
            yield each.name, each.metadata["option"]


class Checked:
    """The base of a dataclass of options. It checks each value as an instance is made."""

    def __post_init__(self) -> None:
        for name, declared in options_of(self):
            value = getattr(self, name)
            if isinstance(getattr(type(self), name, None), bool):
                value = check_flag(name, value, BuildError)
            elif getattr(value, "ndim", None) == 0:  # one of numpy's scalars
                value = value.item()
            object.__setattr__(self, name, value)
            if value is not None and declared.allowed is not None:
                _check_allowed(name, value, declared.allowed)
            if value is not None and declared.check:
                declared.check(value)


def _check_allowed(name: str, value: Any, allowed: Collection[Any]) -> None:
    if isinstance(allowed, Between):
        good = isinstance(value, int | float) and allowed.least <= value <= allowed.greatest
        choices = f"a number from {allowed.least:g} to {allowed.greatest:,.0f}"
    elif isinstance(allowed, range):
        good = isinstance(value, int) and value in allowed
        choices = f"a whole number from {allowed[0]} to {allowed[-1]}"
    else:
        good = isinstance(value, str) and value in allowed
        choices = "one of " + ", ".join(allowed)
    if not good:
        error = BuildError(f"{as_flag(name)} is {value!r}, but must be {choices}.")
        raise error.with_fields(option=name)


def takes(
    declaration: Callable[Keywords, Arguments],
) -> Callable[[Callable[[Arguments], Result]], Callable[Keywords, Result]]:
    """Give a function the parameters of a dataclass, and pass it the instance that they make."""

    def decorate(function: Callable[[Arguments], Result]) -> Callable[Keywords, Result]:
        @functools.wraps(function)
        def call(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Result:
            return function(declaration(*arguments, **keywords))

        returns = inspect.signature(function).return_annotation
        signature = inspect.signature(declaration).replace(return_annotation=returns)
        call.__signature__ = signature  # type: ignore[attr-defined]
        return call

    return decorate


def check_field(spec: object) -> None:
    if isinstance(spec, bool) or not isinstance(spec, str | int) or spec in ("", 0, "0", "0-"):
        raise InputError(
            f"{spec!r} names no field. Give a name, a dotted path, or a column's number from 1."
        )


def check_tokenizer(given: object) -> None:
    is_file = isinstance(given, str | os.PathLike) and os.path.exists(given)  # noqa: PTH110
    if not is_file and given not in TOKENIZERS:
        raise BuildError(
            f"--tokenizer is {given!r}, but must be one of {', '.join(TOKENIZERS)}, or the path of "
            "a SentencePiece model or a Hugging Face tokenizer.json."
        )


def check_thousands(mark: object) -> None:
    if mark not in (",", ".", " "):
        raise BuildError(f"--thousands is {mark!r}, but must be ',' or '.' or ' '.")


def parse_size(size: int | str, flag: str) -> int:
    """Read bytes, as in 500M or 2G. The units are powers of 1024."""
    if not (match := _SIZE.fullmatch(str(size).strip())):
        raise BuildError(f"{flag} is {size!r}, but must be a size such as 500M or 2G.")
    return int(float(match[1]) * 1024 ** " kmgt".index((match[2] or " ").lower()))


def parse_memory(memory: int | str) -> int:
    if (size := parse_size(memory, "--memory")) < _MIN_MEMORY:
        raise BuildError(f"--memory is {size:,} bytes, but must be at least 1M. Try 500M or 2G.")
    return size


def as_flags(options: Mapping[str, Any]) -> str:
    return " ".join(f"{as_flag(name)} {value}" for name, value in options.items())


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")
