"""The two clients. They hold the connection and drive the calls of `calls.py`."""

import asyncio
import math
import os
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gramserve_client.calls import TRANSPORT_ERRORS, Call, Calls, Result, Send
from gramserve_client.connections import (
    MOST_ASYNC_CONNECTIONS,
    AsyncConnections,
    Connections,
    Endpoint,
    Requests,
    Verify,
)
from gramserve_client.errors import ClientError, check_flag
from gramserve_client.items import Batch, Items
from gramserve_client.results import (
    AdvanceResult,
    ClassifyResult,
    LogprobResult,
    NextResult,
    PerplexityResult,
    ScoreResult,
    States,
)

_MOST_LANES = MOST_ASYNC_CONNECTIONS


def _check(option: str, good: bool, wanted: str) -> None:
    if not good:
        raise ClientError(f"{option} must be {wanted}.", "bad_option")


class _Base:
    _CONNECTIONS: ClassVar[Any]

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        model: str | None = None,
        api_key: str | None = None,
        timeout: float | None = 30.0,
        retries: int = 4,
        batch_size: int = 10_000,
        concurrency: int = 3,
        binary: bool = True,
        verify: Verify = True,
    ) -> None:
        """Connect on first use to `http://HOST:PORT`, `https://...` or `unix:PATH`.

        `model` may be left out if the server has one. `timeout` is in seconds for each step of a
        request, and a request that fails in passing is tried `retries` more times. Inputs go in
        requests of at most `batch_size` items, and a call has up to `concurrency` of those under
        way. `verify` is how TLS certificates are checked: a context, a PEM file, or a boolean.
        """
        for name, value, least in (("batch_size", batch_size, 1), ("retries", retries, 0)):
            _check(name, isinstance(value, Integral) and value >= least, f"{least} or a larger int")
        lanes = isinstance(concurrency, Integral) and 1 <= concurrency <= _MOST_LANES
        _check("concurrency", lanes, f"an int from 1 to {_MOST_LANES}")
        seconds = isinstance(timeout, Real) and float(timeout) > 0
        _check("timeout", timeout is None or seconds, "a positive number of seconds, or None")
        timeout = None if timeout == math.inf else timeout  # which a socket refuses
        for name, text in (("url", url), ("model", model or ""), ("api_key", api_key or "")):
            _check(name, isinstance(text, str), "a string")
        if api_key and not (api_key.isascii() and api_key.isprintable()):
            raise ClientError("The API key must be printable ASCII.", "bad_option")
        if not isinstance(verify, ssl.SSLContext | str | os.PathLike):
            verify = check_flag("verify", verify, "bad_option")
        binary, endpoint = check_flag("binary", binary, "bad_option"), Endpoint.parse(url, verify)
        place = endpoint.shown + (" (a proxy is set)" if endpoint.may_use_proxy() else "")
        self._calls = Calls(place, model, retries, batch_size, concurrency, binary)
        headers = {"authorization": f"Bearer {api_key.strip()}"} if api_key else {}
        self._http = self._CONNECTIONS(endpoint, Requests(endpoint.base, headers, timeout))


