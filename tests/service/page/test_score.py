"""The Score view, against the library's answers."""

import pytest

from tests.subwords import FERRY

pytestmark = pytest.mark.slow


def perplexity_of(model, text):
    return f"{model.perplexity([text]).perplexities[0]:.1f}"


def test_each_line_is_a_sentence_and_the_total_is_the_documents(console, load):
    model, lines = load("news"), ["w1 w8 <img/src=x> it's", "w2 w1 w3", "w5 $HOME `w1` \\"]
    text = "\n\n".join(lines) + "\n"
    expected = model.logprob(lines, details=True)
    console.open(model="news").paste("#score-text", text)
    assert console.texts(".perplexity") == [perplexity_of(model, text)]
    assert perplexity_of(model, text) != perplexity_of(model, " ".join(lines))
    assert console.texts(".sentence > p") == [f"Perplexity {p:.1f}" for p in expected.perplexities]
    assert console.texts(".word") == [token for row in expected.tokens for token in row]
    assert console.texts(".log10") == [f"{p:.2f}" for r in expected.token_log10_probs for p in r]
    assert console.texts(".match")[:3] == ["2-gram", "3-gram", "unknown"]
    assert console.run("return document.images.length") == 0
    assert "</s> is the end of the sentence" in console.text("#results")
    total, details = console.curl()
    assert total["perplexities"] == model.perplexity([text]).perplexities.tolist()
    assert details["tokens"] == expected.tokens


@pytest.mark.parametrize(
    ("name", "text", "rows", "said"),
    [
        ("news", "<s> w1 </s> w2 </s>\n \nw3", 2, "with 1 unknown"),
        ("letters", "the <s>\n \n\nferry", 3, "a character surprises"),
        ("stream", "the\nferry\n", 1, "one stream"),
        ("joining", "The ferry \nleaves", 1, "joins all lines"),
        ("pieces", "\n".join(FERRY[:2]), 2, "starts a word"),
        ("counts", "w1 w2\nw3", 2, "not normalised"),
        ("pairs", "w1 w2 w3", 1, "its pairs"),
    ],
)
def test_the_words_add_up_to_the_total(console, load, name, text, rows, said):
    expected = load(name).perplexity([text])
    console.open(model=name).paste("#score-text", text)
    scores = list(map(float, console.texts(".log10")))
    assert console.text(".total") == f"{expected.log10_probs[0]:.3f}"
    assert len(scores) == expected.token_counts[0]
    assert sum(scores) == pytest.approx(expected.log10_probs[0], abs=0.005 * len(scores))
    assert len(console.texts(".sentence")) == rows
    assert said in console.text("#results")


def test_each_count_stands_beside_the_ngram_that_it_is_of(console, load):
    def counts(*ngrams):
        return {ngram: f"{load('news').count([ngram])[0]:,}" for ngram in ngrams}

    console.open(model="news").paste("#score-text", "w1 w8 banana w1")
    assert console.details("#word-0-0-1") == counts("w8", "w1 w8", "<s> w1 w8")
    assert "The longest match is <s> w1 w8." in console.text(".details")
    assert "<s> is the start of a sentence" in console.text(".details")
    found = console.details("#word-0-0-3")
    assert found == counts("w1", "banana w1", "w8 banana w1", "w1 w8 banana w1")
    assert found["banana w1"] == "0" != found["w1"]
    assert console.click("#word-0-0-3").texts(".details") == []


@pytest.mark.parametrize("name", ["probs", "kenlm", "reviews"])
def test_no_counts_are_promised_where_there_are_none(console, name):
    assert "count" not in console.open(model=name).text("#results")
    if name != "reviews":
        assert console.details("#word-0-0-0") == {}
        assert "holds no counts" in console.text(".details")


def test_a_classifier_gives_its_labels(console, load):
    expected = load("reviews").classify(["a story"]).probabilities[0]
    console.open(model="reviews").paste("#score-text", "a story")
    assert dict(console.rows()) == {label: f"{p:.1%}" for label, p in expected.items()}
    assert console.curl()[0]["probabilities"] == [expected]
    assert console.texts("#compare") == []


def test_two_models_stand_side_by_side(console, load):
    text = "w1 w8 w2\nw3 w1"
    console.open(model="news").paste("#score-text", text).choose("#compare", "model:few")
    assert console.texts(".perplexity") == [perplexity_of(load(n), text) for n in ("news", "few")]
    left, right = (console.find(f"#word-{side}-1-0").rect for side in (0, 1))
    assert left["y"] == right["y"] and left["x"] < right["x"]
    assert [answer["model"] for answer in console.curl()] == ["news", "news", "few", "few"]
    assert "not their perplexities" not in console.text("#results")
    assert "not their perplexities" in console.choose("#compare", "model:letters").text("#results")


@pytest.mark.parametrize("between", ["\n", " "], ids=["many lines", "one line"])
def test_a_long_text_is_totalled_whole_and_shown_in_parts(console, load, train, between):
    text = between.join(train * 2)
    assert len(text) > 1 << 16
    console.open(model="news")
    console.run("arguments[0].value = arguments[1]", console.find("#score-text"), text)
    console.find("#score-text").send_keys(" ")
    assert console.settle().texts(".perplexity") == [perplexity_of(load("news"), text)]
    words = [word for word in console.texts(".word") if word != "</s>"]
    assert 100 < len(words) < 2000 and words == text.split()[: len(words)]
    assert (
        console.curl()[0]["token_counts"] == load("news").perplexity([text]).token_counts.tolist()
    )
    assert len(console.click("#more").texts(".word")) > 2 * len(words)


def test_a_mismatch_is_named_until_the_text_fits(console):
    console.open(model="upper").paste("#score-text", "die fähre")
    assert "--uppercase" in console.text(".warning")
    assert console.paste("#score-text", "DIE FÄHRE").texts(".warning") == []


def test_every_model_opens_with_words_that_it_knows(console, load):
    console.open(model="news", view="score")
    for name in console.texts("#model option"):
        console.choose("#model", name)
        if "find" not in (model := load(name)).info()["queries"]:
            ids = model.encode([console.value("#score-text")]).ids
            assert len(ids) >= 3 and ids.all(), name
            assert console.texts(".headline") and not console.text("#problem"), name
    console.choose("#model", "news").paste("#score-text", "my own").choose("#model", "upper")
    assert console.value("#score-text") == "my own"
