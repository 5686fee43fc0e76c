"""The devices' roles, where a person plays them."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from heavyspot.balancing.readings import OFF_SPEED
from heavyspot.drivers.device import DriveDevice, PlacerDevice
from heavyspot.drivers.findings import DRIVE, PLACER, Finding
from heavyspot.drivers.prompt import Prompt
from heavyspot.drivers.roles import DriveStatus, Operator, Speedometer, Wait
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault

if TYPE_CHECKING:
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext

_LOOK_S = 1.0
_STEADY = 0.005
"""How much the speed may change from one look to the next."""
_HINT_S = 8.0
_HASTY = 1.8
"""Of the pace that was asked for."""


def nobody_there() -> MachineFault:
    remedy = "Run this from a terminal, or start the part from the operator's screen or with `heavyspot send`"
    return MachineFault("no-operator", "A person is needed, and nobody is there", remedy)


class Nobody:
    """The operator of a stand that has none."""

    def tell(self, text: str) -> None:
        raise nobody_there()

    def ask(self, text: str, wait: Wait) -> str:
        raise nobody_there()


class HandDriveSettings(DriveDevice):
    is_automatic = False
    ignored_keys = dict.fromkeys(("profile", "rpm_per_hz", "device", "host", "link_timeout_s", "registers"))
    ignored_keys |= {"full_scale_hz": 50.0, "baud": 19200, "parity": "none", "stop_bits": 1}
    ignored_keys |= {"port": 502, "unit_id": 1, "timeout_s": 0.1}
    starter = """\
# You start and stop the motor when asked; nothing else can stop it.
coast_s = 30                # CHECK: the longest that the rotor can coast"""

    def open(self, stand: "Stand", transports: Transports, operator: Operator) -> "HandDrive":
        return HandDrive(operator)

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        yield DRIVE.skipped("a person runs the rotor")


class HandDrive:
    """It only says what is wanted, and the tach shows what is done. People take their time."""

    def __init__(self, operator: Operator) -> None:
        self.tell = operator.tell
        self._speed_rpm = 0.0
        self._has_run_up = False

    def prepare(self) -> None:
        self.tell("Keep the rotor stopped until you are asked to run it.")

    def link_timeout_s(self) -> None:
        return None

    def reach(self, speed_rpm: float, tach: Speedometer, wait: Wait) -> None:
        if not self._speed_rpm:
            self._order_speed(f"Close the guard, and run the rotor at {speed_rpm:.0f} rpm.", speed_rpm)
        elif round(speed_rpm) != round(self._speed_rpm):
            self._order_speed(f"Now run the rotor at {speed_rpm:.0f} rpm.", speed_rpm)
        self._speed_rpm = speed_rpm
        earlier_rpm, hinted_s, last_hint = 0.0, tach.now_s, ""
        while True:
            looked_s = tach.now_s
            while tach.now_s < looked_s + max(_LOOK_S, 180 / speed_rpm):
                wait()
            now_rpm = tach.speed_rpm() if len(tach.edges_since(looked_s)) > 1 else 0.0
            is_steady, earlier_rpm = abs(now_rpm - earlier_rpm) <= _STEADY * now_rpm, now_rpm
            if is_steady and abs(now_rpm / speed_rpm - 1) <= OFF_SPEED:
                return
            if tach.now_s - hinted_s > _HINT_S and (hint := _hint(now_rpm, speed_rpm, tach)) != last_hint:
                self.tell(hint)
                hinted_s, last_hint = tach.now_s, hint

    def run_up(self, speed_rpm: float, pace_rpm_s: float, tach: Speedometer, wait: Wait) -> None:
        """Returns as the rotor gets to that speed."""
        seconds = 5 * math.ceil((speed_rpm - self._speed_rpm) / pace_rpm_s / 5)
        opening = "Now run" if self._speed_rpm else "Close the guard, and run"
        self._order_speed(
            f"{opening} the rotor up steadily to {speed_rpm:.0f} rpm, in about {seconds} s. Be ready to stop.",
            speed_rpm,
            seconds=seconds,
        )
        self._speed_rpm, self._has_run_up = speed_rpm, True
        earlier_rpm, gained_s, last_hint = math.inf, tach.now_s, ""
        while True:
            looked_s, now_rpm = tach.now_s, 0.0
            while tach.now_s < looked_s + _LOOK_S:
                wait()
                now_rpm = tach.speed_rpm() if len(tach.edges_since(looked_s - _LOOK_S)) > 1 else 0.0
                if now_rpm >= (1 - OFF_SPEED) * speed_rpm:
                    return
            gain_rpm_s, earlier_rpm = (now_rpm - earlier_rpm) / _LOOK_S, now_rpm or math.inf
            gained_s = tach.now_s if gain_rpm_s > pace_rpm_s / 10 else gained_s
            hint = "Raise the speed more slowly." if gain_rpm_s > _HASTY * pace_rpm_s else last_hint
            if tach.now_s - gained_s > _HINT_S:
                hint = (
                    f"Go on up to {speed_rpm:.0f} rpm. If the motor cannot, press Ctrl-C and lower top_rpm."
                    if now_rpm
                    else _no_speed(tach, "run it up steadily")
                )
            if hint != last_hint:
                self.tell(last_hint := hint)

    def stop(self) -> None:
        if self._speed_rpm:
            text = "STOP the motor, and let the rotor coast." if self._has_run_up else "STOP the rotor."
            self.tell(Prompt(text, "stop"))
            self._speed_rpm, self._has_run_up = 0.0, False

    def coast(self) -> None:
        pass

    def reset(self) -> None:
        pass

    def status(self) -> DriveStatus:
        return DriveStatus(running=bool(self._speed_rpm), fault=0)

    def close(self) -> None:
        pass

    def _order_speed(self, text: str, speed_rpm: float, **more: float) -> None:
        self.tell(Prompt(text, "run", speed_rpm=float(speed_rpm), **more))


