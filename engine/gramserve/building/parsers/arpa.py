"""Reading ARPA files, as any toolkit writes them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from gramserve.arrays import Array, Ids, Ints
from gramserve.building.estimation.missing_ngrams import fill_probabilities
from gramserve.building.parsers.arpa_lines import parse_lines
from gramserve.building.table.linking import Listed, link, values_of
from gramserve.building.table.table import Table
from gramserve.building.workspace import Workspace
from gramserve.errors import InputError, quoted, warn
from gramserve.io.lines import Block
from gramserve.io.sources import Source
from gramserve.stores import MAX_ORDER
from gramserve.stores.protocol import UNKNOWN_LOG10_PROB, Value
from gramserve.text.interner import Interner
from gramserve.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN

_CAPITAL_UNKNOWN = b"<UNK>"
_OTHER_EDGES = [
    (b"<S>", b"</S>"),
    (b"!ENTER", b"!EXIT"),
    (b"!SENT_START", b"!SENT_END"),
    (b"SENT-START", b"SENT-END"),
    (b"<BOS>", b"<EOS>"),
    (b"<bos>", b"<eos>"),
]
_OTHER_UNKNOWNS = (b"!!UNK", b"!UNK", b"[UNK]")
_FILLED_LINE = re.compile(rb"\S[^\n]*\n")
_PREAMBLE, _HEADER, _AFTER_END = -1, 0, -2
_MARKER = re.compile(rb"[ \t]*\\(data\\|end\\|(\d{1,9})-grams:)[ \t\r]*\n")
_DECLARATION = re.compile(rb"ngram\s+(\d{1,9})\s*=\s*(\d{1,19})")
_IRSTLM = {
    b"qARPA": "quantised qARPA, which holds code books in place of probabilities. Use the model "
    "from before `quantize-lm`.",
    b"iARPA": "intermediate iARPA, whose probabilities are not yet interpolated. Convert it with "
    "`compile-lm --text=yes`.",
}


def read_arpa(work: Workspace, sources: Iterable[Source], report: Callable[[str], None]) -> Table:
    sources = iter(sources)
    source = next(sources)
    if source.sample and (kind := _IRSTLM.get(source.sample[0].split()[0])):
        raise InputError(f"{source.name} is IRSTLM's {kind}")
    outline = _Outline(source.name)
    vocabulary, listed, found = Interner(), [], Counter[int]()
    clamped, with_backoffs = 0, Counter[int]()
    sections = outline.sections(source.raw_blocks(work.block_bytes))
    for rows in work.map(lambda section: parse_lines(*section), sections):
        values = {Value.PROB: work.keep(rows.probs)}
        if rows.backoffs.any():
            values[Value.BACKOFF] = work.keep(rows.backoffs)
        words = work.keep(rows.words.merged_into(vocabulary))
        listed.append(Listed(rows.order, words, values))
        found[rows.order] += len(rows.probs)
        with_backoffs[rows.order] += int(np.count_nonzero(rows.backoffs))
        clamped += rows.clamped
    if (other := next(sources, None)) is not None:
        raise InputError(f"{other.name} is a second ARPA file. Give one, or use `gramserve mix`.")
    order = outline.check(found)
    if clamped:
        warn(f"{source.name}: {clamped:,} log probabilities are positive, and are read as 0.")
    if with_backoffs[order]:
        warn(
            f"{source.name}: {with_backoffs[order]:,} n-grams of the top order have backoffs, "
            "which nothing can use. They are left out."
        )
    report("Sorting n-grams")
    aliases = _other_markers(source.name, vocabulary, _unigram_ids(listed))
    return make_table(work, source.name, vocabulary, listed, order, aliases)


def ngram_lines(name: str, blocks: Iterator[Block]) -> Iterator[Block]:
    """Yield the lines of all the sections, for a file that has counts in ARPA's layout."""
    outline, found = _Outline(name), Counter[int]()
    for order, block in outline.sections(blocks):
        found[order] += len(_FILLED_LINE.findall(block.data))
        yield block
    outline.check(found)


