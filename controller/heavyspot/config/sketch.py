"""A recipe for a rigid rotor, from what an operator reads off its drawing."""

from pathlib import Path
from typing import Any

from heavyspot.config.dimensions import Dimensions, with_probes
from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.config.toml import as_toml, validate


def sketched_recipe(
    stand: Stand,
    name: str,
    dimensions: Dimensions,
    *,
    mass_kg: float,
    top_rpm: float,
    grade: float,
    service_rpm: float,
    vibration_unit: str,
    trip: float,
) -> str:
    """The text of its file. Raises `InputError` for values that no recipe may have."""
    document: dict[str, Any] = {
        "format": 1,
        "name": name,
        "rotor_mass_kg": mass_kg,
        "vibration_unit": vibration_unit,
        "dimensions": dimensions.model_dump(exclude_defaults=True),
        "speeds": {"top_rpm": top_rpm},
        "limits": {"trip": trip},
        "tolerance": {"grade": grade, "service_rpm": service_rpm},
    }
    validate(with_probes(document, [channel.name for channel in stand.channel]), Recipe, Path("the new recipe"))
    return as_toml(document)
