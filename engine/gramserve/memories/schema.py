"""The tables of a database of memories. docs/file-format.md describes them."""

from gramserve.errors import DatabaseError
from gramserve.memories.database import Database, Run

VERSION = 1

_TABLES = (
    "CREATE TABLE gramserve_schema (version BIGINT NOT NULL, writes BIGINT NOT NULL)",
    f"INSERT INTO gramserve_schema VALUES ({VERSION}, 0)",
    """CREATE TABLE gramserve_memories (
        digest TEXT PRIMARY KEY,
        name TEXT,
        identity BIGINT NOT NULL DEFAULT 0,
        k DOUBLE PRECISION NOT NULL DEFAULT 0,
        revision BIGINT NOT NULL DEFAULT 0,
        last_removal BIGINT NOT NULL DEFAULT 0,
        last_number BIGINT NOT NULL DEFAULT 0,
        sentences BIGINT NOT NULL DEFAULT 0,
        bytes BIGINT NOT NULL DEFAULT 0,
        checksum BIGINT NOT NULL DEFAULT 0,
        last_write BIGINT NOT NULL DEFAULT 0
    )""",
    "CREATE INDEX gramserve_memories_by_write ON gramserve_memories (last_write)",
    """CREATE TABLE gramserve_sentences (
        memory BIGINT NOT NULL,
        number BIGINT NOT NULL,
        revision BIGINT NOT NULL,
        id TEXT NOT NULL,
        text TEXT NOT NULL,
        PRIMARY KEY (memory, number),
        UNIQUE (id, memory)
    )""",
    """CREATE TABLE gramserve_removals (
        memory BIGINT NOT NULL,
        revision BIGINT NOT NULL,
        number BIGINT NOT NULL,
        PRIMARY KEY (memory, revision, number)
    )""",
)


def prepare(database: Database) -> None:
    """Make the tables unless they exist. Refuse a database of a later release."""
    with database.transaction() as run:
        version = _version(run)
    if version is None:
        with database.transaction(writes=True) as run:
            run("{lock_schema}")  # replicas may start together
            for statement in _TABLES if _version(run) is None else ():
                run(statement)
    elif version != VERSION:
        raise DatabaseError(
            f"The memories in {database.name} have version {version} of the schema, which is newer "
            "than this release. Upgrade gramserve."
        )


def _version(run: Run) -> int | None:
    if not run("{table_named}", "gramserve_schema"):
        return None
    return int(run("SELECT version FROM gramserve_schema")[0][0])
