"""Character models: the online model at several orders, and order 6 beside KenLM."""

import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, corpus, scratch, timed


def bits(model, lines: list[str]) -> float:
    result = model.logprob(lines)
    return -result.log10_probs.sum() * math.log2(10) / result.token_counts.sum()


def train_online(name: str, order: int) -> dict[str, float]:
    """This runs in a process of its own, so that the peak is its alone."""
    gramserve.OnlineCharModel(order).train("so that kernels are loaded " * 9)
    model, start, characters = gramserve.OnlineCharModel(order), time.perf_counter(), 0
    with corpus(name).open(encoding="utf-8", newline="\n") as file:
        while text := "".join(file.readlines(1 << 20)):
            model.train(text)
            characters += len(text)
    rate, peak = characters / (time.perf_counter() - start), harness.peak_megabytes()
    model.compile(scratch("online.gslm"), values="probs")
    compiled, lines = gramserve.load(scratch("online.gslm")), harness.lines()
    assert abs(bits(model, lines[::200]) - bits(compiled, lines[::200])) < 1e-5
    batch = compiled.encode(lines)
    seconds = harness.median_of(timed(lambda: compiled.logprob(batch)), 3)
    # The best fixed parameter, from the online model's counts, on every 20th test line.
    tuned, sample, fixed = model.smoothing_parameter, lines[::20], []
    for parameter in (2 ** (step / 2) for step in range(-4, 11)):
        model._options["smoothing_parameter"] = parameter
        fixed.append(bits(model, sample))
    figures = {
        "bits": bits(compiled, lines),
        "tuned": tuned,
        "regret": bits(compiled, sample) - min(fixed),
    }
    figures |= {"rate": rate, "peak": peak, "scoring": (len(batch.ids) + len(batch)) / seconds}
    return figures | {name: compiled.info()[name] for name in ("ngrams", "bytes")}


def online() -> None:
    rows = []
    for name, order in (("train", 5), ("train", 8), ("train", 12), ("small", 32)):
        output = subprocess.check_output(
            [sys.executable, "-m", "bench.characters", name, str(order)]
        )
        got = json.loads(output)
        rows.append(
            [
                f"{order}" + " (a tenth of the text)" * (name == "small"),
                f"{got['ngrams'] / 1e6:.1f}",
                f"{got['bits']:.3f}",
                f"{got['tuned']:.1f}",
                f"{got['regret']:.4f}",
                f"{got['rate'] / 1e6:.2f}",
                f"{got['peak']:,.0f}",
                f"{got['bytes'] / 1e6:,.0f}",
                f"{got['scoring'] / 1e6:.1f}",
            ]
        )
        print(rows[-1], flush=True)
    scratch("online.gslm").unlink()
    header = ["Order", "M n-grams", "Bits per character", "Tuned K", "Bits over the best K"]
    header += ["Training, M/s", "Peak MB", "Compiled MB", "Scoring, M/s"]
    harness.table("The online character model", header, rows)


def as_words(name: str) -> Path:
    path = scratch(f"{name}-characters.txt")
    with path.open("w", encoding="utf-8") as file:
        file.writelines(" ".join(line.replace(" ", "▁")) + "\n" for line in harness.lines(name))
    return path


def beside_kenlm() -> None:
    train, test = as_words("train"), as_words("test")
    arpa, binary, ours = (scratch(f"characters.{kind}") for kind in ("arpa", "klm", "gslm"))
    flags = ["-q", "--unit", "char", "--order", "6", "--values", "probs", "-o", ours]

    def with_kenlm() -> None:
        harness.lmplz(train, arpa, 6)
        harness.kenlm_tool("build_binary", "probing", arpa, binary)

    def with_gramserve(text: str = "train") -> None:
        subprocess.run([*GRAMSERVE, "build", corpus(text), *flags], check=True)

    with_gramserve("small")  # so that kernels are cached
    peer, trie = "KenLM probing", "`trie`"
    builds = {peer: timed(with_kenlm), trie: timed(with_gramserve)}
    built = harness.rounds_of(builds, harness.LONG_ROUNDS, warm_up=False)
    model = gramserve.load(ours)
    batch = model.encode(harness.lines())
    runs = {peer: harness.kenlm_on_ids(binary, test), trie: timed(lambda: model.logprob(batch))}
    seconds, tokens = harness.rounds_of(runs), len(batch.ids) + len(batch)
    rows = [
        [
            name,
            f"{path.stat().st_size / 1e6:.0f}",
            *harness.against_first(built, ".1f")[name],
            f"{tokens / np.median(seconds[name]) / 1e6:.1f}",
            harness.speedup(seconds[name], over=seconds[peer]),
        ]
        for name, path in ((peer, binary), (trie, ours))
    ]
    header = ["", "MB", "Seconds to build", "x KenLM's speed", "M characters/s", "x KenLM"]
    harness.table("Characters at order 6", header, rows)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(train_online(sys.argv[1], int(sys.argv[2]))))
    else:
        beside_kenlm()
        online()
