"""`gramserve verify`."""

from gramserve_service.cli.common import ModelFile
from gramserve_service.logs import printable


def verify(model: ModelFile) -> None:
    """Check that a model file is whole. The exit status is 0 if it is."""
    import gramserve
    from gramserve.internal.models import backend_of

    opened = gramserve.load(model, verify=True)
    verdict, described = backend_of(opened).verify(), opened.info()
    facts = f"{described['bytes']:,} bytes, version {described['version']}"
    print(f"{printable(str(model))}: {verdict}, {facts}")
