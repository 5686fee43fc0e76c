"""The database's tables. A released step is never edited: a change is a new step."""

import sqlite3
from contextlib import closing
from pathlib import Path

from heavyspot.errors import InputError

APPLICATION_ID = 0x48565350  # "HVSP"

MIGRATIONS = (
    """
    CREATE TABLE recipes (
        id INTEGER PRIMARY KEY,
        name TEXT NOT NULL,
        digest TEXT NOT NULL UNIQUE,
        content TEXT NOT NULL
    );
    CREATE TABLE parts (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        serial TEXT NOT NULL,
        recipe INTEGER NOT NULL REFERENCES recipes,
        started REAL NOT NULL,
        finished REAL,
        verdict TEXT CHECK (verdict IN ('pass', 'fail', 'aborted')),
        reason TEXT NOT NULL DEFAULT '',
        residuals TEXT NOT NULL DEFAULT '[]'
    );
    CREATE INDEX parts_by_serial ON parts (serial);
    CREATE INDEX parts_unfinished ON parts (id) WHERE verdict IS NULL;
    CREATE TABLE actions (
        id INTEGER PRIMARY KEY,
        part INTEGER NOT NULL REFERENCES parts,
        kind TEXT NOT NULL,
        detail TEXT NOT NULL,
        intended REAL NOT NULL,
        confirmed REAL
    );
    CREATE INDEX actions_by_part ON actions (part);
    CREATE TABLE readings (
        id INTEGER PRIMARY KEY,
        part INTEGER NOT NULL REFERENCES parts,
        spin INTEGER NOT NULL,
        time REAL NOT NULL,
        speed_rpm REAL NOT NULL,
        vectors TEXT
    );
    CREATE INDEX readings_by_part ON readings (part);
    CREATE TABLE coefficients (
        part INTEGER PRIMARY KEY REFERENCES parts,
        modes TEXT NOT NULL
    );
    """,
    """
    ALTER TABLE parts ADD COLUMN purpose TEXT NOT NULL DEFAULT 'balance';
    ALTER TABLE parts ADD COLUMN report TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE parts ADD COLUMN outset TEXT;
    ALTER TABLE readings ADD COLUMN complaint TEXT;
    CREATE TABLE part_types (key TEXT PRIMARY KEY, learned TEXT NOT NULL);
    CREATE TABLE magazine (size_g REAL PRIMARY KEY, used INTEGER NOT NULL);
    """,
    """
    CREATE TABLE identity (id TEXT NOT NULL);
    INSERT INTO identity VALUES (lower(hex(randomblob(16))));
    CREATE TABLE commands (
        id INTEGER PRIMARY KEY,
        time REAL NOT NULL,
        key TEXT,
        name TEXT,
        request TEXT NOT NULL,
        taken INTEGER NOT NULL,
        answer TEXT
    );
    CREATE INDEX commands_by_kind ON commands (taken);
    """,
    """
    ALTER TABLE readings ADD COLUMN warning TEXT;
    ALTER TABLE readings ADD COLUMN track BLOB;
    ALTER TABLE readings ADD COLUMN is_estimate INTEGER NOT NULL DEFAULT 0;
    """,
    """
    CREATE TABLE tools (kind TEXT PRIMARY KEY, learned TEXT NOT NULL);
    """,
)


def migrate(connection: sqlite3.Connection, version: int) -> None:
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        connection.executescript(
            f"BEGIN; {script} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number}; COMMIT;"
        )


def checked_format(connection: sqlite3.Connection, path: Path) -> int:
    """Zero for an empty database. One that this release must not touch is refused."""
    owner, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    refuse_foreign(path, owner, version, has_tables=tables > 0)
    return int(version)


def refuse_foreign(path: Path, owner: int, version: int, *, has_tables: bool) -> None:
    if has_tables and owner != APPLICATION_ID:
        raise InputError(
            f"{path}: this is the collector's or another program's database; it has been left as it is"
        )
    if version > len(MIGRATIONS):
        raise InputError(f"{path}: format {version} is from a later release of Heavyspot")


def view_as_current(connection: sqlite3.Connection) -> None:
    """Show an older database's tables with today's columns, through temporary views. The file is not changed."""
    columns_of = "SELECT name, coalesce(dflt_value, 'NULL') FROM pragma_table_info(?, 'main')"
    with closing(sqlite3.connect(":memory:")) as current:
        migrate(current, 0)
        for (table,) in current.execute("SELECT name FROM sqlite_schema WHERE type = 'table'").fetchall():
            wanted = dict(current.execute(columns_of, (table,)))
            present = {row[0] for row in connection.execute(columns_of, (table,))}
            if present and wanted.keys() - present:
                columns = [name if name in present else f"{default} AS {name}" for name, default in wanted.items()]
                connection.execute(f"CREATE TEMP VIEW {table} AS SELECT {', '.join(columns)} FROM main.{table}")
