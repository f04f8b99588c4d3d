"""Run benchmarks, after making the corpus and KenLM's tools outside the project if need be."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import platformdirs

from bench import corpus

ROOT = Path(__file__).parent.parent
ALL = (
    *("scoring", "kenlm_files", "fidelity", "stores", "compact", "calls", "decoders", "decoding"),
    *("fusion", "starting", "characters", "building", "reading", "filtering", "adapting"),
    *("serving", "one_request", "operating", "sharding", "gateway", "network", "scale", "papers"),
    *("fairness", "fast_paths", "memories", "index", "index_scale"),
)
QUICK = "scoring", "decoding", "serving"
NEED_DATA = "compact", "filtering", "adapting", "papers"
PROGRAMS = {"one_request": "wrk", "memories": "psql", "network": "ip"}


def debian_inputs(quick: bool) -> dict[str, str]:
    """Make the corpus unless it is cached, and give the variables for it or for a tenth of it."""
    folder = Path(os.environ.get("CORPUS") or platformdirs.user_cache_path("gramserve-bench"))
    if not (folder / "train.txt").exists():
        print(f"Making the corpus in {folder}", flush=True)
        corpus.write_parts(corpus.debian_lines(), folder)
    docs = ROOT / "docs"
    if quick:
        lines = (folder / "small.txt").read_text(encoding="utf-8").split("\n")[:-1]
        corpus.write_parts(lines, folder := folder / "quick")
        docs = shutil.copytree(docs, folder / "docs", dirs_exist_ok=True)
    return {"CORPUS": str(folder), "DOCS": str(docs), "BENCH_SMALLEST": ""}


def smallest_inputs(folder: Path) -> dict[str, str]:
    """Put tiny input and a copy of the docs in a folder, and give variables that keep to it."""
    folder.chmod(0o711)  # under root, PostgreSQL runs as another user, who must reach its files
    corpus.write_parts(corpus.python_lines(), folder)
    shutil.copytree(ROOT / "docs", folder / "docs")
    if data := os.environ.get("DATA"):
        corpus.write_slices(Path(data), folder / "data")
    places = {"CORPUS": folder, "TMPDIR": folder, "DOCS": folder / "docs", "DATA": folder / "data"}
    # torch's and numpy's threads spin while they wait, which is most of their time on tiny input.
    settings = {"BENCH_SMALLEST": "1", "OMP_NUM_THREADS": "1"}
    return {name: str(place) for name, place in places.items()} | settings


def kenlm_tools() -> str:
    """Give the folder of KenLM's tools, after building them if need be."""
    tools = os.environ.get("KENLM_BIN") or subprocess.check_output(
        [ROOT / ".ci" / "kenlm"], env=os.environ | {"PYTHON": sys.executable}, text=True
    )
    return tools.strip()


def lack_of(name: str) -> str | None:
    """Name what a script needs that cannot be made for it, if that is missing."""
    if name in NEED_DATA and not os.environ.get("DATA"):
        return "the data sets that DATA names"
    if name in PROGRAMS and not shutil.which(PROGRAMS[name]):
        return f"the program {PROGRAMS[name]}"
    return None


def run(name: str, variables: dict[str, str]) -> bool:
    start = time.monotonic()
    failed = subprocess.run([sys.executable, "-m", f"bench.{name}"], env=variables).returncode
    minutes = (time.monotonic() - start) / 60
    print(f"bench.{name} {'failed after' if failed else 'took'} {minutes:.1f} minutes.", flush=True)
    return not failed


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Any of {', '.join(ALL)}.")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="A tenth of the corpus, and no docs.")
    size.add_argument("--smallest", action="store_true", help="Only check that the scripts work.")
    given = parser.parse_args()
    for name in set(given.names) - set(ALL):
        parser.error(f"there is no benchmark {name!r}.")
    names = []
    for name in given.names or (QUICK if given.quick else ALL):
        if lack := lack_of(name):
            print(f"Skipping {name}, which needs {lack}. See docs/benchmarks.md.", flush=True)
        else:
            names.append(name)
    if not names:
        sys.exit("There is nothing left to run.")
    with tempfile.TemporaryDirectory() as folder:
        inputs = smallest_inputs(Path(folder)) if given.smallest else debian_inputs(given.quick)
        variables = os.environ | inputs | {"KENLM_BIN": kenlm_tools()}
        failed = [name for name in names if not run(name, variables)]
    if failed:
        sys.exit(f"Some scripts failed. To run them again, set BENCHMARKS='{' '.join(failed)}'.")


if __name__ == "__main__":
    main()
