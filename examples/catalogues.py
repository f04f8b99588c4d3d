"""Text of one domain: the messages of command-line programs, from Debian's gettext catalogues.

The packages are downloaded and unpacked, not installed. Each program is in only one part.
"""

import random
import re
import shutil
import subprocess
import sys
from pathlib import Path

import polib

PACKAGES = {
    "training": (
        *("git", "gnupg-l10n", "coreutils", "binutils-common", "libc-l10n", "util-linux-locales"),
        *("gettext", "dpkg", "libdpkg-perl", "apt", "e2fsprogs-l10n", "procps", "psmisc", "login"),
        *("man-db", "nano", "vim-runtime", "parted", "cryptsetup-bin", "xz-utils"),
    ),
    "tuning": ("bash", "make", "findutils", "sed", "gawk"),
    "test": ("tar", "wget", "grep", "diffutils", "mutt", "bison"),
}
Pairs = list[tuple[str, str]]

_PROSE = re.compile(r"[A-Za-z][\w,.:;!?'()/-]*( [\w'(][\w,.:;!?'()/-]*){3,24}")
"""Four to 25 words on one line, with no placeholder, option or markup."""


def unpack(part: str, folder: Path) -> Path:
    root = folder / "packages" / part
    if not root.exists():
        if not shutil.which("apt-get"):
            sys.exit("This example downloads Debian's packages, so it needs apt-get and dpkg-deb.")
        partial = root.with_suffix(".partial")
        partial.mkdir(parents=True, exist_ok=True)
        if subprocess.run(["apt-get", "-qq", "download", *PACKAGES[part]], cwd=partial).returncode:
            sys.exit("The packages could not be downloaded. Run `apt-get update` first.")
        for package in sorted(partial.glob("*.deb")):
            subprocess.run(["dpkg-deb", "-x", package, partial], check=True)
        partial.rename(root)
    return root


def messages(root: Path, language: str) -> Pairs:
    """Give each English message with its translation."""
    found = {}
    for path in sorted(root.rglob(f"{language}/LC_MESSAGES/*.mo")):
        for entry in polib.mofile(str(path)):
            if entry.msgid.strip() and entry.msgstr.strip() and entry.msgid != entry.msgstr:
                found[entry.msgid.strip()] = entry.msgstr.strip()
    return sorted(found.items())


def split(folder: Path, language: str, sizes: dict[str, int]) -> dict[str, Pairs]:
    """Sample prose for tuning and testing, of which neither side is in the training text."""
    parts = {part: messages(unpack(part, folder), language) for part in PACKAGES}
    training = [(_one_line(source), _one_line(target)) for source, target in parts["training"]]
    seen, chosen = "\n".join(side for pair in training for side in pair).lower(), {}
    for part, size in sizes.items():
        prose = [
            (source, _one_line(target))
            for source, target in parts[part]
            if _PROSE.fullmatch(source)
            and not any(_one_line(side).lower().rstrip(".:") in seen for side in (source, target))
        ]
        chosen[part] = random.Random(0).sample(prose, min(size, len(prose)))
        seen += "\n".join(side for pair in prose for side in pair).lower()
    return {"training": training, **chosen}


def _one_line(text: str) -> str:
    return " ".join(text.split())
