"""The rig against closed forms for a uniform pinned shaft: one mode of half its mass, at 918.2 rpm."""

import math

import numpy as np
import pytest

from heavyspot.control.signal_window import SignalWindow
from heavyspot.drivers.sensors.acquisition import DirectAcquisition
from heavyspot_hil.memory import MemoryTransports
from heavyspot_hil.physics.dynamics import Unbalance
from support.rig import example_rig, example_setup

MODAL_MASS_KG = 2700 * math.pi / 4 * (0.0762**2 - 0.06985**2) * 3.66 / 2
CRITICAL_RPM = 918.2


def spinning_shaft(speed_rpm, probe_angle_deg=0):
    probes = [
        {
            "input": n,
            "z_mm": 1830,
            "angle_deg": probe_angle_deg,
            "senses": "um",
            "volts_per_unit": 0.002,
            "noise_rms": 1,
        }
        for n in range(3)
    ]
    changes = {"probe": probes, "unbalance": {"rms_g_mm": 0}, "motor": {"slip": 0, "repeatability": 0}}
    rig = example_rig("supercritical-shaft", rig=changes)
    rig.load_part(1)
    rig.apply(Unbalance(1830, 20, 70))
    rig.motor.run(speed_rpm)
    return rig


def measure(rig, seconds):
    setup = example_setup("supercritical-shaft")
    acquisition = DirectAcquisition(setup.stand, MemoryTransports(rig))
    signals, until_s = SignalWindow(setup.stand, setup.recipe(None)), rig.now_s + seconds
    while rig.now_s < until_s:
        signals.add(*acquisition.read())
    acquisition.close()
    return signals.reading(signals.tach_s)


@pytest.mark.parametrize("probe_angle_deg", [0, 90])
@pytest.mark.parametrize("ratio", [0.9, 1.0, 1.1])
def test_the_high_spot_lags_the_heavy_spot_as_in_a_jeffcott_rotor(ratio, probe_angle_deg):
    rig = spinning_shaft(ratio * CRITICAL_RPM, probe_angle_deg)
    rig.advance_to(12)
    magnification = ratio**2 / (1 - ratio**2 - 0.02j * ratio)
    expected_um = 20 / MODAL_MASS_KG * magnification * np.exp(1j * np.radians(70 + probe_angle_deg))
    assert measure(rig, 2).vector == pytest.approx([expected_um] * 3, rel=0.015)


def test_a_resonance_builds_up_with_its_time_constant():
    rig = spinning_shaft(CRITICAL_RPM)
    rig.motor.speed_rpm = CRITICAL_RPM
    time_constant_s = 1 / (0.01 * CRITICAL_RPM * math.pi / 30)
    rig.advance_to(time_constant_s - 0.15)
    assert measure(rig, 0.3).amplitude == pytest.approx(50 * 20 / MODAL_MASS_KG * (1 - 1 / math.e), rel=0.04)


def test_the_rotor_coasts_on_after_the_drive_has_let_go():
    rig = spinning_shaft(500)
    rig.advance_to(1)
    rig.motor.stop()
    while rig.motor.is_braking:
        rig.advance_to(rig.now_s + 0.01)
    assert rig.motor.speed_rpm == pytest.approx(60, abs=2)
    rig.advance_to(rig.now_s + 0.7)
    assert rig.motor.speed_rpm == 0


def test_the_judge_counts_a_run_past_the_trip_level_and_a_placer_in_the_way():
    rig = spinning_shaft(CRITICAL_RPM)
    rig.apply(Unbalance(1830, 200, 0))
    rig.advance_to(4)
    assert len(rig.judge.unsafe) == 1
    rig.grbl.feed(b"$X\nG0 X915\n")
    rig.advance_to(5)
    assert "tool was at the rotor" in rig.judge.unsafe[1]
    assert not rig.judge.truth()["within_tolerance"]


def test_parts_arrive_with_the_stated_unbalance():
    rig, sizes = example_rig("supercritical-shaft"), []
    for number in range(1, 301):
        rig.load_part(number)
        sizes += [part.g_mm for part in rig.judge.initial]
    assert np.sqrt(np.mean(np.square(sizes))) == pytest.approx(60, rel=0.03)
