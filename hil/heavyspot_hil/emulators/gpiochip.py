"""The kernel's GPIO character device, version 2: chip and line ioctls, and numbered, stamped edge events."""

import errno
import os
import struct

import numpy as np

from heavyspot.arrays import Flags, Reals
from heavyspot_hil.emulators.edge_faults import SELECT_GPIOS

# From linux/gpio.h
EVENT = np.dtype([("time_ns", "=u8"), ("id", "=u4"), ("gpio", "=u4"), ("numbers", "=u4", 2), ("unused", "=u4", 6)])
INPUT, OUTPUT, RISING, FALLING = 1 << 2, 1 << 3, 1 << 4, 1 << 5
_CHIP_INFO, _LINE_INFO, _GET_LINE, _SET_CONFIG, _SET_VALUES = 0x01, 0x05, 0x07, 0x0D, 0x0F
_REQUEST, _CONFIG_AT = struct.Struct("=I556xII24x"), 288
_CONFIG, _ATTRIBUTE = struct.Struct("=QI20x"), struct.Struct("=I4xQQ")
_FLAGS_ATTRIBUTE, _VALUES_ATTRIBUTE, _DEBOUNCE_ATTRIBUTE = 1, 2, 3
_DEFAULT_QUEUE, _LONGEST_QUEUE = 16, 1024
_PINS = 54
_HANDLER_S = 10e-6

BOOTED_S = 86_400.0
"""The kernel's clock when the rig's is zero."""


class Line:
    """One requested pin. Its events gather in `outbox`."""

    def __init__(self, chips: "GpioChips", gpio: int, flags: int, queue: int) -> None:
        self._chips, self.gpio, self.flags, self.queue = chips, gpio, flags, queue
        self._level = 0
        self.outbox = bytearray()
        self.number = 0
        self.last_s = -np.inf
        self.is_broken = False

    def feed(self, data: bytes) -> None:
        """Be an output, and go to each of these levels."""
        self.flags = OUTPUT
        for level in data:
            self._set(level)

    def ioctl(self, request: int, payload: bytes) -> bytes:
        if request & 0xFF == _SET_CONFIG:
            self.flags, level = _configuration(payload)
            if self.flags & OUTPUT:
                self._set(level)
        elif request & 0xFF == _SET_VALUES:
            self._set(payload[0] & 1)
        else:
            raise _refusal(errno.EINVAL)
        return payload

    def _set(self, level: int) -> None:
        if self.is_broken or not self.flags & OUTPUT:
            raise _refusal(errno.ENODEV if self.is_broken else errno.EPERM)
        if level > self._level and self._chips.lines.get(self.gpio) is self:
            self._chips.rose_s[self.gpio] = self._chips.now_s
        self._level = self._chips.driven[self.gpio] = level

    def close(self) -> None:
        self._chips.lines = {gpio: other for gpio, other in self._chips.lines.items() if other is not self}


