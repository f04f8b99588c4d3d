"""Files with good checksums and bad content. Kernels run here as shipped, with no bounds checks."""

import subprocess
import sys

from tests.support import PATIENCE, ROOT


def test_no_content_of_a_file_can_crash_a_process():
    command = [sys.executable, "-m", "tests.fuzz.targets"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr[-3000:]
