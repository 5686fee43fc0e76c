"""What converters on SPI share: their keys, and samples and tach edges joined into blocks on one clock."""

import math
import os
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from heavyspot.drivers.device import Device, Gpio, GpioTach, SensorDevice
from heavyspot.drivers.findings import ADC, Finding
from heavyspot.drivers.roles import Block, Converter, Dropout, Edges, EdgeSource
from heavyspot.drivers.sensors.timed_bus import TimedBus
from heavyspot.drivers.spi import SOCKET_SCHEME
from heavyspot.drivers.tach.edge_log import EdgeLog
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault
from heavyspot.schema import PathText, Whole

if TYPE_CHECKING:
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext
    from heavyspot.doctor.host import Host

_MOST_DROPOUTS = 4
_FORGIVEN_A_BLOCK = 0.25
"""So a stand that loses more than one block in five stops too, though they never come in a row."""


class SpiConverter(SensorDevice):
    device: PathText = "/dev/spidev0.0"
    chip_select_gpio: Gpio = 8
    clock_hz: Annotated[Whole, Field(ge=10_000, le=25_000_000)] | None = None
    spi_mode: ClassVar[int]
    usual_clock_hz: ClassVar[int]

    @classmethod
    def starter_text(cls, driver: str, tach: type[Device], profile: str | None) -> str:
        select = "23       # CHECK: a spare pin, wired to CE0 (GPIO 8)"
        if issubclass(tach, GpioTach) and tach.sees_pins_in_use:
            select = "8        # CE0"
        return (
            f'device = "/dev/spidev0.0"\nchip_select_gpio = {select}. It gives each sample its time\n{cls.starter}'
        )

    @property
    def spi_clock_hz(self) -> int:
        return self.clock_hz or self.usual_clock_hz

    def pins(self) -> dict[str, int]:
        return {"chip_select_gpio": self.chip_select_gpio}

    def select_gpio(self) -> int:
        return self.chip_select_gpio

    def addresses(self) -> set[str]:
        return {os.path.realpath(self.device)}

    def require_fit(self, stand: "Stand") -> None:
        if not isinstance(stand.tach, GpioTach):
            raise ValueError(f"the {self.driver.upper()} needs a tach on a GPIO pin, to time its samples by")
        for bus, pins in {"spidev0.": range(7, 12), "spidev1.": range(18, 22)}.items():
            if stand.permit and bus in self.device and stand.permit.gpio in pins:
                raise ValueError("permit.gpio is also a pin of the converter's SPI bus")
        if not stand.tach.sees_pins_in_use and "spidev0." in self.device and self.chip_select_gpio in (7, 8):
            raise ValueError(
                f"{stand.tach.driver} cannot watch a pin that the SPI driver owns: wire chip select to a spare "
                "pin too, and give that as adc.chip_select_gpio"
            )

    def open(self, stand: "Stand", transports: Transports) -> "DirectAcquisition":
        return DirectAcquisition(stand, transports)

    @abstractmethod
    def converter(self, inputs: list[int], bus: TimedBus, edges: EdgeLog) -> Converter: ...

    def check_host(self, host: "Host") -> Iterator[Finding]:
        yield from host.check_spi(None if self.device.startswith(SOCKET_SCHEME) else self.device)

    def check_without_tach(self, context: "CheckContext") -> Iterator[Finding]:
        """A driver looks at its replies before it looks for their pulses, so a silent converter still shows."""
        with closing(DirectAcquisition(context.stand, context.transports, _NoEdges())) as acquisition:
            acquisition.read()
        yield ADC.ok("adc", f"The {self.driver.upper()} answers on {self.device}")


class _NoEdges:
    sees_both_edges, patience_s, unseen_loss_s, losses = False, 0.0, math.inf, 0

    def read(self, timeout_s: float) -> dict[int, Edges]:
        return {}

    def now_s(self) -> float:
        return 0.0

    def check_alive(self) -> None:
        """There is nothing to die."""

    def close(self) -> None:
        """There is nothing to release."""


class DropoutBudget:
    def __init__(self) -> None:
        self._spent = 0.0

    def spend(self, dropout: Dropout, source: EdgeSource) -> None:
        """Raises once there have been too many."""
        self._spent += 1
        if self._spent > _MOST_DROPOUTS:
            source.check_alive()
            raise MachineFault(dropout.code, dropout.cause, dropout.remedy) from None

    def forgive(self) -> None:
        self._spent = max(self._spent - _FORGIVEN_A_BLOCK, 0)


class DirectAcquisition:
    """Acquires in the caller's own thread."""

    def __init__(self, stand: "Stand", transports: Transports, source: EdgeSource | None = None) -> None:
        assert isinstance(stand.tach, GpioTach)
        assert isinstance(stand.adc, SpiConverter)
        self._tach, adc = stand.tach, stand.adc
        self._dropouts, self._losses = DropoutBudget(), 0
        self._delay_s = adc.delay_us * 1e-6
        with ExitStack() as opened:
            source = source or self._tach.open(adc, transports)
            self._edges = EdgeLog(opened.enter_context(closing(source)), transports.now_s)
            self._bus = TimedBus(adc, self._edges, transports, self._tach.loss_remedy)
            opened.callback(self._bus.close)
            self._converter = adc.converter([channel.input for channel in stand.channel], self._bus, self._edges)
            self._opened = opened.pop_all()

    def read(self) -> list[Block]:
        try:
            samples = self._converter.read()
        except Dropout as dropout:
            self._dropouts.spend(dropout, self._edges.source)
            return []
        self._dropouts.forgive()
        tach = self._edges.take(self._tach.gpio)
        leading = tach.rising == (self._tach.edge == "rising")
        known, self._losses = self._losses, self._edges.source.losses + self._bus.losses
        until_s = float(samples.times_s[-1, -1])
        if self._delay_s:
            samples = replace(samples, times_s=samples.times_s - self._delay_s)
        return [Block(samples, tach.times_s[leading], until_s, self._losses > known)]

    def close(self) -> None:
        self._opened.close()
