"""What a client says to a server and makes of the answers, with no I/O.

A call is a generator. It yields a `Send` and is given the response or thrown the transport's
error. Or it yields seconds to sleep, or a list of calls to run at once.
`Client` and `AsyncClient` only drive these.
"""

import functools
import itertools
import random
import ssl
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias, TypeVar
from urllib.parse import quote

import httpx
import numpy as np
from numpy.typing import NDArray

from gramserve_client.flattening import UnitNeededError, flatten, only_text, with_states
from gramserve_client.pinning import MODEL_CHANGED, Pin, model_changed
from gramserve_client.progress import Progress
from gramserve_client.protocol import errors, frames, json_bodies
from gramserve_client.protocol.items import PIECE, Batch, Items, are_states, as_phrases
from gramserve_client.protocol.memories import check_stack
from gramserve_client.protocol.queries import (
    ADVANCE,
    DISTRIBUTION,
    ENCODE,
    LOGPROB,
    AdvanceResult,
    LogprobResult,
    States,
)
from gramserve_client.protocol.specs import AnyQuery, Query
from gramserve_client.transport import refusals

Result = TypeVar("Result")

TRANSPORT_ERRORS = (httpx.RequestError, ssl.SSLError)
"""httpx lets some faults in the middle of a TLS stream through as they are."""

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0
_RESTARTS = 10
_OK = 200
_VERSION = "gramserve-model-version"
TOO_LARGE = ("body_too_large", "too_many_items", "too_many_tokens")


