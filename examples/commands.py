"""Running gramserve's commands, as a user would in a shell."""

import contextlib
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

GRAMSERVE = [sys.executable, "-m", "gramserve_service"]


def gramserve(*arguments: object) -> list[str]:
    command = [*GRAMSERVE, *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8", check=True)
    return done.stdout.split("\n")[:-1]


def build(lines: Iterable[str], model: Path, *flags: object) -> Path:
    text = model.with_suffix(".txt")
    text.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    gramserve("build", text, "--format", "text", "-o", model, *flags)
    return model


@contextlib.contextmanager
def served(model: Path, *flags: object) -> Iterator[str]:
    """Yield the URL of a server on a free loopback port."""
    log = model.with_suffix(".log")
    with log.open("w") as file:
        command = [*GRAMSERVE, "serve", model, "--port", "0", *flags]
        server = subprocess.Popen(list(map(str, command)), stderr=file)
    try:
        while not (found := re.search(r"Serving on (\S+) ", log.read_text())):
            with contextlib.suppress(subprocess.TimeoutExpired):
                server.wait(0.1)
                sys.exit(log.read_text())
        yield found[1]
    finally:
        server.terminate()
        server.wait()


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
