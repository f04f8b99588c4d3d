"""Reading a query from each form that it can take. Its items are checked here, and only here."""

import codecs
import re
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import numpy as np
import orjson
from pydantic import ValidationError
from pydantic_core import ErrorDetails

import gramserve
from gramserve.errors import WRONG_ENCODING, quoted
from gramserve.internal.models import Text, check_ids, check_vocabulary, takes_no_ids
from gramserve.io import query_blocks
from gramserve_client.protocol import frames, json_bodies
from gramserve_client.protocol.errors import ItemTypeError, damaged_state, item_error, not_an_item
from gramserve_client.protocol.specs import AnyQuery, Option
from gramserve_service.api import large_json
from gramserve_service.api.catalog import ServedModel
from gramserve_service.api.choosing import Choice
from gramserve_service.api.problems import ProblemError
from gramserve_service.api.queries import ParsedQuery, check, limit_items, limit_text, limit_tokens
from gramserve_service.api.schemas import REQUESTS
from gramserve_service.settings import Limits

_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_CHARSET = re.compile(rb';\s*charset="?([\w.:-]{1,40})')
_OPENS_AN_OBJECT = re.compile(rb"\s*\{")
_NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
_MOST_FIELDS = 16


class Parameters(NamedTuple):
    choice: Choice
    items: list[str]
    options: dict[str, Any]


_NO_PARAMETERS = Parameters(Choice(), [], {})


def parameters(query_string: bytes, allowed: tuple[Option, ...], *, has_items: bool) -> Parameters:
    """Read a URL's query, which may hold a `Choice`, some options, and if `has_items`, `q`."""
    if not query_string:
        return _NO_PARAMETERS
    chosen, items, options = dict[str, str](), [], dict[str, Any]()
    try:
        pairs = parse_qsl(query_string.decode(), True, errors="strict")
    except UnicodeDecodeError:
        detail = "The URL's query is not UTF-8. Percent-encode the text's UTF-8 bytes."
        raise ProblemError("invalid_text", detail) from None
    for name, value in pairs:
        if name == "memory" and name in chosen:
            raise ProblemError("invalid_request", "Name several memories as ?memory=a,b.")
        if name in Choice._fields:
            chosen[name] = value
        elif name == "q" and has_items:
            items.append(value)
        elif option := next((each for each in allowed if each.name == name), None):
            options[name] = _value_of(option, value)
        else:
            names = [*Choice._fields, *(each.name for each in allowed), *["q"] * has_items]
            detail = f"Unknown parameter {quoted(name)}. Here they are: {', '.join(names)}."
            raise ProblemError("invalid_request", detail)
    return Parameters(Choice(**chosen), items, options)


def _value_of(option: Option, text: str) -> bool | int | str:
    if isinstance(option.default, str):
        return text
    if isinstance(option.default, bool):
        value, remedy = _BOOLEANS.get(text.lower()), "Use true or false."
        if value is not None:
            return value
    else:
        remedy = f"Use a whole number from {option.least} to {option.most:,}."
        if re.fullmatch("[0-9]{1,18}", text) and option.least <= int(text) <= option.most:
            return int(text)
    raise ProblemError("invalid_request", f"{option.name} is {quoted(text)}. {remedy}")


def from_url(
    query: AnyQuery, served: ServedModel, given: Parameters, limits: Limits
) -> ParsedQuery:
    if not given.items:
        raise ProblemError("invalid_request", "There are no items. Add ?q=ITEM for each, or POST.")
    limit_items(len(given.items), limits)
    return ParsedQuery(check(query, served, given.items, limits), given.options)


