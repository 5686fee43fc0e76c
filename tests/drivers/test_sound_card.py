"""The sound card: its driver against the emulator, and the doctor's findings."""

import builtins
import json
import math
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from heavyspot.config.setup import load_setup
from heavyspot.config.starter import write_starter
from heavyspot.config.starter.part import Part
from heavyspot.doctor.context import CheckContext, Recorder
from heavyspot.doctor.examination import DoctorOptions, examine_stand
from heavyspot.doctor.host import Host
from heavyspot.doctor.spin import Spin
from heavyspot.drivers.sensors.sound_card import SoundCard
from heavyspot.drivers.transports import SystemTransports
from heavyspot.errors import MachineFault
from heavyspot.signals.detector import detect
from heavyspot_hil.example import find_example
from heavyspot_hil.hardware import Hardware
from heavyspot_hil.memory import MemoryTransports
from heavyspot_hil.rehearsal import rehearse
from heavyspot_hil.wiring import wire
from support import system_tool
from support.doctor import troubles
from support.rig import example_rig, example_setup

EXAMPLE = "bench-armature"


class Laptop:
    def __init__(self, card=None, stand=None):
        self.setup = example_setup(EXAMPLE, stand)
        self.rig = example_rig(EXAMPLE, {"sound_card": {"overflows_hz": 0} | (card or {})})
        wire(self.rig, self.setup.stand)
        self.rig.load_part(1)
        self.card, self.transports = self.rig.sound_card, MemoryTransports(self.rig)

    def acquire(self, stand):
        return stand.adc.open(stand, self.transports)

    def record(self, speed_rpm, duration_s):
        self.rig.motor.run(speed_rpm)
        self.rig.advance_to(self.rig.now_s + speed_rpm / 800 + 0.5)
        recorder = Recorder(self.acquire(self.setup.stand))
        recorder.listen(duration_s, lambda: None)
        return recorder

    def examine(self, spin=False):
        def hear(line):
            self.rig.motor.stop() if "STOP" in line else self.rig.motor.run(600)

        context = CheckContext(self.setup, self.transports, self.acquire, hear)
        self.findings = examine_stand(context, DoctorOptions(Spin(self.setup.recipe(None), 600) if spin else None))
        return troubles(self.findings)


@pytest.mark.parametrize(
    ("speed_rpm", "coupling_hz", "inverts", "rate_hz"),
    [(900, 20, False, 44_100), (2400, 5, True, 48_000), (12_000, 20, True, 96_000)],
)
def test_a_sine_comes_back_with_its_own_size_and_angle(speed_rpm, coupling_hz, inverts, rate_hz):
    card = {"coupling_hz": coupling_hz, "inverts": inverts, "full_scale_v": 2}
    adc = {"coupling_hz": coupling_hz, "inverted": inverts, "full_scale_v": 2, "rate_hz": rate_hz}
    laptop = Laptop(card, {"adc": adc})
    laptop.rig.shaft.set_unbalance([])
    laptop.rig.probes.other_orders = {1.0: 3.0}  # 0.3 V, with its crest at the mark
    recorder = laptop.record(speed_rpm, 1.5)
    times_s, volts = recorder.channel(0)
    found = detect(times_s[None], volts[None], np.array(recorder.pulses_s))
    assert found.rpm == pytest.approx(laptop.rig.motor.speed_rpm, rel=0.01)
    assert abs(found.vector[0]) == pytest.approx(0.3, rel=0.02)
    assert math.degrees(np.angle(found.vector[0])) == pytest.approx(0, abs=1.5)


def test_slow_pulses_that_decay_to_spikes_count_once_each():
    laptop = Laptop({"coupling_hz": 40})
    laptop.rig.pickup.marks = [(0, 0.3)]
    gaps_s = np.diff(laptop.record(120, 3).pulses_s)
    assert gaps_s == pytest.approx([60 / laptop.rig.motor.speed_rpm] * 5, rel=0.02)


@pytest.mark.parametrize("speed_rpm", [500, 2400])
def test_lost_samples_are_told_of_and_change_neither_the_speed_nor_the_angle(speed_rpm):
    laptop = Laptop()
    laptop.rig.shaft.set_unbalance([])
    laptop.rig.probes.other_orders = {1.0: 3.0}
    recorder = laptop.record(speed_rpm, 0.5)
    for lost_s in (0.001, 0.013, 0.07, 0.18):
        laptop.card.lose(lost_s)
        recorder.listen(0.6, lambda: None)
    assert sum(block.edges_lost for block in recorder.blocks) == 4
    turns = np.diff(recorder.pulses_s) * laptop.rig.motor.speed_rpm / 60
    assert turns == pytest.approx(turns.round().clip(1, 3), rel=0.015)
    times_s, volts = recorder.channel(0)
    assert np.diff(times_s).min() > 0
    angles = math.tau * np.interp(times_s, recorder.pulses_s, np.append(0, turns.round().cumsum()))
    is_inside = (times_s > recorder.pulses_s[0]) & (times_s < recorder.pulses_s[-1])
    assert np.angle(np.mean((volts * np.exp(1j * angles))[is_inside]), deg=True) == pytest.approx(0, abs=4)


