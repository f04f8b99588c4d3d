"""Text inside markup gives what the clean text gives, however the file was saved."""

import codecs
import gzip
import json
import sysconfig
from pathlib import Path

import pytest

import gramserve
from gramserve import InputError
from tests.reading import MARKED_UP, read, saved
from tests.support import ROOT, build, model_of

TEXTS = {
    "bare-xml.xliff": {},
    "gettext.po": {},
    "triple-bar.en-de": {"field": "2"},
    "credit-column.txt": {"field": "2"},
    "testset.sgm": {},
    "wikiextractor.txt": {},
    "crawl.warc.wet": {},
    "subtitles.srt": {},
    "trailing-ids.transcription": {},
    "stm.stm": {},
    "ctm.ctm": {},
}
SAVED = {
    "with a mark": lambda data: codecs.BOM_UTF8 + data,
    "CRLF": lambda data: data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"),
    "LF": lambda data: data.replace(b"\r\n", b"\n"),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "gzipped": gzip.compress,
    "no last newline": bytes.rstrip,
    "blank lines round it": lambda data: b"\n\n" + data + b"\n\n",
}


def twin_of(name):
    return MARKED_UP / f"{name.partition('.')[0]}.clean.txt"


@pytest.mark.parametrize("name", [*TEXTS, "json-counts.json"])
def test_a_sample_gives_the_model_of_its_twin(tmp_path, name):
    expected = build(tmp_path, twin_of(name), "clean").read_bytes()
    assert build(tmp_path, MARKED_UP / name, **TEXTS.get(name, {})).read_bytes() == expected


@pytest.mark.parametrize("name", TEXTS)
def test_it_is_known_by_its_content_however_it_was_saved(tmp_path, name):
    expected = twin_of(name).read_text().splitlines()
    for way, change in SAVED.items():
        path = saved(tmp_path, change((MARKED_UP / name).read_bytes()))
        assert read(path, **TEXTS[name]) == expected, way


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("triple-bar.en-de", r"\|\|\| between, but it is not clear which field"),
        ("credit-column.txt", "it is not clear which field"),
        ("counts-without-words.csv", "'ngram' is empty"),
        ("fst.fst.txt", "OpenFst .*ngramprint"),
        ("foreign-model.nemo", "NeMo .* ARPA"),
    ],
)
def test_a_sample_is_refused_by_name(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, (MARKED_UP / name).read_bytes())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\xd6\xfd\xb2\x7e\x06\0\0\0vector\x08\0\0\0standard", "OpenFst binary"),
        (b"SRILM_BINARY_NGRAM_002\nmaxorder 3\n\0\1", "SRILM binary.*-write-lm"),
        (b"SRILM_BINARY_COUNTS_001\nmaxorder 3\n\0\1", "SRILM's binary counts"),
        ((MARKED_UP / "fst.fst.txt").read_bytes(), "OpenFst"),
        ((MARKED_UP / "foreign-model.nemo").read_bytes(), "NeMo"),
    ],
    ids=range(5),
)
def test_a_foreign_model_is_refused_by_name(tmp_path, data, message):
    from gramserve.tools.model_cache import as_model_file

    with pytest.raises(gramserve.GramserveError, match=message):
        as_model_file(saved(tmp_path, data))


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("first", ["text", "error"])
def test_json_counts_may_have_any_words(tmp_path, indent, first):
    counts = {
        first: 5,
        "content": 3,
        'é"': 2,
        **{f"w{n}": n + 7 for n in range(2000 * bool(indent))},
    }
    model = model_of(tmp_path, json.dumps(counts, indent=indent))
    assert model.count(list(counts)).tolist() == list(counts.values())


@pytest.mark.parametrize(
    "data", ['```json\n{"a": 3, "b": 2,\n}\n```', '\ufeff// today\n{"a": "3", "b": "2"}']
)
def test_json_counts_as_people_paste_them(tmp_path, data):
    assert model_of(tmp_path, data).count(["a", "b"]).tolist() == [3, 2]


def test_a_json_object_of_ids_is_not_taken_for_counts_and_a_damaged_one_is_named(tmp_path):
    with pytest.raises(InputError, match="may be counts, or just ids"):
        build(tmp_path, json.dumps({word: place for place, word in enumerate("abcdef")}))
    counts = json.dumps({f"w{n}": 9 for n in range(1500)} | {"odd": "x"}, indent=0)
    with pytest.raises(InputError, match="line 1502: "):
        build(tmp_path, counts)


def vocabulary_of(folder, data, name):
    model = model_of(folder, ["the ferry"], vocabulary=saved(folder, data, name))
    return set(model.vocabulary()[3:])


def test_a_list_that_starts_with_a_number_is_not_hunspells(tmp_path):
    words = ["0", "1/2", "and/or", "ferry", "the"]
    assert vocabulary_of(tmp_path, "\n".join(words), "list") == set(words)


