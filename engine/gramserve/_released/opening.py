"""The names that pickles of release 0.1 refer to. Only unpickling one imports this."""

import sys
from pathlib import Path
from types import ModuleType

from gramserve.container.reader import Container
from gramserve_client.protocol.items import Batch


def _origin(file: Container) -> tuple[Path | int, str, str]:
    """A model's pickle held its open file. `Model` takes this in its place."""
    return file.source, file.name, file.checksum


def _add_module(name: str, **names: object) -> None:
    module = sys.modules[f"{__name__}.{name}"] = ModuleType(f"{__name__}.{name}")
    vars(module).update(names)


__path__: list[str] = []
_add_module("compiled", Compiled=_origin)
_add_module("intake", _Encoded=Batch)
