"""A model that a command names: a file, or a server's URL."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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
) -> Iterator[Any]:
    """Yield a `Model` or a `Client`. They have the same methods."""
    if not is_url(target):
        yield load_file(target, tokenizer, normalize)
        return
    if tokenizer or normalize:
        raise UsageError(SERVER_CUTS_TEXT)
    from gramserve_client import Client

    with Client(target, model=model, api_key=api_key) as client:
        yield client


def load_file(name: str, tokenizer: str | None, normalize: str | None) -> Any:
    """Compile it first, if it is ARPA, counts or text."""
    from gramserve.model import given_tokenizer, open_model
    from gramserve.tools.model_cache import as_model_file

    given = given_tokenizer(tokenizer, normalize)
    path = as_model_file(Path(name), tokenizer=tokenizer, normalize=normalize)
    return open_model(path, str(path), True, given)
