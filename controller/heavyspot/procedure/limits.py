"""What a recipe allows, and whether a residual is inside it."""

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.balancing import grading, tolerances
from heavyspot.config.recipe import Recipe
from heavyspot.procedure.requests import Residual

COVERAGE = 3.0
"""Standard uncertainties of guard band."""


def is_within(residuals: list[Residual]) -> bool:
    return all(grading.judge(one.value, one.sigma, one.limit, COVERAGE) == "within" for one in residuals)


def usage(residuals: list[Residual]) -> float:
    """How much of its limit the worst residual takes."""
    return grading.usage([one.value for one in residuals], [one.limit for one in residuals])


def permissible_g_mm(recipe: Recipe) -> float:
    """The whole rotor's allowance, under its ISO 21940-11 grade or API's 4W/N."""
    grade, service_rpm = recipe.tolerance.grade, recipe.tolerance.service_rpm
    assert service_rpm is not None
    if grade is None:
        return tolerances.api_g_mm(recipe.rotor_mass_kg, service_rpm)
    return tolerances.permissible_g_mm(grade, recipe.rotor_mass_kg, service_rpm)


def tolerance_planes(recipe: Recipe) -> list[tuple[str, Reals, float]]:
    """Where the grade is held: a name, each plane's part in the unbalance there, and its share."""
    rule, planes_z_mm = recipe.tolerance, [plane.z_mm for plane in recipe.plane]
    if rule.bearings_z_mm is None or rule.centre_z_mm is None:
        # Only a recipe with one plane may leave them out.
        return [(recipe.plane[0].name, np.ones(1), 1.0)]
    places = grading.planes_and_bearings(planes_z_mm, rule.bearings_z_mm, rule.centre_z_mm, api=rule.api)
    names = places.names([plane.name for plane in recipe.plane])
    # Records list the bearings, then the planes from left to right.
    return [(names[n], places.levers[n], float(places.shares[n])) for n in (-2, -1, *np.argsort(planes_z_mm))]


def plane_limits_g_mm(recipe: Recipe) -> list[float | None]:
    """Each plane's share of the grade, in the recipe's order. None without a grade."""
    if not recipe.tolerance.holds_unbalance:
        return [None] * len(recipe.plane)
    shares = [share for _, _, share in tolerance_planes(recipe)[-len(recipe.plane) :]]
    from_left = sorted(plane.z_mm for plane in recipe.plane)
    return [shares[from_left.index(plane.z_mm)] * permissible_g_mm(recipe) for plane in recipe.plane]
