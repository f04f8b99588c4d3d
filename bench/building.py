"""Time and memory to build a model, beside `lmplz` and `build_binary`."""

import filecmp
import functools
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gramserve
from bench import harness
from bench.harness import corpus, scratch, timed

BUDGETS = "2G", "500M"
ESTIMATING, PACKING, PROBING = "`lmplz`", "`build_binary trie`", "`build_binary probing`"


def kenlm_steps(
    text: Path, arpa: Path, binary: Path, *kinds: str
) -> dict[str, Callable[[], float]]:
    packing = functools.partial(harness.kenlm_tool, "build_binary")
    return {ESTIMATING: timed(lambda: harness.lmplz(text, arpa))} | {
        f"`build_binary {kind}`": timed(functools.partial(packing, kind, arpa, binary))
        for kind in kinds
    }


def rows_for(text: Path, rounds: int) -> list[list[str]]:
    arpa, counts, binary = (scratch(f"timed.{kind}") for kind in ("arpa", "counts", "klm"))
    gramserve.export(harness.model(text, values="counts"), counts)
    builds = {  # the arguments, and the steps in which KenLM does the same
        "Text to `trie`": ([text], [ESTIMATING, PACKING]),
        "Text to `tmphr`": ([text, *harness.TMPHR_FLAGS], [ESTIMATING, PACKING]),
        "ARPA to `trie`": ([arpa], [PACKING]),
        "Counts to `trie`": ([counts], []),
    }
    commands, peers, outputs = harness.Commands(), {}, []
    for title, (arguments, steps) in builds.items():
        for budget in BUDGETS:
            name = f"{title}, `--memory {budget}`"
            outputs.append(scratch(f"timed-{len(outputs)}.gslm"))
            commands.add(name, "build", *arguments, "--memory", budget, "-o", outputs[-1])
            peers[name] = steps
    kenlm = kenlm_steps(text, arpa, binary, "trie")
    seconds = harness.rounds_of(kenlm | commands.runs, rounds, warm_up=False)
    for pair in zip(outputs[::2], outputs[1::2], strict=True):
        assert filecmp.cmp(*pair, shallow=False), "the bytes depend on the budget"
    for path in (arpa, counts, binary, *outputs):
        path.unlink()

    def ratio(name: str) -> str:
        steps = peers.get(name)
        return harness.speedup(seconds[name], over=sum(map(seconds.get, steps))) if steps else ""

    return [
        [name, f"{np.median(each):.1f}", ratio(name), commands.peak(name)]
        for name, each in seconds.items()
    ]


def on_one_core(text: Path) -> None:
    """Every command inherits this process's one core."""
    arpa, binary, model = (scratch(f"timed.{kind}") for kind in ("arpa", "klm", "gslm"))
    commands = harness.Commands()
    commands.add("Text to `trie`", "build", text, "-o", model)
    commands.add("ARPA to `trie`", "build", arpa, "-o", model)
    runs = kenlm_steps(text, arpa, binary, "trie", "probing") | commands.runs
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    seconds = harness.rounds_of(runs, harness.LONG_ROUNDS, warm_up=False)
    os.sched_setaffinity(0, cores)
    for path in (arpa, binary, model):
        path.unlink()
    ratios = {
        name: [harness.speedup(seconds[name], over=first + seconds[p]) for p in (PACKING, PROBING)]
        for name, first in zip(commands.runs, (seconds[ESTIMATING], 0), strict=True)
    }
    rows = [
        [name, f"{np.median(s):.1f}", *ratios.get(name, ["", ""])] for name, s in seconds.items()
    ]
    header = ["", "Seconds", "x KenLM's speed to a trie", "x its speed to a probing file"]
    harness.table("Building on one core", header, rows)


def main() -> None:
    if not harness.SMALLEST:
        rows_for(corpus("small"), 1)  # so that kernels are cached
    rows = rows_for(corpus("train"), harness.LONG_ROUNDS)
    harness.table("Building", ["", "Seconds", "x KenLM's speed", "Peak MB"], rows)
    on_one_core(corpus("train"))


if __name__ == "__main__":
    main()
