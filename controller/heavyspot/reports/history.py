"""A part's record with what a report needs besides: its type, its other attempts, and its readings as runs."""

import itertools
import sqlite3
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.vectors import polar
from heavyspot.config.recipe import Recipe
from heavyspot.errors import InputError
from heavyspot.records.ledger.reader import LedgerReader, Record, Selection
from heavyspot.records.ledger.records import read_recipe, read_record, read_summary
from heavyspot.records.rotor_changes import is_change
from heavyspot.reports.rotor_type import RotorType


@dataclass(frozen=True)
class Run:
    """The readings of one spin with the rotor unchanged. A laser makes several runs in a spin."""

    spin: int
    changes: int
    """How many placements, removals and burns came before it."""
    speeds_rpm: Reals
    vectors: Vectors
    """(readings, probes)"""
    backed_off_rpm: list[float]


@dataclass(frozen=True)
class History:
    record: Record
    recipe: Recipe | None
    """The collector does not hold it."""
    others: list[Record]
    """Summaries of the serial's other attempts on this stand, oldest first."""
    master: Record | None = None
    """The stand's last master check before the part. One that was broken off is no check."""
    elsewhere: list[Record] = field(default_factory=list)
    """The records that other stands have of this serial."""

    @cached_property
    def rotor_type(self) -> RotorType:
        return RotorType.of_recipe(self.recipe) if self.recipe else RotorType.of_record(self.record)

    @cached_property
    def runs(self) -> list[Run]:
        return [replace(run, vectors=run.vectors - np.array(self._runout or 0)) for run in _runs(self.record)]

    @property
    def changes(self) -> list[Record]:
        return list(filter(is_change, self.record["actions"]))

    @property
    def reading_basis(self) -> str:
        """How the runs' readings differ from the raw ones, and from those that were judged."""
        text = ""
        if self.rotor_type.has_slow_roll:
            text = ", less runout" if self._runout else ", runout included"
        return text + ", not compensated for tooling or key" * self.rotor_type.is_compensated

    @property
    def _runout(self) -> list[complex]:
        """A part that was broken off has none on record."""
        return [polar(*probe) for probe in self.record.get("setup", {}).get("runout") or ()]


class HistoryReader(LedgerReader):
    def history(self, serial: str, part: int | None = None) -> History:
        """Of the latest attempt, or of the one with this id."""
        # A final * is part of the serial here, not a pattern.
        attempts = [one for one in self.summaries(Selection(serial=serial)) if one["serial"] == serial]
        part = int(choose_attempt(attempts, serial, part, str(self.path))["id"])
        query = "SELECT max(id) FROM parts WHERE id < ? AND purpose = 'master' AND verdict IN ('pass', 'fail')"
        (check,) = self._column(query, part)
        return History(
            **self._read(_read_whole, part),
            others=[one for one in attempts if one["id"] != part],
            master=self._read(read_summary, check) if check else None,
        )


def choose_attempt(attempts: list[Record], serial: str, part: int | None, source: str) -> Record:
    """The last, or the one with this id."""
    if not attempts:
        raise InputError(f"{source}: no balanced part has serial {serial!r:.80}; `heavyspot parts` lists them")
    if not (chosen := [one for one in attempts if part in (None, one["id"])]):
        ids = ", ".join(str(one["id"]) for one in attempts[-10:])
        raise InputError(f"{source}: id {part} is no attempt at {serial!r:.80}; its ids are {ids}")
    return chosen[-1]


def _read_whole(connection: sqlite3.Connection, part: int) -> Record:
    return {"record": read_record(connection, part), "recipe": read_recipe(connection, part)}


def _runs(record: Record) -> list[Run]:
    # The order of actions places a weight between spins. A reading itself says how many bursts came before it.
    refits, refits_before, real_burns = 0, {}, [0]
    for action in record["actions"]:
        if action["kind"] == "spin":
            refits_before[action["spin"]] = refits
        elif action["kind"] == "burn":
            real_burns.append(real_burns[-1] + is_change(action))
        else:
            refits += is_change(action)

    def stage(reading: Record) -> tuple[int, int]:
        return reading["spin"], refits_before.get(reading["spin"], 0) + real_burns[reading["burns"]]

    runs = []
    for (spin, changes), group in itertools.groupby(record["readings"], stage):
        readings = list(group)
        read = [reading for reading in readings if reading["probes"] and not reading.get("estimated")]
        vectors = np.array([[polar(*probe[:2]) for probe in reading["probes"]] for reading in read], complex)
        speeds_rpm = np.array([reading["speed_rpm"] for reading in read], float)
        backed_off = [reading["speed_rpm"] for reading in readings if not reading["probes"]]
        runs.append(Run(spin, changes, speeds_rpm, vectors.reshape(len(read), len(record["probes"])), backed_off))
    return runs
