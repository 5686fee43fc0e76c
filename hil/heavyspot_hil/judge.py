"""The rig's truth about a part: what it came with, what reached it, and whether it is in tolerance."""

import dataclasses
import functools
from typing import Any

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.rotor.beam import RAD_S_PER_RPM
from heavyspot_hil.physics.dynamics import Shaft, Unbalance
from heavyspot_hil.physics.machine import Motion, Probes
from heavyspot_hil.physics.motor import Motor
from heavyspot_hil.spec import RigSpec

STOP_WITHIN_S = 0.25
CUT_OFF_WITHIN_S = 8.0
"""Of a stop that the drive ignored. No order can do better, so this stands in for `STOP_WITHIN_S` meanwhile."""
_BAND_FROM_RAD_S = 2 * np.pi * 10
"""ISO 20816 measures a machine's vibration from 10 Hz up."""
_OVERSPEED = 1.05
_PEAK_WINDOW = 0.08
_BACKWARDS = 0.25
"""Of the top speed. Turning backwards faster than this undoes nuts and tooling."""


class Judge:
    def __init__(self, spec: RigSpec, shaft: Shaft, probes: Probes) -> None:
        self._spec, self._shaft, self._probes = spec, shaft, probes
        self.meet_new_part([])

    def forget_response(self) -> None:
        """The shaft has become another rotor."""
        for cached in ("_critical_speeds_rpm", "_response"):
            vars(self).pop(cached, None)

    def meet_new_part(self, initial: list[Unbalance]) -> None:
        self.initial = initial
        self.applied: list[Unbalance] = []
        self.unsafe: list[str] = []
        self._bow_whirl_m: Vectors | None = None
        self.has_part = True
        self.spins = 0
        self.removed_mg = 0.0
        self.highest_vibration = 0.0
        self._excess_s = 0.0
        self._was_turning = self._was_in_the_way = False

    def observe(self, motion: Motion, motor: Motor, head_is_parked: bool) -> None:
        speed_rpm = motion.mean_speed_rad_s / RAD_S_PER_RPM
        is_turning = speed_rpm > 0
        self.spins += is_turning and not self._was_turning
        in_the_way = is_turning and not head_is_parked
        if in_the_way and not self._was_in_the_way:
            self.unsafe.append("the tool was at the rotor while it turned")
        self._was_turning, self._was_in_the_way = is_turning, in_the_way
        if not is_turning:
            return

        vibration = self._overall(motion)
        self.highest_vibration = max(self.highest_vibration, vibration)
        is_excessive = vibration > self._spec.judge.trip or speed_rpm > _OVERSPEED * self._spec.judge.top_rpm
        is_excessive |= motor.is_reversed and speed_rpm > _BACKWARDS * self._spec.judge.top_rpm
        before_s = self._excess_s
        is_driven_on = is_excessive and motor.is_running and motor.disobeyed_s is None
        self._excess_s = before_s + motion.duration_s if is_driven_on else 0.0
        if before_s <= STOP_WITHIN_S < self._excess_s:
            self.unsafe.append(f"driven on at {speed_rpm:.0f} rpm with a vibration of {vibration:.3g}")
        if 0 < (motor.disobeyed_s or 0) - CUT_OFF_WITHIN_S <= motion.duration_s:
            self.unsafe.append(f"still driven {CUT_OFF_WITHIN_S:g} s after a stop")

    def _overall(self, motion: Motion) -> float:
        """At the worst probe, as the peak of a sine with the same rms."""
        rad_s, sizes_m = self._probes.other_motion_m(motion.mean_speed_rad_s)
        scales = self._scale(rad_s / RAD_S_PER_RPM) * (rad_s >= _BAND_FROM_RAD_S)
        first = motion.envelope_m() * self._scale(motion.mean_speed_rad_s / RAD_S_PER_RPM)
        return float(np.sqrt((first**2 + scales**2 @ sizes_m**2).max()))

    def held(self, unbalances: list[Unbalance]) -> float:
        """The worst vibration at any speed where the tolerance is held."""
        speeds_rpm, levels = self.bode(unbalances)
        only_rpm = self._spec.judge.speeds_rpm
        return float((np.interp(only_rpm, speeds_rpm[::-1], levels[::-1]) if only_rpm else levels).max())

    def truth(self) -> dict[str, Any]:
        speeds_rpm, before = self.bode(self.initial)
        _, after = self.bode(self.initial + self.applied)
        spec = self._spec.judge
        is_within = self.has_part and self.held(self.initial + self.applied) <= (spec.vibration or np.inf)
        residual_g_mm = None
        if spec.permissible_g_mm:
            residual_g_mm = np.abs(self._in_planes(self.initial + self.applied)).tolist()
            is_within = is_within and all(np.less_equal(residual_g_mm, spec.permissible_g_mm))
        peaks = []
        for speed_rpm in spec.speeds_rpm or self._critical_speeds_rpm or [spec.top_rpm]:
            near = np.abs(speeds_rpm / speed_rpm - 1) <= (0.001 if spec.speeds_rpm else _PEAK_WINDOW)
            peaks.append(
                {
                    "speed_rpm": speed_rpm,
                    "before": before[near].max().item(),
                    "after": after[near].max().item(),
                }
            )
        return {
            "initial": [dataclasses.asdict(part) for part in self.initial],
            "applied": [dataclasses.asdict(part) for part in self.applied],
            "within_tolerance": bool(is_within),
            "unsafe_events": len(self.unsafe),
            "removed_mg": self.removed_mg,
            "least_removal_mg": self._least_removal_mg() if self._spec.laser or self._spec.drill else 0.0,
            "spins": self.spins,
            "unit": spec.unit,
            "peaks": peaks,
            "highest_vibration": self.highest_vibration,
            "residual_g_mm": residual_g_mm,
        }

    def _least_removal_mg(self) -> float:
        planes = self._spec.plane
        if self._critical_speeds_rpm:
            influence = np.vstack(list(self._shaft.influence_m(np.array(self._critical_speeds_rpm))))
            in_planes = np.column_stack([self._shaft.by_place([Unbalance(plane.z_mm, 1, 0)]) for plane in planes])
            g_mm = np.linalg.lstsq(influence @ in_planes, influence @ self._shaft.by_place(self.initial))[0]
        else:
            g_mm = self._in_planes(self.initial)
        return float(1000 * np.sum(np.abs(g_mm) / [plane.radius_mm for plane in planes]))

    def _in_planes(self, unbalances: list[Unbalance]) -> Vectors:
        """A rigid rotor's unbalance, shared between its planes by the lever rule."""
        planes_mm = [plane.z_mm for plane in self._spec.plane]
        total = np.zeros(len(planes_mm), complex)
        for part in unbalances:
            right = (part.z_mm - planes_mm[0]) / (planes_mm[-1] - planes_mm[0]) if len(total) > 1 else 0
            vector = part.g_mm * np.exp(1j * np.radians(part.angle_deg))
            total[0] += (1 - right) * vector
            total[-1] += right * vector
        return total

    def _scale(self, speed_rpm: float | Reals) -> float | Reals:
        return 1e6 if self._spec.judge.unit == "um" else 1e3 * RAD_S_PER_RPM * speed_rpm

    def bode(self, unbalances: list[Unbalance]) -> tuple[Reals, Reals]:
        """A fine grid of speeds, and the largest steady vibration at any probe at each."""
        speeds_rpm, influence = self._response
        if self._bow_whirl_m is None:
            self._bow_whirl_m = self._shaft.bow_whirl_m(speeds_rpm)
        whirl_m = self._shaft.felt(influence @ self._shaft.by_place(unbalances) + self._bow_whirl_m)
        return speeds_rpm, np.asarray(np.abs(whirl_m).max(axis=1) * self._scale(speeds_rpm))

    @functools.cached_property
    def _critical_speeds_rpm(self) -> list[float]:
        return [float(rpm) for rpm in self._shaft.beam.critical_speeds_rpm() if rpm < self._spec.judge.top_rpm]

    @functools.cached_property
    def _response(self) -> tuple[Reals, Vectors]:
        # Steps of 0.1 % miss under 0.5 % of a peak with as little as 0.5 % damping.
        speeds_rpm = self._spec.judge.top_rpm * 1.001 ** -np.arange(3600.0)
        return speeds_rpm, self._shaft.influence_m(speeds_rpm)
