"""The stand as an instrument: it reads a rigid rotor's unbalance in g·mm, with known weights on or without."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.estimator import fit_response
from heavyspot.balancing.trial_weights import trial_by_force_g_mm
from heavyspot.balancing.vectors import angle_deg, format_vector
from heavyspot.config.recipe import Recipe
from heavyspot.errors import InputError
from heavyspot.procedure.estimate.beliefs import at_speed, from_recipe
from heavyspot.procedure.gauge import Gauge, mean_of
from heavyspot.procedure.limits import permissible_g_mm
from heavyspot.procedure.procedures import Means
from heavyspot.procedure.requests import CannotBalance, Coefficients, Reading, Step, Steps
from heavyspot.procedure.verdict import needed_sigma
from heavyspot.procedure.weights import Stock
from heavyspot.proving.known_weights import KnownWeights
from heavyspot.wording import plane_label

_HEADROOM = 0.6
"""How much of the room under the comfortable vibration a calibrating weight takes."""
_MOST_UNCERTAINTY = 0.25
_MOST_READINGS = 24


@dataclass(frozen=True)
class Indication:
    g_mm: Vectors
    sigma: Reals
    """Of the reading alone, without the calibration's."""


def require_rigid(recipe: Recipe, test: str) -> None:
    if not recipe.is_rigid:
        raise InputError(
            f"recipe {recipe.name}: speeds: {test} is for rigid rotors, and this one is balanced at several "
            "speeds or at critical ones; a master-rotor check does apply"
        )


def allowance_g_mm(recipe: Recipe) -> float | None:
    """An even share of the recipe's grade for each plane."""
    return permissible_g_mm(recipe) / len(recipe.plane) if recipe.tolerance.holds_unbalance else None


def plain_vector(name: str, g_mm: complex) -> dict[str, float]:
    return {f"{name}_g_mm": float(abs(g_mm)), f"{name}_deg": angle_deg(g_mm)}


