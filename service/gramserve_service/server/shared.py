"""What a server opens once, before it forks, for all of its workers."""

from typing import NamedTuple, Self

from gramserve.internal.sentences import Store
from gramserve_service.api.access import Keys
from gramserve_service.memories.link import Link
from gramserve_service.settings import Settings


class Shared(NamedTuple):
    settings: Settings
    keys: Keys
    link: Link | None
    """To the database of memories, if there is one."""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        database = settings.memories.memories
        keys = Keys(settings.api_key, settings.keys)
        return cls(settings, keys, None if database is None else Link(Store(database)))
