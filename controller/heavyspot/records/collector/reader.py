"""Reads the plant's database as a stand's ledger is read. It changes nothing, and needs only SELECT."""

import contextlib
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sql
from sqlalchemy.exc import SQLAlchemyError

from heavyspot.errors import InputError
from heavyspot.records.collector.address import shown
from heavyspot.records.collector.store import failure, has_tables, open_engine
from heavyspot.records.collector.tables import PARTS
from heavyspot.records.ledger.reader import Record, Selection
from heavyspot.reports.history import History, choose_attempt

_PAGE = 100
_ORDER = (PARTS.c.finished, PARTS.c.id)
_ORIGIN = (PARTS.c.id, PARTS.c.stand, PARTS.c.ledger, PARTS.c.part_id)
_LATEST_S = 2e11
_Condition = sql.ColumnElement[bool]


class PlantReader:
    """A record's `id` is its row's. It also has `stand`, `ledger` and `part_id`, which say where it came from."""

    def __init__(self, url: sql.URL, stand: str | None = None) -> None:
        self.name, self._url = shown(url), url
        self._engine = open_engine(url, is_read_only=True)
        self._scope: list[_Condition] = []
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            with self._connected() as connection:
                if not has_tables(connection, self.name):
                    raise InputError(f"{self.name}: `heavyspot collect` has not used this database")
            if stand is not None:
                self._scope = [self._named(PARTS.c.stand, stand)]
            on_failure.pop_all()

    def close(self) -> None:
        self._engine.dispose()

    def record(self, part: int) -> Record:
        if not (found := 0 < part < 2**63 and list(self._records([*self._scope, PARTS.c.id == part]))):
            raise InputError(f"{self.name}: there is no part with id {part}")
        return found[0]

    def records(self, selection: Selection) -> Iterator[Record]:
        """In the order that they were finished, in flat memory. Those collected after this call are left out."""
        conditions = self._conditions(selection)
        if selection.last is not None:
            newest_first = sql.select(*_ORDER).where(*conditions).order_by(*map(sql.desc, _ORDER))
            for row in self._rows(newest_first.offset(min(selection.last, 2**62)).limit(1)):
                conditions.append(_after(row))
        return self._records(conditions)

    summaries = records

    def most_planes(self) -> int:
        is_sqlite = self._url.drivername == "sqlite"
        length = sql.func.json_array_length if is_sqlite else sql.func.jsonb_array_length
        return int(self._rows(sql.select(sql.func.max(length(PARTS.c.record["unbalance"]))))[0][0] or 0)

    def history(self, serial: str, part: int | None = None) -> History:
        """Two stands may use one serial for two rotors, so the attempts of different ledgers are kept apart."""
        is_attempt = [PARTS.c.purpose == "balance", PARTS.c.serial == serial]
        everywhere = sorted(self._records(is_attempt), key=lambda one: one["id"])
        in_scope = {row.id for row in self._rows(sql.select(PARTS.c.id).where(*is_attempt, *self._scope))}
        attempts = [one for one in everywhere if one["id"] in in_scope]
        latest = {one["ledger"]: one for one in attempts}
        if part is None and len(latest) > 1:
            places = ", ".join(f"id {one['id']} on {one['stand']!r:.60}" for one in list(latest.values())[-10:])
            raise InputError(f"{self.name}: several stands have {serial!r:.80}: {places}; give --stand or --id")
        record = choose_attempt(attempts, serial, part, self.name)
        is_check = [PARTS.c.purpose == "master", PARTS.c.verdict != "aborted", PARTS.c.ledger == record["ledger"]]
        ((check,),) = self._rows(sql.select(sql.func.max(PARTS.c.id)).where(*is_check, PARTS.c.id < record["id"]))
        return History(
            record,
            recipe=None,
            others=[one for one in everywhere if one["ledger"] == record["ledger"] and one is not record],
            master=next(self._records([PARTS.c.id == check])) if check else None,
            elsewhere=[one for one in everywhere if one["ledger"] != record["ledger"]],
        )

    def _conditions(self, selection: Selection) -> list[_Condition]:
        newest = self._rows(sql.select(sql.func.max(PARTS.c.id)))[0][0] or 0
        conditions = [*self._scope, PARTS.c.id > selection.after_id, PARTS.c.id <= newest]
        serial = selection.serial
        if serial and serial.endswith("*"):
            # LIKE ignores letter case in SQLite.
            conditions.append(sql.func.substr(PARTS.c.serial, 1, len(serial) - 1) == serial[:-1])
            serial = None
        wanted = {"serial": serial, "verdict": selection.verdict, "purpose": selection.purpose}
        conditions += [PARTS.c[key] == value for key, value in wanted.items() if value is not None]
        if selection.recipe is not None:
            conditions.append(self._named(PARTS.c.recipe, selection.recipe))
        if selection.since is not None:
            conditions.append(PARTS.c.started >= _moment(selection.since))
        if selection.until is not None:
            conditions.append(PARTS.c.started < _moment(selection.until))
        return conditions

    def _named(self, column: sql.Column[str], name: str) -> _Condition:
        known = sorted(each for (each,) in self._rows(sql.select(column).distinct()))
        if not (names := [each for each in known if each.casefold() == name.casefold()]):
            raise InputError(f"{self.name}: no part has {column.name} {name!r}; on record are {known}")
        return column.in_(names)

    def _records(self, conditions: list[_Condition]) -> Iterator[Record]:
        query = sql.select(*_ORIGIN, PARTS.c.finished, PARTS.c.record).where(*conditions).order_by(*_ORDER)
        page = self._rows(query.limit(_PAGE))
        while page:
            for row in page:
                yield _with_numbers(row.record) | {column.name: getattr(row, column.name) for column in _ORIGIN}
            page = self._rows(query.where(_after(page[-1])).limit(_PAGE)) if len(page) == _PAGE else []

    def _rows(self, query: sql.Executable) -> list[sql.Row[Any]]:
        with self._connected() as connection:
            return list(connection.execute(query))

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sql.Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except InputError:
            raise
        except (SQLAlchemyError, ValueError) as error:
            raise InputError(failure(error, self._url)) from None


def _after(row: sql.Row[Any]) -> _Condition:
    return sql.and_(PARTS.c.finished >= row.finished, (PARTS.c.finished > row.finished) | (PARTS.c.id > row.id))


def _moment(unix_s: float) -> datetime:
    return datetime.fromtimestamp(min(max(unix_s, 0), _LATEST_S), UTC)


def _with_numbers(record: Record) -> Record:
    """The database holds null for a number that is not finite."""
    for key in ("residuals", "unbalance"):
        record[key] = [
            {name: _unknown(name) if value is None else value for name, value in one.items()} for one in record[key]
        ]
    for reading in record["readings"]:
        reading["probes"] = [[math.nan if value is None else value for value in one] for one in reading["probes"]]
    return record


def _unknown(name: str) -> float:
    return math.inf if name.startswith("sigma") else math.nan
