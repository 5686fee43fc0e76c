"""Each guard on both sides of its limit, with signals made by hand. No device and no rig."""

import numpy as np
import pytest

from heavyspot.control.guards import Guards
from heavyspot.control.run_down import RunDown
from heavyspot.control.signal_window import SignalWindow
from heavyspot.drivers.roles import Block, Samples
from heavyspot.errors import MachineFault
from support.rig import example_setup

BLOCK_S, RATE_HZ = 0.06, 3000
STEP_V = 3.3 / 4096


class Fan:
    """The fan-line's signals: top speed 1800 rpm, trip 11 mm/s, ramp 1200 rpm/s, standstill after 1.5 s."""

    def __init__(self, **stand):
        setup = example_setup(stand=stand)
        self.stand, self.signals = setup.stand, SignalWindow(setup.stand, setup.recipe(None))
        self.guards = Guards(setup.stand, setup.recipe(None), self.signals)
        self.time_s, self.turns, self.rpm = 100.0, 0.5, 0.0
        self.mm_s, self.is_seen, self.is_clipped, self.noise_v = (1.0, 0.5), True, False, 0.01
        self.convert = lambda volts: volts
        self._random = np.random.default_rng(1)
        self.turn(0.1)
        self.guards.begin_spin()

    def turn(self, duration_s, check=lambda: None, rpm_s=0.0):
        """Returns the code of the fault that `check` raises, if it does."""
        for _ in range(round(duration_s / BLOCK_S)):
            since_s = np.arange(1, BLOCK_S * RATE_HZ + 1) / RATE_HZ
            rpm = np.maximum(self.rpm + rpm_s * since_s, 0)
            turns = self.turns + np.cumsum(rpm) / 60 / RATE_HZ
            marks = np.arange(np.floor(self.turns) + 1, turns[-1]) if self.is_seen else []
            tach_s = self.time_s + np.interp(marks, [self.turns, *turns], [0, *since_s])
            volts = 1.65 + 0.4e-3 * np.outer(self.mm_s, rpm * np.pi / 30 * np.cos(2 * np.pi * turns))
            volts = self.convert(volts + self._random.normal(0, self.noise_v, volts.shape))
            samples = Samples(np.tile(self.time_s + since_s, (2, 1)), volts, np.array([False, self.is_clipped]))
            self.time_s, self.turns, self.rpm = self.time_s + BLOCK_S, turns[-1], rpm[-1]
            self.signals.add(Block(samples, tach_s, self.time_s))
            try:
                check()
            except MachineFault as fault:
                self.cause, self.remedy = fault.cause, fault.remedy
                return fault.code
        return None

    def drive(self, duration_s, **changes):
        vars(self).update(changes)
        return self.turn(duration_s, lambda: (self.guards.check_driven(), self.guards.check_limits()))

    def run_down(self, rpm, *, is_braked=False):
        assert self.drive(1, rpm=rpm) is None
        return RunDown(self.stand, self.signals, self.guards.started_s, is_braked=is_braked)

    def seconds_to_rest(self, run_down, rpm_s, unseen_below_rpm=0):
        """From the moment that the rotor really stood; or the fault's code."""
        stood_s = self.time_s - self.rpm / rpm_s
        for _ in range(500):
            self.is_seen = self.rpm > unseen_below_rpm
            if code := self.turn(BLOCK_S, run_down.is_at_rest, rpm_s):
                return code
            if run_down.is_at_rest():
                return self.time_s - stood_s
        return "never"


@pytest.mark.parametrize(("rpm", "code"), [(1850, None), (1900, "overspeed")])
def test_overspeed(rpm, code):
    assert Fan().drive(0.6, rpm=rpm) == code


@pytest.mark.parametrize(("mm_s", "code"), [(10.5, None), (11.5, "vibration")])
def test_vibration_at_either_probe(mm_s, code):
    fan = Fan()
    assert fan.drive(0.6, rpm=1800) is None
    assert fan.drive(0.3, mm_s=(1, mm_s)) == code
    assert fan.guards.level == fan.guards.curable_level == pytest.approx(mm_s, rel=0.05)
    assert code is None or "free end" in fan.cause


