"""Reading a corpus: one sentence per line."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Ids, Ints
from gramserve.building.parsers.fields import Fields, Interned
from gramserve.building.table.sorting import add_up
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import InputError, quoted, warn
from gramserve.io.amounts import amount
from gramserve.io.lines import Block, Split
from gramserve.io.queries import without_markers
from gramserve.io.readers import TextReader
from gramserve.runtime.jit import kernel
from gramserve.text.batch import Text
from gramserve.text.interner import Interner
from gramserve.text.scripts import lacks_spaces
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import BEGIN, END, UNKNOWN
from gramserve_client.protocol.items import WORD

_HUGE_SENTENCE = 2000
_SAMPLE_TOKENS = 1000
_SHOWN_CHARACTERS = 120


class Corpus(NamedTuple):
    vocabulary: Interner
    tokens: Column
    """Word ids, with <s> and </s> round each sentence."""
    frequencies: Ints

    def spell(self, tokens: int, tokenizer: Tokenizer) -> str:
        """Write out the words among the first so many tokens."""
        ids = [each for each in self.tokens[:tokens].tolist() if each not in (BEGIN, END)]
        words = map(tokenizer.shown, map(self.vocabulary.word, ids))
        return ("" if tokenizer.by_character else " ").join(words)

    def describe(self, tokenizer: Tokenizer) -> str:
        sentences = int(self.frequencies[BEGIN])
        words = amount(
            len(self.tokens) - 2 * sentences,
            "character" if tokenizer.by_character else tokenizer.unit,
        )
        length = next(iter(np.flatnonzero(self.tokens[:_SAMPLE_TOKENS] == END)), _SAMPLE_TOKENS)
        first = quoted(self.spell(int(length), tokenizer), _SHOWN_CHARACTERS)
        return f"{amount(sentences, 'sentence')} and {words}. The first is {first}"


def read_text(
    work: Workspace,
    readers: Iterable[TextReader],
    encoding: str | None,
    tokenizer: Tokenizer,
    *,
    bounded: bool,
) -> Corpus:
    """A marker in the text ends the sentence before it, so markers are never doubled.

    If the text is not `bounded`, each file is one sentence, line feeds and all.
    """
    names: list[str] = []
    cut: Split = "characters" if tokenizer.by_character else "words"

    def blocks() -> Iterator[Block]:
        for reader in readers:
            names.extend([reader.name] * (len(names) < 3))
            yield from reader.blocks(work.block_bytes // (1 + 3 * tokenizer.by_character), cut)
            yield Block(reader.name, 0, b"")

    def parse(block: Block) -> tuple[Interned, Ints, bool]:
        if tokenizer.subwords or tokenizer.joins_lines:  # to which a marker is just text
            block = without_markers(block, bos=True, eos=True)
        text = block.text(encoding)
        if not (bounded and block.data):
            text = Text(text.data, np.array([0, len(block.data)]))
        fields = Fields.of(block, tokenizer.rewrite(text))
        ended = not block.data or (bounded and block.data.endswith(b"\n"))
        return fields.intern(), fields.words.offsets, ended

    vocabulary, pieces, inside = Interner(), [], False
    frequencies = np.zeros(0, np.int64)
    for words, offsets, ended in work.map(parse, blocks()):
        ids = words.merged_into(vocabulary)
        if len(frequencies) < vocabulary.size:
            frequencies = np.pad(frequencies, (0, vocabulary.size))
        tokens = np.empty(3 * len(ids) + 2, np.uint32)
        length, inside = _mark_sentences(ids, offsets, ended, inside, tokens, frequencies)
        pieces.append(work.keep(tokens[:length]))
    frequencies = frequencies[: vocabulary.size]
    _check_sentences(", ".join(names), frequencies, tokenizer.by_character)
    final, renumber = vocabulary.by_weight(frequencies, aliases={b"<UNK>": UNKNOWN})
    joined = work.join(np.uint32, pieces)
    pieces.clear()
    corpus = Corpus(
        final,
        work.fill(np.uint32, len(joined), lambda rows: renumber[joined[rows]]),
        add_up(frequencies, renumber, final.size),
    )
    if tokenizer.unit == WORD and lacks_spaces(corpus.spell(_SAMPLE_TOKENS, tokenizer)):
        warn(
            f"{', '.join(names)}: the text has next to no spaces, so whole phrases are taken as "
            "words. Pass --unit=char, or cut the text into words first."
        )
    return corpus


def _check_sentences(names: str, frequencies: Ints, by_character: bool) -> None:
    sentences = int(frequencies[BEGIN]) if len(frequencies) else 0
    if sentences == 0:
        raise InputError(f"{names}: there are no words. Give text with one sentence per line.")
    words = int(frequencies.sum()) - 2 * sentences
    if words > _HUGE_SENTENCE * sentences and not by_character:
        lines = "one huge line" if sentences == 1 else f"only {sentences:,} huge lines"
        warn(
            f"{names}: the corpus is {lines} of {words:,} words. A line is a sentence, so the "
            "model learns next to nothing of how sentences start and end. Put one on each line."
        )


@kernel
def _mark_sentences(
    ids: Ids, offsets: Ints, ended: bool, inside: bool, tokens: Ids, frequencies: Ints
) -> tuple[int, bool]:
    """Write lines as sentences. Return the tokens written, and whether a sentence is still open.

    Line i is `ids[offsets[i]:offsets[i + 1]]`. `inside` says that a sentence is open at the start,
    and `ended` that the last line is whole. One pass writes `tokens`, with <s> and </s> round each
    sentence, and a second adds each token to `frequencies`.
    """
    written = 0
    for line in range(len(offsets) - 1):
        for word in ids[offsets[line] : offsets[line + 1]]:
            is_word = word != BEGIN and word != END
            if is_word != inside:
                tokens[written] = BEGIN if is_word else END
                inside = is_word
                written += 1
            if is_word:
                tokens[written] = word
                written += 1
        if inside and (ended or line < len(offsets) - 2):
            tokens[written] = END
            inside = False
            written += 1
    for token in tokens[:written]:
        frequencies[token] += 1
    return written, inside
