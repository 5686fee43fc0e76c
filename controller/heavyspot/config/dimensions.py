"""A rigid rotor as a balancing machine is told it: a, b, c and two radii."""

from typing import Annotated, Any, Self

from pydantic import Field, TypeAdapter, model_validator

from heavyspot.config.toml import Place, refusal
from heavyspot.schema import NonNegative, Number, Positive, Table, Whole

_SAME_MM = 0.05


class Dimensions(Table):
    a_mm: Number
    """From the left bearing to the left plane. Negative where that plane is outside the bearing."""
    b_mm: NonNegative = 0.0
    """Between the planes. Zero for a single plane."""
    c_mm: Number
    """From the right plane to the right bearing. Negative where that plane is outside the bearing."""
    r1_mm: Positive
    r2_mm: Positive | None = None
    holes: Annotated[Whole, Field(ge=3, le=360)] = 36

    @model_validator(mode="after")
    def _is_a_rotor(self) -> Self:
        if self.span_mm <= 0:
            raise ValueError("a_mm + b_mm + c_mm is the distance between the bearings, so it must be above 0")
        if bool(self.b_mm) != bool(self.r2_mm):
            raise ValueError("give both b_mm and r2_mm for two planes, or neither for one")
        return self

    @property
    def span_mm(self) -> float:
        return self.a_mm + self.b_mm + self.c_mm


def with_dimensions(recipe: Any) -> Any:
    """A recipe's tables, with what its `[dimensions]` imply. What is malformed is left to its own checks."""
    if not isinstance(recipe, dict) or (recipe := _folded(recipe)).get("dimensions") is None:
        return recipe
    given = TypeAdapter(dict[str, Dimensions]).validate_python({"dimensions": recipe["dimensions"]})["dimensions"]
    radii_mm = [given.r1_mm, *filter(None, [given.r2_mm])]
    planes, tolerance = recipe.get("plane", [{}] * len(radii_mm)), recipe.get("tolerance")
    if not (isinstance(planes, list) and all(isinstance(each, dict) for each in [*planes, tolerance])):
        return recipe
    if len(planes) != len(radii_mm):
        raise refusal(("plane",), f"the dimensions are of {len(radii_mm)}, and the recipe has {len(planes)}")
    planes, tolerance = [_folded(plane) for plane in planes], _folded(tolerance)

    # Places count from the left bearing, unless the recipe gives one that says otherwise.
    left_mm, stated_mm = 0.0, tolerance.get("bearings_z_mm")
    if (first_mm := _number(planes[0].get("z_mm"))) is not None:
        left_mm = first_mm - given.a_mm
    if isinstance(stated_mm, list | tuple) and len(stated_mm) == 2:
        left_mm = _number(stated_mm[0]) or 0.0
        _require_same(("tolerance", "bearings_z_mm"), stated_mm[1], left_mm + given.span_mm)
    for index, radius_mm in enumerate(radii_mm):
        implied = {"z_mm": left_mm + given.a_mm + index * given.b_mm, "radius_mm": radius_mm}
        for key, value in implied.items():
            _require_same(("plane", index, key), planes[index].get(key), value)
        planes[index] = {"name": str(index + 1), "holes": given.holes} | implied | planes[index]
    geometry = {
        "bearings_z_mm": [left_mm, left_mm + given.span_mm],
        "centre_z_mm": left_mm + given.a_mm + given.b_mm / 2,
    }
    return recipe | {"plane": planes, "tolerance": geometry | tolerance}


def with_probes(recipe: dict[str, Any], channels: list[str]) -> dict[str, Any]:
    """A recipe with dimensions and no probes is measured by all of the stand's channels."""
    keys = _folded(recipe)
    is_implied = channels and "dimensions" in keys and "probe" not in keys
    return recipe | {"probe": [{"name": name} for name in channels]} if is_implied else recipe


def _folded(table: Any) -> dict[str, Any]:
    """Keys that differ only in case stay as they are, for the table to refuse."""
    folded = {str(key).strip().lower(): value for key, value in table.items()}
    return folded if len(folded) == len(table) else dict(table)


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _require_same(place: Place, stated: Any, implied: float) -> None:
    if (value := _number(stated)) is not None and abs(value - implied) > _SAME_MM:
        raise refusal(place, f"{value:g} here, but {implied:g} by the dimensions")
