"""The units, through systemctl."""

import time

from installer.host import Failure, run, say

CONTROLLER = "heavyspot.service"
PIGPIOD = "heavyspot-pigpiod.service"
OF_A_RELEASE = ("heavyspot-screen.service", "heavyspot-monitor.service", "heavyspot-collector.service", CONTROLLER)
"""In the order of starting."""

_FREE = ("idle", "complete", "aborted", "resetting", "stopped")
_LOOK_S = 0.2
_SETTLE_S = 5.0


class Services:
    """With no `systemctl`, as in a scratch root, nothing runs."""

    def __init__(self, systemctl: str | None, wait_s: float, may_interrupt: bool) -> None:
        self._systemctl, self._wait_s, self._may_interrupt = systemctl, wait_s, may_interrupt

    def do(self, *arguments: str) -> str:
        return run(self._systemctl, *arguments) if self._systemctl else ""

    def running(self) -> dict[str, bool]:
        """The units that should run, each with whether it does: one may be failing and starting again."""
        states = {unit: self._show(unit, "ActiveState") for unit in OF_A_RELEASE}
        return {unit: state == "active" for unit, state in states.items() if state in ("active", "activating")}

    def await_free_stand(self) -> None:
        """Fails, unless no part is in hand or the user has allowed it to be interrupted."""
        deadline_s = time.monotonic() + self._wait_s
        if (work := self._work_in_hand()) and self._wait_s:
            say(f"Waiting for the stand ({work}).")
            while (work := self._work_in_hand()) and time.monotonic() < deadline_s:
                time.sleep(_LOOK_S)
        if work and not self._may_interrupt:
            raise Failure(
                f"A part is in hand ({work}), so the stand was left running as it is. "
                "Try again between parts, or give --wait or --interrupt"
            )
        if work:
            say(f"INTERRUPTING the part in hand ({work}). The rotor is brought to rest first.")

    def stop(self, units: dict[str, bool]) -> None:
        for unit in reversed(units):
            say(f"Stopping {unit}.")
            self.do("stop", unit)
            # A part may have begun since the last look.
            if unit == CONTROLLER and (last := self._show(unit, "StatusText")).startswith("stopped: "):
                say(f"The stop {last.removeprefix('stopped: ')}. That is on record; run the part again.")

    def start(self, units: dict[str, bool]) -> dict[str, str]:
        """Those that ran before and do not now, each with why."""
        causes = {}
        for unit in units:
            say(f"Starting {unit}.")
            try:
                self.do("start", unit)
            except Failure as failure:
                causes[unit] = str(failure)
        # Only the controller says when it is ready, so the others get a moment in which to fail.
        if self._systemctl and units.keys() - {CONTROLLER}:
            time.sleep(_SETTLE_S)
        return {
            unit: causes.get(unit, f"{unit} has ended") + f"\n    See `journalctl -u {unit}`"
            for unit, was_up in units.items()
            if was_up and (unit in causes or self._show(unit, "ActiveState") != "active")
        }

    def _work_in_hand(self) -> str | None:
        if self._show(CONTROLLER, "ActiveState") != "active":
            return None
        status = self._show(CONTROLLER, "StatusText")
        return None if status.partition(":")[0] in _FREE else status or "its state is unknown"

    def _show(self, unit: str, name: str) -> str:
        return self.do("show", "--value", "--property", name, unit).strip()
