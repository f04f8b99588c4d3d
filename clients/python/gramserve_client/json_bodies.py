"""The JSON form of the requests and answers that `frames` has in binary."""

import functools
import itertools
import json
from typing import Any

import numpy as np

from gramserve_client import errors, frames

ITEM_FIELDS = {
    "score": "ngrams",
    "count": "ngrams",
    "logprob": "sentences",
    "perplexity": "documents",
    "next": "contexts",
    "classify": "texts",
}
"""The field that holds the items of each query."""


def pack_request(
    query: str, part: frames.Request, options: dict[str, Any], has_pieces: bool
) -> bytes:
    spans = itertools.pairwise(part.offsets.tolist())
    read = _as_tokens if has_pieces else functools.partial(str, encoding="utf-8")
    try:
        items = [read(part.payload[start:end]) for start, end in spans]
    except ValueError:
        remedy = "Use binary=True." if query in frames.ANSWERS else "Convert the text."
        raise errors.QueryError(
            f"`{query}` goes as JSON, which carries only UTF-8. {remedy}"
        ) from None
    body: dict[str, Any] = {ITEM_FIELDS[query]: items, **options}
    if query == "logprob":
        body["bos"], body["eos"] = not part.flags & frames.NO_BOS, not part.flags & frames.NO_EOS
        body["details"] = bool(part.flags & frames.DETAILS)
    return json.dumps(body, ensure_ascii=False).encode()


def _as_tokens(item: bytes | memoryview) -> str | list[str] | list[int]:
    """Undo the flattening of an item for a subword model."""
    if item[:1] == frames.PIECE_IDS:
        return list(map(int, bytes(item[1:]).split()))
    return str(item[1:], "utf-8").split(" ") if item[:1] == frames.PIECES else str(item, "utf-8")


def unpack_answer(query: str, content: bytes) -> dict[str, Any]:
    answer = json.loads(content)
    if query == "classify":
        return {name: answer[name] for name in ("labels", "probabilities")}
    if query == "next":
        return {"words": answer["words"], "log10_probs": list(map(np.array, answer["log10_probs"]))}
    fields: dict[str, Any] = {
        name: np.array(answer[name], dtype) for name, dtype in frames.ANSWERS[query].items()
    }
    if "tokens" in answer:
        fields["tokens"] = answer["tokens"]
        for name, dtype in frames.DETAIL_ARRAYS.items():
            fields[name] = [np.array(row, dtype) for row in answer[name]]
    return fields
