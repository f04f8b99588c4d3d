"""What the benchmarks share: the corpus, the peers, the models, timing and tables.

CORPUS names a folder with train.txt, small.txt and test.txt, and KENLM_BIN one with `lmplz`,
`build_binary` and `kenlm_benchmark`. DATA is for the scripts that need public data sets. Models
are built once, into CORPUS/bench. `python -m bench` sets the first two.

With `--smallest` it also sets BENCH_SMALLEST, under which the scripts do as little work as will
run all their code. Their figures then mean nothing.
"""

import contextlib
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import httpx
import numpy as np

import gramserve
from gramserve.arrays import Floats
from gramserve.building.flags import as_flags

GRAMSERVE = [sys.executable, "-m", "gramserve_service"]
PAGE = Path(os.environ.get("DOCS") or Path(__file__).parent.parent / "docs") / "benchmarks.md"
SMALLEST = bool(os.environ.get("BENCH_SMALLEST"))
ROUNDS = 5
LONG_ROUNDS = 3
"""For builds and other commands that take many seconds."""
TMPHR = {"store": "tmphr", "values": "probs", "fingerprint_bits": 12, "quantize": 8}
"""The setting that the headline figures use."""
TMPHR_FLAGS = as_flags(TMPHR).split()
T = TypeVar("T")


def sized(full: T, smallest: T) -> T:
    """Choose between the value that is measured and the one for `python -m bench --smallest`."""
    return smallest if SMALLEST else full


def duration(seconds: float) -> float:
    """How long to wait or to keep up a load: so many seconds, or a tenth at the smallest size."""
    return sized(seconds, seconds / 10)


def each_round(rounds: int) -> range:
    """Count so many rounds, or just one at the smallest size."""
    return range(sized(rounds, 1))


def folder(variable: str) -> Path:
    if not os.environ.get(variable):
        sys.exit(f"Set {variable}.\n{__doc__}")
    return Path(os.environ[variable])


def corpus(name: str) -> Path:
    return folder("CORPUS") / f"{name}.txt"


def lines(name: str = "test") -> list[str]:
    return corpus(name).read_text(encoding="utf-8").split("\n")[:-1]


def scratch(name: str) -> Path:
    own = folder("CORPUS") / "bench"
    own.mkdir(exist_ok=True)
    return own / name


def kenlm_tool(name: str, *arguments: object, source: Path | None = None) -> bytes:
    with open(source or os.devnull, "rb") as stdin:  # noqa: PTH123
        command = [str(folder("KENLM_BIN") / name), *map(str, arguments)]
        return subprocess.run(command, stdin=stdin, capture_output=True, check=True).stdout


def once(name: str, make: Callable[[Path], object]) -> Path:
    path = scratch(name)
    if not path.exists():
        partial = path.with_name(f"partial-{name}")
        make(partial)
        partial.rename(path)
    return path


def lmplz(text: Path, output: Path, order: int = 5) -> None:
    limits = ["-S", sized("4G", "50M"), "-T", output.parent, "--discount_fallback"]
    kenlm_tool("lmplz", "-o", order, *limits, "--text", text, "--arpa", output)


def arpa() -> Path:
    return once("reference.arpa", lambda path: lmplz(corpus("train"), path))


def kenlm_binary(kind: str, *flags: str) -> Path:
    name = f"{kind}{''.join(flags)}.klm"
    return once(name, lambda path: kenlm_tool("build_binary", *flags, kind, arpa(), path))


def model(source: Path | None = None, **options: Any) -> Path:
    """Build a model of the training text, or of another source."""
    source = source or corpus("train")
    name = "-".join([source.name, *(f"{key}={value}" for key, value in sorted(options.items()))])
    return once(f"{name}.gslm", lambda path: gramserve.build(source, path, **options))


def kenlm_on_ids(binary: Path, text: Path | None = None) -> Callable[[], float]:
    """Return a function that runs `kenlm_benchmark` and gives its seconds, less loading."""
    ids = binary.with_suffix(".ids")
    ids.write_bytes(
        kenlm_tool("kenlm_benchmark", "-v", "-m", binary, source=text or corpus("test"))
    )

    def run() -> float:
        report = kenlm_tool("kenlm_benchmark", "-q", "-t", 1, "-m", binary, source=ids)
        return float(re.findall(rb"\nExcluding load, CPU: \S+ Wall: (\S+)", report)[0])

    return run


def timed(work: Callable[[], object]) -> Callable[[], float]:
    def run() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return run


def rounds_of(
    runs: Mapping[str, Callable[[], float]], rounds: int = ROUNDS, *, warm_up: bool = True
) -> dict[str, Floats]:
    """Run each in turn for some rounds, after one to warm up, and give every round's figure.

    At the smallest size each is run only once.
    """
    if warm_up and not SMALLEST:
        for run in runs.values():
            run()
    figures = [[run() for run in runs.values()] for _ in each_round(rounds)]
    return dict(zip(runs, np.array(figures).T, strict=True))


