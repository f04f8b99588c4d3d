"""`gramserve info`."""

import json

from gramserve_service.cli.shared import AsJson, ModelFile, print_columns, print_table


def info(model: ModelFile, as_json: AsJson = False) -> None:
    """Describe a model file: what it holds, how it may err, and where its bytes go."""
    import gramserve

    described = gramserve.load(model).info()
    if as_json:
        print(json.dumps(described, indent=2))
    else:
        parts = described.pop("bytes_by_part")
        print_table(described)
        print()
        rows = [
            [part, f"{size:,}", f"{8 * size / described['ngrams']:.2f}"]
            for part, size in parts.items()
        ]
        print_columns([["part", "bytes", "bits an n-gram"], *rows])
