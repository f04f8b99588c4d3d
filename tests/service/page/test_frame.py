"""What all the views share: the address, the keyboard, the layout, the themes and the policy."""

import pytest
from selenium.common import JavascriptException
from selenium.webdriver import Keys

from gramserve_client import Client
from gramserve_service.api.page import FILE_PATHS
from tests.browser import DESKTOP, PHONE, behind_nginx
from tests.support import eventually, problem

pytestmark = pytest.mark.slow

LONG = "long" * 30


def test_the_address_keeps_the_view_and_back_never_changes_the_model(console):
    def place():
        return console.settle().text("[aria-current]"), console.value("#model")

    console.open(model="news").paste("#score-text", "private").click("#to-count")
    console.choose("#model", "few")
    assert console.driver.current_url == f"{console.url}/#view=count&model=few"
    console.driver.back()
    assert place() == ("Score", "few")
    console.driver.forward()
    console.driver.refresh()
    assert place() == ("Count", "few")
    console.find("a[href=docs]").click()
    console.shows("main", "/v1/score")
    console.driver.back()
    assert place() == ("Count", "few")
    console.driver.get(f"{console.url}/#view=score&model=upper&compare=model:news")
    assert (*place(), console.value("#compare")) == ("Score", "upper", "model:news")
    console.open(view="constructor", model="news", mode="__proto__", compare="x")
    assert place() == ("Score", "news") and len(console.texts(".perplexity")) == 1


@pytest.mark.parametrize(
    ("name", "view", "said", "others"),
    [
        ("news", "search", "gramserve index", ["Score", "Count", "Teach"]),
        ("reviews", "count", "is a classifier", ["Score"]),
        ("probs", "count", "holds no counts", ["Score", "Teach"]),
        ("counts", "teach", "cannot have a memory", ["Score", "Count"]),
    ],
)
def test_a_model_says_what_it_cannot_do_and_what_it_can(console, name, view, said, others):
    assert said in console.open(model=name, view=view).text(".refusal")
    assert console.texts("[id^=try-]") == console.texts("nav :not(.unsuited)") == others
    assert console.texts("section") == []
    assert console.click("#try-score").texts(".refusal") == []


def test_it_works_by_keyboard_alone(console, load):
    def tab_to(wanted):
        stops = []
        while console.focused() != wanted:
            stops.append(console.press(Keys.TAB).focused())
            assert len(stops) < 30, stops
        return stops

    console.open(model="news")
    tab_to("score-text")
    console.paste("#score-text", "w1 w8 w2")
    assert tab_to("word-0-0-0") == ["compare", "word-0-0-0"]
    assert console.press(Keys.END, Keys.LEFT, Keys.LEFT, Keys.ENTER).focused() == "word-0-0-1"
    console.shows(".details", "The longest match is <s> w1 w8")
    assert tab_to("copy") == ["copy"]
    console.press(Keys.ENTER)
    assert console.run("return getSelection().toString()") == console.text("#curl")
    tab_to("to-count")
    console.press(Keys.ENTER)
    tab_to("count-text")
    console.press("w1")
    assert console.text("#summary") == f"w1 has a count of {load('news').count(['w1'])[0]:,}"
    tab_to("next-1")
    word = console.text("#next-1")
    assert console.press(Keys.SPACE).value("#count-text") == f"w1 {word}"


@pytest.mark.parametrize(("size", "theme"), [(DESKTOP, "light"), (PHONE, "dark")])
def test_each_view_is_accessible_and_fits_the_screen(console, served, size, theme):
    def check():
        assert console.text("#results") and not console.text("#problem")
        assert (console.axe(), console.overflow()) == ([], 0)

    text, memory = f"w1 w8 w250 {'x' * 200}\nw2 w1", "m" * 128
    Client(served.url).memory(memory).add([text], ["only"])
    console.emulate(size, theme)
    console.open(model=LONG, compare=f"memory:{memory}", memory=memory).paste("#score-text", text)
    assert console.details("#word-0-0-3")
    check()
    paper = console.find("body").value_of_css_property("background-color")
    assert (paper == "rgba(255, 255, 255, 1)") == (theme == "light")
    cards = (console.find(f"#word-0-0-{i}") for i in (0, 3))
    assert len({card.value_of_css_property("background-color") for card in cards}) == 2
    console.click("#to-count").paste("#count-text", "x" * 200)
    check()
    console.click("#to-teach").paste("#teach-text", text)
    check()
    console.click("#to-search")
    check()
    console.choose("#model", "corpus").paste("#find-text", "w1 w8")
    check()
    console.click("#by-phrases")
    check()
    console.click("#by-overlap").paste("#overlap-text", text).paste("#min-length", "2")
    assert console.texts("mark")
    check()
    console.choose("#model", "reviews").click("#to-score")
    check()


def test_the_policy_lets_no_string_become_markup_or_script(console, served):
    policy = served.http.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    console.open(model="<img src=x>")
    assert "no model “<img src=x>”" in console.text("#results")
    with pytest.raises(JavascriptException, match="TrustedHTML"):
        console.run("document.body.innerHTML = '<b>text</b>'")
    assert all("TrustedHTML" in error for error in console.errors())


def test_the_docs_work_offline_behind_a_prefix(console, served, tmp_path):
    with behind_nginx(served.url, tmp_path) as console.url:
        console.open().find("a[href=docs]").click()
        console.shows("main", "/v1/logprob")
        assert "OAS 3.1" in console.text("main") and "/page/" not in console.text("main")
        operation = "#operations-operation-health"
        for control in (".opblock-summary-control", ".try-out__btn", ".execute"):
            selector = f"{operation} {control}"
            eventually(lambda selector=selector: console.texts(selector))
            console.find(selector).click()
        console.shows(f"{operation} .live-responses-table", '"ok"')
        assert console.text(f"{operation} .request-url pre") == f"{console.url}/healthz"


def test_each_file_is_served_and_checked_anew(served):
    for path in FILE_PATHS:
        first = served.http.get(path)
        assert first.is_success and first.headers["cache-control"] == "no-cache", path
        again = served.http.get(path, headers={"if-none-match": first.headers["etag"]})
        assert (again.status_code, again.content) == (304, b"")
    for path in ("/page/absent.js", "/page/..%2fsettings.py", "/page/index.html"):
        problem(served.http.get(path), 404, "not_found")


@pytest.mark.parametrize(
    ("body", "status", "code"),
    [
        (b"{", 422, "invalid_request"),
        (b'{"items": [1]}', 422, "invalid_request"),
        (b'{"items": ["\\ud800"]}', 422, "invalid_request"),
        (b'{"items": [["a b"]]}', 422, "invalid_item"),
        (b'{"items": [%b""]}' % (b'"",' * 1000), 422, "invalid_request"),
        (b'{"items": ["%b"]}' % (b"a" * (1 << 20)), 413, "body_too_large"),
    ],
    ids=range(6),
)
def test_the_consoles_own_route_refuses_a_bad_body(served, body, status, code):
    problem(served.http.post("/page/tokens?model=news", content=body), status, code)
