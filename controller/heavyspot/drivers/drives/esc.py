"""A hobby ESC, worked by servo pulses. It knows no speeds, so the pulse is steered by the tach."""

from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from heavyspot.drivers.drives.dead_man import SILENCE_S, DeadManPin, PinDriveDevice
from heavyspot.drivers.findings import DRIVE, Finding
from heavyspot.drivers.roles import DriveStatus, Operator, Speedometer, Wait
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault
from heavyspot.schema import Number, Whole

if TYPE_CHECKING:
    from heavyspot.config.recipe import Recipe
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext

Pulse = Annotated[Whole, Field(ge=900, le=2200, multiple_of=5)]
_STEP_US = 5
"""pigpiod's pulses are whole samples long."""
_HIGHEST_START = 0.4
"""Of the range. At a half, an ESC that has just got power recalibrates, and a reversible one arms."""
_FIRST_STEP_US, _LONGEST_STEP_US = 20, 200
_START_S, _LOOK_S, _SETTLE_S = 1.3, 0.25, 30.0
_MOST_STEPS = 25
_ON_SPEED, _DRIFTED, _STALLED = 0.004, 0.01, 0.8


class EscSettings(PinDriveDevice):
    stop_us: Pulse = 1000
    start_us: Pulse = 1200
    full_us: Pulse = 2000
    reversible: bool = False
    arm_s: Annotated[Number, Field(ge=0.5, le=3.5)] = 2.0
    starter = """\
# pigpiod sends the pulses, and stops them if Heavyspot dies.
gpio = 18                   # CHECK: to the ESC's signal wire
start_us = 1200             # CHECK: the motor starts at this pulse, and turns slowly
reversible = false          # CHECK: true for a car's, a boat's or a 3D ESC, with stop_us = 1500, start_us = 1600
ramp_rpm_s = 3000
coast_s = 15                # CHECK: the longest that the rotor can coast"""
    parts = (
        "A brushless motor, and an ESC that takes servo pulses",
        "A battery or power supply for the ESC, with a switch that you can reach",
        "A 10 kΩ resistor",
        "A guard that can stop a broken blade",
    )

    @model_validator(mode="after")
    def _starts_gently(self) -> Self:
        if self.reversible != (1400 <= self.stop_us <= 1600) or 1200 < self.stop_us < 1400 or self.stop_us > 1600:
            raise ValueError("stop_us must be at most 1200, or from 1400 to 1600 with reversible = true")
        highest_us = self.stop_us + _HIGHEST_START * (min(self.full_us, 2000) - self.stop_us)
        highest_us = highest_us if self.reversible else min(highest_us, 1400)
        if not self.stop_us < self.start_us <= highest_us:
            raise ValueError(f"start_us must be above stop_us, and at most {highest_us:.0f} with this full_us")
        return self

    def wiring(self) -> list[str]:
        return [
            f"ESC signal (white or yellow) to GPIO {self.gpio}, and through 10 kΩ to ground",
            "ESC ground (black or brown) to a ground pin",
            "ESC 5 V (red) to nothing: it must not reach the Pi",
        ]

    def open(self, stand: "Stand", transports: Transports, operator: Operator) -> "Esc":
        return Esc(self, transports)

    def pin(self, transports: Transports) -> DeadManPin:
        return DeadManPin(self, transports, is_servo=True, stop=self.stop_us, idle=0)

    def test_spin_rpm(self, slow_rpm: float, recipe: "Recipe") -> float:
        return max(slow_rpm, 0.6 * min(recipe.speeds.top_rpm, recipe.speeds.lowest_critical_rpm))

    def recipe_faults(self, recipe: "Recipe") -> Iterator[str]:
        if recipe.speeds.critical_rpm:
            yield "speeds, critical_rpm: an ESC's steps are too coarse for a critical speed; give balance_rpm"

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        with closing(self.pin(context.transports)) as pin:
            yield from pin.check()
        if self.reversible:
            text = f"An ESC that is not reversible takes {self.stop_us} µs as half throttle"
            yield DRIVE.note("esc-reversible", text, "Try `doctor --spin` with no propeller first")


