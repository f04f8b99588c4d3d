"""A drop-in for KenLM's module, over a server: `Model("http://127.0.0.1:8000")`."""

from typing import Any

from gramserve_client.clients import Client
from gramserve_client.protocol.drop_in import (
    ARPALoadComplain,
    BaseModel,
    Config,
    FullScoreReturn,
    LoadMethod,
    State,
)

__all__ = [
    "ARPALoadComplain",
    "Config",
    "FullScoreReturn",
    "LanguageModel",
    "LoadMethod",
    "Model",
    "State",
]


class Model(BaseModel):
    """KenLM's `Model`, over the server at a URL. Each call is a round trip.

    `options` are those of `Client`, and so are its errors. It also takes a `Client` in place of a
    URL, such as one that is adapted to a memory.

    >>> round(gramserve_client.kenlm.Model(url, model="tiny").score("the cat sat"), 2)
    -3.41
    """

    __slots__ = ("_options",)

    def __init__(
        self, path: str | bytes | Client, config: Config | None = None, **options: Any
    ) -> None:
        if isinstance(path, Client):
            if options:
                raise TypeError(f"A Client has its options already. Leave {min(options)} out.")
            super().__init__(path)
        else:
            url = path.decode() if isinstance(path, bytes) else path
            super().__init__(Client(url, **options), url.encode())
        self._options = options

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduce(Model.__init__, **self._options)


LanguageModel = Model
