"""What the conformance tests, which run on every store, do not ask of the compact trie."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gramserve
from gramserve.building.stores.blocks import add_patched, add_ranges
from gramserve.building.workspace import Workspace
from gramserve.runtime.jit import kernel
from gramserve.succinct import blocks
from gramserve.succinct.packed import MAX_BITS, Packed
from tests.support import build

pytestmark = pytest.mark.slow

runs = st.lists(st.tuples(st.integers(0, MAX_BITS), st.integers(1, 90)), min_size=1, max_size=8)


@kernel
def read_back(memory, data, width, are_ranges, out):
    array = blocks.Blocks(Packed(0, width, width), data)
    for i in range(len(out)):
        entry = blocks.entry_of(memory, array, i)
        if are_ranges:
            out[i, 0], out[i, 1] = blocks.read_range(memory, array, entry, i)
        else:
            out[i] = blocks.read_patched(memory, array, entry, i)


def round_trip(add, numbers, length):
    sections, out = {}, np.zeros((length, 2), np.int64)
    with Workspace(1 << 17, threads=2) as work:  # partitions of two blocks
        add(work, sections, "array", length, numbers.__getitem__)
        directory, data = sections["array.directory"].array, sections["array"].array
        memory = np.concatenate([directory, data, np.full(24, 0xFF, np.uint8)])
    width = len(data).bit_length() + blocks.OFFSET_SHIFT
    read_back(memory, len(directory), width, add is add_ranges, out)
    return out, len(data)


def skewed(runs, most_bits=MAX_BITS):
    """Runs of numbers of up to some width each, of which most are far narrower."""
    rng = np.random.default_rng(0)
    parts = [rng.integers(0, 1 << min(bits, most_bits), count) for bits, count in runs]
    return np.concatenate([each >> rng.choice([0, 3, 60], len(each)) for each in parts])


@given(runs)
def test_a_patched_array_gives_back_its_numbers(runs):
    numbers = skewed(runs)
    assert round_trip(add_patched, numbers, len(numbers))[0][:, 0].tolist() == numbers.tolist()


@given(runs, st.integers(0, 1))
def test_ranges_give_back_their_ends(runs, least):
    firsts = np.cumsum([0, *(skewed(runs, 40) + least)])
    found, _ = round_trip(add_ranges, firsts, len(firsts) - 1)
    assert found.T.tolist() == [firsts[:-1].tolist(), firsts[1:].tolist()]


def test_one_large_number_does_not_widen_its_block():
    numbers = np.array([1] * 63 + [1 << 40])
    assert round_trip(add_patched, numbers, 64)[1] == 8 + 8 + 5


@pytest.mark.filterwarnings("ignore::gramserve.BuildWarning")
@pytest.mark.parametrize(
    "options", [{"order": 6}, {"unit": "char", "order": 9}, {"prune": "1,1,2"}]
)
def test_it_lists_what_the_trie_does(tmp_path, train, options):
    trie = build(tmp_path, train, "trie", **options)
    compact = build(tmp_path, trie, "compact", store="compact-trie")
    assert gramserve.load(compact).info()["exact"]
    assert build(tmp_path, compact, memory="1M").read_bytes() == trie.read_bytes()
    for format in ("arpa", "counts"):
        for path in (trie, compact):
            gramserve.export(path, path.with_suffix(".out"), format=format, memory="1M")
        assert compact.with_suffix(".out").read_bytes() == trie.with_suffix(".out").read_bytes()


def test_its_counts_take_under_half_of_the_tries_space(tmp_path, train):
    trie, compact = (
        build(tmp_path, train, s, store=s, values="counts") for s in ("trie", "compact-trie")
    )
    assert compact.stat().st_size < 0.5 * trie.stat().st_size
