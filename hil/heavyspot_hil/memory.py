"""The controller's wires, joined to the rig in memory. Time passes only while the controller waits."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import pigpio

from heavyspot.drivers.gpio import GpioChip
from heavyspot.drivers.spi import SpiBatch
from heavyspot.drivers.tools.laser.protocol import FrameReader
from heavyspot.drivers.transports import DriveLine
from heavyspot_hil.emulators.boards import I2C_MESSAGE
from heavyspot_hil.emulators.drive import RtuLink, TcpLink
from heavyspot_hil.emulators.gate import Gate
from heavyspot_hil.emulators.gpiochip import FALLING, INPUT, RISING
from heavyspot_hil.memory_sound import MemorySound
from heavyspot_hil.rig import Rig

_LONGEST_GAP_S = 0.01


class Link(Protocol):
    """An emulator's end of a line."""

    outbox: bytearray

    def feed(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def is_broken(link: Link) -> bool:
    """Only some lines can be hung up from the emulator's end."""
    return getattr(link, "is_broken", False)


def _only_asks(link: Link, data: bytes) -> bool:
    if isinstance(link, TcpLink):
        return data[7] == 3
    if isinstance(link, RtuLink):
        # Huanyang's function 3 carries a command, in a shorter frame, unless its one byte is zero.
        return data[1] == 1 or (data[1] == 3 and (len(data) == 8 or data[3] == 0))
    if isinstance(link, Gate):
        return all(frame.number == 0 for frame in FrameReader().feed(data))
    return data == b"?"


class MemoryTransports:
    """`moment` is called before and after each command to a device, and before each wait."""

    def __init__(self, rig: Rig, moment: Callable[[str], None] = lambda moment: None) -> None:
        self._rig, self._moment = rig, moment

    def now_s(self) -> float:
        return self._rig.host_s

    def sleep(self, duration_s: float) -> None:
        self._moment("wait")
        self._rig.advance_to(self._rig.host_s + duration_s)

    def repeat(self, period_s: float, callback: Callable[[], None]) -> Callable[[], None]:
        """The rig's clock stands still while the controller computes, so there are no pauses to bridge."""
        return lambda: None

    def pigpio(self, host: str, port: int) -> pigpio.pi:
        return _PigpioClient(self.tcp(host, port))

    def tcp(self, host: str, port: int) -> "_Stream":
        return _Stream(self._rig, self._rig.pigpiod.connect(host))

    def gpio_chips(self, devices: str) -> list[GpioChip]:
        return [_GpioChip(self._rig, number) for number in range(len(self._rig.gpio.labels))]

    def serial(self, device: str, baud: int) -> "_Stream":
        link: Link = self._rig.gate if device == self._rig.wiring.gate_device else self._rig.grbl
        # Opening a port throws away what came while it was shut.
        link.outbox.clear()
        if link is self._rig.grbl:
            self._rig.grbl.open()
        return _Stream(self._rig, link, self._moment)

    def spi(self, device: str, mode: int, clock_hz: int) -> "_SpiBus":
        self._rig.spi_ioctl(0x40016B01, bytes([mode]))
        return _SpiBus(self._rig, self._moment, device)

    def i2c(self, device: str) -> "_I2cBus":
        return _I2cBus(self._rig)

    def sound(self, device: str, rate_hz: int, inputs: int, frames: int) -> MemorySound:
        return MemorySound(self._rig, self._moment, rate_hz, inputs, frames)

    def drive(self, line: DriveLine) -> "_Stream":
        if line.host:
            return _Stream(self._rig, TcpLink(self._rig.drive), self._moment)
        link = RtuLink(self._rig.drive)
        link.baud, link.parity = line.baud, line.parity
        return _Stream(self._rig, link, self._moment)


class _Stream:
    def __init__(self, rig: Rig, link: Link, moment: Callable[[str], None] = lambda moment: None) -> None:
        self._rig, self._link, self._moment = rig, link, moment

    def send(self, data: bytes) -> None:
        kind = "poll" if _only_asks(self._link, data) else "command"
        self._moment(kind)
        self._rig.advance_to(self._rig.host_s)
        self._link.feed(data)
        self._moment(kind)

    def receive(self, timeout_s: float) -> bytes:
        if is_broken(self._link):
            raise ConnectionResetError("the connection was closed")
        if isinstance(self._link, RtuLink) and timeout_s < _LONGEST_GAP_S:
            # A real stand samples in another process meanwhile, so a gap between frames passes on that line alone.
            self._link.idle(0 if self._link.outbox else timeout_s)
        elif not self._link.outbox:
            self._rig.advance_to(self._rig.now_s + timeout_s)
        data = bytes(self._link.outbox)
        self._link.outbox.clear()
        return data

    sendall = send

    def recv(self, size: int) -> bytes:
        """As the pigpio client calls it."""
        data = self.receive(2.0)
        self._link.outbox[:0] = data[size:]
        return data[:size]

    def close(self) -> None:
        self._link.close()


class _PigpioClient(pigpio.pi):  # type: ignore[misc]
    """The real client's commands, without its sockets and its callback thread."""

    def __init__(self, stream: _Stream) -> None:
        self.connected = True
        self.sl = pigpio._socklock()
        self.sl.s = stream
        self._notify = None


class _GpioChip:
    def __init__(self, rig: Rig, number: int) -> None:
        self._rig, self._number, self.label = rig, number, rig.gpio.labels[number]

    def now_s(self) -> float:
        return self._rig.gpio.booted_s + self._rig.host_s

    def watch(self, gpio: int, rising: bool, pull: str | None, queue: int) -> _Stream:
        flags = INPUT | (RISING if rising else FALLING)
        return _Stream(self._rig, self._rig.gpio.request(self._number, gpio, flags, queue))


class _I2cBus:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    def exchange(self, address: int, sent: bytes, length: int = 0) -> bytes:
        read = I2C_MESSAGE.pack(address, 1, length) if length else b""
        return self._rig.i2c_transfer(I2C_MESSAGE.pack(address, 0, len(sent)) + sent + read)

    def close(self) -> None:
        """There is nothing to release."""


class _SpiBus:
    def __init__(self, rig: Rig, moment: Callable[[str], None], device: str) -> None:
        self._rig, self._moment, self._device = rig, moment, device

    def run(self, batch: SpiBatch) -> None:
        self._moment("wait")
        reply = self._rig.spi_ioctl(batch.request, bytes(batch.transfers) + batch.sent.tobytes(), self._device)
        batch.received[:] = np.frombuffer(reply, np.uint8).reshape(batch.received.shape)

    def close(self) -> None:
        """There is nothing to release."""
