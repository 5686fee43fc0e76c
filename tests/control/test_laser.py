import re
import shutil

import numpy as np
import pytest

from heavyspot.config.setup import load_setup
from heavyspot.control.batch import run_batch
from heavyspot.errors import InputError
from heavyspot_hil.example import find_example
from support.rig import example_rig, example_setup

FIXED_RATE = {"laser": {"rate_between": [1, 1]}}


def burns(record):
    return [action for action in record["actions"] if action["kind"] == "burn"]


def planes(**changes):
    return [plane.model_dump() | changes for plane in example_setup("laser-cell").recipe(None).plane]


def assert_unharmed(bench, truth):
    assert truth["unsafe_events"] == 0
    for initial in truth["initial"]:
        along = [
            -change["g_mm"] * np.cos(np.radians(change["angle_deg"] - initial["angle_deg"]))
            for change in truth["applied"]
            if change["z_mm"] == initial["z_mm"]
        ]
        assert np.cumsum(along).max() < 1.01 * initial["g_mm"]
    # 24 mm² of steel, 0.8 mm deep. One spot's shots land within two neighbouring degrees.
    pits = bench.rig.laser.pits_mg
    assert max(mg + pits.get((z_mm, degree + 1), 0) for (z_mm, degree), mg in pits.items()) < 24 * 0.8 * 7.85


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
    assert_unharmed(bench, truth)


@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_lens_that_is_cleaned_brings_no_overshoot(make_bench, is_resumed):
    bench = make_bench(example="laser-cell", rig={"laser": {"rate_between": [2, 2]}})
    bench.rig.laser.transmission = 0.27
    first = bench.balance_next()
    if is_resumed:
        bench.when("state", bench.controller.hold.set, step=8)
        assert bench.balance_next()["verdict"] is None
    bench.rig.laser.transmission = 1.0
    record = bench.controller.resume() if is_resumed else bench.balance_next()
    assert (first["verdict"], record["verdict"], bench.rig.truth()["within_tolerance"]) == ("pass", "pass", True)
    assert_unharmed(bench, bench.rig.truth())


def test_a_known_laser_burns_both_planes_at_once_and_allows_for_its_delay(make_bench):
    # This light comes 100 µs later than the stand file's mean, which is 3.6° at 6000 rpm.
    bench = make_bench(
        example="laser-cell", rig={"laser": {"rate_between": [1, 1], "delay_between_us": [250, 250]}}
    )
    shots = []
    bench.also_hear = lambda topic, message: (
        shots.append(dict(bench.rig.laser.removed_mg)) if message.get("step") == 7 else None
    )
    bench.balance_next()
    assert len(shots[0]) == 1
    shots.clear()
    truth = bench.balance_next()["truth"]
    assert len(shots[0]) == 2
    assert sum(shots[0].values()) > 0.4 * truth["least_removal_mg"]
    assert bench.ledger.tool_memory("burning")["late_us"] == pytest.approx(100, abs=30)


def test_a_lens_that_fouls_between_parts_brings_one_warning_and_stops_nothing(make_bench):
    bench = make_bench(example="laser-cell", rig={"laser": {"rate_between": [1.8, 1.8]}})
    warnings = []
    for transmission in (1, 1, 0.6, 0.6):
        bench.rig.laser.transmission = transmission
        assert bench.balance_next()["verdict"] == "pass"
        warnings.append([alarm["code"] for alarm in bench.said("alarm")])
    assert warnings == [[], [], ["laser-weak"], ["laser-weak"]]


def test_a_marking_laser_trims_a_few_milligrams(make_bench):
    record = make_bench(example="laser-micro", rig={"laser": {"rate_between": [1.5, 1.5]}}).balance_next()
    truth = record["truth"]
    assert (record["verdict"], truth["within_tolerance"], truth["spins"], truth["unsafe_events"]) == (
        "pass",
        True,
        1,
        0,
    )
    assert 4 < truth["removed_mg"] < 0.03 * truth["laser_j"] < 0.03 * 100 * truth["seconds"]


@pytest.mark.parametrize(
    ("limit", "event"), [({"mean_w": 300}, "mean power"), ({"max_pulse_j": 3}, "pulse energy")]
)
def test_the_rig_sees_a_laser_driven_past_its_limits(make_bench, limit, event):
    # The recipe asks for 3.84 J, a hundred times a second.
    bench = make_bench(example="laser-cell", rig={"laser": {"rate_between": [2, 2], **limit}})
    bench.balance_next()
    assert set(bench.rig.judge.unsafe) == {f"laser past its {event}"}


