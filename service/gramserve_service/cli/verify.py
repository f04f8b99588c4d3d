"""`gramserve verify`."""

from gramserve_service.cli.common import ModelFile
from gramserve_service.logs import printable


def verify(model: ModelFile) -> None:
    """Check that a model file is whole. The exit status is 0 if it is."""
    import gramserve

    described = gramserve.load(model, verify=True).info()
    print(
        f"{printable(str(model))}: ok, {described['bytes']:,} bytes, version {described['version']}"
    )
