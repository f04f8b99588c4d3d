"""A drop-in for KenLM's module: `from gramserve import kenlm`.

It opens KenLM's binaries, ARPA files and gramserve's model files.
"""

import os
from pathlib import Path
from typing import Any

from gramserve.container.reader import is_compiled
from gramserve.errors import GramserveError
from gramserve.model import backend_of, load
from gramserve_client._kenlm import (
    ARPALoadComplain,
    BaseModel,
    Config,
    FullScoreReturn,
    LoadMethod,
    State,
)

__all__ = [
    "ARPALoadComplain",
    "Config",
    "FullScoreReturn",
    "LanguageModel",
    "LoadMethod",
    "Model",
    "State",
]


class Model(BaseModel):
    """An ARPA file is compiled once, into the user's cache."""

    def __init__(self, path: str | bytes | os.PathLike[str], config: Config | None = None) -> None:
        source = Path(os.fsdecode(path))
        try:
            model = load(source if is_compiled(source) else _compiled(source))
            self._score_sentence = backend_of(model).sentence_scorer()
        except GramserveError as error:
            raise OSError(str(error)) from error  # as KenLM does
        super().__init__(model, os.fsencode(source.absolute()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path,)

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        data = sentence.encode() if isinstance(sentence, str) else sentence
        usual = type(data) is bytes and type(bos) is bool and type(eos) is bool
        if self._score_sentence is None or not usual:
            return super().score(sentence, bos, eos)
        return self._score_sentence(data, bos, eos)


LanguageModel = Model


def _compiled(source: Path) -> Path:
    from gramserve.tools.model_cache import as_model_file

    return as_model_file(source, "arpa")
