"""Letting a package import each of its public names only when that is first used."""

import importlib
import sys
from collections.abc import Callable


def lazy_names(package: str, names_in: dict[str, str]) -> tuple[Callable[..., object], ...]:
    """Give a package's `__getattr__` and `__dir__`. `names_in` has each module's, with spaces."""
    modules = {name: module for module, names in names_in.items() for name in names.split()}
    loaded = vars(sys.modules[package])

    def load(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        loaded[name] = getattr(importlib.import_module(modules[name], package), name)
        return loaded[name]

    return load, lambda: sorted({*loaded, *modules})
