"""Numbers of things, as messages give them."""

import re
from collections.abc import Mapping


def amount(number: int, noun: str) -> str:
    """Write "1 file" or "2 files". In "entry in a list", the plural comes before "in"."""
    thing, *rest = noun.partition(" in ")
    plural = re.sub(r"(?<=[^aeiou])y$", "ie", thing) + "s"
    return f"{number:,} {thing if number == 1 else plural}{''.join(rest)}"


def amounts(numbers: Mapping[str, int]) -> str:
    return ", ".join(amount(number, noun) for noun, number in numbers.items())
