"""Building and opening the indexes of infini-gram and tokengrams (`make index-peers`).

`python -m bench.index_peers NAME` builds one. Both get the ids of words, by falling frequency.
Those have 16 bits, which is each peer's smallest form, so the rarer words are all one id.
"""

import collections
import json
import resource
import shutil
import sys
import types
from pathlib import Path
from typing import Any

import numpy as np

from bench import harness

SEPARATOR, UNKNOWN, WORDS = 0, 1, 65_535


def word_ids() -> dict[str, int]:
    def write(path: Path) -> None:
        counts = collections.Counter(harness.corpus("train").read_text(encoding="utf-8").split())
        path.write_text(json.dumps([word for word, _ in counts.most_common(WORDS - 2)]))

    words = json.loads(harness.once("peer-words.json", write).read_text())
    return {word: number for number, word in enumerate(words, UNKNOWN + 1)}


def prepare() -> tuple[Path, Path]:
    """Write what the peers start from: a folder of JSON lines, and a file of ids."""

    def write_records(folder: Path) -> None:
        folder.mkdir()
        records = (json.dumps({"text": line}) + "\n" for line in harness.lines("train"))
        (folder / "train.jsonl").write_text("".join(records))

    def write_ids(path: Path) -> None:
        ids = word_ids() | {"\n": SEPARATOR}
        words = (word for line in harness.lines("train") for word in (*line.split(), "\n"))
        np.fromiter((ids.get(word, UNKNOWN) for word in words), np.uint16).tofile(path)

    return harness.once("peer-records", write_records), harness.once("peer.ids", write_ids)


def files_of(peer: str) -> list[Path]:
    if peer == "tokengrams":
        return [prepare()[1], harness.scratch("tokengrams.table")]
    return sorted(harness.scratch("infini-gram").iterdir())


def _tokengrams() -> Any:
    helper = "tokengrams.utils.tokenize_hf_dataset"  # which would import the package `datasets`
    sys.modules[helper] = types.SimpleNamespace(tokenize_hf_dataset=None)
    import tokengrams

    return tokengrams.MemmapIndex


def open_tokengrams() -> Any:
    return _tokengrams()(*map(str, files_of("tokengrams")), vocab=WORDS)


def open_infini_gram() -> Any:
    """Its prefetching is for a disk, and only slows it when the index is in memory."""
    from infini_gram.engine import InfiniGramEngine

    depths = {f"{name}_prefetch_depth": 0 for name in ("ds", "sa", "od")}
    return InfiniGramEngine(str(harness.scratch("infini-gram")), SEPARATOR, WORDS, **depths)


def _build_infini_gram() -> None:
    """It knows only three of transformers' tokenizers, so a quicker one poses as that library."""
    from infini_gram import indexing

    ids, folder = word_ids(), harness.scratch("infini-gram")
    posing = types.SimpleNamespace(encode=lambda text: [ids.get(w, UNKNOWN) for w in text.split()])
    posing.from_pretrained = lambda *_, **__: posing
    posing.set_verbosity = lambda _: None
    posing.AutoTokenizer = posing.utils = posing.logging = posing
    sys.modules["transformers"] = posing
    shutil.rmtree(folder, ignore_errors=True)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    flags = {"data_dir": prepare()[0], "save_dir": folder, "tokenizer": "gpt2"}
    flags |= {"cpus": 1, "mem": 2, "ulimit": most_files}
    sys.argv[1:] = [f"--{name}={value}" for name, value in flags.items()]
    indexing.main()


if __name__ == "__main__":
    if sys.argv[1] == "tokengrams":
        _tokengrams().build(*map(str, files_of("tokengrams")), vocab=WORDS)
    else:
        _build_infini_gram()
