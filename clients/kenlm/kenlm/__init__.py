"""`gramserve.kenlm` under the name `kenlm`, for libraries that import that. It is not KenLM."""

import importlib.util

if importlib.util.find_spec("gramserve") is None:
    raise ModuleNotFoundError(
        "This `kenlm` is gramserve's stand-in for KenLM, and gramserve is not installed. Run "
        "`pip install .` in its checkout, or `pip uninstall kenlm` to remove the stand-in.",
        name="gramserve",
    )

from gramserve.kenlm import *  # noqa: F403
from gramserve.kenlm import __all__ as __all__
