import os
import subprocess
import sys

import pytest

from tests.support import PATIENCE, ROOT


@pytest.fixture(scope="session")
def stand_in(tmp_path_factory):
    """The environment of a program in which `clients/kenlm` hides the real one."""
    folder = tmp_path_factory.mktemp("stand-in")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--target", folder]
    subprocess.run([*pip, ROOT / "clients" / "kenlm"], check=True, timeout=PATIENCE)
    return os.environ | {"PYTHONPATH": str(folder)}
