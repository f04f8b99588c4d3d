"""Checking the value of any one option, and naming it as its flag."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from gramserve.errors import BuildError

_MIN_MEMORY = 1 << 20
_SIZE = re.compile(r"(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?", re.IGNORECASE)


def check_option(name: str, value: Any, allowed: Collection[Any]) -> None:
    if isinstance(allowed, list):
        good = isinstance(value, int | float) and allowed[0] <= value <= allowed[1]
        choices = f"a number from {allowed[0]:g} to {allowed[1]:,.0f}"
    else:
        good = isinstance(value, int if isinstance(allowed, range) else str) and value in allowed
        whole = isinstance(allowed, range) and f"a whole number from {allowed[0]} to {allowed[-1]}"
        choices = whole or "one of " + ", ".join(allowed)
    if value is not None and not good:
        raise BuildError(f"{as_flag(name)} is {value!r}, but must be {choices}.")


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
