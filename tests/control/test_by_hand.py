import itertools
import os
import re
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.config.recipe import Plane
from heavyspot.control.hand_placing import read_answer
from heavyspot.errors import InputError
from heavyspot.procedure.requests import Weight
from support import BIN
from support.person import Person, PersonAtBench
from support.real_time import ServedRig
from support.rig import example_setup

DRIVE, PLACER = {"drive": {"driver": "manual"}}, {"placer": {"driver": "manual"}}
BOTH = DRIVE | PLACER
SINGLE_SPEED = {"speeds": {"single_speed": True}}


def assert_truly_passed(record):
    assert (record["verdict"], record["reason"]) == ("pass", "")
    assert record["truth"]["within_tolerance"]
    assert not record["truth"]["unsafe_events"]


def placements(record):
    return [action for action in record["actions"] if action["kind"] == "place"]


def washers(mass_g, hole):
    return max(round(mass_g * 2) / 2, 0.0), hole


@pytest.mark.parametrize("stand", [DRIVE, PLACER, BOTH], ids=["drive", "placer", "both"])
def test_a_person_stands_in(make_bench, stand):
    bench = make_bench("fan-line", stand)
    PersonAtBench(bench, delay_s=7)
    assert_truly_passed(bench.balance_next())
    assert not bench.said("alarm")


def test_a_flexible_shaft_is_balanced_with_weights_fitted_by_hand(make_bench):
    bench = make_bench("supercritical-shaft", PLACER)
    PersonAtBench(bench, 0.2, planes=[plane.name for plane in bench.setup.recipe(None).plane])
    assert_truly_passed(bench.balance_next())


@pytest.mark.parametrize(
    "fits", [washers, lambda mass_g, hole: (round(0.8 * mass_g, 2), hole)], ids=["washers", "always light"]
)
def test_the_masses_really_fitted_are_used_and_recorded(make_bench, fits):
    bench = make_bench("fan-line", BOTH)
    PersonAtBench(bench, fits=fits)
    record = bench.balance_next()
    assert_truly_passed(record)
    changed = [action for action in placements(record) if "asked_g" in action]
    assert changed
    assert all(action["mass_g"] == fits(action["asked_g"], 0)[0] for action in changed)


@pytest.mark.parametrize("first", [(9.0, 7), (0.0, 1)], ids=["another mass and hole", "nothing"])
def test_a_first_trial_that_is_not_the_one_asked_for_does_no_harm(make_bench, first):
    bench = make_bench("fan-line", PLACER)
    others = iter([first])
    PersonAtBench(bench, fits=lambda *asked: next(others, asked))
    record = bench.balance_next()
    assert_truly_passed(record)
    assert placements(record)[0]["mass_g"] == first[0]
    assert record["spins"] <= 6


def test_a_held_part_resumes_with_the_masses_really_fitted(make_bench):
    bench = make_bench("fan-line", BOTH)
    PersonAtBench(bench, fits=lambda mass_g, hole: (round(0.7 * mass_g, 2), hole))
    bench.when("action", bench.controller.hold.set, after_s=3, kind="spin", spin=3)
    assert bench.balance_next()["verdict"] is None
    assert_truly_passed(bench.with_truth(bench.controller.resume()))


def test_a_drive_never_starts_until_the_person_says_that_the_guard_is_shut(make_bench):
    bench = make_bench("fan-line", PLACER)
    person = PersonAtBench(bench)
    last_heard = []
    bench.also_hear = lambda topic, message: (
        topic == "action" and message["kind"] == "spin" and last_heard.append(person.heard[-1])
    )
    bench.balance_next()
    assert len(last_heard) >= 6
    assert all(text.startswith("Close the guard") for text in last_heard)


def test_a_speed_that_is_only_roughly_held_gives_a_right_verdict(make_bench):
    bench = make_bench("fan-line", BOTH)
    # With the rig's slip of 1 %, these are 1.6 % fast and slow in turn.
    errors = itertools.cycle([1.026, 0.994])
    PersonAtBench(bench, speed=lambda rpm: rpm * next(errors))
    for _ in range(3):
        assert_truly_passed(bench.balance_next())


def test_a_person_who_is_off_speed_is_told_so(make_bench):
    bench = make_bench("fan-line", DRIVE)
    errors = iter([0.9])
    person = PersonAtBench(bench, speed=lambda rpm: rpm * next(errors, 1))
    assert_truly_passed(bench.balance_next())
    assert any(text.startswith("The tach shows 1600 rpm") for text in person.heard)


def test_a_person_whose_motor_is_already_running_is_told_to_stop_it(make_bench):
    bench = make_bench("fan-line", BOTH)
    person = PersonAtBench(bench)
    bench.rig.at(bench.rig.now_s + 0.1, lambda: person.do("run 1800"))
    assert_truly_passed(bench.balance_next())
    assert person.heard.count("STOP the rotor: it was started too early.") == 1
    assert not bench.said("alarm")