class GpioChips:
    """A Pi 5's: the header's pins are on one chip among others."""

    def __init__(self, random: np.random.Generator, claimed: set[int]) -> None:
        self._random = random
        self.labels = ["gpio-brcmstb@107d508500", "pinctrl-rp1"]
        self.claimed = claimed
        """Pins that a driver or another program holds."""
        self.lines: dict[int, Line] = {}
        self.booted_s = BOOTED_S
        self.jitter_s = 2e-6
        self.delayed_share = 0.002
        """The share of interrupts that wait 20 to 60 us behind another."""
        self.doubled_share = self.lost_share = 0.0
        """Of the chip-select edges. Neither shows in the events' numbers."""
        self.driven: dict[int, int] = {}
        """Each output's last level, which a Pi may keep after the line is released."""
        self.rose_s: dict[int, float] = {}
        self.now_s = self._lost_s = 0.0

    def last_pulse_s(self, gpio: int) -> float:
        """When this output last rose."""
        return self.rose_s.get(gpio, -np.inf)

    def overflow(self, duration_s: float) -> None:
        """The events of this long are numbered but never read, as when a full queue drops them."""
        self._lost_s = self.now_s + duration_s

    def remove(self) -> None:
        """As when its driver is unbound."""
        self.labels = []
        for line in self.lines.values():
            line.is_broken = True

    def request(self, chip: int, gpio: int, flags: int, queue: int) -> Line:
        if gpio >= _PINS or (flags & (RISING | FALLING) and not flags & INPUT):
            raise _refusal(errno.EINVAL)
        line = Line(self, gpio, flags, min(queue or _DEFAULT_QUEUE, _LONGEST_QUEUE))
        if self.labels[chip].startswith("pinctrl"):
            if gpio in self.claimed or gpio in self.lines:
                raise _refusal(errno.EBUSY)
            self.lines[gpio] = line
        return line

    def ioctl(self, chip: int, request: int, payload: bytes) -> bytes | Line:
        """Only requests of one pin, with no debounce, are modelled."""
        if chip >= len(self.labels):
            raise _refusal(errno.ENODEV)
        if request & 0xFF == _CHIP_INFO:
            return struct.pack("=32s32sI", b"gpiochip%d" % chip, self.labels[chip].encode(), _PINS)
        if request & 0xFF == _LINE_INFO:
            (gpio,) = struct.unpack_from("=I", payload, 64)
            is_used = gpio in self.claimed or gpio in self.lines
            return struct.pack("=32s32xI4xQ176x", b"GPIO%d" % gpio, gpio, INPUT | is_used)
        if request & 0xFF != _GET_LINE:
            raise _refusal(errno.EINVAL)
        gpio, pins, queue = _REQUEST.unpack(payload)
        if pins != 1:
            raise _refusal(errno.ENOTSUP)
        return self.request(chip, gpio, _configuration(payload[_CONFIG_AT:])[0], queue)

    def sample(self, until_s: float, pins: dict[int, tuple[Reals, Flags]]) -> None:
        """Take in each pin's changes up to `until_s`: their times, and the level after each."""
        self.now_s = until_s
        for gpio, line in self.lines.items():
            if gpio in pins and pins[gpio][0].size:
                times_s, levels = pins[gpio]
                watched = np.where(levels, line.flags & RISING, line.flags & FALLING) != 0
                self._interrupt(line, times_s[watched], levels[watched])

    def _interrupt(self, line: Line, times_s: Reals, levels: Flags) -> None:
        if not times_s.size:
            return
        chance, wait = self._random.random((2, len(times_s)))
        late_s = 3e-6 - self.jitter_s * np.log1p(-wait) + (chance < self.delayed_share) * (20e-6 + 40e-6 * wait)
        # An edge that comes while the last is still being handled raises no interrupt of its own.
        handled_s = np.maximum.accumulate(np.concatenate(([line.last_s], times_s + late_s)))
        separate = times_s > handled_s[:-1] + _HANDLER_S
        line.last_s = handled_s[-1]
        stamps_s, times_s, levels = handled_s[1:][separate], times_s[separate], levels[separate]
        if line.gpio in SELECT_GPIOS and (self.doubled_share or self.lost_share):
            chance, wait = self._random.random((2, len(times_s)))
            which = np.repeat(
                np.arange(len(chance)), 1 + (chance > 1 - self.doubled_share) - (chance < self.lost_share)
            )
            # The handler runs again, soon after it has ended.
            again_s = (np.diff(which, prepend=-1) == 0) * (3e-6 + 17e-6 * wait[which])
            stamps_s, times_s, levels = stamps_s[which] + again_s, times_s[which], levels[which]
        events = np.zeros(len(stamps_s), EVENT)
        events["time_ns"] = (self.booted_s + stamps_s) * 1e9
        events["id"], events["gpio"] = 2 - levels, line.gpio
        events["numbers"] = line.number + 1 + np.arange(len(events))[:, None]
        line.number += len(events)
        line.outbox += events[times_s >= self._lost_s].tobytes()
        del line.outbox[: -line.queue * EVENT.itemsize]


def _configuration(payload: bytes) -> tuple[int, int]:
    """The flags, and the level as an output, in a `gpio_v2_line_config`."""
    flags, count = _CONFIG.unpack_from(payload)
    found = (_ATTRIBUTE.unpack_from(payload, _CONFIG.size + index * _ATTRIBUTE.size) for index in range(count))
    attributes = {kind: value for kind, value, _ in found}
    if _DEBOUNCE_ATTRIBUTE in attributes:
        raise _refusal(errno.ENOTSUP)
    flags = attributes.get(_FLAGS_ATTRIBUTE, flags)
    if flags & OUTPUT and flags & (INPUT | RISING | FALLING):
        raise _refusal(errno.EINVAL)
    return flags, attributes.get(_VALUES_ATTRIBUTE, 0) & 1


def _refusal(code: int) -> OSError:
    return OSError(code, os.strerror(code))
