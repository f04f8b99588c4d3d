"""Damage that leaves a KenLM binary's size and header as they were."""

import os
import pickle
import random
import struct
import time

import numpy as np
import pytest
import xxhash

import gramserve
from gramserve.model import backend_of
from tests import reference
from tests.kenlm_files import TINY, TYPES, build_binary
from tests.support import shared


def verify(path):
    return backend_of(gramserve.load(path)).verify()


def spans(path):
    """Map each part of a file to its range of bytes."""
    sizes = gramserve.load(path).info()["bytes_by_part"]
    ends = np.cumsum(list(sizes.values())).tolist()
    return {part: range(end - sizes[part], end) for part, end in zip(sizes, ends, strict=True)}


def overwritten(source, offset, data, folder):
    content = bytearray(source.read_bytes())
    content[offset : offset + len(data)] = data
    (path := folder / f"bad-{offset}.binary").write_bytes(content)
    return path


@pytest.fixture(scope="module")
def many_words():
    words = random.Random(0)
    lines = [" ".join(f"w{words.randrange(5000)}" for _ in range(9)) for _ in range(1200)]
    return reference.kneser_ney(lines, 3)


@pytest.mark.parametrize("kind", TYPES)
def test_a_block_of_zeros_anywhere_is_refused_on_opening(tmp_path, many_words, kind):
    sound = build_binary(tmp_path, many_words, kind)
    assert "structure is sound" in verify(sound)
    for offset in range(1000, sound.stat().st_size - 8192, 9973):
        with pytest.raises(gramserve.ModelFileError, match=r"(download|Make) it again"):
            gramserve.load(overwritten(sound, offset, bytes(8192), tmp_path))


@pytest.mark.parametrize("part", ["word hashes", "2-grams", "3-grams"])
def test_a_table_that_has_lost_a_few_entries_is_refused(tmp_path, part):
    span = spans(TINY["probing"])[part]
    path = overwritten(TINY["probing"], span[20], bytes(len(span) // 3), tmp_path)
    with pytest.raises(gramserve.ModelFileError, match=f"its {part} has .* but its header counts"):
        gramserve.load(path)
    assert gramserve.load(path, verify=False).logprob(["w1"]).token_counts == [2]


@pytest.mark.parametrize(
    ("kind", "part", "offset", "data", "message"),
    [
        ("trie", "1-grams", 16 * 5 + 8, bytes(8), "a 1-gram has a wild pointer"),
        ("array trie", "2-grams", 200, bytes(60), "out of order|wild pointer"),
        ("trie", "3-grams", 200, bytes(200), "3-grams are out of order"),
        ("trie", "1-grams", 16 * 5, struct.pack("<f", 2), "not log probabilities"),
        ("probing", "1-grams", 8 * 5 + 4, b"\xff" * 4, "not log probabilities"),
        ("trie", "word hashes", 8 * 6, b"\xff" * 8, "word hashes are out of order"),
        ("quantised trie", "quantisation tables", 40, bytes(16), "tables are out of order"),
        ("probing", "words", 7, b"?", "words do not agree with their hashes"),
    ],
)
def test_verify_finds_what_no_sound_file_has(tmp_path, kind, part, offset, data, message):
    with pytest.raises(gramserve.ModelFileError, match=message):
        verify(overwritten(TINY[kind], spans(TINY[kind])[part][offset], data, tmp_path))


def test_other_projects_files_are_sound():
    paths = [path for path in shared("kenlm").iterdir() if path.suffix != ".txt"]
    assert len([path for path in paths if "structure is sound" in verify(path)]) == 7


@pytest.mark.parametrize(
    ("kind", "flags"), [("probing", []), ("probing", ["-p", "200"]), ("trie", [])]
)
def test_a_grammar_whose_values_are_all_zero_is_sound(tmp_path, kind, flags):
    words = ["<s>", *(f"w{number}" for number in range(2000)), "</s>"]
    grams = [*zip(words), *zip(words, words[1:], strict=False)]  # noqa: RUF007
    grammar = reference.Backoff(dict.fromkeys(grams, (0.0, 0.0)), 2)
    assert "structure is sound" in verify(build_binary(tmp_path, grammar, kind, *flags))


@pytest.fixture
def large(tmp_path, monkeypatch):
    """A binary of over 16 MiB, as a .scorer file, which has bytes of its own after the model's."""
    monkeypatch.setenv("GRAMSERVE_CACHE_DIR", str(tmp_path / "cache"))
    (path := tmp_path / "large.scorer").write_bytes(
        TINY["trie"].read_bytes() + b"EIRT" + bytes(40 << 20)
    )
    return path


def test_any_change_to_a_large_file_changes_its_version_even_once_that_is_cached(large):
    time.sleep(2.1)  # a newer file is not noted
    before, stamp = gramserve.load(large).info()["version"], large.stat()
    assert len(list((large.parent / "cache" / "kenlm").iterdir())) == 1
    assert gramserve.load(large).info()["version"] == before
    with large.open("r+b") as file:
        file.seek(30_000)
        file.write(b"!")
    os.utime(large, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    time.sleep(2.1)
    assert gramserve.load(large).info()["version"] != before


def test_a_pickle_with_the_sampled_version_of_a_large_file_still_opens(large):
    model, data = gramserve.load(large), large.read_bytes()
    sampled = xxhash.xxh3_64(f"{len(data)} {model.info()['vocabulary_id']}".encode())
    for start in range(0, len(data), len(data) // 1024):
        sampled.update(data[start : start + 16384])
    old = pickle.dumps(model).replace(
        model.info()["version"].encode(), sampled.hexdigest().encode()
    )
    assert pickle.loads(old).logprob(["w1"]).log10_probs == model.logprob(["w1"]).log10_probs
