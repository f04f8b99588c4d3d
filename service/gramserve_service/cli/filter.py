"""`gramserve filter`, whose flags `filtering.options` declares."""

import sys
from typing import Any

from gramserve_service.cli.common import ApiKey, Quiet
from gramserve_service.cli.declared import with_options
from gramserve_service.cli.progress import showing_progress
from gramserve_service.filtering.options import FilterOptions
from gramserve_service.logs import printable


@with_options(FilterOptions)
def filter(*, api_key: ApiKey = None, quiet: Quiet = False, **options: Any) -> None:
    """Add its perplexity to each record of a corpus, and keep the best."""
    checked = FilterOptions(**options)
    from gramserve_service.filtering.run import run

    with showing_progress(quiet) as progress:
        summary = run(checked, api_key, progress)
    if not quiet:
        print(*map(printable, summary), sep="\n", file=sys.stderr)