@pytest.mark.parametrize(("rpm", "is_on_the_way"), [(900, True), (1800, False)])
def test_a_trip_below_the_balancing_speed_points_at_the_supports(rpm, is_on_the_way):
    fan = Fan()
    assert fan.drive(1, rpm=rpm, mm_s=(1, 15)) == "vibration"
    assert ("supports" in fan.remedy) == is_on_the_way


def test_clipping_stops_a_driven_rotor_at_once_and_a_coasting_one_within_a_turn():
    assert Fan().drive(BLOCK_S, is_clipped=True) == "clipping"
    fan = Fan()
    fan.drive(0.6, rpm=1800)
    fan.is_clipped = True
    assert fan.turn(BLOCK_S, fan.guards.check_limits) == "clipping"


def test_a_knock_on_a_rotor_that_has_stopped_is_no_fault():
    fan = Fan()
    fan.drive(0.6, rpm=1800)
    fan.rpm, fan.is_clipped = 0, True
    assert fan.turn(0.3, fan.guards.check_limits) is None


def test_a_flat_channel_is_dead():
    assert Fan().drive(0.6, rpm=1800, mm_s=(1, 0), noise_v=0) == "channel-dead"


def quiet_fan(rpm, least_steps=0.05):
    """A 1x of 0.3 steps and noise of 0.1, on the border between two of the converter's codes."""
    channels = [channel.model_dump() for channel in example_setup().stand.channel]
    fan = Fan(channel=[each | {"least_rms": least_steps * STEP_V / each["volts_per_unit"]} for each in channels])
    fan.rpm, fan.noise_v, fan.mm_s = rpm, 0.1 * STEP_V, [0.3 * STEP_V / (0.4e-3 * rpm * np.pi / 30)] * 2
    fan.convert = lambda volts: np.floor(volts / STEP_V) * STEP_V
    return fan


@pytest.mark.parametrize("rpm", [60, 300, 1800])
@pytest.mark.parametrize(("steps", "steps_a_turn"), [(0, 0), (0.5, 0), (0, 0.2), (0, -0.5), (0.5, 1)])
def test_a_channel_under_one_step_is_live_until_it_stops_following_the_rotor(rpm, steps, steps_a_turn):
    """The dead one flickers between two codes, sits on one, or drifts."""
    fan = quiet_fan(rpm)
    assert fan.drive(10) is None
    fan.mm_s, convert, died = (fan.mm_s[0], 0), fan.convert, fan.turns
    fan.convert = lambda volts: convert(volts + np.c_[[0, STEP_V]] * (steps + steps_a_turn * (fan.turns - died)))
    assert fan.drive(3 * 60 / rpm + 3 * BLOCK_S) == "channel-dead"
    assert "free end" in fan.cause


def test_a_flat_channel_that_follows_the_rotor_must_still_reach_its_least_level():
    assert quiet_fan(300, least_steps=0.6).drive(2) == "channel-dead"


@pytest.mark.parametrize(("rpm", "still_fine_s", "lost_s"), [(1800, 0.06, 0.18), (300, 0.48, 0.78)])
def test_the_tach_is_lost_after_three_and_a_half_turns(rpm, still_fine_s, lost_s):
    fan = Fan()
    assert fan.drive(1.5, rpm=rpm) is None
    assert fan.drive(still_fine_s, is_seen=False) is None
    assert fan.drive(lost_s - still_fine_s) == "tach-lost"


def test_a_start_has_five_seconds_to_show_on_the_tach_and_is_guarded_meanwhile():
    fan = Fan()
    assert (fan.drive(4.8, rpm=1500, is_seen=False), fan.drive(0.4)) == (None, "tach-lost")
    assert Fan().drive(0.3, rpm=1500, is_seen=False, mm_s=(14, 1)) == "vibration"


def test_a_very_slow_rotor_has_longer():
    assert Fan().drive(9, rpm=20, noise_v=0.005, mm_s=(0, 0)) is None


@pytest.mark.parametrize(("rpm", "code"), [(330, None), (400, "tach-lost")])
def test_a_person_may_start_late_and_stop_a_slow_rotor_unasked(rpm, code):
    fan = Fan(drive={"driver": "manual"})
    assert (fan.drive(6), fan.drive(1.5, rpm=rpm), fan.drive(1.5, rpm=0)) == (None, None, code)


