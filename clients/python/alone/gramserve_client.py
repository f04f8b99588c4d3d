"""Load the client from the folder in which its own wheel installs it.

If gramserve is installed too, Python takes that wheel's package and never reads this file. The
.pth file beside this one shows the same folder to type checkers, which run no code.
"""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

_folder = Path(__file__).with_name("gramserve_client_alone")
_spec = importlib.machinery.PathFinder.find_spec(__name__, [str(_folder)])
if _spec is None or _spec.loader is None:
    raise ImportError(f"{_folder} is missing. Install gramserve-client again.")
sys.modules[__name__] = _package = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(_package)
