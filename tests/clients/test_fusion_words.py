"""`ShallowFusion` with models of whole words, beside the plain backoff rule on the decoded text."""

import contextlib
import math
import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gramserve
from gramserve_client import Client, QueryError
from tests import adapting, reference
from tests.fusing import KINDS, ShallowFusion, cut, end_of, gains, tiny_t5, tokenizer_of, torch
from tests.kenlm_files import build_binary
from tests.support import Server, build, eventually, model_of

LN_10 = math.log(10)
TEXT = [
    "Hello, world.",
    "The cat sat on the mat, didn't it?",
    "The catalogue is a well-known one.",
    "Zoë has a naïve café in 東京.",
    "Hello, the cat.",
]
APART = [" ".join(re.findall(r"\w+(?:['-]\w+)*|\S", line.lower())) for line in TEXT]
CAPITALS = [" ".join(re.findall(r"[\w']+", line.upper())) for line in TEXT]
SAID = "Hello, the naïve cat sat in 東京 with Žofka, didn't it?"


def arpa_of(folder, lines):
    """A model that says nothing of how its text was cut."""
    return build(folder, adapting.listed(build(folder, lines, "text", order=3)).arpa())


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return build(tmp_path_factory.mktemp("words"), TEXT, order=3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_finished_hypothesis_has_gained_its_texts_score(path, kind):
    tokenizer, plain = tokenizer_of(kind), adapting.listed(path)
    fusion = ShallowFusion(gramserve.load(path), tokenizer, 0.7, word_bonus=0.4)
    likely = sorted({token for line in [*TEXT, SAID] for token in cut(tokenizer, line)})
    any_token = st.integers(0, len(tokenizer) - 1).filter(lambda each: each != end_of(tokenizer))

    def check(tokens):
        text = tokenizer.decode(tokens, skip_special_tokens=True)
        expected = 0.7 * LN_10 * plain.sentence(text) + 0.4 * len(reference.words_of(text))
        assert sum(gains(fusion, tokenizer, tokens)) == pytest.approx(expected, abs=1e-4)

    for line in [*TEXT, SAID, ""]:
        check(cut(tokenizer, line))
    sequences = st.lists(st.sampled_from(likely) | any_token, max_size=14)
    settings(max_examples=60)(given(sequences)(check))()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("lines", "rewritten"),
    [
        (APART, "hello , the well-known zoë didn't re - enter ."),
        (CAPITALS, "HELLO THE WELL KNOWN ZOË DIDN'T RE ENTER"),
    ],
)
def test_case_and_punctuation_are_inferred(tmp_path, caplog, kind, lines, rewritten):
    tokenizer, path = tokenizer_of(kind), arpa_of(tmp_path, lines)
    fusion = ShallowFusion(gramserve.load(path), tokenizer, 1)
    said = "in capitals, with no punctuation" if lines is CAPITALS else "with punctuation apart"
    assert said in caplog.text
    assert fusion.normalize("Hello, the well-known Zoë didn\u2019t re-enter.") == rewritten
    tokens = cut(tokenizer, "Hello, the cat sat on a Žofka!")
    text = fusion.normalize(tokenizer.decode(tokens, skip_special_tokens=True))
    expected = LN_10 * adapting.listed(path).sentence(text)
    assert sum(gains(fusion, tokenizer, tokens)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("line", "text", "rewritten"),
    [
        ("it 's not , we do n't .", "It's Ann's; don't.", "it 's ann 's ; do n't ."),
        ("l' eau est là .", "L'eau, l'air.", "l' eau , l' air ."),
        ("Es ist 3.14 ... , oder ?", "Ist 3.14... (2.7)?", "Ist 3.14 ... ( 2 . 7 ) ?"),
        ("hello <noise> [LAUGHTER] world", "Hello -- WORLD!", "hello world"),
        ("नमस्ते दुनिया", "नमस्ते, दुनिया।", "नमस्ते दुनिया"),
    ],
)
def test_marks_inside_words_follow_the_vocabulary(tmp_path, line, text, rewritten):
    fusion = ShallowFusion(model_of(tmp_path, [line]), tokenizer_of("byte fallback"))
    assert fusion.normalize(text) == rewritten


