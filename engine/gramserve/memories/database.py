"""Connections and transactions, alike for SQLite and PostgreSQL. It loads no numba."""

import contextlib
import os
import re
import sqlite3
import threading
import time
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from gramserve.errors import DatabaseError, QueryError
from gramserve.runtime.forking import between_forks

Statement: TypeAlias = tuple[str, tuple[Any, ...]]
"""SQL, and a parameter for each `?` in it."""

_LOCK_SECONDS = 20
"""How long a write waits for another."""
_CONNECT_SECONDS, _SILENCE_SECONDS = 3, 10
_ERASING_SECONDS, _TURN_MILLISECONDS = 5, 50
"""How long a deletion waits for readers, and for how much of that at a time it holds up writers."""
_SCHEMA_LOCK = int.from_bytes(b"gramserv")

_all: "weakref.WeakSet[Database]" = weakref.WeakSet()


def open_database(location: str | os.PathLike[str] | None) -> "Database":
    """Give a PostgreSQL URL's database, an SQLite file's, or for None one that is only in RAM."""
    if location is None:
        return InRam()
    name = os.fspath(location)
    if name.startswith(("postgresql://", "postgres://")):
        return _PostgreSql(name)
    if not name or re.match(r"[\w+]+://|\w+=\S* \w+=", name):  # which may hold a password
        raise DatabaseError("Name the database by an SQLite file's path, or as postgresql://...")
    if name == ":memory:":
        raise DatabaseError("Name a file, or leave the database out to keep a memory only in RAM.")
    return _SqliteFile(Path(name))


def is_another_programs(path: Path) -> bool:
    """Whether a file is an SQLite database that has no memories. The look changes nothing."""
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(path)) as other:
        return not list(other.execute(_Sqlite.fragments["table_named"], ["gramserve_schema"]))
    return False


class Database(ABC):
    """Threads may share it. Every fault is raised as `DatabaseError`."""

    name: str
    """For messages. It has no password."""
    location: str | None = None
    """What another process can open it by."""
    remedy: str
    faults: type[Exception]
    fragments: ClassVar[dict[str, str]]
    """SQL that differs between the two, by the name in braces that stands for it."""
    begin: ClassVar[dict[bool, str]]
    """The statement that starts a transaction, by whether that will write."""

    def __init__(self) -> None:
        self._idle: list[Any] = []
        _all.add(self)

    @abstractmethod
    def connect(self) -> Any: ...

    @abstractmethod
    def execute(self, connection: Any, statements: Sequence[Statement]) -> list[Any]:
        """Run statements, in one round trip if that counts, and give the last one's rows."""

    @contextlib.contextmanager
    def transaction(self, *, writes: bool = False) -> Iterator["Run"]:
        """All that a reader sees is of one moment. What a writer did is on the disk at the end."""
        with self.session() as run:
            run.later(self.begin[writes])
            yield run
            run("COMMIT")

    def read(self, statement: str, *parameters: Any) -> list[Any]:
        """Give the rows of one statement, which needs no transaction."""
        with self.session() as run:
            return run(statement, *parameters)

    @contextlib.contextmanager
    def session(self) -> Iterator["Run"]:
        """Lend a connection. An error undoes any transaction that it has begun."""
        run = Run(self)
        try:
            try:
                yield run
            except BaseException:
                if run.connection is not None:
                    self.abandon(run.connection)
                raise
            self._idle.append(run.connection)
        except (self.faults, OSError) as error:
            cause = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
            raise DatabaseError(f"Cannot use {self.name}: {cause}. {self.remedy}") from None

    def start(self, statements: Sequence[Statement]) -> tuple[Any, list[Any]]:
        """Give a connection on which some statements have run, and the last one's rows."""
        while True:
            try:
                connection, is_kept = self._idle.pop(), True
            except IndexError:
                connection, is_kept = self.connect(), False
            try:
                return connection, self.execute(connection, statements)
            except self.faults:  # a kept one may have been closed by a restart of the server
                if self.abandon(connection) or not is_kept:
                    raise

    def abandon(self, connection: Any) -> bool:
        """Undo a connection's transaction. Keep the connection if it still works, and say so."""
        try:
            connection.rollback()
        except self.faults:
            connection.close()
            return False
        self._idle.append(connection)
        return True

    def erase_traces(self) -> None:  # noqa: B027 (a server has its own ways)
        """Remove any copy of deleted rows that is ours to remove."""

    def fold_log(self) -> None:  # noqa: B027
        """If no other program has it open, leave a file with no log beside it, ready to copy."""

    def close(self) -> None:
        """Close the connections that are not in use. It can still be used afterwards."""
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().close()

    def __del__(self) -> None:
        if hasattr(self, "_idle"):
            Database.close(self)


