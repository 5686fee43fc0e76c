"""Empties the FIFOs of one or two accelerometer chips, and puts their samples on the tach's clock."""

import logging
import math
from collections import deque
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Protocol

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.drivers.device import GpioTach
from heavyspot.drivers.roles import Block, Dropout, Samples
from heavyspot.drivers.sensors.acquisition import DropoutBudget
from heavyspot.drivers.sensors.conversion_grid import Grid
from heavyspot.drivers.sensors.fifo_clock import MOST_CLOCK_ERROR, FifoClock
from heavyspot.drivers.tach.edge_log import EdgeLog
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault

if TYPE_CHECKING:
    from heavyspot.config.stand import Stand
    from heavyspot.drivers.sensors.boards import BoardSettings

AXES = "xyz"
_BLOCK_S = 0.045
_LEAST_POLLS = 30
_POLLS_AN_AGE = 60
"""Just after a start the polls come this much oftener than once in the time since, to find the clock soon."""
_AIMED, _AIM_SPREAD, _LAG_STEP_S = 0.85, 0.07, 8e-6
_UNSETTLED_SAMPLES = 8
_PIN_PATIENCE_S = 1.5
_MOST_SLIP = 0.3
"""Of a period."""
_CLIPPED = 0.98
_LOBES = 4
_OFFSETS_KEPT = 10


class Overflow(Dropout):
    def __init__(self, name: str, remedy: str) -> None:
        super().__init__("adc-fault", f"{name} was read too late, so its FIFO overflowed", remedy)


class FifoChip(Protocol):
    """Each method raises `Dropout` if samples are lost or spoilt, and `MachineFault` if the chip is gone."""

    name: str

    def set_up(self) -> None:
        """From any state. Its interrupt pin must fall only at moments when a sample is made."""

    def start(self) -> None:
        """Empty the FIFO, and let it fill."""

    def waiting(self) -> int:
        """How many samples the FIFO holds, in one short transfer."""

    def take(self, count: int) -> Reals:
        """(count, 3) in g."""

    def close(self) -> None: ...


class _Board:
    def __init__(self, chip: FifoChip, number: int, settings: "BoardSettings") -> None:
        self.chip, self.number, self._period_s = chip, number, 1 / settings.samples_a_second(1)
        self.pin_key, self.gpio = settings.interrupt_pins[number]
        self.poll_lag_s = 0.0
        """From when a poll is due until this chip answers it."""

    def start(self, now_s: float) -> None:
        self.chip.start()
        self.clock, self.made, self._made_before = FifoClock(self._period_s), 0, 0
        self.held = np.empty((0, len(AXES)))
        """The newest samples, of which the last has the number `made`."""
        self.polled: Grid | None = None
        self._pin_heard_s = now_s

    @property
    def first(self) -> int:
        return self.made - len(self.held) + 1

    def take(self, count: int) -> None:
        if count:
            self.made += count
            self.held = np.concatenate([self.held, self.chip.take(count)])
            self.forget_before(_UNSETTLED_SAMPLES)

    def forget_before(self, number: int) -> None:
        self.held = self.held[max(number - self.first, 0) :]

    def grid(self, edges: EdgeLog, now_s: float, offset_s: float) -> Grid:
        """On the tach's clock, which is `offset_s` ahead of `now_s`."""
        made_before, self._made_before = self._made_before, self.made
        if self.made == made_before or not len(self.held):
            raise self._dropout("answers but does not measure", "Check its supply")
        polled = self.polled = self.clock.by_polls()
        if polled.room_s < -_MOST_SLIP * polled.period_s:
            raise self._dropout("has lost count of its samples", "Check its supply, and shorten its wires")
        if polled.room_s > polled.period_s:
            raise self._dropout("is read too slowly to time its samples", "Lighten the Pi's load")
        if abs(self._period_s / polled.period_s - 1) > MOST_CLOCK_ERROR:
            cause = f"makes {1 / polled.period_s:.0f} samples a second, not {1 / self._period_s:.0f}"
            raise self._dropout(cause, "Check its supply, or try another board")
        rough = Grid(polled.origin_s + offset_s, polled.period_s)
        if self.gpio is None:
            return rough
        pin = edges.take(self.gpio)
        if fine := self.clock.by_edges(pin.times_s[~pin.rising], rough, now_s + offset_s):
            self._pin_heard_s = now_s
        elif now_s - self._pin_heard_s > _PIN_PATIENCE_S:
            raise MachineFault(
                "edges-silent",
                f"{self.chip.name} measures, but GPIO {self.gpio} does not show its interrupts",
                f"Check that this board's interrupt pin is wired there, or take adc.{self.pin_key} out",
            )
        return fine or rough

    def _dropout(self, cause: str, remedy: str) -> Dropout:
        return Dropout("adc-fault", f"{self.chip.name} {cause}", remedy)


