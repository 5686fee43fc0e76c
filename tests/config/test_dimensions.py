import re

import pytest

from heavyspot.config.recipe import Recipe
from heavyspot.config.setup import load_recipe
from heavyspot.config.sketch import Sketch, sketched_recipe
from heavyspot.errors import InputError
from support.rig import example_setup

STAND = example_setup().stand
RATING = {"mass_kg": 9, "top_rpm": 1500, "grade": 6.3, "service_rpm": 3000}


def sketched(name, **dimensions):
    return sketched_recipe(Sketch(recipe=name, dimensions=dimensions, **RATING), example_setup().recipe(None))


TEXT = """\
name = "new"
rotor_mass_kg = 9
vibration_unit = "mm/s"
speeds = { top_rpm = 1500 }
limits = { trip = 11 }
[dimensions]
a_mm = 40.0
b_mm = 200
c_mm = 60
r1_mm = 80
r2_mm = 90.0
[tolerance]
grade = 6.3
service_rpm = 3000
"""


def load(tmp_path, text):
    (path := tmp_path / "recipe.toml").write_text(text, encoding="utf-8")
    return load_recipe(path, STAND)


def test_dimensions_give_planes_bearings_and_probes(tmp_path):
    recipe = load(tmp_path, TEXT.replace("[dimensions]", "[Dimensions]").replace("a_mm", "A_mm"))
    assert [(plane.z_mm, plane.radius_mm) for plane in recipe.plane] == [(40, 80), (240, 90)]
    assert (recipe.tolerance.bearings_z_mm, recipe.tolerance.centre_z_mm) == ((0, 300), 140)
    assert [probe.name for probe in recipe.probe] == ["drive end", "free end"]
    assert Recipe.model_validate_json(recipe.model_dump_json()).plane == recipe.plane


def test_a_plane_may_add_keys_and_move_the_origin(tmp_path):
    recipe = load(tmp_path, TEXT + '[[plane]]\nz_mm = 140\nholes = 7\n[[plane]]\nname = "hub"\n')
    assert [(plane.name, plane.z_mm, plane.holes) for plane in recipe.plane] == [("1", 140, 7), ("hub", 340, 36)]
    assert recipe.tolerance.bearings_z_mm == (100, 400)


def test_a_single_plane_may_be_overhung(tmp_path):
    recipe = load(tmp_path, sketched('a "new" fan', a_mm=-50, c_mm=250, r1_mm=80))
    assert ([plane.z_mm for plane in recipe.plane], recipe.tolerance.bearings_z_mm) == ([-50], (0, 200))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT + "bearings_z_mm = [0, 310]", "tolerance, bearings_z_mm: 310 here, but 300 by the dimensions"),
        (TEXT + "[[plane]]\n[[plane]]\nradius_mm = 9", "plane 2, radius_mm: 9 here, but 90"),
        (TEXT + "[[plane]]\n", "plane: the dimensions are of 2"),
        (TEXT.replace("c_mm = 60", "c_mm = -260"), "dimensions: a_mm + b_mm + c_mm"),
        (TEXT.replace("r2_mm = 90.0", ""), "dimensions: give both b_mm and r2_mm"),
        (TEXT.replace("a_mm = 40.0", 'a_mm = "far"'), "dimensions, a_mm: should be a valid number"),
    ],
    ids=range(6),
)
def test_dimensions_that_cannot_be_are_refused_with_their_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"recipe.toml: line \d+: {re.escape(cause)}"):
        load(tmp_path, text)
