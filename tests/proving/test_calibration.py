"""A stand's calibration, made and used on the whole rig, against its truth."""

import cmath
import dataclasses
import importlib
import math
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from heavyspot.config.calibration import Calibration
from heavyspot.config.setup import load_setup
from heavyspot.config.toml import load_toml
from heavyspot.control.calibration import from_calibration
from heavyspot.proving.calibrating import Calibrating
from heavyspot_hil.bench import Bench
from heavyspot_hil.calibrating import calibrate, proving_bench
from heavyspot_hil.example import find_example
from support import heavyspot
from support.calibrated import bench_with, rotor, with_calibration
from support.rig import changed

PROVING = rotor(8, 60, 180, 60, 100, 1800)
TYPES = {
    "heavy and long": (rotor(25, 150, 300, 100, 200, 1500), (1500, 2500)),
    "light and short": (rotor(3, 30, 100, 50, 60, 1800), (200, 300)),
    "overhung": (rotor(8, 100, 280, -80, 120, 1650), (400, 700)),
    "one plane": (rotor(10, 120, 0, 180, 150, 1800), (1000, 1500)),
}


@pytest.fixture(scope="module")
def fan_line(tmp_path_factory):
    example = with_calibration("fan-line", tmp_path_factory.mktemp("calibrated") / "stand", PROVING)
    record = calibrate(example)
    assert (record["verdict"], record["spins"], record["truth"]["weights"]) == ("pass", 5, [])
    return example


def share_of_grade(record, recipe):
    """By the rig's truth: the two bearings' unbalance together, over what G 6.3 allows at 3000 rpm."""
    left_mm, right_mm = recipe.tolerance.bearings_z_mm
    at_bearings = sum(
        cmath.rect(each["g_mm"], math.radians(each["angle_deg"]))
        * np.array([right_mm - each["z_mm"], each["z_mm"] - left_mm])
        for each in record["truth"]["initial"] + record["truth"]["applied"]
    )
    return np.abs(at_bearings).sum() / (right_mm - left_mm) / (9549 * 6.3 * recipe.rotor_mass_kg / 3000)


def test_the_calibration_finds_the_supports(fan_line):
    calibration = load_toml(fan_line.folder / "calibration.toml", Calibration)
    # The rotor file's bearings have 4e6 N/m towards the probes.
    assert calibration.stiffness_n_um == pytest.approx([4, 4], rel=0.03)
    for speed in calibration.speed:
        assert (np.abs(speed.response - np.eye(2) / 4) < 4 * np.array(speed.sigma_um_n)).all()
        assert max(speed.sigma_um_n) < 0.03 / 4


@pytest.mark.parametrize("name", TYPES)
def test_a_new_type_takes_two_spins(fan_line, tmp_path, name):
    with closing(bench_with(fan_line, tmp_path, *TYPES[name])) as bench:
        record = bench.balance_next()
    assert (record["verdict"], record["spins"], record.get("warnings")) == ("pass", 2, None)
    assert record["stand_calibration"]["proving_rotor"] == "proving rotor"
    assert share_of_grade(record, bench.recipe) < 1


@pytest.mark.slow
@pytest.mark.parametrize("name", TYPES)
def test_a_new_type_needs_no_trial_in_the_rough_world(tmp_path, name):
    example, told = with_calibration("fan-line", tmp_path / "stand", PROVING), []
    calibrate(example, seed=2, is_rough=True)
    listeners = [lambda _, message: told.append(message.get("step"))]
    with closing(bench_with(example, tmp_path, *TYPES[name], seed=2, is_rough=True, listeners=listeners)) as bench:
        record = bench.balance_next()
    assert (record["verdict"], 6 in told, 4 in told) == ("pass", True, False)
    assert share_of_grade(record, bench.recipe) < 1


