import pytest

from tests.support import Server, index_of, without_merging


@pytest.fixture(scope="package")
def documents(train):
    return [line.split() for line in train]


@pytest.fixture(scope="package")
def folder(tmp_path_factory, train):
    """An index of `train` in three segments."""
    with without_merging():
        return index_of(tmp_path_factory.mktemp("index"), train[:700], train[700:999], train[999:])


@pytest.fixture(scope="package")
def index_server(folder):
    with Server(folder) as running:
        yield running
