"""What a server opens once, before it forks, for all of its workers."""

import mmap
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
    announced: memoryview
    """Its one number is how many changes of model the supervisor has begun to tell of."""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        database = settings.memories.memories
        keys = Keys(settings.api_key, settings.keys)
        link = None if database is None else Link(Store(database))
        return cls(settings, keys, link, memoryview(mmap.mmap(-1, 8)).cast("q"))
