"""What a supervisor hands to its workers: open files, from which each can make the models."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import gramserve
from gramserve_service.api import queries
from gramserve_service.logs import log, summary_of
from gramserve_service.server.background import Runner


class ModelSource(ABC):
    remote = False
    """Whether the models ask other servers."""
    has_memories = False

    def __init__(self) -> None:
        self.files: dict[str, list[BinaryIO]] = {}
        """The checked files of each model that is being served."""

    def hold(self, name: str, files: list[BinaryIO]) -> None:
        """Replace a model's files. With none, it is withdrawn."""
        for old in self.files.pop(name, []):
            old.close()
        if files:
            self.files[name] = files

    def warm_up(self, model: gramserve.Model) -> None:
        """Compile or load every kernel that a request can reach."""
        (queries.warm_up_with_memory if self.has_memories else queries.warm_up)(model)

    @abstractmethod
    def load(self) -> None:
        """Get all that is needed to start."""

    @abstractmethod
    def changes(self, run: Runner) -> Iterator[str]:
        """Follow what has changed since the last look, and yield those models' names.

        Whatever may take long is given to `run`.
        """

    @abstractmethod
    def open(self, name: str, descriptors: Sequence[int]) -> gramserve.Model:
        """Make a model from its files. It does not need them to stay open."""


def log_model(name: str, info: dict[str, Any]) -> None:
    log.info("Model %s: %s, version %s.", name, summary_of(info), info["version"])
