"""What the frames and the JSON bodies make of a spec, shown on one that no model has."""

import struct

import pytest

import gramserve
from gramserve_client import Client, QueryError
from gramserve_client.flattening import flatten
from gramserve_client.protocol import frames
from gramserve_client.protocol.queries import BOS, COUNT
from gramserve_client.protocol.specs import Option, Query
from tests.support import problem, run

WINDOW, SKIP = Option("window", 5, "", least=1, most=99), Option("skip", 0, "")
TOY = Query("toy", "", COUNT.columns, items="texts", options=(WINDOW, BOS, SKIP))


def frame_of(**options):
    return frames.pack_request(frames.with_options(TOY, flatten(["ab"]), TOY.checked(**options)))


def test_numbers_follow_the_header_as_the_document_says():
    header = struct.pack("<4sHHIIQQ", b"GSLQ", 1, 64 | 2, 1, 0, 2, 0)
    frame = frame_of(skip=7, bos=False)
    assert frame == header + struct.pack("<Q2q2I", 2, 5, 7, 0, 2) + b"ab"
    request = frames.unpack_request(frame)
    assert frames.options_of(TOY, request) == {"window": 5, "bos": False, "skip": 7}
    assert (request.offsets.tolist(), bytes(request.payload)) == ([0, 2], b"ab")


def test_a_frame_with_the_default_numbers_is_one_of_the_first_version():
    assert frame_of(window=5, skip=0) == frames.pack_one_item(0, b"ab")


@pytest.mark.parametrize("default", [True, "text"])
def test_a_query_has_no_binary_route_if_a_frame_would_drop_an_option(default):
    assert TOY.has_frames
    assert not Query("toy", "", COUNT.columns, options=(Option("own", default, ""),)).has_frames


def test_a_number_out_of_range_is_refused_at_both_ends():
    with pytest.raises(QueryError, match="window is 0") as raised:
        frame_of(window=0)
    assert raised.value.option == "window"
    with pytest.raises(frames.FrameError, match="window must be from 1 to 99"):
        frames.options_of(TOY, frames.unpack_request(frame_of(window=100)))


def test_a_query_refuses_numbers_that_it_does_not_take(server):
    for frame in (frame_of(skip=1), frame_of(skip=1)[:44]):
        problem(server.http.post("/v1/binary/count", content=frame), 400, "invalid_frame")


def test_a_servers_refusal_has_the_fields_of_the_librarys(server):
    with pytest.raises(QueryError) as raised:
        Client(server.url).classify(["a"])
    assert raised.value.queries == Client(server.url).info()["queries"]
    with pytest.raises(QueryError) as raised:
        Client(server.url, batch_size=2).count(["a"] * 5 + ["a b c d e"])
    assert str(raised.value) == f"Item 5 {raised.value.reason}"
    assert raised.value.about("The line").startswith("The line has 5 words")


@pytest.mark.parametrize(
    ("message", "in_python"),
    [
        ("Use --store=trie or compact-trie.", "Use store='trie' or compact-trie."),
        (
            "Pass --order=2, --field=NAME or --thousands='.'.",
            "Pass order=2, field=NAME or thousands='.'.",
        ),
        ("The model's --max-size (or --unit=char).", "The model's `max_size` (or unit='char')."),
        ("'a --b' in my--file: run `gramserve build --order 2`.", None),
    ],
)
def test_a_python_caller_is_told_keywords_and_not_flags(message, in_python):
    assert str(gramserve.BuildError(message)) == (in_python or message)


def test_the_command_line_is_told_flags(tmp_path):
    (tmp_path / "text").write_bytes(b"the cat\ncaf\xe9\n")
    with pytest.raises(gramserve.InputError, match="as in encoding='cp1252', or") as raised:
        gramserve.build(tmp_path / "text", tmp_path / "model")
    error = raised.value
    assert (error.code, error.file, error.line) == ("wrong_encoding", str(tmp_path / "text"), 2)
    assert "as in --encoding cp1252, or" in run("build", "text", "-o", "m", status=1, cwd=tmp_path)
