"""TMX, XLIFF, PO and WMT's test sets, as their specifications and other tools have them."""

import tracemalloc
from xml.sax.saxutils import escape

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gramserve import InputError
from gramserve.errors import warnings_held
from gramserve.io import Reading, read_sentences
from gramserve.io.readers import open_readers
from tests.reading import read, saved
from tests.support import needs, shared


def tmx(*units, source="en", prolog=""):
    def written(unit):
        sides = (f'<tuv xml:lang="{c}"><seg>{t}</seg></tuv>' for c, t in unit.items() if c != "id")
        own_id = f' tuid="{unit["id"]}"' if "id" in unit else ""
        return f"<tu{own_id}>{''.join(sides)}</tu>\n"

    body = "".join(map(written, units))
    return f'{prolog}<tmx version="1.4"><header srclang="{source}"/>\n<body>\n{body}</body></tmx>'


def in_memory(*paths, **options):
    with warnings_held():
        return read_sentences(list(map(str, paths)), Reading(**options), None).texts


def test_the_target_is_read_unless_that_is_not_clear(tmp_path):
    path = saved(tmp_path, tmx({"EN-us": "a wall", "de-DE": "eine Mauer"}, {"EN-us": "alone"}))
    said = []
    assert read(path, said) == read(path, language="de") == ["eine Mauer"]
    assert "TMX, language de-de" in said[0]
    assert said[1] == "Skipped 1 empty entry"
    assert read(path, language="en_US") == read(path, language="source") == ["a wall", "alone"]
    with pytest.raises(InputError, match="no text in d, but only in en-us, de-de"):
        read(path, language="d")
    for data in (
        tmx({"en": "a", "de": "b", "fr": "c"}),
        tmx({"en": "a", "fr": "c"}, source="*all*"),
    ):
        with pytest.raises(InputError, match=r"has text in en, .*fr, .* language='fr'"):
            read(saved(tmp_path, data))
        assert read(tmp_path / "input", language="fr") == ["c"]


def test_a_folder_is_kept_to_one_language(tmp_path):
    for code in ("de", "de-AT", "fr"):
        saved(tmp_path, tmx({"en": "a wall", code: f"in {code}"}), f"{code}.tmx")
    for reader in (read, in_memory):
        with pytest.raises(InputError, match=r"is in de, but .*fr\.tmx is in fr"):
            reader(tmp_path)
    said = []
    assert read(tmp_path, said, language="de") == ["in de-AT", "in de"]
    assert said[-1] == "Skipped 1 file with no text in de."
    assert list(in_memory(tmp_path, language="fr").values()) == ["in fr"]


@pytest.mark.parametrize(
    ("segment", "expected"),
    [
        (
            'a <bpt i="1">&lt;b></bpt>bold<ept i="1">&lt;/b></ept> <hi>w<hi>al</hi>l</hi>',
            ["a bold wall"],
        ),
        ("one<ph>&lt;br/></ph>two<ph>{1}</ph>.", ["one two."]),
        ('see <ph>&lt;img alt="<sub>a gull</sub>"></ph>this', ["see this", "a gull"]),
        (
            "a wrapped\n   line&#xB;with&#31;controls\x1b &amp; <![CDATA[<i>]]>",
            ["a wrapped line with controls & <i>"],
        ),
    ],
)
def test_inline_codes_are_dropped_and_their_text_is_kept(tmp_path, segment, expected):
    assert read(saved(tmp_path, tmx({"en": "x", "de": segment}))) == expected


@pytest.mark.parametrize(
    ("declared", "real"),
    [
        ("ISO-8859-1", "latin-1"),
        ("GBK", "gbk"),
        ("UTF-16", "utf-8"),
        ("latin1", "utf-8"),
        ("UTF-8", "utf-16"),
    ],
)
def test_a_files_own_encoding_is_followed(tmp_path, declared, real):
    prolog = f'<?xml version="1.0" encoding="{declared}"?>'
    po = f'msgid ""\nmsgstr ""\n"Content-Type: text/plain; charset={declared}\\n"\n'
    for data in (tmx({"en": "x", "de": "café"}, prolog=prolog), f'{po}msgid "x"\nmsgstr "café"'):
        assert read(saved(tmp_path, data.encode(real))) == ["café"]


