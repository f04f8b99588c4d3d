"""`advance` in JSON, whose states are in base64."""

import base64

import pytest
from pytest import approx

import gramserve
from tests import reference
from tests.support import FIXTURES, Server, problem


def advance(server, **body):
    return server.http.post("/v1/advance", json=body)


def test_a_chain_of_words_gives_the_plain_reference(server, train, held_out):
    expected = reference.kneser_ney(train, 4)
    for sentence in held_out[:5]:
        states, total = None, 0.0
        for word in [*sentence.split(), "</s>"]:
            answer = advance(server, states=states, words=[word]).json()
            states, total = answer["states"], total + answer["log10_probs"][0]
        assert total == approx(expected.sentence(sentence), abs=1e-4)


def test_its_states_are_those_of_the_library(server, model_path):
    model, phrases = gramserve.load(model_path), ["w1", "w2 w3", ""]
    first = model.advance(model.begin(), phrases)
    written = [base64.b64encode(state.tobytes()).decode() for state in first.states]
    assert server.http.get("/v1/advance", params={"q": phrases}).json() == {
        "model": "news",
        "log10_probs": first.log10_probs.tolist(),
        "ngram_lengths": first.ngram_lengths.tolist(),
        "states": written,
    }
    for states, places in (([written[1], None, written[0]], [1, 2, 0]), (written[:1], [0, 0, 0])):
        expected = model.advance(first.states[places], phrases).log10_probs.tolist()
        assert advance(server, states=states, words=phrases).json()["log10_probs"] == expected
    no_context = advance(server, states=[None], words=["w1"], bos=False).json()
    assert no_context["log10_probs"] == model.score(["w1"]).log10_probs.tolist()


OTHER_MODELS = base64.b64encode(
    gramserve.load(FIXTURES / "v1-trie.gslm").begin().tobytes()
).decode()


@pytest.mark.parametrize(
    ("state", "status", "code"),
    [
        ("not base64!", 422, "invalid_state"),
        ("é", 422, "invalid_state"),
        ("", 422, "invalid_state"),
        (5, 422, "invalid_request"),
        ("A" * 32, 409, "stale_state"),
        (OTHER_MODELS, 409, "stale_state"),
    ],
)
def test_a_bad_state_is_named(server, state, status, code):
    answer = advance(server, states=[None, state], words=["w1", "w2"])
    assert problem(answer, status, code).startswith("Item 1 has a ")
    assert answer.json()["item"] == 1


def test_states_are_as_many_as_the_items_and_are_not_items_themselves(model_path):
    with Server(model_path, "--max-items", 10) as server:
        assert advance(server, states=[None] * 10, words=["w1"] * 10).is_success
        problem(advance(server, words=["w1"] * 11), 422, "too_many_items")
        few = advance(server, states=[None] * 2, words=["w1"] * 3)
        assert "2 states but 3 items" in problem(few, 422, "invalid_item")
