"""Time and memory to build a model, beside `lmplz` and `build_binary`."""

import filecmp
from pathlib import Path

import numpy as np

import gramserve
from bench import harness
from bench.harness import corpus, scratch, timed

BUDGETS = "2G", "500M"
ESTIMATING, PACKING = "`lmplz`", "`build_binary trie`"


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
    kenlm = {
        ESTIMATING: timed(lambda: harness.lmplz(text, arpa)),
        PACKING: timed(lambda: harness.kenlm_tool("build_binary", "trie", arpa, binary)),
    }
    seconds = harness.rounds_of(kenlm | commands.runs, rounds, warm_up=False)
    for pair in zip(outputs[::2], outputs[1::2], strict=True):
        assert filecmp.cmp(*pair, shallow=False), "the bytes depend on the budget"
    for path in (arpa, counts, binary, *outputs):
        path.unlink()

    def ratio(name: str) -> str:
        steps = peers.get(name)
        return harness.spread(seconds[name] / sum(map(seconds.get, steps))) if steps else ""

    return [
        [name, f"{np.median(each):.1f}", ratio(name), commands.peak(name)]
        for name, each in seconds.items()
    ]


def main() -> None:
    rows_for(corpus("small"), 1)  # so that kernels are cached
    rows = rows_for(corpus("train"), harness.LONG_ROUNDS)
    harness.table("Building", ["", "Seconds", "x KenLM's time", "Peak MB"], rows)


if __name__ == "__main__":
    main()
