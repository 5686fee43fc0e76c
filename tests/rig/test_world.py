"""Each key of `[world]` does what the rig file's reference says, and the truth about a part is true."""

import math

import numpy as np
import pytest

from heavyspot.rotor.beam import RAD_S_PER_RPM, build_beam
from heavyspot.rotor.description import RotorDescription
from heavyspot_hil.physics.dynamics import Shaft
from heavyspot_hil.physics.machine import Machine, Probes
from heavyspot_hil.physics.pickup import Pickup
from heavyspot_hil.physics.world import Wander, one_of_its_kind
from support.rig import changed, example_rig


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def machine_of(rig):
    return Machine(rig.shaft, rig.motor, rig.spec.world, np.random.default_rng(5))


def test_parts_differ_in_modulus_disks_and_bearings_each_on_its_own():
    drawn, random = example_rig("four-disk").shaft.rotor, np.random.default_rng(1)

    def values(rotor):
        masses, springs = [disk.mass_kg for disk in rotor.disk], [bearing.kxx_n_m for bearing in rotor.bearing]
        return np.array([rotor.material.youngs_modulus_pa, *masses, *springs])

    shares = np.array([values(one_of_its_kind(drawn, 0.03, random)) / values(drawn) - 1 for _ in range(800)])
    assert np.sqrt(np.mean(shares**2, axis=0)) == pytest.approx(0.03, rel=0.1)
    assert np.corrcoef(shares.T) == pytest.approx(np.eye(shares.shape[1]), abs=0.15)


def test_the_truth_holds_the_rotor_that_this_part_really_is():
    rig, criticals_rpm = example_rig("supercritical-shaft", rig={"world": {"part_scatter": 0.05}}), []
    for number in (1, 2, 1):
        rig.load_part(number)
        truth = rig.truth()
        criticals_rpm.append(build_beam(RotorDescription(**truth["rotor"])).critical_speeds_rpm()[0])
        assert truth["peaks"][0]["speed_rpm"] == pytest.approx(criticals_rpm[-1], rel=1e-4)
    assert criticals_rpm[0] == criticals_rpm[2] != pytest.approx(criticals_rpm[1], rel=1e-3)


def test_each_spin_draws_each_bearings_stiffness_and_damping_once(monkeypatch):
    rig, factors = example_rig(rig={"world": {"spin_scatter": 0.02}}), []
    monkeypatch.setattr(Shaft, "reseat", lambda _, stiffness, damping: factors.append([*stiffness, *damping]))
    machine = machine_of(rig)
    for _ in range(200):
        rig.motor.speed_rpm = 0
        rig.motor.run(10)
        machine.advance(0, 0.1)
        machine.advance(0.1, 0.1)
    assert len(factors) == 200
    assert np.std(factors, axis=0) == pytest.approx([0.02] * 4, rel=0.15)


def test_a_reseated_shaft_whirls_as_one_built_with_those_bearings():
    rig = example_rig()
    stiffer = [
        bearing.model_dump() | {key: 1.2 * getattr(bearing, key) for key in ("kxx_n_m", "kyy_n_m")}
        for bearing in rig.shaft.rotor.bearing
    ]
    built = example_rig(rotor={"bearing": stiffer})
    rig.shaft.reseat(np.full(2, 1.2), np.ones(2))
    for each in (rig, built):
        each.load_part(1)
    found, expected = (each.shaft.turn(0, 150, 0, 0.1).whirl for each in (rig, built))
    assert found == pytest.approx(expected, rel=0.01)


def test_rumble_is_pink_noise_from_1_hz_and_a_neighbours_tone_in_multiples_of_the_probes_noise():
    rigs = [example_rig(rig={"world": {"rumble": share}}) for share in (0, 3)]
    times_s, probe = np.arange(2**17) / 4096, rigs[0].spec.probe[0]
    quiet, rough = (
        rig.probes.volts(machine_of(rig).advance(0, 32), times_s, np.full(len(times_s), probe.input))
        for rig in rigs
    )
    added = (rough - quiet) / (3 * probe.noise_rms * probe.volts_per_unit)
    tone_hz = rigs[1].probes.rumble.neighbour_hz
    turn = np.exp(2j * np.pi * tone_hz * times_s)
    tone = 2 * np.mean(added / turn)
    assert abs(tone) == pytest.approx(1, abs=0.06)
    noise = added - (tone * turn).real
    assert rms(noise) == pytest.approx(1, rel=0.05)
    power, hz = np.abs(np.fft.rfft(noise)) ** 2, np.fft.rfftfreq(len(noise), 1 / 4096)
    below, *decades = (power[(hz >= low) & (hz < 10 * low)].sum() for low in (0.09, 1, 10, 100))
    assert decades == pytest.approx([np.mean(decades)] * 3, rel=0.2)
    assert below < 0.02 * decades[0]


def test_the_neighbour_runs_3_to_10_percent_off_the_top_speed():
    rigs = [example_rig(rig={"world": {"rumble": 1}}, seed=seed) for seed in range(6)]
    offs = np.array([60 * rig.probes.rumble.neighbour_hz / rig.spec.judge.top_rpm - 1 for rig in rigs])
    assert np.all((np.abs(offs) >= 0.03) & (np.abs(offs) <= 0.10))
    assert offs.min() < 0 < offs.max()


