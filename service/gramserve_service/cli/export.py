"""`gramserve export`."""

from typing import Annotated

import typer

from gramserve_service.cli.common import ModelFile


def export(
    model: ModelFile,
    output: Annotated[
        str,
        typer.Option(
            "--output", "-o", metavar="OUT", help="The file; .gz compresses; - is standard output."
        ),
    ],
    format: Annotated[
        str,
        typer.Option(
            metavar="auto|arpa|counts|vocabulary",
            help="auto goes by OUT's name (.arpa, .counts, .vocab), then by what the model holds.",
        ),
    ] = "auto",
) -> None:
    """Write a model out as ARPA, counts or its vocabulary."""
    import gramserve

    gramserve.export(model, output, format=format)
