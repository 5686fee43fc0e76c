"""A laser: the gate that times its shots, and the positioner that carries its beam from plane to plane."""

from contextlib import ExitStack

from heavyspot.drivers.laser_power import SPEED_WINDOW
from heavyspot.drivers.roles import Burst, Fired, Wait
from heavyspot.drivers.tools.gcode import filled
from heavyspot.drivers.tools.grbl.head import GrblHead
from heavyspot.drivers.tools.grbl.settings import PositionerSettings
from heavyspot.drivers.tools.laser.gate import GateLimits, GateStatus, LaserGate
from heavyspot.drivers.tools.laser.settings import LaserSettings
from heavyspot.drivers.transports import Transports
from heavyspot.errors import MachineFault


class LaserHead:
    """The gate is armed for one burst at a time, with just that burst's shots as its budget."""

    def __init__(self, settings: LaserSettings, positioner: PositionerSettings, transports: Transports) -> None:
        self._settings, self._move, self._now_s = settings, positioner.move, transports.now_s
        with ExitStack() as opened:
            self._gate = LaserGate(settings.device, settings.baud, transports)
            opened.callback(self._gate.close)
            self._positioner = GrblHead("positioner", positioner, transports)
            opened.callback(self._positioner.close)
            self._opened = opened.pop_all()
        self._is_idle = False
        """Prepared, and in the middle of nothing that does its own checking."""

    def prepare(self, wait: Wait) -> None:
        self._is_idle = False
        self._gate.prepare(wait)
        self._positioner.prepare(wait)
        self._is_idle = True

    def check(self, is_turning: bool) -> None:
        if self._is_idle and is_turning and (fault := _fault_of_inputs(self._gate.status())):
            raise fault

    def work(self, lines: list[str], wait: Wait) -> bool:
        return self._positioner.work(lines, wait)

    def park(self, wait: Wait) -> None:
        self._positioner.park(wait)

    def aim(self, plane: int, z_mm: float, radius_mm: float, wait: Wait) -> None:
        self._positioner.go(filled(self._move, plane=plane, z_mm=z_mm, radius_mm=radius_mm), wait)

    def burn(self, burst: Burst, wait: Wait) -> Fired:
        settings = self._settings
        limits = GateLimits(
            min_rpm=round(burst.speed_rpm * (1 - SPEED_WINDOW)),
            max_rpm=round(burst.speed_rpm * (1 + SPEED_WINDOW)),
            shot_budget=burst.shots,
            max_pulse_us=settings.max_pulse_us,
            max_duty=min(settings.max_duty, settings.rated_duty),
            enable_lead_ms=settings.enable_lead_ms,
        )
        lead_us = settings.lead_us(burst.pulse_us)
        self._positioner.check_still()
        self._is_idle = False
        self._gate.arm(limits, wait)
        self._gate.fire((burst.angle_deg + settings.angle_deg) % 360, burst.shots, burst.pulse_us, lead_us, wait)
        deadline_s = self._now_s() + 3 + 2 * (burst.shots + 10) * 60 / burst.speed_rpm
        while (status := self._gate.status()).is_firing and not status.fault and self._now_s() < deadline_s:
            self._positioner.check_still()
            wait()
        final = self._gate.disarm(wait)
        self._is_idle = True
        if final.fired == burst.shots:
            return Fired(final.fired, None)
        stopped = MachineFault(
            "laser-fault",
            f"The gate went dark after {final.fired} of {burst.shots} shots: {status.fault or 'it took too long'}",
            "Check the tach at the gate, the speed's steadiness and the serial link",
        )
        return Fired(final.fired, _fault_of_inputs(status) or stopped)

    def halt(self) -> None:
        self._is_idle = False
        self._gate.halt()
        self._positioner.halt()

    def close(self) -> None:
        self._opened.close()


def _fault_of_inputs(status: GateStatus) -> MachineFault | None:
    if not status.interlock_closed:
        return MachineFault("door-open", "The laser's interlock is open", "Close the door, and reset its relay")
    if status.laser_alarm:
        return MachineFault("laser-alarm", "The laser reports an alarm", "Look it up in the laser's manual")
    return None
