"""The examples in the README and the docs run as they are written, and the docs match the code.

A page's blocks run in order, in a copy of docs/examples. `sh` and `python` blocks must succeed.
`console` and `pycon` blocks must also print what the page shows.
"""

import contextlib
import doctest
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gramserve.building.inputs import read_input
from gramserve.building.options import Options
from gramserve.building.table.tally import first_children
from gramserve.building.workspace import Workspace
from gramserve.stores.protocol import Value
from gramserve_service.api.problems import STATUSES
from tests.support import PATIENCE, ROOT, Server, model_of, needs, run

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
WITH_EXAMPLES = (
    "api",
    "stores",
    "decoding",
    "characters",
    "scaling",
    "classifying",
    "kenlm",
    "inputs",
    "subwords",
    "filtering",
    "adapting",
    "translation",
    "boosting",
    "memories",
    "corpus-index",
)
BLOCK = re.compile(r"^```(sh|python|console|pycon)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NOT_RUN = (
    *("make ", "pip ", "python3 -m venv ", "cp -r docs/examples ", "dask "),
    *("gramserve serve", "gramserve gateway", "gramserve build /"),
)
PACKAGES = "engine/gramserve", "service/gramserve_service", "clients/python/gramserve_client"
SOURCE_ROOTS = [ROOT, *(ROOT / package for package in PACKAGES)]


class Reader:
    """Someone who types a page's examples into a shell and a Python prompt."""

    def __init__(self, server=None):
        self.server = server
        self.names = {}

    def _addressed(self, code):
        if self.server is None:
            assert ":8000" not in code, "the page uses a server before it starts one"
            return code
        return re.sub(r"(localhost|127\.0\.0\.1):8000", self.server.url.split("//")[1], code)

    def shell(self, command):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            ["sh", "-ec", self._addressed(command)],
            env=os.environ | {"PATH": path, "COLUMNS": "100", "no_proxy": "127.0.0.1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == 0, f"{command}\n{done.stdout[-2000:]}"
        lines = done.stdout.splitlines()
        return "".join(f"{line.rstrip()}\n" for line in lines if "Compiling kernels" not in line)

    def python(self, code, mode):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(self._addressed(code), "<docs>", mode), self.names)
        return printed.getvalue()

    def transcript(self, kind, block):
        """Run a block, and return it with the real output in place of any that it shows."""
        if kind == "console":
            commands = re.findall(r"^\$ (.*)", block, re.MULTILINE)
            return "".join(f"$ {command}\n{self.shell(command)}" for command in commands)
        if kind == "pycon":
            sources = [example.source for example in doctest.DocTestParser().get_examples(block)]
            return "".join(_prompted(code) + self.python(code, "single") for code in sources)
        if kind == "python":
            self.python(block, "exec")
        else:
            for line in block.splitlines():
                if not line.startswith(NOT_RUN):
                    self.shell(line.replace("curl ", "curl --fail-with-body "))
        return block

    def check(self, kind, block):
        if "transformers import" in block:
            needs("transformers")
        assert _comparable(self.transcript(kind, block)) == _comparable(block)


def _prompted(code):
    return ">>> " + "\n... ".join(code.splitlines()) + "\n"


def _comparable(text):
    """Drop what may differ between machines: times, and the last digits of a float."""
    text = re.sub(r" in [\d.]+ s\b", " in some seconds", text)
    return re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.4f}", text)


@pytest.fixture
def examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DOCS / "examples", tmp_path / "examples"))


@pytest.fixture(scope="module")
def tutorial_server(tmp_path_factory):
    """The model that the tutorial builds and the other pages use, and a server of it."""
    path = tmp_path_factory.mktemp("docs") / "tiny.gslm"
    run("build", DOCS / "examples" / "corpus.txt", "-o", path, "--order", 3)
    with Server(path, "--memories", path.with_suffix(".db")) as server:
        yield path, server


def test_the_tutorial_gives_the_output_that_it_shows(examples):
    reader = Reader()
    with contextlib.ExitStack() as running:
        for kind, block in BLOCK.findall((DOCS / "tutorial.md").read_text(encoding="utf-8")):
            if block.startswith("gramserve serve "):
                reader.server = running.enter_context(Server(*block.split()[2:]))
            reader.check(kind, block)
    assert reader.server


