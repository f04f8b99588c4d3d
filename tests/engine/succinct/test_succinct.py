import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramserve.building.stores.packing import pack
from gramserve.building.stores.perfect_hash import build_function
from gramserve.building.table.histogram import histogram
from gramserve.building.table.radix_sort import sort_with_order
from gramserve.building.table.sorting import merge_runs, sort_run
from gramserve.building.table.tally import totals_at
from gramserve.building.workspace import Workspace
from gramserve.runtime.jit import kernel
from gramserve.succinct import packed
from gramserve.succinct.perfect_hash import PerfectHash, find_slots, size_of
from gramserve.succinct.search import find_in_groups


@given(st.lists(st.integers(0, packed.MAX_BITS), min_size=1, max_size=4), st.integers(1, 70))
def test_packed_records_are_the_bits_of_one_long_integer(widths, length):
    rng = np.random.default_rng(length)
    fields = [rng.integers(0, 1 << width, length) for width in widths]
    data = pack(fields, widths)
    number = int.from_bytes(data.tobytes(), "little")
    for values, field in zip(fields, packed.fields_at(0, widths), strict=True):
        plain = [
            number >> field.start + i * field.stride & (1 << field.bits) - 1 for i in range(length)
        ]
        assert plain == values.tolist()
        assert packed.unpack(np.pad(data, (0, 8)), field, np.arange(length)).tolist() == plain


def find_in_ranges(keys, starts, ends, wanted):
    """Every other group is one of the ranges."""
    bounds, padded = np.column_stack([starts, ends]).ravel(), np.pad(keys, (0, 2)).astype(np.uint32)
    return find_in_groups(padded, bounds, 2 * np.arange(len(starts)), wanted)


@given(st.sets(st.integers(0, 300), min_size=1), st.integers(0, 99))
def test_searches_agree_with_a_scan(distinct, seed):
    keys, rng = sorted(distinct), np.random.default_rng(seed)
    starts, ends = np.sort(rng.integers(0, len(keys) + 1, (2, 700)), axis=0)
    wanted = rng.integers(0, 301, 700)
    expected = [
        keys.index(key) if key in keys[start:end] else -1
        for start, end, key in zip(starts, ends, wanted, strict=True)
    ]
    assert find_in_ranges(np.array(keys), starts, ends, wanted).tolist() == expected


@given(st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1), st.sampled_from([0, 30, 100_000]))
def test_the_radix_sort_is_numpys_stable_sort(values, size):
    rng = np.random.default_rng(size)
    keys = rng.choice(np.array(values), size) ^ rng.zipf(1.5, size)
    ordered, order = sort_with_order(keys)
    assert (order == np.argsort(keys, kind="stable")).all()
    assert (ordered == keys[order]).all()


@kernel
def slots_of(memory, parts, buckets, spare, keys, slots):
    function = PerfectHash(0, parts, buckets, spare)
    scratch = np.empty((2, len(keys)), np.int64)
    find_slots(memory, function, len(keys), keys, scratch, packed.Packed(0, 0, 0))
    for i in range(len(keys)):
        slots[i] = scratch[0, i]


@pytest.mark.parametrize("size", [1, 2, 7, 100, 3000, 32_769, 300_000])
@pytest.mark.parametrize(("setting", "bits"), [("fast", 2.5), ("compact", 2.2)])
def test_the_hash_is_minimal_and_perfect(size, setting, bits):
    rng = np.random.default_rng(size)
    keys, absent = np.sort(rng.integers(-(2**63), 2**63 - 1, (2, size)))
    with Workspace(1 << 30) as work:
        function, data, occupants = build_function(work, work.keep(keys), setting)
    memory, slots = np.pad(data.array, (0, 8)), np.empty(size, np.int64)
    slots_of(memory, *function[1:], keys, slots)
    assert occupants[slots].tolist() == list(range(size))
    slots_of(memory, *function[1:], absent, slots)
    assert 0 <= slots.min() <= slots.max() < size
    assert size < 100_000 or 8 * size_of(function) / size < bits


def test_merging_runs_from_disk_sums_counts_and_keeps_the_last_of_the_rest(tmp_path):
    keys = np.random.default_rng(0).zipf(1.2, 50_000) * -7
    rows = np.arange(len(keys))
    with Workspace(1 << 20, tmp_path) as work:
        runs = [
            sort_run(work, keys[part], {"count": rows[part], "last": rows[part]})
            for part in work.partitions(len(keys))
        ]
        merged = merge_runs(work, runs, {"count": np.int64, "last": np.int64})
        assert list(tmp_path.glob("*/*"))
        distinct, groups = np.unique(keys, return_inverse=True)
        last = dict(zip(keys.tolist(), rows.tolist(), strict=True))
        assert merged.keys.array.tolist() == distinct.tolist()
        assert merged.columns["count"].array.tolist() == np.bincount(groups, rows).tolist()
        assert merged.columns["last"].array.tolist() == [last[key] for key in distinct]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("spread", [1, 50, 100_000])
def test_a_histogram_is_numpys_however_many_values_there_are(spread):
    values = np.random.default_rng(spread).integers(0, spread, 300_000) * -3
    with Workspace(1 << 26, threads=1) as work:
        found = [column.array.tolist() for column in histogram(work, work.keep(values))]
    assert found == [each.tolist() for each in np.unique(values, return_counts=True)]


@pytest.mark.parametrize("size", [5, 3000, 400_000])
def test_totals_are_numpys_whether_or_not_the_rows_are_sorted_first(size):
    targets, weights = np.random.default_rng(size).integers(0, size, (2, 5000))
    with Workspace(1 << 20) as work:
        for sizes in (None, work.keep(-weights)):
            totals = totals_at(work, work.keep(targets), size, sizes).array
            assert (totals == np.bincount(targets, sizes and weights, size)).all()


def test_many_searches_of_every_size_at_once():
    rng = np.random.default_rng(0)
    keys = np.cumsum(rng.integers(1, 4, 1 << 17))
    sizes = rng.permutation([*range(70), *(2**n + d for n in range(17) for d in (-1, 0, 1))] * 9)
    starts = rng.integers(0, len(keys) - sizes)
    wanted = keys[starts + rng.integers(0, sizes + 1)] + rng.integers(-1, 2, len(sizes))
    places = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    is_found = (keys[places] == wanted) & (starts <= places) & (places < starts + sizes)
    assert 300 < is_found.sum() < len(sizes) - 300
    found = find_in_ranges(keys, starts, starts + sizes, wanted)
    assert found.tolist() == np.where(is_found, places, -1).tolist()
