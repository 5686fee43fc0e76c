"""Calibrate a hard-bearing stand: a known weight goes to two places in each plane of a proving rotor."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.estimator import fit_response
from heavyspot.balancing.trial_weights import trial_by_force_g_mm
from heavyspot.balancing.units import conversion
from heavyspot.balancing.vectors import format_vector
from heavyspot.config.recipe import Recipe
from heavyspot.errors import InputError
from heavyspot.procedure.gauge import Gauge, mean_of
from heavyspot.procedure.procedures import Means
from heavyspot.procedure.requests import (
    Ask,
    CannotBalance,
    Coefficients,
    Reading,
    Refit,
    Step,
    Steps,
    Verdict,
    Weight,
)
from heavyspot.procedure.weights import Stock
from heavyspot.proving.known_weights import KnownWeights
from heavyspot.proving.supports import MOST_LOAD, Mounted, covariance_of, newtons_a_g_mm
from heavyspot.wording import plane_label

_SPEEDS = (0.6, 0.8, 1.0)
_FORCE_SHARE = 0.4
"""Of the rotor's weight, so that it stays down in open bearings."""
_BY_HAND_ERROR = 0.01
_REPEATABILITY = 0.006
_PRECISION = 0.01
_MOST_READINGS = 3
_MOST_MISFIT = 12.0
"""Chi squared for each degree of freedom."""
_MOST_UNCERTAINTY = 0.12
_LEAST_SEPARATION = 0.15
"""Of the bearings' span, between the planes."""


