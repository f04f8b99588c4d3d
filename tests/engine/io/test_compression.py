"""Every byte of a compressed file is read, or is the cause of an error."""

import bz2
import gzip
import lzma
import random
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gramserve
from gramserve.io.files import open_file

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

COMPRESS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1}),
}
PARTS = [b"the first stream\n" * 3, b"", b"and the last one\n"]
each_kind = pytest.mark.parametrize("kind", COMPRESS)


def read(folder, data):
    """The file's content, or None if it is refused."""
    (folder / "file").write_bytes(data)
    try:
        with open_file(str(folder / "file")) as file:
            return b"".join(file.chunks)
    except gramserve.InputError as error:
        assert "truncated or corrupt" in str(error)
        return None


@each_kind
@given(parts=st.lists(st.binary(max_size=50), min_size=1, max_size=5))
def test_streams_end_to_end_are_all_read(tmp_path, kind, parts):
    assert read(tmp_path, b"".join(map(COMPRESS[kind], parts))) == b"".join(parts)


@each_kind
def test_streams_larger_than_a_chunk(tmp_path, kind):
    parts = [random.Random(0).randbytes(1_100_000), bytes(3_000_000), b"end"]
    assert read(tmp_path, b"".join(map(COMPRESS[kind], parts))) == b"".join(parts)


@each_kind
def test_no_damage_or_cut_after_the_first_stream_loses_text(tmp_path, kind):
    streams = list(map(COMPRESS[kind], PARTS))
    whole, ends = b"".join(streams), [len(streams[0]), len(streams[0] + streams[1])]
    for at in range(ends[0], len(whole)):
        for byte in (whole[at] ^ 1, whole[at] ^ 0x80, 0):
            damaged = whole[:at] + bytes([byte]) + whole[at + 1 :]
            assert read(tmp_path, damaged) in (None, b"".join(PARTS)), at
        if at not in ends:
            assert read(tmp_path, whole[:at]) is None, at


@each_kind
@pytest.mark.parametrize("extra", [b"x", b"more text\n", bytes(8) + b"more text\n"])
def test_anything_else_after_a_stream_is_refused(tmp_path, kind, extra):
    assert read(tmp_path, COMPRESS[kind](PARTS[0]) + extra) is None


def test_zero_padding_where_the_format_allows_it(tmp_path):
    first, _, last = map(lzma.compress, PARTS)
    for zeros in (4, 3 << 20):
        assert read(tmp_path, first + bytes(zeros) + last + bytes(zeros)) == b"".join(PARTS)
    assert read(tmp_path, first + bytes(3) + last) is None
    for kind in ("gz", "bz2"):
        assert read(tmp_path, COMPRESS[kind](PARTS[0]) + bytes(511)) == PARTS[0]
