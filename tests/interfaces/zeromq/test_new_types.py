"""A type that is made at the stand, and the unbalance that is shown as it is balanced."""

import cmath
import math
import shutil

import pytest

from heavyspot.config.setup import load_setup
from heavyspot.interfaces.zeromq.client import Refused
from heavyspot_hil.example import find_example
from heavyspot_hil.person import PersonAtBench
from heavyspot_hil.wiring import wire
from support.remote import RemoteStand

DIMENSIONS = {"a_mm": 70, "b_mm": 160, "c_mm": 70, "r1_mm": 75, "r2_mm": 75}
RATING = {"mass_kg": 12, "top_rpm": 1200, "grade": 2.5, "service_rpm": 3000, "like": "motor rotor"}
NAME = '../"Läufer" 2'


def copied(tmp_path, example):
    folder = shutil.copytree(find_example(example).folder, tmp_path / example)
    stand = RemoteStand(folder, example, setup=load_setup(folder / "stand.toml"))
    wire(stand.rig, stand.setup.stand)
    return stand


def test_a_new_type_is_drilled_with_no_trial_and_its_unbalance_is_shown(tmp_path):
    with copied(tmp_path, "drill-cell") as stand:
        stand.client().new_type(NAME, DIMENSIONS, **RATING)
        assert list(load_setup(stand.folder / "stand.toml").recipes) == ["motor rotor", NAME]
        assert [path.name for path in stand.setup.types_folder.iterdir()] == ["0001.toml"]
        truth = list(stand.rig.judge.initial)
        stand.client().start("a", NAME)
        (record,) = stand.work()
        assert (record["reason"], record["recipe"], stand.rig.truth()["within_tolerance"]) == ("", NAME, True)
        assert not {4, 5} & {message.get("step") for _, message in stand.messages}
        cleared, first, *_, last = [message["planes"] for topic, message in stand.messages if topic == "unbalance"]
        assert cleared == []
        for shown, real in zip(first, truth, strict=True):
            vector = cmath.rect(shown["g_mm"], math.radians(shown["angle_deg"]))
            assert vector == pytest.approx(cmath.rect(real.g_mm, math.radians(real.angle_deg)), rel=0.15)
        # Half of G2.5 for 12 kg at 3000 rpm.
        assert [plane["limit_g_mm"] for plane in last] == pytest.approx([47.75, 47.75], rel=1e-3)
        assert [plane["g_mm"] for plane in last] == [plane["residual_g_mm"] for plane in record["unbalance"]]


def test_no_unbalance_is_shown_before_every_plane_has_had_its_trial(stand):
    stand.client().start("a")
    stand.work()
    assert next(message["spin"] for topic, message in stand.messages if message.get("planes")) == 3


@pytest.mark.parametrize("example", ["fan-line", "bench-fan"])
def test_a_new_type_is_balanced_by_a_placer_or_a_person(tmp_path, example):
    with copied(tmp_path, example) as stand:
        like = stand.setup.recipe(None)
        first, last, rule = like.plane[0], like.plane[-1], like.tolerance
        left_mm, right_mm = rule.bearings_z_mm or (0, 2 * first.z_mm)
        dimensions = {"a_mm": first.z_mm - left_mm, "b_mm": last.z_mm - first.z_mm, "c_mm": right_mm - last.z_mm}
        dimensions |= {"r1_mm": first.radius_mm, "r2_mm": None if last is first else last.radius_mm}
        rating = {"grade": rule.grade, "service_rpm": rule.service_rpm, "top_rpm": like.speeds.top_rpm}
        stand.client().new_type("new", dimensions, mass_kg=like.rotor_mass_kg, **rating)
        stand.restart()
        stand.bench.controller.attend(PersonAtBench(stand.rig, stand.dispatcher.setup.reloaded().recipe("new")))
        stand.client().start("a", "new")
        (record,) = stand.work()
        assert (record["verdict"], record["reason"], stand.rig.truth()["within_tolerance"]) == ("pass", "", True)


def test_a_type_that_cannot_be_is_refused_and_leaves_nothing(tmp_path):
    with copied(tmp_path, "drill-cell") as stand:
        for name, dimensions, rating, cause in [
            ("Motor Rotor", {}, {}, "already has one"),
            ("a\nb", {}, {}, "cannot be printed"),
            (" ", {}, {}, "recipe: "),
            ("x", {"c_mm": -400}, {}, "between the bearings"),
            ("x", {"r1_mm": 0}, {}, "dimensions, r1_mm: "),
            ("x", {}, {"top_rpm": 5000}, "above max_speed_rpm"),
            ("x", {}, {"mass_kg": math.nan}, "mass_kg: "),
            ("x", {}, {"like": "none"}, "no recipe 'none'"),
        ]:
            with pytest.raises(Refused, match=cause):
                stand.client().new_type(name, DIMENSIONS | dimensions, **RATING | rating)
        assert not stand.setup.type_files()
