"""Language models for other people's decoders. Each module needs the extra of its name."""

import os
from typing import Any

from gramserve import kenlm


def as_kenlm_model(model: Any) -> Any:
    """Open a path. Anything else is already a `kenlm.Model`, ours or the client's."""
    return kenlm.Model(model) if isinstance(model, str | os.PathLike) else model


def missing_extra(name: str, error: ModuleNotFoundError) -> ModuleNotFoundError:
    return ModuleNotFoundError(f"{error}. Install the extra: gramserve[{name}].", name=error.name)
