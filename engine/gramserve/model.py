"""An open model, and its queries."""

import contextlib
import functools
import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Ids, Ints, frozen
from gramserve.classifying.backend import Classifier
from gramserve.container.reader import Container
from gramserve.container.shards import is_sharded, shard_files
from gramserve.errors import ModelFileError, QueryError, check_flag, item_error
from gramserve.query import validation
from gramserve.query.backends.base import CLASSIFIER, Opened
from gramserve.query.backends.mapped import Compiled
from gramserve.query.backends.ngrams import Ngrams
from gramserve.query.backends.sharded import Sharded
from gramserve.query.scoring import continuations
from gramserve.query.scoring.scores import NO_STATES
from gramserve.query.scoring.states import close_phrases, lay_out_phrases
from gramserve.query.scoring.stream import GAP, NO_MARKER, UNCUT, lay_out, sum_sentences
from gramserve.query.validation import Items
from gramserve.results import (
    AdvanceResult,
    ClassifyResult,
    LogprobResult,
    NextResult,
    ScoreResult,
    States,
)
from gramserve.text.batch import Batch, Text
from gramserve.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN
from gramserve.text.words import split


def load(path: str | os.PathLike[str], *, verify: bool = True) -> "Model":
    """Map a model file or a folder of shards. With `verify`, first check every checksum."""
    name, verify = os.fspath(path), check_flag("verify", verify, ModelFileError)
    model = Model(_open(Path(path), name, verify))
    model._origin = _Origin(Path(path).absolute(), name, model._file.version)
    return model


def _open(path: Path, name: str, verify: bool) -> Opened:
    if not is_sharded(path):
        return model_of(name, [Container(path, name, verify)])._file
    return model_of(name, [Container(each, str(each), verify) for each in shard_files(path)])._file


class _Origin(NamedTuple):
    """Where a model was loaded from. A pickle holds this, and not the model."""

    path: Path
    name: str
    version: str

    def reopen(self) -> Opened:
        file = _open(self.path, self.name, verify=False)
        if file.version != self.version:
            raise ModelFileError(
                f"{self.path} has been replaced since the model that was pickled was loaded from "
                "it. Load it again, and pickle that."
            )
        return file


def model_of(name: str, files: Sequence[Container]) -> "Model":
    """Make a model of one file of any kind, or of all its shards."""
    if len(files) > 1:
        return Model(Sharded.of_files(name, list(map(Compiled, files))))
    kind = Classifier if files[0].metadata.get("kind") == CLASSIFIER else Compiled
    return Model(kind(files[0]))


