import json

from gramserve_client.protocol import frames
from tests.fixtures.make import GOLDEN_MODEL, golden_requests, plain
from tests.support import FIXTURES, Server


def test_the_client_and_the_server_keep_to_the_golden_frames():
    folder = FIXTURES / "frames"
    described = json.loads((folder / "frames.json").read_text())
    with Server(GOLDEN_MODEL) as server:
        for name, (query, _, request) in golden_requests().items():
            asked, answer = (
                (folder / f"{name}.{kind}").read_bytes() for kind in ("request", "answer")
            )
            assert frames.pack_request(request) == asked
            assert server.http.post(f"/v1/binary/{query}", content=asked).content == answer
            fields = json.dumps(frames.unpack_answer(query, answer), default=plain)
            assert json.loads(fields) == described[name]["answer"]
