"""Driving the console in headless Chromium, and a proxy to put in front of it."""

import contextlib
import importlib.resources
import json
import os
import shutil
import socket
import subprocess
import time

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.support import eventually

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server
--disable-site-isolation-trials --disable-features=BackForwardCache,RenderDocument"""
DESKTOP, PHONE = (1100, 800), (320, 640)
NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr crit; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    server {{
        listen 127.0.0.1:{port};
        location /team/lm/ {{ proxy_pass {url}/; proxy_set_header Host $http_host; }}
        location / {{ return 404; }}
    }}
}}
"""


@contextlib.contextmanager
def chromium():
    """Yield a browser that can resolve no name, as on a machine with no internet."""
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not on PATH (apt install chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@contextlib.contextmanager
def behind_nginx(url, folder, port=0):
    """Yield the address of a server under a path prefix, which nginx strips."""
    if not (nginx := shutil.which("nginx")):
        pytest.skip("nginx is not on PATH (apt install nginx-light)")
    with socket.create_server(("127.0.0.1", port)) as free:
        address = free.getsockname()
    (folder / "nginx.conf").write_text(NGINX.format(port=address[1], url=url))

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(address) == 0

    with subprocess.Popen([nginx, "-e", "stderr", "-p", folder, "-c", "nginx.conf"]) as process:
        try:
            eventually(is_listening)
            yield f"http://127.0.0.1:{address[1]}/team/lm"
        finally:
            process.terminate()


class Console:
    """What a user does and sees. An action returns once the page has drawn its answer."""

    def __init__(self, driver, url):
        self.driver, self.url = driver, url
        self.run = driver.execute_script
        self._events = []

    def open(self, **place):
        fields = "&".join(f"{name}={value}" for name, value in place.items())
        if self.driver.current_url != "about:blank":
            self.driver.get("about:blank")
        self.driver.get(f"{self.url}/#{fields}")
        eventually(lambda: self.text("#problem") or self.texts("#model option"))
        return self.settle()

    def emulate(self, size=DESKTOP, theme="light"):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1}
        command = self.driver.execute_cdp_cmd
        command("Emulation.setDeviceMetricsOverride", metrics | {"mobile": False})
        features = [{"name": "prefers-color-scheme", "value": theme}]
        command("Emulation.setEmulatedMedia", {"features": features})

    def settle(self):
        is_drawn = "return !document.querySelector('[aria-busy=true], .waiting')"
        eventually(lambda: self.run(is_drawn))
        return self

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Give the text of each element that is on show."""
        script = """return [...document.querySelectorAll(arguments[0])]
            .filter((each) => (each.closest("select") ?? each).checkVisibility())
            .map((each) => each.textContent)"""
        return self.run(script, selector)

    def text(self, selector):
        return " ".join(self.texts(selector))

    def rows(self, table="table"):
        script = """return [...document.querySelectorAll(arguments[0] + " tbody tr")]
            .map((row) => [...row.cells].map((cell) => cell.textContent))"""
        return self.run(script, table)

    def value(self, selector):
        return self.find(selector).get_property("value")

    def focused(self):
        return self.run("return document.activeElement.id")

    def paste(self, selector, text):
        self.run("document.querySelector(arguments[0]).select()", selector)
        self.run("document.querySelector(arguments[0]).focus()", selector)
        self.driver.execute_cdp_cmd("Input.insertText", {"text": text})
        return self.settle()

    def press(self, *keys):
        webdriver.ActionChains(self.driver, duration=0).send_keys(*keys).perform()
        return self.settle()

    def click(self, selector):
        self.find(selector).click()
        return self.settle()

    def choose(self, selector, value):
        Select(self.find(selector)).select_by_value(value)
        return self.settle()

    def shows(self, selector, words):
        """Wait until the page says something, without any help from its user."""
        deadline = time.monotonic() + 30
        while words not in self.text(selector):
            assert time.monotonic() < deadline, (words, self.text("main"))
            time.sleep(0.05)

    def details(self, selector):
        """Choose a word, and give the count of each n-gram that is then listed."""
        self.click(selector).shows(".details", " is ")
        return dict(self.rows(".details"))

    def curl(self, **variables):
        """Run the view's curl lines in a shell, and give their answers."""
        script = 'curl() { command curl -s --noproxy "*" "$@"; echo; }\n' + self.text("#curl")
        env = os.environ | variables
        done = subprocess.run(["sh"], input=script.encode(), env=env, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return [json.loads(line) for line in done.stdout.splitlines() if line]

    def network(self):
        """Give the address of each request so far, and of each that was cancelled."""
        entries = self.driver.get_log("performance")
        events = self._events
        events += [json.loads(entry["message"])["message"]["params"] for entry in entries]
        sent = {each["requestId"]: each["request"]["url"] for each in events if "request" in each}
        cancelled = [sent.get(each["requestId"]) for each in events if each.get("canceled")]
        return list(sent.values()), cancelled

    def errors(self):
        """Give the exceptions and breaches of the security policy since the last call."""
        entries = self.driver.get_log("browser")
        severe = [each for each in entries if each["level"] == "SEVERE"]
        return [each["message"] for each in severe if each["source"] != "network"]

    def axe(self):
        """Give the rule and the element of each fault of accessibility."""
        if not self.run("return Boolean(window.axe)"):
            self.run((importlib.resources.files("axe_core_python") / "axe.min.js").read_text())
        options = "{preload: false, resultTypes: ['violations']}"
        found = self.run(f"return axe.run({options}).then((report) => report.violations)")
        return [(rule["id"], node["html"]) for rule in found for node in rule["nodes"]]

    def overflow(self):
        """Give how far the page scrolls sideways."""
        return self.run("const e = document.documentElement; return e.scrollWidth - e.clientWidth")
