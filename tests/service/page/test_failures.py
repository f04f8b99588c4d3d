"""Keys, and a server that hangs, stops, starts again or changes its models under an open page."""

import contextlib
import hashlib
import shutil
import signal
from urllib.parse import urlsplit

import pytest
from selenium.webdriver import Keys

from tests.browser import behind_nginx
from tests.support import Server, eventually

pytestmark = pytest.mark.slow

KEY = "s3cret-key"


def perplexity_of(model, text):
    return f"{model.perplexity([text]).perplexities[0]:.1f}"


def enter_key(console, key, outcome):
    console.paste("#key", key).press(Keys.ENTER).shows("main", outcome)
    return console.settle().text("#problem")


def test_typing_sends_one_round_and_old_scores_never_stand_under_new_text(console, served, load):
    def queries(urls):
        return sorted(url.split("/")[-1] for url in urls if url and "model=" in url)

    console.open(model="news").paste("#score-text", "w1")
    before = len(queries(console.network()[0]))
    keys = " w8 w2 w3 w1 w2 w3 w1 w2"
    assert console.press(keys).texts(".perplexity") == [perplexity_of(load("news"), f"w1{keys}")]
    assert 2 <= len(queries(console.network()[0])) - before < len(keys) / 2

    before = len(console.network()[1])
    served.signal_all(signal.SIGSTOP)
    try:
        console.find("#score-text").send_keys(" w4")
        assert console.find("#results").get_attribute("aria-busy") == "true"
        console.shows("#results", "Waiting for the server")
        assert console.texts(".perplexity, .word, #curl") == []
        console.find("#score-text").send_keys(" w5")
        hanging = ["logprob?model=news", "perplexity?model=news"]
        eventually(lambda: queries(console.network()[1][before:]) == hanging)
    finally:
        served.signal_all(signal.SIGCONT)
    assert console.settle().texts(".word")[-3:] == ["w4", "w5", "</s>"]


def test_the_page_follows_a_model_that_is_replaced_added_or_withdrawn(console, folder, load):
    def put(source, name):
        shutil.copy(folder / f"{source}.gslm", folder / "next.part")
        (folder / "next.part").replace(folder / f"{name}.gslm")

    console.open(model="news").paste("#score-text", "w1 w8 w2")
    try:
        put("news", "live")
        console.shows("#model", "live")
        assert "order 4" in console.choose("#model", "live").text("#facts")
        put("few", "live")
        console.shows("#facts", "order 2")
        assert console.settle().texts(".perplexity") == [perplexity_of(load("few"), "w1 w8 w2")]
    finally:
        (folder / "live.gslm").unlink()
    console.shows("#results", "The server has no model “live”")
    assert console.settle().texts(".perplexity") == [] and console.text("#facts") == ""
    assert console.choose("#model", "news").texts(".word") == ["w1", "w8", "w2", "</s>"]


def test_keys_and_a_restart_behind_a_proxy_with_a_prefix(console, folder, load, tmp_path):
    news, keys = folder / "news.gslm", tmp_path / "keys.toml"
    digest = hashlib.sha256(b"reader").hexdigest()
    keys.write_text(f'[reader]\nsha256 = "{digest}"\nmodels = ["*"]\nread = ["*"]\n')
    first = Server(news, "--api-key", KEY)
    with contextlib.ExitStack() as proxy:
        with first:
            console.url = proxy.enter_context(behind_nginx(first.url, tmp_path))
            assert "needs an API key" in console.open().text("#problem")
            assert console.focused() == "key"
            assert console.axe() == []
            enter_key(console, "wrong", "does not accept this key")
            assert "U+2013" in enter_key(console, KEY.replace("-", "–"), "plain ASCII")
            assert enter_key(console, f" {KEY} ", "Perplexity") == ""
            console.paste("#score-text", "w1 w8")
            assert console.texts(".perplexity") == [perplexity_of(load("news"), "w1 w8")]
            assert console.curl(GRAMSERVE_API_KEY=KEY)[0]["token_counts"] == [3]
            kept = "return JSON.stringify([localStorage, sessionStorage, document.cookie])"
            assert KEY not in console.run(kept) + console.driver.current_url + console.text("body")
            assert "--memories" in console.click("#to-teach").text(".refusal")
            console.click("#to-score")

        console.paste("#score-text", "w1 w2").shows("#problem", "A proxy answered 502")
        assert console.texts(".perplexity") == []
        flags = "--port", first.address[1], "--api-key", KEY, "--keys", keys
        with Server(f"news={folder / 'few.gslm'}", *flags, "--memories", tmp_path / "m.db"):
            console.shows(".perplexity", perplexity_of(load("few"), "w1 w2"))
            assert console.text("#problem") == "" and "order 2" in console.text("#facts")
            enter_key(console, "reader", "Perplexity")
            console.click("#to-teach").paste("#memory", "acme").paste("#teach-text", "w1")
            console.click("#add").shows("#written", "may not write")

            proxy.close()
            console.paste("#teach-text", "w2").shows("#problem", "cannot be reached")
            console.click("#add").shows("#written", "safe to repeat")
            port = urlsplit(console.url).port
            with behind_nginx(first.url, tmp_path, port):
                console.shows(".perplexity", perplexity_of(load("few"), "w2"))
                assert console.text("#problem") == ""