@pytest.mark.parametrize(
    "page",
    [
        ROOT / "README.md",
        *(pytest.param(DOCS / f"{name}.md", marks=pytest.mark.slow) for name in WITH_EXAMPLES),
    ],
    ids=lambda page: page.stem,
)
def test_examples(examples, tutorial_server, page):
    path, server = tutorial_server
    shutil.copy(path, path.name)
    reader, blocks = Reader(server), BLOCK.findall(page.read_text(encoding="utf-8"))
    assert blocks
    for kind, block in blocks:
        reader.check(kind, block)


def test_links_lead_somewhere():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in anchors, f"{page.name} links to {target}#{anchor}"


def test_every_error_code_is_listed():
    text = (DOCS / "api.md").read_text(encoding="utf-8")
    assert [code for code in STATUSES if f"`{code}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_source_path_exists(page):
    """A path starts at the repository or at a package. NAME stands for a file yet to be written."""
    spans = re.findall(r"`([\w.][\w./-]*)`", page.read_text(encoding="utf-8"))
    paths = {span for span in spans if re.search(r"/|\.(py|h|toml|yml)$", span)}
    not_sources = re.compile(r"NAME|^\.\./|^(text/plain|application/.*|clients/c/build)$")
    assert [
        path
        for path in sorted(paths)
        if not not_sources.search(path) and not any((root / path).exists() for root in SOURCE_ROOTS)
    ] == []


@pytest.mark.parametrize(
    ("command", "pages"),
    [
        ("build", ["building", "stores"]),
        ("train-classifier", ["classifying"]),
        ("filter", ["filtering"]),
        ("index", ["corpus-index"]),
        ("overlap", ["corpus-index", "api"]),
        ("memory add", ["memories", "inputs", "api"]),
        ("mix", ["adapting", "building", "stores"]),
    ],
)
def test_every_flag_is_documented(command, pages):
    flags = set(re.findall(r"--[a-z][a-z-]*", run(*command.split(), "--help"))) - {"--help"}
    text = "".join((DOCS / f"{name}.md").read_text(encoding="utf-8") for name in pages)
    assert "--encoding" in flags
    assert flags - set(re.findall(r"--[a-z][a-z-]*", text)) == set()


def test_the_worked_example_shows_the_real_arrays(tmp_path):
    page = (DOCS / "architecture.md").read_text(encoding="utf-8")
    corpus = tmp_path / "corpus.txt"
    corpus.write_text(re.search(r"```text\n(.*?)```", page, re.DOTALL)[1])
    model = model_of(tmp_path, corpus, order=3)
    words = model.vocabulary()

    def shown(*cells):
        assert f"| {' | '.join(map(str, cells))} |\n" in page

    with Workspace(1 << 28, None) as work:
        levels = read_input([str(corpus)], work, Options(order=3), print).table.levels
        for row, count in enumerate(levels[0].values[Value.COUNT].array):
            shown(row, f"`{words[row]}`", count)
        spelled = words
        for n, (parent, name) in enumerate([("unigram", "bigram"), ("bigram", "trigram")], 1):
            level = levels[n]
            columns = level.words, level.contexts, level.suffixes, level.values[Value.COUNT]
            rows = list(zip(*(column.array for column in columns), strict=True))
            starts = first_children(level, slice(0, len(spelled) + 1))
            spelled = [f"{spelled[context]} {words[word]}" for word, context, *_ in rows]
            for row, cells in enumerate(rows):
                shown(row, f"`{spelled[row]}`", *cells)
            shown(f"First child of each {parent}", " ".join(map(str, starts)))
            shown(f"Suffix of each {name}", " ".join(map(str, level.suffixes.array)))

    result = model.logprob(["the dog ran"], details=True)
    shown("Longest match |", *result.token_ngram_lengths[0])
    shown("Score |", *(f"{score:.3f}" for score in result.token_log10_probs[0]))


def test_every_table_that_a_benchmark_writes_has_its_heading():
    pages = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    scripts = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "bench").glob("*.py"))
    titles = re.findall(r'\b(?:table|ratios)\(\s*"([^"]+)"', scripts)
    assert titles
    assert [title for title in titles if pages.count(f"# {title}\n\n") != 1] == []
