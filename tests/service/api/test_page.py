"""The page at /, in headless Chromium."""

import functools
import json
import os
import shutil
import subprocess

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

import gramserve
from tests.support import Server, build, eventually

pytestmark = pytest.mark.slow

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server"""


@pytest.fixture
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not on PATH (apt install chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def texts_of(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def test_a_sentence_is_shown_word_by_word_and_as_a_curl_line(browser, model_path, tmp_path):
    texts = functools.partial(texts_of, browser)
    sentence, model = "w1 w8 <img/src=x> it's", gramserve.load(model_path)
    expected = model.logprob([sentence], details=True)
    with Server(model_path, build(tmp_path, ["a"], "a"), "--api-key", "key") as server:
        browser.get(server.url)
        eventually(lambda: browser.find_element(By.ID, "key").is_displayed())
        browser.find_element(By.ID, "key").send_keys("key")
        eventually(lambda: texts("option") == ["a", "news"])
        Select(browser.find_element(By.ID, "model")).select_by_value("news")
        browser.find_element(By.ID, "sentence").clear()
        browser.find_element(By.ID, "sentence").send_keys(sentence)
        eventually(lambda: texts(".word") == expected.tokens[0])
        assert not browser.find_elements(By.TAG_NAME, "img")
        assert texts(".order")[:3] == ["2-gram", "3-gram", "unknown"]
        assert texts(".count")[1] == f"× {model.count(['<s> w1 w8'])[0]}"
        assert texts("#perplexity") == [f"{expected.perplexities[0]:.1f}"]
        cards = browser.find_elements(By.CSS_SELECTOR, "#words li")
        assert len({card.value_of_css_property("background-color") for card in cards[1:3]}) == 2
        likeliest = [w for w in model.next([sentence], bos=True).words[0] if w[0] != "<"]
        assert texts(".suggestion") == likeliest[:8]
        env = os.environ | {"GRAMSERVE_API_KEY": "key"}
        answer = subprocess.run(["sh", "-c", *texts("#curl")], env=env, capture_output=True).stdout
        assert json.loads(answer)["log10_probs"] == expected.log10_probs.tolist()
        browser.find_element(By.CLASS_NAME, "suggestion").click()
        eventually(lambda: texts(".word")[-2] == likeliest[0])


def test_a_character_model_is_shown_and_extended_by_character(browser, tmp_path):
    with Server(build(tmp_path, ["a b", "a c", "a b"], unit="char")) as server:
        browser.get(server.url)
        browser.find_element(By.ID, "sentence").clear()
        browser.find_element(By.ID, "sentence").send_keys("a ")
        eventually(lambda: texts_of(browser, ".word") == ["a", "␣", "</s>"])
        assert texts_of(browser, ".count")[:2] == ["× 3", "× 3"]
        browser.find_element(By.CLASS_NAME, "suggestion").click()
        eventually(lambda: texts_of(browser, ".word") == ["a", "␣", "b", "</s>"])


def test_a_mismatch_is_named_until_the_text_fits(browser, tmp_path):
    with Server(build(tmp_path, ["THE FERRY"])) as server:
        browser.get(server.url)
        field, warning = (browser.find_element(By.ID, name) for name in ("sentence", "warning"))
        field.clear()
        field.send_keys("the ferry")
        eventually(lambda: "--uppercase" in warning.text)
        field.send_keys(" THE FERRY THE FERRY")
        eventually(lambda: not warning.is_displayed())
