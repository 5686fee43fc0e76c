"""A relay on a pin, for a motor with one speed."""

from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Literal

from heavyspot.balancing.readings import OFF_SPEED
from heavyspot.drivers.device import Device
from heavyspot.drivers.drives.dead_man import SILENCE_S, DeadManPin, PinDriveDevice
from heavyspot.drivers.findings import DRIVE, Finding
from heavyspot.drivers.roles import DriveStatus, Operator, Speedometer, Wait
from heavyspot.drivers.tach.gpiod import GpiodTach, find_chip
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault
from heavyspot.schema import AnyCase

if TYPE_CHECKING:
    from heavyspot.config.recipe import Recipe
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext
    from heavyspot.doctor.host import Host

_LAST_PULLED_UP = 8
"""From power-up, a Pi pulls the pins up to this one high, and the others low."""
_LOOK_S, _STEADY = 0.5, 0.002


class RelaySettings(PinDriveDevice):
    active: Annotated[Literal["high", "low"], AnyCase] = "high"
    dead_man: Annotated[Literal["pigpiod", "permit"], AnyCase] = "pigpiod"
    starter = """\
# The recipe needs single_speed = true, and the motor's real speed as top_rpm.
gpio = 18                   # CHECK: to the relay module's input
active = "high"             # CHECK: the level that switches the motor on
dead_man = "pigpiod"        # what switches it off if Heavyspot dies; "permit" on a Pi 5
ramp_rpm_s = 1000           # CHECK: about how fast the motor speeds up
coast_s = 30                # CHECK: the longest that the rotor can coast"""
    parts = (
        "An enclosed relay module with a 3.3 V input, rated for the motor's starting current",
        "A 10 kΩ resistor",
        "A switch in the motor's supply that you can reach",
    )

    @classmethod
    def starter_text(cls, driver: str, tach: type[Device], profile: str | None) -> str:
        text = super().starter_text(driver, tach, profile)
        return text.replace('"pigpiod"', '"permit" ') if issubclass(tach, GpiodTach) else text

    def wiring(self) -> list[str]:
        rail = "ground" if self.active == "high" else "3.3 V"
        return [
            f"Relay input to GPIO {self.gpio}, and through 10 kΩ to {rail}",
            "Relay ground to a ground pin, and its supply as its label says",
            "The motor's supply through the relay's COM and NO contacts, never NC",
        ]

    def require_fit(self, stand: "Stand") -> None:
        if self.dead_man == "pigpiod":
            return
        if not stand.permit:
            raise ValueError('drive.dead_man = "permit" needs a [permit], or the motor could outlive Heavyspot')
        if not isinstance(stand.tach, GpiodTach) or self.active == "low":
            raise ValueError('drive.dead_man = "permit" needs tach.driver = "gpiod" and drive.active = "high"')

    def open(self, stand: "Stand", transports: Transports, operator: Operator) -> "Relay":
        return Relay(self, self._pin(stand, transports))

    def test_spin_rpm(self, slow_rpm: float, recipe: "Recipe") -> float:
        return recipe.speeds.top_rpm

    def recipe_faults(self, recipe: "Recipe") -> Iterator[str]:
        if not recipe.speeds.single_speed:
            yield "speeds: give single_speed = true, and the motor's own speed as top_rpm, for the relay"

    def check_host(self, host: "Host") -> Iterator[Finding]:
        if self.dead_man == "pigpiod":
            yield from super().check_host(host)

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        with closing(self._pin(context.stand, context.transports)) as pin:
            yield from pin.check()
        if (self.gpio <= _LAST_PULLED_UP) == (self.active == "high"):
            text = f"GPIO {self.gpio} is pulled {self.active} while the Pi starts, which can start the motor"
            remedy = f"Move the wire to {'a GPIO from 9 to 27' if self.active == 'high' else 'GPIO 4, 5 or 6'}"
            yield DRIVE.warning("relay-on-at-boot", text, remedy)

    def _pin(self, stand: "Stand", transports: Transports) -> "DeadManPin | _KernelPin":
        if self.dead_man == "permit":
            return _KernelPin(self.gpio, stand, transports)
        off = int(self.active == "low")
        return DeadManPin(self, transports, is_servo=False, stop=off, idle=off)


class _KernelPin:
    """The kernel holds its level whatever becomes of the controller. The permit cuts the motor's power."""

    def __init__(self, gpio: int, stand: "Stand", transports: Transports) -> None:
        assert isinstance(stand.tach, GpiodTach)
        self._gpio, self._level = gpio, 0
        try:
            self._line = find_chip(stand.tach, transports).watch(gpio, True, "down", 0)
        except OSError as error:
            raise self._fault(error) from None

    def hold(self, value: int) -> None:
        try:
            self._line.send(bytes([value]))
        except OSError as error:
            raise self._fault(error) from None
        self._level = value

    def release(self) -> None:
        self.hold(0)

    def is_on(self) -> bool:
        return bool(self._level)

    begin, is_held = release, is_on

    def check(self) -> Iterator[Finding]:
        yield DRIVE.ok("drive", f"GPIO {self._gpio} is free for the relay")

    def close(self) -> None:
        self._line.close()

    def _fault(self, error: OSError) -> MachineFault:
        cause = f"The relay's GPIO {self._gpio} cannot be used: {error}"
        return MachineFault("drive-silent", cause, "Check that nothing else uses the pin")


class Relay:
    def __init__(self, settings: RelaySettings, pin: DeadManPin | _KernelPin) -> None:
        self._settings, self._pin, self._on = settings, pin, int(settings.active == "high")
        self._is_started = False

    def reach(self, speed_rpm: float, tach: Speedometer, wait: Wait) -> None:
        if not self._is_started:
            self._pin.begin()
            self._pin.hold(self._on)
            self._is_started = True
        deadline_s, now_rpm = tach.now_s + 10 + 3 * speed_rpm / self._settings.ramp_rpm_s, 0.0
        while tach.now_s < deadline_s:
            looked_s, earlier_rpm = tach.now_s, now_rpm
            while tach.now_s < looked_s + _LOOK_S:
                wait()
            now_rpm = tach.speed_rpm()
            if abs(now_rpm - earlier_rpm) < _STEADY * now_rpm and abs(now_rpm / speed_rpm - 1) <= OFF_SPEED:
                return
        raise MachineFault(
            "wrong-speed",
            f"The motor turns at {now_rpm:.0f} rpm, and a relay cannot bring it to {speed_rpm:.0f}",
            "Give the motor's own speed as the recipe's top_rpm, and check that the rotor has one mark",
        )

    def status(self) -> DriveStatus:
        if not self._is_started:
            return DriveStatus(running=self._pin.is_on(), fault=0)
        self._pin.hold(self._on)
        return DriveStatus(running=self._pin.is_held(), fault=0)

    def stop(self) -> None:
        self._is_started = False
        self._pin.release()

    prepare = coast = reset = stop

    def link_timeout_s(self) -> float | None:
        return SILENCE_S if self._settings.dead_man == "pigpiod" else None

    def tell(self, text: str) -> None:
        """There is nobody to hear it."""

    def close(self) -> None:
        self._pin.close()
