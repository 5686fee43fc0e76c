"""The last stretch of the stand's signals, and the vectors and speed in it."""

import bisect
from collections import deque
from dataclasses import replace

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.units import conversion, derivative_order
from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.control.channel_watch import ChannelWatch
from heavyspot.drivers.roles import Block, Samples
from heavyspot.errors import InputError, MachineFault
from heavyspot.procedure.requests import Reading
from heavyspot.recordings.raw_run import RawRun
from heavyspot.signals.delays import AnalogueFilter, chain_factor
from heavyspot.signals.detector import detect
from heavyspot.signals.health import ORDERS, examine
from heavyspot.signals.overall import overall_peak
from heavyspot.signals.tach_tracker import TachTracker
from heavyspot.signals.track import demodulate, track_rows

SPAN_S = 60.0
_SPEED_SPAN_S = 0.05
_LEVEL_SPANS_S = (0.05, 0.1)
_LOWEST_HZ = 10.0
"""Where the usual band for a machine's vibration begins. Anything slower, but the 1x, is scaled as this is."""
_CRAWL_RPM = 240.0
"""Below this the level is scaled as at this speed, or an accelerometer's rumble would look like a high velocity."""
_MOST_BOOST = 5.0


def _mean_rpm(edges_s: list[float]) -> float:
    return 60 * (len(edges_s) - 1) / (edges_s[-1] - edges_s[0])


