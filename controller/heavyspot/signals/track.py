"""The 1x of a rotor whose speed is changing, with enough of the speed's history to work out how its modes ring."""

import functools
from dataclasses import dataclass

import numpy as np

from heavyspot.arrays import Flags, Integers, Reals, Vectors

STEPS = 4
_HEAD = 3 + STEPS
_FEWEST_SAMPLES = 6


@dataclass(frozen=True, eq=False)
class Track:
    """A row for each span of whole revolutions. Its vector belongs to the span's start.

    That vector is a mean over this span and the one before, with a triangular weight.
    """

    rows: Reals
    """Whether no span leads up to this one, its duration, the derivative of displacement that the sensors give,
    the turns in each of `STEPS` equal times, and each probe's two components and sigma, which is 0 if unread."""
    blocked_rpm: float = 0.0
    """Where the vibration passed the ceiling, if it did. The rotor has then been slowed."""

    @classmethod
    def empty(cls, probes: int) -> "Track":
        return cls(np.zeros((0, _HEAD + 3 * probes)))

    @classmethod
    def from_bytes(cls, data: bytes, probes: int) -> "Track":
        values = np.frombuffer(data, "<f4").astype(float)
        return cls(values[1:].reshape(-1, _HEAD + 3 * probes), float(values[0]))

    def to_bytes(self) -> bytes:
        return np.append(self.blocked_rpm, self.rows).astype("<f4").tobytes()

    def then(self, later: "Track") -> "Track":
        return Track(np.vstack([self.rows, later.rows]), later.blocked_rpm)

    def less(self, runout: Vectors) -> "Track":
        rows = self.rows.copy()
        rows[:, _HEAD::3] -= runout.real
        rows[:, _HEAD + 1 :: 3] -= runout.imag
        return Track(rows, self.blocked_rpm)

    @property
    def is_fresh(self) -> Flags:
        return self.rows[:, 0] > 0

    @property
    def durations_s(self) -> Reals:
        return self.rows[:, 1]

    @property
    def sensor_order(self) -> float:
        return float(self.rows[0, 2])

    @property
    def turns(self) -> Reals:
        return self.rows[:, 3:_HEAD]

    @property
    def steps_rpm(self) -> Reals:
        return self.turns * (60 * STEPS / self.durations_s[:, None])

    @functools.cached_property
    def is_read(self) -> Flags:
        is_read = (self.rows[:, _HEAD + 2 :: 3] > 0).all(axis=1)
        return np.asarray(is_read)

    @property
    def speeds_rpm(self) -> Reals:
        """This and the next two have only the rows that were read."""
        return np.asarray(self.steps_rpm[self.is_read, :2] @ [1.5, -0.5])

    @property
    def vectors(self) -> Vectors:
        return np.asarray(self.rows[self.is_read, _HEAD::3] + 1j * self.rows[self.is_read, _HEAD + 1 :: 3])

    @property
    def sigma(self) -> Reals:
        return self.rows[self.is_read, _HEAD + 2 :: 3]


def track_rows(
    is_fresh: Flags, durations_s: Reals, order: int, turns: Reals, vectors: Vectors, sigma: Reals
) -> Reals:
    """In single precision, as they are stored, so that a record replays exactly."""
    probes = np.stack([vectors.real, vectors.imag, sigma], axis=-1).reshape(len(turns), 3 * vectors.shape[1])
    rows = np.column_stack([is_fresh, durations_s, np.full(len(turns), order), turns, probes])
    return rows.astype(np.float32).astype(float)


def demodulate(
    times_s: Reals, volts: Reals, edges_s: Reals, knots: Integers, growth: Reals
) -> tuple[Reals, Vectors, Reals, Reals]:
    """The turns of each span between two of the edges that `knots` picks, and its first vector, sigma and Hz.

    Each channel is first divided by the speed to the power `growth`, as a change of unit will do afterwards.
    The first span has none before it, so it is left unread.
    """
    hz = np.gradient(np.arange(len(edges_s), dtype=float), edges_s, edge_order=2 if len(edges_s) > 2 else 1)
    hz = np.maximum(hz, 0.2 / np.diff(edges_s).max())
    steps_s = np.linspace(edges_s[knots[:-1]], edges_s[knots[1:]], STEPS + 1).T
    vectors, sigma = np.zeros((len(knots) - 1, len(volts)), complex), np.zeros((len(knots) - 1, len(volts)))
    for channel, (times, values) in enumerate(zip(times_s, volts, strict=True)):
        inside = (times >= edges_s[knots[0]]) & (times < edges_s[knots[-1]]) & np.isfinite(values)
        if not inside.any():
            continue
        turns, speeds = _turns(times[inside], edges_s, hz), np.interp(times[inside], edges_s, hz)
        swing = (values[inside] - values[inside].mean()) / speeds ** growth[channel]
        places = np.interp(turns, knots, np.arange(len(knots)))
        triangles = np.maximum(1 - np.abs(places - np.arange(len(knots) - 1)[:, None]), 0)
        columns = np.stack([np.ones_like(turns), np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns), swing])
        moments = ((triangles * speeds) @ (columns[:, None] * columns).reshape(16, -1).T).reshape(-1, 4, 4)
        counts = triangles.sum(axis=1)
        moments /= np.maximum(moments[:, :1, :1], 1e-30)
        # Samples all round the circle give a determinant of a quarter. Lost ones leave a gap in the track.
        is_read = (counts >= _FEWEST_SAMPLES) & (np.linalg.det(moments[:, :3, :3]) > 0.2)
        is_read[0] = False
        fitted = np.linalg.solve(moments[is_read, :3, :3], moments[is_read, :3, 3:])[..., 0]
        variance = moments[is_read, 3, 3] - np.sum(fitted * moments[is_read, 3, :3], axis=1)
        scale = hz[knots[:-1]][is_read] ** growth[channel]
        vectors[is_read, channel] = (fitted[:, 1] + 1j * fitted[:, 2]) * scale
        sigma[is_read, channel] = np.sqrt(2 * np.maximum(variance, 1e-30) / counts[is_read]) * scale
    return np.maximum(np.diff(_turns(steps_s, edges_s, hz), axis=1), 1e-3), vectors, sigma, hz[knots[:-1]]


def _turns(times_s: Reals, edges_s: Reals, hz: Reals) -> Reals:
    """Hermite's cubic through the edges, which is exact while the acceleration is constant."""
    before = np.clip(np.searchsorted(edges_s, times_s, "right") - 1, 0, len(edges_s) - 2)
    period_s = np.diff(edges_s)[before]
    part = (times_s - edges_s[before]) / period_s
    bend = (hz[before] * period_s - 1) * (1 - part) - (hz[before + 1] * period_s - 1) * part
    return np.asarray(before + part + part * (1 - part) * bend)
