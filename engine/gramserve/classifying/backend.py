"""An open classifier's file."""

from typing import Any

import numpy as np

from gramserve.arrays import Ids, Ints
from gramserve.classifying import distinguishing, language_models, maxent
from gramserve.classifying.method import Texts, softmax
from gramserve.query.backends.base import CLASSIFIER, Opened
from gramserve.results import ClassifyResult
from gramserve.text.vocabulary import BEGIN, END

METHODS = {each.METHOD.name: each.METHOD for each in (language_models, distinguishing, maxent)}


class Classifier(Opened):
    kind = CLASSIFIER

    def _open(self, metadata: dict[str, Any]) -> None:
        self._check_known("method", METHODS)
        self.version = self._file.checksum
        self._labels = [label + "" for label in metadata["labels"]]
        method = METHODS[metadata["method"]]
        self._score = method.open(self._file, self.vocabulary.size, len(self._labels))
        self.describe()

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
            **self._describe_file(),
        }
