"""The tach pickup: what it makes of the marks that pass it, and the ways in which it goes wrong."""

import math

import numpy as np

from heavyspot.arrays import Flags, Reals
from heavyspot_hil.physics.machine import Motion

_BLIP_S = 40e-6


class Pickup:
    def __init__(self, random: np.random.Generator, jitter_deg: float = 0.0) -> None:
        self._random, self._jitter_rad = random, math.radians(jitter_deg)
        self.marks: list[tuple[float, float]] = [(0.0, 0.04)]
        """Where each mark begins and ends, in turns behind the reference."""
        self.is_connected = True
        self.bounce_s: tuple[float, ...] = ()
        """After each leading edge the output flips again at these delays, of which there is an even number."""
        self.trailing_bounce_s: tuple[float, ...] = ()
        """The same after each trailing edge, as a comparator with no hysteresis gives."""
        self.missing_share = 0.0
        self.phantoms_hz = 0.0
        self._is_blind = False
        self._pending_s = np.empty(0)
        self._level = False

    def edges(self, motion: Motion) -> tuple[Reals, Flags]:
        """When the output changes in this stretch, and to what level."""
        end_s = motion.start_s + motion.duration_s
        flips_s = self._pending_s.tolist()
        is_on_mark = any(start <= motion.angle_rad / math.tau % 1 < end for start, end in self.marks)
        if ((is_on_mark and not self._is_blind) != (len(flips_s) % 2 == 1)) != self._level:
            flips_s.append(motion.start_s)
        for time_s, is_leading in self._passing(motion):
            if self._jitter_rad:
                time_s += self._jitter_rad * self._random.normal() / max(motion.mean_speed_rad_s, math.tau)
                # What is past cannot be changed.
                time_s = max(time_s, motion.start_s)
            if is_leading:
                self._is_blind = not self.is_connected or self._chance(self.missing_share)
            if not self._is_blind:
                delays_s = self.bounce_s if is_leading else self.trailing_bounce_s
                flips_s += [time_s, *(time_s + delay_s for delay_s in delays_s)]
        if self.phantoms_hz and self.is_connected:
            count = self._random.poisson(self.phantoms_hz * motion.duration_s)
            for time_s in self._random.uniform(motion.start_s, end_s, count):
                flips_s += [time_s, time_s + _BLIP_S]
        ordered_s = np.sort(flips_s)
        due_s, self._pending_s = ordered_s[ordered_s <= end_s], ordered_s[ordered_s > end_s]
        levels = (np.arange(len(due_s)) % 2 == 0) != self._level
        self._level ^= len(due_s) % 2 == 1
        return due_s, levels

    def _chance(self, share: float) -> bool:
        return bool(share) and self._random.random() < share

    def _passing(self, motion: Motion) -> list[tuple[float, bool]]:
        first = motion.angle_rad / math.tau
        last = first + motion.mean_speed_rad_s * motion.duration_s / math.tau
        if last < first:
            # Only an indexer turns it backwards, at an even pace. A mark's end then comes first.
            return sorted(
                (motion.start_s + motion.duration_s * (first - turn - offset) / (first - last), offset == mark[1])
                for turn in range(math.floor(last), math.floor(first) + 1)
                for mark in self.marks
                for offset in mark
                if last < turn + offset <= first
            )
        ends = sorted(
            (turn + offset - first, offset == mark[0])
            for turn in range(math.floor(first), math.floor(last) + 1)
            for mark in self.marks
            for offset in mark
            if first < turn + offset <= last
        )
        return [(motion.time_after(turns * math.tau), is_leading) for turns, is_leading in ends]
