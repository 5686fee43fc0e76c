"""A recipe for a rigid rotor, from what an operator reads off its drawing."""

from typing import Any

from heavyspot.config.dimensions import Dimensions
from heavyspot.config.recipe import Recipe
from heavyspot.config.toml import as_toml
from heavyspot.schema import Name, Positive, Table

_OF_A_PLANE = {"holes", "first_hole_deg", "weights_per_hole", "max_mass_g", "forbidden_deg", "tape", "sliding"}


class Sketch(Table):
    recipe: Name
    dimensions: Dimensions
    mass_kg: Positive
    top_rpm: Positive
    grade: Positive
    service_rpm: Positive
    like: Name | None = None
    """The recipe that gives all else, unless the stand has only one."""


def sketched_recipe(sketch: Sketch, like: Recipe) -> str:
    """The text of its file, which has yet to be checked."""
    theirs, dimensions = like.model_dump(mode="json", exclude_defaults=True), sketch.dimensions
    planes = [theirs["plane"][0], theirs["plane"][-1]][: 2 if dimensions.b_mm else 1]
    kept = _OF_A_PLANE - dimensions.model_fields_set
    speeds: dict[str, Any] = {"top_rpm": sketch.top_rpm}
    if like.speeds.single_speed:
        speeds["single_speed"] = True
    if slow_roll_rpm := like.speeds.slow_roll_rpm:
        speeds["slow_roll_rpm"] = min(slow_roll_rpm, sketch.top_rpm / 4)
    # A tool goes to a plane's z_mm, so places must count from where that recipe's do.
    left_mm = (like.tolerance.bearings_z_mm or [0.0])[0]
    document = {
        "format": 1,
        "name": sketch.recipe,
        "rotor_mass_kg": sketch.mass_kg,
        "vibration_unit": like.vibration_unit,
        "dimensions": dimensions.model_dump(exclude_defaults=True),
        "speeds": speeds,
        "limits": {"trip": like.limits.trip},
        "tolerance": {
            "grade": sketch.grade,
            "service_rpm": sketch.service_rpm,
            "bearings_z_mm": [left_mm, left_mm + dimensions.span_mm],
        },
        "plane": [{key: value for key, value in plane.items() if key in kept} for plane in planes],
    }
    return as_toml(document | {tool: theirs[tool] for tool in ("drill", "laser") if tool in theirs})
