"""The builders of the stores. Each writes the sections that its namesake in `stores` reads."""

import importlib
from typing import TYPE_CHECKING

from gramserve.stores import STORES

if TYPE_CHECKING:
    from gramserve.building.stores.protocol import StoreBuilder


def load_builder(name: str) -> "StoreBuilder":
    builders: list[StoreBuilder] = importlib.import_module(f"{__name__}.{STORES[name]}").BUILDERS
    return next(builder for builder in builders if builder.name == name)
