"""A model that a command names: a file, or a server's URL."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gramserve_service.logs import log
from gramserve_service.settings import UsageError

TOKENIZER_HELP = "A SentencePiece model or tokenizer.json, for a file that holds none."
NORMALIZE_HELP = "nfc, nfkc, cc-net or datatrove, for a file that does not say."
SERVER_CUTS_TEXT = "A server cuts the text itself. Give --tokenizer and --normalize to `serve`."


def is_url(target: str) -> bool:
    local = re.match(r"(localhost|[\d.]+):\d+/?$", target) and not Path(target).exists()
    return bool(local) or target.startswith(("http://", "https://", "unix:"))


@contextlib.contextmanager
def open_target(
    target: str,
    model: str | None,
    api_key: str | None,
    tokenizer: str | None = None,
    normalize: str | None = None,
    *,
    follows_reloads: bool = False,
) -> Iterator[Any]:
    """Yield a `Model` or a `Client`. They have the same methods.

    If a server's model is replaced meanwhile, that is an error, as sums or ranks over two models
    mean nothing. A command that answers line by line `follows_reloads` instead, with a warning.
    """
    if not is_url(target):
        yield load_file(target, tokenizer, normalize)
        return
    if tokenizer or normalize:
        raise UsageError(SERVER_CUTS_TEXT)
    with client_of_one_version(target, model, api_key, only_warns=follows_reloads) as client:
        yield client


def client_of_one_version(
    url: str,
    model: str | None,
    api_key: str | None,
    version: str | None = None,
    *,
    only_warns: bool = False,
) -> Any:
    """Make a `Client` that checks every answer against a version: by default, the first one's."""
    from gramserve_client import Client

    def check(answered: str) -> None:
        nonlocal version
        if version not in (None, answered):
            if not only_warns:
                raise model_changed(url)
            log.warning("The model at %s has changed. Later lines get the new one's answers.", url)
        version = answered

    client = Client(url, model=model, api_key=api_key)
    client._calls = dataclasses.replace(client._calls, on_version=check)
    return client


def model_changed(target: str) -> Exception:
    from gramserve.errors import ModelFileError

    return ModelFileError(
        f"The model at {target} changed while it was in use, so the scores would not be "
        "comparable. Run the command again."
    )


def load_file(name: str, tokenizer: str | None, normalize: str | None) -> Any:
    """Compile it first, if it is ARPA, counts or text."""
    from gramserve.internal.models import given_tokenizer, open_model
    from gramserve.tools.model_cache import as_model_file

    given = given_tokenizer(tokenizer, normalize)
    path = as_model_file(Path(name), tokenizer=tokenizer, normalize=normalize)
    return open_model(path, str(path), True, given)
