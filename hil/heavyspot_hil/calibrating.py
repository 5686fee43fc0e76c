"""Calibrate a folder's stand on the rig, with the proving rotor that its `proving.toml` describes.

`python -m heavyspot_hil.calibrating FOLDER` writes the calibration file that the stand file names.
"""

import dataclasses
import math
import shutil
import sys
import tempfile
import weakref
from contextlib import closing
from pathlib import Path

from heavyspot.config.recipe import Recipe
from heavyspot.config.setup import Setup, load_proving_recipe, load_setup
from heavyspot.config.stand import Stand
from heavyspot.config.toml import load_toml
from heavyspot.control.calibration import save_calibration
from heavyspot.control.events import Message
from heavyspot.errors import InputError
from heavyspot.proving.calibrating import Calibrating
from heavyspot.rotor.description import Disk, Material, RotorDescription, Section
from heavyspot_hil.bench import Bench
from heavyspot_hil.example import Example, find_example
from heavyspot_hil.rig import Rig
from heavyspot_hil.spec import ROUGH_WORLD, PlacerSpec, RigSpec, UnbalanceSpec
from heavyspot_hil.wiring import wire

_STEEL = Material(youngs_modulus_pa=210e9, density_kg_m3=7850, poisson=0.3)
_IN_SHAFT = 0.5
"""Of the rotor's mass."""
_PROVING_UM = 2.0
"""A proving rotor's own eccentricity."""
_BY_HAND = PlacerSpec(step_g=1, bins=0, mass_error=0.003, angle_error_deg=0.5)


def rig_with(
    example: Example, stand: Stand, recipe: Recipe, g_mm: tuple[float, float], seed: int, *, is_rough: bool = False
) -> Rig:
    """The example's supports, probes and motor under another rotor: a steel shaft with a disk in each plane.

    Each plane has an unbalance in the range `g_mm`. No place in the recipe may be negative.
    """
    spec, own = load_toml(example.rig_file, RigSpec), load_toml(example.folder / "rotor.toml", RotorDescription)
    assert recipe.tolerance.bearings_z_mm is not None
    places_mm = [plane.z_mm for plane in recipe.plane]
    supports = sorted(own.bearing, key=lambda bearing: bearing.z_mm)
    bearings = [
        support.model_copy(update={"z_mm": z_mm})
        for support, z_mm in zip((supports[0], supports[-1]), recipe.tolerance.bearings_z_mm, strict=True)
    ]
    length_mm, middle_mm = max(bearings[1].z_mm, *places_mm), (supports[0].z_mm + supports[-1].z_mm) / 2
    area_mm2 = 1e9 * _IN_SHAFT * recipe.rotor_mass_kg / _STEEL.density_kg_m3 / length_mm
    disk_kg, disks = (1 - _IN_SHAFT) * recipe.rotor_mass_kg / len(places_mm), []
    for plane in recipe.plane:
        polar = disk_kg * (plane.radius_mm / 1000) ** 2 / 2
        disks.append(Disk(z_mm=plane.z_mm, mass_kg=disk_kg, polar_kg_m2=polar, transverse_kg_m2=polar / 2))
    shaft = Section(length_mm=length_mm, outer_mm=2 * math.sqrt(area_mm2 / math.pi))
    rotor = own.model_copy(update={"material": _STEEL, "section": [shaft], "disk": disks, "bearing": bearings})
    keys = {"z_mm", "radius_mm", "holes", "first_hole_deg", "weights_per_hole"}
    judge = {"top_rpm": recipe.speeds.top_rpm, "speeds_rpm": None, "permissible_g_mm": [g_mm[1]] * len(places_mm)}
    changes = {
        "unbalance": UnbalanceSpec(z_mm=places_mm, between_g_mm=g_mm),
        "plane": [spec.plane[0].model_copy(update=plane.model_dump(include=keys)) for plane in recipe.plane],
        "probe": [each.model_copy(update={"z_mm": bearings[each.z_mm > middle_mm].z_mm}) for each in spec.probe],
        "placer": spec.placer if stand.placer else _BY_HAND,
        "judge": spec.judge.model_copy(update=judge),
        "world": ROUGH_WORLD if is_rough else spec.world,
    }
    rig = Rig(spec.model_copy(update=changes), rotor, seed)
    wire(rig, stand)
    return rig


def proving_bench(example: Example, setup: Setup, data: Path, seed: int, *, is_rough: bool = False) -> Bench:
    """With the proving rotor on the stand, and a person beside it."""
    recipe = load_proving_recipe(example.folder / "proving.toml", setup.stand)
    g_mm = _PROVING_UM * recipe.rotor_mass_kg / 2
    rig = rig_with(example, setup.stand, recipe, (g_mm / 2, g_mm), seed, is_rough=is_rough)
    bench = Bench(rig, dataclasses.replace(setup, recipes={recipe.name: recipe}), data)
    bench.play_person()
    bench.load_kept_rotor()
    return bench


def calibrate(example: Example, path: Path | None = None, seed: int = 1, *, is_rough: bool = False) -> Message:
    """Returns the record. One that passed is written to `path`, or else to the stand's own file."""
    setup = load_setup(example.stand_file)
    if not (target := path or setup.stand.calibration):
        raise InputError(f"{example.stand_file}: it names no calibration")
    with (
        tempfile.TemporaryDirectory() as data,
        closing(proving_bench(example, setup, Path(data), seed, is_rough=is_rough)) as bench,
    ):
        procedure = Calibrating.of(bench.recipe).procedure
        record = bench.with_truth(bench.controller.perform("calibrate", "calibration", bench.recipe, procedure))
    if record["verdict"] == "pass":
        save_calibration(Path(target), setup.stand, record)
    return record


def setup_for(example: Example, rig: Rig) -> Setup:
    """A stand is calibrated with its own probes, so a rig whose probes have errors is calibrated first."""
    setup, world = load_setup(example.stand_file), rig.spec.world
    if not (setup.stand.calibration and (example.folder / "proving.toml").exists()):
        return setup
    if world.gain_error or world.phase_error_deg or not Path(setup.stand.calibration).exists():
        path = Path(tempfile.mkdtemp(prefix="heavyspot-")) / "calibration.toml"
        weakref.finalize(rig, shutil.rmtree, path.parent, ignore_errors=True)
        calibrate(example, path, rig.seed, is_rough=world == ROUGH_WORLD)
        return dataclasses.replace(setup, stand=setup.stand.model_copy(update={"calibration": str(path)}))
    return setup


if __name__ == "__main__":
    sys.exit(calibrate(find_example(sys.argv[1]))["reason"] or 0)
