"""The HTTP routes, on a real server."""

import json
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gramserve
from gramserve_client.flattening import flatten, with_states
from gramserve_client.protocol import frames
from tests import reference
from tests.support import problem


@pytest.fixture(scope="module")
def model(model_path):
    return gramserve.load(model_path)


def test_every_form_of_request_gives_the_librarys_answer(server, model, held_out):
    for lines in (held_out[:3], held_out * 4):  # answered at once, and on a thread
        expected = model.logprob(lines, eos=False)
        text = "\r\n".join(lines).encode("utf-16")
        responses = [
            server.http.post("/v1/logprob", json={"sentences": lines, "eos": False}),
            server.http.post("/v1/logprob?eos=0", json={"sentences": [s.split() for s in lines]}),
            server.http.post(
                "/v1/logprob?eos=false&model=news",
                content=text,
                headers={"content-type": "text/plain"},
            ),
        ]
        if len(lines) == 3:
            responses.append(server.http.get("/v1/logprob", params={"q": lines, "eos": "false"}))
        for response in responses:
            assert response.json() == {
                "model": "news",
                "log10_probs": expected.log10_probs.tolist(),
                "token_counts": expected.token_counts.tolist(),
                "oov_counts": expected.oov_counts.tolist(),
                "perplexities": expected.perplexities.tolist(),
            }
            assert response.headers["gramserve-model-version"] == model.info()["version"]


def test_score_and_count(server, train):
    counts, expected = reference.count_ngrams(train, 2), reference.kneser_ney(train, 4)
    answer = server.http.get("/v1/count?q=w1&q=%3Cs%3E+w1&q=nonsense").json()
    assert answer == {"model": "news", "counts": [counts["w1",], counts["<s>", "w1"], 0]}
    answer = server.http.post("/v1/score", json={"ngrams": ["w1 w8", "nonsense"]}).json()
    wanted = [expected.word(("w1", "w8")), expected.word(("<unk>",))]
    assert answer["log10_probs"] == pytest.approx(wanted)
    assert (answer["ngram_lengths"], answer["oov"]) == ([2, 1], [False, True])


def test_curl_with_no_content_type_and_blank_lines(server):
    form = {"content-type": "application/x-www-form-urlencoded"}
    for headers in (form, {}):
        assert server.http.post(
            "/v1/count", content='{"ngrams": ["w1"]}', headers=headers
        ).is_success
    plain = {"content-type": "text/plain; charset=latin-1"}
    body = "é7longer-than-eight\n\nw1".encode("latin-1")
    first, blank, last = server.http.post("/v1/count", content=body, headers=plain).json()["counts"]
    assert blank == 0 < min(first, last)


def test_model_routes(server, model):
    assert server.http.get("/v1/models").json() == {"models": [{"name": "news", **model.info()}]}
    assert server.http.get("/v1/models/news").json()["order"] == 4
    assert server.http.get("/v1/models/news/vocabulary").json()["words"] == model.vocabulary()
    assert server.http.get("/healthz").is_success
    assert "swagger" in server.http.get("/docs").text


@pytest.mark.parametrize(
    ("target", "body", "status", "code", "words"),
    [
        (
            "/v1/logprob",
            b'{"sentence": ["a"]}',
            422,
            "invalid_request",
            "'sentence'. The fields are: sentences",
        ),
        ("/v1/logprob", b'{"sentences": "a"}', 422, "invalid_request", "valid array"),
        ("/v1/logprob", b'{"sentences": ["a", 1]}', 422, "invalid_request", "Item 1"),
        ("/v1/logprob", b'{"sentences": [["a b"]]}', 422, "invalid_item", "Item 0"),
        ("/v1/logprob", b'{"sentences": [], "bos": 1}', 422, "invalid_request", "bos"),
        ("/v1/logprob", b'{"sentences": ["\\ud800"]}', 400, "invalid_json", "lone surrogate"),
        ("/v1/logprob", b'{"sentences": ["\xff"]}', 400, "invalid_text", "Byte 16"),
        ("/v1/logprob", b"the cat", 400, "invalid_json", "text/plain"),
        ("/v1/logprob", b"", 400, "invalid_json", "sentences"),
        ("/v1/logprob", b"[" * 100_000, 422, "json_too_deep", "limit is 8"),
        ("/v1/logprob?q=%ff", None, 400, "invalid_text", "UTF-8"),
        ("/v1/logprob?query=a", None, 422, "invalid_request", "'query'"),
        ("/v1/logprob?q=a&bos=maybe", None, 422, "invalid_request", "true or false"),
        ("/v1/logprob", None, 422, "invalid_request", "?q="),
        ("/v1/count?q=a+b+c+d+e", None, 422, "ngram_too_long", "at most 4"),
        ("/v1/count?q=a&model=/etc/passwd", None, 404, "model_not_found", "news"),
        ("/v1/models/other", None, 404, "model_not_found", "news"),
        ("/v1/models/..%2f..%2fetc", None, 404, "not_found", "/docs"),
        ("/v1/binary/count", None, 405, "method_not_allowed", "POST"),
        ("/v1/models", b"", 405, "method_not_allowed", "GET"),
    ],
    ids=range(20),
)
def test_mistakes_get_a_problem_that_says_what_to_change(server, target, body, status, code, words):
    response = server.http.request("GET" if body is None else "POST", target, content=body)
    assert words in problem(response, status, code)


