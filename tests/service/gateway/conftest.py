import contextlib

import pytest

from tests.support import Server, build

TMPHR = {"store": "tmphr", "fingerprint_bits": 32, "order": 4}


@pytest.fixture(scope="package")
def folder(tmp_path_factory, train):
    return build(tmp_path_factory.mktemp("shards"), train, "news", shards=2, **TMPHR)


@contextlib.contextmanager
def servers(*arguments, **options):
    """Start a server for each list of arguments, all at once."""
    starting = [Server(*each, **options) for each in arguments]
    with contextlib.ExitStack() as stack:
        for server in starting:
            stack.callback(server.process.kill)
        yield [stack.enter_context(server) for server in starting]


@pytest.fixture(scope="package")
def shards(folder):
    with servers([folder / "shard-0.gslm"], [folder / "shard-1.gslm"]) as running:
        yield running


@pytest.fixture(scope="package")
def gateway(shards):
    with Server(shards[1].url, shards[0].url, "--name", "news", command="gateway") as running:
        yield running
