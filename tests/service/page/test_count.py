"""The Count view, against the library's answers."""

import pytest
import sentencepiece
import tokenizers
from selenium import webdriver
from selenium.webdriver import Keys

from gramserve.model import backend_of

pytestmark = pytest.mark.slow


def offered(result):
    return [word for word in result.words[0] if word not in ("</s>", "<unk>")]


def test_a_phrase_is_counted_anywhere_unless_the_start_is_asked_for(console, load):
    model = load("news")
    anywhere, at_start = model.count(["w1 w8", "<s> w1 w8"]).tolist()
    following, starting = model.next(["w1 w8"]), model.next(["w1 w8"], bos=True)
    assert anywhere != at_start and following.words != starting.words
    console.open(model="news", view="count").paste("#count-text", "w1 w8")
    assert console.text(".headline") == f"w1 w8 has a count of {anywhere}"
    assert console.texts(".suggestion") == offered(following)
    counts = model.count([f"w1 w8 {word}" for word in following.words[0]])
    figures = [
        [f"{10**p:.1%}", str(n)] for p, n in zip(following.log10_probs[0], counts, strict=True)
    ]
    assert [row[1:] for row in console.rows()] == figures
    assert "</s> the end of the sentence" in console.text("table")
    assert "approximate" not in console.text("#results")
    counted, listed, _ = console.curl()
    assert (counted["counts"], listed["words"]) == ([anywhere], following.words)
    console.click("#at-start")
    assert console.text(".headline") == f"<s> w1 w8 has a count of {at_start}"
    assert console.texts(".suggestion") == offered(starting)


def test_a_phrase_that_is_too_long_is_not_given_the_count_of_its_end(console, load):
    console.open(model="few", view="count").paste("#count-text", "w5 w1 w2")
    assert console.text(".headline") == f"w1 w2 has a count of {load('few').count(['w1 w2'])[0]}"
    assert "at most 2 words" in console.text(".warning")
    assert console.text("caption") == "After w2"
    assert "was pruned" in console.paste("#count-text", "w90 w91").text("#results")


def test_a_count_that_may_be_rounded_or_false_says_so(console, load):
    absent = [f"w{100 + i} w{150 + i} w{i}" for i in range(1, 40)]
    counts = zip(absent, load("lossy").count(absent), load("news").count(absent), strict=True)
    phrase, false = next((phrase, given) for phrase, given, true in counts if given and not true)
    console.open(model="lossy", view="count").paste("#count-text", phrase)
    assert console.text(".count") == f"≈ {false}"
    for words in ("approximate", "rounds them (4 bits", "false count", "cannot list the next"):
        assert words in console.text("#results")
    console.click("#to-score").paste("#score-text", "w1 w8")
    assert console.details("#word-0-0-1")["w1 w8"] == f"≈ {load('lossy').count(['w1 w8'])[0]}"
    assert "approximate" in console.text(".details")


def test_a_model_with_no_counts_still_lists_next_words(console, load):
    console.open(model="kenlm", view="count").paste("#count-text", "the cat")
    assert "holds no counts" in console.text(".refusal")
    assert console.texts("th") == ["Next word", "Probability"]
    assert console.texts(".suggestion") == offered(load("kenlm").next(["the cat"]))


@pytest.mark.parametrize("name", ["pieces", "bytes", "letters"])
def test_suggestions_spell_what_the_tokenizers_decoder_does(console, load, name):
    model = load(name)
    subwords = backend_of(model).encoder.tokenizer.subwords
    if name == "pieces":
        decode = sentencepiece.SentencePieceProcessor(model_proto=subwords.source).decode_pieces
    elif name == "bytes":
        decode = tokenizers.decoders.ByteLevel().decode
    else:
        decode = "".join
    (tokens,) = model.logprob(["the"], eos=False, details=True).tokens
    console.open(model=name, view="count").paste("#count-text", "the")
    for _ in range(8):
        tokens.append(offered(model.next([tokens]))[0])
        assert console.click("#next-0").value("#count-text") == decode(tokens)
    assert 1 < len(decode(tokens).split(" ")) < len(tokens), "some pieces start a word, not all"


def test_a_suggestion_keeps_the_focus_and_a_double_click_adds_it_once(console, load):
    def continued(text):
        return f"{text} {offered(load('news').next([text]))[0]}"

    console.open(model="news", view="count").paste("#count-text", "w1 ")
    webdriver.ActionChains(console.driver, duration=0).double_click(
        console.find("#next-0")
    ).perform()
    assert console.settle().value("#count-text") == (text := continued("w1"))
    assert console.focused() == "next-0"
    assert console.press(Keys.ENTER).value("#count-text") == (text := continued(text))
    assert console.focused() == "next-0"

    box = console.run("return arguments[0].getBoundingClientRect()", console.find("#next-0"))
    for clicks in (1, 2):  # a slow double click, whose second half meets the new suggestions
        for kind in ("mousePressed", "mouseReleased"):
            event = {"x": box["x"] + 5, "y": box["y"] + 5, "button": "left", "clickCount": clicks}
            console.driver.execute_cdp_cmd("Input.dispatchMouseEvent", event | {"type": kind})
        console.settle()
    assert console.value("#count-text") == continued(text)
