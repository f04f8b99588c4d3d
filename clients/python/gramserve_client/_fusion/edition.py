"""Telling whether a model has changed, with as few requests as there can be."""

from typing import Any


class Edition:
    """One version of a model, with the words that its memories have at the time."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self.begin = model.begin()
        """The state at the start of a sentence, which differs from version to version."""
        self.info: dict[str, Any] = model.info()

    def is_outdated(self) -> bool:
        """Whether the model has been replaced, or `has_other_words`."""
        return self._model.begin().tobytes() != self.begin.tobytes() or self.has_other_words()

    def has_other_words(self) -> bool:
        """Whether a memory has gained or lost words."""
        if "memories" not in self.info:
            return False
        return bool(self._model.encode([""]).vocabulary_id != self.info["vocabulary_id"])
