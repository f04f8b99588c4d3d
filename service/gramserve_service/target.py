"""A model that a command names: a file, or a server's URL."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gramserve_service.logs import log
from gramserve_service.settings import UsageError

TOKENIZER_HELP = "A SentencePiece model or tokenizer.json, for a file that holds none."
NORMALIZE_HELP = "nfc, nfkc, no-punctuation, cc-net or datatrove, for a file that does not say."
SERVER_CUTS_TEXT = "A server cuts the text itself. Give --tokenizer and --normalize to `serve`."


class Target(NamedTuple):
    """All that a process needs to open a model."""

    location: str
    model: str | None = None
    api_key: str | None = None
    tokenizer: str | None = None
    normalize: str | None = None
    version: str | None = None
    """For a server, the version that every answer must come from. By default, the first one's."""
    memory: str | None = None
    """The names of those to apply over the model, with commas between them."""
    database: str | None = None
    """Where those are, for a model that is a file."""

    @contextlib.contextmanager
    def open(self, *, follows_reloads: bool = False) -> Iterator[Any]:
        """Yield a `Model` or a `Client`. They have the same methods.

        If a server's model is replaced meanwhile, the old one must answer, as sums or ranks over
        two mean nothing. A command that answers line by line `follows_reloads`, with a warning.
        """
        names = [] if self.memory is None else self.memory.split(",")
        if (self.database is not None) != (bool(names) and not is_url(self.location)):
            raise UsageError(
                "With a model file, give both --memory NAME and --memories DB. With a URL, give "
                "only --memory."
            )
        if not is_url(self.location):
            memories = (existing_memory(name, str(self.database)) for name in names)
            yield functools.reduce(_adapted, memories, self.load())
            return
        if self.tokenizer or self.normalize:
            raise UsageError(SERVER_CUTS_TEXT)
        with self.connect(follows_reloads=follows_reloads) as client:
            yield functools.reduce(_adapted, names, client)

    def load(self) -> Any:
        """Open the file as a `Model`. Compile it first, if it is ARPA, counts or text."""
        from gramserve.internal.models import given_tokenizer, open_model
        from gramserve.tools.model_cache import as_model_file

        tokenizer, normalize = self.tokenizer, self.normalize
        given = given_tokenizer(tokenizer, normalize)
        path = as_model_file(Path(self.location), tokenizer=tokenizer, normalize=normalize)
        return open_model(path, str(path), True, given)

    def connect(self, *, follows_reloads: bool = False) -> Any:
        """Make a `Client` that keeps to one version, or else warns when another answers."""
        from gramserve_client import Client
        from gramserve_client.pinning import Pin

        url, version = self.location, self.version

        def warn_of_change(answered: str) -> None:
            nonlocal version
            if version not in (None, answered):
                log.warning(
                    "The model at %s has changed. Later lines get the new one's answers.", url
                )
            version = answered

        client = Client(url, model=self.model, api_key=self.api_key)
        rule: Any = {"on_version": warn_of_change} if follows_reloads else {"pin": Pin(version)}
        client._calls = dataclasses.replace(client._calls, **rule)
        return client


def _adapted(model: Any, memory: Any) -> Any:
    return model.adapt(memory)


def check_database_exists(database: str) -> None:
    """Refuse a mistyped path, which would otherwise become a database of memories."""
    from gramserve.internal.sentences import is_another_programs

    if "://" in database:
        return
    path, remedy = Path(database).expanduser(), "Check the path, or add to a memory first."
    if not path.exists():
        raise UsageError(f"{database} does not exist. {remedy}")
    if is_another_programs(path):
        raise UsageError(f"{database} holds no memories. {remedy}")


def existing_memory(name: str, database: str) -> Any:
    import gramserve

    check_database_exists(database)
    return gramserve.Memory(name, database)


def is_url(target: str) -> bool:
    local = re.match(r"(localhost|[\d.]+):\d+/?$", target) and not Path(target).exists()
    return bool(local) or target.startswith(("http://", "https://", "unix:"))
