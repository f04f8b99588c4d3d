"""Positions and offsets above 2^32, in sparse files: a small model is moved up behind a hole."""

import json

import numpy as np
import pytest
import xxhash

import gramserve
from gramserve.building.parsers.model import table_of
from gramserve.building.stores.packing import pack
from gramserve.building.table.sorting import merge_runs, sort_run
from gramserve.building.table.table import keys_of, level_from_keys
from gramserve.building.workspace import Workspace
from gramserve.container.reader import HEADER, MAGIC, VERSION, Container, padded
from gramserve.model import backend_of
from gramserve.succinct.perfect_hash import FIRST_SHIFT
from tests.support import build

FAR = (1 << 32) + 64


def taken_apart(path):
    """The metadata, and for each section the size of a hole before it, and its bytes."""
    file = Container(path, "model")
    return file.metadata, {name: (0, file.array(name, np.uint8).copy()) for name in file.sections}


def load_sparse(path, metadata, sections):
    entries, at = {}, HEADER.size
    with path.open("wb") as file:
        for name, (hole, data) in sections.items():
            entries[name] = {"offset": at, "size": hole + len(data), "xxh3": ""}
            file.seek(at + hole)
            file.write(data.tobytes())
            at += padded(hole + len(data))
        directory = json.dumps({"metadata": metadata, "sections": entries}).encode()
        file.seek(at)
        file.write(directory)
        file.seek(0)
        digest = xxhash.xxh3_64_intdigest(directory)
        file.write(HEADER.pack(MAGIC, VERSION, at, at + len(directory), digest))
    return gramserve.load(path, verify=False)


def answers(model, lines):
    states = model.advance(model.begin(), lines).states
    return (
        model.logprob(lines).log10_probs.tolist(),
        model.count([line.split()[:3] for line in lines]).tolist(),
        model.advance(states, lines).log10_probs.tolist(),
    )


def record_bits(saved):
    return sum(saved[value]["bits"] for value in ("prob", "backoff", "count") if value in saved)


@pytest.fixture
def lines(train, held_out):
    return train[:200] + held_out[:200]


def test_every_section_past_4_gib(tmp_path, any_store, train, lines):
    path = build(tmp_path, train, order=3, **any_store)
    metadata, sections = taken_apart(path)
    far = load_sparse(tmp_path / "far", metadata, {"hole": (FAR, np.zeros(0)), **sections})
    assert answers(far, lines) == answers(gramserve.load(path), lines)


def test_slots_of_the_perfect_hash(tmp_path, train, lines):
    path = build(tmp_path, train, order=3, store="smphr")
    metadata, sections = taken_apart(path)
    for n in (2, 3):
        saved = metadata["parameters"]["orders"][n - 1]
        metadata["ngrams_by_order"][n - 1] += FAR
        sections[f"{n}.hash"][1][: 8 * saved["hash"][0]].view(np.int64)[:] += FAR << FIRST_SHIFT
        bits = saved["fingerprint_bits"] + record_bits(saved)
        sections[f"{n}.records"] = FAR * bits // 8, sections[f"{n}.records"][1]
    far = load_sparse(tmp_path / "far", metadata, sections)
    assert far.info()["ngrams"] > 2**33
    assert answers(far, lines) == answers(gramserve.load(path), lines)


def test_nodes_of_the_trie_and_states_that_hold_them(tmp_path, train, lines):
    near = gramserve.load(path := build(tmp_path, train, order=3))
    metadata, sections = taken_apart(path)
    with Workspace(1 << 30) as work:
        levels = table_of(work, backend_of(near).file).levels
    holes = [0, FAR, FAR]
    sizes = [len(level) + hole for level, hole in zip(levels, holes, strict=True)]
    for i, level in enumerate(levels):
        suffixes = np.append(level.suffixes.array, 0) + (FAR if i == 2 else 0)
        firsts = np.searchsorted(levels[min(i + 1, 2)].contexts.array, range(len(level) + 1)) + FAR
        widths = [sizes[i - 1].bit_length() if i else 0, sizes[i + 1].bit_length() if i < 2 else 0]
        nodes = pack([suffixes, firsts], widths)
        sections[f"{i + 1}.nodes"] = holes[i] * sum(widths) // 8, nodes
        bits = record_bits(metadata["parameters"]["orders"][i])
        sections[f"{i + 1}.values"] = holes[i] * bits // 8, sections[f"{i + 1}.values"][1]
    far = load_sparse(tmp_path / "far", metadata | {"ngrams_by_order": sizes}, sections)
    assert answers(far, lines) == answers(near, lines)
    assert far.next(lines[:20]).words == near.next(lines[:20]).words


def test_rows_of_a_builds_columns_and_keys(tmp_path):
    contexts, words = FAR + np.array([2, 0, 1, 0]), np.array([5, 2**24, 7, 3])
    with Workspace(1 << 20, tmp_path) as work:
        column = work.column(np.int64, FAR + 4)
        column.write(FAR, np.array([10, 11, 12, 13]))
        assert column[contexts].tolist() == [12, 10, 11, 10]
        keys = keys_of(contexts, words, 2**24 + 1)
        runs = [sort_run(work, keys[i::2], {"suffix": contexts[i::2]}) for i in range(2)]
        merged = merge_runs(work, runs, {"suffix": np.int64})
        level = level_from_keys(work, merged.keys, merged.columns["suffix"], 2**24 + 1)
        assert (level.contexts.array - FAR).tolist() == [0, 0, 1, 2]
        assert (level.suffixes.array - FAR).tolist() == [0, 0, 1, 2]
        assert level.words.array.tolist() == [3, 2**24, 7, 5]
