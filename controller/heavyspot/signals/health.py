"""Is it unbalance at all? Weights can cure only a 1x that dominates and holds still."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from heavyspot.arrays import Reals, Vectors
from heavyspot.signals.detector import detect

ORDERS = np.array([0.5, 1, 1.5, 2, 3, 4, 5])
_LOOSE_ORDERS = [0, 2, 4, 5, 6]
_RIVAL = 0.5
"""Other orders this large beside the 1x are a fault of their own."""
_MOST_WANDER = 0.07
_STEADY_SPEED = 0.005
_LEAST_DAMPING = 0.015
"""On a resonance damped so, the 1x moves by the speed's own wander over this."""
_BESIDE_BEAT = 0.25
_IN_STEP = 7.0
"""White noise gives an order this many times its mean power about once in a thousand."""
_SEGMENTS = 8
_MOST_REVOLUTIONS = 1024
_MOST_SAMPLES = 400_000


@dataclass(frozen=True, slots=True, eq=False)
class Health:
    levels: Reals
    """(channels, orders) the amplitude at each of `ORDERS`. Zero where it is lost in noise or aliased."""
    wander: Reals
    """(channels,) the rms movement of the 1x beyond its noise, in the samples' unit."""

    def complaint(self, floor: float = 0.0, weights: ArrayLike = 1.0, most_second: float = _RIVAL) -> str | None:
        """Why balancing would not cure this rotor, if it would not. Vibration under `floor` is no fault.

        `weights` (channels, orders) bring unlike channels to one unit. `most_second` is a share of the 1x.
        """
        levels = self.levels * np.asarray(weights)
        first = float(levels[:, 1].max())
        second, loose = float(levels[:, 3].max()), float(np.linalg.norm(levels[:, _LOOSE_ORDERS], axis=1).max())
        beside = f"{max(second, loose) / first:.0%} of the 1x" if first else "all that there is"
        if loose > max(_RIVAL * first, floor):
            return f"half orders and higher harmonics are {beside}: look for looseness or a rub"
        if second > max(most_second * first, floor):
            return f"the 2x is {beside}: look for misalignment, a cracked shaft or an oval journal"
        wander = float((self.wander * np.broadcast_to(weights, levels.shape)[:, 1]).max())
        if wander > max(_MOST_WANDER * first, floor / 4):
            return "the 1x vector wanders at a steady speed: look for a loose part, a rub or a thermal bow"
        return None


def examine(times_s: ArrayLike, samples: ArrayLike, tach_s: ArrayLike) -> Health:
    """Takes what `detect` takes. Under eight revolutions nothing can be told from noise, and all is zero."""
    values = np.atleast_2d(np.asarray(samples, float))
    times = np.broadcast_to(np.asarray(times_s, float), values.shape)
    edges = np.asarray(tach_s, float)
    per_turn = np.diff(np.searchsorted(times[0], edges[[0, -1]]))[0] / max(len(edges) - 1, 1)
    edges = edges[-1 - min(_MOST_REVOLUTIONS, max(16, int(_MOST_SAMPLES / max(per_turn, 1)))) :]
    # Whole pairs of revolutions, so that half orders do not leak.
    count = min(_SEGMENTS, (len(edges) - 1) // 2)
    if count < 4 or per_turn < 3:
        return Health(np.zeros((len(values), len(ORDERS))), np.zeros(len(values)))
    length = (len(edges) - 1) // (2 * count) * 2
    edges = edges[-1 - count * length :]

    levels = np.array([_levels(row_s, row, edges, count) for row_s, row in zip(times, values, strict=True)])
    levels[:, 0.45 * per_turn < ORDERS] = 0
    segments = []
    for start, end in itertools.pairwise(range(0, len(edges), length)):
        low, high = np.searchsorted(times[0], edges[[start, end]])
        inside = slice(max(low - 2, 0), high + 2)
        segments.append(detect(times[:, inside], values[:, inside], edges[start : end + 1]))
    vectors, speeds = np.array([s.vector for s in segments]), np.array([s.rpm for s in segments])
    levels[:, 1] = np.abs(vectors).mean(axis=0)
    scatter = np.array([_scatter(column) for column in vectors.T])
    scatter -= (levels[:, 1] * speeds.std() / speeds.mean() / _LEAST_DAMPING) ** 2
    # Noise alone gives a scatter of 2 sigma**2, and three times that about once in ten thousand.
    excess = scatter - 6 * np.mean([s.sigma**2 for s in segments], axis=0)
    is_steady = np.ptp(speeds) <= _STEADY_SPEED * speeds.mean()
    return Health(levels, np.sqrt(np.maximum(excess, 0)) * is_steady)


def follows_rotor(times_s: Reals, values: Reals, edges_s: list[float], least_rms: float) -> bool:
    """Whether one channel moves this much between these edges, and with the rotor's angle."""
    inside = (times_s >= edges_s[0]) & (times_s < edges_s[-1])
    turns, values = np.interp(times_s[inside], edges_s, np.arange(len(edges_s))), values[inside]
    parts = min(8 * (len(edges_s) - 1), len(values))
    if len(np.unique(values)) < 2 or values.std() < least_rms:
        return False
    vectors = 2 * np.exp(2j * np.pi * np.outer([1, 2, 3], turns)) @ (values - values.mean()) / len(values)
    noise = 2 * values.std() * np.sqrt(_IN_STEP / len(values))
    # A drift through the converter's codes is a staircase. That has orders too, but goes only one way.
    means = np.array([part.mean() for part in np.array_split(values, parts)])
    both_ways = min((each - np.minimum.accumulate(each)).max() for each in (means, -means))
    return bool(noise < np.abs(vectors).max() < both_ways)


def _scatter(vectors: Vectors) -> float:
    """Their variance, without the beat of a neighbouring machine's tone: a vector that circles the mean."""
    count = len(vectors)
    scatter = float(np.sum(np.abs(vectors - vectors.mean()) ** 2))
    cycles = np.linspace(-count / 2, count / 2, 16 * count)
    circles = np.exp(2j * np.pi / count * np.outer(cycles, np.arange(count)))
    circles -= circles.mean(axis=1, keepdims=True)
    explained = np.abs(circles.conj() @ vectors) ** 2 / np.sum(np.abs(circles) ** 2, axis=1)
    left = scatter - float(explained.max())
    # A part that creeps or bows moves the vector too, but by much less than a whole circle.
    is_beat = count == _SEGMENTS and left < _BESIDE_BEAT * scatter and abs(cycles[explained.argmax()]) > 0.7
    return left / (count - 2.5) if is_beat else scatter / (count - 1)


def _levels(times_s: Reals, values: Reals, edges_s: Reals, segments: int) -> Reals:
    usable = (times_s >= edges_s[0]) & (times_s < edges_s[-1]) & np.isfinite(values)
    turns = np.interp(times_s[usable], edges_s, np.arange(len(edges_s)))
    swing = values[usable] - values[usable].mean()
    segment = np.minimum((turns * segments / (len(edges_s) - 1)).astype(int), segments - 1)
    share = (segment == np.arange(segments)[:, None]) / np.maximum(np.bincount(segment, minlength=segments), 1)[
        :, None
    ]
    vectors = 2 * (share * swing) @ np.exp(2j * np.pi * np.outer(turns, ORDERS))
    levels = np.abs(vectors.mean(axis=0))
    return np.where(levels > 3 * vectors.std(axis=0, ddof=1) / np.sqrt(segments), levels, 0.0)