def test_a_motor_with_one_speed_is_asked_for_no_other(make_bench):
    bench = make_bench("fan-line", BOTH, SINGLE_SPEED)
    person = PersonAtBench(bench)
    assert_truly_passed(bench.balance_next())
    assert {text for text in person.heard if "rpm" in text} == {"Close the guard, and run the rotor at 1800 rpm."}


def test_a_rough_rotor_is_stopped_and_fails_where_there_is_no_lower_speed(make_bench):
    bench = make_bench("fan-line", BOTH, SINGLE_SPEED | {"limits": {"trip": 1.6}})
    person = PersonAtBench(bench)
    record = bench.balance_next()
    assert (record["verdict"], "only speed" in record["reason"]) == ("fail", True)
    assert any(re.match(r"STOP NOW! The vibration is 1\.\d+ mm/s", text) for text in person.heard)
    assert (bench.rig.motor.speed_rpm, placements(record)) == (0, [])


@pytest.mark.parametrize("off_after_s", [2.5, 4, 6])
def test_a_person_who_switches_off_too_soon_is_asked_to_run_again(make_bench, off_after_s):
    bench = make_bench("fan-line", BOTH)
    person = PersonAtBench(bench, delay_s=0.5)
    bench.when("action", lambda: person.do("stop"), after_s=off_after_s, kind="spin")
    bench.rig.at(200, bench.controller.abort.set)
    assert_truly_passed(bench.balance_next())


def test_a_dead_tach_under_a_manual_drive_is_pointed_out(make_bench):
    bench = make_bench("fan-line", BOTH)
    person = PersonAtBench(bench)
    bench.rig.pickup.marks = []
    bench.rig.at(bench.rig.now_s + 20, bench.controller.abort.set)
    assert bench.balance_next()["verdict"] == "aborted"
    assert any("no pulses are coming" in text for text in person.heard)


def test_with_nobody_there_nothing_turns(make_bench):
    bench = make_bench("fan-line", PLACER)
    record = bench.balance_next()
    assert (record["verdict"], record["spins"], bench.said("alarm")[0]["code"]) == ("aborted", 0, "no-operator")


ASKED, PLANE = Weight(1, 0, 4, 2.3), Plane(name="rim", z_mm=0, radius_mm=100, holes=12)


@pytest.mark.parametrize(
    ("text", "mass_g", "hole"),
    [
        ("", 2.3, 5),
        ("2.25", 2.25, 5),
        (" 2,25G ", 2.25, 5),
        ("２.５\u00a0g", 2.5, 5),
        ("2250 mg", 2.25, 5),
        ("0.1 oz", 2.835, 5),
        ("2.25 g in hole 6", 2.25, 6),
        ("2, Hole 12", 2, 12),
        ("hole6", 2.3, 6),
        ("0", 0, 5),
    ],
)
def test_answers_as_people_type_them(text, mass_g, hole):
    real = read_answer(text, ASKED, PLANE)
    assert (real.mass_g, real.hole + 1) == (pytest.approx(mass_g, abs=1e-3), hole)


@pytest.mark.parametrize("text", ["-2", "nan", "2 6", "2.2.5", "2 kg", "hole 13", "hole 0", "no", "1e3"])
def test_an_unclear_answer_is_refused(text):
    with pytest.raises(InputError):
        read_answer(text, ASKED, PLANE)


@given(st.text("0123456789.,; ghoeinmz\x00٣", max_size=20) | st.text())
def test_any_answer_gives_a_weight_or_a_refusal(text):
    try:
        real = read_answer(text, ASKED, PLANE)
    except InputError:
        return
    assert real.mass_g >= 0
    assert real.hole in range(12)


def test_what_a_person_cannot_do_is_refused():
    with pytest.raises(ValueError, match="a laser needs a drive"):
        example_setup("laser-cell", DRIVE)


def test_a_fan_is_balanced_by_hand_through_a_terminal():
    keys, terminal = os.openpty()
    with ServedRig("fan-line", "--by-hand", "both") as rig:
        person = Person(rig.do, fits=washers)
        with subprocess.Popen(
            [BIN / "heavyspot", "run", rig.stand_file, "--serial", "fan-1"],
            stdin=terminal,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | rig.environment,
        ) as service:
            lines = []
            try:
                for line in service.stdout:
                    lines.append(line)
                    if line.startswith(">>> ") and (typed := person.respond(line[4:])) is not None:
                        os.write(keys, f"{typed}\n".encode())
            except BaseException:
                service.kill()
                raise
            finally:
                os.close(keys), os.close(terminal)
        assert service.returncode == 0, "".join(lines)
        assert rig.truth()["within_tolerance"]
    assert any(line.startswith("fan-1: PASS") for line in lines)
