"""Debian's packages as a source of text. They are downloaded and unpacked, not installed."""

import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path


def unpack(packages: Iterable[str], root: Path) -> Path:
    """Put the packages' files under a folder, unless it is there already."""
    if root.exists():
        return root
    if not shutil.which("apt-get"):
        sys.exit("The text comes from Debian's packages, so this needs apt-get and dpkg-deb.")
    partial = root.with_name(f"{root.name}-partial")
    partial.mkdir(parents=True, exist_ok=True)
    done = subprocess.run(["apt-get", "download", *packages], cwd=partial, capture_output=True)
    if done.returncode:
        sys.exit(f"{done.stderr.decode()}The download failed. Run `apt-get update` first.")
    for package in sorted(partial.glob("*.deb")):
        subprocess.run(["dpkg-deb", "-x", package, partial], check=True)
        package.unlink()
    return partial.rename(root)
