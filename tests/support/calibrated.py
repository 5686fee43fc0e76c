"""A copy of an example whose stand names a calibration, and other rotors to put on it."""

import dataclasses
import shutil

from heavyspot.config.recipe import Recipe
from heavyspot.config.setup import load_setup
from heavyspot.config.toml import as_toml
from heavyspot_hil.bench import Bench
from heavyspot_hil.calibrating import rig_with
from heavyspot_hil.example import find_example


def rotor(mass_kg, a_mm, b_mm, c_mm, radius_mm, top_rpm, left_mm=0, trip=11):
    """A recipe's tables, without its probes."""
    second = {"b_mm": b_mm, "r2_mm": radius_mm} if b_mm else {}
    bearings = {"bearings_z_mm": [left_mm, left_mm + a_mm + b_mm + c_mm]} if left_mm else {}
    return {
        "name": "new type",
        "rotor_mass_kg": mass_kg,
        "vibration_unit": "mm/s",
        "dimensions": {"a_mm": a_mm, "c_mm": c_mm, "r1_mm": radius_mm} | second,
        "speeds": {"top_rpm": top_rpm},
        "limits": {"trip": trip},
        "tolerance": {"grade": 6.3, "service_rpm": 3000} | bearings,
    }


def with_calibration(name, folder, proving):
    shutil.copytree(find_example(name).folder, folder)
    example = find_example(str(folder))
    text = example.stand_file.read_text(encoding="utf-8")
    if "\ncalibration =" not in f"\n{text}":
        example.stand_file.write_text(f'calibration = "calibration.toml"\n{text}', encoding="utf-8")
    (folder / "proving.toml").write_text(as_toml(proving | {"name": "proving rotor"}), encoding="utf-8")
    return example


def bench_with(example, data, tables, g_mm, *, real_kg=None, seed=1, is_rough=False, listeners=()):
    setup = load_setup(example.stand_file)
    recipe = Recipe.model_validate(tables | {"probe": [{"name": each.name} for each in setup.stand.channel]})
    real = recipe.model_copy(update={"rotor_mass_kg": real_kg or recipe.rotor_mass_kg})
    rig = rig_with(example, setup.stand, real, g_mm, seed, is_rough=is_rough)
    return Bench(rig, dataclasses.replace(setup, recipes={recipe.name: recipe}), data, listeners)
