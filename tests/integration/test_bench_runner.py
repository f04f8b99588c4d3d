"""The benchmarks' runner says what it lacks before it makes anything."""

import os
import subprocess
import sys

from tests.support import ROOT


def test_scripts_that_lack_data_or_a_program_are_named_at_once(tmp_path):
    variables = os.environ | {"DATA": "", "PATH": str(tmp_path), "CORPUS": str(tmp_path)}
    command = [sys.executable, "-m", "bench", "papers", "one_request"]
    done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    assert "Skipping papers, which needs the data sets that DATA names" in done.stdout
    assert "Skipping one_request, which needs the program wrk" in done.stdout
    assert (done.returncode, done.stderr) == (1, "There is nothing left to run.\n")
    assert list(tmp_path.iterdir()) == []
