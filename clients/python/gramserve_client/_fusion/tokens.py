"""Which word of an n-gram model each token of a neural decoder is, and whether the two fit."""

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gramserve_client._fusion.decoder_tokens import DecoderTokens
from gramserve_client.protocol.errors import QueryError

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]

UNKNOWN, END, MARKERS = 0, 2, 3
"""The model's ids of <unk> and </s>, and how many markers it has."""
SKIPPED = -1
"""In place of the word of a token that is neither scored nor part of a context."""

MISFIT = "tokenizer_mismatch"

_BLANK = re.compile(r"[ \t\r\n]")
_PROBES = 200
_OF_THE_WORDS, _OF_THE_MASS, _CUT_ALIKE = 0.9, 0.98, 0.9
"""The shares that `_misfit` asks for."""


@dataclass(frozen=True)
class TokenMap:
    words: Ints
    """For each token, the model's id of it, or `UNKNOWN` or `SKIPPED`."""
    unigrams: Floats
    """For each token, the log10 probability of that word with no context."""
    order: int
    has_rows: bool
    """Whether the model answers `distribution`."""
    has_memories: bool
    batch_type: Any
    vocabulary_id: str

    def batch(self, ids: Any, offsets: Ints) -> Any:
        return self.batch_type(np.asarray(ids, np.uint32), offsets, self.vocabulary_id)


def map_tokens(model: Any, info: dict[str, Any], decoder: DecoderTokens) -> TokenMap:
    """Look up the tokens by their spelling, as the two may number them differently."""
    if info["unit"] == "char":
        raise misfit_error("it is a model of characters, and not of words or pieces")
    pieces = decoder.pieces
    found = model.encode([[_as_word(piece)] for piece in pieces])
    if (np.diff(found.offsets) != 1).any():
        raise misfit_error("the model cuts some of its tokens further")
    words = found.ids.astype(np.int64)
    words[(words < MARKERS) | np.array([piece in (None, "", "<unk>") for piece in pieces])] = (
        UNKNOWN
    )
    words[decoder.control_ids] = SKIPPED
    words[decoder.unknown_ids] = UNKNOWN
    words[decoder.end_ids] = END
    distinct, which = np.unique(np.maximum(words, UNKNOWN), return_inverse=True)
    singles = type(found)(
        distinct.astype(np.uint32), np.arange(len(distinct) + 1), found.vocabulary_id
    )
    unigrams = model.score(singles).log10_probs[which]
    facts = info["order"], info["has_next"], "memories" in info
    made = TokenMap(words, unigrams, *facts, type(found), found.vocabulary_id)
    if problem := _misfit(model, info, decoder, made):
        raise misfit_error(problem)
    return made


def _as_word(piece: str | None) -> str:
    """A word cannot hold a blank, so the model writes one as SentencePiece writes a byte."""
    return _BLANK.sub(lambda blank: f"<0x{ord(blank[0]):02X}>", piece) if piece else "<unk>"


def _misfit(
    model: Any, info: dict[str, Any], decoder: DecoderTokens, mapped: TokenMap
) -> str | None:
    """The model's words must be tokens, and the tokenizer must cut them as the model expects."""
    known = np.flatnonzero(mapped.words >= MARKERS)
    known = known[np.unique(mapped.words[known], return_index=True)[1]]
    words = max(info["vocabulary_size"] - MARKERS, 1)
    markers = model.score(mapped.batch([UNKNOWN, END], np.arange(3))).log10_probs
    mass = (10 ** mapped.unigrams[known]).sum() + (10**markers).sum()
    if len(known) == 0 or (len(known) < _OF_THE_WORDS * words and mass < _OF_THE_MASS):
        return f"only {len(known):,} of the model's {words:,} words are among its tokens"
    frequent = known[np.argsort(-mapped.unigrams[known], kind="stable")[:_PROBES]]
    if info["unit"] != "piece":  # the model cannot cut text, but must know how a word starts
        if decoder.mark == "##" and not any(str(decoder.pieces[i]).startswith("##") for i in known):
            return "the model has none of its tokens that go on with a word"
        probes, cuts = decoder.cut_as_words(frequent.tolist())
        if probes and not any((mapped.words[cut] > END).all() for cut in cuts):
            return "the model lacks the tokens that it gives for words within a sentence"
        return None
    ordinary = np.flatnonzero(mapped.words != SKIPPED)
    spread = ordinary[:: max(len(ordinary) // _PROBES, 1)]
    probes, cuts = decoder.cut_as_words([*frequent.tolist(), *spread.tolist()])
    own = model.encode(probes)
    pairs = zip(np.split(own.ids, own.offsets[1:-1]), cuts, strict=False)
    alike = [np.array_equal(ours, mapped.words[theirs]) for ours, theirs in pairs]
    if alike and np.mean(alike) < _CUT_ALIKE:
        return f"the two cut {probes[alike.index(False)]!r} in different ways"
    return None


def misfit_error(problem: str) -> QueryError:
    return QueryError(
        f"The tokenizer does not fit the n-gram model: {problem}. Save it with "
        "`tokenizer.save_pretrained(FOLDER)`, and build the model with `--tokenizer FOLDER`.",
        MISFIT,
    )