class Run:
    """Call it with a statement and its parameters, to get the rows."""

    def __init__(self, database: Database) -> None:
        self.connection: Any = None
        self._database, self._waiting = database, list[Statement]()

    def later(self, statement: str, *parameters: Any) -> None:
        """Send a statement that gives no rows together with the next one."""
        self._waiting.append((statement.format_map(self._database.fragments), parameters))

    def __call__(self, statement: str, *parameters: Any) -> list[Any]:
        self.later(statement, *parameters)
        statements, self._waiting = self._waiting, []
        if self.connection is not None:
            return self._database.execute(self.connection, statements)
        self.connection, rows = self._database.start(statements)
        return rows


class _Sqlite(Database):
    faults = sqlite3.Error
    fragments: ClassVar = {
        "in_list": "IN (SELECT value FROM json_each(?))",
        "pairs": "SELECT key + 1 AS place, json_extract(value, '$[0]') AS id, "
        "json_extract(value, '$[1]') AS text FROM json_each(?)",
        "of_memory": "memory",
        "for_update": "",
        "lock_schema": "SELECT 1",
        "table_named": "SELECT 1 FROM sqlite_master WHERE name = ?",
    }
    begin: ClassVar = {False: "BEGIN", True: "BEGIN IMMEDIATE"}

    def execute(self, connection: Any, statements: Sequence[Statement]) -> list[Any]:
        return [list(connection.execute(*statement)) for statement in statements][-1]

    @staticmethod
    def _open(uri: str) -> sqlite3.Connection:
        return sqlite3.connect(
            uri, _LOCK_SECONDS, isolation_level=None, check_same_thread=False, uri=True
        )


class InRam(_Sqlite):
    """Its one connection is the database, so threads take turns, and a forked child has a copy."""

    name, remedy = "the memory in RAM", "Give it a file as its database."

    def __init__(self) -> None:
        super().__init__()
        self._turn = threading.Lock()

    def connect(self) -> sqlite3.Connection:
        return self._open(":memory:")

    @contextlib.contextmanager
    def session(self) -> Iterator[Run]:
        with between_forks, self._turn, super().session() as run:
            yield run

    @property
    def image(self) -> bytes:
        """The whole database, as a file of it would be."""
        with self.session() as run:
            run("SELECT 1")
            return bytes(run.connection.serialize())

    @image.setter
    def image(self, image: bytes) -> None:
        """SQLite 3.40 crashes if a connection that has used `json_each` is given an image."""
        with self.session() as run, contextlib.closing(self.connect()) as fresh:
            run("SELECT 1")
            fresh.deserialize(image)
            fresh.backup(run.connection)

    def close(self) -> None:
        """Do nothing, as closing would empty it."""


