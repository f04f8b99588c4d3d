"""Subtitles, NIST's transcripts, WET and wikiextractor's output."""

import io

import pytest

from gramserve import InputError
from tests.reading import MARKED_UP, read, saved
from tests.support import needs, shared

SRT = """1
00:00:01,000 --> 00:00:02,000  X1:10 X2:20
{\\an8}<i>we wait by</i>
<font color="#fff">the wall</font>

2
00:00:02,000 --> 00:00:03,000
- No.
- 1 < 2 &amp; R&D

3
00:00:03,000 --> 00:00:04,000
1984

4
00:00:04,000 --> 00:00:05,000
1984
"""
VTT = """WEBVTT - a title
Kind: captions

STYLE
::cue { color: red }

NOTE not said
at all

first cue
00:01.000 --> 00:02.000 align:start
<v.loud Ann Lee>the <c.x>ferry</c> <ruby>東京<rt>とうきょう</rt></ruby>

00:02.000 --> 00:04.000
\x20
we<00:02.500><c> wait</c>

00:04.000 --> 00:04.010
we wait
\x20

00:04.010 --> 00:06.000
we wait
by<00:05.000><c> the wall</c>

00:06.000 --> 00:07.000
by the wall
&gt;&gt; at noon
"""
STM = """;; LABEL "O" "Overall"
t1 A ann 0.5 2.0 <o,f0,female> i've { um / uh } { @ / so } (uh) { a { b / c } / d } {laugh}
t1 A ann 2.0 3.0 <unk> the(2) wall
t1 A gap 3.0 4.0 <o,,unknown> IGNORE_TIME_SEGMENT_IN_SCORING
t1 A ann 4.0 5.0 <o>
"""
CTM = """;; a comment
t1 A 0.0 0.2 the 0.9
t1 A * * <ALT_BEGIN>
t1 A 0.2 0.2 wall
t1 A * * <ALT>
t1 A 0.2 0.2 well
t1 A * * <ALT_END>
t1 B 0.0 0.2 a 0.9 lex bo
t1 B 5.0 0.2 gull
"""


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (SRT, ["we wait by the wall", "No.", "1 < 2 & R&D", "1984", "1984"]),
        (VTT, ["the ferry 東京", "we wait", "by the wall", "at noon"]),
        (STM, ["i've um uh a b {laugh}", "<unk> the wall"]),
        (CTM, ["the wall", "a gull"]),
        ("a { b / c } (s_1)\n;; x\nd;tag e (s_2 -71)\n(s_3)\nf; g (s_4)", ["a b", "d e", "f; g"]),
        ('<doc id="1" title="A &amp; B">\nA &amp; B\n\n1 &lt; 2\n</doc>', ["A & B", "1 < 2"]),
    ],
    ids=["SRT", "WebVTT", "STM", "CTM", "trn", "wikiextractor"],
)
def test_what_is_said(tmp_path, data, expected):
    assert read(saved(tmp_path, data)) == expected


def test_a_whole_recording_is_cut_at_pauses(tmp_path):
    data = "".join(f"talk 1 {n / 4 + n // 60:.2f} 0.20 w\n" for n in range(300))
    assert [len(line.split()) for line in read(saved(tmp_path, data))] == [120, 120, 60]


def sample(name):
    return (MARKED_UP / name).read_bytes()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (SRT.replace("02,000 -->", "02,000 ->"), "line 7: a cue's times"),
        (sample("stm.stm").replace(b"3.00", b"three"), "line 3: a segment of STM"),
        (STM.replace("uh }", "uh"), "line 2: a brace"),
        (sample("ctm.ctm").replace(b"0.28 ferry", b"ferry"), "line 2: a word of CTM"),
        (sample("trailing-ids.transcription").replace(b"(spk1_0002)", b""), "line 3: "),
        (sample("crawl.warc.wet")[:-30], "line 24: the record is shorter"),
        (sample("crawl.warc.wet").replace(b"Content-Length: 97", b"Size: 97"), "line 11: "),
        (sample("crawl.warc.wet").replace(b"conversion", b"response"), "line 11: .* WET files"),
        (sample("crawl.warc.wet").replace(b"tide", b"t\xefde"), "line 21: byte 0xef"),
        (sample("wikiextractor.txt").replace(b"</doc>\n", b"", 1), "line 1: .* no </doc>"),
        (sample("wikiextractor.txt") + b"more\n", "line 17: .* no <doc>"),
    ],
    ids=range(11),
)
def test_damage_is_named(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, data))


@pytest.mark.parametrize("is_gzipped", [False, True])
def test_what_warcio_writes(tmp_path, is_gzipped):
    """A page may quote a record, and pages lie across the pieces in which a file is read."""
    pages = ["", "about\r\n\r\nWARC/1.0\r\nWARC-Type: conversion\r\n\r\nend"]
    pages += [f"page {n} é\n" * (37 * n % 4000) for n in range(200)]
    with (tmp_path / "crawl").open("wb") as file:
        writer = needs("warcio").WARCWriter(file, gzip=is_gzipped)
        writer.write_record(writer.create_warcinfo_record("crawl", {"software": "a test"}))
        for page in pages:
            body = io.BytesIO(page.encode())
            writer.write_record(writer.create_warc_record("http://a.example/", "conversion", body))
    assert read(tmp_path / "crawl") == list(filter(None, "\n".join(pages).splitlines()))


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("captions_with_bom.vtt", "Caption text #1|Caption text #2|"),
        ("comments.vtt", "Ta en kopp varmt te.|Det är inte varmt.|Har en kopp te.|"),
        ("cue_tags.vtt", "When the moon hits your eye|Like a big-a pizza pie|That's amore"),
        ("youtube_dl.vtt", "yeah|what|this will happen is I'm telling|$"),
        ("sample.srt", "Caption text #1|Caption text #2|"),
        ("lvc_refm.stm", "i've um as far as i'm concerned|i find that"),
        ("lvc_hypm.ctm", "THEY PRIDE ABOUT AS FAR"),
        ("tests.ref", "a b c d e f g|a b c e f g|"),
        ("sample.warc.txt", "Famous Mark Twain Quotes|Don't part"),
    ],
)
def test_other_projects_files(name, start):
    assert "|".join([*read(shared(f"marked-up/{name}")), "$"]).startswith(start)
