"""Builds on real `dask scheduler` and `dask worker` processes, all on loopback."""

import contextlib
import json
import re
import signal
import socket
import subprocess
import sys

import pytest

import gramserve
from gramserve.stores import STORES
from tests import reference
from tests.kenlm_files import TINY
from tests.support import GRAMSERVE, PATIENCE, build, eventually, run
from tests.writers import json_lines

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed", reason="Dask is not installed")


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Cluster:
    def __init__(self, stack, folder):
        self._stack, self._folder, self.workers = stack, folder, {}
        self.address = f"tcp://{free_address()}"
        self._start("scheduler", "--port", self.address.rpartition(":")[2])
        self.client = stack.enter_context(
            distributed.Client(self.address, timeout=60, set_as_default=False)
        )

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def grow_to(self, workers):
        flags = "--nthreads", "1", "--no-nanny", "--memory-limit", "0"
        for _ in range(workers - len(self.workers)):
            address = f"tcp://{free_address()}"
            port = "--worker-port", address.rpartition(":")[2]
            self.workers[address] = self._start("worker", self.address, *flags, *port)
        eventually(lambda: self.client.nthreads().keys() == self.workers.keys(), PATIENCE)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        started = Cluster(stack, tmp_path_factory.mktemp("cluster"))
        started.grow_to(2)
        yield started


def contents(path):
    return [file.read_bytes() for file in (sorted(path.iterdir()) if path.is_dir() else [path])]


def assert_same_as_local(folder, cluster, source, **options):
    local = build(folder, source, "local", **options)
    remote = build(folder, source, "remote", cluster=cluster.address, memory="4M", **options)
    assert contents(remote) == contents(local)
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize(
    "options",
    [
        {"prune": "0,1", "tokenizer": "basic", "lowercase": True},
        {"store": "tmphr", "quantize": 6, "shards": 2},
        {"unit": "char", "order": 2},
        {"estimator": "association", "order": 2},
    ],
    ids=str,
)
def test_text_gives_the_bytes_of_a_local_build(tmp_path, cluster, train, options):
    assert_same_as_local(tmp_path, cluster, train[:900], **{"order": 3, **options})


@pytest.mark.parametrize("store", sorted(STORES.keys() - {"trie", "smphr", "bloomdict", "neural"}))
def test_every_way_to_build_a_store(tmp_path, cluster, train, store):
    assert_same_as_local(tmp_path, cluster, train[:300], order=2, values="counts", store=store)


@pytest.mark.parametrize("kind", ["arpa.gz", "counts", "gslm"])
def test_other_inputs(tmp_path, cluster, train, kind):
    source = build(tmp_path, train[:500], order=3)
    if kind != "gslm":
        gramserve.export(source, source := tmp_path / f"exported.{kind}")
    assert_same_as_local(tmp_path, cluster, source)


@pytest.mark.parametrize("kind", ["probing", "array trie"])
def test_kenlm_binaries(tmp_path, cluster, kind):
    assert_same_as_local(tmp_path, cluster, TINY[kind])


def test_the_submitter_reads_no_input_and_runs_no_kernel(tmp_path, cluster, train):
    (tmp_path / "text").write_text("\n".join(train[:300]))
    watched = f"""
import sys, gramserve, gramserve.runtime.cache
opened = []
sys.addaudithook(lambda event, what: event == "open" and opened.append(str(what[0])))
gramserve.runtime.cache.KernelCache.load_overload = None
gramserve.build("text", "out.gslm", order=2, cluster={cluster.address!r})
own = [name for name in opened if name == "text" or name.startswith({str(tmp_path)!r})]
print([name for name in own if not name.endswith(".done")])
"""
    done = subprocess.run(
        [sys.executable, "-c", watched], cwd=tmp_path, capture_output=True, timeout=PATIENCE
    )
    assert done.stdout == b"[]\n", done.stderr
    assert gramserve.load(tmp_path / "out.gslm").count(["<s>"]) == [300]


def test_errors_and_warnings_reach_the_submitter(tmp_path, cluster, server):
    with pytest.raises(gramserve.InputError, match="line 2: byte 0xff"):
        build(tmp_path, b"a b\n\xff\n", cluster=cluster.address)
    with pytest.warns(gramserve.BuildWarning, match="discounts are undefined"):
        build(tmp_path, "a b\n", quiet=False, order=2, cluster=cluster.address)
    out = "-o", tmp_path / "out.gslm", "--cluster"
    assert "cannot read standard input" in run("build", "-", *out, cluster.address, status=1)
    for wrong in ("x://", server.url.replace("http", "tcp"), next(iter(cluster.workers))):
        with pytest.raises(gramserve.BuildError, match="no Dask scheduler"):
            build(tmp_path, "a b\n", cluster=wrong)
    assert not list(tmp_path.glob(".*"))


