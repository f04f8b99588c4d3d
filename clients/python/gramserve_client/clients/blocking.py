"""The client whose calls wait for their answers."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gramserve_client.calls import TRANSPORT_ERRORS, Call, Result, Send
from gramserve_client.clients.base import BaseClient
from gramserve_client.memories import Memory
from gramserve_client.protocol.items import Batch, Items
from gramserve_client.protocol.queries import (
    CLASSIFY,
    COUNT,
    FIND,
    NEXT,
    OVERLAP,
    PERPLEXITY,
    PHRASES,
    SCORE,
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
from gramserve_client.transport.connections import (
    Connections,
)


class Client(BaseClient):
    """A model on a server, with the methods of `gramserve.Model`.

    Queries take a list of items, each a string, bytes or a list of tokens, or a `Batch`. Beside the
    errors that each names, any call may raise `UnreachableError`, `ServerError`,
    `AuthenticationError` or `ModelNotFoundError`.

    Threads may share it. It can be pickled, and a forked child opens connections of its own.

    >>> with Client(url, model="tiny") as client:
    ...     client.logprob(["the cat sat"]).token_counts.tolist()
    [4]
    """

    _CONNECTIONS = Connections

    def _run(self, call: Call[Result]) -> Result:
        try:
            step = next(call)
            while True:
                try:
                    outcome = None
                    if isinstance(step, Send):
                        outcome = self._http.send(step)
                    elif isinstance(step, list):
                        self._run_together(step)
                    else:
                        time.sleep(step)
                except TRANSPORT_ERRORS as error:
                    step = call.throw(error)
                else:
                    step = call.send(outcome)
        except StopIteration as finished:
            result: Result = finished.value
            return result

    def _run_together(self, calls: list[Call[None]]) -> None:
        """This thread takes the first, so that Ctrl-C reaches the call."""
        threads = ThreadPoolExecutor(len(calls) - 1, "gramserve-client")
        try:
            others = [threads.submit(self._run, call) for call in calls[1:]]
            self._run(calls[0])
            for other in others:
                other.result()
        finally:
            calls[0].close()
            threads.shutdown(wait=False)

    def score(self, ngrams: Items) -> ScoreResult:
        """Give the log10 probability of each n-gram's last word after its other words.

        No <s> is added, and an empty item scores 0. Raises `QueryError` for a bad item, or if the
        model gives no scores.

        >>> client.score(["the cat", "the zebra"]).oov.tolist()
        [False, True]
        """
        return self._run(self._calls.ask(SCORE, ngrams))

    def count(self, ngrams: Items) -> NDArray[np.int64]:
        """Give the number of times that each n-gram occurs in the corpus, as an array.

        An index counts phrases of any length. Another model raises `QueryError` with the code
        `ngram_too_long` for one that is longer than its order, and `no_counts` if it holds none.

        >>> client.count(["the cat", "the zebra"]).tolist()
        [3, 0]
        """
        return self._run(self._calls.ask(COUNT, ngrams))

    def logprob(
        self, sentences: Items, *, bos: bool = True, eos: bool = True, details: bool = False
    ) -> LogprobResult:
        """Give each sentence's log10 probability, perplexity and number of unknown words.

        With `bos` it starts after <s>, and with `eos` its </s> is scored too. `details` adds the
        figures of each token. Raises `QueryError` for a bad item, or if the model gives no scores.

        >>> client.logprob(["the cat sat"]).log10_probs.round(2).tolist()
        [-3.41]
        """
        return self._run(self._calls.logprob(sentences, bos, eos, details))

    def perplexity(self, documents: Items) -> PerplexityResult:
        r"""Give each document's perplexity. Its lines are sentences, unless the model joins them.

        Blank lines are skipped, and an empty document is scored as one sentence of no words.
        Raises `QueryError` for a bad item, or if the model gives no scores.

        >>> client.perplexity(["the cat sat\nthe dog ran"]).token_counts.tolist()
        [8]
        """
        return self._run(self._calls.ask(PERPLEXITY, documents))

    def encode(self, items: Items) -> Batch:
        """Tokenise items and look up their words once, as a `Batch` that any query takes.

        An unknown word gets the id 0. Raises `QueryError` for a bad item.

        >>> client.encode(["the zebra"]).ids.tolist()
        [3, 0]
        """
        return self._run(self._calls.encode(items))

    def begin(self, n: int = 1, *, bos: bool = True) -> States:
        """Give `n` states at the start of a sentence, or with no context if not `bos`.

        States are opaque, and are for `advance`. Raises `QueryError` if the model has none.

        >>> len(client.begin(4))
        4
        """
        return self._run(self._calls.begin(n, bos))

    def advance(self, states: States, words: Items | NDArray[np.integer[Any]]) -> AdvanceResult:
        """Score what follows each state, and give the states after it.

        `words` is an array with a word id for each state, or a word or phrase for each as items. A
        single state stands for as many as are needed. Raises `QueryError` with the code
        `stale_state` for a state of another model, or of another version of this one.

        >>> start = client.begin()
        >>> client.advance(start, ["the", "the cat"]).ngram_lengths.tolist()
        [2, 3]
        """
        return self._run(self._calls.advance(states, words))

    def next(
        self, contexts: Items, *, k: int = 10, prefix: str = "", bos: bool = False
    ) -> NextResult:
        """Give the `k` likeliest words after each context, of those that start with `prefix`.

        With `bos`, a context starts a sentence. Raises `QueryError` if the model cannot list words,
        as a store of hashes cannot.

        >>> client.next(["the"], k=1, prefix="ca").words
        [['cat']]
        """
        return self._run(self._calls.ask(NEXT, contexts, k=k, prefix=prefix, bos=bos))

    def distribution(self, contexts: Items | States, *, bos: bool = False) -> NDArray[np.float32]:
        """Give a row for each context or state: the log10 probability of every word, by id.

        With `bos`, a context starts a sentence. Raises `QueryError` if the model cannot list words,
        as a store of hashes cannot.

        >>> round(float((10 ** client.distribution(["the"])).sum()), 3)
        1.0
        """
        return self._run(self._calls.distribution(contexts, bos))

    def classify(self, texts: Items) -> ClassifyResult:
        """Give each text's likeliest label, and the probability of every label.

        Raises `QueryError` unless the model is one that `train_classifier` made.

        >>> Client(url, model="reviews").classify(["a fine film"]).labels
        ['good']
        """
        return self._run(self._calls.ask(CLASSIFY, texts))

    def find(self, phrases: Items, *, k: int = 10, offset: int = 0, window: int = 10) -> FindResult:
        """Count each phrase in an index, and give `k` of its matches, after skipping `offset`.

        A match has its `document`, its `position` there, up to `window` tokens `before` and `after`
        it, and the document's `file`, `line` and kept `fields`. Raises `QueryError` unless the
        model is an index.

        >>> match = index_client.find(["dog ran"], window=2).matches[0][0]
        >>> match["line"], match["before"], match["after"]
        (7, 'a', 'to the')
        """
        return self._run(self._calls.ask(FIND, phrases, k=k, offset=offset, window=window))

    def phrases(self, patterns: Items, *, k: int = 10) -> PhrasesResult:
        """Give the `k` commonest phrases of an index that fit each pattern, with their counts.

        `?` is any token, `[a b]` is one of those, and a backslash makes either literal. Raises
        `QueryError` with the code `too_much_work` for a pattern that is too costly.

        >>> index_client.phrases(["[cat dog] ? on"]).phrases
        [['cat sat on', 'dog sat on']]
        """
        return self._run(self._calls.ask(PHRASES, patterns, k=k))

    def overlap(
        self, documents: Items, *, min_length: int = 13, details: bool = False
    ) -> OverlapResult:
        """Give each text's longest match in an index, and the share of it that long matches cover.

        Those have at least `min_length` tokens, and `details` lists them. Raises `QueryError`
        unless the model is an index.

        >>> index_client.overlap(["my cat sat on"], min_length=3).shares.tolist()
        [0.75]
        """
        return self._run(
            self._calls.ask(OVERLAP, documents, min_length=min_length, details=details)
        )

    def info(self) -> dict[str, Any]:
        """Describe the model in a dictionary, as `gramserve info --json` does.

        Its `queries` lists those that the model answers. The others raise `QueryError`.

        >>> client.info()["order"]
        3
        """
        return self._run(self._calls.info())

    def models(self) -> list[dict[str, Any]]:
        """Describe every model of the server, each as `info` does and with its `name`.

        >>> [each["name"] for each in client.models()]
        ['reviews', 'tiny', 'tiny.idx']
        """
        return self._run(self._calls.models())

    def memory(self, name: str, *, k: float | None = None) -> Memory:
        """Give a handle on one of the server's memories, which its first write makes.

        `k` is saved by `add`: the higher it is, the more the base counts. It is 6 unless it is set.
        Raises `QueryError` for a bad name or `k`.

        >>> client.memory("acme").name
        'acme'
        """
        return Memory(self, name, k)

    def memories(self) -> list[dict[str, Any]]:
        """Describe each memory that the key may read, as its `info` does.

        >>> [each["name"] for each in client.memories()]
        ['acme']
        """
        return self._run(self._calls.list_memories())

    def vocabulary(self) -> list[str]:
        r"""List the model's words by id. Bytes that are not UTF-8 are shown as \xNN.

        Raises `QueryError` for a KenLM binary that was built without its words.

        >>> client.vocabulary()[:4]
        ['<unk>', '<s>', '</s>', 'the']
        """
        return self._run(self._calls.vocabulary())

    def close(self) -> None:
        """Close the connections, as leaving a `with` block does. Later calls raise `ClientError`.

        >>> client.close()
        """
        if not self._calls.memories:
            self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
