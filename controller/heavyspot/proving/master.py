"""The master-rotor check: a rotor that does not change must read as it did.

It compares vibration, not unbalance, so it needs no coefficients and suits any stand and recipe.
Runout stays in: it is as constant as the master's unbalance, and measuring it would only add noise.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heavyspot.balancing.vector_text import parse_vector
from heavyspot.balancing.vectors import angle_deg, polar
from heavyspot.config.recipe import Recipe
from heavyspot.errors import InputError
from heavyspot.procedure.limits import COVERAGE
from heavyspot.procedure.procedures import Means
from heavyspot.procedure.requests import CannotBalance, Coefficients, Reading, Step, Steps, Verdict
from heavyspot.proving.meter import Meter

_BELOW_CRITICAL = 0.7
"""Near a critical speed the phase would follow the damping and the speed, not the stand."""
_WEAK = 0.25
"""A probe that reads less than this share of the strongest is allowed the drift of one that reads this share."""
_MOST_SPEEDS = 12


@dataclass(frozen=True)
class Reference:
    source: str
    readings: list[Reading]

    @classmethod
    def given(cls, recipe: Recipe, speeds_rpm: Sequence[float], texts: Sequence[str]) -> "Reference":
        if len(texts) != len(speeds_rpm) * len(recipe.probe):
            raise InputError(
                f"--reference: give one for each probe ({', '.join(probe.name for probe in recipe.probe)}) "
                f"at each speed ({', '.join(f'{rpm:g}' for rpm in speeds_rpm)} rpm), not {len(texts)}"
            )
        try:
            rows = np.array([parse_vector(text) for text in texts]).reshape(len(speeds_rpm), -1)
        except InputError as error:
            raise InputError(f"--reference: {error}") from None
        if not rows.all():
            raise InputError("--reference: no drift can be measured from an amplitude of zero")
        return cls(
            "given", [Reading(rpm, row, np.zeros(len(row))) for rpm, row in zip(speeds_rpm, rows, strict=True)]
        )

    @classmethod
    def recorded(cls, recipe: Recipe, record: dict[str, Any]) -> "Reference":
        points, names = record["master"]["points"], [probe.name for probe in recipe.probe]
        speeds_rpm = list(dict.fromkeys(point["speed_rpm"] for point in points))
        if (
            sorted(record["probes"]) != sorted(names)
            or record["unit"] != recipe.vibration_unit
            or max(speeds_rpm) > recipe.speeds.top_rpm
        ):
            raise InputError(
                f"recipe {recipe.name}: its probes, unit or speeds have changed since {record['serial']} was first "
                f"read, in record {record['id']}; take a new reference with --new-reference"
            )
        found = {(point["speed_rpm"], point["probe"]): point for point in points}
        readings = []
        for rpm in speeds_rpm:
            row = [found[rpm, name] for name in names]
            vector = np.array([polar(point["amplitude"], point["phase_deg"]) for point in row])
            readings.append(Reading(rpm, vector, np.array([point["sigma"] for point in row])))
        return cls(f"record {record['id']}", readings)


def master_speeds_rpm(recipe: Recipe, wanted_rpm: Sequence[float] = ()) -> list[float]:
    if len(wanted_rpm) > _MOST_SPEEDS or not all(30 <= rpm <= recipe.speeds.top_rpm for rpm in wanted_rpm):
        raise InputError(f"--rpm: give at most {_MOST_SPEEDS} speeds, from 30 to {recipe.speeds.top_rpm:g}")
    if sorted(set(wanted_rpm)) != list(wanted_rpm):
        raise InputError("--rpm: the speeds must rise")
    return (
        list(wanted_rpm)
        or recipe.plain_speeds_rpm
        or [float(round(min(_BELOW_CRITICAL * recipe.speeds.lowest_critical_rpm, recipe.speeds.top_rpm)))]
    )


@dataclass(frozen=True)
class DriftLimits:
    amplitude_percent: float = 5.0
    phase_deg: float = 3.0

    def __post_init__(self) -> None:
        if not 0 < self.amplitude_percent <= 50:
            raise InputError("--amplitude is a percentage, above 0 and at most 50")
        if not 0 < self.phase_deg <= 45:
            raise InputError("--phase must be above 0 and at most 45 degrees")

    @property
    def tighter(self) -> float:
        """As a fraction of the reading."""
        return min(self.amplitude_percent / 100, math.radians(self.phase_deg))


@dataclass(frozen=True)
class MasterCheck:
    """With no reference, this reading becomes the reference, if it is clear enough to be one."""

    speeds_rpm: list[float]
    reference: Reference | None
    limits: DriftLimits

    def procedure(self, recipe: Recipe, means: Means, _known: tuple[Coefficients, ...]) -> Steps[Verdict]:
        meter, points = Meter(recipe, means), []
        try:
            for index, speed_rpm in enumerate(self.speeds_rpm):
                yield Step(3, f"read the master rotor at {speed_rpm:g} rpm")
                reading = yield from meter.vibration(speed_rpm, self.limits.tighter / 50)
                then = self.reference.readings[index] if self.reference else reading
                points += [
                    self._point(probe.name, number, reading, then) for number, probe in enumerate(recipe.probe)
                ]
        except CannotBalance as failure:
            return Verdict(False, str(failure))
        faults = [_fault(point, self.reference is None) for point in points if point["state"] != "steady"]
        report = {
            "is_reference": self.reference is None and not faults,
            "reference": self.reference.source if self.reference else None,
            "points": points,
        }
        return Verdict(not faults, "; ".join(faults), report={"master": report})

    def _point(self, name: str, probe: int, reading: Reading, then: Reading) -> dict[str, Any]:
        now, before = complex(reading.vector[probe]), complex(then.vector[probe]) or 1e-30
        sigma = math.hypot(reading.sigma[probe], then.sigma[probe]) / abs(before)
        drift_percent, drift_deg = 100 * (abs(now / before) - 1), math.degrees(cmath.phase(now / before))
        slack = max(1.0, _WEAK * then.amplitude / abs(before))
        limit_percent, limit_deg = slack * self.limits.amplitude_percent, slack * self.limits.phase_deg
        held = [(abs(drift_percent), 100 * sigma, limit_percent), (abs(drift_deg), math.degrees(sigma), limit_deg)]
        # A reference must leave at least half of each limit for the drift itself.
        room = 1.0 if self.reference else 0.5
        if all(drift + COVERAGE * uncertainty <= room * limit for drift, uncertainty, limit in held):
            state = "steady"
        else:
            state = (
                "drifted"
                if any(drift - COVERAGE * uncertainty > limit for drift, uncertainty, limit in held)
                else "uncertain"
            )
        return {
            "probe": name,
            "speed_rpm": reading.speed_rpm,
            "amplitude": abs(now),
            "phase_deg": angle_deg(now),
            "sigma": float(reading.sigma[probe]),
            "reference_amplitude": abs(before),
            "reference_phase_deg": angle_deg(before),
            "drift_percent": drift_percent,
            "drift_deg": drift_deg,
            "sigma_percent": 100 * sigma,
            "sigma_deg": math.degrees(sigma),
            "limit_percent": limit_percent,
            "limit_deg": limit_deg,
            "state": state,
        }


def _fault(point: dict[str, Any], is_first: bool) -> str:
    where = f"{point['probe']} at {point['speed_rpm']:g} rpm"
    if is_first:
        return (
            f"{where} is known only to ±{point['sigma_percent']:.2g} %, too roughly for a reference: "
            "give the master more unbalance, or widen the limits"
        )
    drift = f"{point['drift_percent']:+.1f} % and {point['drift_deg']:+.1f}°"
    if point["state"] == "drifted":
        return f"{where} has drifted by {drift}"
    return f"{where} has moved by {drift}, which at ±{point['sigma_percent']:.2g} % may be over the limit"
