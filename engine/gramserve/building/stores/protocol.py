"""What the builder of a store provides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gramserve.building.options import StoreSettings
from gramserve.building.table.table import Table
from gramserve.building.workspace import Workspace
from gramserve.container.writer import Sections

Build = Callable[[Workspace, Table, StoreSettings, Sections], dict[str, Any]]


@dataclass(frozen=True)
class StoreBuilder:
    name: str
    build: Build
    """Add a table's sections, and return the parameters that the reader needs, as JSON.

    A lossy store adds `false_positive_rates` and perhaps `false_negative_rates`, for each order,
    and `rounding` if it rounds values in a way of its own, and `fit` to say how well.
    """
    settings: Sequence[str]
    """The options for stores that it honours. The others are refused."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Where its defaults are not the options' own."""
    counts_only: bool = False
    shardable: bool = True
    """False if building or finding an n-gram needs both its context and its suffix."""