@pytest.mark.parametrize(("trouble", "code"), [("overflows", "edges-lost"), ("stalls", "adc-silent")])
def test_a_failing_card_stops_the_stand(trouble, code):
    laptop = Laptop({"overflows_hz": 8 * (trouble == "overflows")})
    laptop.card.has_stalled = trouble == "stalls"
    with pytest.raises(MachineFault) as raised:
        laptop.record(600, 5)
    assert raised.value.code == code


def test_the_doctor_passes_a_sound_stand():
    assert Laptop().examine(spin=True) == set()


def test_the_doctor_measures_the_coupling_and_sees_the_inversion():
    laptop = Laptop({"coupling_hz": 7.5}, {"adc": {"coupling_hz": 0, "inverted": False}})
    assert laptop.examine(spin=True) == {"coupling", "tach-inverted"}
    (measured,) = (each.values["coupling_hz"] for each in laptop.findings if each.code == "coupling")
    assert measured == pytest.approx(7.5, rel=0.03)


@pytest.mark.parametrize(
    ("spec", "state", "spin", "code"),
    [
        ({"inputs": 2}, {}, False, "sound-inputs"),
        ({}, {"is_mono": True}, False, "sound-mono"),
        ({}, {"gain": 0}, False, "sound-muted"),
        ({}, {"gain": 200}, False, "clipping"),
        ({}, {"is_swapped": True}, False, "tach-swapped"),
        ({"noise_rms": 0.002}, {"is_swapped": True}, True, "tach-swapped"),
        ({}, {"has_automatic_gain": True}, False, "automatic-gain"),
        ({}, {"has_automatic_gain": True, "gain": 8}, True, "automatic-gain"),
        ({"tach_v": 3.3}, {}, True, "tach-clipping"),
    ],
)
def test_the_doctor_finds_a_first_mistake(spec, state, spin, code):
    laptop = Laptop(spec)
    vars(laptop.card).update(state)
    assert code in laptop.examine(spin)


@pytest.mark.parametrize(("error", "code"), [(ImportError, "no-sounddevice"), (OSError, "no-portaudio")])
def test_a_missing_library_is_named(monkeypatch, error, code):
    def refuse(name, *rest, real=builtins.__import__):
        if name == "sounddevice":
            raise error
        return real(name, *rest)

    monkeypatch.setattr(builtins, "__import__", refuse)
    with pytest.raises(MachineFault) as raised:
        SystemTransports().sound("default", 48_000, 2, 1920)
    assert raised.value.code == code


@pytest.mark.parametrize(
    ("stand", "cause"),
    [({"tach": {"input": 0}}, "also the input of channel"), ({"permit": {"gpio": 27}}, "needs a tach on a GPIO")],
)
def test_a_stand_that_cannot_be_wired_is_refused(stand, cause):
    with pytest.raises(ValueError, match=cause):
        example_setup(EXAMPLE, stand)


@pytest.mark.parametrize("part", [Part(planes=1, probes=1), Part()])
def test_the_starter_leaves_the_tach_an_input(tmp_path, part):
    path, _ = write_starter(
        tmp_path, part=part, drive="manual", placer="manual", adc="sound-card", edges="sound-card"
    )
    stand = load_setup(path).stand
    assert stand.tach.input_on(stand) == len(stand.channel) == stand.adc.inputs_used(stand) - 1


def test_only_cards_that_record_are_detected(tmp_path):
    assert SoundCard.detected(Host(tmp_path)) is None
    (tmp_path / "proc/asound").mkdir(parents=True)
    (tmp_path / "proc/asound/pcm").write_text(
        "00-03: HDMI 0 : HDMI 0 : playback 1\n01-00: USB Audio : USB Audio : playback 1 : capture 1\n"
    )
    assert SoundCard.detected(Host(tmp_path)) == "sound inputs: USB Audio"


@pytest.mark.slow
@pytest.mark.parametrize("is_reported", [True, False])
def test_an_armature_is_balanced_though_samples_are_lost(tmp_path, is_reported):
    rig = example_rig(EXAMPLE, {"sound_card": {"overflows_hz": 0.15}})
    rehearsal = rehearse(find_example(EXAMPLE), rig, Hardware())
    rig.sound_card.reports_overflows = is_reported
    with closing(rehearsal.bench(tmp_path)) as bench:
        part = bench.balance_next()
    assert (part["verdict"], part["truth"]["within_tolerance"], part["truth"]["unsafe_events"]) == ("pass", True, 0)


@pytest.mark.slow
def test_the_doctor_hears_the_served_card_through_portaudio_and_lists_it_for_a_wrong_name():
    system_tool("pulseaudio")

    def doctor():
        command = [sys.executable, "-m", "heavyspot", "doctor", ready["stand"]]
        environment = os.environ | ready["environment"] | {"COLUMNS": "300"}
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=False).stdout

    serve = [sys.executable, "-m", "heavyspot_hil", "serve", "--json", EXAMPLE]
    with subprocess.Popen(serve, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as rig:
        try:
            ready = json.loads(rig.stdout.readline())
            assert "records on each input" in doctor()
            stand = Path(ready["stand"])
            stand.write_text(stand.read_text().replace('"heavyspot-rig"', '"another"'))
            assert "This computer has: heavyspot-rig" in doctor()
        finally:
            rig.terminate()
