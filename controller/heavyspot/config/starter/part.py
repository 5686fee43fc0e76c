"""What `heavyspot init` is told of the part, and a plausible machine that fits it."""

import math
from dataclasses import dataclass, field

import numpy as np

from heavyspot.balancing.tolerances import permissible_g_mm
from heavyspot.balancing.units import VIBRATION_UNITS, conversion, derivative_order, plain_unit
from heavyspot.config.starter.rotors import flexible_rotor, rigid_rotor, rounded
from heavyspot.errors import InputError
from heavyspot.rotor.beam import build_beam
from heavyspot.rotor.response import influence

_USUAL_GRADE, _FINE_GRADE = 6.3, 2.5
_USUAL_TRIP_MM_S = 11
_ADXL335_V_PER_G = 0.33
_MOST_V_PER_UNIT = 10
_BESIDE_CRITICAL = 0.85
_SHOTS = 300


@dataclass(frozen=True)
class Part:
    """None leaves the choice to `SampleMachine`."""

    mass_kg: float | None = None
    top_rpm: float | None = None
    critical_rpm: list[float] = field(default_factory=list)
    planes: int | None = None
    probes: int | None = None
    unit: str | None = None
    grade: float | None = None
    vibration: float | None = None
    has_laser: bool = False


class SampleMachine:
    """Every figure in the starter files. Those that nobody gave are in proportion to the tolerance."""

    def __init__(self, part: Part, is_drive_automatic: bool) -> None:
        self.critical_rpm, self.has_laser = sorted(part.critical_rpm), part.has_laser
        self.is_rigid = not self.critical_rpm
        self.mass_kg = part.mass_kg or (0.5 if part.has_laser else 12)
        usual_rpm = rounded(1.3 * self.critical_rpm[-1]) if self.critical_rpm else 6000 if part.has_laser else 1800
        self.top_rpm = part.top_rpm or usual_rpm
        self.unit = plain_unit(part.unit or ("mm/s" if self.is_rigid else "um"))
        planes = part.planes or len(self.critical_rpm) or 2
        probes = part.probes or max(planes, 2)
        self._refuse_what_cannot_be(part, planes, probes)

        self.max_speed_rpm = max(3600, math.ceil(1.1 * self.top_rpm))
        self.service_rpm = rounded(self.top_rpm * 5 / 3)
        # Nobody can hold a critical speed by hand.
        beside_rpm = [rounded(_BESIDE_CRITICAL * rpm) for rpm in self.critical_rpm if not is_drive_automatic]
        self.balance_rpm = [*beside_rpm, self.top_rpm] if beside_rpm else []
        if self.is_rigid:
            self.rotor = rigid_rotor(self.mass_kg, self.top_rpm)
            planes_mm = [disk.z_mm for disk in self.rotor.disk] if planes == 2 else [self.rotor.length_mm / 2]
        else:
            self.rotor = flexible_rotor(self.mass_kg, self.critical_rpm, self.top_rpm, planes)
            planes_mm = [disk.z_mm for disk in self.rotor.disk]
        self.planes = dict(zip(_names(planes, "plane"), planes_mm, strict=True))
        self.radius_mm = rounded(150 * (self.mass_kg / 12) ** (1 / 3))
        self.true_critical_rpm = [
            round(rpm) for rpm in build_beam(self.rotor).critical_speeds_rpm() if rpm < self.top_rpm
        ]

        self.sensor_unit = "g" if derivative_order(self.unit) else "um"
        length_mm = self.rotor.length_mm
        places = [(self.rotor.bearing[n % 2].z_mm, 90 * (n // 2)) for n in range(probes)]
        if self.sensor_unit == "um" and not self.is_rigid:
            # Off the middle, where every second mode stands still.
            places = [(round(length_mm * (n + 0.85) / (probes + 1), 1), 0) for n in range(probes)]
        self.probes = dict(zip(_names(probes, "probe"), places, strict=True))
        self._set_levels(part)

    def _refuse_what_cannot_be(self, part: Part, planes: int, probes: int) -> None:
        for flag, value in (("--grade", part.grade), ("--vibration", part.vibration)):
            if value is not None and not 1e-6 <= value <= 1e6:
                raise InputError(f"{flag}: give a number above 0, not {value:g}")
        if self.unit not in VIBRATION_UNITS:
            raise InputError(f"--unit: choose from {', '.join(VIBRATION_UNITS)}, not {part.unit!r:.40}")
        if not all(map(math.isfinite, (self.mass_kg, self.top_rpm, *self.critical_rpm))):
            raise InputError("--mass-kg, --top-rpm and --critical-rpm must be numbers")
        if part.grade and (part.vibration or part.has_laser or not self.is_rigid):
            raise InputError("--grade is for a rigid rotor with weights, and --vibration stands in its place")
        if self.is_rigid:
            if planes > min(2, probes):
                raise InputError("--planes: a rigid rotor takes one or two, and at least as many probes")
        elif not len(self.critical_rpm) <= planes:
            raise InputError("--planes: a flexible rotor needs one for each critical speed")
        elif self.critical_rpm[-1] >= self.top_rpm:
            raise InputError("--critical-rpm: give only those below --top-rpm")
        elif derivative_order(self.unit) > 1:
            raise InputError("--unit: the rig judges a flexible rotor by displacement or velocity")

    def _set_levels(self, part: Part) -> None:
        probes_mm, angles_deg = zip(*self.probes.values(), strict=True)

        def response(speeds_rpm: list[float]) -> float:
            """To a g·mm in every plane, at the worst probe and speed."""
            return max(
                abs(conversion("um", self.unit, rpm))
                * float(
                    np.linalg.norm(
                        influence(self.rotor, probes_mm, list(self.planes.values()), rpm, angles_deg), axis=1
                    ).max()
                )
                for rpm in speeds_rpm
            )

        worst = response([*self.true_critical_rpm, self.top_rpm])
        self.grade, self.vibration = None, None
        if self.is_rigid and not (part.vibration or part.has_laser):
            self.grade = part.grade or _USUAL_GRADE
            self.permissible_g_mm = permissible_g_mm(self.grade, self.mass_kg, self.service_rpm) / len(self.planes)
        else:
            judged = response(self.balance_rpm) if self.balance_rpm else worst
            usual_g_mm = permissible_g_mm(_FINE_GRADE, self.mass_kg, min([self.top_rpm, *self.critical_rpm]))
            self.vibration = part.vibration or rounded(judged * usual_g_mm / len(self.planes))
            self.permissible_g_mm = self.vibration / judged
        level = worst * self.permissible_g_mm
        usual_trip = _USUAL_TRIP_MM_S * abs(conversion("mm/s", self.unit, self.top_rpm))
        self.trip = rounded(usual_trip if self.grade and 20 < usual_trip / level < 100 else 20 * level)
        self.unbalance_g_mm = [rounded(times * self.permissible_g_mm) for times in (4, 9)]
        self.step_g = max(rounded(self.permissible_g_mm / 8 / self.radius_mm, 1), 1e-4)

        self.judged_unit = "mm/s" if derivative_order(self.unit) else "um"
        self.to_judged = abs(conversion(self.unit, self.judged_unit, self.top_rpm))
        to_sensed = abs(conversion(self.unit, self.sensor_unit, self.top_rpm))
        trip_sensed = self.trip * to_sensed
        self.is_adxl335 = (
            self.is_rigid and self.sensor_unit == "g" and self.top_rpm <= 3600 and 0.1 < trip_sensed < 3
        )
        self.volts_per_unit = (
            _ADXL335_V_PER_G if self.is_adxl335 else min(rounded(0.9 / trip_sensed), _MOST_V_PER_UNIT)
        )
        least_sensed = (self.vibration or level) * abs(
            conversion(self.unit, self.sensor_unit, min([self.top_rpm, *self.critical_rpm]))
        )
        self.noise_rms = max(0.001 / self.volts_per_unit, least_sensed / 8, 0.0015)

        self.burn_rpm = min([self.top_rpm, *(rounded(0.6 * rpm) for rpm in self.critical_rpm)])
        self.pulse_us = int(min(1000, rounded(1e6 / self.burn_rpm)))
        self.budget_g = rounded(3 * self.unbalance_g_mm[1] / self.radius_mm)
        shot_mg = 1000 * self.unbalance_g_mm[1] / self.radius_mm / _SHOTS
        self.yield_mg_j = 0.25
        self.peak_w = min(max(rounded(1e6 * shot_mg / self.yield_mg_j / self.pulse_us), 1), 1e6)


def _names(count: int, kind: str) -> list[str]:
    usual = {1: ["middle" if kind == "plane" else "left"], 2: ["left", "right"]}
    return usual.get(count) or [f"{kind} {number}" for number in range(1, count + 1)]