@pytest.mark.parametrize(
    "options",
    [{"tokenizer": "basic", "lowercase": True}, {"uppercase": True}, {"tokenizer": "basic"}],
)
def test_a_models_own_case_and_tokenizer_are_followed(tmp_path, caplog, options):
    tokenizer, model = tokenizer_of("byte-level BPE"), model_of(tmp_path, TEXT, **options)
    fusion, result = ShallowFusion(model, tokenizer, 1, word_bonus=2), model.logprob([SAID])
    expected = LN_10 * result.log10_probs[0] + 2 * (result.token_counts[0] - 1)
    assert sum(gains(fusion, tokenizer, cut(tokenizer, SAID))) == pytest.approx(expected, abs=1e-4)
    assert "ShallowFusion" not in caplog.text


def test_a_function_overrides_it_and_sees_the_whole_text(tmp_path, caplog):
    tokenizer, path = tokenizer_of("SentencePiece"), arpa_of(tmp_path, CAPITALS)
    model, tokens = gramserve.load(path), cut(tokenizer, "the 2 cats")
    fusion = ShallowFusion(
        model, tokenizer, 1, normalize=lambda text: text.replace("2 cats", "cat").upper()
    )
    expected = LN_10 * adapting.listed(path).sentence("THE CAT")
    assert sum(gains(fusion, tokenizer, tokens)) == pytest.approx(expected, abs=1e-4)
    assert "ShallowFusion" not in caplog.text
    with pytest.raises(QueryError, match="normalize gave a list"):
        gains(ShallowFusion(model, tokenizer, normalize=str.split), tokenizer, tokens)


def test_an_unfinished_word_is_charged_as_the_likeliest_with_its_prefix(path):
    tokenizer, plain = tokenizer_of("byte fallback"), adapting.listed(path)
    fusion = ShallowFusion(gramserve.load(path), tokenizer, 1 / LN_10)
    unigrams = {gram[0].encode(): e[0] for gram, e in plain.entries.items() if len(gram) == 1}
    for word in (b"catalogue", "naïve".encode(), b"cax", b"the"):
        pieces = ["▁", *(f"<0x{byte:02X}>" for byte in word)]
        gained = gains(fusion, tokenizer, tokenizer.convert_tokens_to_ids(pieces))
        for length in range(1, len(word) + 1):
            scores = [score for each, score in unigrams.items() if each.startswith(word[:length])]
            expected = max(scores, default=unigrams[b"<unk>"])
            assert sum(gained[: length + 1]) == pytest.approx(expected, abs=1e-5)


def test_unknown_words_get_the_score_that_is_set_and_are_never_forbidden(tmp_path, caplog):
    entries = {("<s>",): (-99, -0.5), ("</s>",): (-1, 0), ("hello",): (-0.5, 0), ("cat",): (-2, 0)}
    model = model_of(tmp_path, reference.Backoff(entries, 1).arpa())
    tokenizer = tokenizer_of("byte-level BPE")
    for score, expected in ((None, -3), (-6, -6)):
        fusion = ShallowFusion(model, tokenizer, 1 / LN_10, unknown_score=score)
        gained = gains(fusion, tokenizer, cut(tokenizer, "hello zorblax cat"))
        assert sum(gained) == pytest.approx(-0.5 + expected - 2 - 1)
        assert min(gained) > -7
    assert caplog.text.count("`unknown_score` is -3.0") == 1