def test_entities_are_bounded_and_nothing_is_opened(tmp_path):
    def with_entities(declared, used):
        prolog = f'<!DOCTYPE tmx SYSTEM "{saved(tmp_path, "not a DTD", "tmx.dtd")}" [\n{declared}]>'
        return read(saved(tmp_path, tmx({"en": "x", "de": used}, prolog=prolog)))

    assert with_entities('<!ENTITY firm "Acme">', "&firm; caf&eacute;") == ["Acme café"]
    with pytest.raises(InputError, match="line 2: the entity 'b' is long or holds others"):
        with_entities('<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;">', "&b;")
    with pytest.raises(InputError, match="line 4: this is not well-formed"):
        with_entities(f'<!ENTITY s SYSTEM "{saved(tmp_path, "private", "other")}">', "&s;")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (tmx({"en": "a", "de": "b"}, {"en": "a & b"}), "line 4: this is not well-formed"),
        (tmx({"en": "a", "de": "b"})[:-9], "line 4: this is not well-formed"),
        (tmx({"": "a"}), "unit 1: a <tuv> lacks"),
        ("<tmx>" + "<a>" * 5000, "over 100 deep"),
        ('msgid "a"\nmsgstr "b"\n\nmsgid "c"\nmsgstr "d\n', "line 5: "),
        ('msgid "a"\nmsgstr "b"\n\nmsgid "c"\n', "line 4: the entry has no msgstr"),
        ('msgid "a"\nmsgid "c"\nmsgstr "b"\n', "line 2: "),
        ('<refset>\n<seg id="1">a\n<seg id="2">b</seg>', "line 2: a <seg>"),
    ],
    ids=range(8),
)
def test_damage_is_named(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, data))


XLIFF_1 = """<xliff version="1.2">
<file original="app" source-language="en" target-language="de"><body>
<group><trans-unit id="a"><source>one</source>
<target><g id="1">eins</g><x id="2" ctype="lb"/>zwei</target>
<alt-trans><target>Vorschlag</target></alt-trans><note>a note</note></trans-unit></group>
<trans-unit id="b"><source>copy</source><target state="needs-translation">copy</target></trans-unit>
<trans-unit id="c"><source>guess</source>
<target state="needs-review-translation">?</target></trans-unit>
<trans-unit id="d" translate="no"><source>code</source><target>code</target></trans-unit>
<trans-unit id="e"><source>A. B.</source>
<target><mrk mtype="seg">Ja.</mrk> <mrk mtype="seg">Nein.</mrk></target></trans-unit>
</body></file></xliff>"""
XLIFF_2 = """<xliff xmlns="urn:oasis:names:tc:xliff:document:2.0"
version="2.0" srcLang="en" trgLang="de">
<file id="f"><unit id="u"><originalData><data id="d">&lt;b></data></originalData>
<m:matches xmlns:m="m">
<m:match><source>x</source><target>Vorschlag</target></m:match></m:matches>
<segment id="s"><source>one</source><target><pc id="1">eins</pc><ph id="2"/></target></segment>
<ignorable><source> </source></ignorable>
<segment><source>two</source><target>zwei</target></segment>
</unit></file></xliff>"""
PO = r"""# A comment
#, fuzzy
msgid ""
msgstr "Language: de_AT\n"

#, c-format
msgctxt "menu"
msgid "a wrapped "
  "line"
msgstr ""
"eine \"umbro"
"chene\"\tZeile\n"
"und M\303\266wen"
msgid "one gull"
msgid_plural "many gulls"
msgstr[0] "eine Möwe"
msgstr[1] "viele Möwen"

#, fuzzy, c-format
#| msgid "old"
msgid "guess"
msgstr "geraten"

msgid "untranslated"
msgstr ""

#~| msgid "older"
#~ msgid "gone"
#~ msgstr ""
#~ "weg"
"""
WMT_XML = """<?xml version="1.0"?><dataset id="t"><collection><doc id="d" origlang="en">
<src lang="en"><p><seg id="1">a wall</seg></p></src>
<ref lang="de" translator="A"><p><seg id="1">eine Mauer</seg></p></ref>
<ref lang="de" translator="B"><p><seg id="1">eine Wand</seg></p></ref>
<hyp lang="de" system="x"><p><seg id="1">ein Wall</seg></p></hyp></doc></collection></dataset>"""
SGML = """<srcset setid="t" srclang="any">\n<DOC docid="d" sysid="ref">
<hl><seg id=1> R&D &amp; 1 < 2
goes on </seg></hl><seg id="2">two</seg>\n</DOC></srcset>"""


