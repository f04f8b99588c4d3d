"""KenLM's binary files on a server and on the command line."""

import json
import shutil

import pytest

import gramserve
from gramserve import kenlm
from gramserve_client import Client
from tests import reference
from tests.kenlm_files import TINY, TINY_LINES, TINY_WITHOUT_WORDS, read_arpa
from tests.support import Server, build, eventually, problem, run

pytestmark = pytest.mark.slow

MODEL = reference.kneser_ney(TINY_LINES, 3)
SENTENCES = ["w1 w8 new w2", "w3"]
EXPECTED = pytest.approx(list(map(MODEL.sentence, SENTENCES)), abs=1e-5)


def test_by_path_and_in_a_folder_whatever_their_names(tmp_path):
    shutil.copy(TINY["array trie"], tmp_path / "speech.scorer")
    shutil.copy(TINY["probing"], tmp_path / "ours.bin")
    build(tmp_path, TINY_LINES, "ours")
    with Server(tmp_path, TINY_WITHOUT_WORDS) as server, Client(server.url) as client:
        assert {each["name"]: each["store"] for each in client.models()} == {
            "ours": "trie",
            "speech": "KenLM array trie",
            "without-words": "KenLM probing",
        }
        for name in ("speech", "without-words"):
            with Client(server.url, model=name) as model:
                assert model.logprob(model.encode(SENTENCES)).log10_probs.tolist() == EXPECTED
                advanced = model.advance(model.begin(), [f"{line} </s>" for line in SENTENCES])
                assert advanced.log10_probs.tolist() == EXPECTED
        words = server.http.get("/v1/next?model=speech&q=w1").json()["words"]
        assert words == gramserve.load(TINY["array trie"]).next(["w1"]).words
        for path in ("/v1/next?model=without-words&q=w1", "/v1/models/without-words/vocabulary"):
            assert "--vocabulary" in problem(server.http.get(path), 422, "not_supported")


def test_reloading_keeps_the_old_model_until_a_new_one_is_whole(tmp_path):
    path = shutil.copy(TINY["probing"], tmp_path / "lm.klm")
    with Server(tmp_path, "--reload-interval", 0.05) as server, Client(server.url) as client:
        for broken, said in ((b"", "is empty"), (TINY["trie"].read_bytes()[:500], "is truncated")):
            path.write_bytes(broken)
            eventually(lambda said=said: said in server.log)
            assert client.logprob(SENTENCES).log10_probs.tolist() == EXPECTED
        shutil.copy(TINY["trie"], path)
        eventually(lambda: client.info()["kenlm_type"] == "trie")
        assert client.logprob(SENTENCES).log10_probs.tolist() == EXPECTED


def test_the_commands(tmp_path):
    binary, text = TINY["rest probing"], "\n".join(SENTENCES).encode()
    assert list(map(float, run("logprob", binary, stdin=text).split())) == EXPECTED
    assert json.loads(run("info", binary, "--json"))["kenlm_type"] == "rest probing"
    assert "6-bit probabilities" in run("info", TINY["quantised trie"])
    assert "no checksum" in run("verify", binary)
    assert "holds probabilities and no counts" in run("count", binary, stdin=text, status=1)
    assert "--vocabulary" in run("export", TINY_WITHOUT_WORDS, "-o", "-", status=1)
    arpa = tmp_path / "lm.arpa"
    run("export", TINY_WITHOUT_WORDS, "-o", arpa, "--vocabulary", "-", stdin=MODEL.arpa().encode())
    assert read_arpa(arpa).keys() == MODEL.entries.keys()


def test_the_drop_in():
    model = kenlm.Model(TINY_WITHOUT_WORDS)
    assert list(map(model.score, SENTENCES)) == EXPECTED
    assert (model.order, "w1" in model, "new" in model) == (3, True, False)
