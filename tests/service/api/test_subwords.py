"""Documents and subword models, through a server and both clients."""

import asyncio
import json

import pytest
from pytest import approx

import gramserve
from gramserve_client import AsyncClient, Client, QueryError
from tests import kenlm_files, reference
from tests.cc_net import cc_net_normalize
from tests.subwords import FERRY, train_sentencepiece
from tests.support import Server, build, problem, run

DOCUMENTS = ["The ferry is LATE\nwe waited", "", "渡轮 at 12"]
FIELDS = ("perplexities", "log10_probs", "token_counts", "oov_counts")


def fields(result):
    return {name: getattr(result, name).tolist() for name in FIELDS}


def test_documents_by_every_way_of_asking(server, model_path):
    asked = ["w1 w8\n\nw2 é", "", "w3"]
    expected = fields(gramserve.load(model_path).perplexity(asked))
    assert server.http.post("/v1/perplexity", json={"documents": asked}).json() == {
        "model": "news",
        **expected,
    }
    assert server.http.get("/v1/perplexity", params={"q": asked}).json() == {
        "model": "news",
        **expected,
    }

    async def ask():
        async with AsyncClient(server.url) as client:
            return await client.perplexity(asked)

    assert fields(asyncio.run(ask())) == expected
    for binary in (True, False):
        with Client(server.url, binary=binary, batch_size=2) as client:
            assert fields(client.perplexity(asked)) == expected
            assert (
                client.perplexity(client.encode(asked)).perplexities[2]
                == expected["perplexities"][2]
            )
    problem(
        server.http.post("/v1/perplexity", json={"documents": [[1, 2]]}), 422, "invalid_request"
    )


def test_a_binary_is_served_with_its_tokenizer_beside_a_model_that_has_one(tmp_path):
    library = train_sentencepiece(tmp_path / "sp", FERRY, 60)
    lines = [" ".join(library.encode_as_pieces(cc_net_normalize(line))) for line in FERRY]
    binary = kenlm_files.build_binary(tmp_path, reference.kneser_ney(lines, 3), "probing")
    cutting = {"tokenizer": tmp_path / "sp", "normalize": "cc-net"}
    own = build(tmp_path, FERRY, "own", order=3, **cutting)
    flags = "--tokenizer", tmp_path / "sp", "--normalize", "cc-net"
    asked = [
        *DOCUMENTS,
        library.encode_as_pieces(FERRY[0]),
        library.encode_as_ids(FERRY[0]),
        FERRY[0],
    ]
    expected = gramserve.load(binary, **cutting).perplexity(asked).perplexities
    assert expected[-3] == expected[-2] == expected[-1]
    with Server(binary, own, *flags, "--workers", 2) as server:
        for name in ("lm", "own"):
            answer = server.http.post(f"/v1/perplexity?model={name}", json={"documents": asked})
            assert answer.json()["perplexities"] == approx(expected, 1e-5)
            for as_frames in (True, False):
                with Client(server.url, model=name, binary=as_frames) as client:
                    assert client.perplexity(asked).perplexities == approx(expected, 1e-5)
                    assert client.logprob(["The FERRY"]).oov_counts.tolist() == [0]
                    with pytest.raises(QueryError, match="Item 1 has an id out of range"):
                        client.logprob(["a", [10**6]])
        local = run("logprob", binary, *flags, stdin=b"<s> The ferry </s>\n")
        assert local == run("logprob", server.url, "--model", "lm", stdin=b"The ferry\n")
        assert "A server cuts the text itself" in run("logprob", server.url, *flags, status=1)


COSTLY_TEXTS = {
    "a ligature of four words": "\ufdfa" * 5_000_000,
    "a square of six letters": "\u3316" * 5_000_000,
    "punctuation": "a,b." * 3_500_000,
    "blank lines": "\n" * 7_000_000,
}


@pytest.fixture(scope="module")
def cutting_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cutting")
    train_sentencepiece(folder / "sp", FERRY, 60)
    pieces = build(folder, FERRY, "pieces", order=3, tokenizer=folder / "sp")
    words = build(folder, FERRY, "words", order=3, tokenizer="basic", normalize="nfkc")
    with Server(pieces, words) as server:
        yield server


@pytest.mark.parametrize("model", ["pieces", "words"])
@pytest.mark.parametrize("kind", COSTLY_TEXTS)
def test_text_far_over_the_limit_of_tokens_is_refused_uncut(cutting_server, model, kind):
    body = json.dumps({"documents": ["a", COSTLY_TEXTS[kind]]}, ensure_ascii=False).encode()
    answer = cutting_server.http.post(f"/v1/perplexity?model={model}", content=body)
    assert "to judge by a sample" in problem(answer, 422, "too_many_tokens")


@pytest.mark.parametrize("as_ids", [False, True])
def test_a_long_text_at_the_limit_of_tokens_is_answered(tmp_path, as_ids):
    library = train_sentencepiece(tmp_path / "sp", FERRY, 60)
    text = " ".join([*FERRY, "渡轮" * 90] * 300)
    ids = library.encode(text)
    with Server(
        build(tmp_path, FERRY, order=3, tokenizer=tmp_path / "sp"), "--max-tokens", len(ids)
    ) as server:
        result = Client(server.url).logprob([ids if as_ids else text], eos=False)
        assert result.token_counts == [len(ids)]
