"""A folder's files against each other.

What leaves nothing to rehearse is an error. What a real stand could also have wrong is only a warning, because
finding out what the controller then does is one use of a rehearsal.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heavyspot.config.recipe import Plane, Recipe
from heavyspot.config.stand import Stand
from heavyspot.config.toml import Place, located
from heavyspot.errors import InputError
from heavyspot.rotor.beam import RAD_S_PER_RPM, build_beam
from heavyspot.rotor.description import RotorDescription
from heavyspot_hil.spec import RigSpec

Mismatch = tuple[Place, str]
"""A place in the rig file, and what is wrong there."""

_UNITS = {
    "um": ("um", 1.0),
    "mil": ("um", 25.4),
    "mm/s": ("mm/s", 1.0),
    "in/s": ("mm/s", 25.4),
    "m/s2": ("m/s2", 1.0),
    "g": ("m/s2", 9.80665),
}
"""The rig's unit of the same kind, and how many of it make one."""
_NEAR_MM = 0.5
_ROUNDING = 0.02
_STABILITY_SPEEDS = 6
_SLOWEST_RAD_S = 1.0
"""A rotor with a slower natural frequency would sag by ten metres."""


def is_same_place(one_mm: float, other_mm: float) -> bool:
    return abs(one_mm - other_mm) < _NEAR_MM


def plane_index(spec: RigSpec, plane: Plane) -> int | None:
    return next((index for index, own in enumerate(spec.plane) if is_same_place(own.z_mm, plane.z_mm)), None)


def refuse(path: Path, mismatches: Iterator[Mismatch]) -> None:
    if messages := [located(path, *each) for each in mismatches]:
        raise InputError("\n".join(messages))


def require_rotor_fit(spec: RigSpec, rig_file: Path, rotor: RotorDescription, rotor_file: Path) -> None:
    places: dict[Place, float] = {("unbalance", "z_mm", n): z_mm for n, z_mm in enumerate(spec.unbalance.z_mm)}
    places |= {("plane", n, "z_mm"): plane.z_mm for n, plane in enumerate(spec.plane)}
    places |= {("probe", n, "z_mm"): probe.z_mm for n, probe in enumerate(spec.probe)}
    shaft = f"is off the shaft in {rotor_file}, which is {rotor.length_mm:g} mm long"
    refuse(rig_file, ((at, f"{z:g} {shaft}") for at, z in places.items() if not 0 <= z <= rotor.length_mm + 1e-6))
    refuse(rotor_file, _instability(rotor, spec.judge.top_rpm))


def _instability(rotor: RotorDescription, top_rpm: float) -> Iterator[Mismatch]:
    coupled = [index for index, bearing in enumerate(rotor.bearing) if bearing.kxy_n_m or bearing.kyx_n_m]
    # Without cross-coupling nothing feeds a whirl, so any growth is the arithmetic's.
    speeds_rpm, least_growth = (np.linspace(0, top_rpm, _STABILITY_SPEEDS), 1e-7) if coupled else ([top_rpm], 1e-3)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            beam = build_beam(rotor)
            roots = [np.linalg.eigvals(beam.state_matrix(rpm * RAD_S_PER_RPM)) for rpm in speeds_rpm]
        growing = [rpm for rpm, s in zip(speeds_rpm, roots, strict=True) if (s.real > least_growth * abs(s)).any()]
        is_plausible = beam.stiffness.diagonal().min() > _SLOWEST_RAD_S**2 and bool(coupled or not growing)
    except (ArithmeticError, np.linalg.LinAlgError):
        is_plausible = False
    if not is_plausible:
        yield ("material",), "no real rotor is like this: check the units of its modulus, sizes and stiffnesses"
    elif growing:
        cause = f"the rotor is unstable at {growing[0]:.0f} rpm: its whirl would grow whatever its balance"
        yield ("bearing", coupled[0]), f"{cause}. Lower kxy_n_m and kyx_n_m, or add damping"


def errors(spec: RigSpec, stand: Stand, recipe: Recipe) -> Iterator[Mismatch]:
    if stand.drive.pins() and not getattr(spec, stand.drive.driver, None):
        yield (stand.drive.driver,), f"missing: the stand's drive is {stand.drive.driver!r}"
    if stand.laser and not spec.laser:
        yield ("laser",), f"missing: the recipe {recipe.name!r} corrects with a laser"
    if spec.laser and not stand.laser:
        yield ("laser",), "the stand file has no [laser]: take this table out"
    if stand.drill and not spec.drill:
        yield ("drill",), f"missing: the recipe {recipe.name!r} corrects with a drill"
    if spec.drill and not stand.drill:
        yield ("drill",), "the stand file has no [drill]: take this table out"
    if spec.drill and stand.drill and spec.drill.direction != stand.drill.direction:
        yield ("drill", "direction"), f"should be {stand.drill.direction!r}, as in the stand file"
    if getattr(stand.drill, "index_axis", "Y") != "Y":
        yield ("drill",), "the rig's indexer is its Y axis: rehearse a copy of the stand file without index_axis"
    if stand.placer and stand.placer.driver != "manual" and not spec.placer.bins:
        yield ("placer", "bins"), "the stand has an automatic placer, so the rig needs a [placer] with bins"
    for plane in recipe.plane:
        if (index := plane_index(spec, plane)) is None:
            nearest = min(range(len(spec.plane)), key=lambda n: abs(spec.plane[n].z_mm - plane.z_mm))
            yield ("plane", nearest, "z_mm"), f"no plane is at {plane.z_mm:g}, where the recipe has {plane.name!r}"
            continue
        for key in ("budget_mg",) if stand.laser else () if stand.drill else ("holes", "weights_per_hole"):
            if not getattr(spec.plane[index], key):
                yield ("plane", index, key), "give a number above 0, or nothing can be corrected in this plane"
    inputs = [probe.input for probe in spec.probe]
    for probe in recipe.probe:
        channel = stand.channel[stand.channel_index(probe.name) or 0]
        if channel.input not in inputs:
            yield ("probe",), f"none has input = {channel.input}, which the stand reads as {channel.name!r}"
        elif spec.probe[index := inputs.index(channel.input)].senses != (senses := _UNITS[channel.unit][0]):
            yield ("probe", index, "senses"), f"should be {senses!r}: the stand reads {channel.unit} at this input"


