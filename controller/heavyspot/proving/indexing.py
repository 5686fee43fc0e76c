"""Index compensation: turn the part on its tooling, and see which share of the unbalance turns with it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from heavyspot.balancing.vectors import format_vector, polar
from heavyspot.config.recipe import Recipe
from heavyspot.errors import InputError
from heavyspot.procedure.limits import COVERAGE
from heavyspot.procedure.procedures import Means
from heavyspot.procedure.requests import Ask, CannotBalance, Coefficients, Step, Steps, Verdict
from heavyspot.procedure.weights import Stock
from heavyspot.proving.meter import Indication, Meter, allowance_g_mm, plain_vector, require_rigid

_PRECISION = 0.002
_CLEAR = 8.0
"""The turn's effect over its uncertainty."""
_RETURNED = 0.25
"""How much of the turn's effect may remain once the part is turned back."""


@dataclass(frozen=True)
class Indexing:
    turn_deg: float = 180.0
    turn_sigma_deg: float = 1.0
    is_mark_on_part: bool = False

    def checked(self, recipe: Recipe) -> "Indexing":
        require_rigid(recipe, "index compensation")
        if recipe.laser and not recipe.coefficients:
            raise InputError(
                f"recipe {recipe.name}: coefficients: a laser stand can fit no trial weight, so index "
                "compensation needs the stand's [[coefficients]]"
            )
        if not 30 <= self.turn_deg <= 330:
            raise InputError("--turn must be from 30 to 330 degrees: a smaller turn shows too little")
        if not 0 <= self.turn_sigma_deg <= 10:
            raise InputError("--turn-sigma must be from 0 to 10 degrees")
        return self

    def procedure(self, recipe: Recipe, means: Means, known: tuple[Coefficients, ...]) -> Steps[Verdict]:
        meter = Meter(recipe, means, known if isinstance(means, Stock) else ())
        way = "" if self.turn_deg == 180 else " against the direction of rotation"
        back, is_turned = Ask("turn the part back to where it first was on its tooling"), False
        try:
            yield from meter.take_runout()
            if isinstance(means, Stock):
                yield from meter.calibrate()
            yield Step(3, "the part as it was mounted")
            first = yield from meter.unbalance(_PRECISION)
            yield Ask(f"turn the part {self.turn_deg:g}° on its tooling{way}")
            is_turned = True
            turned = yield from self._read_again(meter, "the part turned")
            yield back
            is_turned = False
            again = yield from self._read_again(meter, "the part turned back")
            return Verdict(True, report={"index": self._separate(meter, first, turned, again)})
        except CannotBalance as failure:
            if is_turned:
                yield back
            if meter.weights.fitted:
                yield meter.weights.take_all_off()
            return Verdict(False, str(failure))

    def _read_again(self, meter: Meter, text: str) -> Steps[Indication]:
        yield from meter.take_runout()
        yield Step(7, text)
        return (yield from meter.unbalance(_PRECISION))

    def _separate(self, meter: Meter, first: Indication, turned: Indication, again: Indication) -> dict[str, Any]:
        recipe = meter.recipe
        moved, left = np.abs(turned.g_mm - first.g_mm), np.abs(again.g_mm - first.g_mm)
        if np.all(moved < _CLEAR * np.hypot(first.sigma, turned.sigma)):
            what = "the tooling" if self.is_mark_on_part else "the part"
            raise CannotBalance(
                f"the reading hardly moved: either the part was not turned, or {what} has next to no unbalance"
            )
        if left.max() > _RETURNED * moved.max():
            raise CannotBalance(
                f"the reading came back {left.max():.3g} g·mm from where it began: the part was not turned back, "
                "or it does not seat the same way twice"
            )
        # Whatever carries the tach mark seems to stand still, and the other to turn.
        turn = polar(1, -self.turn_deg if self.is_mark_on_part else self.turn_deg)
        home = (first.g_mm + again.g_mm) / 2
        turning = (home - turned.g_mm) / (1 - turn)
        tooling, part = (turning, home - turning) if self.is_mark_on_part else (home - turning, turning)

        # Two mountings that should read alike show how well the part seats, if that is worse than the noise.
        one_reading = np.max([first.sigma, turned.sigma, again.sigma, left / 2], axis=0)
        off_angle = np.abs(turning) * math.radians(self.turn_sigma_deg)
        split = np.hypot(math.sqrt(1.5) * one_reading, off_angle) / abs(1 - turn)
        tooling_sigma, part_sigma = (np.hypot(split, meter.calibration_sigma(each)) for each in (tooling, part))
        if (allowance := allowance_g_mm(recipe)) and COVERAGE * tooling_sigma.max() > allowance:
            raise CannotBalance(
                f"the tooling's unbalance is known only to ±{tooling_sigma.max():.3g} g·mm, too roughly for a "
                f"tolerance of {allowance:.3g} g·mm a plane: use a better balanced part, or a more exact turn"
            )
        vectors = ", ".join(f'"{format_vector(each)}"' for each in tooling.tolist())
        return {
            "turn_deg": self.turn_deg,
            "mark_on": "part" if self.is_mark_on_part else "tooling",
            "calibration": meter.calibration_report(),
            "planes": [
                {
                    "plane": plane.name,
                    **plain_vector("tooling", tooling[index]),
                    "tooling_sigma_g_mm": float(tooling_sigma[index]),
                    **plain_vector("part", part[index]),
                    "part_sigma_g_mm": float(part_sigma[index]),
                    "remount_g_mm": float(left[index]),
                }
                for index, plane in enumerate(recipe.plane)
            ],
            "recipe_lines": f"[compensation]\ntooling_g_mm = [{vectors}]",
        }
