"""Text of one domain: the messages of command-line programs, from Debian's gettext catalogues.

Each program is in only one part.
"""

import random
import re
from collections.abc import Iterator
from pathlib import Path

import polib

from examples.debian import unpack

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


def _catalogues(root: Path, language: str) -> Iterator[tuple[str, Pairs]]:
    for path in sorted(root.rglob(f"{language}/LC_MESSAGES/*.mo")):
        entries = (each for each in polib.mofile(str(path)) if each.msgid != each.msgstr)
        pairs = ((each.msgid.strip(), each.msgstr.strip()) for each in entries)
        yield path.stem, list(filter(all, pairs))


def messages(root: Path, language: str) -> Pairs:
    """Give each English message with its translation."""
    return sorted(dict(pair for _, own in _catalogues(root, language) for pair in own).items())


def by_program(root: Path, language: str) -> dict[str, Pairs]:
    """Give each program's messages in its catalogue's order, which is that of their English."""
    return {
        name: [(source, _one_line(target)) for source, target in own]
        for name, own in _catalogues(root, language)
    }


def split(folder: Path, language: str, sizes: dict[str, int]) -> dict[str, Pairs]:
    """Sample prose for tuning and testing, of which neither side is in the training text."""
    parts = {
        part: messages(unpack(names, folder / "packages" / part), language)
        for part, names in PACKAGES.items()
    }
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
