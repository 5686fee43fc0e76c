"""What a watcher needs beside the readings to draw a part: its geometry, its limits, and where zero lies."""

from typing import Any

from heavyspot.arrays import Vectors
from heavyspot.balancing.vectors import angle_deg
from heavyspot.config.recipe import Recipe
from heavyspot.procedure.estimate.beliefs import at_speed, from_recipe
from heavyspot.procedure.gauge import runout_of
from heavyspot.procedure.limits import permissible_g_mm
from heavyspot.procedure.requests import BackedOff, Coefficients, Dwell, Reading
from heavyspot.procedure.verdict import grade_as_vibration

_PLANE_KEYS = {"name", "z_mm", "radius_mm", "holes", "first_hole_deg", "forbidden_deg"}


class PartSetup:
    """It only describes: no verdict rests on it."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._slow_roll: list[Reading] = []
        self._balancing_rpm: set[float] = set()
        self._influence: Vectors | None = None

    def learn(self, known: tuple[Coefficients, ...]) -> None:
        """Where none are known, the recipe's own are taken."""
        top_rpm = self._recipe.speeds.top_rpm
        if self._recipe.is_rigid and (prior := at_speed(known or from_recipe(self._recipe), top_rpm)):
            self._influence = prior.influence

    def note(self, request: Dwell, answer: Reading | BackedOff) -> str:
        """Returns what the reading is for."""
        purpose = "balance" if request.drift else "runout"
        if isinstance(answer, Reading) and purpose == "runout":
            is_second = len(self._slow_roll) == 1 and answer.speed_rpm > 1.2 * self._slow_roll[0].speed_rpm
            self._slow_roll = [*self._slow_roll, answer] if is_second else [answer]
        elif isinstance(answer, Reading) and purpose == "balance":
            self._balancing_rpm.add(float(round(answer.speed_rpm)))
        return purpose

    def described(self) -> dict[str, Any]:
        recipe, influence, foreign_g_mm = self._recipe, self._influence, self._recipe.compensation_g_mm
        return {
            "unit": recipe.vibration_unit,
            "top_rpm": recipe.speeds.top_rpm,
            "service_rpm": recipe.tolerance.service_rpm,
            "rotor_mass_kg": recipe.rotor_mass_kg,
            "critical_rpm": recipe.speeds.stated_critical_rpm,
            "balancing_rpm": sorted(self._balancing_rpm),
            "trip": recipe.limits.trip,
            "tolerance": {
                "vibration": recipe.tolerance.vibration,
                "grade": recipe.tolerance.grade,
                "permissible_g_mm": permissible_g_mm(recipe) if recipe.tolerance.holds_unbalance else None,
                "as_vibration": grade_as_vibration(recipe, influence)
                if influence is not None and recipe.tolerance.holds_unbalance
                else None,
            },
            "planes": [plane.model_dump(mode="json", include=_PLANE_KEYS) for plane in recipe.plane],
            "probes": [{"name": probe.name, "z_mm": probe.z_mm} for probe in recipe.probe],
            "runout": _plain(runout_of(*self._slow_roll).vector) if len(self._slow_roll) == 2 else None,
            "compensation": None
            if influence is None or not foreign_g_mm.any()
            else _plain(influence @ foreign_g_mm),
        }


def _plain(vectors: Vectors) -> list[list[float]]:
    return [[abs(vector), angle_deg(vector)] for vector in vectors.tolist()]
