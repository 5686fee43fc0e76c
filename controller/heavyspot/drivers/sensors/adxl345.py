"""One or two ADXL345 accelerometers on SPI. See Analog Devices' datasheet, revision E.

Its data-ready interrupt is a level that lasts until the FIFO is empty, which at a high rate it never is. So the
pin shows the watermark instead, which is crossed once between two polls, at the moment when a sample is made.
"""

import os
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from heavyspot.arrays import Reals
from heavyspot.drivers.findings import ADC, Finding
from heavyspot.drivers.roles import Dropout
from heavyspot.drivers.sensors.boards import BoardSettings
from heavyspot.drivers.sensors.fifo_acquisition import Overflow
from heavyspot.drivers.spi import SOCKET_SCHEME, SpiBatch, ask_once
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault
from heavyspot.schema import PathText, Whole

if TYPE_CHECKING:
    from heavyspot.doctor.context import CheckContext
    from heavyspot.doctor.host import Host

_SPI_MODE, _READ, _BURST = 3, 0x80, 0x40
_DEVID, _BW_RATE, _POWER_CTL, _INT_ENABLE, _INT_MAP = 0x00, 0x2C, 0x2D, 0x2E, 0x2F
_DATA_FORMAT, _DATA, _FIFO_CTL = 0x31, 0x32, 0x38
_IDENTITY, _MEASURE, _WATERMARK = 0xE5, 0x08, 0x02
_RATE_CODES = {400: 0x0C, 800: 0x0D, 1600: 0x0E, 3200: 0x0F}
_FORMAT = 0x2B
"""Interrupts active low, full resolution, ±16 g. A smaller range would resolve no finer."""
_STREAM = 0x80 | 6
"""With the watermark, which must lie between what a poll leaves and what the next one finds."""
_COUNTS_A_G, _FULL_SCALE = 256, 4096
_POLL_SAMPLES, _NEARLY_FULL = 11, 31
_ASK_IDENTITY = bytes([_READ | _DEVID, 0])
_ASK_COUNT = bytes([_READ | _BURST | _FIFO_CTL, 0, 0])
_ASK_SAMPLE = bytes([_READ | _BURST | _DATA, *bytes(8)])
"""It runs on through FIFO_CTL and FIFO_STATUS. That and chip select give the FIFO the 5 µs that it needs."""
_SELECT_GPIOS = {"spidev0.0": 8, "spidev0.1": 7, "spidev1.0": 18, "spidev1.1": 17, "spidev1.2": 16}
_DATA_GPIOS = {"spidev0": (11, 10, 9), "spidev1": (21, 20, 19)}
"""SCLK, MOSI and MISO."""


class Adxl345Settings(BoardSettings):
    device: PathText = "/dev/spidev0.0"
    second_device: PathText | None = None
    rate_hz: Literal[400, 800, 1600, 3200] = 800
    clock_hz: Annotated[Whole, Field(ge=400_000, le=5_000_000)] = 2_000_000
    second_key, delay_periods = "second_device", 1.0
    range_remedy = "Lower the trip level, or stiffen the mount"
    parts = ("An ADXL345 board with its SPI pins brought out, for each bearing that is measured (one or two)",)
    starter = """\
device = "/dev/spidev0.0"   # the board whose CS is on CE0. Its x, y and z are inputs 0, 1 and 2
interrupt_gpio = 22         # CHECK: the pin that its INT1 is wired to. With no such wire, take this line out
rate_hz = 800               # enough for 12000 rpm"""
    second_starter = """\
second_device = "/dev/spidev0.1"   # the board whose CS is on CE1. Its x, y and z are inputs 3, 4 and 5
second_interrupt_gpio = 23  # CHECK"""

    @model_validator(mode="after")
    def _suits_the_chip(self) -> Self:
        if self.rate_hz > 800 and self.clock_hz < 2_000_000:
            raise ValueError("clock_hz must be at least 2000000 for a rate_hz above 800")
        if self.second_device == self.device:
            raise ValueError("second_device must differ from device: each board needs its own chip select")
        return self

    @classmethod
    def detected(cls, host: "Host") -> str | None:
        found = []
        for path in host.matching("/dev/spidev*"):
            with suppress(OSError):
                if ask_once(str(path), _SPI_MODE, _ASK_IDENTITY)[1] == _IDENTITY:
                    found.append(f"/dev/{path.name}")
        return f"on {' and '.join(found)}" if found else None

    @property
    def devices(self) -> list[str]:
        return [self.device, *filter(None, [self.second_device])]

    @property
    def bandwidth_hz(self) -> float:
        return self.rate_hz / 2

    @property
    def poll_s(self) -> float:
        return _POLL_SAMPLES / self.rate_hz

    def samples_a_second(self, channels: int) -> float:
        return self.rate_hz

    def range_v(self) -> tuple[float, float]:
        return -_FULL_SCALE / _COUNTS_A_G, _FULL_SCALE / _COUNTS_A_G

    def addresses(self) -> set[str]:
        return {os.path.realpath(device) for device in self.devices}

    def bus_pins(self) -> set[int]:
        return {gpio for device in self.devices for gpio in _wires(device).values()}

    def wiring(self) -> list[str]:
        lines = []
        for number, device in enumerate(self.devices):
            board = f"ADXL345 {number + 1}:" if self.second_device else "ADXL345:"
            wires = [f"{board} {pin} to GPIO {gpio}" for pin, gpio in _wires(device).items()]
            lines += [f"{board} VCC to 3.3 V", f"{board} GND to ground"]
            lines += wires or [f"{board} SCL, SDA, SDO and CS to the SCLK, MOSI, MISO and chip select of {device}"]
            lines += self.interrupt_wiring(board, number, "INT1")
        return lines

    def chip(self, number: int, transports: Transports) -> "Adxl345":
        return Adxl345(self, self.devices[number], transports)

    def check_host(self, host: "Host") -> Iterator[Finding]:
        for device in self.devices:
            if not device.startswith(SOCKET_SCHEME):
                yield host.check_device("SPI", device, "Put dtparam=spi=on in /boot/firmware/config.txt and reboot")

    def check_bus(self, context: "CheckContext") -> Iterator[Finding]:
        for number in self.boards_in_use(context.stand):
            device = self.devices[number]
            try:
                with closing(self.chip(number, context.transports)) as chip:
                    chip.set_up()
            except MachineFault as fault:
                other = device[:-1] + ("1" if device.endswith("0") else "0")
                if other in self.devices or not self._answers(other, context.transports):
                    raise
                remedy = (
                    f'Write {self.second_key if number else "device"} = "{other}" under [adc], or move its CS wire'
                )
                raise MachineFault(fault.code, f"{fault.cause}. One does answer on {other}", remedy) from None
            yield ADC.ok("adc", f"{chip.name} answers")

    def _answers(self, device: str, transports: Transports) -> bool:
        with suppress(MachineFault), closing(Adxl345(self, device, transports)) as chip:
            chip.identify()
            return True
        return False


