"""Documents: items whose lines are sentences."""

from typing import Any, NamedTuple

import numpy as np

from gramserve.arrays import Ids, Ints, frozen
from gramserve.errors import QueryError
from gramserve.query.backends.abilities import Scores
from gramserve.query.backends.base import Backend
from gramserve.query.validation import check_items
from gramserve.text.batch import Text
from gramserve.text.encoder import Encoder
from gramserve.text.vocabulary import without_markers
from gramserve_client.protocol.items import WORD
from gramserve_client.protocol.queries import PerplexityResult

_MAX_LOG10 = 308


class CheckedDocuments(NamedTuple):
    """Sentences as `CheckedItems` has them. Document i starts with the sentence `firsts[i]`.

    A blank line is no sentence, but an empty document has one, of no words.
    """

    ids: Ids
    offsets: Ints
    firsts: Ints


def check_documents(backend: Backend, documents: Any) -> CheckedDocuments:
    """A list of tokens, or an item of a `Batch`, is one sentence."""
    if type(documents) is CheckedDocuments:
        return documents
    encoder = backend.encoder
    is_ids = hasattr(documents, "ids")
    if is_ids or encoder.tokenizer.joins_lines or not backend.has_sentences:
        ids, offsets = _check_sentences(encoder, documents)
        return CheckedDocuments(ids, offsets, np.arange(len(offsets) - 1))
    text = documents if isinstance(documents, Text) else encoder.tokenizer.text_of(documents)
    lines, firsts = _lines_of(text)
    try:
        ids, offsets = _check_sentences(encoder, lines)
    except QueryError as error:
        raise _in_document(error, firsts) from None
    is_kept = offsets[1:] > offsets[:-1]
    if len(firsts):
        is_kept[firsts] |= ~np.logical_or.reduceat(is_kept, firsts)
    before: Ints = np.cumsum(is_kept) - is_kept
    return CheckedDocuments(ids, frozen(np.append(offsets[:-1][is_kept], len(ids))), before[firsts])


def _check_sentences(encoder: Encoder, sentences: Any) -> tuple[Ids, Ints]:
    """Encode them. For a model of words, drop <s> and </s> where scoring will add them.

    Anywhere else those are unknown words. As markers they would cost next to nothing, and enough
    of them would give any text a low perplexity.
    """
    ids, offsets, _ = check_items(encoder, sentences)
    return without_markers(ids, offsets) if encoder.tokenizer.unit == WORD else (ids, offsets)


def _lines_of(text: Text) -> tuple[Text, Ints]:
    """Also give each item's first line. Every item has one."""
    starts = text.offsets[:-1]
    breaks = np.flatnonzero(text.data[: text.offsets[-1]] == ord("\n")) + 1
    places = breaks.searchsorted(starts, "right")
    offsets = np.append(np.insert(breaks, places, starts), text.offsets[-1])
    return Text(text.data, offsets, lines=True), places + np.arange(len(starts))


def _in_document(error: QueryError, firsts: Ints) -> QueryError:
    """Blame a document for the fault of one of its sentences."""
    if error.item is None:
        return error
    return error.at_item(firsts.searchsorted(error.item, "right") - 1)


def score_documents(backend: Backend, documents: CheckedDocuments) -> PerplexityResult:
    ids, offsets, firsts = documents
    scorer: Scores = backend.answering("perplexity")
    try:
        scored = scorer.logprob(ids, offsets, True, True, False)
    except QueryError as error:
        raise _in_document(error, firsts) from None
    sums: list[Any] = [scored.log10_probs, scored.token_counts, scored.oov_counts]
    if len(firsts) == len(offsets) - 1:
        return PerplexityResult(scored.perplexities, *sums)
    log10_probs, tokens, oov = (np.add.reduceat(each, firsts) for each in sums)
    exponents = np.minimum(-log10_probs / np.maximum(tokens, 1), _MAX_LOG10)
    return PerplexityResult(10.0**exponents, log10_probs, tokens, oov)
