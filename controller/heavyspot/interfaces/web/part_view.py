"""One part as the page draws it: the path of its corrections, its run-ups, and the masses on it."""

import itertools
from collections import deque
from typing import Any, NamedTuple, Self

from heavyspot.balancing.vectors import angle_deg, polar
from heavyspot.interfaces.web import messages
from heavyspot.interfaces.web.messages import MOST_ACTIONS, MOST_READINGS
from heavyspot.records.rotor_changes import CHANGE_KINDS, CUT_KINDS, cuts_made, is_in_doubt, weights_left

_SAME_SPEED = 0.01
_MOST_PATHS = 8


class _Point(NamedTuple):
    run: int
    """Counts the spins, and within a spin the stretches between burns."""
    spin: int
    speed_rpm: float
    vectors: list[complex]


class PartView:
    def __init__(self, serial: str, *, is_whole: bool) -> None:
        self.serial = serial
        self.is_whole = is_whole
        """False if messages were missed, until the part's record fills them in."""
        self.recipe: str | None = None
        self.setup = messages.Setup()
        self.outcome: messages.Summary | None = None
        self._points: deque[_Point] = deque(maxlen=MOST_READINGS)
        self._stage: tuple[int, int] | None = None
        self._balancing_rpm: deque[float] = deque(maxlen=MOST_READINGS)
        self._changes: dict[int | None, messages.Action] = {}

    @classmethod
    def of_record(cls, record: messages.Record, followed: "PartView | None") -> Self:
        """An aborted part's record has no set-up, so that is taken from what was heard of it."""
        part = cls(record.serial, is_whole=True)
        part.recipe, part.outcome = record.recipe, messages.Summary(**dict(record))
        part.setup = messages.Setup(unit=record.unit, probes=[messages.Probe(name=name) for name in record.probes])
        if followed and followed.serial == record.serial:
            part._balancing_rpm = followed._balancing_rpm
        if followed and followed.recipe == record.recipe and followed.setup.planes:
            is_same = followed.serial == record.serial
            part.setup = followed.setup if is_same else followed.setup.model_copy(update={"runout": None})
        part.setup = record.setup or part.setup
        for reading in record.readings:
            vectors = [polar(*probe[:2]) for probe in reading.probes]
            part._add_point(reading.spin, reading.burns, reading.speed_rpm, vectors)
        for number, action in enumerate(record.actions):
            part.add_action(action.model_copy(update={"id": number}))
        return part

    def add_reading(self, reading: messages.Reading) -> None:
        if not self.setup.probes:
            probes = [messages.Probe(name=probe.name) for probe in reading.probes]
            self.setup = messages.Setup(unit=reading.unit, probes=probes)
        vectors = [polar(probe.amplitude, probe.phase_deg) for probe in reading.probes]
        burns = sum(change.kind == "burn" for change in self._changes.values())
        self._add_point(reading.spin, burns, reading.speed_rpm, vectors)
        if reading.purpose == "balance":
            self._balancing_rpm.append(reading.speed_rpm)

    def add_action(self, action: messages.Action) -> None:
        if action.kind in CHANGE_KINDS and len(self._changes) < MOST_ACTIONS:
            self._changes[action.id] = action

    def described(self) -> dict[str, Any]:
        points, tolerance = self._net_points(), self.setup.tolerance
        runs = [list(run) for _, run in itertools.groupby(points, lambda point: point.run)]
        return {
            "serial": self.serial,
            "recipe": self.recipe,
            "is_whole": self.is_whole,
            "setup": self.setup.model_dump(),
            "circle": min(filter(None, (tolerance.vibration, tolerance.as_vibration)), default=None),
            "outcome": self.outcome and self.outcome.model_dump(),
            "latest": _plain(points[-1]) if points else None,
            "before": _sweep(runs[0]) if runs else [],
            "on_the_way": _first_passes(runs[:-1])[1:],
            "after": _sweep(runs[-1]) if len(runs) > 1 else [],
            "paths": self._paths(points),
            "masses": self.masses(),
        }

    def _add_point(self, spin: int, burns: int, speed_rpm: float, vectors: list[complex]) -> None:
        if vectors and speed_rpm > 0:
            run = (self._points[-1].run if self._points else 0) + (self._stage != (spin, burns))
            self._stage = spin, burns
            self._points.append(_Point(run, spin, speed_rpm, vectors))

    def _net_points(self) -> list[_Point]:
        """As the procedure judges them: less the runout and, at the balancing speed, the tooling and the key."""
        setup, count = self.setup, len(self.setup.probes)
        runout, foreign = (
            [polar(*each) for each in given] if given and len(given) == count else [0j] * count
            for given in (setup.runout, setup.compensation)
        )
        net = []
        for point in self._points:
            if len(point.vectors) == count:
                at_top = _is_near(point.speed_rpm, setup.top_rpm or 0)
                vectors = [v - r - at_top * f for v, r, f in zip(point.vectors, runout, foreign, strict=True)]
                net.append(point._replace(vectors=vectors))
        return net

    def _paths(self, points: list[_Point]) -> list[dict[str, Any]]:
        """For each balancing speed, each run's reading there. Vectors at unlike speeds do not compare."""
        judged_rpm = [residual.speed_rpm for residual in self.outcome.residuals] if self.outcome else []
        speeds_rpm: list[float] = []
        for rpm in [*judged_rpm, *reversed(self._balancing_rpm), *self.setup.balancing_rpm]:
            if len(speeds_rpm) < 8 * _MOST_PATHS and not any(_is_near(rpm, other) for other in speeds_rpm):
                speeds_rpm.append(rpm)
        paths: list[dict[str, Any]] = []
        for rpm in speeds_rpm:
            near = (point for point in points if _is_near(point.speed_rpm, rpm))
            there = [_nearest(list(run), rpm) for _, run in itertools.groupby(near, lambda point: point.run)]
            if len(there) > 1 or (there and (not paths or rpm in judged_rpm)):
                paths.append({"speed_rpm": rpm, "points": [_plain(point) for point in there]})
        return paths[:_MOST_PATHS]

    def masses(self) -> list[dict[str, Any]]:
        """What is on each hole now, or has been taken from it."""
        changes = [change.model_dump() for change in self._changes.values()]
        holes: dict[tuple[str | None, int | None], dict[str, Any]] = {}
        for change in (*weights_left(changes), *cuts_made(changes)):
            blank = {key: change[key] for key in ("plane", "hole", "angle_deg")} | {
                "mass_g": 0.0,
                "confirmed": True,
            }
            hole = holes.setdefault((change["plane"], change["hole"]), blank)
            hole["mass_g"] += -change["mass_g"] if change["kind"] in CUT_KINDS else change["mass_g"]
            hole["confirmed"] &= not is_in_doubt(change)
        return sorted(holes.values(), key=lambda hole: hole["angle_deg"])


