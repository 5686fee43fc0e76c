"""The ESC and the relay, through the real pigpio client."""

import signal
from contextlib import ExitStack, closing

import pytest

from heavyspot.config.setup import load_setup
from heavyspot.doctor.context import CheckContext
from heavyspot.doctor.examination import DoctorOptions, examine_stand
from heavyspot.doctor.spin import Spin
from heavyspot.drivers.by_hand import Nobody
from heavyspot.errors import InputError
from heavyspot_hil.memory import MemoryTransports
from support.doctor import troubles
from support.real_time import ServedRig
from support.small_stands import small_bench, write_stand

REVERSIBLE = {"reversible": True, "stop_us": 1500, "start_us": 1600}
ON_A_PI_5 = {
    "tach": {"driver": "gpiod", "gpio": 17, "standstill_s": 1.5},
    "adc": {"chip_select_gpio": 23, "clock_hz": 200_000},
    "permit": {"gpio": 27},
}
DRIVES = {
    "blheli": {},
    "simonk": {"truth": {"firmware": "simonk", "load": 0.7}},
    "reversible": {"keys": REVERSIBLE, "truth": {"reversible": True}},
    "relay": {"drive": "relay"},
    "low-relay": {"drive": "relay", "keys": {"active": "low", "gpio": 5}, "truth": {"active": "low"}},
    "permit-relay": {"drive": "relay", "keys": {"dead_man": "permit"}, "stand": ON_A_PI_5},
}


def heard_bench(folder, **choices):
    heard = {"alarm": [], "reading": []}
    return small_bench(folder, [lambda topic, message: heard.get(topic, []).append(message)], **choices), heard


def once_above(rig, speed_rpm, then):
    def look():
        then() if rig.motor.speed_rpm > speed_rpm else rig.at(rig.now_s + 0.05, look)

    look()


def examine(bench, options):
    transports = MemoryTransports(bench.rig)
    bench.rig.load_part(1)
    context = CheckContext(bench.setup, transports, lambda stand: stand.adc.open(stand, transports), print)
    return examine_stand(context, options)


@pytest.mark.parametrize(
    "name", [name if name in ("blheli", "relay") else pytest.param(name, marks=pytest.mark.slow) for name in DRIVES]
)
def test_a_part_is_balanced_at_its_speed_and_left_at_rest(tmp_path, name):
    bench, heard = heard_bench(tmp_path, **DRIVES[name])
    part = bench.balance_next()
    assert (part["verdict"], heard["alarm"]) == ("pass", [])
    assert (part["truth"]["within_tolerance"], part["truth"]["unsafe_events"]) == (True, 0)
    assert all(each["speed_rpm"] == pytest.approx(1800, rel=0.015) for each in heard["reading"])
    assert (bench.rig.motor.speed_rpm, bench.rig.pigpiod.servo_us(18)) == (0, 0)
    assert len(bench.rig.pigpiod.scripts) <= 1


@pytest.mark.parametrize("name", DRIVES)
def test_only_a_request_for_speed_starts_the_motor(tmp_path, name):
    bench = small_bench(tmp_path, **DRIVES[name])
    bench.controller._machine.idle_drive.close()
    stand, transports = bench.setup.stand, MemoryTransports(bench.rig)
    bench.rig.load_part(1)
    with closing(stand.drive.open(stand, transports, Nobody())) as drive:
        for order in (drive.prepare, drive.stop, drive.coast, drive.reset):
            order()
            transports.sleep(0.5)
            assert (drive.status().running, bench.rig.motor.speed_rpm) == (False, 0)


@pytest.mark.parametrize("name", ["simonk", "low-relay"])
def test_a_frozen_controller_loses_the_motor_and_does_not_get_it_back(tmp_path, name):
    rig, driven = None, []

    def freeze(topic, message):
        if topic == "reading" and not driven:
            driven.append(rig.motor.is_running)
            rig.advance_to(rig.now_s + 0.9)
            for tenth in range(30):
                rig.at(rig.now_s + tenth / 10, lambda: driven.append(rig.motor.is_running))

    bench = small_bench(tmp_path, [freeze], **DRIVES[name])
    rig = bench.rig
    bench.balance_next()
    assert driven == [True] + [False] * 30


