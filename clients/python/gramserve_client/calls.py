"""What a client says to a server and makes of the answers, with no I/O.

A call is a generator. It yields a `Send` and is given the response or thrown the transport's
error. Or it yields seconds to sleep, or a list of calls to run at once.
`Client` and `AsyncClient` only drive these.
"""

import functools
import itertools
import random
import re
import ssl
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar
from urllib.parse import quote

import httpx
import numpy as np
from numpy.typing import NDArray

from gramserve_client import errors, frames, json_bodies, proxies
from gramserve_client.items import (
    Batch,
    Items,
    UnitNeededError,
    are_states,
    flatten,
    only_text,
    with_states,
)
from gramserve_client.progress import Progress
from gramserve_client.results import (
    AdvanceResult,
    ClassifyResult,
    LogprobResult,
    NextResult,
    PerplexityResult,
    ScoreResult,
    States,
)

Result = TypeVar("Result")

TRANSPORT_ERRORS = (httpx.RequestError, ssl.SSLError)
"""httpx lets some faults in the middle of a TLS stream through as they are."""

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0
_RESTARTS = 10
_OK = 200
_VERSION = "gramserve-model-version"
_RETRIED = (429, 502, 503, 504, 408)
_TOO_LARGE = ("body_too_large", "too_many_items", "too_many_tokens")
_ERRORS: dict[str, type[errors.ClientError]] = {
    "vocabulary_mismatch": errors.StaleVocabularyError,
    "stale_state": errors.StaleStateError,
    "model_not_found": errors.ModelNotFoundError,
    "model_required": errors.ModelNotFoundError,
    "unauthorized": errors.AuthenticationError,
}


class Send(NamedTuple):
    """A GET, or a POST if there is content."""

    target: str
    content: bytes | None = None
    content_type: str = frames.CONTENT_TYPE


Call: TypeAlias = Generator[Send | float | list[Any], Any, Result]
_Answer: TypeAlias = tuple[dict[str, Any], str]
"""The fields, and the version of the model that gave them."""


