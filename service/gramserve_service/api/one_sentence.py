"""The commonest request of all, `logprob` of one sentence, answered without making an array.

It takes only a well-formed request that is within the limits. Any other goes the usual way, through
`requests` and `queries`, and gets its answer or its error there.
"""

import re
from typing import Any, TypeAlias

import orjson

from gramserve_client.protocol import frames
from gramserve_service.api.catalog import ServedModel
from gramserve_service.api.queries import Usage
from gramserve_service.api.requests import Parameters

Sentence: TypeAlias = tuple[bytes, bool, bool]
"""Its text, `bos` and `eos`."""

_PLAIN_TEXT = b"text/plain", b"text/plain; charset=utf-8"
_PLAIN_LINE = re.compile(rb"[ -;=-z|-~]+\n?")
"""Printable ASCII with no "<" and no "{", so it has no sentence marker and is no JSON request."""
_USUAL_FLAGS = frames.NO_BOS | frames.NO_EOS | frames.RAW


def from_frame(body: bytes) -> Sentence | None:
    if not (unpacked := frames.unpack_one_item(body)):
        return None
    flags, text = unpacked
    if flags & ~_USUAL_FLAGS or not (flags & frames.RAW or text.isascii() or _is_utf8(text)):
        return None
    return text, not flags & frames.NO_BOS, not flags & frames.NO_EOS


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def from_url(given: Parameters) -> Sentence | None:
    return _with_options(given.items[0].encode(), given.options) if len(given.items) == 1 else None


def from_body(given: Parameters, content_type: bytes, body: bytes) -> Sentence | None:
    if content_type.startswith(b"text/plain"):
        is_plain = content_type in _PLAIN_TEXT and _PLAIN_LINE.fullmatch(body)
        return _with_options(body.removesuffix(b"\n"), given.options) if is_plain else None
    try:
        fields = orjson.loads(body)
        items = fields.pop("sentences")
    except (ValueError, TypeError, KeyError, AttributeError):
        return None
    if type(items) is not list or len(items) != 1 or type(items[0]) is not str:
        return None
    return _with_options(items[0].encode(), given.options | fields)


def _with_options(text: bytes, options: dict[str, Any]) -> Sentence | None:
    if not options:
        return text, True, True
    others = dict(options)
    bos, eos, details = (
        others.pop("bos", True),
        others.pop("eos", True),
        others.pop("details", False),
    )
    is_usual = type(bos) is bool and type(eos) is bool and details is False and not others
    return (text, bos, eos) if is_usual else None


def answer(served: ServedModel, sentence: Sentence, binary: bool) -> tuple[bytes, Usage] | None:
    if not (figures := served.backend.sentence(*sentence)):
        return None
    log10_prob, tokens, unknown, perplexity, words, _ = figures
    if binary:
        body = frames.pack_one_logprob(
            log10_prob, tokens, unknown, perplexity, served.vocabulary_id
        )
    else:
        document = {
            "model": served.name,
            "log10_probs": [log10_prob],
            "token_counts": [tokens],
            "oov_counts": [unknown],
            "perplexities": [perplexity],
        }
        body = orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)
    return body, Usage(served.name, 1, words, unknown)
