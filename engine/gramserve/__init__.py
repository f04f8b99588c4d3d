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
    from gramserve.results import (
        AdvanceResult,
        ClassifyResult,
        LogprobResult,
        NextResult,
        PerplexityResult,
        ScoreResult,
    )
    from gramserve.text.batch import Batch
    from gramserve.tools.export import export
else:  # hidden from type checkers, which would then accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_MODULES[name], __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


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
    "AdvanceResult": ".results",
    "Batch": ".text.batch",
    "BuildError": ".errors",
    "BuildWarning": ".errors",
    "ClassifyResult": ".results",
    "GramserveError": ".errors",
    "InputError": ".errors",
    "LogprobResult": ".results",
    "Model": ".model",
    "ModelFileError": ".errors",
    "NextResult": ".results",
    "OnlineCharModel": ".online_model",
    "PerplexityResult": ".results",
    "QueryError": ".errors",
    "ScoreResult": ".results",
    "build": ".building.pipeline",
    "export": ".tools.export",
    "load": ".model",
    "mix": ".building.mixing.mixture",
    "train_classifier": ".experiments.classifying.training",
}
