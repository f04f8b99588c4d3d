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
from gramserve.errors import quoted
from gramserve.io.queries import query_blocks
from gramserve.query.validation import check_ids, check_vocabulary
from gramserve.text.batch import NOT_AN_ITEM, Text
from gramserve_client import frames
from gramserve_service.api.catalog import ServedModel
from gramserve_service.api.json_shape import json_shape
from gramserve_service.api.problems import ProblemError
from gramserve_service.api.queries import ParsedQuery, Query, limit_items, limit_text, limit_tokens
from gramserve_service.settings import Limits

_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_CHARSET = re.compile(rb';\s*charset="?([\w.:-]{1,40})')
_OPENS_AN_OBJECT = re.compile(rb"\s*\{")
_NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
_MOST_FIELDS = 16
_FRAME_OPTIONS = {
    frames.NO_BOS: ("bos", False),
    frames.NO_EOS: ("eos", False),
    frames.DETAILS: ("details", True),
    frames.COUNTS: ("counts", True),
}


class Parameters(NamedTuple):
    model: str | None
    items: list[str]
    options: dict[str, Any]


_NO_PARAMETERS = Parameters(None, [], {})


def parameters(query_string: bytes, allowed: tuple[str, ...]) -> Parameters:
    """Read a URL's query, which may hold `model` and the allowed names."""
    if not query_string:
        return _NO_PARAMETERS
    model, items, options = None, [], dict[str, Any]()
    try:
        pairs = parse_qsl(query_string.decode(), True, errors="strict")
    except UnicodeDecodeError:
        detail = "The URL's query is not UTF-8. Percent-encode the text's UTF-8 bytes."
        raise ProblemError("invalid_text", detail) from None
    for name, value in pairs:
        if name == "model":
            model = value
        elif name not in allowed:
            detail = f"Unknown parameter {quoted(name)}. Here they are: "
            raise ProblemError("invalid_request", detail + ", ".join(("model", *allowed)) + ".")
        elif name == "q":
            items.append(value)
        elif name == "prefix":
            options[name] = value
        elif name == "k":
            if not re.fullmatch("[0-9]{1,9}", value):
                raise ProblemError("invalid_request", f"k is {quoted(value)}. Use a whole number.")
            options[name] = int(value)
        elif value.lower() in _BOOLEANS:
            options[name] = _BOOLEANS[value.lower()]
        else:
            raise ProblemError("invalid_request", f"{name} is {quoted(value)}. Use true or false.")
    return Parameters(model, items, options)


def from_url(query: Query, served: ServedModel, given: Parameters, limits: Limits) -> ParsedQuery:
    if not given.items:
        raise ProblemError("invalid_request", "There are no items. Add ?q=ITEM for each, or POST.")
    limit_items(len(given.items), limits)
    return ParsedQuery(query.check(served, given.items, limits), given.options)