def check_beams(fusion, tokenizer, plain, between=()):
    """A beam's score is the decoder's own for its tokens, and all that the processor gave."""
    decoder, prompts = tiny_t5(tokenizer), torch.tensor([[9, 8, 1], [7, 6, 1]])
    output = decoder.generate(
        prompts,
        logits_processor=[*between, fusion],
        num_beams=3,
        num_return_sequences=3,
        length_penalty=0,
        min_new_tokens=5,
        max_new_tokens=8,
        forced_eos_token_id=1,
        return_dict_in_generate=True,
        output_scores=True,
    )
    for row, (tokens, score) in enumerate(
        zip(output.sequences.tolist(), output.sequences_scores, strict=True)
    ):
        tokens = torch.tensor([tokens[1 : tokens.index(1) + 1]])
        logs = decoder(prompts[[row // 3]], labels=tokens).logits.log_softmax(-1)
        own = logs.gather(2, tokens[..., None])[0, :7].sum().item()  # a forced token scores 0
        text = tokenizer.decode(tokens[0], skip_special_tokens=True)
        assert score.item() - own == pytest.approx(0.3 * LN_10 * plain.sentence(text), abs=1e-4)
    return len(output.scores)


@pytest.mark.parametrize("where", ["a KenLM binary", "a memory", "a gateway"])
def test_beams_gain_their_texts_scores_with_one_request_a_step(tmp_path, path, where):
    tokenizer, plain = tokenizer_of("byte fallback"), adapting.listed(path)
    with contextlib.ExitStack() as stack:
        if where == "a gateway":
            shards = sorted(build(tmp_path, path, shards=2).glob("*.gslm"))
            urls = [stack.enter_context(Server(shard)).url for shard in shards]
            server = stack.enter_context(Server(*urls, command="gateway"))
        else:
            file = path if where == "a memory" else build_binary(tmp_path, plain, "probing")
            server = stack.enter_context(Server(file, "--memories", tmp_path / "m.db"))
        model = client = stack.enter_context(Client(server.url))
        if where == "a memory":
            client.memory("acme").add([])
            model = client.adapt("acme")
        fusion = ShallowFusion(model, tokenizer, 0.3)
        if where == "a memory":
            client.memory("acme").add(["New York the New"])
            plain = reference.WithMemory(plain, [["New", "York", "the", "New"]])
        check_beams(fusion, tokenizer, plain)
        sent, send = [], client._http.send
        client._http.send = lambda request: sent.append(request) or send(request)
        checks = 2 if where == "a memory" else 1  # for a newer model, and for new words
        assert checks + check_beams(fusion, tokenizer, plain) == len(sent)


def test_a_reload_ends_no_decode_and_the_new_model_gives_the_finished_scores(tmp_path, path):
    tokenizer, live = tokenizer_of("byte fallback"), shutil.copy(path, tmp_path / "live.gslm")
    other = build(tmp_path, ["New York, the New.", "A cat."], "other")
    with Server(live, "--reload-interval", 0.1, "--keep-old", 0) as server:
        client, version = Client(server.url), gramserve.load(other).info()["version"]

        def reload(tokens, scores):
            if tokens.shape[1] == 3:
                shutil.copy(other, live)
                eventually(lambda: client.info()["version"] == version)
            return scores

        fusion = ShallowFusion(client, tokenizer, 0.3)
        check_beams(fusion, tokenizer, adapting.listed(other), [reload])


def test_a_prompt_can_be_the_context(path):
    tokenizer, plain = tokenizer_of("byte-level BPE"), adapting.listed(path)
    fusion = ShallowFusion(gramserve.load(path), tokenizer, 1 / LN_10, prompt_is_context=True)
    prompt = [*cut(tokenizer, "Hello,"), end_of(tokenizer), *cut(tokenizer, "The cat sat ")]
    fused = fusion(torch.tensor([prompt]), torch.zeros(1, len(tokenizer)))
    expected = plain.word(("cat", "sat", "</s>"))
    assert fused[0, end_of(tokenizer)].item() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_words_get_their_bonus_with_no_model(kind):
    tokenizer = tokenizer_of(kind)
    fusion = ShallowFusion(None, tokenizer, word_bonus=0.5)
    assert sum(gains(fusion, tokenizer, cut(tokenizer, "the naïve  catalogue York"))) == 2


@pytest.mark.parametrize(
    "bad", [{"normalize": "lower"}, {"unknown_score": 5}, {"word_bonus": math.inf}]
)
def test_bad_options(path, bad):
    with pytest.raises(QueryError, match=f"{next(iter(bad))} is .* but must be"):
        ShallowFusion(gramserve.load(path), tokenizer_of("byte fallback"), **bad)