class Model:
    """A model in this process; get one from `load`. It never changes, and threads may share it.

    Queries take a list of items, each a string, bytes or a list of tokens, or a `Batch`.
    """

    _origin: _Origin

    def __init__(self, file: Opened) -> None:
        self._file = file

    def __getstate__(self) -> dict[str, Any]:
        return {"origin": tuple(self._origin)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "origin" not in state:  # a pickle of release 0.1 holds the open file
            self._file = state["_file"]
            self._origin = _Origin(Path(self._file.name), self._file.name, self._file.version)
            return
        self._origin = _Origin(*state["origin"])
        # A pool hangs if its worker cannot unpickle a task, so a fault waits for the first query.
        with contextlib.suppress(ModelFileError):
            self._file = self._origin.reopen()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @functools.cached_property
    def _file(self) -> Opened:
        return self._origin.reopen()

    def __repr__(self) -> str:
        info = self.info()
        what = info.get("method") or f"{info['order']}-gram, {info['store']}"
        return f"<gramserve.Model {self._file.name!r}: {what}>"

    @functools.cached_property
    def _ngrams(self) -> Ngrams:
        if not isinstance(self._file, Ngrams):
            raise QueryError("This model is a classifier. Ask it to `classify`.", "not_supported")
        return self._file

    @functools.cached_property
    def order(self) -> int:
        return int(self.info()["order"])

    def info(self) -> dict[str, Any]:
        """Describe the model, as `gramserve info --json` does."""
        return self._file.describe()

    def vocabulary(self) -> list[str]:
        """List the words by id. Bytes that are not UTF-8 are shown as \\xNN."""
        return list(
            map(
                self._file.tokenizer.shown,
                self._file.vocabulary.listing().split(b"\n")[:-1],
            )
        )

    def encode(self, items: Items) -> Batch:
        """Tokenise items and look up their words, once, for any number of queries."""
        return validation.encode(self._file, items)

    def score(self, ngrams: Items) -> ScoreResult:
        """Give the log10 probability of each item's last word after the others (0 if empty)."""
        file = self._ngrams
        ids, offsets = validation.ids_of(file, ngrams)
        stream, gaps = lay_out(
            ids, offsets, file.sizes[0], NO_MARKER, NO_MARKER, file.order, UNKNOWN
        )
        last = gaps - 1
        scores, lengths = file.scores(stream, NO_STATES, NO_STATES, last)
        return ScoreResult(scores[last], lengths[last], stream[last] == UNKNOWN)

    def count(self, ngrams: Items) -> Ints:
        """Give the number of times that each item occurs in the corpus."""
        file = self._ngrams
        if not file.has_counts:
            raise QueryError(
                "This model holds no counts. Build one from text or count files, with "
                "--values both or --values counts.",
                "no_counts",
            )
        ids, offsets = validation.ids_of(file, ngrams)
        _check_lengths(offsets, file)
        stream, gaps = lay_out(ids, offsets, file.sizes[0], NO_MARKER, NO_MARKER, UNCUT, GAP)
        return file.counts(stream, gaps)

    def logprob(
        self, sentences: Items, *, bos: bool = True, eos: bool = True, details: bool = False
    ) -> LogprobResult:
        """Give each sentence's log10 probability, after <s> with `bos` and to </s> with `eos`."""
        file = self._ngrams
        bos = check_flag("bos", bos) and file.bounded
        eos = check_flag("eos", eos) and file.bounded
        details = check_flag("details", details)
        if details and not isinstance(sentences, Text) and not validation.is_batch(sentences):
            sentences = file.tokenizer.text_of(sentences)  # type: ignore[arg-type]
        ids, offsets = validation.ids_of(file, sentences)
        begin, end = BEGIN if bos else NO_MARKER, file.end_id if eos else NO_MARKER
        stream, gaps = lay_out(ids, offsets, file.sizes[0], begin, end, UNCUT, UNKNOWN)
        scores, lengths = file.scores(stream, NO_STATES, NO_STATES)
        result = LogprobResult(*sum_sentences(stream, gaps, scores, bos, eos))
        if details:
            oov = stream == UNKNOWN
            oov[gaps - 1] &= not eos
            spans = list(map(slice, (gaps - result.token_counts).tolist(), gaps.tolist()))
            result.token_log10_probs = [scores[span] for span in spans]
            result.token_ngram_lengths = [lengths[span] for span in spans]
            result.token_oov = [oov[span] for span in spans]
            ending = [MARKERS[END].decode()] * eos
            result.tokens = [words + ending for words in self._spell(sentences, ids, offsets)]
        return result

    def begin(self, n: int = 1, *, bos: bool = True) -> States:
        """Give n states at the start of a sentence, or with no context if not `bos`."""
        words = int(check_flag("bos", bos) and self._ngrams.bounded)
        ids, offsets = np.full(words, BEGIN, np.uint32), np.array([0, words])
        blank = np.zeros((1, self._ngrams.state_dtype.itemsize // 4), np.uint32)
        return self._advance(blank, frozen(ids), frozen(offsets)).states.repeat(n)

    def advance(self, states: States, words: Items | Ids) -> AdvanceResult:
        """Score what follows each state: one word id each, or a phrase each as items.

        A single state stands for as many as are needed.
        """
        ids, offsets = validation.phrases_of(self._ngrams, words)
        return self._advance(
            validation.states_of(self._ngrams, states, len(offsets) - 1), ids, offsets
        )

    def next(
        self, contexts: Items | States, *, k: int = 10, prefix: str = "", bos: bool = False
    ) -> NextResult:
        """Give the k likeliest words after each context or state, of those with a prefix."""
        file, states = self._trie(), self._contexts(contexts, bos)
        if not isinstance(k, int | np.integer) or k < 1:
            raise QueryError(
                f"k is {k!r}, but must be a whole number from 1 up.", "invalid_request"
            )
        if not isinstance(prefix, str | bytes):
            raise QueryError(f"prefix is {prefix!r}, but must be a string.", "invalid_request")
        start = file.tokenizer.rewrite_prefix(Text.of_items([prefix]))
        shape = len(states), min(k, file.sizes[0])
        words, scores = np.empty(shape, np.int64), np.empty(shape)
        continuations.best_words(
            file.memory, file.layout, file.tokens, states, file.vocabulary, start, words, scores
        )
        spelled = [self._words(row[row >= 0]) for row in words]
        return NextResult(
            spelled, [row[: len(own)] for row, own in zip(scores, spelled, strict=True)]
        )

    def distribution(self, contexts: Items | States, *, bos: bool = False) -> NDArray[np.float32]:
        """Give a row for each context or state: the log10 probability of every word, by id."""
        file, states = self._trie(), self._contexts(contexts, bos)
        rows = np.full((len(states), file.vocabulary.size), continuations.NEVER, np.float32)
        continuations.all_words(file.memory, file.layout, file.tokens, states, rows)
        return rows

    def classify(self, texts: Items) -> ClassifyResult:
        """Give each text's likeliest label, and the probability of every label."""
        if not isinstance(self._file, Classifier):
            problem = "This model is not a classifier. `gramserve train-classifier` makes those."
            raise QueryError(problem, "not_supported")
        return self._file.classify(*validation.ids_of(self._file, texts))

    def _trie(self) -> Compiled:
        file = self._ngrams
        if isinstance(file, Compiled) and file.by_node:
            return file
        _check_has_states(file)
        why = f"The {self.info()['store']} store keeps only hashes"
        remedy = "--store trie"
        if file.shard:
            why, remedy = "This model is in shards", f"{remedy} and no --shards"
        raise QueryError(
            f"{why}, so it cannot list the words that follow a context. Use a model built with "
            f"{remedy}.",
            "not_supported",
        )

    def _contexts(self, contexts: Any, bos: bool) -> Ids:
        bos = check_flag("bos", bos)
        if not validation.are_states(contexts):
            contexts = self.advance(self.begin(bos=bos), self.encode(contexts)).states
        return validation.states_of(self._ngrams, contexts)

    def _advance(self, states: Ids, ids: Ids, offsets: Ints) -> AdvanceResult:
        file, items = self._ngrams, len(states)
        _check_has_states(file)
        room = len(ids) + items * (2 if file.by_node else file.order)
        stream = np.empty(room, np.int32)
        contexts = np.empty(room, np.int64)
        gaps = np.empty(items, np.int64)
        size = lay_out_phrases(
            states, file.by_node, ids, offsets, file.sizes[0], file.end_id, stream, contexts, gaps
        )
        ends = np.zeros(size, np.int64)
        scored = stream, gaps, *file.scores(stream[:size], contexts[:size], ends), ends
        totals, lengths = np.empty(items), np.empty(items, np.uint8)
        most_seen = 0 if file.has_probs else file.order - 1
        close_phrases(
            *scored, offsets, file.version_number, file.by_node, most_seen, states, totals, lengths
        )
        return AdvanceResult(totals, lengths, states.reshape(-1).view(file.state_dtype))

    def _words(self, ids: Ids | Ints) -> list[str]:
        return list(map(self._file.tokenizer.shown, map(self._file.vocabulary.word, ids.tolist())))

    def _spell(self, items: Items, ids: Ids, offsets: Ints) -> list[list[str]]:
        """Return each item's tokens: as they were written if we have the text."""
        if isinstance(items, Text):
            words = split(self._file.tokenizer.rewrite(items))
            shown = list(map(self._file.tokenizer.shown, map(words.word, range(len(ids)))))
        else:
            shown = self._words(ids)
        return [shown[start:end] for start, end in itertools.pairwise(offsets.tolist())]


def _check_has_states(file: Ngrams) -> None:
    if file.pairs:
        raise QueryError(
            "An association model scores a word against all before it, so it has no states and "
            "lists no next words. Use `logprob`.",
            "not_supported",
        )


def _check_lengths(offsets: Ints, file: Ngrams) -> None:
    longest, lengths = file.order, offsets[1:] - offsets[:-1]
    if longest < offsets[-1] and lengths.max() > longest:
        item = (lengths > longest).argmax()
        unit = "characters" if file.tokenizer.by_character else "words"
        remedy = "" if file.pairs else ", or build with a higher --order"
        raise item_error(
            item,
            f"has {lengths[item]} {unit}, and this model counts n-grams of at most "
            f"{longest}. Shorten it{remedy}.",
            "ngram_too_long",
        )