def test_rumble_is_not_taken_for_a_resonance(fan_line, tmp_path):
    with closing(bench_with(fan_line, tmp_path, TYPES["one plane"][0], (10, 20), seed=2, is_rough=True)) as bench:
        record = bench.balance_next()
    assert (record["verdict"], record["spins"], "stand_calibration" in record) == ("pass", 1, True)


def test_the_first_part_teaches_its_type_and_says_so_on_its_certificate(fan_line, tmp_path):
    topics = []
    listeners = [lambda topic, _: topics.append(topic)]
    with closing(bench_with(fan_line, tmp_path, *TYPES["light and short"], listeners=listeners)) as bench:
        first, second = bench.balance_next(), bench.balance_next()
    assert ("stand_calibration" in second, second["spins"], "alarm" in topics) == (False, 2, False)
    assert heavyspot("report", first["serial"], tmp_path, "-o", tmp_path / "first.html").returncode == 0
    assert f"used, made {first['stand_calibration']['made']}" in (tmp_path / "first.html").read_text("utf-8")


def test_a_rotor_that_is_too_heavy_gets_trials(fan_line, tmp_path):
    with closing(bench_with(fan_line, tmp_path, rotor(60, 100, 300, 100, 300, 1800), (3000, 4000))) as bench:
        record = bench.balance_next()
    assert (record["verdict"], record["spins"] > 3, "stand_calibration" in record) == ("pass", True, False)
    assert "60 kg is too heavy" in record["warnings"][0]


def test_the_run_down_shows_an_understated_mass(fan_line, tmp_path):
    # 1200 kg resonates at 780 rpm on these supports. At 1800 rpm they feel under a quarter of its unbalance.
    tables = rotor(12, 100, 200, 100, 150, 1800)
    tables["limits"]["max_spins"] = 1
    with closing(bench_with(fan_line, tmp_path, tables, (1000, 1010), real_kg=1200)) as bench:
        record = bench.balance_next()
    assert (record["verdict"], "stand_calibration" in record) == ("fail", False)
    assert "heavier or more flexible than its recipe says" in record["warnings"][0]


def test_a_held_part_goes_on_with_the_calibration_that_it_began_with(fan_line, tmp_path):
    example = with_calibration(str(fan_line.folder), tmp_path / "stand", PROVING)

    def hold_once(_, message):
        if message.get("step") == 7 and (path := example.folder / "calibration.toml").exists():
            path.unlink()
            bench.controller.hold.set()

    with closing(bench_with(example, tmp_path, *TYPES["light and short"], listeners=[hold_once])) as bench:
        assert bench.balance_next()["verdict"] is None
        record = bench.controller.resume()
    assert (record["verdict"], "stand_calibration" in record) == ("pass", True)


def test_the_calibration_is_set_aside_where_it_does_not_hold(fan_line, tmp_path):
    setup = load_setup(fan_line.stand_file)
    stand, recipe = setup.stand, setup.recipe(None)
    assert from_calibration(stand, recipe)[0]
    (damaged := tmp_path / "damaged.toml").write_text("format = 2")
    for cause, other_stand, other_recipe in [
        ("have changed", changed(stand, tach={"edge": "falling"}), recipe),
        ("for 1080 to 1800 rpm", stand, changed(recipe, speeds={"top_rpm": 2400})),
        ("format 2 is unknown", changed(stand, calibration=str(damaged)), recipe),
        ("none.toml", changed(stand, calibration=str(tmp_path / "none.toml")), recipe),
    ]:
        known, use = from_calibration(other_stand, other_recipe)
        assert (known, cause in use["set_aside"]) == ((), True)


@pytest.mark.slow
def test_a_weight_that_was_left_out_fails_the_calibration(fan_line, tmp_path):
    with closing(proving_bench(fan_line, load_setup(fan_line.stand_file), tmp_path, 1)) as bench:
        fit, head = bench.rig.head.fit, bench.rig.head
        head.fit = lambda plane, hole, mass_g: fit(plane, hole, mass_g if head.log else 1e-6)
        record = bench.controller.perform(
            "calibrate", "c", bench.recipe, Calibrating.of(bench.recipe, [1800]).procedure
        )
    assert (record["verdict"], "contradict" in record["reason"], head.weights()) == ("fail", True, [])


