"""A drop-in for KenLM's module: `from gramserve import kenlm`. It opens ARPA and model files."""

import os
from pathlib import Path
from typing import Any

from gramserve._kenlm import ARPALoadComplain, BaseModel, Config, FullScoreReturn, LoadMethod, State
from gramserve.errors import GramserveError
from gramserve.model import load
from gramserve.query.backends.mapped import Compiled
from gramserve.query.scoring.sentence import score_sentence
from gramserve.query.scoring.stream import NO_MARKER
from gramserve.text.vocabulary import BEGIN
from gramserve.tools.model_cache import as_model_file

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
            model = load(as_model_file(source, "arpa"))
            file = model._ngrams
        except GramserveError as error:
            raise OSError(str(error)) from error  # as KenLM does
        super().__init__(model, os.fsencode(source.absolute()))
        self._end, self._arguments = file.end_id, None
        if isinstance(file, Compiled) and not (file.shard or file.pairs or file.tokenizer.rewrites):
            self._arguments = file.memory, file.layout, *file.vocabulary, file.tokens, file.sizes[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path,)

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        data = sentence.encode() if isinstance(sentence, str) else sentence
        usual = type(data) is bytes and type(bos) is bool and type(eos) is bool
        if self._arguments is None or not usual:
            return super().score(sentence, bos, eos)
        return score_sentence(
            *self._arguments, BEGIN if bos else NO_MARKER, self._end if eos else NO_MARKER, data
        )


LanguageModel = Model
