"""Holes that begin at another angle than the tach mark's."""

import shutil
from contextlib import closing

import pytest

from heavyspot_hil.example import Example, find_example
from heavyspot_hil.hardware import Hardware
from heavyspot_hil.reach import reach
from heavyspot_hil.rehearsal import rehearse


def rehearsal_of(tmp_path, by_hand="nothing", **keys):
    """Each keyword is a file's name, and what each of its planes gains."""
    example = Example(shutil.copytree(find_example("fan-line").folder, tmp_path / "fan"))
    for name, text in keys.items():
        path = example.folder / f"{name}.toml"
        path.write_text(path.read_text().replace("[[plane]]", f"[[plane]]\n{text}"))
    return rehearse(example, example.build_rig(1), Hardware(by_hand=by_hand))


@pytest.mark.parametrize("by_hand", ["nothing", "placer"])
def test_the_holes_begin_where_the_recipe_says(tmp_path, by_hand):
    rehearsal = rehearsal_of(tmp_path, by_hand, recipe="first_hole_deg = -100")
    with closing(rehearsal.bench(tmp_path)) as bench:
        record = bench.balance_next()
    assert not rehearsal.warnings
    assert record["verdict"] == "pass"
    assert record["truth"]["within_tolerance"]
    told_deg = {action["angle_deg"] for action in record["actions"] if action["kind"] == "place"}
    assert {angle_deg % 30 for angle_deg in told_deg} == {20}
    assert record["truth"]["weights"]
    for weight in record["truth"]["weights"]:
        assert min(abs(weight["angle_deg"] - angle_deg) for angle_deg in told_deg) < 3


def test_the_rig_file_can_put_them_elsewhere(tmp_path):
    rehearsal = rehearsal_of(tmp_path, recipe="first_hole_deg = 10", rig="first_hole_deg = 0")
    assert "first_hole_deg: 0 here, but 10 in the recipe" in rehearsal.warnings[0]
    head, z_mm = rehearsal.rig.head, rehearsal.recipe.plane[0].z_mm
    assert not head.screw_in((z_mm, 40, 1))
    assert head.screw_in((z_mm, 30, 1))


def test_reach_counts_the_holes_where_they_are(tmp_path):
    """The sectors forbid the holes that would begin at the mark, and none of these."""
    sectors = [[angle_deg - 5, angle_deg + 5] for angle_deg in range(30, 360, 30)]
    rehearsal = rehearsal_of(tmp_path, recipe=f"first_hole_deg = 15\nforbidden_deg = {sectors}")
    rehearsal.rig.load_part(1)
    assert reach(rehearsal.rig, rehearsal.setup.stand, rehearsal.recipe).obstacle is None
