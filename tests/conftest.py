from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gramserve.stores import STORES
from tests import reference
from tests.postgresql import PostgreSql
from tests.support import EXACT_STORES, LOSSY_STORES, ROOT, Server, build, needs

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

QUICK_STORES = {"trie", "tmphr"}
"""Every other store's kernels take too long to compile for the quick tier."""


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips",
        action="store_true",
        help="Fail a test that skips, unless it needs ../shared and there is no such folder.",
    )
    parser.addoption(
        "--passed",
        type=Path,
        metavar="FILE",
        help="Leave out the tests that this file lists, and add to it those that pass.",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Mark a test as slow if its parameters name a store that is not one of the quick tier's."""
    slow_stores = STORES.keys() - QUICK_STORES
    for item in items:
        given = str(list(item.callspec.params.values())) if hasattr(item, "callspec") else ""
        if any(f"'{store}'" in given for store in slow_stores):
            item.add_marker(pytest.mark.slow)
    if (path := config.getoption("--passed")) and path.exists():
        passed = set(path.read_text().splitlines())
        items[:] = [item for item in items if item.nodeid not in passed]


def pytest_terminal_summary(terminalreporter):
    stats = terminalreporter.stats
    reasons = Counter(
        each.longrepr[2].removeprefix("Skipped: ") for each in stats.get("skipped", ())
    )
    for reason, tests in reasons.items():
        terminalreporter.line(f"Skipped {tests}, as {reason}.")
    if slow := sum(bool(each.get_closest_marker("slow")) for each in stats.get("deselected", ())):
        terminalreporter.line(f"Left out {slow} slow tests (run `make test-all`).")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = yield
    if (path := item.config.getoption("--passed")) and report.when == "call" and report.passed:
        with path.open("a") as listed:
            print(item.nodeid, file=listed)
    return _refuse_skip(item.config, report)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return _refuse_skip(collector.config, (yield))


def _refuse_skip(config, report):
    """CI installs all that the tests use, so a skip there is a test that has stopped running."""
    if config.getoption("--no-skips") and report.skipped and not hasattr(report, "wasxfail"):
        path, line, reason = report.longrepr
        reason = reason.removeprefix("Skipped: ")
        if not reason.startswith("../shared/") or (ROOT.parent / "shared").exists():
            report.outcome = "failed"
            report.longrepr = f"--no-skips forbids this skip: {reason} ({path}:{line})"
    return report


@pytest.fixture(scope="session")
def train():
    return reference.make_corpus(seed=1, sentences=1500)


@pytest.fixture(scope="session")
def held_out():
    """New sentences, some with unknown words, one empty, and one longer than a kernel's block."""
    lines = reference.make_corpus(seed=2, sentences=300, vocabulary=330)
    return [*lines, "", " ".join(reference.make_corpus(seed=1, sentences=400))]


@pytest.fixture(params=EXACT_STORES)
def exact(request):
    """The build options of each store that can be made to make no mistakes."""
    return EXACT_STORES[request.param]


@pytest.fixture(params=EXACT_STORES | LOSSY_STORES)
def any_store(request):
    return (EXACT_STORES | LOSSY_STORES)[request.param]


@pytest.fixture(params=["trie", "tmphr"])
def main_store(request):
    """For tests of what lies outside the stores: one that keeps n-grams and one that hashes."""
    return EXACT_STORES[request.param]


@pytest.fixture(scope="session")
def model_path(tmp_path_factory, train):
    return build(tmp_path_factory.mktemp("model"), train, "news", order=4)


@pytest.fixture(scope="session")
def server(model_path):
    with Server(model_path) as running:
        yield running


@pytest.fixture(scope="session")
def kenlm():
    return needs("kenlm")


@pytest.fixture(scope="session")
def postgresql():
    with PostgreSql() as running:
        yield running


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def database(request, tmp_path):
    """Where to keep memories: a new database of each kind."""
    if request.param == "sqlite":
        return str(tmp_path / "memories.db")
    return request.getfixturevalue("postgresql").new_database()


@pytest.fixture(scope="session")
def plain_base(train):
    """The plain version of the model at `model_path`."""
    return reference.kneser_ney(train, 4)


@pytest.fixture(scope="session")
def customer():
    """Sentences for a memory. They have words that `train` lacks, <unk>, and an empty one."""
    lines = reference.make_corpus(seed=5, sentences=200, vocabulary=320)
    return [*lines, "w1 <unk> zebra w2", "zebra crossing w1", "", lines[0]]
