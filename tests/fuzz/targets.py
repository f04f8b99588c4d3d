"""What the fuzzer feeds: each takes bytes, and may raise only the errors that we document.

Run as a module, it gives each target a few hundred seeded mutations of its examples.
"""

import contextlib
import functools
import json
import random
import tempfile
import warnings
from pathlib import Path

import numpy as np

import gramserve
from gramserve.container.reader import Container
from gramserve.container.writer import write_container
from gramserve_client import frames
from gramserve_client.items import flatten
from gramserve_service.api import queries, requests
from gramserve_service.api.catalog import ServedModel
from gramserve_service.api.problems import ProblemError
from gramserve_service.settings import Limits
from tests import reference
from tests.support import build

_temporary = tempfile.TemporaryDirectory()
FOLDER = Path(_temporary.name)
LINES = reference.make_corpus(seed=3, sentences=40, vocabulary=12)
SETTINGS = [{"tokenizer": "basic"}, {"store": "tmphr", "rare_fingerprint_bits": 4}]
SETTINGS += [{"store": store} for store in ("cmphr", "entropy", "bloomier", "bloom", "lossy")]
warnings.simplefilter("ignore", gramserve.BuildWarning)


@functools.cache
def example(index):
    return build(FOLDER, LINES, f"example{index}", order=3, **SETTINGS[index])


@functools.cache
def served():
    return ServedModel.of("example", gramserve.load(example(0)))


def exercise(path):
    model = gramserve.load(path)
    model.logprob([*LINES, "Ünknown, word"])
    with contextlib.suppress(gramserve.QueryError):
        model.advance(model.advance(model.begin(), LINES).states, LINES)
        model.count([line.split()[: model.order] for line in LINES])
        model.distribution(LINES[:3])


def frame(data):
    for query in (query for query in queries.QUERIES if query.binary):
        with contextlib.suppress(ProblemError, gramserve.QueryError):
            asked = requests.from_frame(query, served(), data, Limits())
            frames.pack_answer(query.name, queries.answer(query, served(), asked, Limits())[0], 0)


def arpa(data):
    with contextlib.suppress(gramserve.GramserveError):
        exercise(build(FOLDER, data))


def model_file(data):
    """Open the bytes as a file. Then use them as edits to a model, and mend its checksums."""
    path = FOLDER / "crafted.gslm"
    path.write_bytes(data)
    with contextlib.suppress(gramserve.ModelFileError):
        exercise(path)
    file = Container(example(len(data) % len(SETTINGS)), "example")
    names = sorted(file.sections, key=file.sections.get)
    sections = {name: file.array(name, np.uint8).copy() for name in names}
    sections[""] = np.frombuffer(json.dumps(file.metadata).encode(), np.uint8).copy()
    targets = [section for section in sections.values() if len(section)]
    for which, high, low, byte in zip(*[iter(data[:200])] * 4, strict=False):
        section = targets[which % len(targets)]
        section[(high << 8 | low) % len(section)] = byte
    try:
        metadata = json.loads(sections.pop("").tobytes())
    except ValueError:
        metadata = file.metadata
    with path.open("wb") as out:
        write_container(out, metadata, sections)
    with contextlib.suppress(gramserve.ModelFileError):
        exercise(path)


def examples(target):
    if target is frame:
        return [
            frames.pack_request(flatten(x)) for x in (LINES[:3], served().model.encode(LINES[:3]))
        ]
    if target is arpa:
        return [reference.kneser_ney(LINES[:2], 3).arpa().encode(), b"a b\t3\nb\t4\n"]
    return [
        example(1).read_bytes(),
        *(random.Random(n).randbytes(40 + n) for n in range(len(SETTINGS))),
    ]


TARGETS = {target.__name__: target for target in (frame, arpa, model_file)}

if __name__ == "__main__":
    rng = random.Random(0)
    for target in TARGETS.values():
        for _ in range(300):
            mutant = bytearray(rng.choice(examples(target)))
            for _ in range(rng.randint(1, 6)):
                mutant[rng.randrange(len(mutant))] = rng.choice(
                    b"\0\xff\n\t -19e\\" + rng.randbytes(9)
                )
            target(bytes(mutant))
