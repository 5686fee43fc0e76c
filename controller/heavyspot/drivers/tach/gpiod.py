"""Edges that the kernel stamps in its interrupt handler. It needs no daemon, and works on a Pi 5."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, closing
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.drivers.device import GpioTach, SensorDevice
from heavyspot.drivers.drives.permit import permit_fault
from heavyspot.drivers.findings import EDGES, Finding
from heavyspot.drivers.gpio import LONGEST_QUEUE, GpioChip, GpioLine
from heavyspot.drivers.roles import Edges
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault
from heavyspot.schema import Name, PathText

if TYPE_CHECKING:
    from heavyspot.doctor.context import CheckContext
    from heavyspot.doctor.host import Host

# struct gpio_v2_line_event, from linux/gpio.h
_EVENT = np.dtype({"names": ["time_ns", "number"], "formats": ["=u8", "=u4"], "offsets": [0, 20], "itemsize": 48})


class GpiodTach(GpioTach):
    chip: Name = "pinctrl-*"
    chip_devices: PathText = "/dev/gpiochip*"
    ignored_keys = {"host": "127.0.0.1", "port": 8888}

    def open(self, sensors: SensorDevice, transports: Transports) -> "GpiodEdges":
        return GpiodEdges(self, sensors, transports)

    def open_permit(self, gpio: int, transports: Transports) -> "_GpiodPermit":
        return _GpiodPermit(gpio, self, transports)

    def check_host(self, host: "Host") -> Iterator[Finding]:
        for chip in host.matching(self.chip_devices):
            yield host.check_device("GPIO", f"/{chip.relative_to(host.root)}", "Check tach.chip_devices")

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        pins = [self.gpio, *context.stand.adc.pins().values()]
        yield EDGES.ok("edges", f"gpiod watches GPIO {' and '.join(map(str, pins))}")


class GpiodEdges:
    """Each pin has a queue of its own, so that the converter's pulses cannot push the tach's out.

    One edge of each is watched, because with both the kernel reads the level late. Its debounce stamps late too.
    """

    sees_both_edges = False
    patience_s = 0.02
    unseen_loss_s = np.inf

    def __init__(self, settings: GpiodTach, sensors: SensorDevice, transports: Transports) -> None:
        self._settings = settings
        self.losses = 0
        self._tach_number = 0
        self._last_tach_s = -np.inf
        self._lines: dict[int, GpioLine] = {}
        chip = self._chip = find_chip(settings, transports)
        with ExitStack() as opened:
            # The tach is read last, so that its edges are never behind the others.
            for gpio in (*sensors.pins().values(), settings.gpio):
                self._lines[gpio] = opened.enter_context(closing(self._watch(chip, gpio)))
            self._opened = opened.pop_all()

    def _watch(self, chip: GpioChip, gpio: int) -> GpioLine:
        pull = self._settings.pull if gpio == self._settings.gpio else None
        try:
            return chip.watch(gpio, self._is_rising(gpio), pull, LONGEST_QUEUE)
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise _fault(
                    f"GPIO {gpio} belongs to another program or driver",
                    "Free it, or wire the signal to a spare pin too; the SPI driver owns its chip select",
                ) from None
            raise _fault(f"GPIO {gpio} of {chip.label}: {error}", "Check the pin and tach.chip") from None

    def _is_rising(self, gpio: int) -> bool:
        return gpio == self._settings.gpio and self._settings.edge == "rising"

    def read(self, timeout_s: float) -> dict[int, Edges]:
        edges = {}
        for gpio, line in self._lines.items():
            try:
                events = np.frombuffer(line.receive(timeout_s), _EVENT)
            except (OSError, ValueError) as error:
                raise _fault(f"GPIO {gpio}: {error}", "Look in the kernel's log") from None
            timeout_s = 0
            if not events.size:
                continue
            times_s = events["time_ns"] * 1e-9
            if gpio == self._settings.gpio:
                # A full queue drops its oldest events, which shows only in their numbers.
                newest = int(events["number"][-1])
                self.losses += (newest - self._tach_number) % 2**32 != len(events)
                self._tach_number = newest
                times_s = self._without_bounce(times_s)
            edges[gpio] = Edges(times_s, np.full(len(times_s), self._is_rising(gpio)))
        return edges

    def _without_bounce(self, times_s: Reals) -> Reals:
        quiet_s = np.diff(times_s, prepend=self._last_tach_s)
        self._last_tach_s = times_s[-1]
        return times_s[quiet_s >= self._settings.glitch_us * 1e-6]

    def now_s(self) -> float:
        return self._chip.now_s()

    def check_alive(self) -> None:
        """There is no daemon to stall."""

    def close(self) -> None:
        self._opened.close()


class _GpiodPermit:
    def __init__(self, gpio: int, tach: GpiodTach, transports: Transports) -> None:
        self._gpio = gpio
        try:
            # The pull keeps the pin low once the kernel has taken it back.
            self._line: GpioLine = find_chip(tach, transports).watch(gpio, True, "down", 0)
        except MachineFault as fault:
            raise permit_fault(gpio, fault.cause, fault.remedy) from None
        except OSError as error:
            raise permit_fault(gpio, f"{error}", "Check permit.gpio, and that no other program holds it") from None
        self._send(b"\0")

    def renew(self) -> None:
        self._send(b"\1\0")

    def _send(self, levels: bytes) -> None:
        try:
            self._line.send(levels)
        except OSError as error:
            raise permit_fault(self._gpio, f"{error}", "Look in the kernel's log") from None

    def close(self) -> None:
        self._line.close()


def find_chip(settings: GpiodTach, transports: Transports) -> GpioChip:
    """By its label, since its number differs between boards and between kernels."""
    try:
        chips = transports.gpio_chips(settings.chip_devices)
    except OSError as error:
        raise _fault(f"{error}", "Install gpiod 2, and add the service's user to the gpio group") from None
    for chip in chips:
        if fnmatchcase(chip.label.casefold(), settings.chip.casefold()):
            return chip
    raise _fault(
        f"no chip at {settings.chip_devices} is labelled {settings.chip!r}; "
        f"found {', '.join(chip.label for chip in chips) or 'none'}",
        "Set tach.chip to the label that `gpiodetect` shows for the header's pins",
    )


def _fault(cause: str, remedy: str) -> MachineFault:
    return MachineFault("edges-silent", f"gpiod cannot be used: {cause}", remedy)
