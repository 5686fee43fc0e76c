import numpy as np
import pytest
from scipy.integrate import solve_ivp

from heavyspot.procedure.estimate.terms import Terms
from heavyspot.signals.track import Track, demodulate, track_rows
from support.rig import example_setup

CRITICAL_RPM, DAMPING = 1500, 0.015


@pytest.mark.parametrize("sensor_order", [0, 2], ids=["displacement", "acceleration"])
@pytest.mark.parametrize("rpm_s", [300, 1500])
def test_a_mode_rings_on_a_ramp_as_a_swept_mass_does(rpm_s, sensor_order):
    """Lewis's problem, integrated directly: one mass with an eccentricity of 1, from rest through its resonance."""
    natural, rate, end_s = CRITICAL_RPM * np.pi / 30, rpm_s * np.pi / 30, 1.5 * CRITICAL_RPM / rpm_s

    def acceleration(time_s, place, velocity):
        angle = rate * time_s**2 / 2
        force = (rate * time_s) ** 2 * np.cos(angle) + rate * np.sin(angle)
        return force - 2 * DAMPING * natural * velocity - natural**2 * place

    times_s = np.arange(0, end_s, 5e-4)
    motion = solve_ivp(
        lambda time_s, y: (y[1], acceleration(time_s, *y)), (0, end_s), (0, 0), "DOP853", times_s, rtol=1e-6
    ).y
    sensed = acceleration(times_s, *motion) if sensor_order else motion[0]
    edges_s = np.sqrt(4 * np.pi * np.arange(2, int(rate * end_s**2 / 4 / np.pi)) / rate)
    knots = np.arange(0, len(edges_s), 2)
    turns, vectors, sigma, _ = demodulate(times_s[None], sensed[None], edges_s, knots, np.array([sensor_order]))
    vectors /= (1j * rate * edges_s[knots[:-1], None]) ** sensor_order
    is_fresh = np.arange(len(turns)) == 0
    track = Track(track_rows(is_fresh, np.diff(edges_s[knots]), sensor_order, turns, vectors, sigma))

    terms = Terms(example_setup("supercritical-shaft").recipe(None))
    modelled = terms.along(np.array([CRITICAL_RPM * (1 - 1j * DAMPING)]), track)
    peak = np.abs(track.vectors).max()
    assert peak < 0.9 / (2 * DAMPING)
    assert np.abs(modelled - track.vectors).max() < 0.02 * peak
