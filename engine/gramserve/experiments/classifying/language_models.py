"""A language model for each label, and Bayes' rule (Carpenter, 2005, section 1).

The models are tries over one vocabulary, so a text is encoded once and a word that a label never
saw still has its share of that label's uniform distribution.
"""

from typing import Any

import numpy as np

from gramserve.arrays import Floats, frozen
from gramserve.building.estimate import estimate
from gramserve.building.estimation.counting import count_ngrams
from gramserve.building.estimation.tuning import hold_out
from gramserve.building.options import KNESER_NEY, WITTEN_BELL, Options, StoreSettings
from gramserve.building.source import Input
from gramserve.building.stores.trie import build as build_trie
from gramserve.building.table.table import Table
from gramserve.building.workspace import Column, Workspace
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.errors import warnings_held
from gramserve.experiments.classifying.method import Method, Scorer, Texts, Training
from gramserve.experiments.classifying.options import LM
from gramserve.query.scoring.contexts import NO_CONTEXTS
from gramserve.query.scoring.scores import BY_BACKOFF, score_stream
from gramserve.query.scoring.stream import GAP, Stream, lay_out, sum_sentences
from gramserve.stores import trie
from gramserve.text.vocabulary import BEGIN, END

_ORDERS = {False: 2, True: 5}
"""The default, by whether tokens are characters."""
_MEMORY = 2 << 30


def _stream(texts: Texts, words: int) -> tuple[Stream, Any]:
    return lay_out(frozen(texts.ids), frozen(texts.offsets), words, BEGIN, END)


def _train(training: Training, given: dict[str, Any], sections: Sections) -> dict[str, Any]:
    by_character = training.tokenizer.by_character
    order = given.get("order", _ORDERS[by_character])
    estimator = WITTEN_BELL if by_character else KNESER_NEY
    models: list[dict[str, Any]] = []
    with warnings_held():  # a label with little text need not have its own discounts
        for label in range(training.labels):
            training.report(f"Training a model for each label\t{label + 1} of {training.labels}")
            with Workspace(_MEMORY) as work:
                table = _estimated(work, training, label, order, estimator)
                own: Sections = {}
                parameters = build_trie(work, table, StoreSettings(), own)
                for name, section in own.items():
                    data = section.array.copy() if isinstance(section, Column) else section
                    sections[f"{label}.{name}"] = data
            models.append({"sizes": list(map(len, table.levels)), "parameters": parameters})
    sections["priors"] = training.log_priors
    ngrams = sum(sum(model["sizes"]) for model in models)
    settings = {"estimator": estimator}
    return {
        "store": "trie",
        "order": order,
        "ngrams": ngrams,
        "settings": settings,
        "models": models,
    }


def _estimated(
    work: Workspace, training: Training, label: int, order: int, estimator: str
) -> Table:
    words = training.vocabulary.size
    stream, _ = _stream(training.texts.select(training.answers == label), words)
    tokens = work.keep(stream[stream != GAP].astype(np.uint32))
    frequencies = np.bincount(tokens.array, minlength=words)
    table = count_ngrams(
        work, training.vocabulary, tokens, frequencies, order, lambda _: None, bounded=True
    )
    source = Input(table, training.tokenizer, estimator, complete=True, held_out=hold_out(tokens))
    estimate(work, source, Options(values="probs", alphabet_size=words), lambda _: None)
    return table


def _open(file: Container, words: int, labels: int) -> Scorer:
    priors, models = file.array("priors", np.float64).reshape(labels), file.metadata["models"]
    if len(models) != labels or any(model["sizes"][0] != words for model in models):
        raise ValueError
    layouts = [
        frozen(trie.open_layout(file.within(f"{label}."), model["parameters"], model["sizes"]))
        for label, model in enumerate(models)
    ]

    def score(texts: Texts) -> Floats:
        stream, gaps = _stream(texts, words)
        each, lengths = np.empty(len(stream)), np.empty(len(stream), np.uint8)
        totals = np.empty((texts.size, labels))
        for label, layout in enumerate(layouts):
            score_stream(
                file.memory,
                layout,
                BY_BACKOFF,
                stream,
                each,
                lengths,
                NO_CONTEXTS,
                NO_CONTEXTS,
                False,
            )
            totals[:, label] = sum_sentences(stream, gaps, each, True, True)[0]
        return np.asarray(totals * np.log(10) + priors)

    return score


METHOD = Method(LM, _train, _open, token_cost=lambda labels: labels)
