"""A segment with wrong bytes and good checksums gives wrong answers or an error, and no crash."""

import contextlib
import random

import numpy as np
import pytest

import gramserve
from gramserve.container.reader import Container
from gramserve.container.segments import Manifest, segment_name
from gramserve.container.writer import container_checksum, write_container
from tests import reference
from tests.support import index_of

pytestmark = pytest.mark.slow


def test_no_content_of_a_segment_leads_a_query_astray(tmp_path):
    lines = reference.make_corpus(seed=4, sentences=60)
    folder, rng, answered = index_of(tmp_path, lines), random.Random(0), 0
    manifest = Manifest.of_folder(folder)
    sound = Container(folder / manifest.names()[1], "")
    for _ in range(600):
        sections = {name: sound.array(name, np.uint8).copy() for name in sound.sections}
        damaged = sections[rng.choice([name for name in sections if len(sections[name])])]
        for _ in range(rng.choice([1, 3, 300])):
            damaged[rng.randrange(len(damaged))] = rng.choice([0, 255, rng.randrange(256)])
        entry = manifest.segments[0]._replace(checksum=container_checksum(sound.metadata, sections))
        if entry.checksum == sound.checksum:
            continue
        with (folder / segment_name(0, entry.checksum)).open("wb") as file:
            write_container(file, sound.metadata, sections)
        (folder / "manifest.json").write_bytes(manifest._replace(segments=[entry]).dumps())
        index = gramserve.load(folder)
        for query, items in (
            (index.count, lines),
            (index.overlap, [" ".join(lines)]),
            (index.next, ["", "w1", lines[0]]),
            (index.find, ["w1", lines[0]]),
            (index.phrases, ["? ?", "[w1 w2] ? w1", f"? {lines[1]}"]),
        ):
            with contextlib.suppress(gramserve.GramserveError):
                query(items)
                answered += 1
    assert answered > 2000