class _SqliteFile(_Sqlite):
    remedy = "Check that it is a database, and that its folder can be written and has room."

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.name, self._path = str(path), path.expanduser().absolute()
        self.location, self._inode = str(self._path), 0
        with contextlib.suppress(OSError):  # which the first use explains
            self._path.touch(0o600, exist_ok=False)  # it will hold users' text

    def connect(self) -> sqlite3.Connection:
        connection = self._open(f"{self._path.as_uri()}?mode=rw")
        try:
            for setting in ("synchronous = FULL", "secure_delete = ON", "temp_store = MEMORY"):
                connection.execute(f"PRAGMA {setting}")
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def start(self, statements: Sequence[Statement]) -> tuple[Any, list[Any]]:
        """An open file that has been removed would still take writes, and lose them."""
        inode = self._path.stat().st_ino
        if inode != self._inode:
            self.close()
            self._inode = inode
        return super().start(statements)

    def erase_traces(self) -> None:
        """Deleted rows are overwritten in the file, but its log has them until it is emptied."""
        deadline = time.monotonic() + _ERASING_SECONDS
        while not self._empty_log():
            if time.monotonic() > deadline:
                raise QueryError(
                    "The memory is deleted, but a program that is using the database keeps its "
                    "text in SQLite's log. Delete it again when that has ended.",
                    DatabaseError.code,
                )
            time.sleep(4 * _TURN_MILLISECONDS / 1000)

    def _empty_log(self) -> bool:
        with self.session() as run:
            run(f"PRAGMA busy_timeout = {_TURN_MILLISECONDS}")
            try:
                ((is_busy, _, _),) = run("PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                run(f"PRAGMA busy_timeout = {1000 * _LOCK_SECONDS}")
        return not is_busy

    def fold_log(self) -> None:
        """SQLite removes the log when the last connection that has used it is closed."""
        with contextlib.suppress(DatabaseError):
            self._empty_log()
        self.close()


class _PostgreSql(Database):
    remedy = "Check the URL, and that the server runs and has room."
    fragments: ClassVar = {
        "in_list": "= ANY(ARRAY(SELECT json_array_elements_text(?::json)))",
        "pairs": "SELECT place, pair ->> 0 AS id, pair ->> 1 AS text "
        "FROM jsonb_array_elements(?::jsonb) WITH ORDINALITY AS listed (pair, place)",
        "of_memory": "memory + 0",  # so that no guess of the planner's walks the whole memory
        "for_update": "FOR UPDATE",
        "lock_schema": f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})",
        "table_named": "SELECT 1 FROM pg_tables WHERE tablename = ? "
        "AND schemaname = ANY(current_schemas(false))",
    }
    begin: ClassVar = {
        # Just after an import the planner has no statistics, and would sort a memory for each page.
        False: "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL enable_sort = off",
        True: "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL synchronous_commit = on; "
        f"SET LOCAL lock_timeout = '{_LOCK_SECONDS}s'; "
        f"SET LOCAL idle_in_transaction_session_timeout = '{_LOCK_SECONDS}s'",
    }

    def __init__(self, url: str) -> None:
        super().__init__()
        try:
            import psycopg
        except ImportError:
            raise DatabaseError(
                "PostgreSQL needs psycopg. Install the extra: gramserve[postgresql]."
            ) from None
        try:
            given = psycopg.conninfo.conninfo_to_dict(url)
        except psycopg.Error:  # whose message may quote the password
            raise DatabaseError(
                "The database's URL is not like postgresql://USER:PASSWORD@HOST:PORT/NAME. "
                "Percent-encode any other @, : or % in it."
            ) from None
        self.name = f"the PostgreSQL database {given.get('dbname', '')}".strip()
        self.location, self.faults, self._connect = url, psycopg.Error, psycopg.connect
        self._settings: dict[str, Any] = {
            "connect_timeout": _CONNECT_SECONDS,
            "keepalives_idle": _CONNECT_SECONDS,
            "keepalives_interval": 1,
            "tcp_user_timeout": 1000 * _SILENCE_SECONDS,
            "application_name": "gramserve",
            **given,
            "client_encoding": "UTF8",
            "cursor_factory": psycopg.ClientCursor,
        }

    def connect(self) -> Any:
        """psycopg quotes the parameters itself, which lets several statements go as one."""
        return self._connect(autocommit=True, **self._settings)

    def execute(self, connection: Any, statements: Sequence[Statement]) -> list[Any]:
        text = ";".join(statement for statement, _ in statements).replace("?", "%s")
        cursor = connection.execute(text, [each for _, own in statements for each in own])
        while cursor.nextset():
            pass
        return list(cursor.fetchall()) if cursor.pgresult.nfields else []


def _close_all() -> None:
    """Neither library's connections may be carried across a fork."""
    for database in list(_all):
        database.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_close_all)