class Client(_Base):
    """A model on a server, with the methods of `gramserve.Model`.

    Threads may share it. It can be pickled, and a forked child opens connections of its own.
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
        """Give the log10 probability of each item's last word after the others."""
        return self._run(self._calls.score(ngrams))

    def count(self, ngrams: Items) -> NDArray[np.int64]:
        """Give the number of times that each item occurs in the corpus."""
        return self._run(self._calls.count(ngrams))

    def logprob(
        self, sentences: Items, *, bos: bool = True, eos: bool = True, details: bool = False
    ) -> LogprobResult:
        """Give each sentence's log10 probability, after <s> with `bos` and to </s> with `eos`."""
        return self._run(self._calls.logprob(sentences, bos, eos, details))

    def perplexity(self, documents: Items) -> PerplexityResult:
        """Give each document's perplexity. Its lines are sentences, unless the model joins them."""
        return self._run(self._calls.perplexity(documents))

    def encode(self, items: Items) -> Batch:
        """Tokenise items and look up their words, once, for any number of queries."""
        return self._run(self._calls.encode(items))

    def begin(self, n: int = 1, *, bos: bool = True) -> States:
        """Give n states at the start of a sentence, or with no context if not `bos`."""
        return self._run(self._calls.begin(n, bos))

    def advance(self, states: States, words: Items | NDArray[np.integer[Any]]) -> AdvanceResult:
        """Score what follows each state: one word id each, or a phrase each as items."""
        return self._run(self._calls.advance(states, words))

    def next(
        self, contexts: Items, *, k: int = 10, prefix: str = "", bos: bool = False
    ) -> NextResult:
        """Give the k likeliest words after each context, of those with a prefix."""
        return self._run(self._calls.next(contexts, k, prefix, bos))

    def distribution(self, contexts: Items | States, *, bos: bool = False) -> NDArray[np.float32]:
        """Give a row for each context or state: the log10 probability of every word, by id."""
        return self._run(self._calls.distribution(contexts, bos))

    def classify(self, texts: Items) -> ClassifyResult:
        """Give each text's likeliest label, and the probability of every label."""
        return self._run(self._calls.classify(texts))

    def info(self) -> dict[str, Any]:
        """Describe the model."""
        return self._run(self._calls.info())

    def models(self) -> list[dict[str, Any]]:
        """Describe every model of the server."""
        return self._run(self._calls.models())

    def vocabulary(self) -> list[str]:
        """List the model's words by id."""
        return self._run(self._calls.vocabulary())

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Base):
    """`Client` for asyncio: the same methods, awaited."""

    _CONNECTIONS = AsyncConnections

    async def _run(self, call: Call[Result]) -> Result:
        try:
            step = next(call)
            while True:
                try:
                    outcome = await (
                        self._http.send(step)
                        if isinstance(step, Send)
                        else asyncio.gather(*map(self._run, step))
                        if isinstance(step, list)
                        else asyncio.sleep(step)
                    )
                except TRANSPORT_ERRORS as error:
                    step = call.throw(error)
                else:
                    step = call.send(outcome)
        except StopIteration as finished:
            result: Result = finished.value
            return result

    async def score(self, ngrams: Items) -> ScoreResult:
        return await self._run(self._calls.score(ngrams))

    async def count(self, ngrams: Items) -> NDArray[np.int64]:
        return await self._run(self._calls.count(ngrams))

    async def logprob(
        self, sentences: Items, *, bos: bool = True, eos: bool = True, details: bool = False
    ) -> LogprobResult:
        return await self._run(self._calls.logprob(sentences, bos, eos, details))

    async def perplexity(self, documents: Items) -> PerplexityResult:
        return await self._run(self._calls.perplexity(documents))

    async def encode(self, items: Items) -> Batch:
        return await self._run(self._calls.encode(items))

    async def begin(self, n: int = 1, *, bos: bool = True) -> States:
        return await self._run(self._calls.begin(n, bos))

    async def advance(
        self, states: States, words: Items | NDArray[np.integer[Any]]
    ) -> AdvanceResult:
        return await self._run(self._calls.advance(states, words))

    async def next(
        self, contexts: Items, *, k: int = 10, prefix: str = "", bos: bool = False
    ) -> NextResult:
        return await self._run(self._calls.next(contexts, k, prefix, bos))

    async def distribution(
        self, contexts: Items | States, *, bos: bool = False
    ) -> NDArray[np.float32]:
        return await self._run(self._calls.distribution(contexts, bos))

    async def classify(self, texts: Items) -> ClassifyResult:
        return await self._run(self._calls.classify(texts))

    async def info(self) -> dict[str, Any]:
        return await self._run(self._calls.info())

    async def models(self) -> list[dict[str, Any]]:
        return await self._run(self._calls.models())

    async def vocabulary(self) -> list[str]:
        return await self._run(self._calls.vocabulary())

    async def close(self) -> None:
        await self._http.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
