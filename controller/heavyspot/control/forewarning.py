"""Sees a rough critical speed coming, early enough for a person to stop the rotor."""

from collections import deque

import numpy as np

_LEAD_S = 1.3
"""A person takes up to a second to act, and the vibration lags the speed."""
_LOOK_S = 0.8
_MOST_GROWTH = 5.0
"""In that time. The flank of any peak points at infinity, however low the peak is."""


class Forewarning:
    """Far below a critical speed, the vibration goes with this `power` of the speed."""

    def __init__(self, harmless: float, power: int) -> None:
        self._harmless, self._power = harmless, power
        self._seen: deque[tuple[float, float, float]] = deque()

    def foreseen(self, now_s: float, speed_rpm: float, level: float) -> float:
        """The vibration by the time that a person has acted."""
        self._seen.append((now_s, speed_rpm, level))
        while self._seen[0][0] < now_s - _LOOK_S:
            self._seen.popleft()
        seen = np.array(self._seen)
        if level <= self._harmless or now_s - seen[0, 0] < _LOOK_S / 2 or not seen[:, 1:].all():
            return level
        times_s, shares, levels = seen[:, 0] - now_s - _LEAD_S, seen[:, 1] / speed_rpm, seen[:, 2]
        # Towards a resonance the dynamic stiffness, which is the force over the vibration, falls in a line.
        share, stiffness = np.polyfit(times_s, np.column_stack([shares, shares**self._power / levels]), 1)[1]
        force = max(float(share), 1) ** self._power
        return max(level, force / max(float(stiffness), force / (_MOST_GROWTH * level)))