@pytest.mark.parametrize(("rpm", "code"), [(50, None), (70, "rotor-turning")])
def test_under_the_placer_the_rotor_may_be_indexed_and_not_turn(rpm, code):
    fan = Fan()
    fan.rpm, since_s = rpm, fan.time_s
    assert fan.turn(4, lambda: fan.guards.check_still(since_s)) == code


@pytest.mark.parametrize(("rpm_s", "is_slowing"), [(0, False), (100, False), (-6, False), (-9, True), (-400, True)])
def test_a_rotor_must_slow_at_half_the_rate_of_a_two_minute_coast(rpm_s, is_slowing):
    fan = Fan()
    run_down = fan.run_down(1800)
    fan.turn(2.1, run_down.follow, rpm_s)
    assert run_down.unslowed_rpm == 0
    fan.turn(0.5, run_down.follow, rpm_s)
    assert run_down.unslowed_rpm == pytest.approx(0 if is_slowing else 1800 + 1.85 * rpm_s, abs=15)


@pytest.mark.parametrize("rpm_s", [-1200, -200])
def test_rest_is_found_after_the_rotor_stands_and_soon_after(rpm_s):
    fan = Fan()
    assert 0 < fan.seconds_to_rest(fan.run_down(1800), rpm_s) < 2


def test_a_few_unseen_turns_are_waited_out():
    fan = Fan()
    assert 0 < fan.seconds_to_rest(fan.run_down(300), -30, unseen_below_rpm=120) < 6


@pytest.mark.parametrize(
    ("rpm", "rpm_s", "unseen_below_rpm"), [(1800, -1200, 1200), (300, -30, 200), (900, -1, 899)]
)
@pytest.mark.parametrize("is_braked", [False, True])
def test_pulses_that_cease_too_early_prove_no_rest(rpm, rpm_s, unseen_below_rpm, is_braked):
    fan = Fan()
    assert fan.seconds_to_rest(fan.run_down(rpm, is_braked=is_braked), rpm_s, unseen_below_rpm) == "tach-lost"


def test_a_slow_rotor_that_stops_dead_is_at_rest_only_if_it_was_braked():
    for is_braked in (True, False):
        fan = Fan()
        found = fan.seconds_to_rest(fan.run_down(300, is_braked=is_braked), -5000)
        assert 0 < found < 2 if is_braked else found == "tach-lost"


def test_a_rotor_that_never_turned_is_at_rest_after_the_standstill_time():
    fan = Fan()
    run_down = fan.run_down(0)
    assert (fan.seconds_to_rest(run_down, -1), run_down.has_seen_it_turn) == (pytest.approx(1.5, abs=0.07), False)


@pytest.mark.parametrize(("rpm", "is_believed"), [(75, True), (90, False)])
def test_a_rotor_that_barely_turned_may_stop_dead(rpm, is_believed):
    fan = Fan()
    fan.drive(3, rpm=rpm)
    run_down = RunDown(fan.stand, fan.signals, fan.guards.started_s, is_braked=False)
    assert (fan.seconds_to_rest(run_down, -5000) != "tach-lost") == is_believed


def test_a_braked_rotor_may_take_a_moment_to_obey():
    fan = Fan()
    run_down = fan.run_down(420, is_braked=True)
    fan.turn(0.48)
    assert 0 < fan.seconds_to_rest(run_down, -1e5) < 2


def test_one_faint_channel_is_dead_though_the_other_has_no_least_level():
    first, second = (channel.model_dump() for channel in example_setup().stand.channel)
    fan = Fan(channel=[first | {"least_rms": 0}, second | {"least_rms": 0.2}])
    assert fan.drive(0.6, rpm=1800) == "channel-dead"


@pytest.mark.parametrize(("rpm", "code"), [(50, None), (70, "rotor-turning")])
def test_a_toothed_wheel_under_the_placer_is_judged_by_its_turns(rpm, code):
    fan = Fan(tach={"teeth": 6})
    fan.rpm, since_s = 6 * rpm, fan.time_s
    assert fan.turn(4, lambda: fan.guards.check_still(since_s)) == code


def test_the_first_slow_turns_are_not_judged_as_if_the_tach_were_dead():
    fan = Fan()
    fan.drive(0.6, rpm=100)
    before = fan.guards.level
    assert (fan.drive(0.3, noise_v=0.6), fan.guards.level) == (None, before)
