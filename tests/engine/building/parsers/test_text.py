import gzip

import pytest

import gramserve
from gramserve.io.lines import MAX_LINE, MAX_WORD
from gramserve.io.queries import query_blocks
from tests.support import build, model_of

TEXT = "the café sat\non a\xa0b mat\u3000x\nthe end\n"


@pytest.mark.parametrize(
    ("data", "encoding"),
    [
        (TEXT.encode("utf-8-sig"), None),
        (TEXT.encode("utf-16"), None),
        (TEXT.encode("utf-16-be"), None),
        (TEXT.encode("utf-32"), None),
        (TEXT.encode("gb18030"), "gb18030"),
        (TEXT.replace("\n", "\r\n"), None),
        (TEXT.replace("\n", "\r"), None),
        (TEXT.rstrip(), None),
        ("\n" + TEXT.replace("\n", " \n\t\n\n").replace(" ", "  "), None),
        (TEXT.replace("\nthe", "\n\ufeffthe"), None),
        ("".join(f"<s> {line} </s>\n" for line in TEXT.split("\n")), None),
        ("<s> " + TEXT.replace("\n", " </s> <s> "), None),
        (gzip.compress(TEXT.encode("utf-16")), None),
    ],
)
def test_text_as_people_save_it_gives_the_same_bytes(tmp_path, data, encoding):
    clean = build(tmp_path, TEXT, "clean")
    assert build(tmp_path, data, encoding=encoding).read_bytes() == clean.read_bytes()
    assert gramserve.load(clean).count(["a\xa0b mat\u3000x", "<s>", "a"]).tolist() == [1, 3, 0]


def test_several_files_and_folders_are_one_corpus(tmp_path):
    folder = tmp_path / "corpus"
    (folder / "deeper").mkdir(parents=True)
    for name, text in zip(["a", "deeper/b", "z", "empty"], TEXT.split("\n"), strict=True):
        (folder / name).write_text(text)
    (folder / ".hidden").write_text("not this")
    expected = build(tmp_path, TEXT, "clean").read_bytes()
    assert build(tmp_path, folder).read_bytes() == expected
    assert build(tmp_path, [folder / "a", folder / "deeper", folder / "z"]).read_bytes() == expected
    (folder / "zz").write_text("the\t3\n")
    with pytest.raises(gramserve.InputError, match=r"looks like text, but .*zz looks like counts"):
        build(tmp_path, folder)


def test_one_huge_line_is_read_in_pieces_with_a_warning(tmp_path, train):
    with pytest.warns(gramserve.BuildWarning, match="one huge line"):
        model = model_of(tmp_path, " ".join(train * 3), order=2, memory="1M", quiet=False)
    assert model.count(["<s>"])[0] == 1
    assert model.info() == model_of(tmp_path, " ".join(train * 3), order=2).info()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"ok\n" * 5000 + b"caf\xe9\n", "line 5001: byte 0xe9 is not UTF-8.*encoding="),
        (b"some words\nand\0\0\0 many\0\0NULs\0\n", "line 2: there is a NUL byte"),
        ("a\nb\n".encode("utf-16") + b"\0\xd8a\0", "line 3: this is not utf-16"),
        (b"a\n" + b"x" * (MAX_WORD + 1) + b" y\n", "line 2: a word is over 65,535 bytes"),
        (b"a\n" + b"x" * 10**6, "line 2: a word is over"),
        (b"", "empty"),
        (b"<s> </s>\n", "no words"),
        (b"PK\x03\x04...", "archive"),
    ],
    ids=range(8),
)
def test_refusals(tmp_path, data, message):
    with pytest.raises(gramserve.InputError, match=message):
        build(tmp_path, data, memory="1M")


def test_the_output_may_not_be_an_input_or_other_text(tmp_path):
    (tmp_path / "a").write_text(TEXT)
    with pytest.raises(gramserve.BuildError, match="also an input"):
        gramserve.build([tmp_path / "a"], tmp_path / "a")
    (tmp_path / "b").write_text(TEXT)
    with pytest.raises(gramserve.BuildError, match="exists and is not a model"):
        gramserve.build([tmp_path / "b"], tmp_path / "a")
    assert (tmp_path / "a").read_text() == TEXT


def test_every_query_line_is_kept_and_markers_are_not_doubled():
    def lines(chunks, **edges):
        blocks = query_blocks("queries", chunks, None, **edges)
        return [line.split() for block in blocks for line in block.data.split(b"\n")[:-1]]

    data = "<s> a </s>\r\n\r\n<s>b c</s>".encode("utf-16")
    chunks = [data[:11], data[11:]]
    assert lines(chunks, bos=True, eos=True) == [[b"a"], [], [b"<s>b", b"c</s>"]]
    assert lines(chunks, bos=False, eos=True)[0] == [b"<s>", b"a"]
    with pytest.raises(gramserve.InputError, match="line 2: the line is over"):
        lines([b"a\n", b"b " * MAX_LINE], bos=True, eos=True)
