"""The stand's devices, opened for one piece of work, and stopped first whatever goes wrong."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.control.burning import Burning
from heavyspot.control.correcting import Correcting, Placing
from heavyspot.control.drilling import Drilling
from heavyspot.control.events import Events
from heavyspot.control.hand_placing import HandPlacing
from heavyspot.control.idle_drive import IdleDrive
from heavyspot.control.magazine import Magazine
from heavyspot.control.prompter import Prompter
from heavyspot.control.supervisor import Devices, Supervisor
from heavyspot.control.tach_tap import TachTap
from heavyspot.drivers.by_hand import Nobody
from heavyspot.drivers.drives.permit import open_permit
from heavyspot.drivers.roles import Acquisition
from heavyspot.drivers.transports import Transports
from heavyspot.errors import Glitch, MachineFault

HOLDS = ("held", "magazine-empty", "ledger-failed")
"""The faults that keep a part for later, where others abort it."""
_PASSING = (
    "-silent",
    "tach-lost",
    "tach-erratic",
    "edges-lost",
    "adc-fault",
    "channel-dead",
    "laser-reset",
    "laser-fault",
    "laser-refused",
)
"""The endings of the codes of faults that may pass by themselves."""
_GRAVE = ("vibration", "clipping", "overspeed", "stop-ignored")
"""Met on the run-down, these end a part that would have been held or tried again."""
_SETTLE_S = 3.0
_CORRECTING: dict[str, type[Correcting]] = {"placing": Placing, "placing by hand": HandPlacing, "burning": Burning}


class Machine:
    def __init__(
        self,
        stand: Stand,
        transports: Transports,
        acquire: Callable[[], Acquisition],
        events: Events,
        magazine: Magazine,
    ) -> None:
        self._stand, self._transports, self._acquire = stand, transports, acquire
        self._events, self._magazine = events, magazine
        self.abort, self.hold = threading.Event(), threading.Event()
        self._is_winding_down = self._has_seen_it_turn = False
        self._may_coast_until_s = 0.0
        self.retries_left = 0
        self.prompter = Prompter(events, transports.now_s)
        self._supervisor: Supervisor | None = None
        self.idle_drive = IdleDrive(lambda: stand.drive.open(stand, transports, Nobody()), transports.now_s, events)
        self._faults: list[MachineFault] = []
        """Those told since the devices were opened."""

    def assume_coasting(self) -> None:
        self._may_coast_until_s = self._transports.now_s() + self._stand.drive.coast_s

    def will_retry(self, fault: MachineFault) -> bool:
        """A rotor whose tach has not worked at all since the devices were opened is not driven again."""
        is_blind = fault.code.startswith("tach") and not self._has_seen_it_turn
        is_passing = isinstance(fault, Glitch) or fault.code.endswith(_PASSING)
        return is_passing and self.retries_left > 0 and not is_blind and not self.abort.is_set()

    def tend(self) -> None:
        """Between parts. While the rotor may still be turning, the drive is left to its link timeout."""
        self._events.beat()
        if self._transports.now_s() >= self._may_coast_until_s:
            self.idle_drive.tend()

    @contextmanager
    def opened(self, recipe: Recipe, serial: str | None) -> Iterator[tuple[Supervisor, Correcting]]:
        """A fault that leaves here has been published, and the rotor has been brought to rest if it can be."""
        self.idle_drive.close()
        self._faults, self._has_seen_it_turn = [], False
        with ExitStack() as opened:
            try:
                if not self._stand.drive.is_automatic:
                    self.prompter.require_watcher()
                # Afresh for each part, so that a device that was mended or replugged is simply found again.
                drive = opened.enter_context(
                    closing(self._stand.drive.open(self._stand, self._transports, self.prompter))
                )
                permit = opened.enter_context(closing(open_permit(self._stand, self._transports)))
                tool = opened.enter_context(closing(self._stand.tool.open(self._stand, self._transports)))
                acquisition = opened.enter_context(closing(self._acquire()))
            except MachineFault as fault:
                self._events.alarm(fault, serial)
                raise
            parts = self._stand, tool, self.prompter, self._magazine
            if self._stand.drill:
                acquisition = TachTap(acquisition, self._stand.tach.teeth)
                correcting: Correcting = Drilling(*parts, acquisition)
            else:
                correcting = _CORRECTING[self._stand.tool.correction](*parts)
            devices = Devices(acquisition, drive, permit, tool, self._transports.now_s)
            supervisor = self._supervisor = Supervisor(
                devices,
                self._stand,
                recipe,
                self._on_poll,
                partial(self._tell_once, serial),
                self._may_coast_until_s,
            )
            try:
                yield supervisor, correcting
                self._may_coast_until_s = 0.0
                self.prompter.withdraw()
            except BaseException as error:
                if not isinstance(error, Exception):
                    supervisor.halt("Heavyspot is ending")
                    raise
                cause = error if isinstance(error, MachineFault) else _internal(error)
                raise self._wind_down(supervisor, cause, serial) from None
            finally:
                self._supervisor = None

    def let_settle(self) -> None:
        """Before a retry, for whatever failed to come back."""
        until_s = self._transports.now_s() + _SETTLE_S
        while self._transports.now_s() < until_s and not self.abort.is_set():
            self.tend()
            self._transports.sleep(0.1)

    def _wind_down(self, supervisor: Supervisor, fault: MachineFault, serial: str | None) -> MachineFault:
        """Returns the fault that decides what becomes of the part."""
        unheard = supervisor.halt(None if fault.code == "held" else fault.cause)
        self._has_seen_it_turn = supervisor.has_seen_it_turn
        for alarm in (fault, unheard):
            if alarm and alarm.code != "held":
                self._tell_once(serial, alarm)
        is_kept = fault.code in HOLDS or self.will_retry(fault)
        self._events.publish("state", state="holding" if is_kept else "aborting", serial=serial, detail=fault.cause)
        self._is_winding_down = True
        try:
            is_at_rest = supervisor.await_rest_after_halt()
        finally:
            self._is_winding_down = False
        self._may_coast_until_s = supervisor.may_coast_until_s
        if is_at_rest or not supervisor.has_seen_it_turn:
            self.prompter.withdraw()
        if not is_at_rest:
            self.assume_coasting()
            remedy = "Look before you open the guard"
            self._tell_once(serial, MachineFault("no-standstill", "Standstill could not be confirmed", remedy))
        return next((grave for grave in self._faults if grave.code in _GRAVE), fault)

    def _tell_once(self, serial: str | None, fault: MachineFault) -> None:
        if all(fault.code != told.code for told in self._faults):
            self._faults.append(fault)
            self._events.alarm(fault, serial)

    def _on_poll(self, speed_rpm: float, vibration: float, may_hold: bool) -> None:
        self._events.beat(speed_rpm, vibration)
        assert self._supervisor is not None
        self.prompter.tend(is_at_rest=self._supervisor.is_at_rest)
        if self._is_winding_down:
            return
        if self._supervisor.is_turning and not self._stand.drive.is_automatic:
            self.prompter.require_watcher()
        if self.abort.is_set():
            raise MachineFault("aborted", "The part was aborted on request", "Start it again when ready")
        if may_hold and self.hold.is_set():
            raise MachineFault("held", "The part is held on request", "Resume it when ready")


def _internal(error: Exception) -> MachineFault:
    logging.getLogger("heavyspot").error("a fault in Heavyspot itself", exc_info=error)
    return MachineFault(
        "internal-error", f"Heavyspot itself has failed: {error!r:.200}", "Report this, with the log"
    )
