import asyncio
import json

import pytest

import gramserve
from gramserve_client import AsyncClient, Client
from tests.support import Server, build, problem, run

pytestmark = pytest.mark.slow

DATA = "good\ta fine film\ngood\tfine acting\n<b>bad\ta dull film\n<b>bad\tdull dull plot\n"
TEXTS = ["fine acting", "", "so dull"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("classify") / "films.gslm"
    run("train-classifier", "-", "-o", path, stdin=DATA.encode())
    return path


@pytest.fixture(scope="module")
def served(path):
    with Server(path, build(path.parent, ["a b c"], "pairs", estimator="association")) as running:
        yield running


def test_the_route_and_both_clients(served, path):
    expected = gramserve.load(path).classify(TEXTS)
    assert expected.labels[::2] == ["good", "<b>bad"]
    answer = served.http.post("/v1/classify?model=films", json={"texts": TEXTS}).json()
    assert answer == {
        "model": "films",
        "labels": expected.labels,
        "probabilities": expected.probabilities,
    }
    assert served.http.get("/v1/classify?model=films&q=fine+acting").json()["labels"] == ["good"]

    async def ask():
        async with AsyncClient(served.url, model="films") as client:
            return await client.classify(TEXTS)

    for result in (
        Client(served.url, model="films", batch_size=2).classify(TEXTS),
        asyncio.run(ask()),
    ):
        assert (result.labels, result.probabilities) == (expected.labels, expected.probabilities)
    problem(served.http.get("/v1/logprob?model=films&q=a"), 422, "not_supported")
    problem(served.http.get("/v1/classify?model=pairs&q=a"), 422, "not_supported")


def test_the_command_reports_only_on_labelled_input(served, path):
    assert run("classify", path, stdin=b"fine acting\nso dull\n") == "good\n<b>bad\n"
    labelled = b"label\ttext\r\ngood\tfine\r\ngood\tdull\r\n<b>bad\tdull\r\n"
    figures = json.loads(run("classify", served.url, "--model", "films", "--json", stdin=labelled))
    assert figures["accuracy"] == 2 / 3
    assert figures["labels"]["good"] == {"texts": 2, "precision": 1, "recall": 0.5, "f": 2 / 3}
    (text := path.parent / "text").write_text("a film\n")
    for command in (["perplexity", path, text], ["compare", path, path, "--text", text]):
        assert "is a classifier" in run(*command, status=1)
    assert "accuracy 0.6667" in run("classify", path, stdin=labelled)


def test_an_association_model_is_served_within_the_limits_and_arranges(served, path):
    assert Client(served.url, model="pairs").count(["a c", "c a"]).tolist() == [1, 0]
    answer = served.http.post("/v1/logprob?model=pairs", json={"sentences": ["a " * 999] * 5})
    assert "each pair" in problem(answer, 422, "too_many_tokens")
    pairs = path.parent / "pairs.gslm"
    assert run("arrange", pairs, "--adjacent", stdin=b"c b a\n\nb a\n") == "a b c\n\na b\n"
