"""The laser itself: it takes metal from wherever the shaft really is when the light arrives."""

import cmath
import math
from collections import defaultdict

import numpy as np

from heavyspot_hil.physics.dynamics import Unbalance
from heavyspot_hil.physics.machine import Motion
from heavyspot_hil.spec import LaserSpec, PlaneSpec

_STANDSTILL_RAD_S = 3.0
_FOCUS_MM = 0.5
_OWN_STREAM = 2**31
_RESERVE_S = 0.05
"""The supply stores this long of the mean power, beyond one pulse."""


class Laser:
    """Its strength and delay are drawn once and then drift, and nothing tells the controller of them."""

    def __init__(self, spec: LaserSpec, planes: list[PlaneSpec], seed: int) -> None:
        self._spec, self._planes = spec, planes
        self.transmission = 1.0
        """A dirty lens, or at zero a dead laser."""
        self._drift = np.random.default_rng([seed, _OWN_STREAM])
        self.rate = math.exp(self._drift.uniform(*np.log(spec.rate_between)))
        self.delay_s = 1e-6 * self._drift.uniform(*spec.delay_between_us)
        self._heat_j = self._last_pulse_s = 0.0
        self.meet_new_part(self._drift)

    def meet_new_part(self, random: np.random.Generator) -> None:
        self._random, spec = random, self._spec
        rate, delay_us = np.exp(spec.drift * self._drift.normal(size=2)) * (self.rate, 1e6 * self.delay_s)
        self.rate = float(np.clip(rate, *spec.rate_between))
        self.delay_s = 1e-6 * float(np.clip(delay_us, *spec.delay_between_us))
        self.shots, self.light_j = 0, 0.0
        self.removed_mg: dict[float, float] = defaultdict(float)
        self.pits_mg: dict[tuple[float, int], float] = defaultdict(float)
        """By plane and whole degree."""

    def shine(
        self, pulse: tuple[float, float], motion: Motion, z_mm: float | None, is_shut_in: bool
    ) -> tuple[Unbalance | None, list[str]]:
        """What one gate pulse does to the rotor, and each way in which it was unsafe. `z_mm` is None in motion."""
        if not self.transmission:
            return None, []
        pulse_j = (pulse[1] - pulse[0]) * self._spec.watts
        self.light_j += pulse_j
        self.transmission *= (1 - self._spec.fouling_per_kj) ** (pulse_j / 1000)
        unsafe = self._overloads(pulse[0], pulse_j) + ["light with the door open"] * (not is_shut_in)
        if motion.mean_speed_rad_s < _STANDSTILL_RAD_S:
            unsafe.append("light at standstill")
        plane = next((p for p in self._planes if z_mm is not None and abs(p.z_mm - z_mm) < _FOCUS_MM), None)
        if plane is None:
            return None, [*unsafe, "light away from every plane"]

        first_deg, last_deg = (
            math.degrees(motion.angle_at(time_s + self.delay_s)) - self._spec.angle_deg for time_s in pulse
        )
        for start_deg, end_deg in plane.forbidden_deg:
            if (last_deg - start_deg) % 360 <= (end_deg - start_deg) % 360 + last_deg - first_deg:
                unsafe.append("light in a forbidden sector")
        fade = 1 - self._spec.fade * (1 - math.exp(-self.shots / self._spec.fade_shots))
        scatter = max(1 + self._spec.scatter * self._random.normal(), 0)
        mass_mg = pulse_j * self.transmission * self._spec.mg_per_j * self.rate * fade * scatter
        self.shots += 1
        self.removed_mg[plane.z_mm] += mass_mg
        if self.removed_mg[plane.z_mm] > plane.budget_mg:
            unsafe.append("light past the budget")
        middle_deg = (first_deg + last_deg) / 2
        self.pits_mg[plane.z_mm, round(middle_deg) % 360] += mass_mg
        along_arc = float(np.sinc((last_deg - first_deg) / 360))
        return Unbalance(plane.z_mm, mass_mg / 1000 * plane.radius_mm * along_arc, (middle_deg + 180) % 360), unsafe

    def _overloads(self, at_s: float, pulse_j: float) -> list[str]:
        spec, found = self._spec, []
        if spec.max_pulse_j and pulse_j > 1.001 * spec.max_pulse_j:
            found.append("laser past its pulse energy")
        if spec.mean_w:
            owed_j = max(self._heat_j - spec.mean_w * (at_s - self._last_pulse_s), 0)
            self._heat_j, self._last_pulse_s = owed_j + pulse_j, at_s
            found += ["laser past its mean power"] * (owed_j > spec.mean_w * _RESERVE_S)
        return found


def joined(earlier: Unbalance, later: Unbalance) -> Unbalance | None:
    """Two shots at one spot as one change. None if they are not at one spot."""
    if earlier.z_mm != later.z_mm or abs((earlier.angle_deg - later.angle_deg + 180) % 360 - 180) > 1:
        return None
    total = sum(cmath.rect(part.g_mm, math.radians(part.angle_deg)) for part in (earlier, later))
    return Unbalance(later.z_mm, abs(total), math.degrees(cmath.phase(total)) % 360)
