"""Cheap requests beside costly ones, which the tests hold up and do not time."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from gramserve_service.api import large_json
from gramserve_service.api.json_shape import PART_BYTES
from gramserve_service.api.schemas import REQUESTS
from tests.support import Server, eventually, problem

HOLD_SCORES = """
import pathlib, time, gramserve
score, hold = gramserve.Model.score, pathlib.Path({hold!r})

def held(model, items):
    for _ in range(1500):
        if hold.exists():
            time.sleep(0.02)
    return score(model, items)

gramserve.Model.score = held
"""


def test_cheap_requests_pass_those_that_fill_a_worker(tmp_path, model_path, server):
    hold, bulk = tmp_path / "hold", {"ngrams": ["w1 w2 w3"] * 90_000}
    prelude = HOLD_SCORES.format(hold=str(hold))
    with Server(model_path, "--max-in-flight", 5, prelude=prelude) as busy:
        hold.touch()
        with ThreadPoolExecutor(6) as threads:
            try:
                asked = [threads.submit(busy.http.post, "/v1/score", json=bulk) for _ in range(6)]
                (refused,) = eventually(lambda: [each for each in asked if each.done()])
                problem(refused.result(), 503, "overloaded")
                for target in (
                    "/healthz",
                    "/v1/logprob?q=w1+w2",
                    "/v1/next?q=w1",
                    f"/v1/next?prefix=w2&k=300{'&q=w1' * 20}",  # too much for the event loop
                ):
                    assert busy.http.get(target).content == server.http.get(target).content
                assert sum(each.done() for each in asked) == 1
            finally:
                hold.unlink()
        assert sorted(each.result().status_code for each in asked) == [200] * 5 + [503]


def outcome(body, cuts):
    try:
        return large_json.parse(REQUESTS["advance"], body, cuts)
    except ValidationError as error:
        return str(error)


PADDING = b" " * PART_BYTES
ITEMS = st.text('a,[]{}"\\\né\U0001f600', max_size=5) | st.lists(st.sampled_from(["0", "]", 7]))
FIELDS = {"states": st.none() | st.lists(st.none() | st.just("1")), "bos": st.booleans()}


@given(st.fixed_dictionaries({"words": st.lists(ITEMS)}, optional=FIELDS), st.data())
def test_json_in_parts_is_read_as_it_is_whole(fields, data):
    body = json.dumps(fields, separators=(f",{PADDING.decode()}", ":")).encode() + PADDING
    cuts = large_json.outline_of(body).cuts
    assert len(cuts) >= len(fields["words"])
    assert outcome(body, cuts) == outcome(body, [])
    place = data.draw(st.sampled_from(cuts)) + data.draw(st.integers(-1, 1))
    damage = data.draw(st.sampled_from([b"", b",", b",,", b"]", b"[", b"}", b"{", b'"', b"1"]))
    body = body[:place] + damage + body[place + data.draw(st.integers(0, 1)) :]
    assert outcome(body, large_json.outline_of(body).cuts) == outcome(body, [])


@pytest.mark.parametrize(
    "body",
    [
        b'{"words": ["a"_,_]}',
        b'{"words": [_,"a"]}',
        b'{"words": ["a"_,"b"}}',
        b'{"words": [nonsense], "words": ["a"_,"b"]}',
        b'{"words": ["c"], "words": ["a"_,"b"]}',
        b'{"states": ["0"], "words": ["1"_,"0"]}',
        b'{"words": {"a": 1_,"b": 2}}',
        b'{"words": [_]}',
        b'{"words": ["a"_,"b"',
        b'[["a"_,"b"]]',
    ],
)
def test_awkward_json_in_parts(body):
    body = body.replace(b"_", PADDING)
    assert outcome(body, large_json.outline_of(body).cuts) == outcome(body, [])


def test_a_sound_body_is_never_parsed_whole():
    class Watched(REQUESTS["advance"]):
        @classmethod
        def model_validate_json(cls, body):
            assert len(body) < 100
            return super().model_validate_json(body)

    fields = {"states": [None, "AAAA"] * 9000, "bos": False, "words": ["a b", ["c"]] * 9000}
    body = json.dumps(fields).encode()
    assert large_json.parse(Watched, body, large_json.outline_of(body).cuts) == fields


@pytest.mark.parametrize("items", [0, 1, 2048, 2049, 4096, 5000])
def test_json_in_parts_is_written_as_it_is_whole(items):
    fields = {"model": "é", "scores": np.arange(items) / 7, "words": [["a", '"']] * items}
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    assert large_json.dump(fields, items) == orjson.dumps(fields, option=options)
