"""Finds a tach's edges in a sampled signal by their slope, since AC coupling leaves it no level to go by."""

import math

import numpy as np

from heavyspot.arrays import Reals

_SPAN_S = 125e-6
_SHARE = 0.35
"""Of the recent steps. A converter's ringing, and the decay after an edge the other way, stay under this."""
_MEMORY_S = 2.0


class SlopeTrigger:
    """Gives the times of upward steps, counted from the first sample."""

    def __init__(self, rate_hz: float, least_step: float) -> None:
        self._rate_hz, self._least_step = rate_hz, least_step
        self._span = max(round(_SPAN_S * rate_hz), 2)
        self._count, self._largest, self._last = 0, 0.0, -math.inf
        self._tail = np.empty(0)

    @property
    def until_s(self) -> float:
        """Every step before this has been given."""
        return (self._count - 3 * self._span - 1) / self._rate_hz

    def skip(self, count: int) -> None:
        """Over samples that cannot be trusted. The jump across them is no edge."""
        self._count, self._tail = self._count + count, np.empty(0)

    def add(self, samples: Reals) -> Reals:
        span, signal = self._span, np.concatenate([self._tail, samples])
        self._count, self._tail = self._count + len(samples), signal[-4 * span :]
        rise = signal[span:] - signal[:-span]
        first = self._count - len(rise)
        fading = math.exp(-len(samples) / self._rate_hz / _MEMORY_S)
        self._largest = max(self._largest * fading, float(np.abs(rise).max()))
        is_steep = rise[span - 1 : -2 * span] > max(self._least_step, _SHARE * self._largest)
        found = []
        for start in np.flatnonzero(is_steep[1:] & ~is_steep[:-1]).tolist():
            if first + start - self._last > 2 * span:
                self._last = first + start
                found.append(first + start + _halfway(rise[start : start + 3 * span]))
        return np.asarray(np.divide(found, self._rate_hz))


def _halfway(rise: Reals) -> float:
    """Where it gets to half of its height, which does not depend on the gain."""
    half = rise.max() / 2
    after = int((rise >= half).argmax())
    return after and after - float((rise[after] - half) / (rise[after] - rise[after - 1]))
