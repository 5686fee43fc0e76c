"""A person corrects with tape, or with weights that slide, and the record says what the rig really carries."""

import cmath
import math

import pytest

from heavyspot.config.recipe import Plane
from heavyspot.config.setup import load_setup
from heavyspot.control.taping import read_tape_answer, tape_facts, tape_order
from heavyspot.errors import InputError
from heavyspot.procedure.fittings import slide
from heavyspot.procedure.requests import Weight
from heavyspot.records.rotor_changes import weights_left
from heavyspot_hil.physics.dynamics import Unbalance
from support.reports import Page, run
from support.small_stands import small_bench, write_stand

CUT = {"g_per_mm": 0.1, "longest_mm": 80}
REAL = {"weights_per_hole": 3, "tape_g_per_mm": 0.1, "piece_g": 4}
GROOVE = {"holes": 360, "weights_per_hole": 1, "sliding_g": 6}
KINDS = {
    "three blades": ({"tape": CUT | {"blades": 3}}, REAL | {"holes": 3}),
    "standard pieces": ({"tape": {"blades": 3, "piece_g": 4}}, REAL | {"holes": 3}),
    "hub": ({"tape": CUT | {"blades": 2, "hub_radius_mm": 60}}, REAL | {"holes": 4}),
    "two weights": ({"sliding": {"weights": 2, "mass_g": 6}}, GROOVE),
    "three weights": ({"sliding": {"weights": 3, "mass_g": 6}}, GROOVE),
}


def bench_for(folder, plane, real_plane, listeners=(), seed=1):
    return small_bench(folder, listeners, seed, drive="relay", plane=plane, real_plane=real_plane)


def assert_passed_with_a_true_record(part):
    truth, left = part["truth"], weights_left(part["actions"])
    assert (part["verdict"], truth["within_tolerance"], truth["unsafe_events"]) == ("pass", True, 0)
    recorded = sum(cmath.rect(each["mass_g"] * each["radius_mm"], math.radians(each["angle_deg"])) for each in left)
    real = sum(cmath.rect(each["mass_g"] * 150, math.radians(each["angle_deg"])) for each in truth["weights"])
    assert (len(left), recorded) == (len(truth["weights"]), pytest.approx(real, abs=70))


@pytest.mark.parametrize("kind", KINDS)
def test_a_part_passes_with_a_true_certificate(tmp_path, kind):
    bench = bench_for(tmp_path, *KINDS[kind])
    assert_passed_with_a_true_record(part := bench.balance_next())
    run("report", part["serial"], tmp_path, "-o", tmp_path / "out.html")
    rows, left = Page(tmp_path / "out.html").table("Place", "Mass, g"), weights_left(part["actions"])
    assert sorted(float(row["Radius, mm"]) for row in rows) == sorted(each["radius_mm"] for each in left)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["standard pieces", "hub", "three weights"])
def test_a_held_part_is_resumed_with_what_is_on_it(tmp_path, kind):
    spins = []

    def hold_at_the_second_spin(topic, message):
        if topic == "action" and message["kind"] == "spin" and not message["confirmed"]:
            spins.append(message)
            if len(spins) == 2:
                bench.controller.hold.set()

    bench = bench_for(tmp_path, *KINDS[kind], [hold_at_the_second_spin])
    bench.balance_next()
    assert_passed_with_a_true_record(bench.with_truth(bench.controller.resume()))


@pytest.mark.parametrize(("angle_deg", "verdict"), [(184, "pass"), (60, "fail")])
def test_two_blades_correct_only_along_their_line(tmp_path, angle_deg, verdict):
    bench = bench_for(tmp_path, {"tape": CUT | {"blades": 2}}, REAL | {"holes": 2})
    bench.rig.load_part(1)
    bench.rig.judge.meet_new_part(heavy := [Unbalance(200, 800, angle_deg)])
    bench.rig.shaft.set_unbalance(heavy)
    part = bench.balance_loaded("x")
    assert (part["verdict"], part["truth"]["within_tolerance"]) == (verdict, verdict == "pass")
    assert ("across the hub" in (part["reason"] or "")) == (verdict == "fail")


def test_two_weights_at_sixty_degrees_either_side_make_one():
    plane = Plane(name="a", z_mm=0, radius_mm=50, sliding={"weights": 2, "mass_g": 10})
    assert slide(plane, 10j, plane.holes_deg) == [(30, 10), (150, 10)]
    assert slide(plane, 99j, plane.holes_deg) == [(80, 10), (100, 10)]


def test_a_standard_piece_is_told_and_recorded_at_its_real_distance():
    plane = Plane(name="a", z_mm=0, radius_mm=100, tape={"blades": 3, "piece_g": 0.2})
    asked = Weight(1, 0, 1, 0.1)
    assert tape_order(plane, asked).endswith(
        "piece of tape on blade 2 of plane a, with its middle 50 mm from the axis."
    )
    facts = tape_facts(plane, read_tape_answer(" 42,5 MM", asked, plane))
    assert (facts["mass_g"], facts["radius_mm"]) == (0.2, 42.5)
    for typed in ("-3", "0.2 g", "9999", "nan"):
        with pytest.raises(InputError):
            read_tape_answer(typed, asked, plane)


@pytest.mark.parametrize(
    ("plane", "words"),
    [
        ({"holes": 2}, "for two blades, give tape"),
        ({"tape": {"blades": 2}}, "give g_per_mm"),
        ({"tape": CUT | {"blades": 3, "hub_radius_mm": 9}}, "for two blades"),
        ({"sliding": {"weights": 3, "mass_g": 5}, "holes": 100}, "divide by"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, plane, words):
    with pytest.raises(InputError, match=words):
        load_setup(write_stand(tmp_path, plane=plane) / "stand.toml")
