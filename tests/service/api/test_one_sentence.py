"""A request for one sentence gets what the usual path gives, byte for byte, error or answer."""

import itertools
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gramserve_client.flattening import flatten
from gramserve_client.protocol import frames
from tests.support import Server

WITHOUT_IT = "from gramserve_service.api import one_sentence; one_sentence.answer = lambda *_: None"
ONLY_IT = "from gramserve_service.api import queries; queries.answer = None"
LIMITS = "--max-tokens", 200
TEXTS = [
    "w1 w2 x",
    "",
    " ",
    "<s> w1 </s>",
    "é\u2028w1",
    "w1\fw2\vw3",
    "w1\nw2",
    "w1\r\n",
    "w1 " * 201,
]


@pytest.fixture(scope="module")
def both(model_path):
    with (
        Server(model_path, *LIMITS) as quick,
        Server(model_path, *LIMITS, prelude=WITHOUT_IT) as usual,
    ):
        yield quick, usual


def assert_same(both, method, path, **request):
    quick, usual = (server.http.request(method, path, **request) for server in both)
    assert (quick.status_code, quick.content) == (usual.status_code, usual.content), request
    assert dict(quick.headers, date=0) == dict(usual.headers, date=0)


def usage(server):
    lines = server.http.get("/metrics").text.splitlines()
    return [line for line in lines if "_total{" in line and "/metrics" not in line]


def test_each_form_of_request_takes_it(model_path):
    with Server(model_path, prelude=ONLY_IT) as server:
        http, frame = server.http, frames.pack_request(flatten(["w1 é"]))
        answers = [
            http.post("/v1/binary/logprob", content=frame),
            http.post("/v1/logprob", json={"sentences": ["w1 é"], "bos": False, "details": False}),
            http.post("/v1/logprob", content="w1 w2\n", headers={"content-type": "text/plain"}),
            http.get("/v1/logprob?q=w1+w2&eos=false"),
        ]
    assert [answer.status_code for answer in answers] == [200] * 4


def test_texts_and_options_in_every_form(both):
    options = [
        {},
        {"bos": False},
        {"bos": True, "eos": False},
        {"details": True},
        {"bos": 1},
        {"k": 1},
    ]
    for text, chosen in itertools.product(TEXTS, options):
        assert_same(both, "POST", "/v1/logprob", json={"sentences": [text], **chosen})
        assert_same(both, "POST", "/v1/logprob?bos=0&eos=0", json={"sentences": [text], **chosen})
        assert_same(both, "GET", "/v1/logprob", params={"q": text, **chosen})
        for kind in ("text/plain", "text/plain; charset=utf-8", "text/plain; charset=utf-16"):
            plain = {"content": text, "headers": {"content-type": kind}, "params": chosen}
            assert_same(both, "POST", "/v1/logprob", **plain)
    for text, flags in itertools.product([*map(str.encode, TEXTS), b"w1 \xff", b"\x80"], range(66)):
        frame = frames.pack_request(flatten([text])._replace(flags=flags))
        assert frame == frames.pack_one_item(flags, text)
        assert_same(both, "POST", "/v1/binary/logprob", content=frame)
    assert usage(both[0]) == usage(both[1]) != []


def test_json_that_is_nearly_right(both):
    documents = [[], ["sentences"], "w1", None, {}, {"sentences": "w"}, {"sentences": [["w1"]]}]
    bodies = [
        *map(json.dumps, documents),
        '\ufeff{"sentences":["w1"]}',
        '{"sentences":["\\ud800"]}',
    ]
    bodies += ['{"sentences":["w1"],"sentences":["w2"]}', '{"sentences":["w1"]} x', "[" * 100]
    for body in (*bodies, b'{"sentences":["\xff"]}'):
        assert_same(both, "POST", "/v1/logprob", content=body)


@given(at=st.integers(0, 44), byte=st.integers(0, 255), length=st.integers(0, 60) | st.none())
def test_damaged_frames(both, at, byte, length):
    frame = bytearray(frames.pack_one_item(0, b"w1 w2"))
    frame[at] = byte
    assert_same(both, "POST", "/v1/binary/logprob", content=bytes(frame[:length]))