@pytest.mark.slow
def test_the_speed_is_held_as_the_battery_runs_down(tmp_path):
    bench, heard = heard_bench(tmp_path)
    for tenth in range(600):
        bench.rig.at(tenth / 10, lambda: setattr(bench.rig.pin_drive, "supply", 1 - 0.003 * bench.rig.now_s))
    assert bench.balance_next()["verdict"] == "pass"
    assert all(each["speed_rpm"] == pytest.approx(1800, rel=0.015) for each in heard["reading"])


def test_an_esc_that_loses_power_for_a_moment_is_not_recalibrated(tmp_path):
    bench, heard = heard_bench(tmp_path)
    rig, esc = bench.rig, bench.rig.pin_drive

    def dip():
        assert rig.pigpiod.servo_us(18) > 1510
        esc.supply = 0
        rig.at(rig.now_s + 0.2, lambda: setattr(esc, "supply", 1))

    once_above(rig, 1780, dip)
    assert bench.balance_next()["verdict"] != "pass"
    assert (heard["alarm"][0]["code"], esc.is_recalibrated) == ("drive-stopped", False)


@pytest.mark.parametrize("truth", [{"reversible": True}, {"reversible": True, "firmware": "simonk"}])
def test_a_reversible_esc_that_is_taken_for_a_plain_one_never_turns(tmp_path, truth):
    bench, heard = heard_bench(tmp_path, truth=truth)
    assert bench.balance_next()["truth"]["spins"] == 0
    assert heard["alarm"][0]["code"] == "esc-no-start"


def test_a_relay_names_the_motors_real_speed(tmp_path):
    bench, heard = heard_bench(tmp_path, drive="relay", truth={"rpm": 1470})
    assert bench.balance_next()["verdict"] != "pass"
    assert (heard["alarm"][0]["code"], "at 14" in heard["alarm"][0]["cause"]) == ("wrong-speed", True)


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"drive": "relay", "keys": {"dead_man": "permit"}}, r"needs a \[permit\]"),
        ({"keys": {"start_us": 1500}}, "at most 1400"),
        ({"keys": {"stop_us": 1500, "start_us": 1600}}, "reversible"),
        ({"keys": {"reversible": True}}, "reversible"),
        ({"keys": {"gpio": 17}}, "is also"),
    ],
)
def test_unsafe_settings_are_refused(tmp_path, choices, words):
    with pytest.raises(InputError, match=words):
        load_setup(write_stand(tmp_path, **choices) / "stand.toml")


@pytest.mark.parametrize("drive", ["esc", "relay"])
def test_the_doctor_proves_the_dead_man(tmp_path, drive):
    bench = small_bench(tmp_path, drive=drive)
    findings = examine(bench, DoctorOptions(Spin(bench.recipe, 300, cuts_link=True), None, False))
    assert (troubles(findings), "link-timeout" in {each.code for each in findings}) == (set(), True)


def test_the_doctor_finds_a_badly_chosen_pin(tmp_path):
    bench = small_bench(tmp_path, drive="relay", keys={"gpio": 4})
    bench.rig.pigpiod.modes[4] = 4
    assert troubles(examine(bench, DoctorOptions(None, None, False))) == {"drive-pin", "relay-on-at-boot"}


@pytest.mark.parametrize(
    "end", [signal.SIGKILL, pytest.param(signal.SIGSTOP, marks=pytest.mark.slow)], ids=lambda end: end.name
)
@pytest.mark.parametrize("drive", ["esc", "relay"])
def test_live_the_motor_is_off_within_a_second_of_the_services_end(tmp_path, drive, end):
    with (
        ServedRig(write_stand(tmp_path, drive)) as rig,
        rig.service("--serial", "x", "--quiet") as service,
        ExitStack() as opened,
    ):
        opened.callback(service.kill)
        while "Close the guard" not in (line := service.stderr.readline()):
            assert line
        print(file=service.stdin, flush=True)
        before = rig.wait_for(lambda truth: truth["speed_rpm"] > 600)
        service.send_signal(end)
        after = rig.wait_for(lambda truth: not truth["driven"], 15)
        assert before["driven"]
        assert after["time_s"] - before["time_s"] < 1