def from_body(
    query: AnyQuery,
    served: ServedModel,
    given: Parameters,
    content_type: bytes,
    body: bytes,
    limits: Limits,
) -> ParsedQuery:
    """Any body that is not plain text is JSON, since `curl -d` calls all that it sends a form."""
    if content_type.startswith(b"text/plain"):
        return _from_lines(query, served, given, content_type, body, limits)
    body = body.removeprefix(codecs.BOM_UTF8)
    depth, more_items, more_tokens, cuts = large_json.outline_of(body)
    if depth > limits.max_json_depth:
        detail = f"The JSON nests {depth:,} deep, and the limit is {limits.max_json_depth}."
        raise ProblemError("json_too_deep", f"{detail} Send {_shape(query)}.")
    limit_items(more_items // (1 + query.takes_states) + 1, limits)  # each may have a state
    limit_tokens(more_tokens - _MOST_FIELDS, limits)
    if more_tokens > _MOST_FIELDS and depth < 3:  # pydantic would describe each field
        raise ProblemError("invalid_request", f"There are too many fields. Send {_shape(query)}.")
    try:
        options = large_json.parse(REQUESTS[query.name], body, cuts)
    except ValidationError as error:
        raise _explain(query, error, body) from None
    items = options.pop(str(query.items))
    options = given.options | options
    limit_items(len(items), limits)
    for text in (value for value in options.values() if isinstance(value, str)):
        limit_text(served, Text.of_items([text]), limits)
    if (states := options.pop("states", None)) is not None:
        limit_items(len(states), limits)
        start = served.model.begin(bos=options.get("bos", True))
        options["states"] = json_bodies.unpack_states(states, start)
    try:
        return ParsedQuery(check(query, served, items, limits), options)
    except ItemTypeError as error:  # ids, for a model that has no tokenizer of them
        raise ProblemError.of(error, "invalid_request") from None


def _shape(query: AnyQuery) -> str:
    return f'{{"{query.items}": ["...", "..."]}}'


def _explain(query: AnyQuery, error: ValidationError, body: bytes) -> ProblemError:
    faults: list[ErrorDetails] = error.errors(include_url=False, include_input=False)
    fault = next((each for each in faults if each["type"] == "extra_forbidden"), faults[0])
    place = fault["loc"]
    if fault["type"] == "json_invalid":
        if (at := _not_utf8(body)) is not None:
            return ProblemError("invalid_text", f"Byte {at} of the body is not UTF-8. Send UTF-8.")
        advice = f"Send {_shape(query)}, or one item a line with `Content-Type: text/plain`."
        if re.search("surrogate|hex escape", fault["msg"]):
            advice = "A \\u escape is cut short or is a lone surrogate, which is not text."
        return ProblemError("invalid_json", f"{fault['msg']}. {advice}")
    if fault["type"] == "extra_forbidden":
        detail = f"Unknown field {quoted(str(place[0]))}. The fields are: "
        detail += f"{', '.join(REQUESTS[query.name].model_fields)}. "
        detail += "A model or a memory is chosen in the URL, as in ?model=NAME."
    elif len(place) > 1:
        make = not_an_item if place[0] == query.items else damaged_state
        return ProblemError.of(make(int(place[1])), "invalid_request")
    else:
        is_option = place and any(each.name == place[0] for each in query.options)
        detail = f"{place[0] if place else 'The body'}: {fault['msg']}."
        detail += "" if is_option else f" Send {_shape(query)}."
    return ProblemError("invalid_request", detail)


def _not_utf8(data: bytes | memoryview) -> int | None:
    try:
        str(data, "utf-8")
    except UnicodeDecodeError as error:
        return error.start
    return None


def _from_lines(
    query: AnyQuery,
    served: ServedModel,
    given: Parameters,
    content_type: bytes,
    body: bytes,
    limits: Limits,
) -> ParsedQuery:
    charset = named[1].decode() if (named := _CHARSET.search(content_type)) else None
    has_markers = served.backend.has_ids and not served.backend.encoder.tokenizer.by_character
    edges = {
        name: has_markers and given.options.get(name, query.name == "logprob")
        for name in ("bos", "eos")
    }
    try:
        if charset and codecs.lookup(charset).name in _NOT_CHARSETS:
            raise LookupError
        blocks = list(query_blocks("The body", [body], charset, **edges))
        limit_items(sum(block.data.count(b"\n") for block in blocks), limits)
        for block in blocks:
            block.check_text(charset)
    except LookupError:
        detail = f"The charset {quoted(str(charset))} is not known. Send UTF-8."
        raise ProblemError("unsupported_media_type", detail) from None
    except gramserve.InputError as error:
        raise ProblemError("invalid_text", _in_terms_of_http(error, charset)) from None
    lines = b"".join(block.data for block in blocks)
    if _is_json_request(query, lines, limits):
        raise ProblemError(
            "unsupported_media_type",
            "The body is a JSON request, but its Content-Type is text/plain, as JavaScript's fetch "
            "sets it for a string. Send the header `Content-Type: application/json`.",
        )
    return ParsedQuery(check(query, served, Text.of_lines(lines), limits), given.options)


def _in_terms_of_http(error: gramserve.InputError, charset: str | None) -> str:
    """Say what is wrong with a text body, whose encoding is named by a header and not a flag."""
    remedy = "Name its charset, as in `Content-Type: text/plain; charset=cp1252`."
    if error.option == "encoding":
        return f"The charset {quoted(str(charset))} is not one of text. {remedy}"
    if error.code == WRONG_ENCODING:
        return f"The body, line {error.line}: this is not text in {charset or 'UTF-8'}. {remedy}"
    return str(error)


def _is_json_request(query: AnyQuery, text: bytes, limits: Limits) -> bool:
    """Whether a text is one JSON object that has the query's field."""
    if not _OPENS_AN_OBJECT.match(text) or b'"%b"' % str(query.items).encode() not in text:
        return False
    _, more_items, more_tokens, _ = large_json.outline_of(text)
    limit_items(more_items + 1, limits)  # before the parser makes an object of each
    limit_tokens(more_tokens - _MOST_FIELDS, limits)
    try:
        return query.items in orjson.loads(text)
    except ValueError:
        return False


def from_frame(query: AnyQuery, served: ServedModel, body: bytes, limits: Limits) -> ParsedQuery:
    try:
        request = frames.unpack_request(body)
        options = frames.options_of(query, request)
    except frames.FrameError as error:
        raise ProblemError("invalid_frame", str(error)) from None
    flags, offsets, payload, vocabulary_id, states, _ = request
    limit_items(len(offsets) - 1, limits)
    if states is not None:
        options["states"] = states
    encoder = served.backend.encoder
    if flags & frames.IDS and not served.backend.has_ids:
        raise takes_no_ids()
    if flags & frames.IDS:
        ids, is_bare = np.frombuffer(payload, "<u4"), states is not None and not vocabulary_id
        named = encoder.lasting_id if is_bare else f"{vocabulary_id:016x}"
        check_vocabulary(encoder, named, ids, states is not None)
        return ParsedQuery(check_ids(encoder, ids, offsets), options)
    text = Text.of(payload, offsets)
    if not flags & frames.RAW and not bytes(payload).isascii():
        _check_utf8(text, payload)
    return ParsedQuery(check(query, served, text, limits), options)


def _check_utf8(text: Text, payload: bytes | memoryview) -> None:
    at = _not_utf8(payload)
    inside_a_character = text.data[text.offsets] & 0xC0 == 0x80
    if at is not None or inside_a_character.any():
        after = (
            inside_a_character.argmax() if at is None else text.offsets.searchsorted(at, "right")
        )
        item = int(after) - 1
        reason = "is not UTF-8. To send other bytes, set the RAW flag."
        raise item_error(item, reason, "invalid_text")
