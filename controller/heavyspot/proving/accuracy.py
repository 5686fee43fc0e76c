"""Tests in the manner of ISO 21940-21: the smallest achievable residual unbalance, and the reduction ratio.

The traverse and its band of 12 % are as Machinery Component Maintenance and Repair gives them, pages 297 and 298.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from heavyspot.arrays import Vectors
from heavyspot.config.recipe import Recipe
from heavyspot.errors import InputError
from heavyspot.procedure.limits import COVERAGE
from heavyspot.procedure.procedures import Means
from heavyspot.procedure.requests import CannotBalance, Coefficients, Step, Steps, Verdict
from heavyspot.procedure.weights import Stock
from heavyspot.proving.known_weights import KnownWeights
from heavyspot.proving.meter import Meter, allowance_g_mm, plain_vector, require_rigid
from heavyspot.wording import plane_label

# In claims of the smallest residual.
_TEST_MASS = 10
_TEST_MASS_RANGE = (7, 14)
_BAND = 1.2
_BALANCED = 0.3
_TRAVELLING = 100

_TRAVELLING_OVER_STATIONARY = 5
_CORRECTIONS = 4
_LEAST_HOLES = 6
_CLAIM_OF_ALLOWANCE = 0.2
_USUAL_URR_PERCENT = 95

METHOD = (
    f"The stand balances the rotor, in at most {_CORRECTIONS} corrections.",
    f"Umar: a mass of about {_TEST_MASS} times the claim goes round each plane, in a mixed order. Each amount "
    f"read, scaled so that their mean is the test mass, must be within {_BAND:g} times the claim of that mean.",
    f"URR: one mass stays in each plane, and one about {_TRAVELLING_OVER_STATIONARY} times as large goes round, "
    "forward in one plane and backward in the other. Each run's ratio is 1 - |read - fitted| / |fitted|, and "
    "the worst must meet the claim.",
    "Every weight comes off again.",
)
DIFFERENCES = (
    "This is no certification: it follows public accounts of ISO 21940-21, not the standard's text.",
    "The rotor is the one on the stand, not a proving rotor, and it is tested in its own correction planes.",
    "Test masses are the placer's weights, a new one each run, so their errors count against the stand.",
    "Their sizes and positions are the nearest that the stock, the holes and the vibration limit allow.",
    "Umar is claimed for each plane, not for the whole rotor.",
    "URR is computed from readings less the balanced rotor's, not read from a diagram of limit circles.",
    "No reading may lie outside its limit. Couple interference and the compensator are not tested.",
)


@dataclass(frozen=True)
class Proof:
    """The claims. `procedure` tests them."""

    umar_g_mm: float
    urr_percent: float
    recalibrates: bool

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        stock: Stock | None,
        umar_g_mm: float | None = None,
        urr_percent: float | None = None,
        recalibrates: bool = False,
    ) -> "Proof":
        """Refuses what cannot be tested, before anything moves."""
        require_rigid(recipe, "the test of Umar and URR")
        where = f"recipe {recipe.name}"
        if stock is None:
            raise InputError(
                f"{where}: laser: the test of Umar and URR needs a placer, to fit known masses and take them off; "
                "a master-rotor check does apply"
            )
        if umar_g_mm is None:
            if (allowance := allowance_g_mm(recipe)) is None:
                raise InputError(f"{where}: tolerance: there is no grade to take a claim from, so give --umar")
            umar_g_mm = float(f"{_CLAIM_OF_ALLOWANCE * allowance:.2g}")
        if urr_percent is None:
            # The test masses are no truer than the placer, so their own error is left out of the claim.
            urr_percent = round(max(_USUAL_URR_PERCENT - 100 * COVERAGE * stock.placement_error, 50), 1)
        if not 1e-9 <= umar_g_mm <= 1e9:
            raise InputError("--umar must be a positive number of g·mm")
        if not 1 < urr_percent < 100:
            raise InputError("--urr is a percentage, above 1 and below 100")
        for plane in recipe.plane:
            if sum(not plane.forbids(angle_deg) for angle_deg in plane.holes_deg) < _LEAST_HOLES:
                raise InputError(
                    f"{where}: {plane_label(plane.name)}: a test mass needs {_LEAST_HOLES} holes to go round"
                )
        try:
            _test_masses_g(recipe, KnownWeights(recipe.plane, stock), umar_g_mm)
        except CannotBalance as failure:
            raise InputError(f"{where}: {failure}") from None
        return cls(umar_g_mm, urr_percent, recalibrates)

    def procedure(self, recipe: Recipe, means: Means, known: tuple[Coefficients, ...]) -> Steps[Verdict]:
        meter = Meter(recipe, means, known)
        report: dict[str, Any] = {"method": list(METHOD), "differences": list(DIFFERENCES)}
        faults = []
        try:
            yield from meter.take_runout()
            if self.recalibrates or not meter.is_calibrated:
                yield from meter.calibrate()
            report["calibration"] = meter.calibration_report()
            residual = yield from self._balance(meter)
            report["umar"] = umar = yield from self._test_umar(meter, residual)
            if not umar["passed"]:
                faults.append(f"Umar is {umar['achieved_g_mm']:.3g} g·mm, over the claim of {self.umar_g_mm:g}")
            report["urr"] = urr = yield from self._test_urr(meter)
            if not urr["passed"]:
                faults.append(f"URR is {urr['achieved_percent']:.2f} %, under the claim of {self.urr_percent:g} %")
        except CannotBalance as failure:
            faults.append(f"the test could not go on: {failure}")
        if meter.weights.fitted:
            yield Step(10, "take every weight off")
            yield meter.weights.take_all_off()
        return Verdict(not faults, "; ".join(faults), report={"proof": report})

    def _balance(self, meter: Meter) -> Steps[Vectors]:
        yield Step(6, "balance the rotor as well as the stand can")
        read = yield from meter.unbalance()
        for _ in range(_CORRECTIONS):
            wanted = -read.g_mm * (np.abs(read.g_mm) > _BALANCED * self.umar_g_mm)
            if not (correction := meter.weights.plan(wanted)):
                break
            yield meter.weights.change(correction, ())
            read = yield from meter.unbalance()
        return read.g_mm

    def _test_umar(self, meter: Meter, residual: Vectors) -> Steps[dict[str, Any]]:
        recipe = meter.recipe
        masses_g = _test_masses_g(recipe, meter.weights, self.umar_g_mm)
        yield Step(7, "Umar: a test mass goes round each plane")
        routes = [_mixed(meter.weights.positions(index)) for index in range(len(recipe.plane))]
        fitted, read = yield from _traverse(meter, routes, masses_g)
        planes: list[dict[str, Any]] = []
        for index, plane in enumerate(recipe.plane):
            amounts, test_g_mm = np.abs(read[:, index]), masses_g[index] * plane.radius_mm
            mean_g_mm = max(float(amounts.mean()), 1e-30)
            planes.append(
                {
                    "plane": plane.name,
                    "test_mass_g": masses_g[index],
                    "test_g_mm": test_g_mm,
                    "mean_g_mm": mean_g_mm,
                    "achieved_g_mm": float(np.abs(amounts / mean_g_mm - 1).max()) * test_g_mm / _BAND,
                    **plain_vector("balanced_to", residual[index]),
                    "runs": _plain_runs(fitted[:, index], read[:, index]),
                }
            )
        worst = max(plane["achieved_g_mm"] for plane in planes)
        return {
            "claim_g_mm": self.umar_g_mm,
            "achieved_g_mm": worst,
            "passed": worst <= self.umar_g_mm,
            "planes": planes,
        }

    def _test_urr(self, meter: Meter) -> Steps[dict[str, Any]]:
        recipe, weights = meter.recipe, meter.weights
        yield Step(7, "URR: a stationary and a travelling mass in each plane")
        yield weights.change((), ())
        zero = yield from meter.unbalance()
        share = _TRAVELLING_OVER_STATIONARY / (_TRAVELLING_OVER_STATIONARY + 1)
        travelling_g, stationary, routes = [], [], []
        for index, plane in enumerate(recipe.plane):
            wanted_g_mm, most_g_mm = _TRAVELLING * self.umar_g_mm, share * meter.largest_g_mm
            travelling_g.append(weights.nearest_size_g(index, wanted_g_mm, at_most_g_mm=most_g_mm, share=share))
            small_g = weights.nearest_size_g(
                index, travelling_g[-1] * plane.radius_mm / _TRAVELLING_OVER_STATIONARY
            )
            if 2 * small_g > travelling_g[-1]:
                raise CannotBalance(f"the stock has no two weights far enough apart for {plane_label(plane.name)}")
            # The two planes' stationary masses are neither in line nor opposed.
            holes = weights.positions(index)
            start = index * len(holes) // 4
            stationary.append(weights.piece(index, holes[start], small_g))
            routes.append((holes[start + 1 :] + holes[:start])[:: -1 if index else 1])
        yield weights.change(tuple(stationary), ())
        fitted, read = yield from _traverse(meter, routes, travelling_g)
        fitted, read = fitted + weights.unbalance(stationary), read - zero.g_mm
        percent = 100 * (1 - np.abs(read - fitted) / np.abs(fitted))
        planes = []
        for index, plane in enumerate(recipe.plane):
            gain = complex(np.mean(read[:, index] / fitted[:, index]))
            runs = _plain_runs(fitted[:, index], read[:, index])
            planes.append(
                {
                    "plane": plane.name,
                    "stationary_g": stationary[index].mass_g,
                    "travelling_g": travelling_g[index],
                    "achieved_percent": float(percent[:, index].min()),
                    "median_percent": float(np.median(percent[:, index])),
                    "scale": abs(gain),
                    "angle_error_deg": float(np.angle(gain, deg=True)),
                    "runs": [
                        run | {"percent": float(each)} for run, each in zip(runs, percent[:, index], strict=True)
                    ],
                }
            )
        worst = float(percent.min())
        return {
            "claim_percent": self.urr_percent,
            "achieved_percent": worst,
            "passed": worst >= self.urr_percent,
            "planes": planes,
        }


def _test_masses_g(recipe: Recipe, weights: KnownWeights, umar_g_mm: float) -> list[float]:
    masses_g = []
    for index, plane in enumerate(recipe.plane):
        masses_g.append(weights.nearest_size_g(index, _TEST_MASS * umar_g_mm))
        if not _TEST_MASS_RANGE[0] <= masses_g[-1] * plane.radius_mm / umar_g_mm <= _TEST_MASS_RANGE[1]:
            raise CannotBalance(
                f"{plane_label(plane.name)}: a claim of {umar_g_mm:g} g·mm needs a test mass near "
                f"{_TEST_MASS * umar_g_mm / plane.radius_mm:.3g} g, and the nearest that can be fitted is "
                f"{masses_g[-1]:g} g, which suits --umar {masses_g[-1] * plane.radius_mm / _TEST_MASS:.3g}"
            )
    return masses_g


def _mixed(holes: list[int]) -> list[int]:
    """In strides of nearly half a turn, so that a drift in time cannot look like a residual."""
    stride = next(stride for stride in range(len(holes) // 2, 0, -1) if math.gcd(stride, len(holes)) == 1)
    return [holes[step * stride % len(holes)] for step in range(len(holes))]


def _traverse(meter: Meter, routes: list[list[int]], masses_g: list[float]) -> Steps[tuple[Vectors, Vectors]]:
    """(runs, planes) the travelling masses' unbalance, and what the stand read."""
    weights, fitted, read = meter.weights, [], []
    for run in range(max(map(len, routes))):
        pieces = [
            weights.piece(index, route[run % len(route)], masses_g[index]) for index, route in enumerate(routes)
        ]
        yield weights.change((), tuple(pieces))
        fitted.append(weights.unbalance(pieces))
        read.append((yield from meter.unbalance()).g_mm)
    return np.array(fitted), np.array(read)


def _plain_runs(fitted: Vectors, read: Vectors) -> list[dict[str, float]]:
    return [plain_vector("fitted", on) | plain_vector("read", seen) for on, seen in zip(fitted, read, strict=True)]
