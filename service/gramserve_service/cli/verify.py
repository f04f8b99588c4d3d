"""`gramserve verify`."""

from gramserve_service.cli.common import ModelFile
from gramserve_service.logs import printable


def verify(model: ModelFile) -> None:
    """Check that a model file is whole. The exit status is 0 if it is."""
    import gramserve

    described = gramserve.load(model, verify=True).info()
    verdict = "ok"
    if "kenlm_type" in described:
        verdict = "its sizes agree, but a KenLM binary has no checksum to test"
    facts = f"{described['bytes']:,} bytes, version {described['version']}"
    print(f"{printable(str(model))}: {verdict}, {facts}")
