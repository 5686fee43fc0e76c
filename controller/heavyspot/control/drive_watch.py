"""Holds the drive to its orders. An order proves nothing, so a stop that has no effect is answered with force."""

import contextlib
import math
from collections.abc import Callable

from heavyspot.drivers.device import DriveDevice
from heavyspot.drivers.prompt import stop_now
from heavyspot.drivers.roles import Drive, Permit
from heavyspot.errors import MachineFault

POLL_S = 0.25
_START_S = 1.0
_STOP_MARGIN_S = 5.0
_PERSON_S = 8.0
"""How long a person has to switch the motor off before they are told again."""
_SILENCE_S = 12.0
"""Longer than any link timeout that the doctor accepts."""
_ISOLATE = "Press the emergency stop, and do not open the guard until the rotor is still"


def cut_off(drive: Drive) -> None:
    """Every order that can stop the motor. One that fails does not keep the next from being sent."""
    for order in (drive.stop, drive.coast):
        with contextlib.suppress(MachineFault):
            order()


class DriveWatch:
    def __init__(self, drive: Drive, permit: Permit, settings: DriveDevice, now_s: Callable[[], float]) -> None:
        self._drive, self._permit, self._settings, self._now_s = drive, permit, settings, now_s
        self._polled_s = -math.inf
        self._started_s: float | None = None
        self._stopped_by_s = math.inf
        self._is_permitted = self._is_halted = False
        self._cut_off_s: float | None = None
        self._silence_s = _SILENCE_S

    def permit(self) -> None:
        self._is_permitted = True
        self._permit.renew()

    def start(self) -> None:
        self._started_s, self._polled_s, self._stopped_by_s = self._now_s(), -math.inf, math.inf

    def stop(self, speed_rpm: float, urgency: str | None) -> None:
        """The permit stays, since a drive that has lost it cannot brake."""
        self._started_s = None
        self._stopped_by_s = self._now_s() + 2 * speed_rpm / self._settings.ramp_rpm_s + _STOP_MARGIN_S
        self._drive.stop()
        self._urge(urgency)

    def rest(self) -> None:
        self._is_permitted, self._cut_off_s, self._stopped_by_s = False, None, math.inf

    def halt(self, urgency: str | None) -> MachineFault | None:
        """From now on the drive is left alone, so that its link timeout can act."""
        self._started_s, self._is_halted = None, True
        if self._cut_off_s is not None and self._settings.is_automatic:
            return None
        # A coast may latch a fault in the drive, so the plain stop gets a second chance first.
        for _ in range(2):
            try:
                self._urge(urgency)
                self._drive.stop()
            except MachineFault as fault:
                self._is_permitted, cause = False, f"The stop was not acknowledged. {fault.cause}"
            else:
                return None
        with contextlib.suppress(MachineFault):
            self._drive.coast()
        self._cut_off_s = self._now_s()
        return MachineFault("stop-failed", cause, _ISOLATE)

    def keep_up(self, *, is_at_rest: bool) -> None:
        """At every turn of the control loop."""
        if self._is_permitted:
            try:
                self._permit.renew()
            except MachineFault:
                self._is_permitted = False
                if not self._is_halted:
                    raise
        if not self._is_halted and self._now_s() - self._polled_s >= POLL_S:
            self.check(is_at_rest=is_at_rest)

    def check(self, *, is_at_rest: bool) -> None:
        self._polled_s, status = self._now_s(), self._drive.status()
        if status.fault:
            raise MachineFault(
                "drive-fault", f"The drive reports fault {status.fault}", "Look it up, then reset the drive"
            )
        if self._started_s is None:
            if status.running and is_at_rest:
                raise MachineFault(
                    "rotor-turning", "The drive has started by itself", "Check that nothing else commands it"
                )
            # This needs no tach. Some drives say that they run while they brake, so the ramp is allowed for.
            if status.running and self._polled_s > self._stopped_by_s:
                raise self._stop_ignored("The drive still runs, long after it was told to stop")
        elif status.running and status.is_reversed:
            raise MachineFault("drive-reversed", "The drive is turning backwards", "Check its direction setting")
        elif not status.running and self._polled_s - self._started_s > _START_S:
            raise MachineFault(
                "drive-stopped",
                "The drive has stopped by itself",
                "Check the emergency stop, the door interlock and any run permit",
            )

    def check_slowing(self, unslowed_rpm: float, stopping_s: float) -> None:
        """`unslowed_rpm` is the speed of a rotor that should be slowing, and is not."""
        if not unslowed_rpm:
            return
        cause = f"The rotor still turns at {unslowed_rpm:.0f} rpm, {stopping_s:.0f} s after it should have slowed"
        if not self._settings.is_automatic:
            if stopping_s > _PERSON_S and self._now_s() - (self._cut_off_s or -math.inf) > _PERSON_S:
                self._cut_off_s = self._now_s()
                self._urge(cause)
        elif self._cut_off_s is None:
            raise self._stop_ignored(cause)
        elif self._now_s() - self._cut_off_s > self._silence_s:
            # Each order feeds the link timeout, so the silences between them grow.
            self._silence_s *= 2
            self._cut_off()

    def _urge(self, urgency: str | None) -> None:
        if urgency and not self._settings.is_automatic:
            # The permit is the stand's only way to stop a motor that a person has switched on.
            self._is_permitted = False
            self._drive.tell(stop_now(urgency))

    def _stop_ignored(self, cause: str) -> MachineFault:
        self._cut_off()
        return MachineFault(
            "stop-ignored", cause, f"{_ISOLATE}. Then check the drive's command source and stop word"
        )

    def _cut_off(self) -> None:
        self._is_permitted, self._is_halted = False, True
        cut_off(self._drive)
        self._cut_off_s = self._now_s()
