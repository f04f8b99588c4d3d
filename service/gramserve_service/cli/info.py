"""`gramserve info`."""

import json
from typing import Annotated

import typer

from gramserve_service.cli.common import ApiKey, AsJson, ModelName, print_columns, print_table
from gramserve_service.target import Target, is_url


def info(
    target: Annotated[str, typer.Argument(metavar="MODEL_OR_URL")],
    model: ModelName = None,
    api_key: ApiKey = None,
    as_json: AsJson = False,
) -> None:
    """Describe a model: what it holds, how it may err, and where its bytes go."""
    import gramserve

    if is_url(target):
        with Target(target, model, api_key).open() as client:
            described = client.info()
    else:
        described = gramserve.load(target).info()
    if as_json:
        print(json.dumps(described, indent=2))
    else:
        parts = described.pop("bytes_by_part")
        unit, many = "n-gram", described["ngrams"]
        if described["kind"] == "index":  # which has these only as every model's info does
            unit, many = "token", described["tokens"]
            del described["order"], described["ngrams"], described["vocabulary_id"]
        print_table(described)
        print()
        rows = [
            [part, f"{size:,}", f"{8 * size / max(many, 1):.2f}"] for part, size in parts.items()
        ]
        print_columns([["part", "bytes", f"bits per {unit}"], *rows])