def median_of(run: Callable[[], float], rounds: int = ROUNDS) -> float:
    return float(np.median(rounds_of({"": run}, rounds)[""]))


def speedup(seconds: Floats, *, over: Floats, quartiles: bool = False) -> str:
    """Show a speed as a multiple of a baseline's, given the time of each in every round.

    Every ratio in the tables is made here, so that above 1 always means faster. The cell has the
    median of the rounds' ratios, and then the lowest and the highest, or else the quartiles.
    """
    ratios = over / seconds
    if np.all(ratios == 1):  # the baseline's own row
        return "1"
    shares = (0.25, 0.5, 0.75) if quartiles else (0, 0.5, 1)
    low, median, high = (
        format(ratio, ".2f" if ratio >= 0.1 else ".3f")
        for ratio in np.quantile(ratios, shares, method="weibull")
    )
    return f"{median} ({low} to {high})"


def against_first(
    figures: Mapping[str, Floats], form: str = ".2f", *, rates: bool = False
) -> dict[str, list[str]]:
    """Give two cells for each: its median in a format, and its speedup over the first.

    The figures are the rounds' times, or with `rates` their work per second.
    """
    times = {name: 1 / each if rates else each for name, each in figures.items()}
    first = next(iter(times.values()))
    return {
        name: [format(np.median(each), form), speedup(times[name], over=first)]
        for name, each in figures.items()
    }


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def serving(
    *command: object, host: str = "127.0.0.1"
) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """Start a server on a free port, and yield its URL and process once it is ready."""
    port = free_port()
    url = f"http://{host}:{port}"
    process = subprocess.Popen([*map(str, command), "--port", str(port)], stderr=subprocess.DEVNULL)
    try:
        with httpx.Client(timeout=300, trust_env=False) as client:
            for _ in range(30_000):
                with contextlib.suppress(httpx.TransportError):
                    if client.get(f"{url}/readyz").is_success:
                        break
                if process.poll() is not None:
                    sys.exit(f"{command} did not start.")
                time.sleep(0.01)
        yield url, process
    finally:
        process.terminate()
        process.wait()


def workers(pid: int) -> list[int]:
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def cpu_seconds(pid: int) -> float:
    """The time for which all of a process's threads have run."""
    files = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(file.read_text().split()[0]) for file in files) / 1e9


def _megabytes(pid: int, file: str, field: str) -> float:
    text = Path(f"/proc/{pid}/{file}").read_text()
    return int(re.findall(rf"^{field}:\s+(\d+)", text, re.MULTILINE)[0]) * 1024 / 1e6


def anonymous_megabytes(pid: int) -> float:
    """A process's resident memory, less mapped files."""
    return _megabytes(pid, "status", "RssAnon")


def proportional_megabytes(pid: int) -> float:
    """A process's resident memory, with each shared page divided among its users."""
    return _megabytes(pid, "smaps_rollup", "Pss")


def measure(command: Sequence[object], cores: int | None = None) -> tuple[float, float]:
    """Return a command's seconds on so many cores, and its peak megabytes less mapped files."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start, peak = time.perf_counter(), 0.0
    with subprocess.Popen(
        list(map(str, command)),
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        while process.poll() is None:
            with contextlib.suppress(OSError, IndexError):
                peak = max(peak, anonymous_megabytes(process.pid))
            time.sleep(0.01)
    assert process.returncode == 0, command
    return time.perf_counter() - start, peak


class Commands:
    """Runs of gramserve's commands for `rounds_of`, with the highest peak of each."""

    def __init__(self) -> None:
        self.runs: dict[str, Callable[[], float]] = {}
        self._peaks: dict[str, float] = {}

    def add(self, name: str, *arguments: object) -> None:
        def run() -> float:
            seconds, peak = measure([*GRAMSERVE, *arguments, "--quiet"])
            self._peaks[name] = max(peak, self._peaks.get(name, 0))
            return seconds

        self.runs[name] = run

    def peak(self, name: str) -> str:
        """A cell, which is empty for a peer's command."""
        return f"{self._peaks[name]:,.0f}" if name in self._peaks else ""


def peak_megabytes() -> float:
    """This process's most resident memory. `ru_maxrss` would include that of its parent."""
    return _megabytes(os.getpid(), "status", "VmHWM")


def table(
    title: str, header: Sequence[str], rows: Sequence[Sequence[object]], path: Path = PAGE
) -> None:
    """Print a Markdown table, and put it in a page of the docs, under its heading there."""
    rows = header, ["---"] * len(header), *rows
    text = "".join("| " + " | ".join(map(str, row)) + " |\n" for row in rows)
    print(f"\n{title}\n\n{text}", flush=True)
    place = rf"(^#+ {re.escape(title)}\n\n)(\|.*\n)*\n?"
    page, found = re.subn(place, lambda m: f"{m[1]}{text}\n", path.read_text(), flags=re.MULTILINE)
    assert found == 1, f"{path} needs one heading {title!r}"
    path.write_text(page)