def _other_markers(name: str, words: Interner, unigrams: Ids) -> dict[bytes, int]:
    """Find other spellings of the markers, in a model that lacks the usual ones."""
    listed = np.zeros(words.size, np.bool_)
    listed[unigrams] = True
    lines = b"\n" + words.listing()

    def has(word: bytes) -> bool:
        position = lines.find(b"\n%b\n" % word)
        return position >= 0 and bool(listed[lines.count(b"\n", 0, position)])

    aliases: dict[bytes, int] = {}
    if not (listed[BEGIN] or listed[END]):
        pairs = ({begin: BEGIN, end: END} for begin, end in _OTHER_EDGES if has(begin) and has(end))
        aliases |= next(pairs, {})
    if not (listed[UNKNOWN] or has(_CAPITAL_UNKNOWN)):
        aliases |= next(({word: UNKNOWN} for word in _OTHER_UNKNOWNS if has(word)), {})
    if aliases:
        read = (
            f"{word.decode()} as {MARKERS[marker].decode()}" for word, marker in aliases.items()
        )
        warn(f"{name} spells the markers in another way. The build reads {', '.join(read)}.")
    return aliases


class _Outline:
    """Follows the markers of a file, and sets its header against what the sections held."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._state = _PREAMBLE
        self._declared: dict[int, int] = {}
        self._order = 0

    def sections(self, blocks: Iterator[Block]) -> Iterator[tuple[int, Block]]:
        """Yield the lines of n-grams, with their order."""
        block = next(blocks, None)
        while block is not None:
            following, start = next(blocks, None), 0
            markers = _markers(block.data)
            ends = any(marker[1] == b"end\\" for marker in markers)
            for marker in [*markers, None]:
                if not (following or marker or ends) and self._state > _HEADER:
                    raise self._truncated()  # and not whatever the cut did to the last line
                lines = block.part(start, marker and marker.start()) if markers else block
                if self._state > _HEADER:
                    yield self._state, lines
                elif self._state == _HEADER and (marker or following):
                    self._read_header(lines)
                if marker:
                    self._enter(marker, block)
                    start = marker.end()
            block = following

    def _enter(self, marker: re.Match[bytes], block: Block) -> None:
        if marker[1] == b"data\\":
            if self._state not in (_PREAMBLE, _HEADER):
                problem = (
                    "a second model starts here. Give one, or save each and `gramserve mix` them."
                )
                raise block.part(marker.start()).error(0, problem)
            self._state = _HEADER
        elif self._state >= _HEADER:
            self._state = self._note_order(int(marker[2])) if marker[2] else _AFTER_END
        elif self._state == _AFTER_END and marker[2]:
            raise block.part(marker.start()).error(0, "n-grams follow \\end\\. Move it to the end.")

    def _note_order(self, order: int) -> int:
        if not 1 <= order <= MAX_ORDER:
            raise InputError(f"{self._name} has {order}-grams. Orders run from 1 to {MAX_ORDER}.")
        self._order = max(self._order, order)
        return order

    def _read_header(self, lines: Block) -> None:
        for number, line in enumerate(lines.data.split(b"\n")):
            if declared := _DECLARATION.fullmatch(line.strip()):
                self._declared[self._note_order(int(declared[1]))] = int(declared[2])
            elif line.strip():
                problem = f"expected `ngram N=COUNT` or `\\1-grams:`, but found {quoted(line)}."
                raise lines.error(number, problem)

    def _truncated(self) -> InputError:
        place = f"the {self._state}-grams" if self._state else "the header"
        return InputError(
            f"{self._name} is truncated: it stops in {place}, with no \\end\\ line. "
            "Copy or write it again."
        )

    def check(self, found: Counter[int]) -> int:
        """Return the model's order."""
        if self._state == _PREAMBLE:
            raise InputError(
                f"{self._name} is not an ARPA file: no line is `\\data\\`. If it is text or "
                "counts, say so with --format."
            )
        if self._state != _AFTER_END:
            raise self._truncated()
        if not found[1]:
            raise InputError(f"{self._name} has no 1-grams, so it is not a model. Write it again.")
        for order in range(1, self._order + 1):
            if (declared := self._declared.get(order, 0)) != found[order]:
                warn(
                    f"{self._name}: the header counts {declared:,} {order}-grams, but the file "
                    f"has {found[order]:,}. All that it has are used."
                )
        return self._order


