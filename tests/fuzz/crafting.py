"""Model files of every kind, edited and then given good checksums again."""

import contextlib
import copy
import functools
import json
import random
import shutil
import tempfile
from pathlib import Path

import numpy as np

import gramserve
from gramserve.container.reader import Container
from gramserve.container.writer import write_container
from gramserve.experiments.classifying.backend import METHODS
from gramserve.model import backend_of
from gramserve.stores import STORES
from tests.kenlm_files import TINY, TINY_LINES, TINY_WITHOUT_WORDS
from tests.support import build, train_classifier

_temporary = tempfile.TemporaryDirectory()
FOLDER = Path(_temporary.name)
LINES = TINY_LINES
LABELLED = [f"{'abc'[i % 3]}\t{line} only{i % 3}" for i, line in enumerate(LINES)]
ONLINE, EXPORTED, REBUILT = "online", "trie-exported", "trie-rebuilt"
MODELS = {store: {"store": store} for store in STORES} | {
    "trie-basic": {"tokenizer": "basic", "lowercase": True, "quantize": 3},
    "trie-counts": {"values": "counts"},
    "tmphr-rare": {"store": "tmphr", "rare_fingerprint_bits": 4, "quantize": 2},
    "characters": {"unit": "char", "order": 5},
    "association": {"estimator": "association", "order": 2},
    EXPORTED: {},
    REBUILT: {},
    "trie-shards": {"shards": 2},
    "tmphr-shards": {"store": "tmphr", "shards": 2},
}
CLASSIFIERS = {f"classifier-{method}": {"method": method} for method in METHODS}
KENLM_KINDS = {f"kenlm-{path.stem}": path for path in [*TINY.values(), TINY_WITHOUT_WORDS]}
KINDS = [*MODELS, *CLASSIFIERS, ONLINE, *KENLM_KINDS]
EDIT_BYTES = 5

_KENLM_FIELDS = 88
_NUMBERS = [0, 1, 2, 3, -1, 7, 31, 33, 57, 64, 65, 255, 1 << 16, 1 << 31, 1 << 32, 1 << 40]
_NUMBERS += [1 << 61, (1 << 63) - 1, -(1 << 63), 1 << 64, 10**400]
_OTHERS = [0.5, -0.5, 1e308, float("inf"), float("nan"), None, True, "", "x", [], [0], {}]


@functools.cache
def example(kind):
    """The path of a sound file, or folder of shards."""
    if kind in KENLM_KINDS:
        return KENLM_KINDS[kind]
    if kind in CLASSIFIERS:
        return train_classifier(FOLDER, LABELLED, name=kind, **CLASSIFIERS[kind])
    if kind == ONLINE:
        model = gramserve.OnlineCharModel(5)
        model.train(LINES[:8])
        model.save(FOLDER / kind)
        return FOLDER / kind
    try:
        return build(FOLDER, LINES, kind, **{"order": 3, **MODELS[kind]})
    except gramserve.BuildError:  # a store may hold only pairs
        return build(FOLDER, LINES, kind, **{"order": 2, **MODELS[kind]})


def craft(kind, edits):
    """Return the path of an example with edits made. Any bytes are edits, for a fuzzer's sake.

    Each edit is a byte for what to do, one for the section, two for the place, and a value.
    """
    source, crafted = example(kind), FOLDER / f"crafted-{kind}"
    if not source.is_dir():
        (_edit_kenlm_binary if kind in KENLM_KINDS else _edit_file)(source, crafted, edits)
        return crafted
    shutil.copytree(source, crafted, dirs_exist_ok=True)
    shards = sorted(source.glob("*.gslm"))
    # Shards that disagree and shards that agree on a falsehood meet different checks.
    for shard in [shards[:1], shards[1:], shards][sum(edits) % 3]:
        _edit_file(shard, crafted / shard.name, edits)
    return crafted


def extremes(kind):
    """Edits that give each field of the metadata in turn the values that most often break."""
    if kind in KENLM_KINDS:  # each byte of the header's fields
        places = range(_KENLM_FIELDS, _KENLM_FIELDS + 56)
        return [bytes([0, 0, 0, place, value]) for place in places for value in (0, 255)]
    source = example(kind)
    first = min(source.glob("*.gslm")) if source.is_dir() else source
    slots = list(_slots(Container(first, kind).metadata))
    whole = sum(type(parent[key]) is int for parent, key in slots)
    numbers = [_NUMBERS.index(number) for number in (1 << 40, 10**400)]
    others = [2 * _OTHERS.index(other) for other in (None, float("inf"))]
    return [
        bytes([action, 0, *divmod(place, 256), value])
        for action, places, values in ((0, whole, numbers), (4, len(slots), others))
        for place in range(places)
        for value in values
    ]


def _edit_file(source, target, edits):
    file = Container(source, source.name)
    names = sorted(file.sections, key=file.sections.get)
    sections = {name: file.array(name, np.uint8).copy() for name in names}
    metadata = copy.deepcopy(file.metadata)
    for action, which, high, low, value in zip(*[iter(edits)] * EDIT_BYTES, strict=False):
        place, filled = high << 8 | low, [name for name in names if len(sections[name])]
        if action % 16 < 6:
            _edit_metadata(metadata, action % 16, place, value)
        elif filled:
            name = filled[which % len(filled)]
            sections[name] = _edit_section(sections[name], action % 16 - 6, place, value)
    target.unlink(missing_ok=True)  # the last one may still be mapped
    with target.open("wb") as out:
        write_container(out, metadata, sections)


