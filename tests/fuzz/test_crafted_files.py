"""Files with good checksums and bad content. Kernels run here as shipped, with no bounds checks."""

import json
import subprocess
import sys

import pytest

from tests.fuzz.crafting import KINDS
from tests.fuzz.seeded import CASES, NAMES
from tests.support import PATIENCE, ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def reports():
    command = [sys.executable, "-m", "tests.fuzz.seeded"]
    # With an empty cache, this compiles the kernels of every store.
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=3 * PATIENCE)
    assert done.returncode == 0, done.stderr[-3000:]
    return {report["name"]: report for report in map(json.loads, done.stdout.splitlines())}


@pytest.mark.parametrize("name", NAMES)
def test_no_content_causes_a_crash_a_hang_or_an_undocumented_error(reports, name):
    faults = reports[name]["faults"]
    assert not faults, "\n".join(f"{fault}: {case}" for fault, case in faults.items())


@pytest.mark.parametrize("kind", KINDS)
def test_the_edits_get_past_the_checks_and_reach_the_answers(reports, kind):
    outcomes = reports[kind]["outcomes"]
    assert outcomes.get("changed", 0) >= CASES // 10, outcomes
    assert outcomes.get("refused", 0) >= CASES // 10, outcomes
