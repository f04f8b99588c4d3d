"""A whole program that scores a sentence, with its kernels cached and without, and `warmup`."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from bench import harness

ROUNDS, TOGETHER = 15, 16
PEER = "KenLM, its probing file"
LIBRARY = "import gramserve; gramserve.load({!r}).logprob(['the cat sat'])"
DROP_IN = "from gramserve import kenlm; kenlm.Model({!r}).score('the cat sat')"
WARMUP = "import sys; sys.argv[1:] = ['warmup']; from gramserve_service.cli import main; main()"
RELEASE = "10251c6"
PACKAGES = "engine", "service", "clients/python"


def program(
    code: str, *, cold: bool = False, copies: int = 1, tree: Path = Path()
) -> Callable[[], float]:
    """Time a program that uses the packages in a checkout."""
    packages = {"PYTHONPATH": os.pathsep.join(str(tree / each) for each in PACKAGES)}

    def run() -> None:
        with tempfile.TemporaryDirectory() as empty:
            env = os.environ | packages | ({"GRAMSERVE_CACHE_DIR": empty} if cold else {})
            started = [
                subprocess.Popen([sys.executable, "-c", code], env=env) for _ in range(copies)
            ]
            assert [process.wait() for process in started] == [0] * copies
            assert not cold or list(Path(empty, "kernels").glob("score_sentence-*"))

    return harness.timed(run)


def beside_a_release(model: str) -> None:
    archive = subprocess.run(["git", "archive", RELEASE, *PACKAGES], capture_output=True)
    if archive.returncode:
        print(f"Leaving out the comparison with {RELEASE}, which needs a clone with its history.")
        return
    programs = {"A first sentence, `tmphr`": DROP_IN.format(model)}
    programs |= harness.sized({"`gramserve warmup`": WARMUP}, {})
    rows = []
    with tempfile.TemporaryDirectory() as release:
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        for name, code in programs.items():
            trees = {"then": Path(release), "now": Path()}
            runs = {when: program(code, cold=True, tree=tree) for when, tree in trees.items()}
            seconds = harness.rounds_of(runs, harness.LONG_ROUNDS, warm_up=False)
            (then, _), now = harness.against_first(seconds, ".1f").values()
            rows.append([name, then, *now])
    header = ["With an empty cache", f"Seconds in {RELEASE}", "Seconds now", "x its speed"]
    harness.table("Compiling, beside an earlier release", header, rows)


def main() -> None:
    tmphr, trie = str(harness.model(**harness.TMPHR)), str(harness.model(values="probs"))
    probing, kenlm_trie = (str(harness.kenlm_binary(kind)) for kind in ("probing", "trie"))
    baseline = {"`import numba`": program("import numba")}
    programs = {
        "`load` and `logprob`, `tmphr`": LIBRARY.format(tmphr),
        "The drop-in, `tmphr`": DROP_IN.format(tmphr),
        "The drop-in, `trie`": DROP_IN.format(trie),
        "The drop-in, KenLM's probing file": DROP_IN.format(probing),
        "The drop-in, KenLM's trie file": DROP_IN.format(kenlm_trie),
        PEER: f"import kenlm; kenlm.Model({probing!r}).score('the cat sat')",
    }
    cold = {
        "The drop-in, `tmphr`, with an empty cache": program(DROP_IN.format(tmphr), cold=True),
    }
    together = program(DROP_IN.format(tmphr), cold=True, copies=TOGETHER)
    cold |= harness.sized({f"{TOGETHER} of those at once": together}, {})
    warm = {name: program(code) for name, code in programs.items()}
    cells = {}
    for runs, rounds in ((warm, ROUNDS), (cold, harness.LONG_ROUNDS)):
        for name, own in harness.against_first(harness.rounds_of(baseline | runs, rounds)).items():
            cells.setdefault(name, own)
    cells[PEER][1] = ""  # its speedup would be above 1, which must mean that gramserve is faster
    rows = [[name, *own] for name, own in cells.items()]
    harness.table(
        "Opening a model and scoring a sentence",
        ["Program", "Seconds", "x the import's speed"],
        rows,
    )
    beside_a_release(tmphr)


if __name__ == "__main__":
    main()
