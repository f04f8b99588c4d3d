"""For any table and any dialect, the result is that of the clean file, or a refusal."""

import csv
import io
import itertools
import lzma
import warnings
from collections import Counter
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gramserve
from gramserve.io.readers import Shape, open_readers
from gramserve.io.sources import Reading
from tests.support import model_of, shared

PLAIN = ["the", "ferry", "café", "of", "noon", "harbour", "was", "late", "we", "渡轮"]
AWKWARD = ['"', ",", ";", "don't", 'a"b', "1990", "1,5", "#", "|", "null", "count", "text", "\\"]
words = st.sampled_from(PLAIN * 4 + AWKWARD)


class Dialect(NamedTuple):
    delimiter: str
    quoting: int
    line_end: str
    encoding: str
    has_header: bool
    title: bool
    empty_rows: bool
    index: bool
    note: bool
    reverse: bool


dialects = st.builds(
    Dialect,
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    *[st.booleans()] * 6,
)


def saved(header, rows, dialect):
    """Write a table as a spreadsheet or pandas would."""
    step = -1 if dialect.reverse else 1
    header, rows = header[::step], [row[::step] for row in rows]
    if dialect.index:
        header, rows = ["", *header], [[number, *row] for number, row in enumerate(rows)]
    if dialect.note:
        header, rows = [*header, "source"], [[*row, "web"] for row in rows]
    blank = [[""] * len(header)] * dialect.empty_rows
    title = [["Exported from the survey", *[""] * (len(header) - 1)], *blank] * dialect.title
    held = io.StringIO()
    options = {"delimiter": dialect.delimiter, "lineterminator": dialect.line_end}
    writer = csv.writer(held, quoting=dialect.quoting, **options)
    writer.writerows([*title, *[header] * dialect.has_header, *rows[:2], *blank, *rows[2:], *blank])
    return held.getvalue().encode(dialect.encoding)


def read(folder, data):
    """The kind of a file, and the words of each line that its reader gives. None is a refusal."""
    (folder / "table").write_bytes(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            for reader in open_readers([str(folder / "table")], Reading(), lambda _: None):
                blocks = reader.blocks(1 << 16, *["words"] * (reader.kind == "text"))
                lines = [
                    line.split() for each in blocks for line in each.data.decode().splitlines()
                ]
                if reader.kind == "counts" and reader.shape is Shape.COUNT_FIRST:
                    lines = [[*line[1:], line[0]] for line in lines]
                return reader.kind, list(filter(None, lines))
    except gramserve.InputError:
        pass
    return None


ngrams = st.lists(words, min_size=1, max_size=3).map(tuple)
counts = st.integers(1, 40) | st.integers(1000, 10**8)
count_lists = st.dictionaries(ngrams, counts, min_size=6, max_size=30)


@settings(max_examples=400)
@given(
    listed=count_lists,
    dialect=dialects,
    mark=st.sampled_from(["", "", ",", ".", " ", "'", "\xa0"]),
    apart=st.booleans(),
)
def test_any_list_of_counts(tmp_path, listed, dialect, mark, apart):
    header, rows = ["ngram"], [[" ".join(ngram)] for ngram in listed]
    if apart and not dialect.reverse:
        header, rows = ["w1", "w2", "w3"], [[*ngram, "", ""][:3] for ngram in listed]
    for row, count in zip(rows, listed.values(), strict=True):
        row.append(f"{count:,}".replace(",", mark) if mark else count)
    expected = [[*ngram, str(count)] for ngram, count in listed.items()]
    assert read(tmp_path, saved([*header, "count"], rows, dialect)) in (None, ("counts", expected))


@settings(max_examples=400)
@given(
    sentences=st.lists(st.lists(words, min_size=4, max_size=14), min_size=6, max_size=30),
    dialect=dialects,
)
def test_any_table_of_sentences(tmp_path, sentences, dialect):
    rows = [[f"clip_{number}.wav", " ".join(each)] for number, each in enumerate(sentences)]
    assert read(tmp_path, saved(["path", "sentence"], rows, dialect)) in (None, ("text", sentences))


USUAL = {
    ("the",): 52_000,
    ("ferry",): 1200,
    ("café",): 7,
    ("the", "ferry"): 1100,
    ("of", "the"): 40,
    (",",): 9,
}


@settings(max_examples=200)
@given(dialect=dialects)
def test_a_list_with_a_header_is_never_refused(tmp_path, dialect):
    rows = [[" ".join(ngram), count] for ngram, count in USUAL.items()]
    data = saved(["ngram", "count"], rows, dialect._replace(has_header=True))
    assert read(tmp_path, data) == ("counts", [[*ngram, str(n)] for ngram, n in USUAL.items()])


def test_two_readings_ask_for_the_flag_that_settles_them(tmp_path):
    points = "word;count\nthe;1.200\nferry;7\n"
    with pytest.raises(gramserve.InputError, match=r"line 2: '1.200' may be 1200.*thousands='\.'"):
        model_of(tmp_path, points)
    assert model_of(tmp_path, points, thousands=".").count(["the"]).tolist() == [1200]
    two = "the\t12\t3\ncat\t7\t2\n"
    with pytest.raises(gramserve.InputError, match=r"2 columns of numbers.*`count_field`"):
        model_of(tmp_path, two)
    assert model_of(tmp_path, two, count_field=3).count(["the", "cat"]).tolist() == [3, 2]


def test_a_code_page_is_read_when_it_is_named(tmp_path):
    data = "Wort;Häufigkeit\r\nüber;12\r\nfür;7\r\n".encode("cp1252")
    with pytest.raises(gramserve.InputError, match="encoding='cp1252'"):
        model_of(tmp_path, data)
    assert model_of(tmp_path, data, encoding="cp1252").count(["über", "für"]).tolist() == [12, 7]


def test_a_long_list_may_turn_to_quotes_or_thousands_after_its_sample(tmp_path):
    listed = Counter({f"w{number}": 2 + number * 7 % 900 for number in range(3000)})
    plain = "".join(f"{word}\t{count}\n" for word, count in listed.items())
    model = model_of(tmp_path, plain + '"say ""so"""\t5\n')
    assert model.count([*listed, 'say "so"']).tolist() == [*listed.values(), 5]
    with pytest.raises(gramserve.InputError, match=r"line 3001: .*thousands="):
        model_of(tmp_path, plain + "last\t1,200\n")
    assert model_of(tmp_path, plain + "last\t1,200\n", thousands=",").count(["last"])[0] == 1200


@pytest.mark.parametrize("name", ["wiki.valid.tokens.xz", "de_gsd/dev.txt.xz", "zh_gsd/dev.txt.xz"])
def test_no_stretch_of_real_prose_is_taken_for_a_table(tmp_path, name):
    lines = lzma.decompress(shared(f"text/{name}").read_bytes()).splitlines(keepends=True)
    for start, size in zip(range(0, len(lines), 7), itertools.cycle([1, 2, 3, 5, 8, 40])):
        if (data := b"".join(lines[start : start + size])).strip():
            expected = list(filter(None, map(str.split, data.decode().splitlines())))
            assert read(tmp_path, data) == ("text", expected), start