def warnings(spec: RigSpec, stand: Stand, recipe: Recipe) -> Iterator[Mismatch]:
    """Of files that have no `errors`."""
    for place, true, file, told in _pairs(spec, stand, recipe):
        if place[-1] in ("angle_deg", "first_hole_deg"):
            differs = abs((true - told + 180) % 360 - 180) > 1
        else:
            differs = not math.isclose(true, told, rel_tol=_ROUNDING if isinstance(true, float) else 0)
        if differs:
            yield place, f"{true:g} here, but {told:.4g} in the {file}"
    for plane in recipe.plane:
        index = plane_index(spec, plane) or 0
        if stand.laser and 1000 * (plane.max_mass_g or 0) > (1 + 1e-9) * spec.plane[index].budget_mg:
            yield ("plane", index, "budget_mg"), "the recipe's max_mass_g lets the laser take more than this"
    if spec.drill and recipe.drill:
        if recipe.drill.max_depth_mm > spec.drill.max_depth_mm:
            yield ("drill", "max_depth_mm"), "the recipe allows deeper holes than this"
        if recipe.drill.web_mm < spec.drill.web_mm:
            yield ("drill", "web_mm"), "the recipe allows a thinner web than this"
    series = stand.placer.series if stand.placer and stand.placer.driver != "manual" else None
    if stand.placer and series and len(stand.placer.bins_g) > spec.placer.bins:
        yield (
            ("placer", "bins"),
            f"{spec.placer.bins} here, but the stand file has {len(stand.placer.bins_g)} sizes",
        )
    for head in (stand.placer, stand.positioner, stand.drill):
        pin, own = getattr(head, "confirm_pin", None), spec.grbl.confirm_pin if spec.grbl else "P"
        if pin not in (None, own):
            yield ("grbl", "confirm_pin"), f"{own} here, but {pin} in the stand file"


def _pairs(spec: RigSpec, stand: Stand, recipe: Recipe) -> Iterator[tuple[Place, float, str, float]]:
    """Each value of the rig's that the controller is also told, with where and what it is told."""
    for plane in recipe.plane:
        index = plane_index(spec, plane) or 0
        own = spec.plane[index]
        for key in ("radius_mm", "holes", "weights_per_hole") if stand.placer else ("radius_mm",):
            yield ("plane", index, key), getattr(own, key), "recipe", getattr(plane, key)
        if own.first_hole_deg is not None and stand.placer:
            yield ("plane", index, "first_hole_deg"), own.first_hole_deg, "recipe", plane.first_hole_deg
    inputs = [probe.input for probe in spec.probe]
    for probe in recipe.probe:
        channel = stand.channel[stand.channel_index(probe.name) or 0]
        real = spec.probe[index := inputs.index(channel.input)]
        volts = channel.volts_per_unit / _UNITS[channel.unit][1]
        yield ("probe", index, "volts_per_unit"), real.volts_per_unit, "stand file", volts
        yield ("probe", index, "angle_deg"), real.angle_deg, "recipe", probe.angle_deg
        if probe.z_mm is not None:
            yield ("probe", index, "z_mm"), real.z_mm, "recipe", probe.z_mm
    if stand.placer and stand.placer.driver != "manual" and stand.placer.series:
        yield ("placer", "step_g"), spec.placer.step_g, "stand file", stand.placer.series.step_g
    if spec.laser:
        yield ("laser", "angle_deg"), spec.laser.angle_deg, "stand file", getattr(stand.laser, "angle_deg", 0.0)
    if spec.laser and stand.laser and stand.laser.peak_w:
        yield ("laser", "peak_w"), spec.laser.watts, "stand file", stand.laser.peak_w
    if spec.drill and stand.drill and recipe.drill:
        for key in ("diameter_mm", "point_deg", "angle_deg"):
            yield ("drill", key), getattr(spec.drill, key), "stand file", getattr(stand.drill, key)
        yield ("drill", "density_kg_m3"), spec.drill.density_kg_m3, "recipe", recipe.drill.density_kg_m3
    if stand.drive.is_automatic:
        yield ("motor", "ramp_rpm_s"), spec.motor.ramp_rpm_s, "stand file", stand.drive.ramp_rpm_s
    judge, (unit, factor) = spec.judge, _UNITS[recipe.vibration_unit]
    yield ("judge", "top_rpm"), judge.top_rpm, "recipe", recipe.speeds.top_rpm
    if unit == judge.unit:
        yield ("judge", "trip"), judge.trip, "recipe", factor * recipe.limits.trip
        if judge.vibration and recipe.tolerance.vibration:
            yield ("judge", "vibration"), judge.vibration, "recipe", factor * recipe.tolerance.vibration
