"""The system's limit on a process's open files, which a server's models count against."""

import contextlib
import os
import sys

import gramserve

_SPARE = 64
"""Those kept free for connections, and for a model that is being replaced."""
_ENOUGH = 10_240, 1 << 20
"""Limits to ask for in turn. macOS refuses more than the first."""


def raise_limit() -> None:
    """Raise the soft limit, which is often 1,024 or less, as far as the hard one allows."""
    if sys.platform == "win32" or not hasattr(os, "fork"):
        return
    import resource

    for wanted in _ENOUGH:
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with contextlib.suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def check_room(name: str, held: int, more: int) -> None:
    """Refuse a model of `more` files if it does not fit beside the `held` files of the others."""
    if sys.platform == "win32" or not hasattr(os, "fork"):
        return
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    # While a model is opened, each of its files has a second descriptor, for its mapping.
    if limit != resource.RLIM_INFINITY and held + 2 * more + _SPARE > limit:
        raise gramserve.ModelFileError(
            f"There is no room for {name} within this process's limit of {limit:,} open files. "
            "Raise the hard limit (`ulimit -Hn`, or LimitNOFILE in systemd), or serve fewer models."
        )
