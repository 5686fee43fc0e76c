"""Drawn machines are valid folders, of every kind, and the controller does no harm on them."""

from contextlib import closing

import pytest

from heavyspot.config.setup import load_setup
from heavyspot_hil.bench import Bench
from heavyspot_hil.drawn.machine import write_drawn_machine
from heavyspot_hil.drawn.rotors import KINDS
from heavyspot_hil.example import Example


def test_every_kind_gives_a_folder_that_loads(tmp_path):
    seen = set()
    for seed in range(50):
        seen.add(write_drawn_machine(seed, tmp_path))
        recipe, judge = load_setup(tmp_path / "stand.toml").recipe(None), Example(tmp_path).build_rig(1).spec.judge
        assert (recipe.limits.trip, recipe.is_rigid) == (judge.trip, judge.vibration is None)
    assert seen == set(KINDS)


def test_an_overhung_rotor_is_judged_by_its_learned_type(tmp_path):
    assert write_drawn_machine(6, tmp_path) == "rigid, overhung"
    rig = Example(tmp_path).build_rig(6)
    with closing(Bench(rig, load_setup(tmp_path / "stand.toml"), tmp_path)) as bench:
        for part, most_spins in ((bench.balance_next(), 5), (bench.balance_next(), 2)):
            truth = part["truth"]
            assert (part["verdict"], truth["within_tolerance"], truth["unsafe_events"]) == ("pass", True, 0)
            assert part["spins"] <= most_spins


@pytest.fixture
def drawn_bench(tmp_path, seed):
    write_drawn_machine(seed, tmp_path)
    with closing(Bench(Example(tmp_path).build_rig(seed), load_setup(tmp_path / "stand.toml"), tmp_path)) as bench:
        yield bench


@pytest.mark.parametrize("seed", [147, 148])
def test_sensors_quieter_than_the_converter_pass_a_part_unless_one_dies_before_the_check_run(drawn_bench):
    rig = drawn_bench.rig
    assert (rig.probes.noise_rms * rig.probes.gain_v).max() < 0.25 * 3.3 / 4096
    part = drawn_bench.balance_next()
    assert (part["verdict"], part["truth"]["within_tolerance"]) == ("pass", True)

    def die_once_corrected():
        if rig.judge.applied and rig.judge.spins == 1:
            rig.probes.stuck_v[1] = 1.65
        else:
            rig.at(rig.now_s + 0.5, die_once_corrected)

    rig.at(rig.now_s + 5, die_once_corrected)
    part = drawn_bench.balance_next()
    assert (part["verdict"], "probe 2 shows no signal" in part["reason"]) == ("aborted", True)


@pytest.mark.parametrize("seed", [1173])
def test_a_trial_leaves_room_to_cross_the_resonance_of_soft_supports(drawn_bench):
    part = drawn_bench.balance_next()
    assert (part["verdict"], part["truth"]["within_tolerance"]) == ("pass", True)
    assert part["truth"]["highest_vibration"] < 0.8 * drawn_bench.rig.spec.judge.trip
