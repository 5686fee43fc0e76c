"""The motor and what it turns: it ramps while powered, slips a little, and coasts when let go."""

import math

import numpy as np

from heavyspot_hil.spec import MotorSpec


class Motor:
    def __init__(self, spec: MotorSpec, random: np.random.Generator) -> None:
        self.spec, self._random = spec, random
        self.speed_rpm = 0.0
        self.is_running = False
        self.is_braking = False
        self.is_reversed = False
        self.is_permitted = True
        """The drive's enable input. Without it there is no power, to run or to brake."""
        self.disobeyed_s: float | None = None
        """How long it has run on since its drive took a stop, and ignored it."""
        self._goal_rpm, self._scale = 0.0, 1.0

    def run(self, setpoint_rpm: float) -> None:
        self.is_running, self.is_braking = True, False
        error = self.spec.repeatability * self._random.normal() - self.spec.slip
        self._goal_rpm = self._scale * setpoint_rpm * (1 + error)

    def scale_by(self, factor: float) -> None:
        """From now on it runs at this multiple of the speed that it should."""
        self._goal_rpm, self._scale = self._goal_rpm * factor, self._scale * factor

    def stop(self, *, brake: bool = True) -> None:
        self.is_braking = brake and (self.is_running or self.is_braking)
        self.is_running = False

    def ignore_stop(self) -> None:
        self.disobeyed_s = self.disobeyed_s or 0.0

    def advance(self, duration_s: float, wander: float = 0.0) -> None:
        spec = self.spec
        if not self.is_permitted:
            self.stop(brake=False)
        if self.disobeyed_s is not None:
            self.disobeyed_s = self.disobeyed_s + duration_s if self.is_running else None
        # The drive lets go, and reports that it has stopped, while the rotor still turns.
        self.is_braking &= self.speed_rpm > spec.coast_below_rpm
        if self.is_running:
            goal_rpm, rate = self._goal_rpm * (1 + wander), spec.ramp_rpm_s
        else:
            goal_rpm, rate = (spec.coast_below_rpm, spec.ramp_rpm_s) if self.is_braking else (0.0, spec.coast_rpm_s)
        step = rate * duration_s
        if self.is_running and spec.lag_s:
            step = min(step, -abs(goal_rpm - self.speed_rpm) * math.expm1(-duration_s / spec.lag_s))
        self.speed_rpm = min(max(goal_rpm, self.speed_rpm - step), self.speed_rpm + step)