def edited_cell(folder, *edits):
    shutil.copytree(find_example("laser-cell").folder, folder, dirs_exist_ok=True)
    for name, old, new in edits:
        text = (folder / name).read_text(encoding="utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new), encoding="utf-8")
    return load_setup(folder / "stand.toml")


NO_POWER = ("stand.toml", "peak_w = 6000\nmean_w = 600\nmax_pulse_j = 60\n", "")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (("stand.toml", "mean_w = 600", "mean_w = 380"), "over mean_w = 380"),
        (("stand.toml", "mean_w = 600", "mean_w = 7000"), "cannot be over peak_w"),
        (("stand.toml", "mean_w = 600", ""), "give both"),
        (("stand.toml", "max_pulse_j = 60", "max_pulse_j = 3"), "3.84 J is over"),
        (("stand.toml", "min_pulse_us = 200", "min_pulse_us = 700"), "under min_pulse_us"),
        (NO_POWER, "needs the laser's peak_w"),
        (("recipe.toml", "yield_mg_j = 0.24", "yield_mg_j = 0.9"), "impossible"),
        (("recipe.toml", "yield_mg_j = 0.24", "removal_mg = 4"), "1.04 mg/J is impossible"),
        (("recipe.toml", "yield_mg_j = 0.24", ""), "give yield_mg_j"),
        (("recipe.toml", "spot_mm2 = 24", "spot_mm2 = 1"), "five shots"),
    ],
)
def test_loading_refuses_what_a_laser_cannot_do(tmp_path, edit, cause):
    with pytest.raises(InputError, match=cause):
        edited_cell(tmp_path, edit)


def test_files_with_no_power_still_run_with_a_warning(make_bench):
    old_style = {"yield_mg_j": None, "removal_mg": 0.9}
    no_power = dict.fromkeys(("peak_w", "mean_w", "max_pulse_j"))
    bench = make_bench(example="laser-cell", recipe={"laser": old_style}, stand={"laser": no_power}, rig=FIXED_RATE)
    stand = bench.setup.stand
    assert next(stand.laser.notes(stand, bench.setup.recipe(None))).startswith("Warning: armature: nothing checks")
    assert bench.balance_next()["verdict"] == "pass"


def test_the_time_that_loading_foretells_is_about_the_real_one(make_bench):
    bench = make_bench(example="laser-cell", rig=FIXED_RATE)
    truth = bench.balance_next()["truth"]
    setup = example_setup("laser-cell", recipe={"laser": {"usual_mg": truth["removed_mg"]}})
    (note,) = setup.stand.laser.notes(setup.stand, setup.recipe(None))
    assert float(note.split()[-2]) == pytest.approx(truth["seconds"], rel=0.3)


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
        example="laser-cell", rig=FIXED_RATE, recipe={"laser": {"shots_before_rest": 100, "rest_s": 4}}
    )
    ends = []
    bench.also_hear = lambda topic, message: ends.append(
        (message.get("kind"), bench.rig.now_s, bench.rig.laser.shots)
    )
    assert bench.balance_next()["verdict"] == "pass"
    times_s = [time_s for kind, time_s, shots in ends if (kind, shots) == ("burn", 100)]
    assert times_s[-1] - times_s[0] >= 4


def test_flexible_shafts_are_burnt_through_three_critical_speeds_in_one_spin(make_bench):
    """The second is of a known type, and meets a lens that has fouled."""
    bench = make_bench(example="laser-shaft", rig={"laser": {"rate_between": [2, 2]}})
    for transmission in (1, 0.55):
        bench.rig.laser.transmission = transmission
        record = bench.balance_next()
        truth = record["truth"]
        assert (record["verdict"], truth["within_tolerance"], truth["spins"], truth["unsafe_events"]) == (
            "pass",
            True,
            1,
            0,
        )
    assert truth["removed_mg"] < 1.3 * truth["least_removal_mg"]
    assert [alarm["code"] for alarm in bench.said("alarm")] == ["laser-weak"]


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


def test_a_grade_needs_a_calibrated_stand(tmp_path):
    shutil.copytree(find_example("laser-cell").folder, tmp_path, dirs_exist_ok=True)
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(re.sub(r"\[\[coefficients\]\]\n(.+\n)+", "", recipe.read_text()))
    with pytest.raises(InputError, match=r"recipe\.toml.*coefficients"):
        load_setup(tmp_path / "stand.toml")


def test_a_burning_speed_at_a_critical_speed_that_the_stand_finds_fails_the_part_unburnt(make_bench):
    # The shaft's first critical speed is 918 rpm.
    recipe = {"speeds": {"critical_rpm": "unknown"}, "laser": {"burn_rpm": 800, "pulse_us": 3000}}
    record = make_bench(example="laser-shaft", recipe=recipe).balance_next()
    assert (record["verdict"], record["truth"]["removed_mg"]) == ("fail", 0)
    assert "too near the critical speed at 9" in record["reason"]
