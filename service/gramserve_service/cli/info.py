"""`gramserve info`."""

import json

from gramserve_service.cli.shared import AsJson, ModelFile, print_table


def info(model: ModelFile, as_json: AsJson = False) -> None:
    """Describe a model file."""
    import gramserve

    described = gramserve.load(model).info()
    if as_json:
        print(json.dumps(described, indent=2))
    else:
        print_table(described)
