"""The tokens that a decoder writes, whatever the class of its Hugging Face tokenizer."""

import re
from typing import Any

_CONTROL = re.compile(r"<\|.*\|>")
"""A token such as Whisper's timestamps, which its tokenizer does not call special."""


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
        self.end_ids = self._ids_of(tokenizer.eos_token)

    def _ids_of(self, *tokens: str | None) -> list[int]:
        return [self._ids[token] for token in tokens if token in self._ids]

    def cut_as_words(self, tokens: list[int]) -> tuple[list[str], list[list[int]]]:
        """Write each token as a word that follows a space. Return those texts, and their tokens."""
        texts = (self._tokenizer.decode([each]).strip() for each in tokens)
        words = [
            f" {text}" for text in texts if text and text.isprintable() and "\ufffd" not in text
        ]
        return words, list(map(self._cut, words))

    def _cut(self, text: str) -> list[int]:
        if (target_side := getattr(self._tokenizer, "spm_target", None)) is None:
            return list(self._tokenizer.encode(text, add_special_tokens=False))
        unknown = self._ids[self._tokenizer.unk_token]
        return [self._ids.get(piece, unknown) for piece in target_side.encode(text, out_type=str)]
