import warnings
from pathlib import Path

import pytest

from gramserve_service.filtering.options import FilterOptions
from gramserve_service.filtering.run import run


@pytest.fixture
def filtered(tmp_path, model_path, monkeypatch):
    """Run the filter on some data or some paths, and give its output's bytes."""
    monkeypatch.chdir(tmp_path)

    def call(data, output="out", target=model_path, **options):
        if not isinstance(data, list):
            Path("input").write_bytes(data if isinstance(data, bytes) else data.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            inputs = data if isinstance(data, list) else ["input"]
            summary = run(
                FilterOptions(str(target), inputs, output, **options), None, lambda _: None
            )
        call.said = "\n".join([*summary, *(str(each.message) for each in caught)])
        return Path(output).read_bytes() if Path(output).is_file() else None

    return call