def _no_speed(tach: Speedometer, order: str) -> str:
    return (
        f"The tach shows no speed: {tach.tach_trouble() or 'no pulses are coming'}. If it is turning, STOP it "
        f"and check the pickup. If not, {order}."
    )


def _hint(now_rpm: float, wanted_rpm: float, tach: Speedometer) -> str:
    if not now_rpm:
        return _no_speed(tach, f"run the rotor at {wanted_rpm:.0f} rpm")
    return (
        f"The tach shows {float(f'{now_rpm:.3g}'):g} rpm. Hold it steady at {wanted_rpm:.0f} rpm, within "
        f"{OFF_SPEED:.0%}. If the motor cannot, press Ctrl-C and give its speed as the recipe's top_rpm."
    )


class HandPlacerSettings(PlacerDevice):
    correction = "placing by hand"
    ignored_keys = dict.fromkeys(("device", "baud", "confirm_pin", "timeout_s", "bin_capacity", "low_count"))
    ignored_keys |= dict.fromkeys(("home", "park", "move", "place", "remove"))
    starter = """\
# You fit the weights when asked, and may type what you really fitted.
accuracy = 0.02             # how well you know a weight's mass and place, as a fraction of it"""

    def open(self, stand: "Stand", transports: Transports) -> "Hands":
        return Hands()

    def require_fit(self, stand: "Stand") -> None:
        if stand.handler:
            raise ValueError("a [handler] moves by the placer's G-code, so the placer cannot be manual")

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        yield PLACER.skipped("a person fits the weights")


class Hands:
    """As a tool they have nothing to home, park or check."""

    def prepare(self, wait: Wait) -> None:
        pass

    def check(self, is_turning: bool) -> None:
        pass

    def work(self, lines: list[str], wait: Wait) -> bool:
        return False

    def park(self, wait: Wait) -> None:
        pass

    def halt(self) -> None:
        pass

    def close(self) -> None:
        pass
