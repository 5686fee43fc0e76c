"""The tach's pulses while a stopped rotor is turned to an angle. The guards must not take them for turns."""

import bisect
import contextlib
from collections.abc import Iterator
from dataclasses import replace

from heavyspot.drivers.roles import Acquisition, Block, Wait
from heavyspot.errors import MachineFault

_BOUNCE_S = 0.002
_LATEST_S = 0.15
"""A pulse has been delivered by then."""
_FASTEST_TURNS_S = 2


class TachTap:
    """An acquisition, whose pulses can be taken aside."""

    def __init__(self, acquisition: Acquisition, teeth: int) -> None:
        self._acquisition, self._teeth = acquisition, teeth
        self._is_open = False
        self._held_at: int | None = None
        self.pulses_s: list[float] = []
        self.now_s = 0.0

    def read(self) -> list[Block]:
        blocks = self._acquisition.read()
        self.now_s = blocks[-1].until_s if blocks else self.now_s
        if not self._is_open:
            return blocks
        for pulse_s in (pulse_s for block in blocks for pulse_s in block.tach_s.tolist()):
            if not self.pulses_s or pulse_s - self.pulses_s[-1] > _BOUNCE_S:
                self.pulses_s.append(pulse_s)
        count = len(self.pulses_s)
        is_fast = count - bisect.bisect(self.pulses_s, self.now_s - 1) > _FASTEST_TURNS_S * self._teeth + 3
        # A rotor that stands with an edge at the pickup may give one pulse.
        if is_fast or (self._held_at is not None and count > self._held_at + 1):
            cause = "The rotor turned while the drill was at work"
            raise MachineFault(
                "rotor-turning", cause, "Check the drive, the indexer or clamp, and the tach's cable"
            )
        return [replace(block, tach_s=block.tach_s[:0]) for block in blocks]

    def close(self) -> None:
        self._acquisition.close()

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        self._is_open, self.pulses_s = True, []
        try:
            yield
        finally:
            self._is_open = False

    @contextlib.contextmanager
    def held_still(self) -> Iterator[None]:
        self._held_at = len(self.pulses_s)
        try:
            yield
        finally:
            self._held_at = None

    def count(self, wait: Wait) -> int:
        """Of all pulses up to this moment."""
        until_s = self.now_s + _LATEST_S
        while self.now_s < until_s:
            wait()
        return len(self.pulses_s)
