"""The part of a stand file that describes a laser behind the gate."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from heavyspot.drivers.device import Baud, DriverName, LaserDevice
from heavyspot.drivers.findings import Finding
from heavyspot.drivers.roles import Laser
from heavyspot.drivers.tools.grbl.settings import PositionerSettings
from heavyspot.drivers.transports import Transports
from heavyspot.schema import Number, PathText, Whole

if TYPE_CHECKING:
    from heavyspot.config.recipe import Recipe
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext
    from heavyspot.doctor.host import Host

_LONGEST_LEAD_US = 5000


class LaserSettings(LaserDevice):
    driver: DriverName = "gate"
    device: PathText
    baud: Baud = 115200
    angle_deg: Number = 0.0
    """From the tach pickup to the beam, with rotation."""
    min_pulse_us: Annotated[Whole, Field(ge=10, le=20_000)] = 10
    max_pulse_us: Annotated[Whole, Field(ge=10, le=20_000)] = 2000
    max_duty: Annotated[Number, Field(gt=0, le=0.25)] = 0.05
    enable_lead_ms: Annotated[Whole, Field(ge=5, le=1000)] = 10
    parts = (
        "A pulsed laser that can remove the rotor's metal. It is Class 4",
        "A Raspberry Pi Pico with the gate's firmware, and an isolator for each of the laser's signals",
        "A light-tight enclosure with a locked door, a safety relay, an emergency stop and fume extraction",
    )

    @classmethod
    def detected(cls, host: "Host") -> str | None:
        return "the serial port /dev/ttyAMA0, which a gate may be on" if host.matching("/dev/ttyAMA0") else None

    def wiring(self) -> list[str]:
        return [
            f"The Pico's GP0 to GPIO 15, its GP1 to GPIO 14, and its ground to the Pi's ({self.device})",
            "GP2 to the tach's output",
            "GP3 high while the door is closed, and GP4 high while the laser has no alarm, each by an isolator",
            "GP6 to the laser's enable, and GP7 to its modulation, each by an isolator with 4.7 kΩ to ground",
            "The door and the emergency stop must cut the laser and the drive by wire, through the safety relay. "
            "See docs/reference/laser-gate.md",
        ]

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not self.delay_us[0] <= self.delay_us[1] <= 10_000:
            raise ValueError("delay_us must rise, to at most 10000")
        if self.min_pulse_us > self.max_pulse_us:
            raise ValueError("min_pulse_us cannot be over max_pulse_us")
        return self

    def serial_port(self) -> str:
        return self.device

    def require_fit(self, stand: "Stand") -> None:
        if not stand.drive.is_automatic:
            raise ValueError("a laser needs a drive that the controller can stop, not a manual one")

    def lead_us(self, pulse_us: int) -> int:
        """The middle of the pulse's light must meet the middle of the spot."""
        return round(sum(self.delay_us) / 2 + pulse_us / 2)

    def recipe_faults(self, recipe: "Recipe") -> Iterator[str]:
        if not (process := recipe.laser):
            return
        if process.pulse_us > self.max_pulse_us:
            yield f"laser, pulse_us: this is over max_pulse_us = {self.max_pulse_us}"
        if process.pulse_us < self.min_pulse_us:
            yield f"laser, pulse_us: this is under min_pulse_us = {self.min_pulse_us}"
        if 1.05 * process.smear_deg / 360 > self.max_duty:
            yield f"laser, pulse_us: one pulse a revolution is over max_duty = {self.max_duty:g}"
        if self.lead_us(process.pulse_us) > _LONGEST_LEAD_US:
            yield f"laser, pulse_us: the gate allows {_LONGEST_LEAD_US} µs for half of this plus the mean delay"
        yield from super().recipe_faults(recipe)

    def open(self, stand: "Stand", transports: Transports) -> Laser:
        from heavyspot.drivers.tools.laser.head import LaserHead

        assert isinstance(stand.positioner, PositionerSettings)
        return LaserHead(self, stand.positioner, transports)

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        from heavyspot.drivers.tools.laser.checks import check_gate

        return check_gate(context, self)
