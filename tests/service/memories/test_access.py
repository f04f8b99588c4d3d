"""What one key may learn of another's memories, and what a web page may do with no key."""

import base64
import hashlib
import os
import signal

import pytest

from gramserve_client import AuthenticationError, Client
from tests.support import Server, eventually, problem, run

SECRETS = "rival", "hush", "private-model"


def entry(key, **fields):
    lines = [f"{field} = {value}".replace("True", "true") for field, value in fields.items()]
    return "\n".join(
        [f"[{key}]", f'sha256 = "{hashlib.sha256(key.encode()).hexdigest()}"', *lines, ""]
    )


KEYS = (
    entry("acme", models=["news"], read=["shared"], write=["acme", "acme-*"])
    + entry("rival", models=["*"], write=["rival*"])
    + entry("watcher", metrics=True)
)


def ask(server, key, method, path, **request):
    headers = {"authorization": f"Bearer {key}", "connection": "close"}
    return server.http.request(method, path, headers=headers, **request)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, model_path):
    folder = tmp_path_factory.mktemp("keys")
    (folder / "keys.toml").write_text(KEYS)
    flags = "--memories", folder / "m.db", "--keys", folder / "keys.toml", "--api-key", "root"
    with Server(model_path, f"private-model={model_path}", *flags, "--access-log") as server:
        for key, name, text in (("rival", "rival", "hush hush"), ("root", "shared", "gnu")):
            client = Client(server.url, api_key=key, model="private-model")
            client.memory(name).add([text], ["hush-id" * (key == "rival") or 1])
            client.adapt(name).logprob([text])
        Client(server.url, api_key="acme").memory("acme").add(["zebra"])
        yield server


def test_a_key_uses_its_own_memories_and_its_one_model_unnamed(guarded):
    client = Client(guarded.url, api_key="acme")
    assert [each["name"] for each in client.memories()] == ["acme", "shared"]
    assert [each["name"] for each in client.models()] == ["news"]
    both = client.adapt("shared").adapt("acme")
    assert both.score(["gnu", "zebra", "hush"]).oov.tolist() == [False, False, True]
    for write in (client.memory("shared").delete, lambda: client.memory("acme2").add(["a"])):
        with pytest.raises(AuthenticationError, match="may not write") as refusal:
            write()
        assert refusal.value.status == 403
    assert len(Client(guarded.url, api_key="root").memories()) == 3
    problem(ask(guarded, "wrong", "GET", "/v1/memories"), 401, "unauthorized")
    problem(ask(guarded, "watcher", "GET", "/v1/score?q=a"), 403, "forbidden")


@pytest.mark.parametrize(
    "request_line",
    [
        "GET /v1/memories/{memory}",
        "GET /v1/memories/{memory}/sentences",
        "POST /v1/memories/{memory}/sentences",
        "DELETE /v1/memories/{memory}",
        "DELETE /v1/memories/{memory}/sentences/1",
        "GET /v1/next?q=a&memory={memory}",
        "GET /v1/score?q=a&memory=acme,{memory}&revision=9",
        "GET /v1/count?q=a&memory={memory}",
        "POST /v1/binary/encode?memory={memory}",
        "GET /v1/models/news?memory={memory}",
        "GET /v1/models/news/vocabulary?memory={memory}",
        "GET /v1/score?q=a&model={model}",
        "GET /v1/models/{model}",
        "GET /v1/models/{model}/vocabulary",
        "GET /v1/models/{model}/head",
        "POST /page/mismatch?model={model}",
        "GET /page/example?model={model}",
        "POST /page/tokens?model={model}",
    ],
)
def test_what_is_anothers_gets_the_answer_of_what_does_not_exist(guarded, request_line):
    def answer(memory, model):
        response = ask(guarded, "acme", *request_line.format(memory=memory, model=model).split())
        return response.status_code, response.text.replace(memory, "X").replace(model, "X")

    assert answer("rival", "private-model") == answer("absent", "no-such-thing")
    assert answer("rival", "private-model")[0] in (403, 404)