class Meter:
    """It reads as production does: the same dwell, and the same coefficients unless it is calibrated afresh."""

    def __init__(self, recipe: Recipe, means: Means, known: tuple[Coefficients, ...] = ()) -> None:
        self.recipe = recipe
        self.weights = KnownWeights(recipe.plane, means if isinstance(means, Stock) else Stock((), 0.0))
        self._gauge, self._top_rpm = Gauge(recipe), recipe.speeds.top_rpm
        self._known = at_speed(known or from_recipe(recipe), self._top_rpm)
        self._source = "learned from earlier parts, or the stand's calibration" if known else "the recipe's"

    @property
    def is_calibrated(self) -> bool:
        return self._known is not None

    def take_runout(self) -> Steps[None]:
        if slow_roll_rpm := self.recipe.speeds.slow_roll_rpm:
            yield Step(2, "slow roll, for the runout")
            yield from self._gauge.measure_runout(slow_roll_rpm, self._sigma or self.recipe.limits.trip / 1000)

    def vibration(self, speed_rpm: float, precision: float) -> Steps[Reading]:
        """Read again and again, until the mean is known to this fraction of the largest probe's."""
        readings = []
        while True:
            readings.append((yield from self._required(speed_rpm)))
            mean, count = mean_of(readings), len(readings)
            if count == _MOST_READINGS or (count > 1 and mean.sigma.max() <= precision * mean.amplitude):
                return Reading(speed_rpm, mean.vector, np.hypot(mean.sigma, self._gauge.runout.sigma))

    def unbalance(self, precision: float | None = None) -> Steps[Indication]:
        """From one dwell, as a part gets, unless a precision is asked for."""
        top_rpm = self._top_rpm
        reading = yield from (self.vibration(top_rpm, precision) if precision else self._required(top_rpm))
        inverse = np.linalg.pinv(self._coefficients.influence) @ self.recipe.precession_filter()
        return Indication(inverse @ reading.vector, np.linalg.norm(inverse * reading.sigma, axis=1))

    def calibration_sigma(self, g_mm: Vectors) -> Reals:
        """What the coefficients' uncertainty adds to an indication of this unbalance."""
        known = self._coefficients
        at_probes = np.sqrt(abs(g_mm @ known.covariance @ g_mm.conj()))
        return np.asarray(at_probes * np.linalg.norm(np.linalg.pinv(known.influence), axis=1))

    @property
    def largest_g_mm(self) -> float:
        """The most that every plane may carry at once, at any angles, on a balanced rotor."""
        return self._gauge.comfort / float(np.abs(self._coefficients.influence).sum(axis=1).max())

    def calibration_report(self) -> dict[str, Any]:
        influence = [[format_vector(each) for each in row] for row in self._coefficients.influence.tolist()]
        return {"source": self._source, "speed_rpm": self._top_rpm, "influence": influence}

    def calibrate(self) -> Steps[None]:
        """In each plane a small weight, to choose a large one by, and then that on one side and the other."""
        recipe, weights = self.recipe, self.weights
        yield Step(3, "the rotor as it came")
        bare = yield from self._required(self._top_rpm)
        runs = [(weights.unbalance(()), bare)]
        first_g_mm = recipe.trial_g_mm or trial_by_force_g_mm(recipe.rotor_mass_kg, self._top_rpm)
        room = _HEADROOM * max(self._gauge.comfort - bare.amplitude, 0.2 * self._gauge.comfort)
        for index, plane in enumerate(recipe.plane):
            yield Step(4, f"calibrate {plane_label(plane.name)}")
            holes, size_g_mm = weights.positions(index), first_g_mm
            for hole in (holes[len(holes) // 4], holes[0], holes[len(holes) // 2]):
                reading = yield from self._try(index, hole, size_g_mm)
                runs.append((weights.unbalance(weights.trial), reading))
                moved = np.abs(reading.vector - bare.vector).max() + 3 * reading.sigma.max()
                size_g_mm = abs(runs[-1][0][index]) * room / moved
        yield weights.change((), ())

        vectors = np.array([recipe.precession_filter() @ reading.vector for _, reading in runs])
        slips = weights.error * np.abs(vectors - vectors[0]).max(axis=1)
        noise = slips**2 + [max(reading.sigma.max(), 1e-9) ** 2 for _, reading in runs]
        response = fit_response([masses for masses, _ in runs], vectors, noise)
        found = Coefficients(self._top_rpm, None, response.influence, response.covariance[1:, 1:])
        self._known, self._source = found, "trial weights, in this test"

    @property
    def _coefficients(self) -> Coefficients:
        if (stored := self._known) is None:
            raise CannotBalance("the stand has no coefficients for this speed")
        uncertainty = np.sqrt(np.abs(stored.covariance.diagonal()).max())
        if uncertainty > _MOST_UNCERTAINTY * np.linalg.svd(stored.influence, compute_uv=False)[-1]:
            raise CannotBalance("the stand's coefficients do not tell the planes apart well enough")
        return stored

    @property
    def _sigma(self) -> float:
        """What production would ask of a reading."""
        return needed_sigma(self.recipe, self._known.influence if self._known else None)

    def _try(self, plane: int, hole: int, size_g_mm: float) -> Steps[Reading]:
        for shrink in (1, 0.3, 0.1):
            mass_g = self.weights.nearest_size_g(plane, shrink * size_g_mm)
            yield self.weights.change((), (self.weights.piece(plane, hole, mass_g),))
            if reading := (yield from self._read(self._top_rpm)):
                return reading
        raise CannotBalance("the rotor is too rough to carry a trial weight: balance it roughly first")

    def _required(self, speed_rpm: float) -> Steps[Reading]:
        if (reading := (yield from self._read(speed_rpm))) is None:
            raise CannotBalance(f"the vibration is too high for the rotor to reach {speed_rpm:.0f} rpm")
        return reading

    def _read(self, speed_rpm: float) -> Steps[Reading | None]:
        reading = yield from self._gauge.read(speed_rpm, self._sigma)
        return reading and reading.at(speed_rpm, self.recipe.derivative_order)