def from_body(
    query: Query,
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
    depth, more_items, more_tokens = json_shape(np.frombuffer(body, np.uint8))
    if depth > limits.max_json_depth:
        detail = f"The JSON nests {depth:,} deep, and the limit is {limits.max_json_depth}."
        raise ProblemError("json_too_deep", f"{detail} Send {_shape(query)}.")
    limit_items(more_items + 1, limits)
    limit_tokens(more_tokens - _MOST_FIELDS, limits)
    if more_tokens > _MOST_FIELDS and depth < 3:  # pydantic would describe each field
        raise ProblemError("invalid_request", f"There are too many fields. Send {_shape(query)}.")
    try:
        parsed = query.body.model_validate_json(body)
    except ValidationError as error:
        raise _explain(query, error, body) from None
    options = {name: getattr(parsed, name) for name in parsed.model_fields_set}
    if prefix := options.get("prefix"):
        limit_text(served, Text.of_items([prefix]), limits)
    try:
        items = query.check(served, options.pop(query.field), limits)
    except gramserve.QueryError as error:
        if str(error).endswith(NOT_AN_ITEM):  # ids, for a model that has no tokenizer of them
            raise ProblemError("invalid_request", str(error), item=error.item) from None
        raise
    return ParsedQuery(items, given.options | options)


def _shape(query: Query) -> str:
    return f'{{"{query.field}": ["...", "..."]}}'


def _explain(query: Query, error: ValidationError, body: bytes) -> ProblemError:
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
        detail += f"{', '.join(query.body.model_fields)}. The model is chosen with ?model=NAME."
    elif len(place) > 1:
        detail = f"Item {place[1]} {NOT_AN_ITEM}"
        return ProblemError("invalid_request", detail, item=int(place[1]))
    else:
        detail = f"{place[0] if place else 'The body'}: {fault['msg']}."
        detail += "" if place and place[0] in query.options else f" Send {_shape(query)}."
    return ProblemError("invalid_request", detail)


def _not_utf8(data: bytes | memoryview) -> int | None:
    try:
        str(data, "utf-8")
    except UnicodeDecodeError as error:
        return error.start
    return None


def _from_lines(
    query: Query,
    served: ServedModel,
    given: Parameters,
    content_type: bytes,
    body: bytes,
    limits: Limits,
) -> ParsedQuery:
    charset = named[1].decode() if (named := _CHARSET.search(content_type)) else None
    by_character = served.backend.encoder.tokenizer.by_character
    edges = {
        name: not by_character and given.options.get(name, query.name == "logprob")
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
        detail = str(error).split(", or keep the bytes")[0].rstrip(".")
        detail = re.sub("--encoding ?", "Content-Type: text/plain; charset=", detail)
        raise ProblemError("invalid_text", f"{detail}.") from None
    lines = b"".join(block.data for block in blocks)
    if _is_json_request(query, lines, limits):
        raise ProblemError(
            "unsupported_media_type",
            "The body is a JSON request, but its Content-Type is text/plain, as JavaScript's fetch "
            "sets it for a string. Send the header `Content-Type: application/json`.",
        )
    return ParsedQuery(query.check(served, Text.of_lines(lines), limits), given.options)


def _is_json_request(query: Query, text: bytes, limits: Limits) -> bool:
    """Whether a text is one JSON object that has the query's field."""
    if not _OPENS_AN_OBJECT.match(text) or b'"%b"' % query.field.encode() not in text:
        return False
    _, more_items, more_tokens = json_shape(np.frombuffer(text, np.uint8))
    limit_items(more_items + 1, limits)  # before the parser makes an object of each
    limit_tokens(more_tokens - _MOST_FIELDS, limits)
    try:
        return query.field in orjson.loads(text)
    except ValueError:
        return False


def from_frame(query: Query, served: ServedModel, body: bytes, limits: Limits) -> ParsedQuery:
    try:
        flags, offsets, payload, vocabulary_id, states = frames.unpack_request(body)
    except frames.FrameError as error:
        raise ProblemError("invalid_frame", str(error)) from None
    limit_items(len(offsets) - 1, limits)
    options: dict[str, Any] = (
        dict(each for bit, each in _FRAME_OPTIONS.items() if flags & bit) if flags else {}
    )
    if states is not None:
        options["states"], vocabulary_id = states, vocabulary_id or served.vocabulary_id
    if options and (unwanted := options.keys() - query.options):
        detail = f"{query.name} does not take {' or '.join(sorted(unwanted))}. Send zeros there."
        raise ProblemError("invalid_frame", detail)
    encoder = served.backend.encoder
    if flags & frames.IDS:
        check_vocabulary(encoder, f"{vocabulary_id:016x}")
        return ParsedQuery(check_ids(encoder, np.frombuffer(payload, "<u4"), offsets), options)
    text = Text.of(payload, offsets)
    if not flags & frames.RAW and not bytes(payload).isascii():
        _check_utf8(text, payload)
    return ParsedQuery(query.check(served, text, limits), options)


def _check_utf8(text: Text, payload: bytes | memoryview) -> None:
    at = _not_utf8(payload)
    inside_a_character = text.data[text.offsets] & 0xC0 == 0x80
    if at is not None or inside_a_character.any():
        after = (
            inside_a_character.argmax() if at is None else text.offsets.searchsorted(at, "right")
        )
        item = int(after) - 1
        detail = f"Item {item} is not UTF-8. To send other bytes, set the RAW flag."
        raise ProblemError("invalid_text", detail, item=item)
