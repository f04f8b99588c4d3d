"""The sentences of all memories, in a database. Names, ids and texts arrive here checked.

A write locks its memory's row, so a memory's revisions and the numbers of its sentences commit in
order. Its last step raises the count of all writes, so that count commits in order too.
"""

import hashlib
import os
import secrets
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import orjson

from gramserve.errors import QueryError, quoted
from gramserve.memories import schema
from gramserve.memories.database import Run, open_database
from gramserve_client.protocol.memories import USUAL_K, no_such_memory

_LOGGED_REVISIONS = 1000
"""Removals are logged for so many. A reader that is further behind reads the memory anew."""
_PAGE = 4096


class Head(NamedTuple):
    """A memory's row. A deleted memory keeps one with no name, so that revisions never go back."""

    name: str | None
    identity: int = 0
    """Random. It tells this memory from an earlier one of its name."""
    k: float = 0.0
    revision: int = 0
    last_removal: int = 0
    """The revision of the last write that removed or replaced a sentence."""
    last_number: int = 0
    """That of the last sentence added. Numbers rise, and a replacement gets a new one."""
    sentences: int = 0
    bytes: int = 0
    """Those of the texts and the ids."""
    checksum: int = 0
    """The sum of `checksums_of` the texts, by which a reader knows that it has the right ones."""

    def describe(self) -> dict[str, Any]:
        shown = "name", "revision", "sentences", "bytes", "k"
        return {field: getattr(self, field) for field in shown}


class Quota(NamedTuple):
    memories: int = 10_000
    bytes: int = 256 << 20
    """For each memory."""


class Written(NamedTuple):
    revision: int
    replaced: int
    """How many sentences took the place of another text."""
    removed: int


class Page(NamedTuple):
    """Sentences in the order of their numbers."""

    numbers: tuple[int, ...]
    revisions: tuple[int, ...]
    texts: tuple[str, ...]


class Changes(NamedTuple):
    head: Head
    removed: list[int] | None
    """The numbers of sentences. None means that `added` is the whole memory."""
    added: list[Page]


_HEAD = f"SELECT {', '.join(Head._fields)} FROM gramserve_memories"


def digest_of(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:32]


def checksums_of(texts: Iterable[str]) -> list[int]:
    return [1 + zlib.crc32(text.encode()) for text in texts]


class Store:
    """Any method raises `DatabaseError` if the database is down or full."""

    def __init__(self, location: str | os.PathLike[str] | None) -> None:
        self.database = open_database(location)
        schema.prepare(self.database)

    def write(
        self,
        name: str,
        added: Mapping[str, str] | None,
        removed: Collection[str] = (),
        k: float | None = None,
        quota: Quota = Quota(),  # noqa: B008 (it is a tuple)
    ) -> Written:
        """Remove ids and then add texts by id, all or nothing. Adding makes the memory if need be.

        A write that changes nothing keeps the revision, so a retry has no effect.
        """
        with self.database.transaction(writes=True) as run:
            before = head = _locked(run, name)
            if head.name is None:
                if added is None:
                    raise no_such_memory(name)
                head = Head(name, secrets.randbits(63), USUAL_K, head.revision)
            added = added or {}
            old = _texts_of(run, head, [*added, *removed])
            new = {key: text for key, text in added.items() if old.get(key) != text}
            gone = {key: text for key, text in old.items() if added.get(key) != text}
            if head == before and not (new or gone) and k in (None, head.k):
                return Written(head.revision, 0, 0)
            head = head._replace(revision=head.revision + 1, k=k or head.k)
            head = _with_sentences(run, _without(run, head, gone), new)
            if head.bytes > max(quota.bytes, before.bytes):
                raise _too_large(name, head, quota)
            _finish(run, name, head)
            if before.name is None:
                _check_room_for_one_more(run, quota)
        replaced = len(gone.keys() & new.keys())
        return Written(head.revision, replaced, len(gone) - replaced)

    def delete(self, name: str) -> int:
        """Delete a memory and all its text, and give the revision of that."""
        with self.database.transaction(writes=True) as run:
            head = _locked(run, name)
            if not head.revision:
                raise no_such_memory(name)
            if head.name is not None:
                for table in ("sentences", "removals"):
                    run.later(f"DELETE FROM gramserve_{table} WHERE memory = ?", head.identity)
                _finish(run, name, Head(None, revision=head.revision + 1))
        self.database.erase_traces()  # also for a second try, after the first failed here
        if head.name is None:
            raise no_such_memory(name)
        return head.revision + 1

    def heads(self) -> list[Head]:
        return sorted(map(Head._make, self.database.read(f"{_HEAD} WHERE name IS NOT NULL")))

    def head(self, name: str) -> Head:
        with self.database.session() as run:
            return _existing(run, name)

    def page(self, name: str, after: int, most: int) -> tuple[Head, list[tuple[int, str, str]]]:
        """Give the number, id and text of the first sentences whose numbers are above `after`."""
        with self.database.transaction() as run:
            head = _existing(run, name)
            return head, _rows(run, head, "id", after, most)

    def changes(self, name: str, known: Head | None) -> Changes:
        """Give what has happened to a memory since it had a head."""
        if known and self.head(name) == known:
            return Changes(known, [], [])
        with self.database.transaction() as run:
            head = _existing(run, name)
            if known is None or not _follows(head, known):
                return Changes(head, None, list(_pages(run, head, 0)))
            query = "SELECT number FROM gramserve_removals WHERE memory = ? AND revision > ?"
            removed = [number for (number,) in run(query, head.identity, known.revision)]
            return Changes(head, removed, list(_pages(run, head, known.last_number)))

    def written_since(self, writes: int) -> tuple[int, list[str]]:
        """Give the count of all writes, and the digest of each memory written since it was less."""
        ((now,),) = self.database.read("SELECT writes FROM gramserve_schema")
        query = "SELECT digest FROM gramserve_memories WHERE last_write > ?"
        return now, [row[0] for row in self.database.read(query, writes)] if now > writes else []


