"""A sound card's inputs: AC coupling, an anti-alias filter that rings, its own clock, noise and 16 bits."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from heavyspot.arrays import Flags, Integers, Reals
from heavyspot.schema import Number, Positive, Table, Whole

NAME = "heavyspot-rig"
_PROBE_HZ = 6000
"""The probes' noise is white up to half of this."""
_COUNTS = 2**15
_BUFFER_S = 0.5
_CROSSTALK = 10 ** (-80 / 20)
_AIMED_PEAK, _MOST_GAIN, _RELEASE_S = 0.2, 8.0, 1.5
"""Of the automatic gain."""


class SoundCardSpec(Table):
    inputs: Annotated[Whole, Field(ge=1, le=8)] = 4
    full_scale_v: Positive = 1.05
    coupling_hz: Annotated[Number, Field(ge=0.1, le=100)] = 12.0
    inverts: bool = False
    clock_error: Annotated[Number, Field(ge=-0.05, le=0.05)] = 80e-6
    noise_rms: Annotated[Number, Field(ge=0, le=1)] = 1e-4
    """Of the full scale."""
    tach_v: Positive = 0.42
    overflows_hz: Annotated[Number, Field(ge=0, le=100)] = 0.0
    """How often the computer falls behind, so that up to 0.2 s of samples are lost."""


class SoundCard:
    """It converts only while it is open."""

    def __init__(self, spec: SoundCardSpec, tach_input: int, probe_inputs: list[int], seed: int) -> None:
        self.spec, self._tach_input, self._random = spec, tach_input, np.random.default_rng([seed, 0, 44100])
        self._probe_inputs = [each for each in probe_inputs if each < spec.inputs]
        self.gain = 1.0
        self.is_mono = self.is_swapped = self.has_automatic_gain = self.has_stalled = False
        self.reports_overflows = True
        """A sound server between the card and the program may not."""
        self.rate_hz = 0.0
        self._level = False

    def open(self, rate_hz: int, now_s: float) -> None:
        from scipy import signal

        self.rate_hz, self._next_s = rate_hz * (1 + self.spec.clock_error), now_s
        numerator, denominator = signal.butter(1, self.spec.coupling_hz, "highpass", fs=rate_hz)
        self._filter = np.convolve(numerator, signal.firwin(11, 0.8)), denominator
        self._lfilter, self._rest = signal.lfilter, signal.lfilter_zi(*self._filter)
        self._state: Reals | None = None
        self._buffer = np.empty((self.spec.inputs, 0), np.int16)
        self._has_overflowed = False
        self._losing, self._area = 0, 0.0

    def close(self) -> None:
        self.rate_hz = 0.0

    @property
    def waiting(self) -> int:
        return self._buffer.shape[1]

    def lose(self, duration_s: float) -> None:
        self._losing = round(duration_s * self.rate_hz)

    def take(self, frames: int) -> tuple[NDArray[np.int16], bool]:
        """(inputs, frames), and whether any were lost before their end."""
        taken, self._buffer = self._buffer[:, :frames], self._buffer[:, frames:]
        has_overflowed, self._has_overflowed = self._has_overflowed, False
        return taken, has_overflowed and self.reports_overflows

    def advance(
        self,
        start_s: float,
        until_s: float,
        tach: tuple[Reals, Flags],
        volts_at: Callable[[Reals, Integers], Reals],
    ) -> None:
        levels = np.append(self._level, tach[1])
        self._level = bool(levels[-1])
        if not self.rate_hz or self.has_stalled:
            return
        period_s = 1 / self.rate_hz
        # Each sample is the mean over one period, so an edge's exact time shows in its size.
        ends_s = self._next_s + period_s * np.arange(1, math.floor((until_s - self._next_s) / period_s) + 1)
        knots_s = np.concatenate([[start_s], tach[0], [until_s]])
        areas = self._area + np.append(0, np.cumsum(levels * np.diff(knots_s)))
        at_ends = np.append(0, np.interp(ends_s, knots_s, areas))
        self._area = areas[-1] - at_ends[-1]
        if not len(ends_s):
            return
        self._next_s = ends_s[-1]
        volts = np.zeros((self.spec.inputs, len(ends_s)))
        grid_s = np.linspace(start_s, until_s, 2 + int((until_s - start_s) * _PROBE_HZ))
        inputs = np.array(self._probe_inputs, int)
        sensed = volts_at(np.tile(grid_s, len(inputs)), inputs.repeat(len(grid_s))).reshape(-1, len(grid_s))
        for number, row in zip(inputs, sensed, strict=True):
            volts[number] = np.interp(ends_s - period_s / 2, grid_s, row)
        pulses_v = self.spec.tach_v * np.diff(at_ends) / period_s
        volts += np.where(np.arange(len(volts)) == self._tach_input, 1, _CROSSTALK)[:, None] * pulses_v
        if self.is_swapped:
            volts[[inputs[0], self._tach_input]] = volts[[self._tach_input, inputs[0]]]
        if self._random.random() < self.spec.overflows_hz * (until_s - start_s):
            self.lose(self._random.uniform(0.005, 0.2))
        self._keep(self._convert(volts))

    def _convert(self, volts: Reals) -> NDArray[np.int16]:
        spec = self.spec
        if self._state is None:
            self._state = volts.mean(axis=1, keepdims=True) * self._rest
        coupled, self._state = self._lfilter(*self._filter, volts, zi=self._state)
        coupled *= (-1 if spec.inverts else 1) / spec.full_scale_v
        coupled += spec.noise_rms * self._random.standard_normal(coupled.shape, np.float32)
        counts = np.rint(_COUNTS * self.gain * coupled).clip(-_COUNTS, _COUNTS - 1).astype(np.int16)
        if self.has_automatic_gain:
            released = self.gain * math.exp(volts.shape[1] / self.rate_hz / _RELEASE_S)
            self.gain = min(released, _MOST_GAIN, _AIMED_PEAK / np.abs(coupled).max())
        return np.asarray(counts[[0] * len(counts)] if self.is_mono else counts)

    def _keep(self, counts: NDArray[np.int16]) -> None:
        lost = min(self._losing, counts.shape[1])
        self._losing -= lost
        buffer, room = np.hstack([self._buffer, counts[:, lost:]]), round(_BUFFER_S * self.rate_hz)
        self._has_overflowed |= bool(lost) or buffer.shape[1] > room
        self._buffer = buffer[:, -room:]
