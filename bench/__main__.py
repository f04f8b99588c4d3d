"""Run benchmarks, after making the corpus and KenLM's tools outside the project if need be."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import platformdirs

from bench import corpus

ROOT = Path(__file__).parent.parent
ALL = (
    *("scoring", "kenlm_files", "fidelity", "stores", "compact", "calls", "decoders", "decoding"),
    *("fusion", "starting", "characters", "building", "reading", "filtering", "adapting"),
    *("serving", "one_request", "operating", "sharding", "scale", "papers"),
)
QUICK = "scoring", "decoding", "serving"
NEED_DATA = "compact", "filtering", "adapting", "papers"


def environment(quick: bool) -> dict[str, str]:
    folder = Path(os.environ.get("CORPUS") or platformdirs.user_cache_path("gramserve-bench"))
    if not (folder / "train.txt").exists():
        print(f"Making the corpus in {folder}", flush=True)
        corpus.write_parts(corpus.debian_lines(), folder)
    docs = ROOT / "docs"
    if quick:
        lines = (folder / "small.txt").read_text(encoding="utf-8").split("\n")[:-1]
        corpus.write_parts(lines, folder := folder / "quick")
        docs = shutil.copytree(docs, folder / "docs", dirs_exist_ok=True)
    tools = os.environ.get("KENLM_BIN") or subprocess.check_output(
        [ROOT / ".ci" / "kenlm"], env=os.environ | {"PYTHON": sys.executable}, text=True
    )
    return os.environ | {"CORPUS": str(folder), "KENLM_BIN": tools.strip(), "DOCS": str(docs)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Any of {', '.join(ALL)}.")
    parser.add_argument("--quick", action="store_true", help="A tenth of the corpus, and no docs.")
    given = parser.parse_args()
    for name in set(given.names) - set(ALL):
        parser.error(f"there is no benchmark {name!r}.")
    variables = environment(given.quick)
    for name in given.names or (QUICK if given.quick else ALL):
        if name in NEED_DATA and not variables.get("DATA"):
            print(f"Skipping {name}, which needs DATA. See docs/benchmarks.md.", flush=True)
        elif subprocess.run([sys.executable, "-m", f"bench.{name}"], env=variables).returncode:
            sys.exit(f"bench.{name} failed.")


if __name__ == "__main__":
    main()