class Esc:
    """It gets no pulses between spins, so it is disarmed while hands are on the rotor."""

    def __init__(self, settings: EscSettings, transports: Transports) -> None:
        self._settings, self._pin = settings, settings.pin(transports)
        self._pulse_us = 0
        """0 while it is stopped."""
        self._rpm_per_us = self._least_rpm = self._held_rpm = 0.0
        self._tach: Speedometer | None = None

    def reach(self, speed_rpm: float, tach: Speedometer, wait: Wait) -> None:
        self._tach, self._held_rpm = tach, 0.0
        if not self._pulse_us:
            self._start(tach, wait)
        now_rpm = self._settled_rpm(tach, wait)
        for _ in range(_MOST_STEPS):
            if not (step_us := self._step_us(now_rpm, speed_rpm)):
                self._held_rpm = speed_rpm
                return
            before_rpm, goal_us = now_rpm, self._within_range(self._pulse_us + step_us)
            if not (step_us := goal_us - self._pulse_us):
                break
            self._least_rpm = _STALLED * now_rpm * (step_us > 0)
            self._slew(goal_us, tach, wait)
            now_rpm = self._settled_rpm(tach, wait)
            # A short step is lost in the speed's own wander.
            if abs(step_us) >= _FIRST_STEP_US and (now_rpm - before_rpm) / step_us > 0:
                self._rpm_per_us = (now_rpm - before_rpm) / step_us
        raise MachineFault(
            "wrong-speed",
            f"The motor turns at {now_rpm:.0f} rpm with a pulse of {self._pulse_us} µs, not at {speed_rpm:.0f}",
            "Check the battery, drive.full_us and that the rotor has one mark, or change the recipe's speed",
        )

    def status(self) -> DriveStatus:
        if not self._pulse_us:
            return DriveStatus(running=self._pin.is_on(), fault=0)
        assert self._tach is not None
        now_rpm = _recent_rpm(self._tach)
        if 0 < now_rpm < self._least_rpm:
            # If it has lost power, it must not find a long pulse when the power comes back.
            self.stop()
            cause = f"The motor has slowed to {now_rpm:.0f} rpm by itself"
            raise MachineFault("drive-stopped", cause, "Check the ESC's battery or supply, and its plugs")
        error_rpm = self._held_rpm - now_rpm
        if self._held_rpm and now_rpm and abs(error_rpm) > max(_DRIFTED * now_rpm, _STEP_US * self._rpm_per_us):
            self._pulse_us = self._within_range(self._pulse_us + (_STEP_US if error_rpm > 0 else -_STEP_US))
        self._pin.hold(self._pulse_us)
        return DriveStatus(running=self._pin.is_held(), fault=0)

    def stop(self) -> None:
        self._pulse_us, self._least_rpm, self._held_rpm = 0, 0.0, 0.0
        self._pin.release()

    prepare = coast = reset = stop

    def link_timeout_s(self) -> float:
        return SILENCE_S

    def tell(self, text: str) -> None:
        """There is nobody to hear it."""

    def close(self) -> None:
        self._pin.close()

    def _start(self, tach: Speedometer, wait: Wait) -> None:
        """The pulse goes no higher than `start_us` until the tach shows that the ESC obeys."""
        settings = self._settings
        self._pin.begin()
        self._pulse_us, self._rpm_per_us = settings.stop_us, 0.0
        _pause(settings.arm_s, tach, wait)
        self._send(settings.start_us)
        since_s = tach.now_s
        while len(tach.edges_since(since_s)) < 3:
            if tach.now_s - since_s > max(_START_S, 4.5 - settings.arm_s):
                raise MachineFault(
                    "esc-no-start",
                    f"The tach shows no speed with a pulse of {settings.start_us} µs",
                    "If the motor turned, check the tach. If not, check the ESC's power, its signal and ground "
                    "wires and drive.reversible, and then raise drive.start_us or drive.arm_s",
                )
            wait()

    def _step_us(self, now_rpm: float, wanted_rpm: float) -> int:
        error_rpm = wanted_rpm - now_rpm
        if abs(error_rpm) <= max(_ON_SPEED * wanted_rpm, 0.6 * _STEP_US * self._rpm_per_us):
            return 0
        if not self._rpm_per_us:
            return _FIRST_STEP_US if error_rpm > 0 else -_FIRST_STEP_US
        # A long step stops short, because the slope is not the same all the way and overspeed is near.
        share = 0.85 if abs(error_rpm) > 0.1 * wanted_rpm else 1.0
        step_us = max(min(share * error_rpm / self._rpm_per_us, _LONGEST_STEP_US), -_LONGEST_STEP_US)
        return _STEP_US * round(step_us / _STEP_US)

    def _slew(self, goal_us: int, tach: Speedometer, wait: Wait) -> None:
        from_us, since_s = self._pulse_us, tach.now_s
        duration_s = abs(goal_us - from_us) * self._rpm_per_us / self._settings.ramp_rpm_s
        while (gone_s := tach.now_s - since_s) < duration_s:
            self._send(from_us + _STEP_US * round((goal_us - from_us) * gone_s / duration_s / _STEP_US))
            wait()
        self._send(goal_us)

    def _settled_rpm(self, tach: Speedometer, wait: Wait) -> float:
        deadline_s, earlier_rpm = tach.now_s + _SETTLE_S, 0.0
        while tach.now_s < deadline_s:
            _pause(_LOOK_S, tach, wait)
            now_rpm = _recent_rpm(tach)
            if abs(now_rpm - earlier_rpm) < _ON_SPEED * now_rpm:
                self._least_rpm = _STALLED * now_rpm
                return now_rpm
            earlier_rpm = now_rpm
        raise MachineFault("wrong-speed", "The speed will not steady", "Check the ESC's supply, and the tach")

    def _within_range(self, pulse_us: int) -> int:
        return max(min(pulse_us, self._settings.full_us), self._settings.stop_us + _STEP_US)

    def _send(self, pulse_us: int) -> None:
        self._pulse_us = pulse_us
        self._pin.hold(pulse_us)


def _pause(duration_s: float, tach: Speedometer, wait: Wait) -> None:
    until_s = tach.now_s + duration_s
    while tach.now_s < until_s:
        wait()


def _recent_rpm(tach: Speedometer) -> float:
    """The middle one of three, so that a false pulse does not pass for a change of speed."""
    return sorted(tach.speed_rpm(spans_ago) for spans_ago in range(3))[1]
