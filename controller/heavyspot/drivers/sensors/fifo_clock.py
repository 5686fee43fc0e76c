"""When a chip with a clock of its own made each sample in its FIFO.

A poll that finds n samples made shows that sample n came before the poll ended, and sample n + 1 after it began.
The line of time against number is fitted to keep as far from all such bounds as it can. Its error falls in step
with the number of polls, where that of least squares would fall with the root, and a delayed poll cannot pull it.
That line then tells which sample each edge of an interrupt pin stands for, and the edges give a finer one.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.drivers.sensors.conversion_grid import Grid

MOST_CLOCK_ERROR = 0.1
_POLLS_S, _EDGES_S = 2.0, 1.0
"""How long each is remembered. Over longer, a drifting clock is no straight line."""
_SEARCH = np.linspace(-1, 1, 21)
_SEARCHES = 5
_LEAST_EDGES, _EDGES_A_BLOCK = 8, 4
_MOST_SCATTER = 0.05
"""Of a period."""


@dataclass(frozen=True)
class PolledGrid(Grid):
    room_s: float
    """Between the tightest bounds. It is negative if no steady clock could have given these counts."""


class FifoClock:
    """Samples count from 1."""

    def __init__(self, nominal_period_s: float) -> None:
        self._nominal_period_s = nominal_period_s
        self._polls: deque[tuple[float, float, int]] = deque()
        self._edges_s = np.empty(0)

    def note_poll(self, began_s: float, ended_s: float, made: int) -> None:
        self._polls.append((began_s, ended_s, made))
        while self._polls[0][0] < began_s - _POLLS_S:
            self._polls.popleft()

    def by_polls(self) -> PolledGrid:
        """On the clock that timed the polls."""
        began_s, ended_s, made = np.array(self._polls).T
        # Sample 0 was never made, so a poll that found none has no upper bound to give.
        ended_s = np.where(made > 0, ended_s, np.inf)
        period_s, reach_s = self._nominal_period_s, 2 * MOST_CLOCK_ERROR * self._nominal_period_s
        for _ in range(_SEARCHES):
            periods_s = period_s + reach_s * _SEARCH
            elapsed_s = periods_s[:, None] * made
            latest_s, earliest_s = (ended_s - elapsed_s).min(axis=1), (began_s - elapsed_s).max(axis=1) - periods_s
            best = int(np.argmax(latest_s - earliest_s))
            period_s, reach_s = float(periods_s[best]), reach_s * (_SEARCH[1] - _SEARCH[0])
        latest, earliest = float(latest_s[best]), float(earliest_s[best])
        return PolledGrid((latest + earliest) / 2, period_s, latest - earliest)

    def by_edges(self, new_s: Reals, rough: Grid, now_s: float) -> Grid | None:
        """All on the edges' clock. None unless enough recent edges keep step with the samples."""
        edges_s = np.concatenate([self._edges_s, new_s[-_EDGES_A_BLOCK:]])
        self._edges_s = edges_s = edges_s[edges_s > max(now_s - _EDGES_S, rough.origin_s)]
        if len(edges_s) < _LEAST_EDGES:
            return None
        numbers = np.rint((edges_s - rough.origin_s) / rough.period_s)
        late_s = edges_s - rough.origin_s - numbers * rough.period_s
        kept = np.abs(late_s - np.median(late_s)) < rough.period_s / 4
        for _ in range(2):
            if np.count_nonzero(kept) < _LEAST_EDGES or not np.ptp(numbers[kept]):
                return None
            centred = numbers - numbers[kept].mean()
            slope_s = float(centred[kept] @ late_s[kept] / (centred[kept] @ centred[kept]))
            shift_s = float((late_s - slope_s * numbers)[kept].mean())
            misses_s = np.abs(late_s - slope_s * numbers - shift_s)
            scatter_s = float(np.median(misses_s))
            kept = misses_s <= 5 * scatter_s + 3e-6
        if scatter_s > _MOST_SCATTER * rough.period_s:
            return None
        return Grid(rough.origin_s + shift_s, rough.period_s + slope_s)
