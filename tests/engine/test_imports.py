"""A program that only scores loads little of the package."""

import json
import subprocess
import sys

import pytest

import gramserve
from tests.support import FIXTURES, PATIENCE

MOST_MODULES = 58
NOT_FOR_SCORING = ("building", "io", "experiments", "online_model")
PROGRAMS = {
    "library": "import gramserve; gramserve.load(path).logprob(['the cat sat'])",
    "drop-in": "from gramserve import kenlm; kenlm.Model(path).score('the cat sat')",
}


def run(*command):
    return subprocess.run(
        [sys.executable, *command], capture_output=True, text=True, timeout=PATIENCE
    )


@pytest.mark.parametrize("store", ["trie", "tmphr"])
@pytest.mark.parametrize("program", PROGRAMS)
def test_scoring_a_sentence_imports_few_modules(program, store):
    path = str(FIXTURES / f"v1-{store}.gslm")
    listing = "print(json.dumps(list(sys.modules)))"
    done = run("-c", f"import json, sys; path = {path!r}; {PROGRAMS[program]}; {listing}")
    assert done.returncode == 0, done.stderr
    ours = [name for name in json.loads(done.stdout) if name.startswith("gramserve")]
    assert len(ours) <= MOST_MODULES, ours
    assert [name for name in ours if set(name.split(".")) & set(NOT_FOR_SCORING)] == []


def test_every_public_name_loads_and_no_other():
    assert all(getattr(gramserve, name).__name__ == name for name in gramserve.__all__)
    assert set(gramserve.__all__) <= set(dir(gramserve))
    with pytest.raises(AttributeError, match="no attribute 'lode'"):
        gramserve.lode  # noqa: B018
