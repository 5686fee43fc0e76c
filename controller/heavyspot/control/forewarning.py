"""Sees a rough critical speed coming, early enough for a person to stop the rotor."""

from collections import deque

import numpy as np

_LEAD_S = 1.3
"""A person takes up to a second to act, and the vibration lags the speed."""
_LOOK_S = 0.6
_MOST_GROWTH = 5.0
"""In that time. The flank of any peak points at infinity, however low the peak is."""


class Forewarning:
    def __init__(self, harmless: float) -> None:
        self._harmless = harmless
        self._levels: deque[tuple[float, float]] = deque()

    def foreseen(self, now_s: float, level: float) -> float:
        """The vibration by the time that a person has acted."""
        self._levels.append((now_s, level))
        while self._levels[0][0] < now_s - _LOOK_S:
            self._levels.popleft()
        times_s, levels = np.array(self._levels).T
        if level <= self._harmless or np.ptp(times_s) < _LOOK_S / 2 or not levels.all():
            return level
        # Towards a resonance, one over the vibration falls in a straight line.
        later = float(np.polyfit(times_s - now_s - _LEAD_S, 1 / levels, 1)[1])
        return max(level, 1 / max(later, 1 / (_MOST_GROWTH * level)))
