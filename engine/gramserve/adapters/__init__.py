"""Language models for other people's decoders. Each module needs the extra of its name."""

import os
from typing import Any

from gramserve import kenlm


def as_kenlm_model(model: Any) -> Any:
    """Open a path, or wrap an adapted model. Anything else is a `kenlm.Model` already."""
    is_ours = isinstance(model, str | os.PathLike) or hasattr(model, "logprob")
    return kenlm.Model(model) if is_ours else model


def missing_extra(name: str, error: ModuleNotFoundError) -> ModuleNotFoundError:
    return ModuleNotFoundError(f"{error}. Install the extra: gramserve[{name}].", name=error.name)
