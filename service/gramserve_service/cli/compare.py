"""`gramserve compare`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from gramserve_service.cli.common import AsJson, print_columns
from gramserve_service.cli.queries_file import MismatchWatch, ReadingFlags
from gramserve_service.logs import log
from gramserve_service.settings import UsageError

_COLUMNS = {
    "model": "{}",
    "store": "{}",
    "bytes_per_ngram": "{:.3f}",
    "lookups_per_second": "{:,.0f}",
    "false_positive_rate": "{:.3g}",
    "false_negative_rate": "{:.3g}",
    "mse": "{:.3g}",
    "mse_shuffled": "{:.3g}",
}


def compare(
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="An exact model.")],
    models: Annotated[list[Path], typer.Argument(metavar="MODEL...", help="Models to measure.")],
    text: Annotated[str, typer.Option(metavar="FILE", help="Sentences, one a line.")],
    reading: ReadingFlags,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot size against error.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure models' size, speed and errors against an exact one."""
    import gramserve
    from gramserve.internal.builds import plots
    from gramserve.internal.models import Text, backend_of
    from gramserve.io import Lines, text_blocks
    from gramserve.tools.compare import Comparison

    if plot:
        plots.check_can_plot(plot)
    opened = {str(path): gramserve.load(path) for path in (reference, *models)}
    for name in (name for name, model in opened.items() if "classify" in model.info()["queries"]):
        raise UsageError(f"{name} is a classifier. Measure it with `gramserve classify`.")
    exact = opened[str(reference)]
    blocks = text_blocks(text, reading, Lines.CORPUS, bos=True, eos=True)
    sentences = b"".join(block.data for block in blocks)
    watch = MismatchWatch(exact)
    watch.see(sentences)
    watch.judge()
    comparison = Comparison(backend_of(exact), Text.of_lines(sentences))
    for name, model in opened.items():
        if (own := model.info()["estimator"]) != exact.info()["estimator"]:
            log.warning(
                "%s scores by %s and the reference does not, which adds to its error.", name, own
            )
    rows = {}
    for name, model in opened.items():
        try:
            rows[name] = {"model": name, **comparison.measure(backend_of(model))}
        except gramserve.QueryError as error:
            raise UsageError(f"{name}: {error}") from None
    if as_json:
        print(json.dumps(list(rows.values()), indent=2))
    else:
        header = [name.replace("_", " ") for name in _COLUMNS]
        print_columns(
            [
                header,
                *([form.format(row[k]) for k, form in _COLUMNS.items()] for row in rows.values()),
            ]
        )
    if plot:
        plots.size_against_error(plot, rows)
