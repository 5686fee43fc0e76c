import numpy as np
import pytest
from pydantic import ValidationError

from heavyspot.control.batch import run_batch
from support.rig import example_rig, example_setup

FIXED_RATE = {"laser": {"rate_between": [1, 1]}}


def burns(record):
    return [action for action in record["actions"] if action["kind"] == "burn"]


def planes(**changes):
    return [plane.model_dump() | changes for plane in example_setup("laser-cell").recipe(None).plane]


@pytest.mark.parametrize(("rate", "delay_us"), [(0.5, 50), (2, 250)])
def test_any_laser_in_range_trims_a_part_in_one_spin_without_overshoot(make_bench, rate, delay_us):
    laser = {"rate_between": [rate, rate], "delay_between_us": [delay_us, delay_us]}
    bench = make_bench(example="laser-cell", rig={"laser": laser})
    record = bench.balance_next()
    truth = record["truth"]
    assert (record["verdict"], truth["within_tolerance"], truth["spins"], truth["unsafe_events"]) == (
        "pass",
        True,
        1,
        0,
    )
    assert truth["removed_mg"] < 1.1 * truth["least_removal_mg"]
    assert sum(burn["fired"] for burn in burns(record)) == bench.rig.laser.shots
    for initial in truth["initial"]:
        along = [
            -change["g_mm"] * np.cos(np.radians(change["angle_deg"] - initial["angle_deg"]))
            for change in truth["applied"]
            if change["z_mm"] == initial["z_mm"]
        ]
        assert np.cumsum(along).max() < 1.01 * initial["g_mm"]
    # 9 mm² of steel, 0.8 mm deep. One spot's shots land within two neighbouring degrees.
    pits = bench.rig.laser.pits_mg
    assert max(mg + pits.get((z_mm, degree + 1), 0) for (z_mm, degree), mg in pits.items()) < 9 * 0.8 * 7.85


def test_a_heavy_spot_in_a_forbidden_sector_is_burnt_from_both_sides(make_bench):
    rig = example_rig("laser-cell")
    rig.load_part(1)
    sector = [[rig.judge.initial[0].angle_deg + side for side in (-15, 15)]]
    rig_planes = [plane.model_dump() | {"forbidden_deg": sector} for plane in rig.spec.plane]
    bench = make_bench(
        example="laser-cell", rig={"plane": rig_planes}, recipe={"plane": planes(forbidden_deg=sector)}
    )
    record = bench.balance_next()
    assert (record["verdict"], record["truth"]["unsafe_events"]) == ("pass", 0)


def test_the_rig_sees_light_in_a_sector_that_the_recipe_leaves_open(make_bench):
    rig = example_rig("laser-cell")
    rig_planes = [plane.model_dump() | {"forbidden_deg": [[1, 359]], "budget_mg": 20} for plane in rig.spec.plane]
    bench = make_bench(example="laser-cell", rig={"plane": rig_planes})
    bench.balance_next()
    assert set(bench.rig.judge.unsafe) == {"light in a forbidden sector", "light past the budget"}


def test_a_part_past_its_budget_fails_unburnt(make_bench):
    record = make_bench(example="laser-cell", recipe={"plane": planes(max_mass_g=0.08)}).balance_next()
    assert (record["verdict"], record["truth"]["removed_mg"]) == ("fail", 0)
    assert "budget" in record["reason"]


@pytest.mark.parametrize("example", ["laser-cell", "laser-shaft"])
def test_a_dead_laser_raises_an_alarm(make_bench, example):
    bench = make_bench(example=example)
    bench.rig.laser.transmission = 0
    assert (bench.balance_next()["verdict"], bench.said("alarm")[0]["code"]) == ("aborted", "laser-no-effect")


def test_a_lens_that_fouls_mid_part_raises_an_alarm(make_bench):
    bench = make_bench(example="laser-cell", rig=FIXED_RATE)
    bench.when("state", lambda: setattr(bench.rig.laser, "transmission", 0.1), step=8)
    assert (bench.balance_next()["verdict"], bench.said("alarm")[0]["code"]) == ("aborted", "laser-no-effect")


def test_a_beam_at_the_wrong_angle_is_found_by_the_first_burst(make_bench):
    bench = make_bench(example="laser-cell", rig={"laser": {"angle_deg": 180}})
    record = bench.balance_next()
    assert bench.said("alarm")[0]["code"] == "laser-off-target"
    assert record["truth"]["removed_mg"] < 0.2 * record["truth"]["least_removal_mg"]


