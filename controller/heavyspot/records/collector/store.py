"""The plant's database, in SQLite or PostgreSQL. Any thread may call it, and other collectors may share it."""

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sql
from sqlalchemy.exc import DBAPIError, OperationalError, SQLAlchemyError

from heavyspot.errors import HeavyspotError, InputError
from heavyspot.records.collector.address import shown, without_passwords
from heavyspot.records.collector.tables import FORMAT, FORMAT_TABLE, PARTS, SCHEMA, Row
from heavyspot.records.ledger.schema import APPLICATION_ID
from heavyspot.records.ledger.source import connect_read_only

_RESPITE_S = 0.5
"""After a failure, so that fifty stands do not each wait out a timeout in turn."""
_CONNECTING = {
    "application_name": "heavyspot collect",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}
# Writers take turns, so rows' ids rise in the order of their commits. One that freezes soon loses its turn.
_TAKE_TURN = {
    "sqlite": ["BEGIN IMMEDIATE"],
    "postgresql": [
        "SET LOCAL idle_in_transaction_session_timeout = '20s'",
        "SET LOCAL statement_timeout = '30s'",
        f"SELECT pg_advisory_xact_lock({APPLICATION_ID})",
    ],
}


class DatabaseDown(HeavyspotError):
    """It cannot be used just now. Nothing was half written."""


class Store:
    def __init__(self, url: sql.URL) -> None:
        self.name, self._url = shown(url), url
        self._is_sqlite = url.drivername == "sqlite"
        self._lock = threading.Lock()
        self._failure, self._retry_at_s = "", 0.0
        self._engine = open_engine(url)

    def close(self) -> None:
        self._engine.dispose()

    def prepare(self) -> None:
        """Makes the tables. A server that is down may come up, but a file that cannot be used is refused."""
        try:
            with self._turn():
                pass
        except DatabaseDown as error:
            if self._is_sqlite and "locked" not in str(error):
                raise InputError(str(error)) from None
            raise
        if self._is_sqlite:
            # So that no reader holds up the collector. If one is reading now, the next start will do it.
            with contextlib.suppress(OperationalError), self._engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")

    def holds(self, row: Row) -> bool:
        with self._turn() as connection:
            return bool(_revisions(connection, [row]))

    def add(self, rows: Sequence[Row], *, must_hold_first: bool) -> int | None:
        """Returns how many were new. None, with nothing added, if the first had to be there and is not."""
        with self._turn() as connection:
            held = _revisions(connection, rows)
            if must_hold_first and not (rows and rows[0]["fingerprint"] in held):
                return None
            for row in rows:
                if held.get(row["fingerprint"], row["revision"]) < row["revision"]:
                    grown = {key: row[key] for key in ("record", "revision")}
                    connection.execute(PARTS.update().where(PARTS.c.fingerprint == row["fingerprint"]), grown)
            if new := [row | {"collected": datetime.now(UTC)} for row in rows if row["fingerprint"] not in held]:
                connection.execute(PARTS.insert(), new)
        return len(new)

    @contextlib.contextmanager
    def _turn(self) -> Iterator[sql.Connection]:
        with self._lock:
            if time.monotonic() < self._retry_at_s:
                raise DatabaseDown(self._failure)
            try:
                with self._engine.begin() as connection:
                    for statement in _TAKE_TURN[connection.dialect.name]:
                        connection.exec_driver_sql(statement)
                    # Every time: the database may have been replaced, or migrated by a later release.
                    self._check_format(connection)
                    yield connection
            except SQLAlchemyError as error:
                self._failure = failure(error, self._url)
                self._retry_at_s = time.monotonic() + _RESPITE_S
                raise DatabaseDown(self._failure) from None

    def _check_format(self, connection: sql.Connection) -> None:
        if has_tables(connection, self.name):
            return
        if self._is_sqlite and sql.inspect(connection).get_table_names():
            raise InputError(f"{self.name}: this is a stand's or another program's database; it is left as it is")
        if not self._is_sqlite and connection.exec_driver_sql("SHOW server_encoding").scalar() != "UTF8":
            raise InputError(f"{self.name}: to hold any serial, the database must be made with ENCODING 'UTF8'")
        SCHEMA.create_all(connection)
        connection.execute(FORMAT_TABLE.insert(), {"version": FORMAT})


def has_tables(connection: sql.Connection, name: str) -> bool:
    """Those of a later release are refused."""
    if not sql.inspect(connection).has_table(FORMAT_TABLE.name):
        return False
    version = connection.scalar(sql.select(sql.func.max(FORMAT_TABLE.c.version)))
    if version != FORMAT:
        raise InputError(f"{name}: format {version} is from a later release of Heavyspot")
    return True


def failure(error: Exception, url: sql.URL) -> str:
    cause = without_passwords(str(error.orig if isinstance(error, DBAPIError) else error), url)
    return f"{shown(url)}: {' '.join(cause.split())[:300]}"


def _revisions(connection: sql.Connection, rows: Sequence[Row]) -> dict[str, int]:
    is_wanted = PARTS.c.fingerprint.in_([row["fingerprint"] for row in rows])
    found = connection.execute(sql.select(PARTS.c.fingerprint, PARTS.c.revision).where(is_wanted))
    return {one.fingerprint: one.revision for one in found}


def open_engine(url: sql.URL, *, is_read_only: bool = False) -> sql.Engine:
    if url.drivername == "sqlite" and is_read_only:
        return sql.create_engine(url, creator=lambda: connect_read_only(Path(str(url.database))))
    if url.drivername == "sqlite":
        # No connection is kept, since it would go on writing to a file that has been moved away.
        return sql.create_engine(url, poolclass=sql.NullPool, connect_args={"isolation_level": None})
    url = url.update_query_dict({**_CONNECTING, **url.query, "client_encoding": "utf8"})
    try:
        return sql.create_engine(url, pool_size=1, pool_pre_ping=True, isolation_level="READ COMMITTED")
    except ImportError:
        raise InputError("PostgreSQL needs psycopg: install Heavyspot with its `postgres` extra") from None
    except (SQLAlchemyError, ValueError):
        raise InputError(f"{shown(url)}: the options after the ? are not understood") from None
