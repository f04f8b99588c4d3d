"""The builders of the stores. Each writes the sections that its namesake in `stores` reads."""

import importlib
from typing import TYPE_CHECKING

from gramserve.stores import EXPERIMENTS, STORES

if TYPE_CHECKING:
    from gramserve.building.stores.protocol import StoreBuilder


def load_builder(name: str) -> "StoreBuilder":
    module = f"{__name__}.{STORES[name]}"
    if name in EXPERIMENTS:
        module = f"gramserve.experiments.stores.{STORES[name]}_builder"
    builders: list[StoreBuilder] = importlib.import_module(module).BUILDERS
    return next(builder for builder in builders if builder.name == name)