def test_probes_that_are_swapped_are_found_by_the_first_burst(make_bench):
    bench = make_bench(example="laser-cell")
    bench.rig.probes.swap_inputs()
    record = bench.balance_next()
    assert (bench.said("alarm")[0]["code"], "wrong plane" in record["reason"]) == ("laser-off-target", True)
    assert record["truth"]["removed_mg"] < 0.2 * record["truth"]["least_removal_mg"]


@pytest.mark.parametrize(
    ("switch", "code"), [(("interlock_closed", False), "door-open"), (("laser_alarm", True), "laser-alarm")]
)
def test_a_burst_cut_short_is_recorded_as_it_was_fired(make_bench, switch, code):
    bench = make_bench(example="laser-cell", rig=FIXED_RATE)
    bench.when("action", lambda: setattr(bench.rig.gate, *switch), after_s=0.2, kind="burn")
    record = bench.balance_next()
    assert (bench.said("alarm")[0]["code"], record["truth"]["unsafe_events"]) == (code, 0)
    (burn,) = burns(record)
    assert 0 < burn["fired"] == bench.rig.laser.shots < burn["shots"]


def test_the_rotor_rests_between_long_bursts(make_bench):
    bench = make_bench(
        example="laser-cell", rig=FIXED_RATE, recipe={"laser": {"shots_before_rest": 300, "rest_s": 4}}
    )
    ends = []
    bench.also_hear = lambda topic, message: ends.append(
        (message.get("kind"), bench.rig.now_s, bench.rig.laser.shots)
    )
    assert bench.balance_next()["verdict"] == "pass"
    times_s = [time_s for kind, time_s, shots in ends if (kind, shots) == ("burn", 300)]
    assert times_s[-1] - times_s[0] >= 4


def test_a_flexible_shaft_is_burnt_through_three_critical_speeds_in_one_spin(make_bench):
    record = make_bench(example="laser-shaft", rig={"laser": {"rate_between": [2, 2]}}).balance_next()
    truth = record["truth"]
    assert (record["verdict"], truth["within_tolerance"], truth["spins"], truth["unsafe_events"]) == (
        "pass",
        True,
        1,
        0,
    )


def batch(bench, parts):
    records, handler, recipe = [], bench.setup.stand.handler, bench.setup.recipe(None)
    return records, run_batch(bench.controller, handler, recipe, "lot", parts, lambda: False, records.append)


def test_a_batch_is_sound_when_all_its_parts_pass(make_bench):
    bench = make_bench(example="laser-cell", rig=FIXED_RATE)
    records, is_sound = batch(bench, 1)
    assert (len(records), is_sound, bench.rig.handler.bins["accepted"]) == (1, True, [True])


def test_a_batch_sorts_its_parts_and_ends_with_the_feeder(make_bench):
    bench = make_bench(example="laser-cell", rig=FIXED_RATE, recipe={"plane": planes(max_mass_g=0.185)})
    bench.rig.handler.waiting = 4
    records, is_sound = batch(bench, 10)
    verdicts = [record["verdict"] for record in records]
    assert (is_sound, [record["serial"] for record in records]) == (False, [f"lot-{n}" for n in (1, 2, 3, 4)])
    assert not bench.said("alarm")
    assert set(verdicts) == {"pass", "fail"}
    assert bench.rig.handler.bins == {
        "accepted": [True] * verdicts.count("pass"),
        "rejected": [False] * verdicts.count("fail"),
    }


def test_a_batch_halts_after_repeated_failures(make_bench):
    bench = make_bench(example="laser-cell", recipe={"plane": planes(max_mass_g=0.05)})
    records, is_sound = batch(bench, 10)
    assert (len(records), is_sound, bench.rig.handler.loaded) == (3, False, 3)
    assert bench.said("alarm")[-1]["code"] == "batch-halted"


def test_a_grade_needs_a_calibrated_stand():
    with pytest.raises(ValidationError, match="coefficients"):
        example_setup("laser-cell", recipe={"coefficients": []})


def test_a_burning_speed_at_a_critical_speed_that_the_stand_finds_fails_the_part_unburnt(make_bench):
    # The shaft's first critical speed is 918 rpm.
    recipe = {"speeds": {"critical_rpm": "unknown"}, "laser": {"burn_rpm": 800}}
    record = make_bench(example="laser-shaft", recipe=recipe).balance_next()
    assert (record["verdict"], record["truth"]["removed_mg"]) == ("fail", 0)
    assert "too near the critical speed at 9" in record["reason"]
