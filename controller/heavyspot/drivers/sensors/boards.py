"""What accelerometer boards share: their keys, their inputs, and the doctor's checks of them."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.drivers.device import Gpio, GpioTach, SensorDevice
from heavyspot.drivers.findings import ADC, Check, Finding
from heavyspot.drivers.sensors.fifo_acquisition import AXES, FifoAcquisition, FifoChip
from heavyspot.drivers.transports import Transports

if TYPE_CHECKING:
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext, Recorder

AXIS = Check("axis")
_G_PER_UNIT = {"g": 1.0, "m/s2": 1 / 9.80665}
_MOST_TRIM = 0.25
_LISTEN_S = 1.0
_CLEAR_SIGMAS = 10
_FAINT = 0.25
"""Of the strongest axis."""


class BoardSettings(SensorDevice):
    """Inputs 0 to 2 are the first board's x, y and z, and 3 to 5 the second's. Samples are in g."""

    interrupt_gpio: Gpio | None = None
    second_interrupt_gpio: Gpio | None = None
    inputs, input_step, sample_unit, can_time_itself = 2 * len(AXES), len(AXES), "g", True
    channel_starter = "least_rms = 0.001           # less signal than this is a dead sensor"
    second_key: ClassVar[str]
    delay_periods: ClassVar[float]
    """By which its filter delays the signal."""

    @property
    @abstractmethod
    def bandwidth_hz(self) -> float:
        """Where its filter passes half the power."""

    @property
    @abstractmethod
    def poll_s(self) -> float: ...

    @abstractmethod
    def bus_pins(self) -> set[int]: ...

    @abstractmethod
    def chip(self, number: int, transports: Transports) -> FifoChip: ...

    @abstractmethod
    def check_bus(self, context: "CheckContext") -> Iterator[Finding]:
        """That each board in use answers."""

    @classmethod
    def channel_defaults(cls, unit: str) -> dict[str, object]:
        return {"unit": "g", "volts_per_unit": _G_PER_UNIT.get(unit, 1.0)}

    @property
    def boards(self) -> int:
        return 1 if getattr(self, self.second_key) is None else 2

    @property
    def interrupt_pins(self) -> list[tuple[str, int | None]]:
        return [(key, getattr(self, key)) for key in ("interrupt_gpio", "second_interrupt_gpio")]

    def boards_in_use(self, stand: "Stand") -> list[int]:
        return sorted({channel.input // len(AXES) for channel in stand.channel})

    def pins(self) -> dict[str, int]:
        return {key: gpio for key, gpio in self.interrupt_pins if gpio is not None}

    def response(self, frequency_hz: float) -> float:
        # The datasheets give the bandwidth but not the shape. A filter of even delay is close to a Gaussian.
        return float(0.5 ** (min(frequency_hz / self.bandwidth_hz, 2) ** 2 / 2))

    def require_fit(self, stand: "Stand") -> None:
        if not isinstance(stand.tach, GpioTach):
            raise ValueError(f"the {self.driver.upper()} needs a tach on a GPIO pin, to time its samples by")
        if self.boards == 1 and (self.boards_in_use(stand) != [0] or self.second_interrupt_gpio is not None):
            raise ValueError(
                f"inputs 3 to 5 and second_interrupt_gpio are a second board's: give adc.{self.second_key}"
            )
        for key, gpio in stand.pins().items():
            if gpio in self.bus_pins():
                raise ValueError(f"{key} is also a pin of the {self.driver.upper()}'s bus")
        for channel in stand.channel:
            if channel.unit not in _G_PER_UNIT:
                raise ValueError(f"channel {channel.name!r}: an accelerometer's unit is g or m/s2")
            if abs(abs(channel.volts_per_unit) / _G_PER_UNIT[channel.unit] - 1) > _MOST_TRIM:
                raise ValueError(
                    f"channel {channel.name!r}: the board knows its own scale, so take volts_per_unit out"
                )

    def open(self, stand: "Stand", transports: Transports) -> FifoAcquisition:
        return FifoAcquisition(self, stand, transports)

    def interrupt_wiring(self, board: str, number: int, pin: str) -> list[str]:
        gpio = self.interrupt_pins[number][1]
        return [] if gpio is None else [f"{board} {pin} to GPIO {gpio}"]

    def check_without_tach(self, context: "CheckContext") -> Iterator[Finding]:
        return self.check_bus(context)

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        yield from self.check_bus(context)
        with closing(self.open(context.stand, context.transports)) as acquisition:
            until_s = context.transports.now_s() + _LISTEN_S
            while context.transports.now_s() < until_s:
                context.heed_abort()
                acquisition.read()
        for overflow in acquisition.overflows[:1]:
            yield ADC.warning("fifo-overflow", overflow.cause, overflow.remedy)

    def spare_inputs(self, stand: "Stand") -> list[int]:
        read, boards = {channel.input for channel in stand.channel}, self.boards_in_use(stand)
        return [each for each in range(self.inputs) if each // len(AXES) in boards and each not in read]

    def check_turning(self, context: "CheckContext", recorder: "Recorder", marks_s: Reals) -> Iterator[Finding]:
        """Unbalance shakes a bearing across the shaft, so an axis that feels little of it points the wrong way."""
        stand = context.stand
        inputs = [*(channel.input for channel in stand.channel), *self.spare_inputs(stand)]
        found = {each: _once_a_turn(*recorder.channel(row), marks_s) for row, each in enumerate(inputs)}
        for channel in stand.channel:
            first = channel.input - channel.input % len(AXES)
            sizes_g, sigmas_g = np.array([found[first + axis] for axis in range(len(AXES))]).T
            own, best = channel.input - first, int(sizes_g.argmax())
            felt = ", ".join(f"{axis} {1e3 * size_g:.1f}" for axis, size_g in zip(AXES, sizes_g, strict=True))
            text = f"{channel.name} reads {AXES[own]}. Once a turn, its board feels {felt} mg"
            if sizes_g[best] < _CLEAR_SIGMAS * sigmas_g.max():
                remedy = "Fit a trial weight, or give a higher --rpm, and spin again"
                yield AXIS.note("axis-unsure", f"{text}: too little to tell which axis is radial", remedy)
            elif sizes_g[own] >= _FAINT * sizes_g[best]:
                yield AXIS.ok("axis", text)
            else:
                remedy = f"In the [[channel]] named {channel.name!r}, write input = {first + best}"
                if first + best in inputs[: len(stand.channel)]:
                    remedy = "Another channel reads the radial axis. Turn the board, or take this channel out"
                text += f". So {AXES[own]} lies along the shaft, or the mount is stiff that way"
                yield AXIS.fault("axis-not-radial", text, remedy, input=first + best)


def _once_a_turn(times_s: Reals, g: Reals, marks_s: Reals) -> tuple[float, float]:
    """The amplitude, and its uncertainty."""
    inside = (times_s >= marks_s[0]) & (times_s < marks_s[-1])
    if np.count_nonzero(inside) < 2:
        return 0.0, np.inf
    turn = np.exp(2j * np.pi * np.interp(times_s[inside], marks_s, np.arange(len(marks_s))))
    swing = g[inside] - g[inside].mean()
    vector = 2 * np.mean(swing * turn)
    return float(abs(vector)), float((swing - (vector / turn).real).std() * np.sqrt(2 / len(swing)))