def _existing(run: Run, name: str) -> Head:
    if rows := run(f"{_HEAD} WHERE digest = ? AND name IS NOT NULL", digest_of(name)):
        return Head(*rows[0])
    raise no_such_memory(name)


def _locked(run: Run, name: str) -> Head:
    """Wait for other writers of a memory, and give its row, which is made if there is none."""
    digest = digest_of(name)
    while not (rows := run(f"{_HEAD} WHERE digest = ? {{for_update}}", digest)):
        run.later(
            "INSERT INTO gramserve_memories (digest) VALUES (?) ON CONFLICT DO NOTHING", digest
        )
    return Head(*rows[0])


def _follows(head: Head, known: Head) -> bool:
    """Whether the log of removals and the later sentences lead from one head to another."""
    is_later = head.identity == known.identity and head.revision > known.revision
    return is_later and head.last_removal - known.revision <= _LOGGED_REVISIONS


def _rows(run: Run, head: Head, column: str, after: int, most: int) -> list[Any]:
    """Give each sentence's number, one other column, and its text."""
    later = "FROM gramserve_sentences WHERE memory = ? AND number > ? ORDER BY number LIMIT ?"
    return run(f"SELECT number, {column}, text {later}", head.identity, after, most)


def _pages(run: Run, head: Head, after: int) -> Iterator[Page]:
    while after < head.last_number and (rows := _rows(run, head, "revision", after, _PAGE)):
        yield Page(*zip(*rows, strict=True))
        after = rows[-1][0]


def _json(values: Any) -> str:
    """A list goes in as one parameter, which the database takes apart without Python's lock."""
    return orjson.dumps(values).decode()


def _size(texts: Mapping[str, str]) -> int:
    return len("".join([*texts, *texts.values()]).encode())


def _texts_of(run: Run, head: Head, ids: list[str]) -> dict[str, str]:
    query = "SELECT id, text FROM gramserve_sentences WHERE {of_memory} = ? AND id {in_list}"
    return dict(run(query, head.identity, _json(ids)))


def _without(run: Run, head: Head, gone: Mapping[str, str]) -> Head:
    """Remove sentences, and log their numbers, which is all that a reader needs to forget them."""
    if not gone:
        return head
    chosen = "FROM gramserve_sentences WHERE {of_memory} = ? AND id {in_list}"
    which = head.identity, _json(list(gone))
    run.later(
        f"INSERT INTO gramserve_removals SELECT memory, ?, number {chosen}", head.revision, *which
    )
    run.later(f"DELETE {chosen}", *which)
    too_old = head.identity, head.revision - _LOGGED_REVISIONS
    run.later("DELETE FROM gramserve_removals WHERE memory = ? AND revision <= ?", *too_old)
    return head._replace(
        last_removal=head.revision,
        sentences=head.sentences - len(gone),
        bytes=head.bytes - _size(gone),
        checksum=head.checksum - sum(checksums_of(gone.values())),
    )


def _with_sentences(run: Run, head: Head, new: Mapping[str, str]) -> Head:
    if not new:
        return head
    insert = (
        "INSERT INTO gramserve_sentences SELECT ?, ? + place, ?, id, text FROM ({pairs}) AS new"
    )
    run.later(insert, head.identity, head.last_number, head.revision, _json(list(new.items())))
    return head._replace(
        last_number=head.last_number + len(new),
        sentences=head.sentences + len(new),
        bytes=head.bytes + _size(new),
        checksum=head.checksum + sum(checksums_of(new.values())),
    )


def _finish(run: Run, name: str, head: Head) -> None:
    """Save a memory's row. From here to the commit, no other memory's write can finish."""
    run.later("UPDATE gramserve_schema SET writes = writes + 1")
    columns = " = ?, ".join(Head._fields)
    last_write = "last_write = (SELECT writes FROM gramserve_schema)"
    update = f"UPDATE gramserve_memories SET {columns} = ?, {last_write} WHERE digest = ?"
    run.later(update, *head, digest_of(name))


def _too_large(name: str, head: Head, quota: Quota) -> QueryError:
    return QueryError(
        f"The memory {quoted(name)} would hold {head.bytes:,} bytes, and the limit is "
        f"{quota.bytes:,}. Remove some of its sentences, or use another memory.",
        "memory_too_large",
    )


def _check_room_for_one_more(run: Run, quota: Quota) -> None:
    if run("SELECT COUNT(name) FROM gramserve_memories")[0][0] > quota.memories:
        detail = f"There is room for only {quota.memories:,} memories. Delete one first."
        raise QueryError(detail, "too_many_memories")