def _markers(data: bytes) -> list[re.Match[bytes]]:
    """Find the lines that are just a marker. Most blocks have no backslash at all."""
    found, position = [], data.find(b"\\")
    while position >= 0:
        if marker := _MARKER.match(data, data.rfind(b"\n", 0, position) + 1):
            found.append(marker)
        position = data.find(b"\\", data.index(b"\n", position))
    return found


def make_table(
    work: Workspace,
    name: str,
    words: Interner,
    listed: list[Listed],
    order: int,
    aliases: Mapping[bytes, int] | None = None,
) -> Table:
    """Make a table of n-grams with probabilities and backoffs, listed in the ids of `words`."""
    unigrams = [part for part in listed if part.order == 1]
    ids = _unigram_ids(listed)
    rows = _unigram_lines(words, ids)
    ids = ids[rows]
    probs, backoffs = (values_of(unigrams, value)[rows] for value in (Value.PROB, Value.BACKOFF))
    weights = np.full(words.size, -np.inf)
    weights[ids] = probs
    aliases = {_CAPITAL_UNKNOWN: UNKNOWN, **(aliases or {})}
    vocabulary, renumber = words.by_weight(weights, weights > -np.inf, aliases)
    values = {
        Value.PROB: np.full(vocabulary.size, np.nan, np.float32),
        Value.BACKOFF: np.zeros(vocabulary.size, np.float32),
    }
    values[Value.PROB][renumber[ids]], values[Value.BACKOFF][renumber[ids]] = probs, backoffs
    missing = _supply_markers(name, values[Value.PROB])
    if END in missing:
        renumber[END] = -1
    kept = sum(work.map(lambda part: _count_kept(part, renumber), listed))
    if dropped := sum(map(len, listed)) - kept:
        warn(f"{name}: {dropped:,} n-grams have a word with no 1-gram, so can never be used.")
    table = Table(vocabulary, link(work, listed, renumber, values, order), END not in missing)
    filled = fill_probabilities(work, table) + len(missing)
    del table.levels[-1].values[Value.BACKOFF]
    if repeats := kept + filled - sum(map(len, table.levels)):
        warn(f"{name}: {repeats:,} n-grams are duplicates. The first line of each wins.")
    return table


def _unigram_ids(listed: list[Listed]) -> Ids:
    return np.concatenate([part.words.array for part in listed if part.order == 1])


def _unigram_lines(words: Interner, ids: Ids) -> Ints:
    """Choose one line for each word as KenLM does: the first, but for the unknown word the last."""
    is_unknown = np.isin(ids, words.ids_of([MARKERS[UNKNOWN], _CAPITAL_UNKNOWN]))
    firsts = np.unique(ids, return_index=True)[1]
    return np.concatenate([firsts[~is_unknown[firsts]], np.flatnonzero(is_unknown)[-1:]])


def _supply_markers(name: str, probs: Array) -> list[int]:
    """Give each marker that is not listed the unknown word's probability, and return those."""
    consequences = {
        UNKNOWN: f"an unknown word gets log10 probability {UNKNOWN_LOG10_PROB:g}",
        BEGIN: "a sentence's first word has no context",
        END: "a sentence's end is scored as an unknown word",
    }
    missing = [marker for marker in consequences if np.isnan(probs[marker])]
    for marker in missing:
        warn(f"{name} has no {MARKERS[marker].decode()}, so {consequences[marker]}.")
        probs[marker] = UNKNOWN_LOG10_PROB if marker == UNKNOWN else probs[UNKNOWN]
    return missing


def _count_kept(part: Listed, renumber: Ints) -> int:
    if renumber.min() >= 0:
        return len(part)
    return int((renumber[part.words.array] >= 0).reshape(-1, part.order).all(axis=1).sum())
