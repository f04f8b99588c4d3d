"""The tokens that a decoder writes, whatever the class of its Hugging Face tokenizer."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gramserve_client._fusion import spelling

_CONTROL = re.compile(r"<\|.*\|>")
"""A token such as Whisper's timestamps, which its tokenizer does not call special."""
_BATCH = 200
_OPENER = "("
"""Put before a phrase, it keeps a tokenizer from starting the phrase with a blank of its own."""


class DecoderTokens:
    """A tokenizer's target side. Marian's cuts that with another model than the source side."""

    def __init__(self, tokenizer: Any) -> None:
        self._tokenizer = tokenizer
        languages = getattr(tokenizer, "lang_token_to_id", {})  # M2M100's vocabulary may lack them
        self._ids: dict[str, int] = {
            **(getattr(tokenizer, "target_encoder", None) or tokenizer.get_vocab()),
            **languages,
        }
        self.pieces: list[str | None] = [None] * (max(self._ids.values()) + 1)
        """By id, with None for an id that no token has."""
        for piece, each in self._ids.items():
            self.pieces[each] = piece
        added = tokenizer.added_tokens_decoder.values()
        control = [
            each.content for each in added if each.special or _CONTROL.fullmatch(each.content)
        ]
        self.control_ids = self._ids_of(*tokenizer.all_special_tokens, *languages, *control)
        """The tokens that stand for no text, and the two kinds below."""
        is_only_unknown = tokenizer.unk_token not in (tokenizer.pad_token, tokenizer.bos_token)
        self.unknown_ids = self._ids_of(tokenizer.unk_token) if is_only_unknown else []
        """The token for text that the tokenizer lacks, if it has one for that alone."""
        self.end_ids = self._ids_of(tokenizer.eos_token or tokenizer.sep_token)
        self.mark = spelling.mark_of(self.pieces)

    @cached_property
    def spellings(self) -> list[bytes]:
        """The UTF-8 that each token adds to a text. It is empty for a control token."""
        spellings = spelling.spell(self.pieces, self.mark)
        for token in self.control_ids:
            spellings[token] = b""
        return spellings

    @cached_property
    def is_text(self) -> NDArray[np.bool_]:
        return np.array(list(map(bool, self.spellings)))

    @cached_property
    def starts_in_word(self) -> NDArray[np.bool_]:
        return np.array(list(map(spelling.starts_in_word, self.spellings)))

    def text_of(self, tokens: Sequence[int]) -> str:
        """Join tokens as the caller will, with any tidying that the tokenizer does."""
        return str(self._tokenizer.decode(list(tokens)))

    def forms_of(self, phrases: list[str]) -> Iterator[list[list[int]]]:
        """Give each phrase's tokens after a blank and with none, if it has tokens for them."""
        opener = _OPENER if self.mark == "▁" else ""
        before, spellings = self._cut([opener])[0] if opener else [], self.spellings
        spaced, bare = (self._cut_lazily(start, phrases) for start in (" ", opener))
        for after_blank, after_opener in zip(spaced, bare, strict=True):
            while after_blank and spellings[after_blank[0]].isspace():
                del after_blank[0]
            forms = [after_blank]
            if after_opener[: len(before)] == before:
                forms.append(after_opener[len(before) :])
            yield [each for each in forms if each and all(map(spellings.__getitem__, each))]

    def _ids_of(self, *tokens: str | None) -> list[int]:
        return [self._ids[token] for token in tokens if token in self._ids]

    def cut_as_words(self, tokens: list[int]) -> tuple[list[str], list[list[int]]]:
        """Write each token as a word that follows a space. Return those texts, and their tokens."""
        texts = (self._tokenizer.decode([each]).strip() for each in tokens)
        words = [
            f" {text}" for text in texts if text and text.isprintable() and "\ufffd" not in text
        ]
        return words, self._cut(words)

    def _cut_lazily(self, start: str, texts: list[str]) -> Iterator[list[int]]:
        """Few lists are alive at a time, which spares the garbage collector."""
        for first in range(0, len(texts), _BATCH):
            yield from self._cut([start + each for each in texts[first : first + _BATCH]])

    def _cut(self, texts: list[str]) -> list[list[int]]:
        if not texts:
            return []
        if (target_side := getattr(self._tokenizer, "spm_target", None)) is None:
            only_ids = {"return_attention_mask": False, "return_token_type_ids": False}
            return list(self._tokenizer(texts, add_special_tokens=False, **only_ids)["input_ids"])
        unknown = self._ids[self._tokenizer.unk_token]
        cuts = target_side.encode(texts, out_type=str)
        return [[self._ids.get(piece, unknown) for piece in each] for each in cuts]