def test_a_bitexts_target_is_also_the_fourth_field_as_in_earlier_releases():
    assert read(MARKED_UP / "triple-bar.en-de", field="4") == read(twin_of("triple-bar"))


def test_hunspells_stems_are_a_vocabulary(tmp_path):
    data = (MARKED_UP / "hunspell.dic").read_text() + "\tcomment\nkm\\/h/X po:noun\nsea\tst:x\n"
    expected = {*twin_of("hunspell").read_text().split(), "km/h", "sea"}
    assert vocabulary_of(tmp_path, data, "en") == expected
    with pytest.warns(gramserve.BuildWarning, match="affixes are not expanded"):
        build(tmp_path, ["the"], vocabulary=tmp_path / "en", estimator="witten-bell", quiet=False)


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("list.csv", 'word,count\nthe,"1,200"\nferry,30\nTotal,"1,230"\n', set()),
        ("list", "the 12\nferry 30\nTOTAL 42\n", set()),
        ("list", "the 12\nferry 30\ntotal 7\n", {"total"}),
    ],
)
def test_a_row_of_totals_is_no_word(tmp_path, name, data, expected):
    assert vocabulary_of(tmp_path, data, name) == {"the", "ferry"} | expected


WORDS = ["ferry", "wall", "harbour", "tide", "gull", "island", "noon", "stone"]
UNKNOWN_FORMATS = {
    "columns of labels": "-DOCSTART- -X- -X- O\n\n"
    + "Ann NNP B-NP B-PER\nboards VBZ B-VP O\nthe DT B-NP O\nferry NN I-NP O\n. . O O\n\n" * 3,
    "fairseq": "2024-01-01 10:00:00 | INFO | fairseq.tasks | loading\n"
    + "".join(
        f"S-{n}\tthe old {w}\nH-{n}\t-0.3\tdie alte {w}\nP-{n}\t-0.1 -0.2\n"
        for n, w in enumerate(WORDS)
    ),
    "tags": "<corpus>\n" + "".join(f'<u who="a">we see the {w}</u>\n' for w in WORDS) + "</corpus>",
    "times": "".join(
        f"[00:0{n}.000 --> 00:0{n}.900] we see the {w}\n" for n, w in enumerate(WORDS)
    ),
    "repeated headers": "".join(f"Package: {w}\nSection: misc\nSize: 1{len(w)}\n\n" for w in WORDS),
}


@pytest.mark.parametrize("what", UNKNOWN_FORMATS)
def test_another_format_stops_a_build_unless_the_user_insists(tmp_path, what):
    path = saved(tmp_path, UNKNOWN_FORMATS[what])
    with pytest.raises(InputError, match=rf"line \d+: .* mostly {what}.* as in .*format='text'"):
        read(path)
    assert len(read(path, format="text")) == len(list(filter(None, path.read_text().split("\n"))))


def test_a_doubtful_file_gets_a_warning(tmp_path):
    lines = [*(f"we see the {word}" for word in WORDS), "<p>a gull</p>", "<br/>"]
    said = []
    assert read(saved(tmp_path, "\n".join(lines)), said) == lines
    assert "20% of its first lines look like tags" in said[-1]


@pytest.mark.parametrize(
    "lines",
    [
        [f"Wrap the {word} in <b> and </b>, or in <span class=x>." for word in WORDS],
        [f"<s> we see the {word} </s>" for word in WORDS],
        [f"{name}: do you see the {word} there" for word in WORDS for name in ("ANN", "BO", "CY")],
        [f"The {word.title()} of the North (19{n}0)" for n, word in enumerate(WORDS)],
        [f"we reach the {word} at 10:3{n} sharp" for n, word in enumerate(WORDS)],
        [f"TURN ON THE {word.upper()}" for word in WORDS],
    ],
    ids=["HTML", "markers", "a play", "years", "times", "commands"],
)
def test_prose_does_not_trip_the_guard(tmp_path, lines):
    said = []
    assert read(saved(tmp_path, "\n".join(lines)), said) == lines
    assert len(said) == 2, said


def test_source_code_and_the_docs_do_not_trip_it():
    from gramserve.io.files import open_file
    from gramserve.io.formats.detection import sniff
    from gramserve.io.markup import check_for_markup
    from gramserve.io.sources import Source

    library = Path(sysconfig.get_path("stdlib"))
    files = [*library.glob("html/*.py"), *library.glob("xml/*/*.py"), *library.glob("email/*.py")]
    files += [*ROOT.glob("docs/*.md"), *ROOT.glob("clients/c/*.[ch]")]
    assert len(files) > 50
    for path in files:
        with open_file(str(path)) as file:
            source = Source(file, None)
            check_for_markup(source)
            assert sniff(source) is None, path
