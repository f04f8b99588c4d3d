"""The C client, built with sanitizers, against the golden frames, a real server and a stub."""

import http.server
import json
import os
import shutil
import socket
import struct
import subprocess

import numpy as np
import pytest

import gramserve
from tests.support import FIXTURES, PATIENCE, ROOT, Server, mock_server

FRAMES = FIXTURES / "frames"
CASES = json.loads((FRAMES / "frames.json").read_text(encoding="utf-8"))
CC = os.environ.get("CC", "cc")
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
TYPES = {
    "<f8": ["log10_probs", "perplexities", "token_log10_probs"],
    "<f4": ["rows"],
    "<i8": ["counts", "token_counts", "oov_counts"],
    "<u4": ["ids"],
    "u1": ["ngram_lengths", "oov", "token_ngram_lengths", "token_oov"],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run a built program, and return its output, or its message if it is meant to fail."""
    if not (shutil.which(CC) and shutil.which("make")):
        pytest.skip("the C client needs a C compiler and make (apt install gcc make)")
    out = tmp_path_factory.mktemp("c")
    probe = out / "probe.c"
    probe.write_text("#include <curl/curl.h>\nint main(void) { return !curl_version(); }\n")

    def works(*flags):
        commands = [CC, *flags, probe, "-lcurl", "-o", out / "probe"], [out / "probe"]
        return all(subprocess.run(c, capture_output=True).returncode == 0 for c in commands)

    if not works():
        pytest.skip("the C client needs libcurl and its headers (apt install libcurl4-openssl-dev)")
    flags = " ".join(["-g", "-O1", *(SANITIZERS if works(*SANITIZERS) else [])])
    make = ["make", "-C", ROOT / "clients" / "c", f"OUT={out}", f"CC={CC}", f"CFLAGS={flags}"]
    subprocess.run([*make, "all", "golden", "forking"], check=True, timeout=PATIENCE)

    def run(program, *arguments, stdin=b"", status=0, key=None, env=None):
        own = {k: v for k, v in os.environ.items() if not k.lower().endswith(("_key", "_proxy"))}
        env = own | ({"GRAMSERVE_API_KEY": key} if key else {}) | (env or {})
        command = [out / program, *map(str, arguments)]
        done = subprocess.run(command, input=stdin, capture_output=True, env=env, timeout=PATIENCE)
        messages = done.stderr.decode()
        assert "Sanitizer" not in messages and "runtime error" not in messages, messages
        assert done.returncode == status, messages
        return messages if status else done.stdout

    return run


@pytest.fixture(scope="module")
def model(model_path):
    return gramserve.load(model_path)


def describe(case, answer=b""):
    """The driver's input, for a case in the form of frames.json."""
    texts = ids = offsets = states = None
    if "ids" in case:
        ids, count = np.array(case["ids"], "<u4").tobytes(), len(case["ids"])
        if "offsets" in case:
            offsets, count = np.array(case["offsets"], "<u4").tobytes(), len(case["offsets"]) - 1
    else:
        texts = b"".join(item.encode(errors="surrogateescape") + b"\0" for item in case["items"])
        count = len(case["items"])
    if "states" in case:
        states = bytes.fromhex("".join(case["states"]))
    options = 2 * (not case.get("bos", True)) + 4 * (not case.get("eos", True))
    options += 8 * case.get("details", False)
    width = len(states) // count if states else 0
    vocabulary = int(case.get("vocabulary_id", "0"), 16)
    line = f"{case['query']} {options} {case.get('raw', 0):d} {count} {width} {vocabulary}\n"
    return line.encode() + b"".join(
        struct.pack("<q", -1 if block is None else len(block)) + (block or b"")
        for block in (texts, ids, offsets, states, answer)
    )


def fields(output):
    """The driver's output, in the form of frames.json, but with every list flat."""
    printed = json.loads(output)
    found = {"vocabulary_id": f"{printed['vocabulary_id']:016x}"}
    for dtype, names in TYPES.items():
        for name in printed.keys() & names:
            found[name] = np.frombuffer(bytes.fromhex(printed[name]), dtype).tolist()
    if "token_text" in printed:
        found["tokens"] = bytes.fromhex(printed["token_text"]).decode().split("\n")[:-1]
    if "states" in printed:
        states, step = printed["states"], 2 * printed["width"] or 1
        found["states"] = [states[i : i + step] for i in range(0, len(states), step)]
    return found


def flat(values):
    if isinstance(values, list) and values and isinstance(values[0], list):
        return [value for row in values for value in row]
    return values


def golden_answer(name):
    return (FRAMES / f"{name}.answer").read_bytes()


@pytest.mark.parametrize("name", CASES)
def test_requests_are_the_golden_bytes(run, name):
    expected = (FRAMES / f"{name}.request").read_bytes()
    assert run("golden", "request", stdin=describe(CASES[name])) == expected


def test_without_offsets_each_id_is_an_item(run):
    case = {key: value for key, value in CASES["advance"].items() if key != "offsets"}
    expected = (FRAMES / "advance.request").read_bytes()
    assert run("golden", "request", stdin=describe(case)) == expected


@pytest.mark.parametrize("name", CASES)
def test_answers_decode_to_the_golden_figures(run, name):
    found = fields(run("golden", "answer", stdin=describe(CASES[name], golden_answer(name))))
    expected = {field: flat(values) for field, values in CASES[name]["answer"].items()}
    assert found == {"vocabulary_id": CASES["encode"]["answer"]["vocabulary_id"]} | expected


@pytest.mark.parametrize("name", CASES)
def test_answers_of_any_other_length_are_refused(run, name):
    assert run("golden", "cuts", stdin=describe(CASES[name], golden_answer(name))) == b""
    longer = describe(CASES[name], golden_answer(name) + bytes(8))
    assert "after its last array" in run("golden", "answer", stdin=longer, status=1)


@pytest.mark.parametrize(
    ("name", "offset", "layout", "value", "message"),
    [
        ("score", 0, "4s", b"GSLQ", "not a gramserve frame"),
        ("score", 4, "<H", 2, "another version"),
        ("score", 8, "<I", 2, "does not match"),
        ("logprob-details", 6, "<H", 0, "does not match"),
        ("logprob-details", 16, "<Q", 2**64 - 1, "cut short"),
        ("encode", 16, "<Q", 2**62 + 6, "cut short"),
        ("encode", 32, "<q", 4, "do not add up"),
        ("encode", 32, "<q", -1, "do not add up"),
        ("begin", 12, "<I", 0, "wrong width"),
        ("advance", 12, "<I", 8, "wrong width"),
        ("distribution", 12, "<I", 2**32 - 1, "cut short"),
    ],
)
def test_damaged_answers_are_refused(run, name, offset, layout, value, message):
    frame = bytearray(golden_answer(name))
    struct.pack_into(layout, frame, offset, value)
    assert message in run("golden", "answer", stdin=describe(CASES[name], frame), status=1)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"query": "score", "ids": [3, 4], "offsets": [1, 2]}, "start at 0"),
        ({"query": "score", "ids": [3, 4], "offsets": [0, 2, 1]}, "never fall"),
        ({"query": "advance", "ids": [3], "states": ["00" * 12]}, "multiple of 8"),
    ],
)
def test_bad_arguments_are_refused(run, case, message):
    assert message in run("golden", "request", stdin=describe(case), status=1)


