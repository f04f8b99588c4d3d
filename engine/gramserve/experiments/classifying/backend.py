"""A classifier's file, as a model that answers `classify`."""

from typing import Any, BinaryIO

import numpy as np

from gramserve.arrays import Ids, Ints
from gramserve.container.reader import Container
from gramserve.experiments.classifying import distinguishing, language_models, maxent
from gramserve.experiments.classifying.method import Texts, softmax
from gramserve.query.backends.abilities import Classifies
from gramserve.query.backends.base import Backend, Work
from gramserve.stores.model_file import CLASSIFIER, ModelFile
from gramserve.text.vocabulary import BEGIN, END
from gramserve_client.protocol.queries import ClassifyResult

METHODS = {each.METHOD.name: each.METHOD for each in (language_models, distinguishing, maxent)}


class ClassifierBackend(Backend, Classifies):
    description = "This model is a classifier."

    def __init__(self, container: Container) -> None:
        self._file = file = ModelFile(container, CLASSIFIER)
        super().__init__(file.name, container.checksum, file.encoder)
        with file.reading_metadata():
            file.check_known("method", METHODS)
            self._labels = [label + "" for label in file.metadata["labels"]]
            self.labels = len(self._labels)
            method = METHODS[file.metadata["method"]]
            self._score = method.open(container, file.encoder.vocabulary.size, len(self._labels))
            self._token_cost = method.token_cost(len(self._labels))
            self.describe()

    def write_head(self, out: BinaryIO) -> None:
        self._file.write_head(out)

    def work(self, ids: Ids, offsets: Ints) -> Work:
        tokens = len(ids) * self._token_cost
        return Work(tokens, tokens, f", as each counts {self._token_cost} times here")

    def classify(self, ids: Ids, offsets: Ints) -> ClassifyResult:
        texts = Texts(ids, offsets).without(BEGIN, END)  # as in training
        probabilities, labels = np.nan_to_num(softmax(self._score(texts))), self._labels
        return ClassifyResult(
            [labels[best] for best in probabilities.argmax(axis=1).tolist()],
            [dict(zip(labels, row, strict=True)) for row in probabilities.tolist()],
        )

    def describe(self) -> dict[str, Any]:
        metadata = self._file.metadata
        return {
            "method": metadata["method"],
            "labels": list(self._labels),
            "settings": dict(metadata["settings"]),
            "texts": metadata["texts"],
            "store": metadata["store"],
            "order": int(metadata["order"]),
            "ngrams": int(metadata["ngrams"]),
            **self._file.describe(),
        }
