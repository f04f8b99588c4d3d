"""The compact trie beside the trie: sizes on three texts, look-ups of counts, and builds."""

import lzma
from functools import partial
from pathlib import Path

import numpy as np

import gramserve
from bench import harness
from bench.harness import corpus, scratch, timed
from bench.stores import as_batch, stored_ngrams

VALUES = {
    "Whole counts": {"values": "counts"},
    "8-bit probabilities and backoffs": {"values": "probs", "quantize": 8},
    "Whole probabilities and backoffs": {"values": "probs"},
}
STORES = "trie", "compact-trie"


def wikitext(path: Path) -> None:
    files = sorted((harness.folder("DATA") / "text").glob("wiki.*.tokens.xz"))
    path.write_bytes(b"".join(lzma.decompress(each.read_bytes()) for each in files))


def sizes() -> None:
    texts = {
        "The corpus": corpus("train"),
        "A tenth of it": corpus("small"),
        "WikiText": harness.once("wikitext.txt", wikitext),
    }

    def size(text: Path, store: str, options: dict[str, object]) -> str:
        chosen = options if store == "trie" else options | {"store": store}
        info = gramserve.load(harness.model(text, **chosen)).info()
        return f"{(info['bytes'] - info['vocabulary_bytes']) / info['ngrams']:.2f}"

    rows = [
        [name, f"`{store}`", *(size(text, store, options) for text in texts.values())]
        for name, options in VALUES.items()
        for store in STORES
    ]
    harness.table("Bytes per n-gram of the two tries", ["Values", "Store", *texts], rows)


def times() -> None:
    paths = harness.model(values="counts"), harness.model(values="counts", store="compact-trie")
    trie, compact = map(gramserve.load, paths)
    stored = stored_ngrams(paths[0])
    every, sample = as_batch(trie, stored), as_batch(trie, [rows[::36] for rows in stored])
    assert np.array_equal(trie.count(every), compact.count(every)), "the counts differ"
    out, commands = scratch("timed.gslm"), harness.Commands()
    for store in STORES:
        commands.add(store, "build", corpus("train"), "-o", out, "--store", store)
    work = {
        f"Look up {len(sample):,} counts at random": (
            [timed(partial(model.count, sample)) for model in (trie, compact)],
            9,
        ),
        "Build from the text": (commands.runs.values(), harness.LONG_ROUNDS),
    }
    rows = []
    for name, (runs, rounds) in work.items():
        theirs, ours = harness.rounds_of(dict(zip(STORES, runs, strict=True)), rounds).values()
        medians = (f"{np.median(each):.2f}" for each in (theirs, ours))
        rows.append([name, *medians, harness.speedup(ours, over=theirs)])
    header = ["", "`trie`, seconds", "`compact-trie`, seconds", "x the trie's speed"]
    harness.table("Time of the two tries", header, rows)
    out.unlink()


if __name__ == "__main__":
    sizes()
    times()