def test_no_listing_vocabulary_metric_or_log_has_anothers_words(guarded):
    paths = "/v1/memories", "/v1/models", "/v1/models/news/vocabulary?memory=acme", "/openapi.json"
    for path in (*paths, "/v1/score?q=a&model=absent", "/v1/next?q=&k=999&memory=acme", "/metrics"):
        assert [word for word in SECRETS if word in ask(guarded, "acme", "GET", path).text] == []
    problem(ask(guarded, "acme", "GET", "/metrics"), 403, "forbidden")
    metrics = ask(guarded, "watcher", "GET", "/metrics").text
    assert "/v1/memories/{name}/sentences" in metrics
    assert [word for word in ("rival", "hush", "acme") if word in metrics + guarded.log] == []


def test_anothers_state_or_ids_tell_nothing(guarded):
    rival = Client(guarded.url, api_key="rival", model="news").adapt("rival")
    state = rival.advance(rival.begin(), ["hush"]).states
    assert b"hush" not in state.tobytes()
    body = {"words": ["w1"], "states": [base64.b64encode(state.tobytes()).decode()]}
    problem(ask(guarded, "acme", "POST", "/v1/advance?memory=acme", json=body), 409, "stale_state")
    batch = rival.encode(["hush"])
    bare = type(batch)(batch.ids, batch.offsets, batch.vocabulary_id)
    with pytest.raises(ValueError, match="belong to vocabulary"):
        Client(guarded.url, api_key="acme").adapt("acme").logprob(bare, details=True)


def test_the_file_is_followed_and_a_bad_one_revives_no_key(tmp_path, model_path):
    keys = tmp_path / "keys.toml"
    keys.write_text(entry("old", models=["*"]))

    def statuses():
        return [ask(server, key, "GET", "/v1/models").status_code for key in ("old", "new")]

    with Server(model_path, "--keys", keys, "--reload-interval", 0) as server:
        assert statuses() == [200, 401]
        keys.write_bytes(entry("new", models=["*"]).replace("\n", "\r\n").encode("utf-16"))
        eventually(lambda: statuses() == [401, 200])
        keys.write_text("[half")
        eventually(lambda: statuses() and "The keys stay as they were" in server.log)
        os.kill(server.workers().pop(), signal.SIGKILL)
        eventually(lambda: "is being replaced" in server.log)
        assert statuses() == [401, 200]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "Cannot read"),
        ("sesame", "line 1"),
        ('acme = "sesame"', "it is not a table"),
        ('[acme]\nsha256 = "sesame"', "sha256sum"),
        (f'[acme]\nsha256 = "{hashlib.sha256().hexdigest()}"', "an empty key"),
        (entry("acme", models='"news"'), "models must be a list"),
        (entry("acme", memories=["a"]), "'memories' is not"),
        (
            entry("acme") + entry("acme").replace("[acme]", "[b]"),
            "key 'b': its sha256 is an earlier",
        ),
    ],
)
def test_a_bad_file_stops_the_start(tmp_path, model_path, text, words):
    if text:
        (tmp_path / "keys.toml").write_text(text + "\n")
    message = run("serve", model_path, "--port", 0, "--keys", tmp_path / "keys.toml", status=1)
    assert words in message and "keys.toml" in message and "sesame" not in message


def test_memories_are_not_served_beyond_loopback_with_no_key(tmp_path, model_path):
    """It is refused before the socket is made."""
    flags = "--host", "0.0.0.0", "--port", 0, "--memories", tmp_path / "m.db"
    assert "Add --keys or --api-key" in run("serve", model_path, *flags, status=1)
    assert list(tmp_path.iterdir()) == []


def test_a_web_page_of_another_origin_cannot_reach_them(served, name):
    port, path = served.address[1], f"/v1/memories/{name}/sentences"
    own = {"origin": f"http://localhost:{port}", "host": f"localhost:{port}"}
    assert served.http.post(path, json={"sentences": ["gnu"]}, headers=own).is_success
    rebound = {"host": f"evil.example:{port}"}
    for headers in (
        {"origin": "https://evil.example"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        rebound,
        rebound | {"origin": f"http://evil.example:{port}"},
    ):
        plain = headers | {"content-type": "text/plain"}
        problem(served.http.post(path, json={"sentences": ["a"]}, headers=plain), 403, "forbidden")
        for target in (
            path,
            f"/v1/next?q=a&memory={name}",
            f"/v1/models/news/vocabulary?memory={name}",
        ):
            problem(served.http.get(target, headers=headers), 403, "forbidden")
    assert served.http.get(path).json()["sentences"] == ["gnu"]
    assert served.http.get("/v1/score?q=a", headers=rebound).is_success
