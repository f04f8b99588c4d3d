"""`gramserve mix`."""

import json
from pathlib import Path
from typing import Any

import gramserve
from gramserve.internal.options import MixArguments
from gramserve_service.cli.common import AsJson, Quiet, print_columns
from gramserve_service.cli.declared import with_options
from gramserve_service.cli.progress import reporting


@with_options(MixArguments)
def mix(*, as_json: AsJson = False, quiet: Quiet = False, **options: Any) -> None:
    """Interpolate two or more models into one, with weights that are given or tuned."""
    with reporting(Path(options["output"]), quiet) as progress:
        found = gramserve.mix(**options, progress=progress)
    if as_json:
        print(json.dumps(found))
        return
    rows = [["model", "weight"]]
    rows += (
        [name, f"{w:.4f}"] for name, w in zip(options["models"], found["weights"], strict=True)
    )
    if "parts" in found:
        rows[0] += ["perplexity", "unknown words"]
        rows.append([options["output"], ""])
        for row, each in zip(rows[1:], [*found["parts"], found], strict=True):
            row += [f"{each['perplexity']:,.2f}", f"{each['oov']:,}"]
    print_columns(rows)