@dataclass(frozen=True)
class Calibrating:
    speeds_rpm: list[float]
    test_mass_g: float | None

    @classmethod
    def of(
        cls, recipe: Recipe, speeds_rpm: Sequence[float] = (), test_mass_g: float | None = None
    ) -> "Calibrating":
        bearings_mm, top_rpm = recipe.tolerance.bearings_z_mm, recipe.speeds.top_rpm
        if not recipe.is_rigid or len(recipe.plane) != 2 or bearings_mm is None:
            raise InputError(
                f"recipe {recipe.name}: a proving rotor is rigid, with two planes, and with [dimensions] or "
                "tolerance.bearings_z_mm"
            )
        if abs(recipe.plane[1].z_mm - recipe.plane[0].z_mm) < _LEAST_SEPARATION * (bearings_mm[1] - bearings_mm[0]):
            raise InputError(f"recipe {recipe.name}: the planes are too close together to tell the bearings apart")
        usual = [top_rpm] if recipe.speeds.single_speed else [round(share * top_rpm) for share in _SPEEDS[:-1]]
        chosen = sorted({top_rpm, *(speeds_rpm or usual)})
        if len(chosen) > (1 if recipe.speeds.single_speed else 12) or not all(30 <= n <= top_rpm for n in chosen):
            raise InputError(f"--rpm: give up to 11 speeds that the motor can hold, from 30 to {top_rpm:g}")
        if any(high < 1.1 * low for low, high in itertools.pairwise(chosen)):
            raise InputError("--rpm: the speeds must differ by 10 % or more, from each other and from top_rpm")
        if test_mass_g is not None and not 1e-4 <= test_mass_g <= 100 * recipe.rotor_mass_kg:
            raise InputError("--test-mass must be in grams, above 0 and under a tenth of the rotor's mass")
        return cls(chosen, test_mass_g)

    def procedure(self, recipe: Recipe, means: Means, known: tuple[Coefficients, ...]) -> Steps[Verdict]:
        by_force_g_mm = trial_by_force_g_mm(recipe.rotor_mass_kg, recipe.speeds.top_rpm, 1, _FORCE_SHARE)
        masses_g = [
            self.test_mass_g or float(f"{(recipe.trial_g_mm or by_force_g_mm) / plane.radius_mm:.2g}")
            for plane in recipe.plane
        ]
        stock = means if isinstance(means, Stock) else Stock(tuple(masses_g), _BY_HAND_ERROR)
        weights, gauge = KnownWeights(recipe.plane, stock), Gauge(recipe)
        loads, runs = [], []

        def fit(*pieces: Weight) -> Steps[None]:
            refit = weights.change((), pieces)
            yield refit if isinstance(means, Stock) else _by_hand(recipe, refit)

        try:
            yield Step(3, "the proving rotor as it came")
            loads.append(weights.unbalance(()))
            # What a test weight will add is not known yet, so the bare rotor is read only once.
            runs.append((yield from self._run(recipe, gauge, None)))
            for index, plane in enumerate(recipe.plane):
                holes = weights.positions(index)
                mass_g = weights.nearest_size_g(index, masses_g[index] * plane.radius_mm)
                for hole in (holes[0], holes[len(holes) // 2]):
                    yield Step(4, f"test weight in {plane_label(plane.name)}, hole {hole + 1}")
                    yield from fit(weights.piece(index, hole, mass_g))
                    loads.append(weights.unbalance(weights.trial))
                    runs.append((yield from self._run(recipe, gauge, runs[0])))
            verdict = Verdict(True, report={"calibration": _solved(recipe, np.array(loads), runs, weights.error)})
        except CannotBalance as failure:
            verdict = Verdict(False, str(failure))
        if weights.fitted:
            yield from fit()
        return verdict

    def _run(self, recipe: Recipe, gauge: Gauge, bare: list[Reading] | None) -> Steps[list[Reading]]:
        means = []
        for index, speed_rpm in enumerate(self.speeds_rpm):
            readings, needed = [], 0.0
            for _ in range(_MOST_READINGS if bare else 1):
                if (reading := (yield from gauge.read(speed_rpm, needed))) is None:
                    remedy = "use a smaller test mass, or a lower top_rpm" if bare else "balance it first"
                    raise CannotBalance(f"the proving rotor is too rough to reach {speed_rpm:.0f} rpm: {remedy}")
                readings.append(reading.at(speed_rpm, recipe.derivative_order))
                mean = mean_of(readings)
                needed = _PRECISION * float(np.abs(mean.vector - bare[index].vector).max()) if bare else 0.0
                if mean.sigma.max() <= needed:
                    break
            means.append(mean)
        return means


def _by_hand(recipe: Recipe, refit: Refit) -> Ask:
    def site(weight: Weight) -> str:
        plane = recipe.plane[weight.plane]
        place = f"{round(plane.hole_deg(weight.hole), 1):g}°, radius {plane.radius_mm:g} mm"
        return f"{plane_label(plane.name)}, hole {weight.hole + 1} ({place})"

    moves = [f"take the {weight.mass_g:g} g off {site(weight)}" for weight in refit.remove]
    return Ask(", and ".join(moves + [f"fit {weight.mass_g:g} g in {site(weight)}" for weight in refit.place]))


def _influence(recipe: Recipe, loads: Vectors, readings: Sequence[Reading], error: float) -> Coefficients:
    """In µm for each g·mm, at one speed."""
    speed_rpm = readings[0].speed_rpm
    scale = conversion(recipe.vibration_unit, "um", speed_rpm)
    vectors = scale * np.array([reading.vector for reading in readings])
    noise = np.array([max(abs(scale) * reading.sigma.max(), 1e-9) for reading in readings]) ** 2
    noise += (error * np.abs(vectors - vectors[0]).max(axis=1)) ** 2
    noise += (_REPEATABILITY * np.abs(vectors).max(axis=1)) ** 2
    response = fit_response(loads, vectors, noise)
    left = vectors - np.array([response.predict(load) for load in loads])
    misfit = float((np.abs(left.T) ** 2 / noise).sum(axis=1).max()) / (2 * (len(loads) - 3))
    if misfit > _MOST_MISFIT:
        raise CannotBalance(
            f"the runs contradict each other at {speed_rpm:.0f} rpm: a weight was not where it should be, or "
            "something is loose"
        )
    return Coefficients(speed_rpm, None, response.influence, response.covariance[1:, 1:] * max(misfit, 1))


def _solved(recipe: Recipe, loads: Vectors, runs: list[list[Reading]], error: float) -> dict[str, Any]:
    """The keys of a calibration file that the runs give."""
    measured = [_influence(recipe, loads, readings, error) for readings in zip(*runs, strict=True)]
    top, compliance = measured[-1], np.zeros(2)
    # The stiffness follows from the response, once the rotor's own share in that is taken out.
    for _ in range(20):
        if (rotor := Mounted.of(recipe, compliance)).load(top.speed_rpm) > MOST_LOAD:
            raise CannotBalance(
                f"the supports are too soft for this rotor at {top.speed_rpm:.0f} rpm: use a lower top_rpm or a "
                "lighter proving rotor. A soft-bearing stand cannot be calibrated"
            )
        compliance = np.abs(top.influence @ np.linalg.inv(rotor.forces(top.speed_rpm))).max(axis=0)

    rows, responses = [], []
    for each in measured:
        inverse = np.linalg.inv(rotor.forces(each.speed_rpm))
        responses.append(response := each.influence @ inverse)
        covariance = inverse.T @ each.covariance @ inverse
        covariance += covariance_of([response @ error @ inverse for error in rotor.force_errors(each.speed_rpm)])
        sigma: Reals = np.sqrt(covariance.diagonal().real)
        if sigma.max() > _MOST_UNCERTAINTY * np.linalg.svd(response, compute_uv=False)[-1]:
            raise CannotBalance(
                f"at {each.speed_rpm:.0f} rpm the probes do not show each bearing's force clearly: use a larger "
                "test mass or a higher speed, and see that each bearing has a probe"
            )
        rows.append(
            {
                "rpm": each.speed_rpm,
                "response_um_n": [[format_vector(vector) for vector in row] for row in response.tolist()],
                "sigma_um_n": [_rounded(value) for value in sigma],
                "correlation": round(float(covariance[0, 1].real / sigma.prod()), 2),
            }
        )
    return {
        "proving_rotor": recipe.name,
        "proving_mass_kg": recipe.rotor_mass_kg,
        "probes": [probe.name for probe in recipe.probe],
        "stiffness_n_um": [_rounded(1 / value) for value in compliance],
        "unexplained_um_n": _rounded(_unexplained_um_n(recipe, runs, responses)),
        "speed": rows,
    }


def _unexplained_um_n(recipe: Recipe, runs: list[list[Reading]], responses: list[Vectors]) -> float:
    """Where the response still outgrows the square law, the supports may be softer than the probes show."""
    low, top = runs[1][0], runs[1][-1]
    if low is top:
        return 0.0
    growth = float(np.linalg.norm(responses[-1]) / np.linalg.norm(responses[0])) - 1
    # A test weight's own error is the same at every speed, so only the noise can imitate growth.
    effect = max(float(np.abs(low.vector - runs[0][0].vector).max()), 1e-30)
    clear = max(growth - math.hypot(low.sigma.max() / effect, _REPEATABILITY), 0)
    pull = (newtons_a_g_mm(top.speed_rpm) - newtons_a_g_mm(low.speed_rpm)) * recipe.rotor_mass_kg / 2
    if clear > MOST_LOAD:
        raise CannotBalance(
            f"the response grows {growth:.0%} faster than the speed's square up to {top.speed_rpm:.0f} rpm, so a "
            "resonance is near: use a lower top_rpm, and check the channels' filters"
        )
    return clear / pull


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
