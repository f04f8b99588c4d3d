import json
import math

import pytest
from pytest import approx

import gramserve
from gramserve_client import Client
from tests.support import Server, build, run

pytestmark = pytest.mark.slow

TEXT = "the cat\n\tthe hat é\n" * 3


def test_every_way_of_asking_agrees(tmp_path):
    lines = build(tmp_path, TEXT, "lines", unit="char")
    stream = build(tmp_path, TEXT, "stream", unit="char", process=True)
    model, items = gramserve.load(lines), ["the ", " <s>", "é\t", ""]
    expected = model.logprob(items).log10_probs.tolist()
    with Server(lines, stream) as server:
        client = Client(server.url, model="lines")
        assert client.logprob(items).log10_probs.tolist() == expected
        assert client.logprob(map(list, items)).log10_probs.tolist() == expected
        assert client.count([["<s>", "t"], "<s>t"]).tolist() == [3, 0]
        assert client.logprob(["a\nb"], details=True).tokens == [["a", "\n", "b", "</s>"]]
        assert client.next(["the"], k=1).words == [[" "]]
        target, plain = "/v1/logprob?model=lines", {"content-type": "text/plain"}
        for body in (
            {"json": {"sentences": list(map(list, items))}},
            {"content": "\r\n".join([*items, ""]), "headers": plain},
        ):
            assert server.http.post(target, **body).json()["log10_probs"] == expected
        whole = gramserve.load(stream).logprob([TEXT]).log10_probs[0]
        for arguments in ([stream], [server.url, "--model", "stream"]):
            figures = json.loads(run("perplexity", *arguments, "--json", stdin=TEXT.encode()))
            assert figures["bits_per_character"] == approx(-whole * math.log2(10) / len(TEXT))
    figures = json.loads(run("perplexity", lines, "--json", stdin=TEXT.encode()))
    assert figures["bits_per_character"] == approx(math.log2(figures["perplexity"]))
    assert run("next", lines, "-k", 1, stdin=b"the").startswith("<sp> -")
