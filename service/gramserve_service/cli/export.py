"""`gramserve export`, whose flags the engine declares."""

from typing import Any

import gramserve
from gramserve.internal.options import ExportArguments
from gramserve_service.cli.common import Quiet
from gramserve_service.cli.declared import with_options
from gramserve_service.cli.progress import showing_progress


@with_options(ExportArguments)
def export(*, quiet: Quiet = False, **options: Any) -> None:
    """Write a model or a KenLM binary out as ARPA, counts or its vocabulary."""
    with showing_progress(quiet) as progress:
        gramserve.export(**options, progress=progress)