def test_plain_text_that_is_not_its_charset(server):
    def post(content_type):
        return server.http.post(
            "/v1/count", content=b"a\n\xe9", headers={"content-type": content_type}
        )

    detail = problem(post("text/plain"), 400, "invalid_text")
    assert "line 2" in detail
    assert "charset=cp1252" in detail
    for charset in ("klingon", "punycode"):
        problem(post(f"text/plain; charset={charset}"), 415, "unsupported_media_type")
    problem(post("text/plain; charset=zlib"), 400, "invalid_text")


def frame(offsets, payload, flags=0, vocabulary_id=0, version=1):
    """Written from docs/wire-format.md, without the client's code."""
    head = struct.pack(
        "<4sHHIIQQ", b"GSLQ", version, flags, len(offsets) - 1, 0, offsets[-1], vocabulary_id
    )
    table = struct.pack(f"<{len(offsets)}I", *offsets)
    return head + table + bytes(-len(table) % 8) + payload


def test_frames_as_the_document_describes_them(server, model):
    vocabulary_id, expected = int(model.info()["vocabulary_id"], 16), model.score(["w1 w8", "x"])
    ids = model.encode(["w1 w8", "x"]).ids.tobytes()
    for request in (frame([0, 5, 6], b"w1 w8x"), frame([0, 2, 3], ids, 1, vocabulary_id)):
        answer = server.http.post("/v1/binary/score", content=request).content
        head, figures = (b"GSLA", 1, 0, 2, 0, 0, vocabulary_id), (*expected.log10_probs, 2, 1, 0, 1)
        assert answer == struct.pack("<4sHHIIQQ2d2B6x2B6x", *head, *figures)


def test_bad_frames(server, model):
    vocabulary_id = int(model.info()["vocabulary_id"], 16)
    for request, status, code in [
        (b"", 400, "invalid_frame"),
        (frame([0, 1], b"a", version=2), 400, "invalid_frame"),
        (frame([0, 1], b"a", flags=1 << 9), 400, "invalid_frame"),
        (frame([0, 1], b"a", flags=frames.DETAILS), 400, "invalid_frame"),
        (frame([0, 1], b"ab"), 400, "invalid_frame"),
        (frame([0, 9, 2], b"ab"), 400, "invalid_frame"),
        (frame([0, 1], b"\xff"), 400, "invalid_text"),
        (frame([0, 1, 2], "é".encode()), 400, "invalid_text"),
        (frame([0, 1], bytes(4), frames.IDS, 7), 409, "vocabulary_mismatch"),
        (frame([0, 1], b"\xff" * 4, frames.IDS, vocabulary_id), 422, "invalid_ids"),
    ]:
        problem(server.http.post("/v1/binary/score", content=request), status, code)
    assert server.http.post(
        "/v1/binary/score", content=frame([0, 1], b"\xff", frames.RAW)
    ).is_success


@pytest.mark.parametrize("query", frames.ANSWERS)
@given(data=st.data())
def test_no_damaged_frame_gives_a_500(server, model, query, data):
    items = ["w1 w8", "", "é w2 w3"]
    forms = [flatten(items), flatten(model.encode(items)), with_states(model.begin(), items)]
    request = bytearray(frames.pack_request(forms[data.draw(st.integers(0, 2))]))
    for _ in range(data.draw(st.integers(0, 3))):
        request[data.draw(st.integers(6, len(request) - 1))] = data.draw(st.integers(0, 255))
    response = server.http.post(f"/v1/binary/{query}", content=bytes(request))
    if response.is_success:
        assert len(next(iter(frames.unpack_answer(query, response.content).values()))) <= 3
    else:
        assert 400 <= json.loads(response.content)["status"] < 500
