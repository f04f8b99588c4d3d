"""An open model, and the three queries."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints, frozen
from gramserve.compiled import Compiled
from gramserve.errors import QueryError, quoted
from gramserve.results import LogprobResult, ScoreResult
from gramserve.scoring.backoff import backoff_scores
from gramserve.scoring.counts import counts_by_matching, counts_by_name
from gramserve.scoring.stream import GAP, NO_MARKER, Stream, first_fault, lay_out, sum_sentences
from gramserve.scoring.stupid import stupid_scores
from gramserve.text.batch import Batch, Item, Text
from gramserve.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN
from gramserve.text.words import split

Items: TypeAlias = Iterable[Item] | Batch | Text

_UNCUT = 1 << 62


class _Encoded(Batch):
    """A batch that `encode` made. Its arrays are read-only and need no second check."""

    is_sealed = False

    def sealed(self) -> Batch:
        self.__dict__["is_sealed"] = True
        return self


def load(path: str | os.PathLike[str], *, verify: bool = True) -> "Model":
    """Map a model file. With `verify`, first read it through and check its checksums."""
    return Model(Compiled(Path(path), os.fspath(path), verify=verify))


class Model:
    """A model in this process; get one from `load`. It never changes, and threads may share it.

    Queries take a list of items, each a string, bytes or a list of tokens, or a `Batch`.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled

    def __repr__(self) -> str:
        file = self._compiled
        return f"<gramserve.Model {file.name!r}: {file.order}-gram, {file.store.name}>"

    @property
    def order(self) -> int:
        return self._compiled.order

    def info(self) -> dict[str, Any]:
        """Describe the model, as `gramserve info --json` does."""
        return self._compiled.describe()

    def vocabulary(self) -> list[str]:
        """List the words by id. Bytes that are not UTF-8 are shown as \\xNN."""
        return _shown(self._compiled.vocabulary.listing()).split("\n")[:-1]

    def encode(self, items: Items) -> Batch:
        """Tokenise items and look up their words, once, for any number of queries."""
        return _Encoded(*self._ids(items), self._compiled.vocabulary_id).sealed()

    def score(self, ngrams: Items) -> ScoreResult:
        """Give the log10 probability of each item's last word after the others (0 if empty)."""
        ids, offsets = self._ids(ngrams)
        words = self._compiled.sizes[0]
        stream, gaps = lay_out(ids, offsets, words, NO_MARKER, NO_MARKER, self.order, UNKNOWN)
        scores, lengths = self._scores(stream)
        last = gaps - 1
        return ScoreResult(scores[last], lengths[last], stream[last] == UNKNOWN)

    def count(self, ngrams: Items) -> Ints:
        """Give the number of times that each item occurs in the corpus."""
        file = self._compiled
        if not file.has_counts:
            raise QueryError(
                "This model holds no counts. Build one from text or count files, with "
                "--values both or --values counts.",
                "no_counts",
            )
        ids, offsets = self._ids(ngrams)
        _check_lengths(offsets, self.order)
        stream, gaps = lay_out(ids, offsets, file.sizes[0], NO_MARKER, NO_MARKER, _UNCUT, GAP)
        counts = np.zeros(len(gaps), np.int64)
        look_up = counts_by_name if file.store.node_of else counts_by_matching
        look_up(file.memory, file.layout, stream, gaps, counts)
        return counts

    def logprob(
        self, sentences: Items, *, bos: bool = True, eos: bool = True, details: bool = False
    ) -> LogprobResult:
        """Give each sentence's log10 probability, after <s> with `bos` and to </s> with `eos`."""
        file, bos, eos = self._compiled, bool(bos), bool(eos)
        if details and not isinstance(sentences, Text) and not _is_batch(sentences):
            sentences = Text.of_items(sentences)  # type: ignore[arg-type]
        ids, offsets = self._ids(sentences)
        begin = BEGIN if bos else NO_MARKER
        end = NO_MARKER if not eos else END if file.has_end else UNKNOWN
        stream, gaps = lay_out(ids, offsets, file.sizes[0], begin, end, _UNCUT, UNKNOWN)
        scores, lengths = self._scores(stream)
        result = LogprobResult(*sum_sentences(stream, gaps, scores, bos, eos))
        if details:
            oov = stream == UNKNOWN
            oov[gaps - 1] &= not eos
            spans = list(map(slice, (gaps - result.token_counts).tolist(), gaps.tolist()))
            result.token_log10_probs = [scores[span] for span in spans]
            result.token_ngram_lengths = [lengths[span] for span in spans]
            result.token_oov = [oov[span] for span in spans]
            ending = [_shown(MARKERS[END])] * eos
            result.tokens = [words + ending for words in self._spell(sentences, ids, offsets)]
        return result

    def _scores(self, stream: Stream) -> tuple[Floats, Bytes]:
        file = self._compiled
        scores, lengths = np.empty(len(stream)), np.empty(len(stream), np.uint8)
        if file.has_probs:
            backoff_scores(file.memory, file.layout, stream, scores, lengths)
        else:
            stupid_scores(file.memory, file.layout, stream, file.tokens, scores, lengths)
        return scores, lengths

    def _ids(self, items: Any) -> tuple[Ids, Ints]:
        file = self._compiled
        if not isinstance(items, Text):
            if _is_batch(items):
                return self._checked(items)
            items = Text.of_items(items)
        ids, offsets = file.vocabulary.encode(file.tokenizer.rewrite(items))
        ids.setflags(write=False)
        offsets.setflags(write=False)
        return ids, offsets

    def _checked(self, batch: Batch) -> tuple[Ids, Ints]:
        """Let ids in from outside. Kernels check no bounds, so everything is checked here."""
        file = self._compiled
        if batch.vocabulary_id != file.vocabulary_id:
            raise QueryError(
                f"These ids belong to vocabulary {quoted(str(batch.vocabulary_id))}, and this "
                f"model's is '{file.vocabulary_id}'. Encode the text again with this model.",
                "vocabulary_mismatch",
            )
        if type(batch) is _Encoded and batch.is_sealed:
            return batch.ids, batch.offsets
        size = file.vocabulary.size
        ids, offsets = _integers(batch.ids, "ids"), _integers(batch.offsets, "offsets")
        if ids.dtype != np.uint32:
            ids = np.where((ids >= 0) & (ids < size), ids, np.uint32(size))
        ids, offsets = _native(ids, np.uint32), _native(offsets, np.int64)
        bad_offsets = "Offsets must start at 0, never fall, and end at the number of ids."
        if len(offsets) == 0 or offsets[0] != 0 or offsets[-1] != len(ids):
            raise QueryError(bad_offsets, "invalid_ids")
        if (item := first_fault(ids, offsets, size)) >= 0:
            if not offsets[item] <= offsets[item + 1] <= len(ids):
                raise QueryError(f"Item {item} has a bad offset. {bad_offsets}", "invalid_ids")
            raise QueryError(
                f"Item {item} has an id out of range. This vocabulary's are 0 to {size - 1}.",
                "invalid_ids",
            )
        return ids, offsets

    def _spell(self, items: Items, ids: Ids, offsets: Ints) -> list[list[str]]:
        """Return each item's tokens: as they were written if we have the text."""
        file = self._compiled
        if isinstance(items, Text):
            words = list(map(split(file.tokenizer.rewrite(items)).word, range(len(ids))))
        else:
            words = list(map(file.vocabulary.word, ids.tolist()))
        shown = list(map(_shown, words))
        return [shown[start:end] for start, end in itertools.pairwise(offsets.tolist())]


def _is_batch(items: object) -> bool:
    """The client has a `Batch` class of its own, which is as good as ours."""
    return hasattr(items, "vocabulary_id")


def _shown(word: bytes) -> str:
    return word.decode(errors="backslashreplace")


def _integers(values: Any, name: str) -> Array:
    array = np.asarray(values)
    if array.ndim != 1 or (array.dtype.kind not in "iu" and len(array)):
        raise QueryError(f"A batch's {name} must be a flat array of integers.", "invalid_ids")
    return array


def _native(array: Array, dtype: type[np.generic]) -> Array:
    """Copy, so that the caller cannot change what has been checked."""
    return frozen(array.astype(dtype))


def _check_lengths(offsets: Ints, longest: int) -> None:
    lengths = offsets[1:] - offsets[:-1]
    if longest < offsets[-1] and lengths.max() > longest:
        item = (lengths > longest).argmax()
        raise QueryError(
            f"Item {item} has {lengths[item]} words, and this model counts n-grams of at most "
            f"{longest}. Shorten it, or build with a higher --order.",
            "ngram_too_long",
        )
