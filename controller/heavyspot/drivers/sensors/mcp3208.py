"""The MCP3208: eight inputs, converted one after another, each timed by its chip-select pulse."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from heavyspot.drivers.device import DriverName
from heavyspot.drivers.findings import ACCESS, Finding
from heavyspot.drivers.roles import Samples
from heavyspot.drivers.sensors.acquisition import SpiConverter
from heavyspot.drivers.sensors.select_pulses import middle
from heavyspot.drivers.sensors.spi_wiring import bus_wiring, open_bus
from heavyspot.drivers.sensors.timed_bus import BLOCK_S, DESELECTED_S, MOST_CORRUPT, TimedBus
from heavyspot.drivers.tach.edge_log import EdgeLog
from heavyspot.schema import Number

if TYPE_CHECKING:
    from heavyspot.doctor.host import Host

_FULL_SCALE = 4095
# The input is held on the 11th clock, and a Pi spends 9 clocks on each byte.
_HOLD_CLOCKS = 12
_FRAME_CLOCKS = 27
_UNEVEN_S = 30e-6
_LONGEST_BLOCK_S = 10 * BLOCK_S


class Mcp3208Settings(SpiConverter):
    driver: DriverName = "mcp3208"
    reference_v: Annotated[Number, Field(gt=0, le=5.5)] = 3.3
    ignored_keys = {"ready_gpio": None, "rate_hz": 4000, "clkin_hz": 8_192_000, "max_gain": 32}
    spi_mode, usual_clock_hz, rate_key = 0, 200_000, "clock_hz"
    starter = "reference_v = 3.3"
    channel_starter = "bias_v = [1.0, 2.3]         # CHECK: a mean outside these is a dead or unplugged sensor"
    parts = (
        "An MCP3208 converter, with a 100 nF capacitor across its supply",
        "Analogue accelerometers for 3.3 V, such as ADXL335 boards",
    )

    @classmethod
    def detected(cls, host: "Host") -> str | None:
        return open_bus(host)

    def wiring(self) -> list[str]:
        return [
            "MCP3208 VDD (leg 16) and VREF (15) to 3.3 V; AGND (14) and DGND (9) to ground",
            *bus_wiring("MCP3208", "CLK (13)", "DOUT (12)", "DIN (11)", "CS (10)", self.chip_select_gpio),
            "Each sensor to 3.3 V and ground, and its output to its input: CH0 (leg 1), CH1 (2) and so on",
        ]

    @model_validator(mode="after")
    def _suits_the_chip(self) -> Self:
        if self.spi_clock_hz > 2_000_000:
            raise ValueError("clock_hz must be at most 2000000 for the MCP3208")
        return self

    def range_v(self) -> tuple[float, float]:
        return 0.0, self.reference_v

    def samples_a_second(self, channels: int) -> float:
        # The chip is deselected for about 15 us after each conversion.
        return 1 / (_FRAME_CLOCKS / self.spi_clock_hz + 15e-6) / channels

    def converter(self, inputs: list[int], bus: TimedBus, edges: EdgeLog) -> "Mcp3208":
        return Mcp3208(self, inputs, bus)

    def check_host(self, host: "Host") -> Iterator[Finding]:
        yield from super().check_host(host)
        if self.spi_clock_hz > 1_000_000 and self.reference_v < 4.5:
            text = f"adc.clock_hz is {self.clock_hz}. The MCP3208 is rated for over 1 MHz only on a supply of 5 V"
            yield ACCESS.warning("spi-clock-high", text, "On 3.3 V, set adc.clock_hz to 1000000 or less")


def _frames(inputs: Iterable[int]) -> tuple[bytes, ...]:
    return tuple(bytes([0x06 | channel >> 2, (channel & 3) << 6, 0]) for channel in inputs)


class Mcp3208:
    """Conversions run back to back, so the SPI clock sets the sample rate."""

    def __init__(self, settings: Mcp3208Settings, inputs: list[int], bus: TimedBus) -> None:
        self._settings, self._bus = settings, bus
        self._scan = _frames(inputs)
        self._scans_a_block = max(2, round(BLOCK_S * settings.spi_clock_hz / _FRAME_CLOCKS / len(inputs)))

    def read(self) -> Samples:
        replies = self._bus.run(self._scan, self._scans_a_block)
        lacks_null_bit = replies[:, 1] & 0x10 != 0
        if lacks_null_bit.all():
            raise self._bus.silence("its replies lack the null bit, so no converter is answering")
        try:
            pulses = self._bus.pulses()
        finally:
            # A Pi reads zeros from a line that nothing drives. So it does from inputs at 0 V, but seldom from all.
            if not (replies.any() or self._bus.run_untimed(_frames(range(8))).any()):
                raise self._bus.silence("every input reads zero, so no converter is answering")
        if (corrupt := np.count_nonzero(lacks_null_bit) / len(replies)) > MOST_CORRUPT:
            raise self._bus.corruption(corrupt)

        if pulses.ends_s is None:
            low_s = np.diff(pulses.starts_s, append=np.inf) - DESELECTED_S
        else:
            low_s = pulses.ends_s - pulses.starts_s
        # The SPI clock follows the Pi's core clock, so a frame's true length is measured.
        frame_s = middle(low_s)
        # A long pulse means that the kernel was interrupted, and the moment of the hold is then unknown.
        sound = (np.abs(low_s - frame_s) < _UNEVEN_S) & ~lacks_null_bit
        channels = len(self._scan)
        kept = sound.reshape(-1, channels).all(axis=1)
        if not kept.any() or np.nanmax(pulses.starts_s) - np.nanmin(pulses.starts_s) > _LONGEST_BLOCK_S:
            raise self._bus.slowness()
        codes = ((replies[:, 1] & 0x0F).astype(np.int16) << 8 | replies[:, 2]).reshape(-1, channels)[kept].T
        return Samples(
            pulses.starts_s.reshape(-1, channels)[kept].T + frame_s * _HOLD_CLOCKS / _FRAME_CLOCKS,
            codes * (self._settings.reference_v / (_FULL_SCALE + 1)),
            (codes.min(axis=1) == 0) | (codes.max(axis=1) == _FULL_SCALE),
        )