@pytest.mark.parametrize(
    ("data", "texts", "sources", "skipped"),
    [
        (
            XLIFF_1,
            {"app/a": "eins zwei", "app/e": "Ja.\nNein."},
            ["one", "copy", "guess", "code", "A. B."],
            "Skipped 2 empty entries, 1 fuzzy entry",
        ),
        (XLIFF_2, {"f/u/s": "eins", "f/u/2": "zwei"}, ["one", "two"], "Found "),
        (WMT_XML, {"d/1": "eine Mauer", "d/1/B": "eine Wand"}, ["a wall"], "Found "),
        (SGML, {"ref/d/1": "R&D & 1 < 2 goes on", "ref/d/2": "two"}, None, "Found "),
    ],
    ids=["XLIFF 1", "XLIFF 2", "XML", "SGML"],
)
def test_units_keep_their_ids(tmp_path, data, texts, sources, skipped):
    path, said = saved(tmp_path, data), []
    assert read(path, said) == "\n".join(texts.values()).split("\n")
    assert (in_memory(path), said[1]) == (texts, skipped)
    assert sources is None or read(path, language="en") == sources


def test_po_has_plurals_wrapped_lines_and_entries_to_skip(tmp_path):
    path, said = saved(tmp_path, PO), []
    expected = ['eine "umbrochene" Zeile', "und Möwen", "eine Möwe", "viele Möwen"]
    assert read(path, said) == read(path, language="de") == expected
    assert said[1] == "Skipped 1 fuzzy entry, 1 empty entry, 1 obsolete entry"
    sources = ["a wrapped line", "one gull", "many gulls", "guess", "untranslated"]
    assert read(path, language="en") == sources


@pytest.mark.parametrize(
    "export",
    [
        lambda text: tmx({"id": "7", "en": text, "de": text}, {"en": "b", "de": "bleibt"}),
        lambda text: tmx({"en": "a", "de": text}, {"en": "a", "de": "bleibt"}),
        lambda text: f'msgid "a"\nmsgstr "{text}"\nmsgctxt "c"\nmsgid "a"\nmsgstr "bleibt"\n',
    ],
    ids=["own ids", "none", "PO"],
)
def test_a_newer_export_replaces_what_it_corrects(tmp_path, export):
    older, newer = (in_memory(saved(tmp_path, export(text))) for text in ("alt", "neu"))
    assert list((older | newer).values()) == ["neu", "bleibt"]


words = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=30)


@pytest.mark.parametrize("kind", ["tmx", "xliff", "po"])
def test_what_translate_toolkit_writes(tmp_path, kind):
    module = needs(f"translate.storage.{kind}")

    @settings(max_examples=25)
    @given(st.lists(st.lists(words, min_size=1, max_size=9).map(" ".join), min_size=1, max_size=5))
    def check(texts):
        store = getattr(module, f"{kind}file")()
        for number, text in enumerate([*texts, *["unsure"] * (kind != "tmx")]):
            if kind == "tmx":
                store.addtranslation(f"source {number}", "en", text, "de")
            else:
                unit = store.addsourceunit(f"source {number}")
                unit.target = text
                unit.markfuzzy(number == len(texts))
        assert read(saved(tmp_path, bytes(store))) == texts

    check()


@pytest.mark.parametrize(
    ("name", "language", "line"),
    [
        ("ImportTest1A.tmx", None, "Premier segment avec [ ]"),
        ("ImportTest1B.tmx", None, "Texte du segment"),
        ("ImportTest1C.tmx", "ja", "Second entry in Japanese"),
        ("ImportTest1D.tmx", None, "à=agrave, é=eacute, æ=aelig"),
        ("ImportTest1H.tmx", None, "à=agrave, é=eacute, æ=aelig"),
        ("ImportTest2A.tmx", None, "Le gros chat noir dors."),
        ("ImportTest2B.tmx", None, "Le gros chat noir dors."),
        ("en-xx.xlf", None, "Satisfaite?"),
        ("ex.9.5.xlf", None, "Oiseaux de haute altitude"),
        ("file-XLIFFFilter-tags.xlf", None, "Nested tags: before after"),
        ("test_msgctxt.po", None, "pluriel"),
    ],
)
def test_other_projects_files(name, language, line):
    assert line in read(shared(f"marked-up/{name}"), language=language)


def test_memory_does_not_grow_with_a_file_on_one_line(tmp_path):
    def peak(units):
        unit = {"en": "a wall", "de": escape("eine Mauer & " * 20)}
        path = saved(tmp_path, tmx(*[unit] * units).replace("\n", ""))
        tracemalloc.start()
        readers = open_readers([str(path)], Reading(), lambda _: None)
        lines = sum(b.data.count(b"\n") for each in readers for b in each.blocks(1 << 16, "lines"))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert lines == units
        return most

    assert peak(45_000) < 1.3 * peak(15_000)
