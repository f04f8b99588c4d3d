"""The benchmarks' runner knows every script, and names those that it skips and that fail."""

import os
import subprocess
import sys

from bench.__main__ import ALL
from tests.support import ROOT

NOT_BENCHMARKS = {"__main__", "cc_net_recipe", "empty_app", "index_peers", "kenlm_app"}
"""The runner, and the peers that benchmarks start."""


def run_bench(*arguments, **variables):
    command = [sys.executable, "-m", "bench", *arguments]
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def test_every_benchmark_is_listed():
    sources = {path.stem: path.read_text("utf-8") for path in (ROOT / "bench").glob("*.py")}
    programs = {name for name, text in sources.items() if "__main__" in text or "def main(" in text}
    assert sorted(programs - NOT_BENCHMARKS) == sorted(ALL)


def test_scripts_that_lack_data_or_a_program_are_named_at_once(tmp_path):
    done = run_bench("papers", "one_request", DATA="", PATH=tmp_path, CORPUS=tmp_path)
    assert "Skipping papers, which needs the data sets that DATA names" in done.stdout
    assert "Skipping one_request, which needs the program wrk" in done.stdout
    assert (done.returncode, done.stderr) == (1, "There is nothing left to run.\n")
    assert list(tmp_path.iterdir()) == []


def test_a_script_that_fails_at_the_smallest_size_is_named_and_leaves_nothing(tmp_path):
    """It fails because KENLM_BIN holds none of KenLM's tools."""
    empty = dict.fromkeys(("KENLM_BIN", "CORPUS", "TMPDIR"), tmp_path)
    done = run_bench("--smallest", "papers", "fidelity", DATA="", **empty)
    assert "Skipping papers" in done.stdout
    assert "bench.fidelity failed" in done.stdout
    assert done.returncode == 1
    assert done.stderr.endswith("set BENCHMARKS='fidelity'.\n")
    assert list(tmp_path.iterdir()) == []
