import pytest
from pydantic import ValidationError

from heavyspot.control.batch import run_batch
from heavyspot_hil.campaign.audit import record_is_true
from heavyspot_hil.campaign.cycle import run_cycle
from heavyspot_hil.wiring import wire
from support.doctor import Patient
from support.rig import example_setup

BY_HAND = {"indexer": "hand", "engage": None, "release": None}
QUICK = {"drill": {"feed_mm_min": 2000}}
SMALL = {"unbalance": {"between_g_mm": [200, 300]}}


@pytest.fixture
def make_cell(make_bench):
    """With parts that need one quick hole in each plane."""

    def make(stand=None, recipe=None, rig=None):
        bench = make_bench("drill-cell", stand, QUICK | (recipe or {}), rig=SMALL | (rig or {}))
        wire(bench.rig, bench.setup.stand)
        return bench

    return make


def holes(record):
    return [action for action in record["actions"] if action["kind"] == "drill"]


def alarms(bench):
    return [alarm["code"] for alarm in bench.said("alarm")]


def is_true(bench, record):
    z_mm = {plane.name: plane.z_mm for plane in bench.recipe.plane}
    return record_is_true(record, z_mm, bench.rig, 0) and not bench.rig.judge.unsafe


def once(rig, is_due, then):
    then() if is_due() else rig.at(rig.now_s + 0.01, lambda: once(rig, is_due, then))


@pytest.mark.parametrize(
    ("teeth", "drill", "off_deg"),
    [(36, {}, 0.7), (1, {}, 0.7), (1, BY_HAND, 0.6), (60, BY_HAND, 6.6)],
    ids=["wheel", "one pulse", "by a scale", "by the live angle"],
)
def test_each_hole_is_where_and_as_deep_as_its_record_says(make_cell, teeth, drill, off_deg):
    bench = make_cell({"tach": {"teeth": teeth}, "drill": drill}, {"drill": {"feed_mm_min": 2000, "peck_mm": 3}})
    bench.play_person()
    record = bench.balance_next()
    truth = record["truth"]
    assert (record["verdict"], truth["within_tolerance"], truth["unsafe_events"]) == ("pass", True, 0)
    assert len(holes(record)) >= 2
    for told, real in zip(holes(record), truth["holes"], strict=True):
        assert abs((told["angle_deg"] - real["angle_deg"] + 180) % 360 - 180) < off_deg
        assert (told["depth_mm"], told["mass_g"]) == pytest.approx((real["depth_mm"], real["mass_g"]), abs=0.15)


def test_an_axial_drill_balances_a_flywheel_from_its_face(make_cell):
    plane = {"z_mm": 230, "radius_mm": 75}
    stand = {"direction": "axial", "home": ["$H", "G92 X-400 Z330"], "park": ["G0 Z250", "G0 X-100"]}
    stand |= {"approach": ["G0 X{radius_mm}", "G0 Z{clear_mm}"], "gauge": ["G0 X-50", "G0 Z231.5"]}
    recipe = {"plane": [plane | {"name": "face", "holes": 360}], "tolerance": {"grade": 1.25}}
    recipe["coefficients"] = [{"speed_rpm": 1200, "influence": [["0.000188@0"], ["0.000612@0"]]}]
    rig = {"plane": [plane], "unbalance": {"z_mm": [230]}, "judge": {"permissible_g_mm": [47.75]}}
    bench = make_cell(
        {"drill": stand},
        recipe | {"drill": {"direction": "axial", "feed_mm_min": 2000}},
        rig | {"drill": {"direction": "axial"}},
    )
    bench.rig.grbl.settings[132] = 332
    record = bench.balance_next()
    assert (record["verdict"], record["truth"]["within_tolerance"]) == ("pass", True)
    assert holes(record)
    assert is_true(bench, record)


@pytest.mark.parametrize(
    ("spoilt", "code"),
    [
        ({"worn_mm": 0.7}, "bit-broken"),
        ({"chip_mm": 0.9}, "touch-off-missed"),
        ({"chip_mm": -0.9}, "touch-off-missed"),
        ({"slip": 0.02}, "index-slipped"),
    ],
)
def test_a_fault_before_the_cut_leaves_no_hole_and_no_doubt(make_cell, spoilt, code):
    bench = make_cell({"retries": 0})
    vars(bench.rig.drill).update(spoilt)
    record = bench.balance_next()
    assert (record["verdict"], alarms(bench)) == ("aborted", [code])
    assert (holes(record), record["truth"]["holes"], bench.rig.drill.is_engaged) == ([], [], False)
    assert bench.rig.grbl.position[2] == 95