def test_each_tach_edge_is_off_by_the_jitter():
    rig = example_rig(rig={"world": {"tach_jitter_deg": 0.3}})
    rig.motor.run(3000)
    rig.advance_to(10)
    machine, exact = machine_of(rig), Pickup(np.random.default_rng(0))
    motions = [machine.advance(10 + 0.1 * step, 0.1) for step in range(100)]
    rough_s, exact_s = (
        np.concatenate([pickup.edges(motion)[0] for motion in motions]) for pickup in (rig.pickup, exact)
    )
    assert rms(np.degrees((rough_s - exact_s) * rig.motor.speed_rpm * RAD_S_PER_RPM)) == pytest.approx(0.3, rel=0.1)


def test_a_held_speed_wanders_by_its_share():
    rig = example_rig(rig={"world": {"speed_wander": 0.004}, "motor": {"slip": 0, "repeatability": 0}})
    rig.motor.run(1500)
    rig.advance_to(5)
    machine, speeds_rpm = machine_of(rig), []
    for step in range(1000):
        machine.advance(5 + 0.5 * step, 0.5)
        speeds_rpm.append(rig.motor.speed_rpm)
    assert rms(np.array(speeds_rpm) / 1500 - 1) == pytest.approx(0.004, rel=0.15)


def test_the_wander_forgets_itself_over_about_a_second():
    wanders = [Wander(1, np.random.default_rng(seed)) for seed in range(1000)]
    alike = np.corrcoef([[wander.at(time_s) for wander in wanders] for time_s in (0, 0.1, 1, 4)])[0, 1:]
    assert alike == pytest.approx([1, 1 / math.e, 0], abs=0.1)


def test_each_probe_has_a_gain_and_phase_error_of_the_stated_size():
    spec = changed(example_rig().spec, world={"gain_error": 0.03, "phase_error_deg": 2})
    random = np.random.default_rng(1)
    errors = np.array([Probes(spec, random, random).errors for _ in range(500)])
    assert rms(np.abs(errors) - 1) == pytest.approx(0.03, rel=0.1)
    assert rms(np.angle(errors, deg=True)) == pytest.approx(2, rel=0.1)
    assert abs(np.corrcoef(np.abs(errors).T)[0, 1]) < 0.15


def test_a_probes_error_scales_and_turns_its_1x_alike_for_every_part():
    rigs = [example_rig(rig={"world": world}) for world in ({}, {"gain_error": 0.1, "phase_error_deg": 10})]
    error = rigs[1].probes.errors[0]
    assert abs(error - 1) > 0.02
    for number in (1, 2):
        vectors = []
        for rig in rigs:
            rig.probes.noise_rms[:] = 0
            rig.load_part(number)
            rig.motor.run(1500)
            rig.advance_to(rig.now_s + 5)
            motion = machine_of(rig).advance(0, 0.1)
            times_s = np.arange(64) / 64 * math.tau / motion.speed_rad_s
            vectors.append(np.fft.fft(rig.probes.volts(motion, times_s, np.full(64, rig.spec.probe[0].input)))[1])
        assert vectors[1] / vectors[0] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize(("mirrored", "sense"), [(False, 1), (True, -1)])
def test_the_truth_lists_the_weights_left_on_where_they_really_are(mirrored, sense):
    rig = example_rig(rig={"placer": {"mirrored": mirrored, "mass_error": 0, "angle_error_deg": 0}})
    rig.load_part(1)
    plane, step_g = rig.spec.plane[0], rig.spec.placer.step_g
    pitch_deg = 360 / plane.holes
    assert rig.head.screw_in((plane.z_mm, pitch_deg, 3))
    assert rig.head.screw_in((plane.z_mm, 2 * pitch_deg, 1))
    assert rig.head.screw_out((plane.z_mm, 2 * pitch_deg, 1))
    weight = {"z_mm": plane.z_mm, "angle_deg": sense * pitch_deg % 360, "mass_g": 3 * step_g}
    assert rig.truth()["weights"] == [pytest.approx(weight)]
    felt = rig.shaft.by_place(rig.judge.applied).sum()
    assert felt == pytest.approx(3 * step_g * plane.radius_mm * np.exp(-1j * math.radians(sense * pitch_deg)))
    rig.load_part(2)
    assert rig.truth()["weights"] == []


def test_the_seconds_run_from_the_order_until_the_rotor_is_at_rest(make_bench):
    bench = make_bench()
    rig, turning_s = bench.rig, []
    rig.load_part(1)
    rig.advance_to(rig.now_s + 50)
    ordered_s, observe = rig.now_s, rig.judge.observe

    def watch(motion, *others):
        turning_s.extend([motion.start_s + motion.duration_s] if motion.speed_rad_s else [])
        observe(motion, *others)

    rig.judge.observe = watch
    truth = bench.balance_loaded("one")["truth"]
    assert turning_s[-1] - ordered_s <= truth["seconds"] == pytest.approx(rig.now_s - ordered_s)
    assert (rig.motor.speed_rpm, truth["laser_j"]) == (0, 0)


def test_the_lasers_joules_count_all_its_light_for_this_part_even_where_it_misses():
    rig = example_rig("laser-cell", rig={"laser": {"peak_w": None, "mg_per_ms": 0.06, "mg_per_j": 0.3}})
    rig.load_part(1)
    motion = machine_of(rig).advance(0, 0.1)
    for z_mm in (rig.spec.plane[0].z_mm, None):
        rig.laser.shine((0.01, 0.012), motion, z_mm, True)
    watts = 1000 * 0.06 / 0.3
    assert rig.truth()["laser_j"] == pytest.approx(watts * 0.004)
    rig.load_part(2)
    assert rig.truth()["laser_j"] == 0
