"""The ADS131M04: four inputs, converted together on the chip's own clock. See TI's datasheet SBAS890.

Its FIFO holds two samples, and Python cannot answer each data-ready edge in time. So the kernel polls it, faster
than it converts, with a block's frames in one system call. The status word tells which frames are new, chip
select tells when each was read, and DRDY tells when the conversions fell.

The kernel pauses with the chip selected. If that blocks DRDY, which the datasheet leaves open, slow polls show too
few edges. The chip is then run at its sinc3 stage's rate, and the average that it would take is taken here.
"""

import binascii
import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from heavyspot.arrays import Flags, Integers, Reals
from heavyspot.drivers.device import Gpio
from heavyspot.drivers.roles import Dropout, Samples
from heavyspot.drivers.sensors.acquisition import SpiConverter
from heavyspot.drivers.sensors.conversion_grid import LEAST_EDGES, fit_grid, number_frames
from heavyspot.drivers.sensors.gain_ranging import GainRanging
from heavyspot.drivers.sensors.select_pulses import middle
from heavyspot.drivers.sensors.spi_wiring import bus_wiring, open_bus
from heavyspot.drivers.sensors.timed_bus import BLOCK_S, MOST_CORRUPT, Octets, TimedBus
from heavyspot.drivers.tach.edge_log import EdgeLog
from heavyspot.schema import Whole

if TYPE_CHECKING:
    from heavyspot.doctor.host import Host

_FRAME_BYTES, _CHECKED_BYTES = 18, 15
_FRAME_CLOCKS = 9 * _FRAME_BYTES
_NULL, _RESET, _LOCK, _UNLOCK, _READ, _WRITE = 0x0000, 0x0011, 0x0555, 0x0655, 0xA000, 0x6000
_ID, _MODE, _CLOCK, _GAIN = 0, 2, 3, 4
_RUNNING_MODE = 0x0110
"""24-bit words, with the reset flag cleared."""
_HIGH_RESOLUTION = 0b10
_STATUS_MASK, _RUNNING_STATUS = 0x8F, 0x81
"""In the status word's high byte: locked, not reset since, and the same CRC and word size."""
_FULL_SCALE = 2**23
_UNSETTLED_SAMPLES = 5
_POLL_PERIODS = 0.62
_MOST_CLOCK_ERROR = 0.02
_SINC3_RATIO = 1024
_SINC3_CLOCK_HZ = 2_000_000
"""The slowest SPI clock that keeps up with that stage."""

# A CRC is linear, so each byte's share of it can be looked up, for all frames at once.
_CRC_OF_ZEROS = binascii.crc_hqx(bytes(_CHECKED_BYTES), 0xFFFF)
_CRC_SHARES = np.array(
    [binascii.crc_hqx(bytes([byte]) + bytes(after), 0) for after in range(_CHECKED_BYTES) for byte in range(256)],
    np.uint16,
)
_CRC_ROWS = 256 * np.arange(_CHECKED_BYTES)[::-1, None]


class Ads131m04Settings(SpiConverter):
    ready_gpio: Gpio | None = None
    rate_hz: Literal[1000, 2000, 4000, 8000] = 4000
    clkin_hz: Annotated[Whole, Field(ge=2_000_000, le=8_400_000)] = 8_192_000
    max_gain: Literal[1, 2, 4, 8, 16, 32, 64, 128] = 32
    ignored_keys = {"reference_v": 3.3}
    spi_mode, usual_clock_hz, inputs = 1, 4_000_000, 4
    jumper_remedy = "Put a 3:1 divider in the jumper"
    starter = """\
ready_gpio = 22             # CHECK: the pin that DRDY is wired to
max_gain = 4                # more only behind a buffer"""
    parts = (
        "An ADS131M04 converter board, with an 8.192 MHz oscillator",
        "Analogue vibration sensors, each with a divider or a coupling capacitor that keeps it within ±1.2 V",
    )

    @classmethod
    def detected(cls, host: "Host") -> str | None:
        return open_bus(host)

    def wiring(self) -> list[str]:
        return [
            "ADS131M04 AVDD, DVDD and SYNC/RESET to 3.3 V; AGND and DGND to ground; CLKIN to the oscillator",
            *bus_wiring("ADS131M04", "SCLK", "DOUT", "DIN", "CS", self.chip_select_gpio),
            f"ADS131M04 DRDY to GPIO {self.ready_gpio}",
            "Each sensor across its input's two pins: AIN0P and AIN0N for input 0, and so on",
        ]

    @model_validator(mode="after")
    def _suits_the_chip(self) -> Self:
        if self.ready_gpio is None:
            raise ValueError("ads131m04 needs ready_gpio, the pin that its DRDY is wired to")
        if self.spi_clock_hz < 500 * self.rate_hz:
            raise ValueError(f"clock_hz must be at least {500 * self.rate_hz} to keep up with this rate_hz")
        return self

    @property
    def oversampling(self) -> int:
        """`rate_hz` is the rate that it gives at the nominal CLKIN."""
        return 4_096_000 // self.rate_hz

    def pins(self) -> dict[str, int]:
        assert self.ready_gpio is not None
        return super().pins() | {"ready_gpio": self.ready_gpio}

    def range_v(self) -> tuple[float, float]:
        return -1.2, 1.2

    def samples_a_second(self, channels: int) -> float:
        return self.clkin_hz / 2 / self.oversampling

    def response(self, frequency_hz: float) -> float:
        if not frequency_hz:
            return 1.0
        # A sinc3 stage of up to 1024 modulator clocks, then a plain average of its results.
        whole = math.pi * frequency_hz / self.samples_a_second(1)
        stage = whole * min(1, 1024 / self.oversampling)
        return abs((math.sin(stage) / stage) ** 2 * math.sin(whole) / whole)

    def at_fixed_gain(self) -> Self:
        return self.model_copy(update={"max_gain": 1})

    def converter(self, inputs: list[int], bus: TimedBus, edges: EdgeLog) -> "Ads131m04":
        return Ads131m04(self, inputs, bus, edges)


