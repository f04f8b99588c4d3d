"""Compile n-gram language models into one memory-mapped file, and query them in batches."""

from gramserve.building.pipeline import build
from gramserve.classifying.training import train_classifier
from gramserve.errors import (
    BuildError,
    BuildWarning,
    GramserveError,
    InputError,
    ModelFileError,
    QueryError,
)
from gramserve.model import Model, load
from gramserve.online_model import OnlineCharModel
from gramserve.results import AdvanceResult, ClassifyResult, LogprobResult, NextResult, ScoreResult
from gramserve.text.batch import Batch
from gramserve.tools.export import export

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
    "QueryError",
    "ScoreResult",
    "build",
    "export",
    "load",
    "train_classifier",
]
