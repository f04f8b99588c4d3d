"""KenLM's files have no checksum. These run with numba's bounds checks on."""

import contextlib
import gzip
import random
import struct

import pytest

import gramserve
from tests.fuzz.crafting import EDIT_BYTES, KENLM_KINDS, answers, craft
from tests.kenlm_files import TINY, TINY_WITHOUT_WORDS, TYPES

ORDER, MULTIPLIER, TYPE, SEARCH_VERSION, COUNTS, AFTER_HEADER = 88, 92, 96, 104, 108, 136


def patched(folder, source, offset, data):
    content = bytearray(source.read_bytes())
    content[offset : offset + len(data)] = data
    path = folder / "bad.binary"
    path.unlink(missing_ok=True)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("source", [*TINY.values(), TINY_WITHOUT_WORDS], ids=lambda path: path.stem)
def test_a_file_that_is_cut_anywhere_is_refused(tmp_path, source):
    content = source.read_bytes()
    for size in {*range(28, len(content), 13), len(content) - 1}:
        path = tmp_path / f"{size}.binary"
        path.write_bytes(content[:size])
        with pytest.raises(gramserve.ModelFileError, match=r"truncated.*download it again"):
            gramserve.load(path)


@pytest.mark.parametrize(
    ("kind", "offset", "data", "message"),
    [
        ("probing", 34, b"incomplete\n", "did not finish"),
        ("probing", 49, b"4", "version 4 of KenLM's format.*Make it again"),
        ("probing", 40, b"?", "first line is damaged"),
        ("probing", 56, struct.pack(">3f3IQ", 0, 1, -0.5, 1, 2**32 - 1, 0, 1), "big-endian"),
        ("probing", 60, b"\1", "wrong test values"),
        ("probing", ORDER, b"\1", "its order is 1"),
        ("probing", ORDER, b"\xff", "its order is 255"),
        ("probing", MULTIPLIER, struct.pack("<f", float("nan")), "multiplier is nan"),
        ("probing", MULTIPLIER, struct.pack("<f", 0.5), "multiplier is 0.5"),
        ("probing", TYPE, b"\6", "of type 6"),
        ("trie", SEARCH_VERSION, b"\0", "version 0 of KenLM's trie"),
        ("probing", COUNTS, bytes(8), "counts 0 words"),
        ("probing", COUNTS + 8, b"\xff" * 8, "header is wrong"),
        ("probing", AFTER_HEADER + 4, b"\xff\xff", "65,535 words, but its header counts"),
        ("trie", AFTER_HEADER, b"\xff\xff", "65,536 words, but its header counts"),
        ("probing", 1 << 20, b"more", "4 bytes longer than its header says"),
    ],
)
def test_a_bad_header_is_named(tmp_path, kind, offset, data, message):
    with pytest.raises(gramserve.ModelFileError, match=f"bad.binary.*{message}"):
        gramserve.load(patched(tmp_path, TINY[kind], offset, data))


@pytest.mark.parametrize("source", [*TINY.values(), TINY_WITHOUT_WORDS], ids=lambda path: path.stem)
def test_counts_that_disagree_with_the_file_are_refused(tmp_path, source):
    for index, count in enumerate(gramserve.load(source).info()["ngrams_by_order"]):
        for wrong in (count - 1, count + 1):
            with pytest.raises(gramserve.ModelFileError):
                gramserve.load(
                    patched(tmp_path, source, COUNTS + 8 * index, struct.pack("<Q", wrong))
                )


def start_of(source, part):
    sizes = gramserve.load(source).info()["bytes_by_part"]
    return sum(list(sizes.values())[: list(sizes).index(part)]), sizes[part]


@pytest.mark.parametrize("part", ["2-grams", "3-grams"])
def test_a_full_hash_table_is_refused(tmp_path, part):
    start, size = start_of(TINY["probing"], part)
    with pytest.raises(gramserve.ModelFileError, match=f"table of its {part} is full"):
        gramserve.load(patched(tmp_path, TINY["probing"], start, b"\1" * size))


def test_a_wild_pointer_is_clamped_by_queries_and_stops_an_export(tmp_path):
    start, _ = start_of(TINY["trie"], "1-grams")
    path = patched(tmp_path, TINY["trie"], start + 16 * 5 + 8, b"\xff" * 8)
    model = gramserve.load(path)
    assert model.distribution(model.vocabulary()).max() <= 0
    with pytest.raises(gramserve.ModelFileError, match="1-gram has a wild pointer"):
        gramserve.export(path, tmp_path / "out.arpa")
    assert not (tmp_path / "out.arpa").exists()


@pytest.mark.parametrize("kind", TYPES)
def test_a_changed_word_stops_an_export(tmp_path, kind):
    path = patched(tmp_path, TINY[kind], TINY[kind].read_bytes().rindex(b"longer"), b"L")
    with pytest.raises(gramserve.ModelFileError, match="words do not agree with their hashes"):
        gramserve.export(path, tmp_path / "out.arpa")


def test_a_compressed_binary_is_named(tmp_path):
    (tmp_path / "lm.binary.gz").write_bytes(gzip.compress(TINY["trie"].read_bytes()))
    with pytest.raises(gramserve.InputError, match=r"KenLM binary.*not compressed"):
        gramserve.build(tmp_path / "lm.binary.gz", tmp_path / "lm.gslm")


@pytest.mark.filterwarnings("ignore::gramserve.BuildWarning")
@pytest.mark.parametrize("kind", KENLM_KINDS)
def test_seeded_corruption_reads_nothing_out_of_bounds(kind):
    rng, opened = random.Random(kind), 0
    for _ in range(80):
        with contextlib.suppress(gramserve.ModelFileError):
            answers(craft(kind, rng.randbytes(EDIT_BYTES * rng.randint(1, 3))), kind)
            opened += 1
    assert opened >= 10
