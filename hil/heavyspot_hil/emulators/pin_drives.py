"""What a single pin can switch: an ESC, after SimonK's tgy.asm and BLHeli_S.asm, and a relay."""

import math
from dataclasses import dataclass

from heavyspot_hil.emulators.gpiochip import GpioChips
from heavyspot_hil.emulators.pigpiod import Pigpiod
from heavyspot_hil.physics.motor import Motor
from heavyspot_hil.spec import EscSpec, RelaySpec


@dataclass(frozen=True)
class _Firmware:
    stop_us: int
    full_us: int
    neutral_us: int
    lost_s: float
    """It keeps the last pulse for this long."""
    arm_s: float
    """Of stop pulses, with its own beeps and waits."""
    calibrate_above_us: int
    calibrate_s: float
    """From power-up until it takes a long pulse as its new full throttle."""


_FIRMWARES = {
    # Older releases of SimonK wait this long for a pulse, and newer ones 0.13 s.
    "simonk": _Firmware(1060, 1860, 1460, 1.05, 0.2, 1460, 1.0),
    "blheli_s": _Firmware(1148, 1832, 1488, 0.32, 1.0, 1510, 1.2),
}
_DEAD_BAND_US = 50
_LEAST_THROTTLE = 0.03
"""Below this, a motor with no sensors only twitches."""


class Esc:
    def __init__(self, spec: EscSpec, gpio: int, motor: Motor) -> None:
        self._spec, self._gpio, self._motor = spec, gpio, motor
        self._firmware = _FIRMWARES[spec.firmware]
        self.supply = 1.0
        """As a share of the usual voltage. At 0 it is off, and then starts afresh."""
        self.is_armed = self.is_recalibrated = self._has_armed = False
        self._pulse_us, self._goal_rpm = 0, 0.0
        self._silent_s = self._stopped_s = self._high_s = 0.0

    def advance(self, duration_s: float, daemon: Pigpiod, chips: GpioChips) -> None:
        firmware, pulse_us = self._firmware, daemon.servo_us(self._gpio)
        self._silent_s = 0.0 if pulse_us else self._silent_s + duration_s
        self._pulse_us = pulse_us or self._pulse_us * (self._silent_s < firmware.lost_s)
        if not self.supply:
            self._pulse_us, self._has_armed = 0, False
        throttle = self._throttle()
        self._stopped_s = (self._stopped_s + duration_s) * bool(self._pulse_us and not throttle)
        self.is_armed = bool(self._pulse_us) and (self.is_armed or self._stopped_s >= firmware.arm_s)
        self._has_armed |= self.is_armed
        may_calibrate = not (self._has_armed or self._spec.reversible)
        self._high_s = (self._high_s + duration_s) * (
            may_calibrate and self._pulse_us > firmware.calibrate_above_us
        )
        self.is_recalibrated |= self._high_s >= firmware.calibrate_s
        self._drive(throttle * self.is_armed)

    def _throttle(self) -> float:
        firmware, pulse_us = self._firmware, self._pulse_us
        if not self._spec.reversible:
            return min(max(pulse_us - firmware.stop_us, 0) / (firmware.full_us - firmware.stop_us), 1)
        off_us = pulse_us - firmware.neutral_us
        share = max(abs(off_us) - _DEAD_BAND_US, 0) / (firmware.full_us - firmware.neutral_us - _DEAD_BAND_US)
        return math.copysign(min(share, 1), off_us)

    def _drive(self, throttle: float) -> None:
        motor, load = self._motor, self._spec.load
        if abs(throttle) < _LEAST_THROTTLE or not motor.is_permitted:
            motor.stop(brake=False)
            return
        # The voltage is shared by the back EMF, which goes with speed, and the current, which goes with its square.
        volts = abs(throttle) * self.supply
        goal_rpm = self._spec.full_rpm * 2 * volts / (1 - load + math.sqrt((1 - load) ** 2 + 4 * load * volts))
        if goal_rpm != self._goal_rpm or not motor.is_running:
            motor.run(goal_rpm)
        self._goal_rpm, motor.is_reversed = goal_rpm, throttle < 0


class Relay:
    def __init__(self, spec: RelaySpec, gpio: int, motor: Motor) -> None:
        self._spec, self._gpio, self._motor = spec, gpio, motor
        self.is_welded = False

    def advance(self, duration_s: float, daemon: Pigpiod, chips: GpioChips) -> None:
        """A pin that nothing has driven yet is held off by the module's resistor."""
        level = chips.driven.get(self._gpio, daemon.output_level(self._gpio))
        is_closed = level == int(self._spec.active == "high") or (self.is_welded and self._motor.is_running)
        if not (is_closed and self._motor.is_permitted):
            self._motor.stop(brake=False)
        elif not self._motor.is_running:
            self._motor.run(self._spec.rpm)