def _wires(device: str) -> dict[str, int]:
    """The board's pins, and the Pi's that they go to. None are known of a bus that is not on the header."""
    if (name := device.rpartition("/")[2]) not in _SELECT_GPIOS:
        return {}
    return dict(zip(("SCL", "SDA", "SDO", "CS"), (*_DATA_GPIOS[name[:-2]], _SELECT_GPIOS[name]), strict=True))


class Adxl345:
    def __init__(self, settings: Adxl345Settings, device: str, transports: Transports) -> None:
        self.name, self._settings = f"The ADXL345 on {device}", settings
        self._batches: dict[tuple[bytes, ...], SpiBatch] = {}
        try:
            self._bus = transports.spi(device, _SPI_MODE, settings.clock_hz)
        except OSError as error:
            raise self._silence(f"{error}") from None

    def identify(self) -> None:
        # Until the first transfer in this mode, the clock may rest low, which spoils that transfer.
        if (identity := self._run(_ASK_IDENTITY, _ASK_IDENTITY)[1, 1]) != _IDENTITY:
            raise self._silence(
                "nothing answers" if identity in (0, 0xFF) else f"its ID reads {identity:02X}, not E5"
            )

    def set_up(self) -> None:
        self.identify()
        # The FIFO is set up in standby. Bypassing it empties it.
        wanted = {_POWER_CTL: 0, _INT_ENABLE: 0, _DATA_FORMAT: _FORMAT, _FIFO_CTL: 0, _INT_MAP: 0}
        self._write(wanted | {_BW_RATE: _RATE_CODES[self._settings.rate_hz]})

    def start(self) -> None:
        self._write({_FIFO_CTL: _STREAM, _INT_ENABLE: _WATERMARK, _POWER_CTL: _MEASURE})

    def waiting(self) -> int:
        return self._most_waiting(self._run(_ASK_COUNT))

    def take(self, count: int) -> Reals:
        replies = self._run(*[_ASK_SAMPLE] * count)
        self._most_waiting(replies)
        codes = replies[:, 1:7].copy().view("<i2")
        if codes.min() < -_FULL_SCALE or codes.max() >= _FULL_SCALE:
            raise self._corruption()
        return np.asarray(codes / _COUNTS_A_G)

    def _most_waiting(self, replies: NDArray[np.uint8]) -> int:
        """Each reply ends with FIFO_CTL and FIFO_STATUS. A read clears the overrun flag, so that proves nothing."""
        if (replies[:, -2] != _STREAM).any():
            raise self._corruption()
        if (count := int((replies[:, -1] & 0x3F).max())) >= _NEARLY_FULL:
            raise Overflow(self.name, "Lighten the Pi's load, or lower adc.rate_hz")
        return count

    def _write(self, values: dict[int, int]) -> None:
        writes, reads = map(bytes, values.items()), (bytes([_READ | address, 0]) for address in values)
        if self._run(*writes, *reads)[len(values) :, 1].tolist() != list(values.values()):
            raise self._corruption()

    def _run(self, *frames: bytes) -> NDArray[np.uint8]:
        if not (batch := self._batches.get(frames)):
            batch = self._batches[frames] = SpiBatch(list(frames), self._settings.clock_hz)
        try:
            self._bus.run(batch)
        except OSError as error:
            raise self._silence(f"{error}") from None
        return batch.received

    def _corruption(self) -> Dropout:
        remedy = "Check its supply, shorten its wires, and lead them away from the motor's"
        return Dropout("adc-fault", f"{self.name} sends corrupt replies, or loses its settings", remedy)

    def _silence(self, cause: str) -> MachineFault:
        remedy = "Check that SPI is enabled, and the board's supply and wires: SDA goes to MOSI, and SDO to MISO"
        return MachineFault("adc-silent", f"{self.name} cannot be read: {cause}", remedy)

    def close(self) -> None:
        self._bus.close()
