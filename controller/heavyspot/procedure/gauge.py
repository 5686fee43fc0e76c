"""Ask the stand for readings and ramps, and take the runout off them."""

from dataclasses import replace

import numpy as np

from heavyspot.balancing.readings import OFF_SPEED
from heavyspot.config.recipe import Recipe
from heavyspot.procedure.requests import BackedOff, CannotBalance, Dwell, Ramp, Reading, Steps, Stop
from heavyspot.signals.track import Track

# Fractions of the trip level. The gap between them is for the overshoot after a change of speed.
_COMFORT = 0.55
_CEILING = 0.8
_SLOWEST_RPM = 30


def mean_of(readings: list[Reading]) -> Reading:
    """Of readings at one speed. It is no surer than their scatter bears out."""
    vectors, count = np.array([reading.vector for reading in readings]), len(readings)
    # Noise alone makes one reading in three seem unsettled. One that really was shows in the scatter.
    stated = np.median([reading.sigma**2 for reading in readings], axis=0)
    scatter = vectors.var(axis=0) * count / (2 * max(count - 1, 1))
    return Reading(readings[-1].speed_rpm, vectors.mean(axis=0), np.sqrt(np.maximum(stated, scatter) / count))


def runout_of(slow: Reading, faster: Reading) -> Reading:
    """Two slow rolls, carried down to standstill."""
    share = 1 / ((faster.speed_rpm / slow.speed_rpm) ** 2 - 1)
    vector = slow.vector - share * (faster.vector - slow.vector)
    return Reading(0.0, vector, np.hypot((1 + share) * slow.sigma, share * faster.sigma))


class Gauge:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self.runout = Reading(0.0, np.zeros(len(recipe.probe), complex), np.zeros(len(recipe.probe)))
        self.ceiling = _CEILING * recipe.limits.trip
        self.blocked_rpm = 0.0
        """Where the rotor last had to back off."""
        self._most_read = self._most_crossed = 0.0

    @property
    def comfort(self) -> float:
        """The most vibration at which the rotor is kept, or taken through a critical speed.

        A rigid rotor is not read at the resonance of its supports, so its readings must leave room for that.
        """
        share = self._most_read / self._most_crossed if 0 < self._most_read < self._most_crossed else 1
        return share * (_COMFORT * self._recipe.limits.trip - self.runout.amplitude)

    def measure_runout(self, slow_roll_rpm: float, sigma: float) -> Steps[None]:
        """Even at a slow roll the unbalance adds a little. A second speed shows how much."""
        slow = yield Dwell(slow_roll_rpm, 4, sigma, 0, self.ceiling)
        faster = yield Dwell(1.7 * slow_roll_rpm, 4, sigma, 0, self.ceiling)
        if BackedOff in (type(slow), type(faster)) or slow.amplitude > self.ceiling / 2:
            raise CannotBalance("the runout at slow roll is too near the trip level: is the shaft bent?")
        self.runout = runout_of(slow, faster)

    def read(
        self, speed_rpm: float, sigma: float, revolutions: int = 16, examine_s: float | None = None
    ) -> Steps[Reading | None]:
        """A settled reading. None if the rotor had to back off."""
        speeds = self._recipe.speeds
        if speed_rpm < _SLOWEST_RPM:
            raise CannotBalance("the vibration is too high at any speed")
        if speeds.single_speed and speed_rpm < (1 - OFF_SPEED) * speeds.top_rpm:
            raise CannotBalance(
                "the rotor is too rough at its only speed: balance it statically, or lower trial_g_mm"
            )
        answer = yield Dwell(
            min(float(speed_rpm), speeds.top_rpm), revolutions, sigma, 0.01, self.ceiling, examine_s
        )
        if isinstance(answer, BackedOff):
            self.blocked_rpm = answer.speed_rpm
            return None
        reading: Reading = replace(answer, vector=answer.vector - self.runout.vector)
        self._most_read = max(self._most_read, reading.amplitude)
        return reading

    def ramp(self, speed_rpm: float) -> Steps[Track]:
        """To zero, this is a stop."""
        track: Track = yield Ramp(float(speed_rpm), self.ceiling) if speed_rpm else Stop()
        track = track.less(self.runout.vector)
        if self._recipe.is_rigid:
            self._most_crossed = float((np.abs(track.vectors) - 4 * track.sigma).max(initial=self._most_crossed))
        return track
