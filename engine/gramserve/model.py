"""Opening a model, and its queries. A `Model` checks what it is given, and a backend answers."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Ids, Ints
from gramserve.container.reader import Container, is_index_manifest, is_kenlm_binary
from gramserve.errors import ModelFileError, check_flag, warnings_held
from gramserve.query.backends.abilities import (
    Classifies,
    Counts,
    HasStates,
    ListsNextWords,
    Scores,
    Searches,
)
from gramserve.query.backends.base import Backend
from gramserve.query.validation import (
    CheckedWords,
    Items,
    as_batch,
    check_items,
    check_states,
    check_words,
)
from gramserve.runtime.forking import lazy_property
from gramserve.stores.model_file import CLASSIFIER, NgramFile
from gramserve.text import NORMAL_FORMS
from gramserve.text.batch import Text
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import END, MARKERS
from gramserve_client.protocol.items import Batch, are_states, as_phrases
from gramserve_client.protocol.queries import (
    FIND,
    NEXT,
    OVERLAP,
    PHRASES,
    AdvanceResult,
    ClassifyResult,
    FindResult,
    LogprobResult,
    NextResult,
    OverlapResult,
    PerplexityResult,
    PhrasesResult,
    ScoreResult,
    States,
)

if TYPE_CHECKING:
    from gramserve.container.segments import Share
    from gramserve.memory import Memory


def load(
    path: str | os.PathLike[str],
    *,
    verify: bool = True,
    tokenizer: str | os.PathLike[str] | None = None,
    normalize: str | None = None,
) -> "Model":
    """Map a model file, a folder of shards, an index or a KenLM binary, and give it as a `Model`.

    With `verify`, first check every checksum. A KenLM binary has none, and is checked for plain
    damage. `tokenizer` and `normalize` are as for `build`, and are for a file that does not hold
    them. With either, the file may also be ARPA, which is compiled once into the cache.
    Raises `ModelFileError` for a file that is missing, damaged, foreign or too new.

    >>> gramserve.load("tiny.gslm")
    <gramserve.Model 'tiny.gslm': 3-gram, trie>
    """
    name, verify = os.fspath(path), check_flag("verify", verify, ModelFileError)
    if given := given_tokenizer(tokenizer, normalize):
        from gramserve.tools.model_cache import as_model_file

        path = as_model_file(Path(path), "arpa")
    return open_model(Path(path), name, verify, given)


def given_tokenizer(tokenizer: Any, normalize: Any) -> Tokenizer | None:
    """Make what the two options of `load` ask for, if they ask for anything."""
    if normalize not in (None, *NORMAL_FORMS):
        choices = ", ".join(NORMAL_FORMS)
        raise ModelFileError(f"--normalize is {normalize!r}, but must be one of {choices}.")
    if not isinstance(tokenizer, str | os.PathLike | None):
        raise ModelFileError(
            f"tokenizer is a {type(tokenizer).__name__}, but must be the path of its file."
        )
    made = Tokenizer.of_option(tokenizer, normalize=normalize)
    return made if made.rewrites else None


def open_model(path: Path, name: str, verify: bool, tokenizer: Tokenizer | None) -> "Model":
    backend = _open_path(path, name, verify)
    if tokenizer:
        backend.use_tokenizer(tokenizer)
    return Model(backend, _Origin(path.absolute(), name, backend.version, tokenizer))


def _open_path(path: Path, name: str, verify: bool) -> Backend:
    if not os.path.isdir(path):  # noqa: PTH112
        return open_backend(name, [(path, name)], verify=verify)
    from gramserve.container.folders import model_files
    from gramserve.container.segments import despite_appends

    def open_folder() -> Backend:
        files = [(each, name if each is path else str(each)) for each in model_files(path)]
        return open_backend(name, files, verify=verify)

    return despite_appends(path, open_folder)


def open_backend(
    name: str,
    files: Sequence[tuple[Path | int, str]],
    *,
    verify: bool,
    share: "Share | None" = None,
) -> Backend:
    """Open one file, or all those of a folder. Each is a path or descriptor, with a name.

    This is the only place that asks what kind a model is, and it imports only that kind's code.
    `share` says which segments are given, if it is an index.
    """
    if is_index_manifest(files[0][0]):
        from gramserve.indexes.backend import IndexBackend

        return IndexBackend.of_files(name, files, verify, share)
    if len(files) == 1 and is_kenlm_binary(files[0][0]):
        from gramserve.query.backends.kenlm import KenlmBackend
        from gramserve.stores.kenlm.file import KenlmFile

        return KenlmBackend(KenlmFile(*files[0], verify))
    containers = [Container(source, shown, verify) for source, shown in files]
    if len(containers) > 1:
        from gramserve.query.backends.sharded import ShardedBackend

        return ShardedBackend.of_files(name, list(map(NgramFile, containers)))
    if containers[0].metadata.get("kind") == CLASSIFIER:
        from gramserve.experiments.classifying.backend import ClassifierBackend

        return ClassifierBackend(containers[0])
    file = NgramFile(containers[0])
    if file.shard:
        from gramserve.query.backends.shard import ShardBackend

        return ShardBackend(file, file.shard)
    if file.pairs:
        from gramserve.experiments.association.backend import AssociationBackend

        return AssociationBackend(file)
    from gramserve.query.backends.mapped import MappedBackend

    return MappedBackend(file)


def backend_of(model: "Model") -> Backend:
    """For the rest of gramserve. It is not part of the public interface."""
    return model._backend


class _Origin(NamedTuple):
    """Where a model was loaded from. A pickle holds this, and not the model."""

    path: Path
    name: str
    version: str
    tokenizer: Tokenizer | None = None

    def reopen(self) -> Backend:
        backend = _open_path(self.path, self.name, verify=False)
        if not backend.has_version(self.version):
            raise ModelFileError(
                f"{self.path} has been replaced since the model that was pickled was loaded from "
                "it. Load it again, and pickle that."
            )
        if self.tokenizer:
            with warnings_held():  # they were given when it was loaded
                backend.use_tokenizer(self.tokenizer)
        return backend


class Model:
    """A model in this process; get one from `load`. Threads may share it.

    Queries take a list of items, each a string, bytes or a list of tokens, or a `Batch`. For a
    subword model, a string is raw text, and a list holds pieces or the tokenizer's ids.

    >>> model = gramserve.load("tiny.gslm")
    >>> model.logprob(["the cat sat", ["the", "cat"]]).token_counts.tolist()
    [4, 3]
    """

    def __init__(self, backend: Backend, origin: _Origin | None = None) -> None:
        self._backend = backend
        self._origin = origin or _Origin(Path(backend.name), backend.name, backend.version)

    def __repr__(self) -> str:
        info = self.info()
        what = info.get("method") or f"{info['order']}-gram, {info['store']}"
        if "documents" in info:
            what = f"index of {info['documents']:,} documents"
        return f"<gramserve.Model {self._backend.name!r}: {what}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"origin": tuple(filter(None, self._origin))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._origin = _Origin(*(state.get("origin") or state["_file"]))  # see `gramserve.opening`
        # A pool hangs if its worker cannot unpickle a task, so a fault waits for the first query.
        with contextlib.suppress(ModelFileError):
            self._backend = self._origin.reopen()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @lazy_property
    def _backend(self) -> Backend:
        return self._origin.reopen()

    @lazy_property
    def order(self) -> int:
        """The number of words in the model's longest n-grams.

        >>> model.order
        3
        """
        return int(self.info()["order"])

    def info(self) -> dict[str, Any]:
        """Describe the model in a dictionary, as `gramserve info --json` does.

        Its `queries` lists those that the model answers. The others raise `QueryError`.

        >>> model.info()["order"]
        3
        """
        backend = self._backend
        described = backend.describe() | backend.encoder.tokenizer.describe()
        return described | {"queries": backend.listed_queries()}

    def vocabulary(self) -> list[str]:
        r"""List the model's words by id. Bytes that are not UTF-8 are shown as \xNN.

        Raises `QueryError` for a KenLM binary that was built without its words.

        >>> model.vocabulary()[:4]
        ['<unk>', '<s>', '</s>', 'the']
        """
        backend: Backend = self._backend.answering("encode")
        return backend.encoder.all_words()

    def adapt(self, memory: "Memory") -> "Model":
        """Give this model as adapted to a memory's sentences. Each query sees their latest state.

        Adapting the result applies a second memory over the first. Raises `QueryError` unless
        this model gives probabilities and has states.

        >>> memory = gramserve.Memory("acme")
        >>> adapted = model.adapt(memory)
        >>> ids = memory.add(["the zebra sat"])
        >>> adapted.score(["the zebra"]).oov.tolist()
        [False]
        """
        from gramserve.adapted_model import AdaptedModel

        return AdaptedModel(self, (memory,))

    def encode(self, items: Items) -> Batch:
        """Tokenise items and look up their words once, as a `Batch` that any query takes.

        An unknown word gets the id 0. Raises `QueryError` for a bad item.

        >>> model.encode(["the zebra"]).ids.tolist()
        [3, 0]
        """
        encoder = self._backend.answering("encode").encoder
        return as_batch(encoder, check_items(encoder, items))

    def score(self, ngrams: Items) -> ScoreResult:
        """Give the log10 probability of each n-gram's last word after its other words.

        No <s> is added, and an empty item scores 0. Raises `QueryError` for a bad item, or if the
        model gives no scores.

        >>> model.score(["the cat", "the zebra"]).oov.tolist()
        [False, True]
        """
        backend = self._backend
        scorer: Scores = backend.answering("score")
        return scorer.score(*check_items(backend.encoder, ngrams)[:2])

    def count(self, ngrams: Items) -> Ints:
        """Give the number of times that each n-gram occurs in the corpus, as an array.

        An index counts phrases of any length. Another model raises `QueryError` with the code
        `ngram_too_long` for one that is longer than its order, and `no_counts` if it holds none.

        >>> model.count(["the cat", "the zebra"]).tolist()
        [3, 0]
        """
        if not self._backend.has_ids:
            index, phrases = self._searching("count", ngrams)
            return index.count_phrases(phrases)
        backend: Counts = self._backend.answering("count")
        ids, offsets, _ = check_items(self._backend.encoder, ngrams)
        return backend.count(ids, offsets)

    def logprob(
        self, sentences: Items, *, bos: bool = True, eos: bool = True, details: bool = False
    ) -> LogprobResult:
        """Give each sentence's log10 probability, perplexity and number of unknown words.

        With `bos` it starts after <s>, and with `eos` its </s> is scored too. `details` adds the
        figures of each token. Raises `QueryError` for a bad item, or if the model gives no scores.

        >>> model.logprob(["the cat sat"]).log10_probs.round(2).tolist()
        [-3.41]
        """
        backend = self._backend
        bos, eos = check_flag("bos", bos), check_flag("eos", eos)
        details = check_flag("details", details)
        if backend.quick and not details and (one := backend.quick.logprob(sentences, bos, eos)):
            return one
        scorer: Scores = backend.answering("logprob")
        ids, offsets, text = check_items(backend.encoder, sentences)
        result = scorer.logprob(ids, offsets, bos, eos, details)
        if details:
            result.tokens = backend.encoder.tokens(ids, offsets, text)
            for tokens, scored in zip(result.tokens, result.token_counts.tolist(), strict=True):
                if scored > len(tokens):
                    tokens.append(MARKERS[END].decode())
        return result

    def perplexity(self, documents: Items) -> PerplexityResult:
        r"""Give each document's perplexity. Its lines are sentences, unless the model joins them.

        Blank lines are skipped, and an empty document is scored as one sentence of no words.
        Raises `QueryError` for a bad item, or if the model gives no scores.

        >>> model.perplexity(["the cat sat\nthe dog ran"]).token_counts.tolist()
        [8]
        """
        from gramserve.query.documents import check_documents, score_documents

        backend = self._backend
        return score_documents(backend, check_documents(backend, documents))

    def begin(self, n: int = 1, *, bos: bool = True) -> States:
        """Give `n` states at the start of a sentence, or with no context if not `bos`.

        States are opaque, and are for `advance`. Raises `QueryError` if the model has none.

        >>> len(model.begin(4))
        4
        """
        backend: HasStates = self._backend.answering("advance")
        return backend.begin(check_flag("bos", bos)).repeat(n)

    def advance(self, states: States, words: Items | Ids) -> AdvanceResult:
        """Score what follows each state, and give the states after it.

        `words` is an array with a word id for each state, or a word or phrase for each as items. A
        single state stands for as many as are needed. Raises `QueryError` with the code
        `stale_state` for a state of another model, or of another version of this one.

        >>> start = model.begin()
        >>> model.advance(start, ["the", "the cat"]).ngram_lengths.tolist()
        [2, 3]
        """
        backend = self._backend
        if backend.quick and (result := backend.quick.advance(states, words)):
            return result
        stateful: HasStates = backend.answering("advance")
        form, encoder = stateful.state_format(), backend.encoder
        ids, offsets, _ = check_items(encoder, as_phrases(words, encoder.vocabulary_id), True)
        return stateful.advance(check_states(form, states, len(offsets) - 1), ids, offsets)

    def next(
        self, contexts: Items | States, *, k: int = 10, prefix: str = "", bos: bool = False
    ) -> NextResult:
        """Give the `k` likeliest words after each context, of those that start with `prefix`.

        With `bos`, a context starts a sentence. Raises `QueryError` if the model cannot list words,
        as a store of hashes cannot.

        >>> model.next(["the"], k=1, prefix="ca").words
        [['cat']]
        """
        backend = self._backend
        if not backend.has_ids:
            index, checked = self._searching("next", contexts)
            return index.next_words(checked, **NEXT.checked(k=k, prefix=prefix, bos=bos))
        lister: ListsNextWords = backend.answering("next")
        k, prefix = NEXT.checked(k=k, prefix=prefix).values()
        encoder, states = backend.encoder, _states_after(backend, contexts, bos)
        start = encoder.tokenizer.rewrite_prefix(Text.of_items([prefix]))
        ids, scores = lister.continuations().best(states, k, start)
        words = [encoder.words(row[row >= 0]) for row in ids]
        return NextResult(words, [row[: len(own)] for row, own in zip(scores, words, strict=True)])

    def distribution(self, contexts: Items | States, *, bos: bool = False) -> NDArray[np.float32]:
        """Give a row for each context or state: the log10 probability of every word, by id.

        With `bos`, a context starts a sentence. Raises `QueryError` if the model cannot list words,
        as a store of hashes cannot.

        >>> round(float((10 ** model.distribution(["the"])).sum()), 3)
        1.0
        """
        backend = self._backend
        lister: ListsNextWords = backend.answering("distribution")
        return lister.continuations().rows(_states_after(backend, contexts, bos))

    def classify(self, texts: Items) -> ClassifyResult:
        """Give each text's likeliest label, and the probability of every label.

        Raises `QueryError` unless the model is one that `train_classifier` made.

        >>> classifier.classify(["a fine film"]).labels
        ['good']
        """
        backend: Classifies = self._backend.answering("classify")
        ids, offsets, _ = check_items(self._backend.encoder, texts)
        return backend.classify(ids, offsets)

    def find(self, phrases: Items, *, k: int = 10, offset: int = 0, window: int = 10) -> FindResult:
        """Count each phrase in an index, and give `k` of its matches, after skipping `offset`.

        A match has its `document`, its `position` there, up to `window` tokens `before` and `after`
        it, and the document's `file`, `line` and kept `fields`. Raises `QueryError` unless the
        model is an index.

        >>> match = index.find(["dog ran"], window=2).matches[0][0]
        >>> match["line"], match["before"], match["after"]
        (7, 'a', 'to the')
        """
        index, checked = self._searching("find", phrases)
        return index.find(checked, **FIND.checked(k=k, offset=offset, window=window))

    def phrases(self, patterns: Items, *, k: int = 10) -> PhrasesResult:
        """Give the `k` commonest phrases of an index that fit each pattern, with their counts.

        `?` is any token, `[a b]` is one of those, and a backslash makes either literal. Raises
        `QueryError` with the code `too_much_work` for a pattern that is too costly.

        >>> index.phrases(["[cat dog] ? on"]).phrases
        [['cat sat on', 'dog sat on']]
        """
        index, checked = self._searching("phrases", patterns)
        return index.phrases(checked, **PHRASES.checked(k=k))

    def overlap(
        self, documents: Items, *, min_length: int = 13, details: bool = False
    ) -> OverlapResult:
        """Give each text's longest match in an index, and the share of it that long matches cover.

        Those have at least `min_length` tokens, and `details` lists them. Raises `QueryError`
        unless the model is an index.

        >>> index.overlap(["my cat sat on"], min_length=3).shares.tolist()
        [0.75]
        """
        index, checked = self._searching("overlap", documents)
        return index.overlap(checked, **OVERLAP.checked(min_length=min_length, details=details))

    def _searching(self, query: str, items: Any) -> tuple[Searches, CheckedWords]:
        return self._backend.answering(query), check_words(self._backend.encoder, items)


def _states_after(backend: Backend, contexts: Any, bos: bool) -> Ids:
    """Give the checked state after each context, unless the contexts are states already."""
    bos = check_flag("bos", bos)
    stateful: HasStates = backend.answering("advance")
    if not are_states(contexts):
        ids, offsets, _ = check_items(backend.encoder, contexts)
        starts = check_states(stateful.state_format(), stateful.begin(bos), len(offsets) - 1)
        contexts = stateful.advance(starts, ids, offsets).states
    return check_states(stateful.state_format(), contexts)