class Send(NamedTuple):
    """A POST if there is content, and otherwise a request of `method`."""

    target: str
    content: bytes | None = None
    content_type: str = frames.CONTENT_TYPE
    method: str = "GET"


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
    pin: Pin | None = None
    """With one, all of the client's answers are of one version, and not only those of a call."""
    memories: tuple[str, ...] = ()
    """The names of those that are applied over the model."""
    revisions: dict[str, int] = field(default_factory=dict)
    """That of the client's last write to each memory. Its adapted copies share this."""
    _shown: list[str] = field(default_factory=list)
    """With memories, the id of the vocabulary that bare ids are taken to belong to, if any."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"revisions": {}, "_shown": []} | state)  # an earlier release has neither

    def adapted(self, memory: str) -> "Calls":
        check_stack([*self.memories, memory])
        return replace(self, memories=(*self.memories, memory), _shown=[])

    def _note_shown(self, vocabulary_id: str, *, anew: bool = False) -> None:
        if self.memories and (anew or not self._shown):
            self._shown[:] = [vocabulary_id]

    def ask(self, query: Query[Result], items: Items, **options: Any) -> Call[Result]:
        """Put any query about items, and give what its method returns."""
        return query.result_of((yield from self._query(query, items, query.checked(**options))))

    def logprob(self, sentences: Items, bos: bool, eos: bool, details: bool) -> Call[LogprobResult]:
        flags = 0 if errors.check_flag("bos", bos) else frames.NO_BOS
        flags |= 0 if errors.check_flag("eos", eos) else frames.NO_EOS
        if self.binary and details is False and (only := only_text(sentences)):
            text_flags, text = only
            return self._one_logprob(flags | text_flags, text)
        return self.ask(LOGPROB, sentences, bos=bos, eos=eos, details=details)

    def _one_logprob(self, flags: int, text: bytes) -> Call[LogprobResult]:
        """The commonest call needs none of the work of sharing items among requests."""
        send = Send(f"/v1/binary/logprob{self._selector}", frames.pack_one_item(flags, text))
        response = yield from self._pinned(send, self.pin)
        try:
            return LogprobResult(*frames.unpack_one_logprob(response.content))  # type: ignore[arg-type]
        except ValueError:
            raise refusals.foreign(self.url, response) from None

    @property
    def _selector(self) -> str:
        model = f"model={quote(self.model, safe='')}" if self.model else ""
        if not self.memories:
            return model and f"?{model}"
        revisions = ",".join(str(self.revisions.get(name, 0)) for name in self.memories)
        return f"?memory={','.join(self.memories)}&revision={revisions}{model and '&'}{model}"

    def encode(self, items: Items) -> Call[Batch]:
        text = getattr(items, "_text", None) or (yield from self._flat(flatten, items))
        fields = yield from self._in_batches(ENCODE, text, {})
        offsets = np.concatenate([[0], np.cumsum(fields["token_counts"])])
        batch = Batch(fields["ids"], offsets, fields["vocabulary_id"])
        self._note_shown(batch.vocabulary_id)
        object.__setattr__(batch, "_text", None if text.flags & frames.IDS else text)
        return batch

    def begin(self, n: int, bos: bool) -> Call[States]:
        start = yield from self.ask(ADVANCE, [""], bos=bos)
        return start.states.repeat(n)

    def advance(self, states: States, words: Any) -> Call[AdvanceResult]:
        if self._shown:
            words = as_phrases(words, self._shown[0])
        whole = yield from self._flat(functools.partial(with_states, states), words)
        return AdvanceResult(**(yield from self._or_as_text(ADVANCE, whole, words, {})))

    def distribution(self, contexts: Any, bos: bool) -> Call[NDArray[np.float32]]:
        options = DISTRIBUTION.checked(bos=bos)
        if are_states(contexts):
            whole = with_states(contexts, [""] * contexts.size)
            fields = yield from self._in_batches(DISTRIBUTION, whole, {})
        else:
            fields = yield from self._query(DISTRIBUTION, contexts, options)
        self._note_shown(fields["vocabulary_id"])
        return DISTRIBUTION.result_of(fields)

    def models(self) -> Call[list[dict[str, Any]]]:
        return list((yield from self.document(Send("/v1/models"), "models"))["models"])

    def list_memories(self) -> Call[list[dict[str, Any]]]:
        return list((yield from self.document(Send("/v1/memories"), "memories"))["memories"])

    def info(self) -> Call[dict[str, Any]]:
        return (yield from self._about_model("", "memories" if self.memories else "store"))

    def vocabulary(self) -> Call[list[str]]:
        listed = yield from self._about_model("/vocabulary", "words")
        self._note_shown(listed["vocabulary_id"], anew=True)
        return list(listed["words"])

    def _text(self, query: AnyQuery, items: Items) -> Call[frames.Request]:
        """Flatten the items of a query that only JSON carries, and so cannot take ids or states."""
        if not are_states(items):
            text = getattr(items, "_text", None) or (yield from self._flat(flatten, items))
            if not text.flags & frames.IDS:
                return text
        remedy = " For states, use `distribution`." * are_states(items)
        raise errors.QueryError(f"A server's `{query.name}` takes text.{remedy}")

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
            raise errors.ServerError(detail, MODEL_CHANGED)

    def _about_model(self, part: str, expected: str) -> Call[dict[str, Any]]:
        names = [self.model] if self.model else [m["name"] for m in (yield from self.models())]
        if len(names) != 1:
            detail = f"The server's models are {names}. Name one with model=, or with --model."
            raise errors.ModelNotFoundError(detail, "model_required")
        selector = replace(self, model=None)._selector
        send = Send(f"/v1/models/{quote(names[0], safe='')}{part}{selector}")
        return (yield from self.document(send, expected))

    def document(self, send: Send, expected: str) -> Call[dict[str, Any]]:
        """Give the JSON answer of a route that is no query. It must have the field `expected`."""
        try:
            is_of_model = send.target.startswith("/v1/models/")
            response = yield from self._pinned(send, self.pin if is_of_model else None)
        except errors.QueryError as error:
            if error.code != "not_found" or not send.target.startswith("/v1/memories"):
                raise
            detail = f"{self.url} has no memories. Start it with --memories FILE.db."
            raise errors.QueryError(detail, error.code, error.status) from None
        try:
            document: dict[str, Any] = response.json()
            document[expected]
        except (ValueError, KeyError, TypeError):
            raise refusals.foreign(self.url, response) from None
        return document

    def _query(
        self, query: AnyQuery, items: Items, options: dict[str, Any]
    ) -> Call[dict[str, Any]]:
        """Give an answer's fields."""
        if not query.has_frames:
            whole = yield from self._text(query, items)
            return (yield from self._in_batches(query, whole, options))
        whole = yield from self._flat(flatten, items)
        return (yield from self._or_as_text(query, whole, items, options))

    def _or_as_text(
        self, query: AnyQuery, whole: frames.Request, items: Items, options: dict[str, Any]
    ) -> Call[dict[str, Any]]:
        """A batch whose ids have gone stale is sent again as its text."""
        try:
            return (yield from self._in_batches(query, whole, options))
        except errors.StaleVocabularyError:
            if (text := getattr(items, "_text", None)) is None:
                raise
        return (yield from self._in_batches(query, text._replace(states=whole.states), options))

    def _in_batches(
        self, query: AnyQuery, whole: frames.Request, options: dict[str, Any]
    ) -> Call[dict[str, Any]]:
        """Ask one version in as many requests as it takes. Start again if that one is gone."""
        may_hold_tokens = self._units and whole.flags & frames.RAW
        if len(whole.offsets) == 2 and not may_hold_tokens:  # one item, so one request
            return (yield from self._ask(query, whole, options, self.pin))[0]
        for _ in range(_RESTARTS + 1):
            progress = Progress(whole, self.batch_size, self.pin or Pin())
            lanes = min(self.concurrency, progress.requests_left())
            calls = [self._lane(query, progress, options) for _ in range(lanes)]
            if lanes == 1:
                yield from calls[0]
            else:
                yield calls
            if progress.versions - self._units.keys() and self._units and whole.flags & frames.RAW:
                yield from self._check_unit()
            if progress.errors:
                error = progress.errors[min(progress.errors)]
                if self.pin or error.code != MODEL_CHANGED:
                    raise error
                yield _FIRST_PAUSE
                continue
            answers = [progress.answers[first] for first in sorted(progress.answers)]
            vocabularies = {each.get("vocabulary_id") for each in answers}  # a memory's may change
            if len(vocabularies) == 1:
                return {name: _joined([each[name] for each in answers]) for name in answers[0]}
            yield _FIRST_PAUSE
        detail = "The model kept changing during the call. Ask for less at a time."
        raise errors.ServerError(detail, MODEL_CHANGED)

    def _lane(self, query: AnyQuery, progress: Progress, options: dict[str, Any]) -> Call[None]:
        """Ask about one part after another, for as long as any is left."""
        while taken := progress.take():
            first, part = taken
            size = len(part.offsets) - 1
            try:
                progress.answers[first], version = yield from self._ask(
                    query, part, options, progress.pin
                )
                progress.versions.add(version)
            except errors.ClientError as error:
                if error.code in TOO_LARGE and size > 1:
                    progress.give_back(first, size)
                elif error.code in TOO_LARGE or error.item is not None:
                    progress.errors[first] = error.at_item(first + (error.item or 0))
                else:
                    progress.errors[first] = error
            except BaseException:
                progress.abandoned = True
                raise

    def _ask(
        self, query: AnyQuery, part: frames.Request, options: dict[str, Any], pin: Pin | None
    ) -> Call[_Answer]:
        fits_json = query.items and not (query.takes_states or part.flags & frames.IDS)
        binary = query.has_frames and (self.binary or not fits_json)
        if binary:
            frame = frames.pack_request(
                frames.with_options(query, part, options) if options else part
            )
            send = Send(f"/v1/binary/{query.name}{self._selector}", frame)
        else:
            has_pieces = PIECE in self._units.copy().values()
            body = json_bodies.pack_request(query, part, options, has_pieces)
            send = Send(f"/v1/{query.name}{self._selector}", body, "application/json")
        response = yield from self._pinned(send, pin)
        try:
            if binary:
                fields = frames.unpack_answer(query.name, response.content)
            else:
                fields = json_bodies.unpack_answer(query, response.content)
            return fields, response.headers[_VERSION]
        except (ValueError, KeyError, TypeError):
            raise refusals.foreign(self.url, response) from None

    def _pinned(self, send: Send, pin: Pin | None) -> Call[httpx.Response]:
        return self._exchange(send) if pin is None else self._from_one_version(send, pin)

    def _from_one_version(self, send: Send, pin: Pin) -> Call[httpx.Response]:
        """If another version answers or refuses the ids, ask again and name the pinned one."""
        refusals_of_name = ["stale_version"]
        if not pin.is_needed:
            try:
                response = yield from self._exchange(send)
            except errors.StaleVocabularyError:
                if not pin.is_set:
                    raise
            else:
                if _VERSION not in response.headers or pin.holds_for(response.headers[_VERSION]):
                    return response
            refusals_of_name.append("invalid_request")  # from a server of an earlier release
        try:
            response = yield from self._exchange(send._replace(target=pin.named_in(send.target)))
        except errors.QueryError as error:
            raise (model_changed(self.url) if error.code in refusals_of_name else error) from None
        if not pin.holds_for(response.headers.get(_VERSION, "")):
            raise model_changed(self.url)
        return response

    def _exchange(self, send: Send) -> Call[httpx.Response]:
        """A query changes nothing and a write has ids, so any request is safe to send again."""
        for attempt in itertools.count():
            asked = 0.0
            try:
                response: httpx.Response = yield send
            except TRANSPORT_ERRORS as error:
                if attempt >= self.retries:
                    raise refusals.unreachable(self.url, error) from error
            else:
                if response.status_code == _OK:
                    break
                if response.status_code not in refusals.RETRIED or attempt >= self.retries:
                    raise refusals.refusal(self.url, response)
                asked = refusals.seconds_asked(response.headers)
            pause = _FIRST_PAUSE * 2 ** min(attempt, 10) * random.uniform(0.5, 1.5)
            yield min(pause + asked, _LONGEST_PAUSE)
        if self.on_version and (version := response.headers.get(_VERSION)):
            self.on_version(version)
        return response


def _joined(parts: list[Any]) -> Any:
    if len(parts) == 1 or isinstance(parts[0], str):
        return parts[0]
    return list(itertools.chain(*parts)) if isinstance(parts[0], list) else np.concatenate(parts)
