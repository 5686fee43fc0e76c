"""The kernel's GPIO character devices, opened with gpiod."""

import glob
import os
import select
import time
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import gpiod

LONGEST_QUEUE = 1024
"""The kernel grants no more, and gives 16 unless asked."""
PULSE_US = 100
"""The longest that pigpiod's trigger gives."""
_EVENT_BYTES = 48


class GpioLine(Protocol):
    def receive(self, timeout_s: float) -> bytes:
        """The queued `gpio_v2_line_event` structures, waiting this long for the first. Trouble raises OSError."""

    def send(self, levels: bytes, /) -> None:
        """Make the pin an output, and drive it to each level in turn, at least `PULSE_US` apart."""

    def close(self) -> None: ...


class GpioChip(Protocol):
    label: str

    def watch(self, gpio: int, rising: bool, pull: str | None, queue: int) -> GpioLine:
        """One kind of edge on one pin, with no debounce. A `pull` of None leaves the pin's as it is."""

    def now_s(self) -> float:
        """On the clock that stamps its events."""


def find_chips(devices: str) -> list[GpioChip]:
    try:
        import gpiod
    except ImportError:
        raise OSError("the gpiod module is not installed") from None
    if not hasattr(gpiod, "request_lines"):
        raise OSError("the gpiod module is version 1, and version 2 is needed")
    chips: list[GpioChip] = []
    for path in sorted(glob.glob(devices)):  # noqa: PTH207
        if gpiod.is_gpiochip_device(path):
            with gpiod.Chip(path) as chip:
                chips.append(_Chip(path, chip.get_info().label))
    return chips


class _Chip:
    def __init__(self, path: str, label: str) -> None:
        self._path, self.label = path, label

    def now_s(self) -> float:
        return time.clock_gettime(time.CLOCK_MONOTONIC)

    def watch(self, gpio: int, rising: bool, pull: str | None, queue: int) -> GpioLine:
        import gpiod
        from gpiod.line import Bias, Direction, Edge

        settings = gpiod.LineSettings(
            direction=Direction.INPUT,
            edge_detection=Edge.RISING if rising else Edge.FALLING,
            bias={"up": Bias.PULL_UP, "down": Bias.PULL_DOWN, "none": Bias.DISABLED, None: Bias.AS_IS}[pull],
        )
        try:
            return _Line(gpiod.request_lines(self._path, {gpio: settings}, "heavyspot", queue))
        except ValueError:
            raise OSError("the chip has no such pin") from None


class _Line:
    def __init__(self, request: "gpiod.LineRequest") -> None:
        self._request, self._is_output = request, False

    def receive(self, timeout_s: float) -> bytes:
        # The library would make an object of each event, ten thousand times a second.
        if not select.select([self._request.fd], [], [], timeout_s)[0]:
            return b""
        if not (events := os.read(self._request.fd, LONGEST_QUEUE * _EVENT_BYTES)):
            raise ConnectionResetError("the chip has gone")
        return events

    def send(self, levels: bytes, /) -> None:
        import gpiod
        from gpiod.line import Bias, Direction, Value

        (gpio,) = self._request.offsets
        if not self._is_output:
            low = gpiod.LineSettings(direction=Direction.OUTPUT, bias=Bias.PULL_DOWN, output_value=Value.INACTIVE)
            self._request.reconfigure_lines({gpio: low})
            self._is_output = True
        for order, level in enumerate(levels):
            if order:
                time.sleep(PULSE_US * 1e-6)
            self._request.set_value(gpio, Value(level))

    def close(self) -> None:
        self._request.release()
