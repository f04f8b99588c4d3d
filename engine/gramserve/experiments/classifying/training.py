"""From labelled texts to a classifier's file."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gramserve.arrays import Flags
from gramserve.building.flags import as_flag, options_of, takes
from gramserve.building.option_rules import check_together, reading_of, tokenizer_of
from gramserve.building.options import Options
from gramserve.building.outputs import check_not_input, check_paths
from gramserve.building.serialize import SerializedModel, serialize_vocabulary
from gramserve.errors import BuildError, InputError, quoted, warn
from gramserve.experiments.classifying.backend import METHODS
from gramserve.experiments.classifying.method import Texts, Training
from gramserve.experiments.classifying.options import MAXENT, TrainingArguments
from gramserve.io.labelled import read_labelled
from gramserve.io.queries import text_blocks
from gramserve.io.sources import Reading
from gramserve.io.two_cells import Row, cells_of, label_of, lines_of, rows_of
from gramserve.stores.model_file import CLASSIFIER
from gramserve.text.batch import Text
from gramserve.text.interner import Interner
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import BEGIN, END, UNKNOWN
from gramserve.text.words import split

MAX_LABELS = 1000

_MANY_TEXTS = 20
_SPLITTING = ("tokenizer", "lowercase", "uppercase", "normalize", "unit")


@takes(TrainingArguments)
def train_classifier(arguments: TrainingArguments) -> None:
    """Train on labelled records or lines, or on a folder for each label, and write a model file.

    The keywords are the flags of `gramserve train-classifier`; see docs/classifying.md. Raises
    `InputError` for data that cannot be read, and `BuildError` for options that do not fit.

    >>> gramserve.train_classifier("reviews.tsv", "films.gslm", method="lm")
    >>> gramserve.load("films.gslm").classify(["a dull film"]).labels
    ['bad']
    """
    given, method, encoding = _given(arguments), arguments.method, arguments.encoding
    data, dictionary, unlabelled = arguments.data, arguments.dictionary, arguments.unlabelled
    splitting = Options(**{name: getattr(arguments, name) for name in _SPLITTING})
    check_together(splitting)
    tokenizer = tokenizer_of(splitting)
    target, report = Path(arguments.output), arguments.progress or (lambda _: None)
    check_not_input(target, [os.fspath(name) for name in (data, dictionary, unlabelled) if name])
    check_paths(target, None, sharded=False)
    report(f"Reading {os.fspath(data)}")
    rows = read_labelled(os.fspath(data), reading_of(arguments), report, by_line=method == MAXENT)
    labels, vocabulary = _labels_of(rows), Interner()
    number_of = {label: number for number, label in enumerate(labels)}
    answers = np.array([number_of[row.label] for row in rows])
    if method == MAXENT:
        check_phrases(rows)
    elif all(b"\t" in row.rest for row in rows):
        warn(f"{rows[0].place}: there are over two columns. All but the first are taken as text.")
    texts = _encoded([row.rest for row in rows], tokenizer, vocabulary)
    if method != MAXENT:  # which finds the noun by its place, and makes no feature of a marker
        # A literal <unk> would teach its label that every unknown word is likely.
        texts = texts.without(UNKNOWN)
    if (empty := np.bincount(answers, np.diff(texts.offsets)) == 0).any():
        raise InputError(f"The label {quoted(labels[empty.argmax()])} has no words. Give it text.")
    more = permitted = None
    if unlabelled:
        more = _encoded(_read_unlabelled(os.fspath(unlabelled), encoding), tokenizer, vocabulary)
    if dictionary:
        permitted = _read_dictionary(os.fspath(dictionary), encoding, tokenizer, vocabulary, labels)
    training = Training(vocabulary, tokenizer, len(labels), texts, answers, more, permitted, report)
    metadata, sections = serialize_vocabulary(vocabulary, tokenizer, literal_unknown=False)
    metadata |= {"kind": CLASSIFIER, "method": method, "labels": labels, "texts": len(rows)}
    try:
        metadata |= METHODS[method].train(training, given, sections)
        SerializedModel(metadata, sections).write(target)
    except OSError as error:
        raise BuildError(f"Cannot write {target}: {error.strerror}. Name another file.") from None
    except MemoryError:
        raise BuildError("Ran out of memory. Train on fewer texts or labels.") from None


def _given(arguments: TrainingArguments) -> dict[str, Any]:
    """The chosen method's own options, less those that are None. Another method's is refused."""
    given = {}
    for name, declared in options_of(arguments):
        if declared.group and (value := getattr(arguments, name)) is not None:
            if declared.group != arguments.method:
                raise BuildError(f"{as_flag(name)} is for --method={declared.group}. Leave it out.")
            given[name] = value
    if "strategy" in given and "unlabelled" not in given:
        raise BuildError("--strategy says how to bootstrap. Pass the texts with --unlabelled.")
    return given


def _labels_of(rows: Sequence[Row]) -> list[str]:
    sizes = Counter(row.label for row in rows)
    labels = sorted(sizes)
    if len(labels) < 2:
        raise rows[0].error(f"every text has the label {quoted(labels[0])}. Give two or more.")
    like_texts = len(rows) >= _MANY_TEXTS or any(label.count(" ") > 1 for label in labels)
    if len(labels) > MAX_LABELS or (like_texts and len(labels) > 0.9 * len(rows)):
        raise rows[0].error(
            f"there are {len(labels):,} labels, such as {quoted(rows[0].first)}, for {len(rows):,} "
            f"texts, and there may be {MAX_LABELS:,}. The label must be the first column, or be "
            "named with --label-field."
        )
    if len(rows) > 2 and (lone := next((r for r in rows if sizes[r.label] == 1), None)):
        warn(f"{lone.place}: only this has the label {quoted(lone.first)}. If a header, remove it.")
    folded: dict[str, str] = {}
    for label in labels:
        bare = unicodedata.normalize("NFKC", label).casefold().rstrip(".,;")
        if (other := folded.setdefault(bare, label)) != label:
            warn(f"{quoted(other)} and {quoted(label)} look alike, but are taken as two labels.")
    return labels


def check_phrases(rows: Sequence[Row]) -> None:
    for row in rows:
        if b"\t" in row.rest or not row.rest:
            raise row.error(
                "maxent takes one text after the label: the adjectives and then the noun, with "
                "spaces between. Keep just those, in one column."
            )


def _encoded(texts: list[bytes], tokenizer: Tokenizer, vocabulary: Interner) -> Texts:
    """Sentence markers in a text are dropped."""
    data, edges, offsets = split(tokenizer.rewrite(Text.of_items(texts)))
    return Texts(vocabulary.intern(data, edges), offsets).without(BEGIN, END)


def _read_unlabelled(name: str, encoding: str | None) -> list[bytes]:
    texts = []
    for line, place in lines_of(text_blocks(name, Reading("text", encoding))):
        text, rest = cells_of(line.strip())
        if rest:
            raise InputError(
                f"{place}: there are two columns. Give the texts alone, with no labels."
            )
        texts.append(text)
    if not texts:
        raise InputError(f"{name} has no texts. Give one a line, or leave --unlabelled out.")
    return texts


def _read_dictionary(
    name: str, encoding: str | None, tokenizer: Tokenizer, vocabulary: Interner, labels: list[str]
) -> Flags:
    """Labels that no training text has are passed over, as are entries of several words."""
    number_of = {label: number for number, label in enumerate(labels)}
    pairs, unknown = [], set[str]()
    blocks = text_blocks(name, Reading("text", encoding))
    for row in rows_of(blocks, "a noun, a tab and its labels"):
        for cell in map(label_of, row.rest.split(b"\t")):
            named = [cell] if cell in number_of else re.findall(r"[^\s,;]+", cell)
            pairs += [(row.first, number_of[label]) for label in named if label in number_of]
            unknown.update(label for label in named if label not in number_of)
    if not pairs:
        raise InputError(
            f"{name} names none of the training texts' labels, such as {quoted(labels[0])}. A line "
            "is a noun, a tab and its labels."
        )
    if unknown:
        shown = ", ".join(map(quoted, sorted(unknown)[:3]))
        warn(f"{name}: {len(unknown):,} labels, such as {shown}, are in no training text. Unused.")
    nouns = _encoded([noun for noun, _ in pairs], tokenizer, vocabulary)
    single = np.diff(nouns.offsets) == 1
    if not single.all():
        example = quoted(pairs[single.argmin()][0])
        warn(f"{name}: {(~single).sum():,} entries, such as {example}, are not one word. Unused.")
    permitted = np.zeros((vocabulary.size, len(labels)), np.bool_)
    permitted[nouns.select(single).ids, np.array([label for _, label in pairs])[single]] = True
    permitted[: END + 1] = False
    return permitted
