"""The examples in the README and the docs run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from gramserve_service.api.problems import STATUSES
from tests.support import PATIENCE, ROOT, Server, build

PAGES = [
    ROOT / "README.md",
    *(
        ROOT / "docs" / f"{name}.md"
        for name in ("api", "stores", "decoding", "characters", "scaling", "classifying")
    ),
]
NOT_RUN = ("make ", "pip ", "gramserve serve", "gramserve gateway", "dask ", "gramserve build /")


@pytest.fixture(scope="module")
def place(tmp_path_factory, train):
    """A folder with the files that the examples name, and the address of a server."""
    folder = tmp_path_factory.mktemp("docs")
    lines = [*train, "the cat sat on the mat", "a dog sat"]
    (folder / "corpus.txt").write_text("\n".join(lines))
    (folder / "reviews.tsv").write_text("good\ta fine film\nbad\ta dull film\n")
    (folder / "nbest.txt").write_text("0 ||| the cat ||| d: 0 ||| -1\n")
    with Server(build(folder, lines, "news")) as server:
        yield folder, server.url.removeprefix("http://")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples(place, page):
    folder, address = place
    text = re.sub(r"(localhost|127\.0\.0\.1):8000", address, page.read_text())
    shell, python = (
        "".join(re.findall(rf"```{kind}\n(.*?)```", text, re.DOTALL)) for kind in ("sh", "python")
    )
    lines = [
        line.replace("curl ", "curl --fail-with-body ")
        for line in shell.splitlines()
        if not line.startswith(NOT_RUN)
    ]
    assert lines
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for command in (["sh", "-ec", "\n".join(lines)], [sys.executable, "-c", python]):
        done = subprocess.run(
            command, cwd=folder, env=env, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stderr[-2000:]


def test_links_lead_somewhere_and_every_error_code_is_listed():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    assert all(f"`{code}`" in (ROOT / "docs" / "api.md").read_text() for code in STATUSES)
