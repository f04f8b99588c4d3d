"""The Search view, and the other views of an index, against the library's answers."""

import pytest

from tests.subwords import FERRY
from tests.support import Server

pytestmark = pytest.mark.slow


def test_an_index_opens_on_what_it_can_do_with_examples_that_occur(console):
    assert "an index of a corpus, with 301 documents" in console.open(model="corpus").text("#facts")
    assert console.texts("nav :not(.unsuited)") == ["Count", "Search"]
    assert console.text("[aria-current]") == "Search" and console.texts(".matches li")
    assert console.click("#by-phrases").rows()
    assert console.click("#by-overlap").paste("#min-length", "2").text(".share") == "100.0%"
    assert int(console.click("#to-count").text(".count")) > 0
    assert "gives no scores" in console.click("#to-score").text(".refusal")


def test_matches_are_shown_in_context_a_page_at_a_time(console, load):
    def check(offset):
        found = load("corpus").find(["w1 w8"], k=20, offset=offset, window=8)
        assert console.text(".headline") == f"w1 w8 occurs {found.counts[0]} times"
        for side in ("before", "after"):
            assert console.texts(f".{side}") == [match[side] for match in found.matches[0]]
        for source, match in zip(console.texts(".source"), found.matches[0], strict=True):
            assert f"line {match['line']} · url: {match['fields']['url']}" in source
        assert console.curl()[0]["matches"] == found.matches

    console.open(model="corpus", view="search").paste("#find-text", "W1 w8")
    check(0)
    assert set(console.texts("mark")) == {"w1 w8"} and console.texts("#earlier") == []
    console.click("#later")
    check(20)
    console.paste("#find-text", "marked")
    assert console.texts(".before, .after") == ["<b>", "</b> </s>"]
    assert console.text(".source").endswith("pages.jsonl, line 301 · url: <img src=x>")
    assert console.paste("#find-text", "w1 absent").text(".headline") == "w1 absent occurs 0 times"


def test_a_pattern_lists_phrases_that_lead_to_their_matches(console, load):
    expected = load("corpus").phrases(["[w1 w2] ? w3"], k=30)
    console.open(model="corpus", view="search", mode="phrases")
    assert "no choices" in console.paste("#phrases-text", "w1 [w2").text("#problem")
    console.paste("#phrases-text", "[w1 w2] ? w3")
    pairs = zip(expected.phrases[0], expected.counts[0], strict=True)
    assert console.rows() == [[phrase, str(count)] for phrase, count in pairs]
    assert console.curl()[0]["phrases"] == expected.phrases and console.text("#problem") == ""
    console.click("#phrase-0")
    assert console.text(".headline").startswith(f"{expected.phrases[0][0]} occurs")
    assert console.text(".count") == str(expected.counts[0][0])
    assert console.focused() == "find-text"
    console.driver.back()
    assert console.settle().value("#phrases-text") == "[w1 w2] ? w3" and console.rows()


def test_overlap_is_marked_on_the_text_as_it_was_written(console, load, train):
    first, second = [line for line in train[:300] if len(line.split()) >= 13][:2]
    copied = first.upper().replace(" ", "\n", 1)
    text = f"My <i>own</i>  words\n\n{copied} and then {second} end"
    expected = load("corpus").overlap([text], details=True)
    console.open(model="corpus", view="search", mode="overlap").paste("#overlap-text", text)
    assert (console.text(".marked"), console.texts("mark")) == (text, [copied, second])
    assert float(console.text(".share")[:-1]) == pytest.approx(100 * expected.shares[0], abs=0.051)
    assert console.curl()[0]["spans"] == expected.spans
    assert sorted(row[0] for row in console.rows()) == sorted([first, second])

    console.paste("#overlap-text", text := " ".join(train[400:404])).paste("#min-length", "2")
    short = load("corpus").overlap([text], min_length=2, details=True)
    marked = len(console.text("mark").split())
    assert marked == round(short.shares[0] * short.token_counts[0])
    assert marked < sum(span["length"] for span in short.spans[0]), "some spans overlap"
    assert "at least 1" in console.paste("#min-length", "0").text("#problem")


def test_overlap_in_an_index_of_pieces_is_marked_in_whole_words(console):
    text = f"the the {FERRY[0]} the the"
    console.open(model="cut", view="search", mode="overlap").paste("#overlap-text", text)
    console.paste("#min-length", "5")
    assert (console.text(".marked"), console.texts("mark")) == (text, [FERRY[0]])
    assert console.click("#span-0").value("#find-text") == FERRY[0]
    assert console.texts("mark") == [FERRY[0]]


def test_an_index_counts_any_length_and_names_the_context_that_it_used(console, load, train):
    phrase = " ".join(max(train[:300], key=len).split()[:12])
    console.open(model="corpus", view="count").paste("#count-text", phrase)
    assert console.text(".headline") == f"{phrase} has a count of 1"
    assert console.texts("#at-start, .warning") == []
    expected = load("corpus").next(["absent w1 w8"])
    console.paste("#count-text", "absent w1 w8")
    assert (console.text(".count"), console.text("caption")) == ("0", "After w1 w8")
    assert [int(row[2]) for row in console.rows()] == expected.counts[0].tolist()
    assert "The whole phrase does not occur" in console.text("#results")


def test_an_index_behind_a_gateway_is_searched_and_a_lost_shard_is_named(console, folder, load):
    with (
        Server(folder / "corpus", "--shard", "0/1") as shard,
        Server(shard.url, "--name", "corpus", command="gateway") as gateway,
    ):
        console.url = gateway.url
        assert console.open(model="corpus", view="search").texts(".matches li")
        (count,) = load("corpus").count(["w1 w8"])
        assert console.paste("#find-text", "W1 w8").text(".headline").endswith(f" {count} times")
        shard.signal_all(9)
        assert "shard 0" in console.paste("#find-text", "w1").text("#problem")
        assert console.texts(".matches li") == []
        console.driver.get("about:blank")
