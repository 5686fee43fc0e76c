"""A line's statistics, as pure functions of part records or their summaries, oldest first."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from heavyspot.balancing.vectors import polar
from heavyspot.records.statistics.control_chart import control_chart
from heavyspot.records.statistics.incoming import mean_vector

Record = dict[str, Any]
_Measure = tuple[str, str | None, str]
"""A quantity, its plane if it has one, and its unit."""


def cycle_s(record: Record) -> float | None:
    """None for an unfinished part, or where the clock was set back during it."""
    if record["finished"] is None or record["finished"] < record["started"]:
        return None
    return float(record["finished"] - record["started"])


def tolerance_used(record: Record) -> float | None:
    """The share of its limit that the worst residual takes."""
    return max((one["value"] / one["limit"] for one in record["residuals"] if one["limit"]), default=None)


def production_statistics(records: Iterable[Record], baseline: int | None = None) -> dict[str, Any]:
    """In plain types. Charts and incoming unbalance are by recipe, since types of part cannot be pooled."""
    whole = _Tally()
    recipes: dict[str, tuple[_Tally, _Process]] = defaultdict(lambda: (_Tally(), _Process()))
    for record in records:
        is_first = whole.is_first_attempt(record)
        for collector in (whole, *recipes[record["recipe"]]):
            collector.add(record, is_first)
    by_recipe = [
        {"recipe": name, **tally.figures(), **process.figures(baseline)}
        for name, (tally, process) in recipes.items()
    ]
    return {**whole.figures(), "recipes": by_recipe}


class _Tally:
    def __init__(self) -> None:
        self._verdicts: Counter[str | None] = Counter()
        self._first_verdicts: Counter[str] = Counter()
        self._latest: dict[tuple[str | None, str, str], bool] = {}
        self._cycles_s: list[float] = []
        self._spins: list[float] = []
        self._starts: list[float] = []

    def is_first_attempt(self, record: Record) -> bool:
        """The ledger knows of attempts outside these records; a record from elsewhere may not say."""
        return bool(record.get("first_attempt", _rotor(record) not in self._latest))

    def add(self, record: Record, is_first: bool) -> None:
        verdict = record["verdict"]
        self._verdicts[verdict] += 1
        if verdict is None:
            return
        self._first_verdicts[verdict] += is_first
        self._latest[_rotor(record)] = verdict == "pass"
        if verdict != "aborted":
            self._spins.append(record["spins"])
            self._starts.append(record["started"])
            if (seconds := cycle_s(record)) is not None:
                self._cycles_s.append(seconds)

    def figures(self) -> dict[str, Any]:
        verdicts, gaps_s = self._verdicts, np.diff(self._starts)
        return {
            "records": verdicts.total(),
            "passed": verdicts["pass"],
            "failed": verdicts["fail"],
            "aborted": verdicts["aborted"],
            "unfinished": verdicts[None],
            "serials": len(self._latest),
            "yield": _share(verdicts["pass"], verdicts.total() - verdicts[None]),
            "first_pass_yield": _share(self._first_verdicts["pass"], self._first_verdicts.total()),
            "final_yield": _share(sum(self._latest.values()), len(self._latest)),
            "cycle_s": _spread(self._cycles_s),
            "spins": _spread(self._spins),
            "parts_an_hour": 3600 / float(np.median(gaps_s[gaps_s > 0])) if (gaps_s > 0).any() else None,
        }


class _Process:
    def __init__(self) -> None:
        self._series: dict[_Measure, tuple[list[int], list[float]]] = defaultdict(lambda: ([], []))
        self._incoming: dict[str, list[complex]] = defaultdict(list)

    def add(self, record: Record, is_first: bool) -> None:
        if record["verdict"] not in ("pass", "fail"):
            return
        for measure, value in _measures(record, is_first):
            if value is not None and math.isfinite(value):
                ids, values = self._series[measure]
                ids.append(record["id"])
                values.append(value)
        # A part that comes back carries its earlier corrections, so it says nothing of the process upstream.
        for plane in record["unbalance"] if is_first else ():
            if math.isfinite(plane["initial_g_mm"] + plane["initial_deg"]):
                self._incoming[plane["plane"]].append(polar(plane["initial_g_mm"], plane["initial_deg"]))

    def figures(self, baseline: int | None) -> dict[str, Any]:
        return {
            "incoming": [{"plane": plane, **mean_vector(vectors)} for plane, vectors in self._incoming.items()],
            "charts": [
                {"quantity": quantity, "plane": plane, "unit": unit, **control_chart(ids, values, baseline)}
                for (quantity, plane, unit), (ids, values) in self._series.items()
                if len(values) > 1
            ],
        }


def _rotor(record: Record) -> tuple[str | None, str, str]:
    """Two stands may use one serial for two rotors."""
    return record.get("ledger"), record["recipe"], record["serial"]


def _measures(record: Record, is_first: bool) -> Iterator[tuple[_Measure, float | None]]:
    used = tolerance_used(record)
    yield ("cycle time", None, "s"), cycle_s(record)
    yield ("tolerance used", None, "%"), None if used is None else 100 * used
    for plane in record["unbalance"]:
        yield ("incoming unbalance", plane["plane"], "g·mm"), plane["initial_g_mm"] if is_first else None
        yield ("residual unbalance", plane["plane"], "g·mm"), plane["residual_g_mm"]


def _share(some: int, of: int) -> float | None:
    return some / of if of else None


def _spread(values: list[float]) -> dict[str, float] | None:
    if not values:
        return None
    least, median, p95, most = np.percentile(values, [0, 50, 95, 100]).tolist()
    return {"mean": float(np.mean(values)), "least": least, "median": median, "p95": p95, "most": most}
