"""Opens what `parts` and `report` read: a stand's ledger, or the collector's database."""

import contextlib
import sqlite3
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from heavyspot.errors import InputError
from heavyspot.records.ledger.source import connect_read_only, find_database
from heavyspot.reports.history import HistoryReader

if TYPE_CHECKING:
    from heavyspot.records.collector.reader import PlantReader


@dataclass(frozen=True)
class Source:
    reader: "HistoryReader | PlantReader"
    database: Path | None
    """None for a server."""

    @property
    def is_plant(self) -> bool:
        return not isinstance(self.reader, HistoryReader)

    def close(self) -> None:
        self.reader.close()


def open_source(text: str, stand: str | None) -> Source:
    database = None if _is_address(text) else find_database(Path(text))
    if database and not _is_collectors(database):
        if stand is not None:
            raise InputError(f"{database}: --stand is for the collector's database, and this is one stand's")
        return Source(HistoryReader(database), database)

    from heavyspot.records.collector.address import database_url, file_url
    from heavyspot.records.collector.reader import PlantReader

    url = file_url(str(database)) if database else database_url(text, "the source")
    if url.drivername == "sqlite":
        database = find_database(Path(str(url.database)))
    return Source(PlantReader(url, stand and stand.strip()), database)


def _is_address(text: str) -> bool:
    """SQLAlchemy is slow to import, so a plain name does without it."""
    with contextlib.suppress(OSError):
        if not {":", "="} & set(text) or Path(text).exists():
            return False

    from heavyspot.records.collector.address import is_url

    return is_url(text.strip())


def _is_collectors(database: Path) -> bool:
    with contextlib.suppress(sqlite3.Error), contextlib.closing(connect_read_only(database)) as connection:
        return bool(connection.execute("SELECT 1 FROM sqlite_schema WHERE name = 'heavyspot_format'").fetchone())
    return False
