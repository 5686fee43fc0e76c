"""The stand's record, in SQLite. An action is on disk before it is sent to a device."""

import dataclasses
import fcntl
import hashlib
import json
import os
import sqlite3
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from heavyspot.config.recipe import Recipe
from heavyspot.errors import InputError, MachineFault
from heavyspot.procedure.learning import PartType
from heavyspot.procedure.replay import Answer, Stretch
from heavyspot.procedure.requests import Coefficients, Outset, Reading, Verdict, Weight
from heavyspot.records.ledger.backup import back_up
from heavyspot.records.ledger.codec import outset_from, plain_coefficients, plain_outset, plain_type, type_from
from heavyspot.records.ledger.damage import damage_warning, set_aside_if_damaged
from heavyspot.records.ledger.records import read_recipe, read_record, read_stretches
from heavyspot.records.ledger.schema import MIGRATIONS, checked_format, migrate
from heavyspot.signals.track import Track


class Ledger:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = Path(f"{os.path.realpath(path)}.lock").open("a")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"{path}: the database cannot be opened: {error.strerror}") from None
        try:
            self._open()
        except BaseException:
            self._lock.close()
            raise

    def _open(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise InputError(f"{self.path}: another service is using this database") from None
        self._damage = set_aside_if_damaged(self.path)
        try:
            with ExitStack() as on_failure:
                self._connection = sqlite3.connect(self.path, isolation_level=None)
                on_failure.callback(self._connection.close)
                self._connection.row_factory = sqlite3.Row
                version = checked_format(self._connection, self.path)
                if 0 < version < len(MIGRATIONS):
                    self._keep_format(version)
                self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON;")
                migrate(self._connection, version)
                on_failure.pop_all()
        except sqlite3.Error as error:
            raise InputError(f"{self.path}: the database cannot be opened: {error}") from None

    def _keep_format(self, version: int) -> None:
        try:
            back_up(self._connection, self.path.with_name(f"{self.path.name}.format-{version}.bak"))
        except InputError as error:
            raise InputError(f"{self.path}: left at format {version}, for want of a backup: {error}") from None

    def close(self) -> None:
        self._connection.close()
        self._lock.close()

    def damage_warning(self) -> MachineFault | None:
        """It stands until the new database has a part, so a start that fails or goes unwatched does not lose it."""
        return None if self.last_part() else damage_warning(self.path, self._damage)

    def begin_part(
        self,
        serial: str,
        recipe: Recipe,
        purpose: str = "balance",
        outset: Outset | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> int:
        content = recipe.model_dump_json(exclude_defaults=True)
        digest = hashlib.sha256(content.encode()).hexdigest()
        self._write("INSERT OR IGNORE INTO recipes VALUES (NULL, ?, ?, ?)", recipe.name, digest, content)
        return self._write(
            "INSERT INTO parts (serial, recipe, started, purpose, outset, report) "
            "SELECT ?, id, ?, ?, ?, ? FROM recipes WHERE digest = ?",
            serial,
            time.time(),
            purpose,
            json.dumps(plain_outset(outset or Outset())),
            json.dumps(dict(labels or {})),
            digest,
        )

    def intend(self, part: int, kind: str, detail: dict[str, Any]) -> int:
        return self._write(
            "INSERT INTO actions VALUES (NULL, ?, ?, ?, ?, NULL)", part, kind, json.dumps(detail), time.time()
        )

    def confirm(self, action: int, outcome: dict[str, Any]) -> None:
        self._write(
            "UPDATE actions SET confirmed = ?, detail = json_patch(detail, ?) WHERE id = ?",
            *(time.time(), json.dumps(outcome), action),
        )

    def add_reading(self, part: int, spin: int, answer: Answer) -> None:
        vectors = complaint = warning = track = None
        if isinstance(answer, Reading):
            complaint, warning = answer.complaint, answer.warning
            vectors = json.dumps(np.column_stack([answer.vector.real, answer.vector.imag, answer.sigma]).tolist())
        if isinstance(answer, Track):
            track, speed_rpm = answer.to_bytes(), float(answer.speeds_rpm.max(initial=0))
        else:
            speed_rpm = answer.speed_rpm
        # No waiting for the disk while the rotor turns. The next action's write carries this one with it.
        self._write(
            "INSERT INTO readings VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(
                part,
                spin,
                time.time(),
                speed_rpm,
                vectors,
                complaint,
                warning,
                track,
                isinstance(answer, Reading) and answer.is_estimate,
            ),
            durable=False,
        )

    def store_coefficients(self, part: int, coefficients: tuple[Coefficients, ...]) -> None:
        self._write(
            "INSERT OR REPLACE INTO coefficients VALUES (?, ?)", part, json.dumps(plain_coefficients(coefficients))
        )

    def finish_part(self, part: int, outcome: str, verdict: Verdict) -> None:
        for weight, is_on in verdict.settled.items():
            self._write(
                "UPDATE actions SET detail = json_set(detail, '$.found_on_rotor', json(?)) "
                "WHERE part = ? AND confirmed IS NULL AND json_extract(detail, '$.weight') = ?",
                *(json.dumps(is_on), part, weight),
            )
        residuals = json.dumps([dataclasses.asdict(residual) for residual in verdict.residuals])
        labels = json.loads(
            self._connection.execute("SELECT report FROM parts WHERE id = ?", (part,)).fetchone()[0]
        )
        self._write(
            "UPDATE parts SET finished = ?, verdict = ?, reason = ?, residuals = ?, report = ? WHERE id = ?",
            *(time.time(), outcome, verdict.reason, residuals, json.dumps(labels | verdict.report), part),
        )

    def unfinished_parts(self) -> list[int]:
        return [row["id"] for row in self._connection.execute("SELECT id FROM parts WHERE verdict IS NULL")]

    def last_part(self) -> int:
        """Zero where there has been none."""
        return int(self._connection.execute("SELECT coalesce(max(id), 0) FROM parts").fetchone()[0])

    def master_reference(self, serial: str, recipe_name: str) -> int | None:
        """The part that is this master rotor's newest reference under this recipe."""
        query = (
            "SELECT parts.id, report FROM parts JOIN recipes ON recipes.id = parts.recipe "
            "WHERE serial = ? AND name = ? AND purpose = 'master' AND verdict = 'pass' ORDER BY parts.id DESC"
        )
        with closing(self._connection.execute(query, (serial, recipe_name))) as rows:
            return next((part for part, report in rows if json.loads(report)["master"]["is_reference"]), None)

    def record(self, part: int) -> dict[str, Any]:
        return read_record(self._connection, part)

    def recipe_of(self, part: int) -> Recipe:
        return read_recipe(self._connection, part)

    def stretches(self, part: int) -> list[Stretch]:
        return read_stretches(self._connection, part)

    def outset(self, part: int) -> Outset:
        query = "SELECT outset FROM parts WHERE id = ?"
        return outset_from(json.loads(self._connection.execute(query, (part,)).fetchone()[0]))

    def holes_in(self, serial: str, recipe: Recipe) -> tuple[Weight, ...]:
        """Those that may have been drilled in this serial, in planes of this recipe's names."""
        query = "SELECT detail FROM actions JOIN parts ON parts.id = part WHERE serial = ? AND kind = 'drill'"
        holes = [json.loads(detail) for (detail,) in self._connection.execute(query, (serial,))]
        return tuple(
            Weight(0, index, plane.nearest_hole(hole["angle_deg"]), -hole["mass_g"])
            for index, plane in enumerate(recipe.plane)
            for hole in holes
            if hole["plane"] == plane.name and hole["mass_g"]
        )

    def tool_memory(self, kind: str) -> dict[str, Any]:
        row = self._connection.execute("SELECT learned FROM tools WHERE kind = ?", (kind,)).fetchone()
        return dict(json.loads(row[0])) if row else {}

    def remember_tool(self, kind: str, learned: dict[str, Any]) -> None:
        self._write("INSERT OR REPLACE INTO tools VALUES (?, ?)", kind, json.dumps(learned))

    def can_resume(self, part: int) -> bool:
        query = "SELECT purpose = 'balance' AND outset IS NOT NULL FROM parts WHERE id = ?"
        return bool(self._connection.execute(query, (part,)).fetchone()[0])

    def part_type(self, shape: str, chain: str) -> PartType:
        """A type stored under its shape alone names no measuring chain. The first chain to ask for it takes it."""
        query = "SELECT key, learned FROM part_types WHERE substr(key, 1, length(?1)) = ?1"
        stored = dict(self._connection.execute(query, (shape,)).fetchall())
        if list(stored) == [shape]:
            self.store_part_type(shape, chain, type_from(json.loads(stored[shape])))
            return self.part_type(shape, chain)
        return type_from(json.loads(stored[shape + chain])) if shape + chain in stored else PartType()

    def store_part_type(self, shape: str, chain: str, learned: PartType) -> None:
        self._write(
            "INSERT OR REPLACE INTO part_types VALUES (?, ?)", shape + chain, json.dumps(plain_type(learned))
        )

    def weights_used(self) -> dict[float, int]:
        return {row["size_g"]: row["used"] for row in self._connection.execute("SELECT * FROM magazine")}

    def use_weight(self, size_g: float) -> None:
        self._write(
            "INSERT INTO magazine VALUES (?, 1) ON CONFLICT DO UPDATE SET used = used + 1", size_g, durable=False
        )

    def refill(self, sizes_g: Sequence[float]) -> None:
        self._write("DELETE FROM magazine WHERE size_g IN (SELECT value FROM json_each(?))", json.dumps(sizes_g))

    def _write(self, statement: str, *values: Any, durable: bool = True) -> int:
        try:
            self._connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            return self._connection.execute(statement, values).lastrowid or 0
        except sqlite3.Error as error:
            raise MachineFault(
                "ledger-failed",
                f"{self.path} cannot be written: {error}",
                "Free some disk space, or mend the disk",
            ) from None