class Ads131m04:
    def __init__(self, settings: Ads131m04Settings, inputs: list[int], bus: TimedBus, edges: EdgeLog) -> None:
        self._settings, self._inputs, self._bus, self._edges = settings, inputs, bus, edges
        self._ready_gpio = settings.pins()["ready_gpio"]
        self._enabled = sum(1 << channel for channel in inputs)
        self._ranging = GainRanging(len(inputs), settings.max_gain)
        self._choose_rate(settings.oversampling)

    def _choose_rate(self, oversampling: int) -> None:
        self._oversampling = oversampling
        self._period_s = 2 * oversampling / self._settings.clkin_hz
        # The sinc3 stage delays by one and a half of its own periods, and the average after it by half the rest.
        self._delay_periods = 0.5 + min(1, _SINC3_RATIO / oversampling)
        self._poll_s = _POLL_PERIODS * self._period_s
        self._pause_s = self._poll_s - _FRAME_CLOCKS / self._settings.spi_clock_hz - 15e-6
        self._doublings: Integers | None = None
        """The gains that the chip is known to have. None until it has been set up."""

    def read(self) -> Samples:
        is_settled = self._doublings is not None and np.array_equal(self._doublings, self._ranging.doublings)
        if not is_settled:
            try:
                self._configure()
            except Dropout:
                # Tried again at once, a short disturbance would use up every try.
                self._poll()
                raise
        replies, polled_s, ready_s = self._poll()
        is_sound, is_new = _passes_crc(replies), replies[:, 1] & self._enabled != 0
        self._require_health(replies, is_sound, is_new)
        frames, times_s = self._time_frames(ready_s, polled_s, is_new, is_sound)
        if not is_settled:
            frames, times_s = frames[_UNSETTLED_SAMPLES:], times_s[_UNSETTLED_SAMPLES:]
        return self._samples(replies[frames], times_s)

    def _poll(self) -> tuple[Octets, Reals, Reals]:
        """A block's replies, when each was asked for, and when DRDY fell."""
        replies = self._bus.run((_frame(_NULL),), round(BLOCK_S / self._poll_s), round(self._pause_s * 1e6))
        if replies.min() == replies.max():
            raise self._bus.silence("its data line never moves, so no converter is answering")
        try:
            polled_s = self._bus.pulses().starts_s
        finally:
            ready = self._edges.take(self._ready_gpio)
        self._keep_pace(polled_s)
        # Edges from before the first poll may be from before a reset, on another grid.
        return replies, polled_s, ready.times_s[~ready.rising & (ready.times_s > np.nanmin(polled_s))]

    def _configure(self) -> None:
        """The chip is left locked, so that noise on its data line cannot pass for a command."""
        gains = zip(self._inputs, self._ranging.doublings.tolist(), strict=True)
        ratio = (self._oversampling // 128).bit_length() - 1
        wanted = {
            _MODE: _RUNNING_MODE,
            _CLOCK: self._enabled << 8 | ratio << 2 | _HIGH_RESOLUTION,
            _GAIN: sum(doublings << 4 * channel for channel, doublings in gains),
        }
        is_running, self._doublings = self._doublings is not None, None
        frames = [_frame(_UNLOCK)] if is_running else [_frame(_UNLOCK), _frame(_RESET), _frame(_NULL)]
        frames += [
            _frame(_WRITE | address << 7, wanted[address]) for address in ([_GAIN] if is_running else wanted)
        ]
        frames += [_frame(_LOCK), *(_frame(_READ | address << 7) for address in (_ID, *wanted)), _frame(_NULL)]
        # Each frame brings the answer to the one before.
        answers = self._bus.run_untimed(tuple(frames))[-1 - len(wanted) :]
        is_sound = _passes_crc(answers)
        if not is_sound.all():
            raise self._bus.corruption(1 - float(is_sound.mean()))
        identity, *values = _word(answers, 0).tolist()
        if identity >> 8 != 0x24:
            raise self._bus.dropout(f"is another chip, with ID {identity:04X}", "Check adc.driver")
        if values != list(wanted.values()):
            raise self._bus.dropout("does not keep its settings", "Check its supply and its DIN wire")
        self._doublings = self._ranging.doublings

    def _require_health(self, replies: Octets, is_sound: Flags, is_new: Flags) -> None:
        if (is_sound & (replies[:, 0] & _STATUS_MASK != _RUNNING_STATUS)).any():
            self._doublings = None
            raise self._bus.dropout("keeps resetting", "Check its supply, and that its SYNC/RESET pin is held high")
        if (corrupt := 1 - np.count_nonzero(is_sound) / len(replies)) > MOST_CORRUPT:
            self._doublings = None
            raise self._bus.corruption(corrupt)
        if not (is_new & is_sound).any():
            self._doublings = None
            raise self._bus.dropout("answers but does not convert", "Check the oscillator on its CLKIN pin")

    def _keep_pace(self, polled_s: Reals) -> None:
        """The kernel sleeps longer than it is asked to, and the SPI clock moves with the core's."""
        lag_s = middle(np.diff(polled_s)) - self._poll_s
        if abs(lag_s) > 0.04 * self._poll_s:
            self._pause_s = min(max(self._pause_s - 0.7 * lag_s, 0), self._poll_s)

    def _time_frames(
        self, ready_s: Reals, polled_s: Reals, is_new: Flags, is_sound: Flags
    ) -> tuple[Integers, Reals]:
        """The frames to keep, and the moment of the input that each stands for."""
        if len(ready_s) < LEAST_EDGES:
            remedy = "Check adc.ready_gpio and its wire"
            if self._settings.spi_clock_hz < _SINC3_CLOCK_HZ:
                remedy += f", and raise adc.clock_hz to {_SINC3_CLOCK_HZ}"
            elif self._oversampling > _SINC3_RATIO:
                self._choose_rate(_SINC3_RATIO)
            raise Dropout(
                "edges-silent",
                f"The converter's DRDY pulses on GPIO {self._ready_gpio} are not being reported",
                remedy,
            )
        grid = fit_grid(ready_s, self._period_s)
        if grid is None or abs(grid.period_s / self._period_s - 1) > _MOST_CLOCK_ERROR:
            raise self._wrong_rate()
        frames, numbers = number_frames(grid, polled_s, is_new, is_sound)
        if len(frames) < 0.25 * BLOCK_S / self._period_s:
            raise self._bus.slowness()
        if middle(np.diff(numbers)) != 1:
            raise self._wrong_rate()
        return frames, grid.origin_s + (numbers - self._delay_periods) * grid.period_s

    def _wrong_rate(self) -> Dropout:
        return self._bus.dropout(
            f"does not convert evenly at {self._settings.samples_a_second(1):.0f} samples a second",
            "Check adc.clkin_hz against its oscillator, and look for noise on its DRDY wire",
        )

    def _samples(self, replies: Octets, times_s: Reals) -> Samples:
        # Each word is read with the byte after it, which a shift that keeps the sign then drops.
        words = np.ndarray((4, len(replies)), ">i4", replies.data, offset=3, strides=(3, _FRAME_BYTES))
        codes = words[self._inputs] >> 8
        gains = 2**self._ranging.doublings
        peaks = np.maximum(codes.max(axis=1) + 1, -codes.min(axis=1)) / _FULL_SCALE
        clipped = peaks >= 1
        if (clipped & (gains > 1)).any():
            self._ranging.start_again()
            raise self._bus.dropout("keeps outrunning its gain ranging", "Lower adc.max_gain")
        self._ranging.observe(peaks / gains)
        volts = codes * (self._settings.half_range_v / _FULL_SCALE / gains)[:, None]
        if (count := self._settings.oversampling // self._oversampling) > 1:
            times_s, volts = self._averaged(times_s, volts, count)
        return Samples(np.tile(times_s, (len(codes), 1)), volts, clipped)

    def _averaged(self, times_s: Reals, volts: Reals, count: int) -> tuple[Reals, Reals]:
        """Only groups with no conversion missing."""
        groups = np.rint((times_s - times_s[0]) / self._period_s).astype(np.int64) // count
        whole = np.bincount(groups)[groups] == count
        if not whole.any():
            raise self._bus.slowness()
        return times_s[whole].reshape(-1, count).mean(1), volts[:, whole].reshape(len(volts), -1, count).mean(2)


def _frame(*words: int) -> bytes:
    return b"".join((word << 8).to_bytes(3) for word in words).ljust(_FRAME_BYTES, b"\0")


def _passes_crc(replies: Octets) -> Flags:
    shares = _CRC_SHARES.take(replies.T[:_CHECKED_BYTES] + _CRC_ROWS)
    return np.asarray(np.bitwise_xor.reduce(shares) ^ _CRC_OF_ZEROS == _word(replies, _CHECKED_BYTES))


def _word(replies: Octets, at: int) -> Integers:
    return replies[:, at].astype(np.int64) << 8 | replies[:, at + 1]