@pytest.mark.slow
def test_a_soft_stand_fails_and_keeps_its_file(fan_line, tmp_path):
    example = with_calibration(str(fan_line.folder), tmp_path / "stand", PROVING | {"trial_g_mm": 250})
    before, rotor_file = (example.folder / "calibration.toml").read_bytes(), example.folder / "rotor.toml"
    rotor_file.write_text(rotor_file.read_text().replace("kxx_n_m = 4e6", "kxx_n_m = 5e5"))
    assert "too soft" in calibrate(example)["reason"]
    assert (example.folder / "calibration.toml").read_bytes() == before


@pytest.mark.slow
def test_a_laser_stand_is_calibrated_by_a_person_and_refuses_a_grade_until_then(tmp_path):
    example = with_calibration("laser-cell", tmp_path / "stand", rotor(0.3, 15, 50, 15, 15, 6000, trip=5))
    setup = load_setup(example.stand_file)
    Path(setup.stand.calibration).unlink(missing_ok=True)
    recipe = changed(setup.recipe(None), coefficients=[])
    with closing(Bench(example.build_rig(1), dataclasses.replace(setup, recipes={"": recipe}), tmp_path)) as bench:
        refused = bench.balance_next()
        assert (refused["verdict"], refused["spins"], "A laser cannot" in refused["reason"]) == ("aborted", 0, True)
        assert calibrate(example)["truth"]["weights"] == []
        record = bench.balance_next()
    assert (record["verdict"], record["spins"], record["truth"]["within_tolerance"]) == ("pass", 1, True)


@pytest.mark.slow
def test_the_command_refuses_before_the_rotor_turns(fan_line, tmp_path):
    folder = shutil.copytree(fan_line.folder, tmp_path / "stand")
    arguments = ("calibrate", folder / "stand.toml", folder / "proving.toml")
    done = heavyspot(*arguments, "--rpm", 2500)
    assert (done.returncode, "--rpm" in done.stderr) == (2, True)
    (folder / "calibration.toml").write_text('name = "something else"')
    done = heavyspot(*arguments)
    assert (done.returncode, "move it away" in done.stderr) == (2, True)


def test_the_command_writes_the_file(fan_line, tmp_path, monkeypatch, capsys):
    example = with_calibration(str(fan_line.folder), tmp_path / "stand", PROVING)
    command = importlib.import_module("heavyspot.cli.calibrate")
    monkeypatch.setattr(
        command, "service_in_terminal", lambda setup, **_: closing(proving_bench(example, setup, tmp_path, 1))
    )
    command.calibrate(example.stand_file, example.folder / "proving.toml", test_mass=8, rpm=[1800])
    assert "is written" in capsys.readouterr().out
    (speed,) = load_toml(example.folder / "calibration.toml", Calibration).speed
    assert speed.response == pytest.approx(np.eye(2) / 4, abs=0.01)


def test_the_drill_cell_ships_what_its_own_calibration_gives_and_drills_with_no_trial(tmp_path):
    example = find_example("drill-cell")
    assert calibrate(example, tmp_path / "again.toml")["verdict"] == "pass"
    again, shipped = (
        load_toml(p, Calibration) for p in (tmp_path / "again.toml", example.folder / "calibration.toml")
    )
    supports_n_um = 20  # from the example's rotor file
    for made in (again, shipped):
        assert made.stiffness_n_um == pytest.approx([supports_n_um] * 2, rel=0.03)
    with closing(Bench(example.build_rig(1), load_setup(example.stand_file), tmp_path)) as bench:
        record = bench.balance_next()
    assert (record["verdict"], record["truth"]["within_tolerance"], record["spins"]) == ("pass", True, 2)
    assert not any("trial" in action.get("why", "") for action in record["actions"])