class FifoAcquisition:
    """A second chip runs at another rate than the first, so it is interpolated at the first one's times."""

    def __init__(self, settings: "BoardSettings", stand: "Stand", transports: Transports) -> None:
        assert isinstance(stand.tach, GpioTach)
        self._settings, self._tach, self._transports = settings, stand.tach, transports
        self._period_s = 1 / settings.samples_a_second(1)
        numbers = settings.boards_in_use(stand)
        self._columns = [
            len(AXES) * numbers.index(c.input // len(AXES)) + c.input % len(AXES) for c in stand.channel
        ]
        self._dropouts, self._random = DropoutBudget(), np.random.default_rng(0)
        self._offsets: deque[tuple[float, float]] = deque(maxlen=_OFFSETS_KEPT)
        self._started_s: float | None = None
        self._polled_s, self._until_s, self._polls, self._losses = 0.0, -np.inf, 0, 0
        self._tach_s = np.empty(0)
        self.overflows: list[Overflow] = []
        """The last few."""
        with ExitStack() as opened:
            source = opened.enter_context(closing(self._tach.open(settings, transports)))
            self._edges = EdgeLog(source, transports.now_s)
            self._boards = [
                _Board(opened.enter_context(closing(settings.chip(number, transports))), number, settings)
                for number in numbers
            ]
            self._opened = opened.pop_all()

    def read(self) -> list[Block]:
        try:
            samples = self._samples()
        except Dropout as dropout:
            # The count of samples is lost with them, so nothing from before can be joined to what follows.
            self._started_s = None
            if isinstance(dropout, Overflow):
                self.overflows = [*self.overflows[-9:], dropout]
            logging.getLogger("heavyspot").warning("samples were lost: %s", dropout.cause)
            self._dropouts.spend(dropout, self._edges.source)
            return []
        self._dropouts.forgive()
        self._until_s = float(samples.times_s[0, -1])
        tach = self._edges.take(self._tach.gpio)
        tach_s = np.concatenate([self._tach_s, tach.times_s[tach.rising == (self._tach.edge == "rising")]])
        self._tach_s = tach_s[tach_s > self._until_s]
        known, self._losses = self._losses, self._edges.source.losses
        return [Block(samples, tach_s[tach_s <= self._until_s], self._until_s, self._losses > known)]

    def _samples(self) -> Samples:
        self._gather()
        self._compare_clocks()
        self._edges.collect()
        # The pin of a board that no channel reads is still watched.
        for number, (_, gpio) in enumerate(self._settings.interrupt_pins):
            if gpio is not None and all(each.number != number for each in self._boards):
                self._edges.take(gpio)
        now_s, offset_s = self._transports.now_s(), min(self._offsets)[1]
        grids = [board.grid(self._edges, now_s, offset_s) for board in self._boards]
        late_s = [self._settings.delay_periods * grid.period_s + self._settings.delay_us * 1e-6 for grid in grids]
        lead, *others = self._boards
        times_s = grids[0].origin_s - late_s[0] + grids[0].period_s * np.arange(lead.first, lead.made + 1)
        is_early, is_due = times_s <= self._until_s, np.ones(len(times_s), bool)
        places = [
            (times_s + late - grid.origin_s) / grid.period_s for grid, late in zip(grids, late_s, strict=True)
        ]
        for board, place in zip(others, places[1:], strict=True):
            is_early |= place < board.first + _LOBES - 1
            is_due &= place < board.made - _LOBES + 1
        if not (kept := is_due & ~is_early).any():
            raise Dropout("adc-fault", f"{lead.chip.name} gives too few samples", "Lighten the Pi's load")
        g, peaks = [lead.held[kept]], [np.abs(board.held).max(axis=0) for board in self._boards]
        lead.forget_before(lead.first + int(is_due.sum()))
        for board, place in zip(others, places[1:], strict=True):
            g.append(_interpolated(board.held, place[kept] - board.first))
            board.forget_before(int(place[kept][-1]) - _LOBES - 1)
        return Samples(
            np.tile(times_s[kept], (len(self._columns), 1)),
            np.hstack(g).T[self._columns],
            np.concatenate(peaks)[self._columns] >= _CLIPPED * self._settings.half_range_v,
        )

    def _gather(self) -> None:
        now_s = self._transports.now_s
        if self._started_s is None:
            for board in self._boards:
                board.chip.set_up()
            for board in self._boards:
                board.start(now_s())
            self._started_s, self._polls = now_s(), 0
        began_s = now_s()
        while now_s() - began_s < _BLOCK_S or self._polls < _LEAST_POLLS:
            pause_s = min(self._settings.poll_s, (now_s() - self._started_s) / _POLLS_AN_AGE)
            due_s = self._next_poll_s(max(self._polled_s + pause_s, now_s()))
            self._transports.sleep(max(due_s - now_s(), 0))
            self._poll(due_s)

    def _next_poll_s(self, soonest_s: float) -> float:
        """Only a poll close to a sample's moment gives a tight bound, so most are aimed there."""
        board = self._boards[self._polls % len(self._boards)]
        if not (grid := board.polled) or self._random.random() > _AIMED:
            return soonest_s + self._random.uniform(0, self._period_s)
        aim_s = grid.origin_s - board.poll_lag_s + grid.period_s * self._random.uniform(-_AIM_SPREAD, _AIM_SPREAD)
        return soonest_s + (aim_s - soonest_s) % grid.period_s

    def _compare_clocks(self) -> None:
        """The quickest of the last few answers is believed."""
        asked_s, theirs_s = self._transports.now_s(), self._edges.source.now_s()
        answered_s = self._transports.now_s()
        self._offsets.append((answered_s - asked_s, theirs_s - (asked_s + answered_s) / 2))

    def _poll(self, due_s: float) -> None:
        now_s, counts = self._transports.now_s, []
        self._polled_s, self._polls = now_s(), self._polls + 1
        for board in self._boards:
            began_s, count = now_s(), board.chip.waiting()
            ended_s = now_s()
            board.clock.note_poll(began_s, ended_s, board.made + count)
            # It moves by a small step, so it settles at the median and one stall does not throw it.
            board.poll_lag_s += math.copysign(_LAG_STEP_S, (began_s + ended_s) / 2 - due_s - board.poll_lag_s)
            counts.append(count)
        for board, count in zip(self._boards, counts, strict=True):
            board.take(count)

    def close(self) -> None:
        self._opened.close()


def _interpolated(rows: Reals, places: Reals) -> Reals:
    """By Lanczos's kernel. Only the changes are weighted, so that a dead axis stays exactly flat."""
    below = places.astype(np.int64)
    around = below[:, None] + np.arange(1 - _LOBES, _LOBES + 1)
    apart = places[:, None] - around
    weights = np.sinc(apart) * np.sinc(apart / _LOBES)
    weights /= weights.sum(axis=1, keepdims=True)
    return np.asarray(rows[below] + np.einsum("nk,nka->na", weights, rows[around] - rows[below][:, None]))