@dataclass(frozen=True)
class Calls:
    url: str
    """The server's address as errors show it."""
    model: str | None
    retries: int
    batch_size: int
    concurrency: int
    binary: bool
    _units: dict[str, str] = field(default_factory=dict)
    """The model's unit, under the version that said so."""
    on_version: Callable[[str], None] | None = None
    """It is told the version of the model that gave each answer, and may raise an error."""

    def score(self, ngrams: Items) -> Call[ScoreResult]:
        return ScoreResult(**(yield from self._query("score", ngrams)))

    def count(self, ngrams: Items) -> Call[NDArray[np.int64]]:
        counts: NDArray[np.int64] = (yield from self._query("count", ngrams))["counts"]
        return counts

    def logprob(self, sentences: Items, bos: bool, eos: bool, details: bool) -> Call[LogprobResult]:
        flags = _start_flag(bos)
        flags |= 0 if errors.check_flag("eos", eos) else frames.NO_EOS
        flags |= frames.DETAILS if errors.check_flag("details", details) else 0
        if self.binary and not flags & frames.DETAILS and (only := only_text(sentences)):
            text_flags, text = only
            return (yield from self._one_logprob(flags | text_flags, text))
        return LogprobResult(**(yield from self._query("logprob", sentences, flags)))

    def _one_logprob(self, flags: int, text: bytes) -> Call[LogprobResult]:
        """The commonest call needs none of the work of sharing items among requests."""
        send = Send(f"/v1/binary/logprob{self._selector}", frames.pack_one_item(flags, text))
        response = yield from self._exchange(send)
        try:
            return LogprobResult(*frames.unpack_one_logprob(response.content))  # type: ignore[arg-type]
        except ValueError:
            raise self._foreign(response) from None

    @property
    def _selector(self) -> str:
        return f"?model={quote(self.model, safe='')}" if self.model else ""

    def perplexity(self, documents: Items) -> Call[PerplexityResult]:
        return PerplexityResult(**(yield from self._query("perplexity", documents)))

    def encode(self, items: Items) -> Call[Batch]:
        text = getattr(items, "_text", None) or (yield from self._flat(flatten, items))
        fields = yield from self._in_batches("encode", text)
        offsets = np.concatenate([[0], np.cumsum(fields["token_counts"])])
        batch = Batch(fields["ids"], offsets, fields["vocabulary_id"])
        object.__setattr__(batch, "_text", None if text.flags & frames.IDS else text)
        return batch

    def begin(self, n: int, bos: bool) -> Call[States]:
        states: States = (yield from self._query("advance", [""], _start_flag(bos)))["states"]
        return states.repeat(n)

    def advance(self, states: States, words: Any) -> Call[AdvanceResult]:
        whole = yield from self._flat(functools.partial(with_states, states), words)
        return AdvanceResult(**(yield from self._in_batches("advance", whole)))

    def distribution(self, contexts: Any, bos: bool) -> Call[NDArray[np.float32]]:
        flags = _start_flag(bos)
        if are_states(contexts):
            fields = yield from self._in_batches(
                "distribution", with_states(contexts, [""] * contexts.size)
            )
        else:
            fields = yield from self._query("distribution", contexts, flags)
        rows: NDArray[np.float32] = fields["rows"]
        return rows

    def next(self, contexts: Items, k: int, prefix: str, bos: bool) -> Call[NextResult]:
        text = yield from self._text(contexts, "`next` takes text. For states, use `distribution`")
        return NextResult(
            **(
                yield from self._in_batches(
                    "next",
                    text,
                    k=int(k) if isinstance(k, np.integer) else k,
                    prefix=prefix,
                    bos=errors.check_flag("bos", bos),
                )
            )
        )

    def classify(self, texts: Items) -> Call[ClassifyResult]:
        text = yield from self._text(texts, "`classify` takes text")
        return ClassifyResult(**(yield from self._in_batches("classify", text)))

    def models(self) -> Call[list[dict[str, Any]]]:
        return list((yield from self._get("/v1/models", "models"))["models"])

    def info(self) -> Call[dict[str, Any]]:
        return (yield from self._get((yield from self._model_path()), "store"))

    def vocabulary(self) -> Call[list[str]]:
        path = yield from self._model_path()
        return list((yield from self._get(f"{path}/vocabulary", "words"))["words"])

    def _text(self, items: Items, otherwise: str) -> Call[frames.Request]:
        """For a query that only JSON carries."""
        if not are_states(items):
            text = getattr(items, "_text", None) or (yield from self._flat(flatten, items))
            if not text.flags & frames.IDS:
                return text
        raise errors.QueryError(f"A server's {otherwise}.")

    def _flat(
        self, flatten: Callable[[Any, str | None], frames.Request], items: Any
    ) -> Call[frames.Request]:
        """Words are joined by spaces and characters by nothing, so a list needs the unit."""
        items = list(items) if isinstance(items, Iterator) else items
        try:
            return flatten(items, next(iter(self._units.copy().values()), None))
        except UnitNeededError:
            return flatten(items, (yield from self._learn_unit()))

    def _learn_unit(self) -> Call[str]:
        info = yield from self.info()
        self._units.clear()
        unit = self._units[info["version"]] = str(info["unit"])
        return unit

    def _check_unit(self) -> Call[None]:
        """The model has been replaced since lists of tokens were joined for it."""
        before = set(self._units.copy().values())
        if {(yield from self._learn_unit())} != before:
            detail = "The model was replaced by one with another kind of token. Ask again."
            raise errors.ServerError(detail, "model_changed")

    def _model_path(self) -> Call[str]:
        names = [self.model] if self.model else [m["name"] for m in (yield from self.models())]
        if len(names) != 1:
            detail = f"The server's models are {names}. Name one with model=, or with --model."
            raise errors.ModelNotFoundError(detail, "model_required")
        return f"/v1/models/{quote(names[0], safe='')}"

    def _get(self, path: str, expected: str) -> Call[dict[str, Any]]:
        response = yield from self._exchange(Send(path))
        try:
            document: dict[str, Any] = response.json()
            document[expected]
        except (ValueError, KeyError, TypeError):
            raise self._foreign(response) from None
        return document

    def _query(self, query: str, items: Items, flags: int = 0) -> Call[dict[str, Any]]:
        try:
            whole = yield from self._flat(flatten, items)
            return (yield from self._in_batches(query, whole._replace(flags=whole.flags | flags)))
        except errors.StaleVocabularyError:
            if (text := getattr(items, "_text", None)) is None:
                raise
        return (yield from self._in_batches(query, text._replace(flags=text.flags | flags)))

    def _in_batches(
        self, query: str, whole: frames.Request, **options: Any
    ) -> Call[dict[str, Any]]:
        """Ask in as many requests as it takes, and start again if the model changes meanwhile."""
        may_hold_tokens = self._units and whole.flags & frames.RAW
        if len(whole.offsets) == 2 and not may_hold_tokens:  # one item, so one request
            return (yield from self._ask(query, whole, options))[0]
        for _ in range(_RESTARTS + 1):
            progress = Progress(whole, self.batch_size)
            lanes = min(self.concurrency, progress.requests_left())
            calls = [self._lane(query, progress, options) for _ in range(lanes)]
            if lanes == 1:
                yield from calls[0]
            else:
                yield calls
            if progress.versions - self._units.keys() and self._units and whole.flags & frames.RAW:
                yield from self._check_unit()
            if progress.errors:
                raise progress.errors[min(progress.errors)]
            if len(progress.versions) == 1:
                answers = [progress.answers[first] for first in sorted(progress.answers)]
                return {name: _joined([each[name] for each in answers]) for name in answers[0]}
            yield _FIRST_PAUSE
        detail = "The model kept changing during the call. Ask for less at a time."
        raise errors.ServerError(detail, "model_changed")

    def _lane(self, query: str, progress: Progress, options: dict[str, Any]) -> Call[None]:
        """Ask about one part after another, for as long as any is left."""
        while taken := progress.take():
            first, part = taken
            size = len(part.offsets) - 1
            try:
                progress.answers[first], version = yield from self._ask(query, part, options)
                progress.versions.add(version)
            except errors.ClientError as error:
                if error.code in _TOO_LARGE and size > 1:
                    progress.give_back(first, size)
                else:
                    error.item = 0 if error.code in _TOO_LARGE else error.item
                    progress.errors[first] = _renumbered(error, first)
            except BaseException:
                progress.abandoned = True
                raise

    def _ask(self, query: str, part: frames.Request, options: dict[str, Any]) -> Call[_Answer]:
        selector = self._selector
        binary = self.binary or part.flags & frames.IDS or query not in json_bodies.ITEM_FIELDS
        binary = binary and query in frames.ANSWERS
        if binary:
            send = Send(f"/v1/binary/{query}{selector}", frames.pack_request(part))
        else:
            has_pieces = "piece" in self._units.copy().values()
            body = json_bodies.pack_request(query, part, options, has_pieces)
            send = Send(f"/v1/{query}{selector}", body, "application/json")
        response = yield from self._exchange(send)
        try:
            unpack = frames.unpack_answer if binary else json_bodies.unpack_answer
            return unpack(query, response.content), response.headers[_VERSION]
        except (ValueError, KeyError, TypeError):
            raise self._foreign(response) from None

    def _exchange(self, send: Send) -> Call[httpx.Response]:
        """Queries change nothing, so any that may have been lost is safe to send again."""
        for attempt in itertools.count():
            asked = 0.0
            try:
                response: httpx.Response = yield send
            except TRANSPORT_ERRORS as error:
                if attempt >= self.retries:
                    raise self._unreachable(error) from error
            else:
                if response.status_code == _OK:
                    break
                if response.status_code not in _RETRIED or attempt >= self.retries:
                    raise self._problem(response)
                asked = proxies.seconds_asked(response.headers)
            pause = _FIRST_PAUSE * 2 ** min(attempt, 10) * random.uniform(0.5, 1.5)
            yield min(pause + asked, _LONGEST_PAUSE)
        if self.on_version and (version := response.headers.get(_VERSION)):
            self.on_version(version)
        return response

    def _unreachable(self, error: Exception) -> errors.ClientError:
        if isinstance(error, httpx.TimeoutException):
            detail = f"{self.url} did not answer in time. Raise timeout=, or lower batch_size=."
            return errors.RequestTimeoutError(detail, "timeout")
        remedy = "Is `gramserve serve` running there?"
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            remedy = "To trust its certificate, name the authority's file in SSL_CERT_FILE."
        detail = f"Cannot reach {self.url} ({error}). {remedy}"
        return errors.UnreachableError(detail, "unreachable")

    def _problem(self, response: httpx.Response) -> errors.ClientError:
        status = response.status_code
        try:
            problem = response.json()
            detail, code, item = str(problem["detail"]), str(problem["code"]), _item_of(problem)
        except (ValueError, KeyError, TypeError):
            if status != httpx.codes.REQUEST_ENTITY_TOO_LARGE:
                return self._foreign(response)
            detail, code, item = "A proxy refused the request as too large.", "body_too_large", None
        detail = detail.replace("with ?model=NAME from", "with model= (or --model) from")
        if code == "unauthorized":
            detail = f"{self.url} needs its API key. Pass it as api_key=, or with --api-key."
        at_fault = errors.ServerError if status >= 500 or status in _RETRIED else errors.QueryError
        error = _ERRORS.get(code, at_fault)(detail, code, status)
        error.item = item
        return error

    def _foreign(self, response: httpx.Response) -> errors.ClientError:
        detail = proxies.explain(self.url, response.status_code, response.headers)
        return errors.ServerError(detail, "bad_answer", response.status_code)


def _start_flag(bos: object) -> int:
    return 0 if errors.check_flag("bos", bos) else frames.NO_BOS


def _item_of(problem: dict[str, Any]) -> int | None:
    if isinstance(item := problem.get("item"), int):
        return item
    named = re.match(r"Item (\d+) ", str(problem["detail"]))  # a server of release 0.1 has no field
    return int(named[1]) if named else None


def _renumbered(error: errors.ClientError, first: int) -> errors.ClientError:
    """Number the item at fault within the whole call, not within its request."""
    if error.item is not None:
        error.args = (str(error).replace(f"Item {error.item} ", f"Item {first + error.item} ", 1),)
        error.item += first
    return error


def _joined(parts: list[Any]) -> Any:
    if len(parts) == 1 or isinstance(parts[0], str):
        return parts[0]
    return list(itertools.chain(*parts)) if isinstance(parts[0], list) else np.concatenate(parts)
