"""What the fuzzer feeds: each takes bytes, and may raise only the errors that we document."""

import contextlib
import functools
import random
import sys
import warnings

import gramserve
from gramserve_client.flattening import flatten
from gramserve_client.protocol import frames
from gramserve_client.protocol.queries import QUERIES
from gramserve_service.api import queries, requests
from gramserve_service.api.catalog import ServedModel
from gramserve_service.api.problems import ProblemError
from gramserve_service.settings import Limits
from tests import reference
from tests.fuzz.crafting import (
    EDIT_BYTES,
    FOLDER,
    KENLM_KINDS,
    KINDS,
    LINES,
    answers,
    craft,
    example,
)
from tests.support import build

warnings.simplefilter("ignore", gramserve.BuildWarning)


@functools.cache
def served():
    return ServedModel.of("example", gramserve.load(example("trie-basic")))


def frame(data):
    for query in (query for query in QUERIES.values() if query.has_frames):
        with contextlib.suppress(ProblemError, gramserve.QueryError):
            asked = requests.from_frame(query, served(), data, Limits())
            fields, _ = queries.answer(query, served(), asked, Limits(), sys.maxsize)
            frames.pack_answer(query.name, fields, 0)


def arpa(data):
    with contextlib.suppress(gramserve.GramserveError):
        answers(build(FOLDER, data))


def model_file(data):
    """Open the bytes as a file. Then take the first as a kind of model, and the rest as edits."""
    path = FOLDER / "raw.gslm"
    path.write_bytes(data)
    with contextlib.suppress(gramserve.ModelFileError):
        answers(path)
    if data:
        kind = KINDS[data[0] % len(KINDS)]
        with contextlib.suppress(gramserve.ModelFileError):
            answers(craft(kind, data[1:][: 8 * EDIT_BYTES]), kind)


def kenlm_file(data):
    path = FOLDER / "raw.binary"
    path.unlink(missing_ok=True)  # the last one may still be mapped
    path.write_bytes(data)
    with contextlib.suppress(gramserve.ModelFileError):
        answers(path, next(iter(KENLM_KINDS)))


def examples(target):
    if target is kenlm_file:
        return [path.read_bytes() for path in KENLM_KINDS.values()]
    if target is frame:
        return [
            frames.pack_request(flatten(x)) for x in (LINES[:3], served().model.encode(LINES[:3]))
        ]
    if target is arpa:
        return [reference.kneser_ney(LINES[:2], 3).arpa().encode(), b"a b\t3\nb\t4\n"]
    # With no edits every query is reached, so its kernel is compiled before a clock starts.
    sound = [bytes([number]) for number in range(len(KINDS))]
    edited = [kind + random.Random(kind).randbytes(EDIT_BYTES) for kind in sound]
    return [*sound, *edited, example("tmphr-rare").read_bytes()]


TARGETS = {target.__name__: target for target in (frame, arpa, model_file, kenlm_file)}
