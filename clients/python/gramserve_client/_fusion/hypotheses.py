"""The context of each of a decoder's hypotheses, from the tokens that it shows at each step."""

from typing import TypeAlias

from gramserve_client._fusion.decoder_tokens import DecoderTokens
from gramserve_client._fusion.gains import Tokens
from gramserve_client._fusion.tokens import END, SKIPPED, UNKNOWN, Ints, TokenMap

Context: TypeAlias = tuple[int, ...]
"""The words since <s>, or as many of the last of them as the model's order."""


class Hypotheses:
    """A context depends only on its row's tokens, so the decoder may reorder the rows freely."""

    def __init__(self, prompt_is_context: bool) -> None:
        self._prompt_is_context = prompt_is_context
        self._rows: set[bytes] = set()
        self._start = 0
        self.forced: set[int] = set()
        """The tokens that the decoder was made to choose. An unknown one is taken as a tag."""

    def see(self, tokens: Ints) -> bool:
        """Note a step, and say if it begins a call: it does unless each row extends a last one."""
        if is_new := not all(row[:-1].tobytes() in self._rows for row in tokens):
            self._start = 0 if self._prompt_is_context else tokens.shape[1]
            self.forced.clear()
        self._rows = {row.tobytes() for row in tokens}
        return is_new

    def sentences(self, tokens: Ints, decoder: DecoderTokens) -> list[Tokens]:
        """Give each row's tokens of text, since the last end token."""
        spellings, sentences = decoder.spellings, []
        for row in tokens[:, self._start :].tolist():
            for end in decoder.end_ids:
                if end in row:
                    del row[: len(row) - row[::-1].index(end)]
            sentences.append(tuple(i for i in row if 0 <= i < len(spellings) and spellings[i]))
        return sentences

    def contexts(self, tokens: Ints, mapped: TokenMap) -> list[Context]:
        return [self._context(row, mapped) for row in tokens[:, self._start :].tolist()]

    def _context(self, tokens: list[int], mapped: TokenMap) -> Context:
        words: list[int] = []
        for token in reversed(tokens):
            word = int(mapped.words[token]) if 0 <= token < len(mapped.words) else UNKNOWN
            if word == END or len(words) == mapped.order:
                break
            if word != SKIPPED and not (word == UNKNOWN and token in self.forced):
                words.append(word)
        return tuple(reversed(words))
