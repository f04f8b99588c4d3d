"""Compile n-gram language models into one memory-mapped file, and query them in batches.

Each name is imported when it is first used, so a program loads only the parts that it needs.
"""

from typing import TYPE_CHECKING

from gramserve_client.protocol import lazy_names

_NAMES_IN = {
    ".building.mixing.mixture": "mix",
    ".building.pipeline": "build",
    ".errors": "BuildError BuildWarning GramserveError InputError ModelFileError QueryError",
    ".experiments.classifying.training": "train_classifier",
    ".indexes.pipeline": "index",
    ".memory": "Memory",
    ".model": "Model load",
    ".online_model": "OnlineCharModel",
    ".tools.export": "export",
    "gramserve_client": "AdvanceResult Batch ClassifyResult LogprobResult NextResult "
    "PerplexityResult ScoreResult FindResult PhrasesResult OverlapResult",
}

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
    from gramserve.indexes.pipeline import index
    from gramserve.memory import Memory
    from gramserve.model import Model, load
    from gramserve.online_model import OnlineCharModel
    from gramserve.tools.export import export
    from gramserve_client.protocol.items import Batch
    from gramserve_client.protocol.queries import (
        AdvanceResult,
        ClassifyResult,
        FindResult,
        LogprobResult,
        NextResult,
        OverlapResult,
        PerplexityResult,
        PhrasesResult,
        ScoreResult,
    )
else:  # hidden from type checkers, which would then accept any name
    __getattr__, __dir__ = lazy_names(__name__, _NAMES_IN)


__path__.append(f"{__path__[0]}/_released")  # modules that only earlier releases' pickles name

__all__ = [
    "AdvanceResult",
    "Batch",
    "BuildError",
    "BuildWarning",
    "ClassifyResult",
    "FindResult",
    "GramserveError",
    "InputError",
    "LogprobResult",
    "Memory",
    "Model",
    "ModelFileError",
    "NextResult",
    "OnlineCharModel",
    "OverlapResult",
    "PerplexityResult",
    "PhrasesResult",
    "QueryError",
    "ScoreResult",
    "build",
    "export",
    "index",
    "load",
    "mix",
    "train_classifier",
]