@pytest.mark.parametrize("escaped", [True, False])
def test_problem_documents_are_read_as_json(run, escaped):
    detail = '"code": \\ é\n語 😀'
    document = {"title": "code", "more": {"code": "inner"}, "detail": detail, "code": "outer"}
    body = json.dumps(document, ensure_ascii=escaped).encode()

    def member(name, size=99, body=body):
        return run("golden", "member", name, size, stdin=describe(CASES["count"], body)).decode()

    assert [member(name) for name in ("code", "detail", "more", "x")] == ["outer", detail, "", ""]
    assert member("detail", len(detail.encode())) == detail[:-1]
    for end in (b"", b"\\", b"\\u00", b"\\ud83d", b"\xf0\x9f"):
        assert member("code", body=b'{"code": "cut' + end) == ""


def test_the_example_agrees_with_the_model(run, server, model, held_out):
    for sentence in [*held_out[:3], "", f"{held_out[3]} café"]:
        lines = run("example", server.url, sentence).decode().splitlines()
        expected = pytest.approx(model.logprob([sentence]).log10_probs[0], abs=1e-4)
        found = {name: float(value) for name, value in map(str.split, lines)}
        assert found == {"logprob": expected, "advance": expected}


@pytest.fixture
def ask(run, server):
    def ask(query, status=0, **case):
        stdin = describe({"query": query, **case})
        output = run("golden", "ask", server.url + "/", 0, stdin=stdin, status=status)
        return output if status else fields(output)

    return ask


@pytest.mark.parametrize("size", [0, 1, 3, 300])
def test_batches_agree_with_the_model(ask, model, held_out, size):
    sentences = held_out[:size]
    ngrams = [" ".join(sentence.split()[:3]) for sentence in sentences]
    assert ask("score", items=ngrams)["log10_probs"] == list(model.score(ngrams).log10_probs)
    assert ask("count", items=ngrams)["counts"] == list(model.count(ngrams))
    documents = [f"{sentence}\n\nw1 w2" for sentence in sentences]
    perplexities = list(model.perplexity(documents).perplexities)
    assert ask("perplexity", items=documents)["perplexities"] == perplexities

    encoded = ask("encode", items=sentences)
    encoded["offsets"] = np.cumsum([0, *encoded["token_counts"]])
    for options in ({}, {"bos": False}, {"eos": False}, {"details": True}):
        expected = list(model.logprob(sentences, **options).log10_probs)
        assert ask("logprob", items=sentences, **options)["log10_probs"] == expected
        assert ask("logprob", **encoded, **options)["log10_probs"] == expected


