import importlib.metadata
import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.fixtures.surface import contract, lost
from tests.support import FIXTURES, PATIENCE, Server


@pytest.fixture(scope="module")
def server(model_path, tmp_path_factory):
    """It has every route."""
    with Server(model_path, "--memories", tmp_path_factory.mktemp("api") / "m.db") as running:
        yield running


def test_no_route_parameter_or_field_of_a_release_is_lost(server):
    documents = [json.loads(path.read_text()) for path in FIXTURES.glob("releases/*/openapi.json")]
    assert len(documents) >= 2
    for released in documents:
        assert list(lost(released, contract(server))) == []


def test_the_document_changes_only_on_purpose(server):
    assert contract(server) == json.loads((FIXTURES / "openapi.json").read_text())


def test_the_examples_are_answered(server):
    document = server.http.get("/openapi.json").json()
    for query in ("score", "count", "logprob", "perplexity", "next", "advance"):
        body = document["paths"][f"/v1/{query}"]["post"]["requestBody"]["content"]
        name = body["application/json"]["schema"]["$ref"].split("/")[-1]
        (example,) = document["components"]["schemas"][name]["examples"]
        assert server.http.post(f"/v1/{query}", json=example).is_success


@pytest.mark.slow
def test_schemathesis_finds_no_500_and_no_answer_that_the_document_denies(server, tmp_path):
    if importlib.metadata.version("schemathesis").startswith("3."):
        pytest.skip("the lowest dependencies hold schemathesis back to version 3")
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    command = [
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"),
        *("--checks", f"{checks},response_schema_conformance", "--max-examples", "30"),
        *("--seed", "1", "--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"),
    ]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout[-4000:]
