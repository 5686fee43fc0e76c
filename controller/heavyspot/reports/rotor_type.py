"""What a certificate must know of a part's type. A stand has the recipe, but the collector has only the record."""

from dataclasses import dataclass

from heavyspot.config.recipe import Plane, Recipe
from heavyspot.procedure.limits import permissible_g_mm
from heavyspot.records.ledger.reader import Record
from heavyspot.records.rotor_changes import is_change


@dataclass(frozen=True)
class RotorType:
    planes: list[Plane]
    is_rigid: bool
    has_criticals: bool
    has_slow_roll: bool
    is_compensated: bool
    mass_kg: float | None
    top_rpm: float | None
    service_rpm: float | None
    grade: float | None
    permissible_g_mm: float | None
    """With no grade, it is API's."""
    vibration: float | None

    @classmethod
    def of_recipe(cls, recipe: Recipe) -> "RotorType":
        rule = recipe.tolerance
        return cls(
            planes=recipe.plane,
            is_rigid=recipe.is_rigid,
            has_criticals=bool(recipe.speeds.critical_rpm),
            has_slow_roll=bool(recipe.speeds.slow_roll_rpm),
            is_compensated=bool(recipe.compensation_g_mm.any()),
            mass_kg=recipe.rotor_mass_kg,
            top_rpm=recipe.speeds.top_rpm,
            service_rpm=rule.service_rpm,
            grade=rule.grade,
            permissible_g_mm=permissible_g_mm(recipe) if rule.holds_unbalance else None,
            vibration=rule.vibration,
        )

    @classmethod
    def of_record(cls, record: Record) -> "RotorType":
        """A part that was broken off has no `setup`, so only its corrections name its planes."""
        setup = record.get("setup", {})
        rule, top_rpm = setup.get("tolerance", {}), setup.get("top_rpm")
        changed = dict.fromkeys(action["plane"] for action in record["actions"] if is_change(action))
        planes = setup.get("planes") or [{"name": name, "holes": 0} for name in changed]
        is_ramped = bool(setup.get("critical_rpm")) or any(one.get("estimated") for one in record["readings"])
        # A rigid rotor is judged at its top speed alone.
        is_judged_below_top = any(one["speed_rpm"] < 0.97 * (top_rpm or 0) for one in record["residuals"])
        is_rigid = not setup.get("critical_rpm") and not is_judged_below_top
        return cls(
            planes=[Plane.model_construct(**plane) for plane in planes],
            is_rigid=is_rigid,
            has_criticals=is_ramped and not is_rigid,
            has_slow_roll=bool(setup.get("runout")),
            is_compensated=bool(setup.get("compensation")),
            mass_kg=setup.get("rotor_mass_kg"),
            top_rpm=top_rpm,
            service_rpm=setup.get("service_rpm"),
            grade=rule.get("grade"),
            permissible_g_mm=rule.get("permissible_g_mm"),
            vibration=rule.get("vibration"),
        )
