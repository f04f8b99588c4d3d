"""Small builds and queries that between them reach every kernel, with every type of argument.

The two KenLM binaries beside this file are `build_binary`'s, of the trigram model of `_TEXT`.
"""

import contextlib
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import gramserve
from gramserve import kenlm
from gramserve.experiments.classifying.backend import METHODS
from gramserve.internal.builds import STORES, load_builder
from gramserve_service.api.queries import warm_up_with_memory
from gramserve_service.demo import demo_model

Exercise = Callable[[Path], None]
"""It is given an empty folder."""

_TEXT = "a few words\na few more words\nmore words\n"
# Each of the first two lacks a suffix or a context of its longest n-gram, as pruned files do.
_OTHER_INPUTS = {
    "arpa": (
        "\\data\\\nngram 1=4\nngram 2=1\nngram 3=1\n"
        "\\1-grams:\n-1\t<unk>\n-99\t<s>\t-1\n-1\t</s>\n-1\ta\t-1\n"
        "\\2-grams:\n-1\t<s> a\t-1\n"
        "\\3-grams:\n-1\t<s> a </s>\n"
        "\\end\\\n"
    ),
    "counts": "a\t2\na few\t2\nfew more words\t1\n",
    "books": "a\t1999\t2\t1\na few\t1999\t2\t1\n",
}


def ask_everything(path: Path) -> None:
    """Put to a model every kind of query that a server, a program or the drop-in can."""
    model = gramserve.load(path, verify=False)
    warm_up_with_memory(model)
    with contextlib.suppress(gramserve.QueryError, OSError):  # not every model scores or has states
        batch = model.encode(["a"])
        model.score(gramserve.Batch(batch.ids, batch.offsets, batch.vocabulary_id))
        model.advance(model.begin(), ["a"])
        drop_in, state = kenlm.Model(path), kenlm.State()
        drop_in.BeginSentenceWrite(state)
        drop_in.BaseScore(state, "a" if "a" in drop_in else "b", state)


def _build(folder: Path, source: str = _TEXT, **options: Any) -> None:
    (folder / "input").write_text(source)
    gramserve.build(folder / "input", folder / "model", **options)
    ask_everything(folder / "model")


def _export(folder: Path, store: str, values: str) -> None:
    _build(folder, store=store, values=values)
    gramserve.export(folder / "model", folder / "listed")
    gramserve.build(folder / "model", folder / "again")


def _mix(folder: Path) -> None:
    _build(folder)
    gramserve.mix([folder / "model"] * 2, folder / "mixed", tune=folder / "input")


def _convert(folder: Path, name: str) -> None:
    (folder / name).write_bytes(resources.files(__package__).joinpath(name).read_bytes())
    ask_everything(folder / name)
    gramserve.build(folder / name, folder / "model")


def _index(folder: Path) -> None:
    (folder / "input").write_text(_TEXT)
    for _ in range(2):  # the second is merged with the first
        gramserve.index(folder / "input", folder / "index", append=True)
    ask_everything(folder / "index")


def _classify(folder: Path, method: str) -> None:
    (folder / "input").write_text(
        "".join(f"{len(line) % 2}\t{line}" for line in _TEXT.splitlines(True) * 2)
    )
    gramserve.train_classifier(folder / "input", folder / "model", method=method)
    ask_everything(folder / "model")


def _train_online(folder: Path) -> None:
    model = gramserve.OnlineCharModel(4)
    model.train(_TEXT.splitlines())
    model.logprob(["a few"])
    model.prune(2)
    model.save(folder / "saved")
    gramserve.OnlineCharModel.load(folder / "saved").compile(folder / "model")


def _cut_pieces(folder: Path) -> None:
    with contextlib.suppress(ImportError):  # it is an extra
        import sentencepiece

        with (folder / "pieces").open("wb") as file:
            sentencepiece.SentencePieceTrainer.train(
                sentence_iterator=iter(_TEXT.splitlines()),
                model_writer=file,
                model_type="char",
                minloglevel=2,
            )
        _build(folder, _TEXT + "?\n", tokenizer=folder / "pieces")


def _demo(folder: Path) -> None:
    ask_everything(demo_model())


def _bad_number(folder: Path) -> None:
    """Finding what is wrong with a line of an ARPA file takes a kernel of its own."""
    with contextlib.suppress(gramserve.InputError):
        _build(folder, _OTHER_INPUTS["arpa"].replace("-99", "?"))


def all_exercises() -> list[Exercise]:
    builds: list[dict[str, Any]] = [
        *({"source": source} for source in _OTHER_INPUTS.values()),
        {"source": _TEXT * 200, "unit": "char"},
        {"estimator": "association", "order": 2},
        {"normalize": "cc-net"},
        {"prune": "0,1", "quantize": 2},
        {"max_vocabulary": 3, "max_ngrams": 10},
        {"source": _TEXT * 20_000, "memory": "1M"},
    ]
    for store in STORES:
        for values in ({}, {"values": "counts"}):
            builds.append({"store": store, "order": 2, **values})
            if load_builder(store).shardable:
                builds.append({"store": store, "shards": 2, **values})
    return [
        _demo,
        _bad_number,
        *(partial(_convert, name=name) for name in ("probing.binary", "trie.binary")),
        *(partial(_build, **options) for options in builds),
        *(
            partial(_export, store=store, values=values)
            for store in ("trie", "compact-trie")
            for values in ("probs", "counts")
        ),
        *(partial(_classify, method=method) for method in METHODS),
        _mix,
        _index,
        _train_online,
        _cut_pieces,
    ]


def run(exercise: Exercise) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", gramserve.BuildWarning)
        exercise(Path(folder))
