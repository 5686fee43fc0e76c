import numpy as np
import pytest

from heavyspot.signals.track import Track, demodulate, track_rows

RPS_S = 15.0
EDGES_S = np.sqrt(2 * np.arange(3, 60) / RPS_S)
KNOTS = np.arange(0, len(EDGES_S), 2)


def run_up(growth=0, noise=0.0, lost=slice(0)):
    """A 1x of 2 at 40° for each hertz to the power `growth`, with a bias and a 2x, sampled unevenly."""
    random = np.random.default_rng(1)
    times_s = np.delete(np.sort(random.uniform(0, 3, 24_000)), lost)
    angle = np.pi * RPS_S * times_s**2
    volts = 1.65 + 2 * (RPS_S * times_s) ** growth * np.cos(angle - np.radians(40)) + 0.1 * np.cos(2 * angle)
    volts += noise * random.standard_normal(len(volts))
    return demodulate(times_s[None], volts[None], EDGES_S, KNOTS, np.array([growth]))[:3]


@pytest.mark.parametrize("growth", [0, 2])
def test_the_vector_is_right_while_the_speed_doubles_and_doubles_again(growth):
    turns, vectors, sigma = run_up(growth)
    expected = 2 * (RPS_S * EDGES_S[KNOTS[1:-1]]) ** growth * np.exp(1j * np.radians(40))
    assert vectors[1:, 0] == pytest.approx(expected, rel=0.01)
    assert (turns.sum(axis=1), sigma[0, 0]) == (pytest.approx(2), 0)


def test_sigma_is_that_of_a_mean_over_one_span():
    _, _, sigma = run_up(noise=1.0)
    spans_s = np.diff(EDGES_S[KNOTS])
    assert sigma[1:, 0] == pytest.approx(np.sqrt(2 / (8000 * (spans_s[1:] + spans_s[:-1]) / 2)), rel=0.15)


def test_lost_samples_leave_a_gap_and_a_track_is_stored_exactly():
    turns, vectors, sigma = run_up(lost=slice(12_000, 16_000))
    track = Track(track_rows(np.arange(len(turns)) == 0, np.diff(EDGES_S[KNOTS]), 0, turns, vectors, sigma), 700.0)
    assert 2 < np.count_nonzero(~track.is_read) < 10
    assert track.vectors == pytest.approx(2 * np.exp(1j * np.radians(40)), rel=0.02)
    assert track.speeds_rpm == pytest.approx(60 * RPS_S * EDGES_S[KNOTS[:-1]][track.is_read], rel=0.002)
    stored = Track.from_bytes(track.to_bytes(), 1)
    assert (stored.rows.tolist(), stored.blocked_rpm) == (track.rows.tolist(), 700)