class SignalWindow:
    """Gives vibration at the recipe's probes, in the recipe's unit."""

    def __init__(self, stand: Stand, recipe: Recipe) -> None:
        self._rows = [index for probe in recipe.probe if (index := stand.channel_index(probe.name)) is not None]
        self._channels = [stand.channel[row] for row in self._rows]
        self._adc, self._recipe = stand.adc, recipe
        self._unit = recipe.vibration_unit
        self._derivatives = np.array([recipe.derivative_order - derivative_order(c.unit) for c in self._channels])
        self._is_flat = not self._derivatives.any() and not any(channel.filters for channel in self._channels)
        self._lowest_hz = min(_LOWEST_HZ, recipe.speeds.top_rpm / 120)
        self._crawl_rpm = min(_CRAWL_RPM, recipe.speeds.top_rpm / 4)
        self._blocks: deque[Block] = deque()
        self._filters = [[AnalogueFilter(f.kind, f.corner_hz, f.order) for f in c.filters] for c in self._channels]
        self.tach = TachTracker(recipe.overspeed_rpm, stand.drive.ramp_rpm_s, stand.tach.teeth)
        self.channel_watch = ChannelWatch(dict(zip(self._rows, self._channels, strict=True)), self._samples_since)
        self.now_s = 0.0

    def add(self, block: Block) -> None:
        self._blocks.append(block)
        if block.edges_lost:
            self.tach.note_lost_edges()
        self.tach.add(block.tach_s.tolist())
        self.now_s = block.until_s
        while self._blocks[0].until_s < self.now_s - SPAN_S:
            self._blocks.popleft()
        self.tach.forget_before(self.now_s - SPAN_S)

    @property
    def tach_s(self) -> list[float]:
        return self.tach.edges_s

    @property
    def latest(self) -> Block:
        return self._blocks[-1]

    @property
    def is_empty(self) -> bool:
        return not self._blocks

    def clipped_probes(self) -> list[str]:
        clipped = self._blocks[-1].samples.clipped
        return [channel.name for channel, row in zip(self._channels, self._rows, strict=True) if clipped[row]]

    def edges_since(self, time_s: float) -> list[float]:
        return self.tach_s[bisect.bisect_left(self.tach_s, time_s) :]

    def speed_rpm(self, spans_ago: int = 0) -> float:
        """The mean over the last revolution, or the last 50 ms if that is longer. Zero if unknown."""
        last = len(self.tach_s) - 1
        for _ in range(spans_ago + 1):
            if last < 1:
                return 0.0
            end, last = last, max(bisect.bisect_right(self.tach_s, self.tach_s[last] - _SPEED_SPAN_S) - 1, 0)
        return 60 * (end - last) / (self.tach_s[end] - self.tach_s[last])

    def reading(self, edges_s: list[float]) -> Reading:
        """The once-a-revolution vibration between the first and last of these edges."""
        found = detect(*self._samples_since(edges_s[0]), np.array(edges_s))
        scale = self._units_per_volt(found.rpm)
        return Reading(found.rpm, found.vector * scale, found.sigma * np.abs(scale))

    def examined(self, reading: Reading, edges_s: list[float]) -> Reading:
        """With what is wrong with the vibration between these edges, if it is not plain unbalance."""
        rpm, limits = _mean_rpm(edges_s), self._recipe.limits
        weights = np.abs([self._units_per_volt(order * rpm) for order in ORDERS]).T
        try:
            health = examine(*self._samples_since(edges_s[0]), edges_s)
        except InputError as error:
            raise MachineFault(
                "edges-lost", f"The rotor could not be examined: {error}", "Check the Pi's load"
            ) from None
        floor = self._recipe.tolerance.vibration or limits.trip / 40
        complaint = health.complaint(floor, weights, limits.second_order or 1e30)
        return replace(
            reading, complaint=complaint, warning=None if complaint else health.complaint(floor, weights)
        )

    def track_rows(self, knots_s: list[float], since_s: float) -> Reals:
        """For the spans between these edges. Earlier edges, back to `since_s`, help to find the angle."""
        first = bisect.bisect_left(self.tach_s, knots_s[0])
        edges_s = np.array(self.tach_s[first - (first > 0 and self.tach_s[first - 1] >= since_s) :])
        knots = np.searchsorted(edges_s, knots_s)
        turns, vectors, sigma, hz = demodulate(*self._samples_since(knots_s[0]), edges_s, knots, -self._derivatives)
        scales = np.array([self._units_per_volt(60 * each) for each in hz])
        order = self._recipe.derivative_order - round(float(np.median(self._derivatives)))
        is_fresh = np.arange(len(turns)) == 0
        return track_rows(is_fresh, np.diff(knots_s), order, turns, vectors * scales, sigma * np.abs(scales))

    @property
    def probes(self) -> int:
        return len(self._rows)

    def raw_run(self, edges_s: list[float]) -> RawRun:
        """In each sensor's own unit, with its delay taken out of the times."""
        times_s, volts = self._samples_since(edges_s[0])
        return RawRun(
            times_s - np.array([[channel.delay_us * 1e-6] for channel in self._channels]),
            volts / np.array([[channel.volts_per_unit] for channel in self._channels]),
            np.array(edges_s),
            [channel.name for channel in self._channels],
            [channel.unit for channel in self._channels],
            {},
        )

    def level(self, edges_s: list[float]) -> Reals:
        """(2, probes) the 1x and the overall vibration just before the last of these edges, as peaks of a sine.

        Where no frequency needs a scale of its own the 1x is not told apart, and both are the overall level.
        """
        # A short stretch shows a sudden change sooner, and only a longer one tells the low frequencies apart.
        spans_s = _LEVEL_SPANS_S[: 1 if self._is_flat else 2]
        firsts = {max(bisect.bisect_right(edges_s, edges_s[-1] - span_s) - 1, 0) for span_s in spans_s}
        earlier = max(min(firsts) - 1, 0)
        return np.asarray(np.max([self._level(edges_s[earlier:], first - earlier) for first in firsts], axis=0))

    def _level(self, edges_s: list[float], first: int) -> Reals:
        times_s, volts = self._samples_since(edges_s[first])
        rpm = max(_mean_rpm(edges_s[first:]), self._crawl_rpm)
        inside = slice(*np.searchsorted(times_s[0], (edges_s[first], edges_s[-1])))
        times_s, volts = times_s[0, inside], volts[:, inside]
        if len(times_s) < 4:
            return np.zeros((2, len(self._rows)))
        scale = np.abs(self._units_per_volt(rpm))
        if self._is_flat:
            return np.tile(np.sqrt(2) * volts.std(axis=1) * scale, (2, 1))
        # A parabola, since at the foot of a ramp the speed changes much within one turn.
        since_s, counts = np.array(edges_s) - edges_s[-1], np.arange(len(edges_s)) - first
        turns = np.polyval(np.polyfit(since_s, counts, min(len(edges_s) - 1, 2)), times_s - edges_s[-1])
        return overall_peak(
            turns.clip(0, counts[-1]), volts, lambda orders: scale[:, None] * self._beside_first(orders, rpm / 60)
        )

    def _beside_first(self, orders: Reals, first_hz: float) -> Reals:
        """(probes, orders) the scale of each order over that of the 1x, limited so that noise is not blown up."""
        hz = np.where(orders == 1, first_hz, np.maximum(orders * first_hz, self._lowest_hz))
        scales = (hz / first_hz) ** self._derivatives[:, None]
        for row, sections in zip(scales, self._filters, strict=True):
            for section in sections:
                row *= section.gain(np.array([first_hz])) / section.gain(hz)
        return np.asarray(np.minimum(scales, np.where(orders <= ORDERS[-1], _MOST_BOOST, 1)))

    def tach_trouble(self) -> str | None:
        return self.tach.trouble()

    def _units_per_volt(self, speed_rpm: float) -> Vectors:
        scales: Vectors = np.array(
            [
                conversion(channel.unit, self._unit, speed_rpm)
                / (channel.volts_per_unit * chain_factor(speed_rpm, channel.delay_us * 1e-6, filters))
                for channel, filters in zip(self._channels, self._filters, strict=True)
            ]
        )
        return scales / self._adc.response(speed_rpm / 60)

    def _samples_since(self, time_s: float) -> tuple[Reals, Reals]:
        recent: list[Samples] = []
        for block in reversed(self._blocks):
            if block.until_s < time_s and recent:
                break
            recent.append(block.samples)
        recent.reverse()
        return (
            np.concatenate([samples.times_s for samples in recent], axis=1)[self._rows],
            np.concatenate([samples.volts for samples in recent], axis=1)[self._rows],
        )