@pytest.mark.parametrize(("bos", "context"), [(True, "<s> "), (False, "")])
def test_states_agree_with_the_model(ask, model, bos, context):
    first = ask("advance", items=[""], bos=bos)["states"]
    words = list(model.vocabulary())
    expected = model.score([context + word for word in words[3:]]).log10_probs
    row = ask("distribution", items=[""], states=first)["rows"]
    assert row[3:] == pytest.approx(expected, abs=1e-5)
    beam = ask("advance", ids=[3, 4, 5], states=first * 3)
    assert beam["log10_probs"] == pytest.approx(expected[:3], abs=1e-5)


def test_refusals_carry_the_problem_document(run, ask, server):
    message = run("example", server.url, "a", "no such & café", status=1)
    assert message.startswith("404 model_not_found: ")
    assert run("example", server.url, "a", "news").startswith(b"logprob ")

    assert ask("score", 1, ids=[3], vocabulary_id="1").startswith("409 vocabulary_mismatch: ")
    assert ask("score", 1, items=["\udcff"]).startswith("400 invalid_text: ")
    assert ask("score", items=["\udcff"], raw=True)["oov"] == [1]

    foreign = CASES["begin"]["answer"]["states"]
    assert ask("advance", 1, ids=[3], states=foreign).startswith("409 stale_state: ")
    damaged = bytearray.fromhex(ask("advance", items=[""])["states"][0])
    damaged[8] ^= 2
    assert ask("advance", 1, ids=[3], states=[damaged.hex()]).startswith("422 invalid_state: ")


def test_the_key_is_sent(run, model_path):
    with Server(model_path, "--api-key", "sesame") as guarded:
        assert run("example", guarded.url, "a", key="sesame").startswith(b"logprob ")
        assert run("example", guarded.url, "a", status=1).startswith("401 unauthorized: ")
        assert "cannot make" in run("example", guarded.url, "a", key="a\r\nb", status=1)


def test_a_closed_port_is_unreachable_and_a_silent_one_times_out(run):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{port.getsockname()[1]}"
        assert run("example", url, "a", status=1).startswith("-1 unreachable: ")
        port.listen()
        message = run("golden", "ask", url, 100, stdin=describe(CASES["count"]), status=1)
        assert message.startswith("-2 timeout: ")


class Stub(http.server.BaseHTTPRequestHandler):
    """Gives the server's `replies` in turn, and notes who asked and with what headers."""

    protocol_version = "HTTP/1.1"

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.server.seen.append((self.client_address, self.headers))
        status, body = self.server.replies.pop(0)
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def stub():
    with mock_server(Stub) as running:
        running.seen = []
        yield running


def test_the_connection_is_reused(run, stub):
    logprob = struct.pack("<4sHHIIQQdqqd", b"GSLA", 1, 0, 1, 0, 0, 0, -1.0, 1, 0, 10.0)
    stub.replies = [(200, logprob), (200, b"")]
    assert run("example", stub.url, "a", status=1).startswith("-3 invalid_answer: ")
    (first, _), (second, _) = stub.seen
    assert first == second


def test_a_large_request_does_not_wait_and_a_proxy_error_is_reported(run, stub):
    stub.replies = [(502, b"<h1>Bad Gateway</h1>")]
    large = describe({"query": "logprob", "items": ["a " * 2**20]})
    message = run("golden", "ask", stub.url, 0, stdin=large, status=1)
    assert message == "502 http_error: the server answered 502\n"
    assert "Expect" not in stub.seen[0][1]


def test_this_machine_is_never_reached_through_a_proxy(run, server, stub):
    stub.replies = [(502, b"")] * 4
    for host in ("127.0.0.1", "localhost", "LOCALHOST", "127.1"):
        url = server.url.replace("127.0.0.1", host)
        assert run("example", url, "w1", env={"http_proxy": stub.url, "all_proxy": stub.url})
    assert not stub.seen
    message = run("example", "http://lm.invalid", "w1", status=1, env={"http_proxy": stub.url})
    assert message.startswith("502 ")
    assert stub.seen[0][1]["Host"] == "lm.invalid"


def test_forked_children_and_their_parent_each_get_their_own_answers(run, server):
    assert run("forking", server.url) == b"0 wrong\n"


def test_a_memory(run, model, model_path, tmp_path):
    first, second = (gramserve.Memory(name, tmp_path / "m.db") for name in ("a", "b"))
    first.add(["zebra w1"]), second.add(["w1 gnu"])
    expected = model.adapt(first).adapt(second).logprob(["zebra w1 gnu"]).log10_probs[0]
    with Server(model_path, "--memories", tmp_path / "m.db") as server:
        printed = run("example", server.url, "zebra w1 gnu", "news", "a,b").split()
        assert list(map(float, printed[1::2])) == pytest.approx([expected] * 2, abs=1e-5)
        assert "404 memory_not_found" in run("example", server.url, "a", "news", "c", status=1)
