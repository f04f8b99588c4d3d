"""What the steps of a build hand on to each other."""

from dataclasses import dataclass, field
from typing import Any

from gramserve.arrays import Ints
from gramserve.building.table.table import Table
from gramserve.text.tokenizer import Tokenizer


@dataclass
class Input:
    """A table, which may already have probabilities, and what is known of it."""

    table: Table
    tokenizer: Tokenizer
    estimator: str
    """What made its probabilities, or is to."""
    pruned: list[int] | None = None
    complete: bool = False
    """Whether its counts are known to be those of a whole corpus."""
    held_out: Ints | None = None
    """Some of that corpus, to tune on."""
    smoothing_parameter: float | None = None
    alphabet_size: int | None = None
    pairs: int = 0
    """For an association model, the sum of its pairs' counts."""
    is_limited: bool = False
    """Whether --vocabulary and --max-vocabulary took effect as it was read."""
    took_field: bool = False
    """Whether --field named one of the input's fields."""
    incomplete: bool = False
    """Whether n-grams were dropped for their words or their entropy, whatever their counts."""
    entropy_threshold: float | None = None
    """What this build has pruned it at."""
    findings: dict[str, Any] = field(default_factory=dict)
    """What the build is to return to its caller."""