def _is_near(speed_rpm: float, other_rpm: float) -> bool:
    return abs(speed_rpm - other_rpm) <= _SAME_SPEED * other_rpm


def _nearest(points: list[_Point], speed_rpm: float) -> _Point:
    """On a sharp peak half a percent of speed matters. Of those that are as near, the latest."""
    return min(reversed(points), key=lambda point: round(1000 * abs(point.speed_rpm / speed_rpm - 1)))


def _first_passes(runs: list[list[_Point]]) -> list[list[dict[str, Any]]]:
    """What each run found above the speeds of those before it. A flexible rotor reaches the top only in stages."""
    passes, reached_rpm = [], 0.0
    for run in runs:
        if beyond := [point for point in run if point.speed_rpm > (1 + _SAME_SPEED) * reached_rpm]:
            passes.append(_sweep(beyond))
            reached_rpm = max(point.speed_rpm for point in beyond)
    return passes


def _sweep(points: list[_Point]) -> list[dict[str, Any]]:
    return [_plain(point) for point in sorted(points, key=lambda point: point.speed_rpm)]


def _plain(point: _Point) -> dict[str, Any]:
    probes = [[float(f"{abs(vector):.4g}"), round(angle_deg(vector), 1)] for vector in point.vectors]
    return {"run": point.run, "spin": point.spin, "speed_rpm": round(point.speed_rpm, 1), "probes": probes}