@contextlib.contextmanager
def under_way(folder, cluster):
    """Start a build, and yield it and its coordinator once it is counting."""
    cluster.grow_to(2)
    (folder / "text").write_text("\n".join(reference.make_corpus(3, 1200)))
    command = [*GRAMSERVE, "build", "text", "-o", "out.gslm", "--order", "3", "--memory", "1M"]
    with subprocess.Popen(
        [*command, "--cluster", cluster.address], cwd=folder, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            said = ""
            while "Counting" not in said:
                said += (line := process.stderr.readline())
                assert line, said
            yield process, re.search(r"Coordinating the build on (\S+)", said)[1]
        finally:
            process.kill()


def test_an_interrupt_stops_the_build_and_leaves_nothing(tmp_path, cluster):
    with under_way(tmp_path, cluster) as (process, _):
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=PATIENCE)[1]
    eventually(lambda: not any(cluster.client.processing().values()))
    assert [path.name for path in tmp_path.iterdir()] == ["text"]


@pytest.mark.parametrize("coordinator_dies", [False, True])
def test_the_loss_of_a_worker(tmp_path, cluster, coordinator_dies):
    with under_way(tmp_path, cluster) as (process, coordinator):
        (victim,) = {coordinator} if coordinator_dies else cluster.workers.keys() - {coordinator}
        cluster.workers.pop(victim).kill()
        said = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0, said
    assert ("Starting again" in said) == coordinator_dies
    assert contents(tmp_path / "out.gslm") == contents(build(tmp_path, tmp_path / "text", order=3))
    assert not list(tmp_path.glob(".*"))


def test_a_mix_gives_the_same_file_and_findings(cluster, tmp_path, model_path, held_out):
    cluster.grow_to(2)
    (tmp_path / "dev.txt").write_text("\n".join(held_out[200:300]))
    models = [model_path, build(tmp_path, held_out[:200], order=3)]
    options = {"tune": tmp_path / "dev.txt", "max_ngrams": 5000, "max_vocabulary": 200}
    alone = gramserve.mix(models, tmp_path / "alone.gslm", **options)
    spread = gramserve.mix(models, tmp_path / "spread.gslm", cluster=cluster.address, **options)
    assert spread == alone
    assert (tmp_path / "spread.gslm").read_bytes() == (tmp_path / "alone.gslm").read_bytes()


def test_a_filter_is_spread_over_the_workers_and_outlives_one(
    cluster, tmp_path, model_path, held_out
):
    cluster.grow_to(2)
    (tmp_path / "in").mkdir()
    for number in range(12):
        records = ({"text": f"w{number} {line}"} for line in held_out[:300] * 40)
        (tmp_path / "in" / f"{number:02}.jsonl").write_text(json_lines(records))
    asked = "filter", model_path, "in", "--keep", 0.3, "--buckets"
    run(*asked, "-o", "here", cwd=tmp_path)

    def times_opened():
        from gramserve_service.filtering import scorer

        return scorer._open.cache_info().misses

    command = [*GRAMSERVE, *map(str, asked), "-o", "spread", "--cluster", cluster.address]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        try:
            eventually(lambda: len(list(tmp_path.glob("spread/.*/*.json"))) >= 2, PATIENCE)
            victim, *_ = eventually(
                lambda: [worker for worker, tasks in cluster.client.processing().items() if tasks]
            )
            cluster.workers.pop(victim).kill()
            said = process.communicate(timeout=PATIENCE)[1]
        finally:
            process.kill()
    assert process.returncode == 0, said
    assert list(cluster.client.run(times_opened).values()) == [1]
    cluster.grow_to(2)
    run(*asked, "-o", "joined.jsonl", "--cluster", cluster.address, cwd=tmp_path)
    here, spread = (sorted((tmp_path / name).glob("*.jsonl")) for name in ("here", "spread"))
    assert [path.read_bytes() for path in spread] == [path.read_bytes() for path in here]
    assert (tmp_path / "joined.jsonl").read_bytes() == b"".join(path.read_bytes() for path in here)
    assert len(here) == 12 and not list(tmp_path.rglob("*.partial"))


def test_an_index_has_the_bytes_of_a_local_one(tmp_path, cluster, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = reference.make_corpus(seed=3, sentences=5000)
    records = (json.dumps({"id": number, "text": line}) for number, line in enumerate(lines))
    (tmp_path / "pages.jsonl").write_text("\n".join(records))
    options = {"memory": "1M", "keep_fields": "id", "tokenizer": "basic", "append": True}
    for _ in range(2):
        gramserve.index("pages.jsonl", "local", **options)
        gramserve.index("pages.jsonl", "remote", cluster=cluster.address, **options)
        assert contents(tmp_path / "remote") == contents(tmp_path / "local")
    assert gramserve.load("remote").info()["segments"] > 8
