"""A saved online model is checked as it is loaded: sound ones pass, and each fault is named."""

import random

import numpy as np
import pytest

from gramserve import BuildError, ModelFileError, OnlineCharModel
from gramserve.building.online.arena import FREE_LISTS, LARGEST, USED
from gramserve.container.reader import Container
from gramserve.container.writer import write_container

# After "abc" at order 3, the root's block has three children of 6 bytes: symbol, count and link.
SYMBOL, COUNT, LINK, SECOND_SYMBOL = 4, 5, 6, 10


@pytest.fixture
def crafted(tmp_path):
    """Give a function that loads a small model, with good checksums, after an edit."""

    def load(edit):
        model = OnlineCharModel(3, process=True)
        model.train("abc")
        model.save(tmp_path / "sound")
        file = Container(tmp_path / "sound", "sound")
        kinds = {"nodes": np.uint8, "books": np.int64, "recent": np.int64, "bits": np.float64}
        sections = {name: file.array(name, kind).copy() for name, kind in kinds.items()}
        root = int(sections["nodes"].view(np.uint32)[0])
        parts = {"root": sections["nodes"][4 * root :], **sections, **file.metadata}
        part, key, value = edit
        parts[part][key] = root if value == "root" else value
        with (tmp_path / "crafted").open("wb") as out:
            write_container(out, file.metadata, sections)
        return OnlineCharModel.load(tmp_path / "crafted")

    return load


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (("root", LINK, 200), "outside"),
        (("root", LINK, "root"), "linked twice"),
        (("root", 1, 0), "empty"),
        (("root", SECOND_SYMBOL, 2), "out of order"),
        (("root", COUNT, 0), "count is out of range"),
        (("root", COUNT, 200), "count is out of range"),
        (("books", USED, 1 << 62), "free space"),
        (("books", LARGEST, 1), "free space"),
        (("books", FREE_LISTS + 1, "root"), "free space"),
        (("books", FREE_LISTS + 1, -1), "free space"),
        (("recent", 0, -1), "characters are invalid"),
        (("recent", 0, 0xD802), "characters are invalid"),
        (("bits", 0, float("nan")), "metadata"),
        (("options", "order", 2), "its order"),
        (("options", "order", True), "its order"),
        (("options", "order", None), "metadata"),
        (("figures", 0, 10**400), "metadata"),
        (("figures", 1, float("inf")), "metadata"),
    ],
)
def test_a_fault_is_refused_and_named(crafted, edit, reason):
    with pytest.raises(ModelFileError, match=reason):
        crafted(edit)


def test_a_missing_suffix_is_refused_by_compile(crafted, tmp_path):
    model = crafted(("root", SECOND_SYMBOL + 6, 200))  # "bc" is left without its suffix "c"
    with pytest.raises(BuildError, match="without its suffix"):
        model.compile(tmp_path / "compiled")


@pytest.mark.parametrize("process", [False, True])
@pytest.mark.parametrize("order", [1, 2, 5, 64])
def test_every_state_that_training_and_pruning_reach_is_sound(tmp_path, order, process):
    rng = random.Random(order)
    alphabet = "ab \n" * 100 + "\U0010ffff" + "".join(map(chr, range(0x4E00, 0x5000)))
    model = OnlineCharModel(order, process=process)
    for step in range(25):
        model.save(tmp_path / str(step))
        model = OnlineCharModel.load(tmp_path / str(step))
        if step % 6 == 5:
            model.prune(rng.choice([2, 300, 2**60]))
        else:
            text = "".join(rng.choices(alphabet, k=rng.choice([1, 30, 1000])))
            model.train(text, weight=rng.choice([1, 1, 255, 2**40]))
