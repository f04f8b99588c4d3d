"""The contract that the engine, the server and the clients share. It needs numpy, and does no I/O.

`queries` declares each query once, in the terms of `specs`. `items` is what a query asks about,
`errors` is how it is refused, and `frames` and `json_bodies` are its two forms on the wire.
`drop_in` is KenLM's interface, over anything that answers those queries.
"""

import importlib
import sys
from collections.abc import Callable


def lazy_names(package: str, names_in: dict[str, str]) -> tuple[Callable[..., object], ...]:
    """Give a package the `__getattr__` and `__dir__` that import each name on its first use.

    `names_in` has each module's names, with spaces between them.
    """
    modules = {name: module for module, names in names_in.items() for name in names.split()}
    loaded = vars(sys.modules[package])

    def load(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        loaded[name] = getattr(importlib.import_module(modules[name], package), name)
        return loaded[name]

    return load, lambda: sorted({*loaded, *modules})
