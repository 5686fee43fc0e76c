"""What `heavyspot init` is told of the part, and a plausible machine that fits it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heavyspot.balancing.tolerances import permissible_g_mm
from heavyspot.balancing.units import VIBRATION_UNITS, conversion, derivative_order, plain_unit
from heavyspot.config.starter.corrections import CORRECTIONS
from heavyspot.config.starter.rotors import flexible_rotor, rigid_rotor, rounded
from heavyspot.drivers.device import SensorDevice
from heavyspot.errors import InputError
from heavyspot.rotor.beam import build_beam
from heavyspot.rotor.response import influence

_USUAL_GRADE, _FINE_GRADE = 6.3, 2.5
_USUAL_TRIP_MM_S = 11
_ADXL335_V_PER_G = 0.33
_MOST_V_PER_UNIT = 10
_BESIDE_CRITICAL = 0.85
_SHOTS = 300
_STEEL_G_MM3 = 0.00785
_RANGES = {
    "mass_kg": (0.001, 50_000),
    "top_rpm": (200, 100_000),
    "critical_rpm": (200, 100_000),
    "planes": (1, 16),
    "probes": (1, 8),
    "grade": (0.01, 4000),
    "vibration": (1e-6, 1e6),
    "radius_mm": (1, 5000),
    "holes": (2, 360),
}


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
    radius_mm: float | None = None
    holes: int | None = None
    correction: str = "holes"

    def __post_init__(self) -> None:
        if self.correction not in CORRECTIONS:
            raise InputError(f"--correction: choose from {', '.join(CORRECTIONS)}, not {self.correction!r:.40}")
        for key, (least, most) in _RANGES.items():
            given = getattr(self, key)
            for value in given if isinstance(given, list) else [given]:
                if value is not None and not least <= value <= most:
                    flag = key.replace("_", "-")
                    raise InputError(f"--{flag}: give a number from {least:g} to {most:g}, not {value!r:.20}")


class SampleMachine:
    """Every figure in the starter files. Those that nobody gave are in proportion to the tolerance."""

    def __init__(self, part: Part, sensors: type[SensorDevice], has_any_speed: bool) -> None:
        """`has_any_speed` is of the drive."""
        self.has_any_speed = has_any_speed
        self.critical_rpm, self.correction = sorted(part.critical_rpm), part.correction
        self.has_laser, self.has_drill = part.correction == "laser", part.correction == "drill"
        usual = CORRECTIONS[part.correction]
        self.is_rigid = not self.critical_rpm
        self.mass_kg = part.mass_kg or usual.mass_kg
        usual_rpm = rounded(1.3 * self.critical_rpm[-1]) if self.critical_rpm else usual.top_rpm
        self.top_rpm = part.top_rpm or usual_rpm
        known = sensors.channel_defaults("")
        self.knows_scale = "volts_per_unit" in known
        self.unit = plain_unit(part.unit or ("mm/s" if self.is_rigid or known.get("unit") == "g" else "um"))
        planes = part.planes or len(self.critical_rpm) or min(usual.planes, part.probes or sensors.usual_sensors)
        probes = part.probes or max(planes, min(usual.planes, sensors.usual_sensors))
        self.inputs = range(0, sensors.inputs, sensors.input_step)[:probes]
        self._refuse_what_cannot_be(part, planes, probes)

        self.max_speed_rpm = max(3600, math.ceil(1.1 * self.top_rpm))
        self.service_rpm = rounded(self.top_rpm * 5 / 3)
        # Only a good drive can hold a critical speed.
        beside_rpm = [rounded(_BESIDE_CRITICAL * rpm) for rpm in self.critical_rpm if not has_any_speed]
        self.balance_rpm = [*beside_rpm, self.top_rpm] if beside_rpm else []
        if self.is_rigid:
            self.rotor = rigid_rotor(self.mass_kg, self.top_rpm)
            planes_mm = [disk.z_mm for disk in self.rotor.disk] if planes == 2 else [self.rotor.length_mm / 2]
        else:
            self.rotor = flexible_rotor(self.mass_kg, self.critical_rpm, self.top_rpm, planes)
            planes_mm = [disk.z_mm for disk in self.rotor.disk]
        self.planes = dict(zip(_names(planes, "plane"), planes_mm, strict=True))
        self.radius_mm = part.radius_mm or rounded(usual.radius_mm * (self.mass_kg / usual.mass_kg) ** (1 / 3))
        self.holes = part.holes or usual.holes
        self.true_critical_rpm = [
            round(rpm) for rpm in build_beam(self.rotor).critical_speeds_rpm() if rpm < self.top_rpm
        ]

        self.sensor_unit = "g" if derivative_order(self.unit) or known.get("unit") == "g" else "um"
        length_mm = self.rotor.length_mm
        places = [(self.rotor.bearing[n % 2].z_mm, 90 * (n // 2)) for n in range(probes)]
        if self.sensor_unit == "um" and not self.is_rigid:
            # Off the middle, where every second mode stands still.
            places = [(round(length_mm * (n + 0.85) / (probes + 1), 1), 0) for n in range(probes)]
        self.probes = dict(zip(_names(probes, "probe"), places, strict=True))
        self._set_levels(part, known.get("volts_per_unit"))
        self._size_the_tools()

    def _refuse_what_cannot_be(self, part: Part, planes: int, probes: int) -> None:
        if len(self.inputs) < probes:
            raise InputError(f"--probes: there are inputs for {len(self.inputs)}, and each plane needs a sensor")
        if self.unit not in VIBRATION_UNITS:
            raise InputError(f"--unit: choose from {', '.join(VIBRATION_UNITS)}, not {part.unit!r:.40}")
        if part.grade and (part.vibration or self.has_laser or not self.is_rigid):
            raise InputError("--grade is for a rigid rotor with no laser, and --vibration stands in its place")
        if self.is_rigid:
            if planes > min(2, probes):
                raise InputError("--planes: a rigid rotor takes one or two, and at least as many probes")
        elif not len(self.critical_rpm) <= planes:
            raise InputError("--planes: a flexible rotor needs one for each critical speed")
        elif self.critical_rpm[-1] >= self.top_rpm:
            raise InputError("--critical-rpm: give only those below --top-rpm")
        elif derivative_order(self.unit) > 1:
            raise InputError("--unit: the rig judges a flexible rotor by displacement or velocity")

    def _set_levels(self, part: Part, own_scale: Any) -> None:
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
        if self.is_rigid and not (part.vibration or self.has_laser):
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
        # Tape on a hub corrects little.
        times_out = (2.5, 5) if self.correction == "tape" else (4, 9)
        self.unbalance_g_mm = [rounded(times * self.permissible_g_mm) for times in times_out]
        self.step_g = max(rounded(self.permissible_g_mm / 8 / self.radius_mm, 1), 1e-4)

        self.judged_unit = "mm/s" if derivative_order(self.unit) else "um"
        self.to_judged = abs(conversion(self.unit, self.judged_unit, self.top_rpm))
        to_sensed = abs(conversion(self.unit, self.sensor_unit, self.top_rpm))
        trip_sensed = self.trip * to_sensed
        self.is_adxl335 = (
            self.is_rigid and self.sensor_unit == "g" and self.top_rpm <= 3600 and 0.1 < trip_sensed < 3
        )
        self.volts_per_unit = own_scale or (
            _ADXL335_V_PER_G if self.is_adxl335 else min(rounded(0.9 / trip_sensed), _MOST_V_PER_UNIT)
        )
        least_sensed = (self.vibration or level) * abs(
            conversion(self.unit, self.sensor_unit, min([self.top_rpm, *self.critical_rpm]))
        )
        self.noise_rms = max(0.001 / self.volts_per_unit, least_sensed / 8, 0.0015)

    def _size_the_tools(self) -> None:
        self.sliding_g = rounded(0.8 * self.unbalance_g_mm[1] / self.radius_mm)
        self.tape_g_per_mm = min(max(rounded(self.permissible_g_mm / 4 / self.radius_mm), 1e-6), 10)
        self.hub_radius_mm = rounded(self.radius_mm / 6)

        # A hole as deep as it is wide takes about a third of the most unbalance.
        hole_mm3 = self.unbalance_g_mm[1] / 3 / self.radius_mm / _STEEL_G_MM3
        self.bit_mm = min(max(rounded((4 * hole_mm3 / math.pi) ** (1 / 3)), 0.5), 40)
        self.depth_mm = rounded(1.5 * self.bit_mm)

        self.burn_rpm = min([self.top_rpm, *(rounded(0.6 * rpm) for rpm in self.critical_rpm)])
        self.pulse_us = int(min(1000, rounded(1e6 / self.burn_rpm)))
        self.budget_g = rounded(3 * self.unbalance_g_mm[1] / self.radius_mm)
        shot_mg = 1000 * self.unbalance_g_mm[1] / self.radius_mm / _SHOTS
        self.yield_mg_j = 0.25
        self.peak_w = min(max(rounded(1e6 * shot_mg / self.yield_mg_j / self.pulse_us), 1), 1e6)


def _names(count: int, kind: str) -> list[str]:
    usual = {1: ["middle" if kind == "plane" else "left"], 2: ["left", "right"]}
    return usual.get(count) or [f"{kind} {number}" for number in range(1, count + 1)]
