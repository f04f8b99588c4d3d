import pytest

from tests.support import Server


@pytest.fixture(scope="module")
def served(tmp_path_factory, model_path):
    """A server with memories in SQLite, and two workers."""
    database = tmp_path_factory.mktemp("memories") / "memories.db"
    with Server(model_path, "--memories", database, "--workers", 2) as running:
        running.database = database
        yield running


@pytest.fixture
def name(request):
    """A memory's name that no other test uses."""
    return "".join(filter(str.isalnum, request.node.name))[-60:]
