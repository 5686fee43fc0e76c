"""Notices a channel that has stopped telling the truth. A dead one would otherwise read as a perfect rotor."""

import bisect
from collections.abc import Callable

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.config.stand import Channel
from heavyspot.drivers.roles import Block
from heavyspot.errors import MachineFault
from heavyspot.signals.health import follows_rotor

_PATIENCE_S = 0.1
_TURNS = 2


class ChannelWatch:
    def __init__(self, channels: dict[int, Channel], samples_since: Callable[[float], tuple[Reals, Reals]]) -> None:
        self._channels, self._samples_since = channels, samples_since
        self._rows = list(channels)
        self._least_v = np.array([abs(c.volts_per_unit) * c.least_rms for c in channels.values()])
        self._bias_v = np.array([c.bias_v or (-np.inf, np.inf) for c in channels.values()]).T
        self._sound_s = np.full(len(channels), np.inf)

    def begin_spin(self) -> None:
        self._sound_s[:] = np.inf

    def check(self, block: Block, tach_s: list[float]) -> None:
        """While the rotor turns."""
        volts = block.samples.volts[self._rows]
        if volts.shape[1] < 8:
            return
        bias_v, low_v, high_v = volts.mean(axis=1), volts.min(axis=1), volts.max(axis=1)
        # A dead input sits on one of the converter's codes, or flickers between two.
        is_flat = ((volts == low_v[:, None]) | (volts == high_v[:, None])).all(axis=1)
        is_faint = self._least_v.any() and volts.std(axis=1) < self._least_v
        is_off_bias = (bias_v < self._bias_v[0]) | (bias_v > self._bias_v[1])
        is_suspect = is_flat | is_faint | is_off_bias
        self._sound_s = np.where(is_suspect, np.minimum(self._sound_s, block.until_s), block.until_s)
        for index in np.flatnonzero(block.until_s - self._sound_s > _PATIENCE_S):
            if is_flat[index] and not is_off_bias[index] and self._may_be_quiet(int(index), tach_s):
                continue
            what = "is outside its bias_v, at" if is_off_bias[index] else "shows no signal, and sits at"
            raise MachineFault(
                "channel-dead",
                f"Channel {self._channels[self._rows[index]].name} {what} {bias_v[index]:.2f} V",
                "Check the sensor, its supply and its cable. If they are sound, raise its gain",
            )

    def _may_be_quiet(self, index: int, tach_s: list[float]) -> bool:
        """A live sensor with noise under the converter's step is flat too, but over whole turns it follows them."""
        first = min(len(tach_s) - 1 - _TURNS, bisect.bisect_left(tach_s, tach_s[-1] - _PATIENCE_S))
        edges_s = tach_s[max(first, bisect.bisect_left(tach_s, self._sound_s[index])) :]
        if len(edges_s) <= _TURNS:
            return True
        times_s, volts = self._samples_since(edges_s[0])
        return follows_rotor(times_s[index], volts[index], edges_s, self._least_v[index])