def _edit_kenlm_binary(source, target, edits):
    """Each edit is to a stretch of the file, and leaves its size as it is."""
    content = np.fromfile(source, np.uint8)
    for action, length, high, low, value in zip(*[iter(edits)] * EDIT_BYTES, strict=False):
        stretch = content[(high << 8 | low) % len(content) :][: 1 + length * length // 64]
        _edit_section(stretch, action % 9, 0, value)
    target.unlink(missing_ok=True)  # the last one may still be mapped
    content.tofile(target)


def _edit_section(section, action, place, value):
    at = place % len(section)
    if action < 2:
        section[at] = value
    elif action < 3:
        section[at] ^= 1 << value % 8
    elif action < 5:  # a whole word, since offsets and sizes are kept as those
        word = section[at - at % 8 :][:8]
        word[:] = list((_NUMBERS[value % len(_NUMBERS)] % (1 << 64)).to_bytes(8, "little"))[
            : len(word)
        ]
    elif action < 7:
        section[at * (action - 5) :] = (0, 255, value)[value % 3]
    elif action < 9:
        rest = section[at * (action - 7) :]
        rest[:] = list(random.Random(place << 8 | value).randbytes(len(rest)))
    else:
        return np.resize(section, (0, at, at - at % 8, len(section) + 8)[value % 4])
    return section


def _edit_metadata(metadata, action, place, value):
    slots = list(_slots(metadata))
    if action < 4:
        slots = [(parent, key) for parent, key in slots if type(parent[key]) is int]
    if not slots:
        return
    parent, key = slots[place % len(slots)]
    if action < 3:
        parent[key] = _NUMBERS[value % len(_NUMBERS)]
    elif action < 4:
        parent[key] += value % 16 - 8
    elif action < 5 or value % 2:
        parent[key] = copy.deepcopy(_OTHERS[value // 2 % len(_OTHERS)])
    elif isinstance(parent, list) and value % 4:
        parent.append(copy.deepcopy(parent[key]))
    else:
        del parent[key]


def _slots(tree):
    """Every (container, key) at any depth."""
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from _slots(tree[key])


def answers(path, kind=None, verify=True):
    """Open a file and ask it everything, each query whether or not another is refused."""
    texts = [*LINES, "", "Ünknown, word", "only0", "only1 only2"]
    if kind in KENLM_KINDS:
        return answers(path, verify=False), _unpacked(path)  # or few would reach the kernels
    if kind in (EXPORTED, REBUILT):
        return _listed(path, kind)
    if kind == ONLINE:
        online = gramserve.OnlineCharModel.load(path)
        queries = [
            lambda: online.logprob(texts[:8]).log10_probs,
            lambda: online.count([text[:3] for text in texts]),
            lambda: online.extensions("w"),
            lambda: online.train(texts[8:10]),
            lambda: online.prune(2),
            lambda: _compiled(online),
        ]
    else:
        model = gramserve.load(path, verify=verify)
        ngrams = [line.split()[:n] for line in LINES for n in range(1, min(model.order, 3) + 1)]
        json.dumps(model.info())
        queries = [
            model.vocabulary,
            lambda: model.logprob(texts).log10_probs,
            lambda: model.logprob(texts[-6:], details=True).tokens,
            lambda: model.score(ngrams).log10_probs,
            lambda: model.count(ngrams),
            lambda: model.count(["w1", "w2", " w"]),
            lambda: model.advance(model.advance(model.begin(), texts).states, texts).log10_probs,
            lambda: model.next(texts[:3], prefix="w").words,
            lambda: model.distribution(texts[:3]),
            lambda: model.classify(texts).probabilities,
        ]
    given = []
    for query in queries:
        with contextlib.suppress(gramserve.QueryError):
            answer = query()
            given.append(answer.tobytes() if isinstance(answer, np.ndarray) else repr(answer))
    return given


def _compiled(online):
    with contextlib.suppress(gramserve.BuildError):
        online.compile(FOLDER / "compiled.gslm")
        return (FOLDER / "compiled.gslm").read_bytes()
    return None


def _listed(path, kind):
    """A model file is also an input to `export` and `build`, whose kernels write to memory."""
    outputs = ["listed.arpa", "listed.counts"] if kind == EXPORTED else ["listed.gslm"]
    given = []
    for output in (FOLDER / name for name in outputs):
        with contextlib.suppress(gramserve.BuildError):
            (gramserve.export if kind == EXPORTED else gramserve.build)(path, output)
            given.append(output.read_bytes())
    return given


def _unpacked(path):
    """Export and convert a KenLM binary. A refusal is an answer too, once the file has opened."""
    words, arpa = FOLDER / "words.txt", FOLDER / "unpacked.arpa"
    words.write_text("\n".join(LINES))
    model = gramserve.load(path, verify=False)
    options = {} if model.info()["has_words"] else {"vocabulary": words}
    with contextlib.suppress(gramserve.ModelFileError):
        backend_of(model).verify()
    try:
        gramserve.export(path, arpa, memory="16M", **options)
        return arpa.read_bytes(), build(
            FOLDER, path, "converted", memory="16M", **options
        ).read_bytes()
    except gramserve.GramserveError as error:
        return type(error)
