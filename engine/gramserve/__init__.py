"""Compile n-gram language models into one memory-mapped file, and query them in batches.

Each name is imported when it is first used, so a program loads only the parts that it needs.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gramserve.building.mixing.mixture import mix
    from gramserve.building.pipeline import build
    from gramserve.errors import (
        BuildError,
        BuildWarning,
        GramserveError,
        InputError,
        ModelFileError,
        QueryError,
    )
    from gramserve.experiments.classifying.training import train_classifier
    from gramserve.model import Model, load
    from gramserve.online_model import OnlineCharModel
    from gramserve.tools.export import export
    from gramserve_client.protocol.items import Batch
    from gramserve_client.protocol.queries import (
        AdvanceResult,
        ClassifyResult,
        LogprobResult,
        NextResult,
        PerplexityResult,
        ScoreResult,
    )
else:  # hidden from type checkers, which would then accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_MODULES[name], __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__path__.append(f"{__path__[0]}/_released")  # modules that only earlier releases' pickles name

__all__ = [
    "AdvanceResult",
    "Batch",
    "BuildError",
    "BuildWarning",
    "ClassifyResult",
    "GramserveError",
    "InputError",
    "LogprobResult",
    "Model",
    "ModelFileError",
    "NextResult",
    "OnlineCharModel",
    "PerplexityResult",
    "QueryError",
    "ScoreResult",
    "build",
    "export",
    "load",
    "mix",
    "train_classifier",
]

_MODULES = {
    "AdvanceResult": "gramserve_client.protocol.queries",
    "Batch": "gramserve_client.protocol.items",
    "BuildError": ".errors",
    "BuildWarning": ".errors",
    "ClassifyResult": "gramserve_client.protocol.queries",
    "GramserveError": ".errors",
    "InputError": ".errors",
    "LogprobResult": "gramserve_client.protocol.queries",
    "Model": ".model",
    "ModelFileError": ".errors",
    "NextResult": "gramserve_client.protocol.queries",
    "OnlineCharModel": ".online_model",
    "PerplexityResult": "gramserve_client.protocol.queries",
    "QueryError": ".errors",
    "ScoreResult": "gramserve_client.protocol.queries",
    "build": ".building.pipeline",
    "export": ".tools.export",
    "load": ".model",
    "mix": ".building.mixing.mixture",
    "train_classifier": ".experiments.classifying.training",
}
