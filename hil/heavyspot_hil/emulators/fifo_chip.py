"""What accelerometer chips share: a drifting clock of their own, a filter, noise, and samples in a queue."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from heavyspot.arrays import Flags, Reals

_DRIFT_RAD_S = math.tau / 120
_HANN_WIDTH = 0.72
"""A Hann window of this length over f passes half the power at f."""
_KEPT_SAMPLES = 400
SAMPLE_BYTES = 6

Felt = Callable[[Reals], Reals]
"""(times, 3) the acceleration along its axes, in g."""


class FifoChip(ABC):
    """Its count of samples follows from the time alone. Their values come as the rig's clock passes them."""

    noise_g_rthz: tuple[float, float, float]
    usual_clock_error: tuple[float, float]

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self.clock_error = float(random.choice([-1, 1]) * random.uniform(*self.usual_clock_error))
        self.drift = 1e-3
        """As it warms and cools, its rate swings by this share every two minutes. Set both before it starts."""
        self._drift_rad = random.uniform(0, math.tau)
        self.catch_up: Callable[[float], None] = lambda time_s: None
        """Brings the rig's clock to this time."""
        self._edges: list[tuple[float, bool]] = []
        self.reset()

    def reset(self) -> None:
        """As a dip in its supply would."""
        self.registers = bytearray(128)
        self._stop()

    @abstractmethod
    def _encode(self, g: Reals) -> bytes: ...

    @abstractmethod
    def _drive_pin(self, until_s: float) -> None:
        """Add to `_edges`."""

    def _stop(self) -> None:
        self._period_s = 0.0
        self._data = bytearray()
        self._halves = self._computed = 0

    def _start(self, now_s: float, rate_hz: float, bandwidth_hz: float, delay_s: float) -> None:
        """The datasheets give no filter's shape. This one has their bandwidth and their delay."""
        self._stop()
        self._period_s, self._origin_s, self._bandwidth_hz = 1 / rate_hz, self._own_s(now_s), bandwidth_hz
        width_s = _HANN_WIDTH / bandwidth_hz
        middle_s = max(delay_s, width_s / 2)
        ages = (np.arange(0, middle_s + width_s / 2, self._period_s / 2) - middle_s) / width_s
        taps = np.cos(math.pi * ages) ** 2 * (np.abs(ages) < 0.5)
        self._taps = taps / taps.sum()
        self._filtering = np.zeros((len(taps), 3))

    def _own_s(self, time_s: float) -> float:
        swing_s = self.drift / _DRIFT_RAD_S * math.sin(_DRIFT_RAD_S * time_s + self._drift_rad)
        return (1 + self.clock_error) * time_s + swing_s

    def made_s(self, numbers: Reals) -> Reals:
        """When these samples are made. They count from 1."""
        own_s = self._origin_s + numbers * self._period_s
        times_s = own_s / (1 + self.clock_error)
        for _ in range(2):
            swing_s = self.drift / _DRIFT_RAD_S * np.sin(_DRIFT_RAD_S * times_s + self._drift_rad)
            times_s = (own_s - swing_s) / (1 + self.clock_error)
        return times_s

    def _made(self, time_s: float, parts: int = 1) -> int:
        return max(int((self._own_s(time_s) - self._origin_s) / self._period_s * parts), 0) if self._period_s else 0

    def _bytes(self, first: int, end: int, now_s: float) -> bytes:
        """Of all that it has made since it started."""
        if end > SAMPLE_BYTES * self._computed:
            self.catch_up(now_s)
        forgotten = SAMPLE_BYTES * self._computed - len(self._data)
        return bytes(self._data[first - forgotten : end - forgotten])

    def advance(self, until_s: float, felt: Felt) -> tuple[Reals, Flags]:
        """Returns when its interrupt pin changed, and to what level."""
        if (halves := self._made(until_s, 2)) > self._halves:
            stream = np.concatenate(
                [self._filtering, felt(self.made_s(np.arange(self._halves + 1, halves + 1) / 2))]
            )
            newest = 2 * np.arange(self._computed + 1, halves // 2 + 1) - halves + len(stream) - 1
            g = self._taps @ stream[newest[:, None] - np.arange(len(self._taps))]
            g += self._random.standard_normal(g.shape) * self.noise_g_rthz * math.sqrt(1.1 * self._bandwidth_hz)
            self._data += self._encode(g)
            del self._data[: -SAMPLE_BYTES * _KEPT_SAMPLES]
            self._filtering, self._halves, self._computed = stream[-len(self._taps) :], halves, halves // 2
        self._drive_pin(until_s)
        due = [edge for edge in self._edges if edge[0] <= until_s]
        del self._edges[: len(due)]
        return np.array([time_s for time_s, _ in due]), np.array([level for _, level in due], bool)
