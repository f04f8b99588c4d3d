"""Time and memory to build a model, beside `lmplz` and `build_binary`."""

import filecmp

import gramserve
from bench import harness
from bench.harness import GRAMSERVE, corpus, scratch, timed


def build(*arguments: object) -> tuple[float, float]:
    return harness.measure([*GRAMSERVE, "build", "-q", *arguments])


def main() -> None:
    arpa, out, other = scratch("timed.arpa"), scratch("timed.gslm"), scratch("timed-500M.gslm")
    tmphr = harness.TMPHR_FLAGS
    build(corpus("small"), "-o", out, *tmphr, "--memory", "100M")  # so that kernels are cached
    harness.lmplz(corpus("small"), arpa)
    build(arpa, "-o", out, "--memory", "100M")
    counts = scratch("timed.counts")
    gramserve.export(harness.model(corpus("small"), values="counts"), counts)
    build(counts, "-o", out, "--memory", "100M")
    gramserve.export(harness.model(values="counts"), counts)
    estimating = timed(lambda: harness.lmplz(corpus("train"), arpa))()
    packing = timed(
        lambda: harness.kenlm_tool("build_binary", "trie", arpa, scratch("timed.klm"))
    )()
    both = estimating + packing
    rows = [
        ["`lmplz`", f"{estimating:.1f}", "", ""],
        ["`build_binary trie`", f"{packing:.1f}", "", ""],
    ]
    for name, source, flags, peer in (
        ("Text to `trie`", corpus("train"), [], both),
        ("Text to `tmphr`", corpus("train"), tmphr, both),
        ("ARPA to `trie`", arpa, [], packing),
        ("Counts to `trie`", counts, [], None),
    ):
        for budget, path in (("2G", out), ("500M", other)):
            seconds, peak = build(source, "-o", path, *flags, "--memory", budget)
            row = [f"{seconds:.1f}", f"{seconds / peer:.2f}" if peer else "", f"{peak:.0f}"]
            rows.append([f"{name}, `--memory {budget}`", *row])
        assert filecmp.cmp(out, other, shallow=False), "the bytes depend on the budget"
    for budget in ("2G", "500M"):
        seconds, peak = build(corpus("small"), "-o", out, "--memory", budget)
        rows.append(
            [f"A tenth of the text, `--memory {budget}`", f"{seconds:.1f}", "", f"{peak:.0f}"]
        )
    harness.table("Building", ["", "Seconds", "x KenLM's time", "Peak MB"], rows)
    for path in (arpa, counts, out, other, scratch("timed.klm")):
        path.unlink()


if __name__ == "__main__":
    main()
