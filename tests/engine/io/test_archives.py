"""A tar or zip file is read as a folder is."""

import gzip
import tarfile

import pytest

import gramserve
from gramserve.io.archives import MAX_NESTING, open_files
from tests.support import build, run
from tests.writers import tar, zipped

FILES = {
    "c/a.txt": b"one two\n",
    "c/d/b.txt.gz": gzip.compress(b"three\n"),
    "c/e.jsonl": b'{"text": "four"}',
}
LITTER = {"c/README.md": b"no\n", "__MACOSX/c/._a.txt": b"\0\5", "c/.git/HEAD": b"no\n"}
TEXT = "one two\nthree\nfour\n"


ARCHIVES = {
    "tar": tar(FILES | LITTER),
    "tar.xz": tar(
        {f"./{name}": data for name, data in FILES.items()}, "w:xz", format=tarfile.GNU_FORMAT
    ),
    "joined": b"".join(tar({name: data}) for name, data in FILES.items()),
    "zip": zipped(LITTER | dict(reversed(FILES.items()))),
    "nested": tar({"a.zip": zipped({"b.tgz": tar(FILES, "w:gz")})}),
}


@pytest.mark.parametrize("name", ARCHIVES)
def test_an_archive_is_its_files(tmp_path, name):
    assert (
        build(tmp_path, ARCHIVES[name]).read_bytes() == build(tmp_path, TEXT, "text").read_bytes()
    )
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("name", ["tar.xz", "zip"])
def test_from_a_pipe(tmp_path, name):
    run("build", "-", "-o", tmp_path / "piped.gslm", stdin=ARCHIVES[name])
    assert (tmp_path / "piped.gslm").read_bytes() == build(tmp_path, TEXT).read_bytes()


def test_nesting_is_limited(tmp_path):
    data = TEXT.encode()
    for _ in range(MAX_NESTING + 1):
        data = zipped({"inner": data})
    with pytest.raises(gramserve.InputError, match="is an archive inside 3 others"):
        build(tmp_path, data)


def test_links_are_not_followed(tmp_path):
    (tmp_path / "outside").write_text("secret\n")
    with pytest.warns(gramserve.BuildWarning) as caught:
        path = build(tmp_path, tar(FILES | {"link": str(tmp_path / "outside")}), quiet=False)
    assert any("links, such as link, are not followed" in str(each.message) for each in caught)
    assert "secret" not in gramserve.load(path).vocabulary()


def test_an_error_names_the_member(tmp_path):
    with pytest.raises(gramserve.InputError, match=r"model.input/c/x.txt, line 2: byte 0xe9"):
        build(tmp_path, tar(FILES | {"c/x.txt": b"a\ncaf\xe9\n"}))
    with pytest.raises(gramserve.InputError, match="holds no data files"):
        build(tmp_path, zipped(LITTER))


def contents(folder, data):
    (folder / "file").write_bytes(data)
    try:
        return [b"".join(file.chunks) for file in open_files([str(folder / "file")])]
    except gramserve.InputError:
        return None


def test_no_cut_of_a_tar_file_and_no_damaged_header_loses_text(tmp_path):
    whole = tar(FILES, format=tarfile.USTAR_FORMAT)
    expected, end = contents(tmp_path, whole), 6 * 512
    assert len(expected) == 3
    for at in range(300, end + 1, 7):
        assert contents(tmp_path, whole[:at]) is None, at
    for at in (*range(1024, 1536, 5), *range(2048, 2560, 5)):
        damaged = whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :]
        assert contents(tmp_path, damaged) in (None, expected), at


def test_no_cut_or_damage_of_a_zip_file_changes_its_text(tmp_path):
    whole = zipped({"a.txt": b"one two\n" * 9, "b.txt": b"three\n" * 9})
    expected = contents(tmp_path, whole)
    for at in range(4, len(whole)):
        assert contents(tmp_path, whole[:at]) is None, at
        damaged = whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :]
        assert contents(tmp_path, damaged) in (None, expected), at