@pytest.mark.parametrize(
    ("spoilt", "code"),
    [({"broken_mm": 8}, "bit-broken"), ({"worn_mm": 0.2}, "bit-broken"), ({"slip": 0.9}, "index-slipped")],
)
def test_a_fault_in_the_cut_leaves_that_hole_in_doubt(make_cell, spoilt, code):
    bench = make_cell()
    drill = bench.rig.drill
    once(bench.rig, lambda: drill.is_cutting, lambda: vars(drill).update(spoilt))
    record = bench.balance_next()
    assert (record["verdict"], alarms(bench)) == ("aborted", [code])
    assert [hole["confirmed"] for hole in holes(record)] == [False]
    assert is_true(bench, record)


def test_a_lost_pulse_that_looks_like_the_wheels_gap_misplaces_no_hole(make_cell):
    bench = make_cell({"retries": 0})
    rig = bench.rig

    def lose_a_tooth():
        sound = rig.pickup.marks
        rig.pickup.marks = [*sound[:20], *sound[21:], (35 / 36, 35.5 / 36)]
        rig.at(rig.now_s + 3, lambda: setattr(rig.pickup, "marks", sound))

    once(rig, lambda: rig.drill.is_engaged, lose_a_tooth)
    record = bench.balance_next()
    assert (alarms(bench), record["truth"]["holes"]) == (["index-slipped"], [])


def test_a_stuck_indexer_keeps_this_part_and_the_next_from_starting(make_cell):
    bench = make_cell()
    bench.rig.drill.is_stuck = True
    assert [bench.balance_next()["truth"]["spins"] for _ in range(2)] == [1, 0]
    # For the second part, homing the indexer already turns the rotor.
    assert alarms(bench) == ["indexer-engaged", "rotor-turning"]


def test_after_a_power_cut_in_a_hole_the_bit_comes_out_and_the_part_is_finished():
    outcome = run_cycle(7, "drill-cell", ["power-cut-in-hole"])
    assert (outcome.faults, outcome.verdict, outcome.harms) == (["power-cut-in-hole"], "pass", {})


def test_the_handler_loads_and_sorts_parts(make_cell):
    bench = make_cell()
    assert run_batch(bench.controller, bench.setup.stand.handler, bench.recipe, "lot", 1, lambda: False)
    assert (bench.rig.handler.bins, bench.rig.judge.unsafe) == ({"accepted": [True], "rejected": []}, [])


@pytest.mark.parametrize(
    ("drill", "words"),
    [
        ({"home": ["$X", "G92 Z95"]}, r"\$H before any move"),
        ({"home": ["$X", "G0 X0", "$H"]}, r"\$H before any move"),
        ({"release": None}, "engage and release"),
        ({"clearance_mm": 0.4}, "clearance_mm must be more"),
        ({"index_tolerance_deg": 4}, "a third of the angle"),
        ({"approach": ["G0 X{hole}"]}, "may name only"),
    ],
)
def test_a_stand_file_that_could_crash_the_bit_is_refused(drill, words):
    with pytest.raises(ValidationError, match=words):
        example_setup("drill-cell", {"drill": drill})


def test_an_axial_drill_refuses_a_face_that_it_cannot_reach():
    setup = example_setup("drill-cell", {"drill": {"direction": "axial"}}, {"drill": {"direction": "axial"}})
    assert ["lies behind" in fault for fault in setup.stand.drill.recipe_faults(setup.recipe(None))] == [True]


@pytest.mark.parametrize(
    ("settings", "code"),
    [({23: 7}, "drill-homes-down"), ({10: 0}, "drill-no-position"), ({20: 1, 131: 360}, "drill-index-travel")],
)
def test_the_doctor_finds_a_wrong_board_setting_and_the_stand_does_not_move(make_cell, settings, code):
    patient, bench = Patient(example="drill-cell"), make_cell()
    for rig in (patient.rig, bench.rig):
        rig.grbl.settings.update(settings)
    assert code in patient.examine()
    assert (bench.balance_next()["verdict"], alarms(bench)) == ("aborted", ["drill-fault"])
    assert bench.rig.grbl.is_parked


@pytest.mark.parametrize(("is_stuck", "codes"), [(False, set()), (True, {"indexer-engaged"})])
def test_the_doctor_spins_only_a_rotor_that_the_indexer_has_let_go(is_stuck, codes):
    patient = Patient(example="drill-cell")
    wire(patient.rig, patient.context.stand)
    patient.rig.drill.is_stuck = patient.rig.drill.is_engaged = is_stuck
    assert (patient.examine(spin=True), patient.rig.judge.spins) == (codes, 1 - is_stuck)
