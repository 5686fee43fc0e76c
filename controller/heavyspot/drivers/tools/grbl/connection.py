"""GRBL's line protocol: one line out, one `ok` back, and status on request."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from heavyspot.drivers.roles import Wait
from heavyspot.drivers.tools.gcode import bare
from heavyspot.drivers.tools.grbl.messages import explained
from heavyspot.drivers.transports import Transports
from heavyspot.errors import Glitch, MachineFault

_RESET = b"\x18"
_STATUS_PERIOD_S = 0.2
_SILENCE_S = 1.5
_BOOT_S = 3.0
_LONGEST_LINE = 512
_LONGEST_REPORT = 1000
# An `ok` only says that a move is queued. A dwell's comes when everything before it has finished.
_FINISH_MOVES = "G4 P0.01"
_JAM = "Clear any jam, and check the G-code in the stand file against the machine's travel"


@dataclass(frozen=True)
class GrblSetup:
    """What a board says of itself after a reset. Whatever it would not say is empty."""

    firmware: str = "grbl"
    is_locked: bool = False
    settings: dict[int, float] = field(default_factory=dict)
    offsets: dict[str, list[float]] = field(default_factory=dict)
    """In millimetres, by names such as G54."""
    options: str = ""
    """The letters of its build options."""
    startup: tuple[str, ...] = ()


@dataclass(frozen=True)
class GrblStatus:
    state: str
    position: str
    pins: str

    def machine_position(self, setup: GrblSetup) -> list[float]:
        """In millimetres. Empty if the board reports work positions."""
        return _lengths(self.position, setup.settings) if int(setup.settings.get(10, 0)) & 1 else []


def _lengths(text: str, settings: dict[int, float]) -> list[float]:
    return [float(number) * (25.4 if settings.get(13) else 1) for number in re.findall(r"-?\d+\.?\d*", text)]


class Grbl:
    def __init__(self, role: str, device: str, baud: int, timeout_s: float, transports: Transports) -> None:
        self._role, self._device, self._timeout_s = role, device, timeout_s
        self._now_s = transports.now_s
        self._unparsed = b""
        self._asked_s: float | None = None
        self._heard_s = self._now_s()
        self._status: GrblStatus | None = None
        self._report: list[str] = []
        self._probed = ""
        """What the board last said of a probe move."""
        self._may_be_booting = True
        self.banner = ""
        try:
            self._line = transports.serial(device, baud)
        except OSError as error:
            raise self._silent(f"cannot be opened: {error}") from None

    @property
    def firmware(self) -> str:
        if not self.banner.startswith("Grbl") or "FluidNC" in self.banner:
            return "fluidnc"
        return "grblhal" if self.banner.startswith("GrblHAL") else "grbl"

    def reset(self, wait: Wait) -> None:
        if self._may_be_booting:
            self._may_be_booting = False
            # Opening the port restarts an Arduino, whose boot loader takes whatever is sent. A board that has not
            # restarted sends no banner, but answers this.
            self._send(b"?")
            self._await_line(("Grbl", "<"), wait)
        for _ in range(2):
            self._receive_lines()
            self._send(_RESET)
            if banner := self._await_line(("Grbl",), wait):
                self.banner, self._asked_s, self._status = banner, None, None
                return
        raise self._silent("does not answer a reset")

    def read_setup(self, wait: Wait) -> GrblSetup:
        """Changes nothing on the board."""
        state = self.status(wait).state
        if state not in ("Idle", "Alarm"):
            return GrblSetup(self.firmware)
        report = "\n".join(line for query in ("$$", "$#", "$I", "$N") for line in self._query(query, wait))
        settings = {
            int(key): float(value) for key, value in re.findall(r"(?m)^\$(\d+)=(\d{1,9}(?:\.\d*)?)$", report)
        }
        offsets = {
            name: _lengths(text, settings) for name, text in re.findall(r"(?m)^\[(G5\d):(-?\d.*)\]$", report)
        }
        options = "".join(re.findall(r"(?m)^\[OPT:([^,\]]*)", report))
        startup = tuple(re.findall(r"(?m)^\$N\d=([^$\n]+)$", report))
        return GrblSetup(self.firmware, state == "Alarm", settings, offsets, options, startup)

    def execute(self, lines: Iterable[str], wait: Wait) -> GrblStatus:
        """Run these lines to their end, and return the status after them."""
        for line in (*lines, _FINISH_MOVES):
            self._send_line(line, wait)
        deadline_s = self._now_s() + self._timeout_s
        # One ok too many puts every later one a line early, so only the state proves that the moves are done.
        while (status := self.status(wait)).state != "Idle":
            if status.state.startswith("Alarm") or self._now_s() > deadline_s:
                raise self._unfinished("its moves")
            wait()
        return status

    def probe(self, line: str, setup: GrblSetup, wait: Wait) -> list[float] | None:
        """The machine position of the touch, which the axes overrun. After a miss the board must be reset."""
        self._probed = ""
        try:
            self.execute([line], wait)
        except MachineFault:
            if self._probed == "ALARM:5":
                return None
            raise
        if not (found := re.fullmatch(r"\[PRB:((?:-?\d+\.?\d*,){2,}-?\d+\.?\d*):1\]", self._probed)):
            raise self._failed(f"did not say where {line!r} ended", "Check its cable", may_pass=True)
        return _lengths(found[1], setup.settings)

    def status(self, wait: Wait) -> GrblStatus:
        # A report asked for earlier may tell of an earlier moment.
        self._await_status(wait)
        self._ask()
        self._listen()
        self._await_status(wait)
        assert self._status is not None
        return self._status

    def latest_status(self) -> GrblStatus | None:
        """Keeps asking, and never waits."""
        self._listen()
        self._ask_when_due()
        return self._status

    def halt(self) -> None:
        """A reset stops the motors and turns every output off. A feed hold would leave the spindle on."""
        with contextlib.suppress(MachineFault):
            self._send(_RESET)

    def close(self) -> None:
        self._line.close()

    def _await_line(self, beginnings: tuple[str, ...], wait: Wait) -> str:
        """Failing that, the last line of free text: FluidNC's banner is whatever its owner has set."""
        deadline_s, free_text = self._now_s() + _BOOT_S, ""
        while self._now_s() < deadline_s:
            for line in self._receive_lines():
                if line.startswith(beginnings):
                    return line
                if re.fullmatch(r"(?!ok|error|ALARM)[A-Za-z][ -~]{3,}", line):
                    free_text = line
            wait()
        return free_text

    def _await_status(self, wait: Wait) -> None:
        while self._asked_s is not None:
            wait()
            self._listen()

    def _query(self, line: str, wait: Wait) -> list[str]:
        self._report = []
        self._send_line(line, wait, may_be_refused=True)
        return self._report

    def _send_line(self, line: str, wait: Wait, *, may_be_refused: bool = False) -> None:
        # GRBL answers nothing at all while it homes, not even a question from just before.
        if is_homing := bare(line).startswith("$H"):
            self._await_status(wait)
            self._status = GrblStatus("Home", "", "")
        # LF alone, since CR LF would earn a second ok.
        self._send(line.encode("ascii") + b"\n")
        deadline_s = self._now_s() + self._timeout_s
        while not self._listen(line, may_be_refused=may_be_refused):
            if self._now_s() > deadline_s:
                raise self._unfinished(repr(line))
            if not is_homing:
                self._ask_when_due()
            wait()

    def _ask_when_due(self) -> None:
        if self._asked_s is None and self._now_s() - self._heard_s >= _STATUS_PERIOD_S:
            self._ask()

    def _ask(self) -> None:
        self._send(b"?")
        self._asked_s = self._now_s()

    def _listen(self, sent: str | None = None, *, may_be_refused: bool = False) -> bool:
        """Take in what has come. True if that includes the answer to a line."""
        acknowledged, at = False, f" at {sent!r}" if sent else ""
        for line in self._receive_lines():
            if line == "ALARM:5" or line.startswith("[PRB:"):
                self._probed = line
            if line == "ok" or (may_be_refused and line.startswith("error")):
                acknowledged = True
            elif line.startswith("<") and line.endswith(">"):
                state, *parts = line[1:-1].split("|")
                fields = dict(part.partition(":")[::2] for part in parts)
                self._status = GrblStatus(state, fields.get("MPos") or fields.get("WPos", ""), fields.get("Pn", ""))
                self._asked_s, self._heard_s = None, self._now_s()
            elif line.startswith(("error", "ALARM")):
                meaning, remedy = explained(line, self.firmware)
                raise self._failed(f"reported {line!r:.40}{at}: {meaning}", remedy, may_pass=line == "ALARM:3")
            elif line.startswith("Grbl") or (line and line == self.banner):
                raise self._failed(
                    f"restarted{at}", "Check its power, its cable and its reset input", may_pass=True
                )
            elif may_be_refused and len(self._report) < _LONGEST_REPORT:
                self._report.append(line)
        if self._asked_s is not None and self._now_s() - self._asked_s > _SILENCE_S:
            raise self._silent("has gone silent")
        return acknowledged

    def _receive_lines(self) -> list[str]:
        try:
            *lines, rest = (self._unparsed + self._line.receive(0)).split(b"\n")
        except OSError as error:
            raise self._silent(f"cannot be read: {error}") from None
        self._unparsed = rest[-_LONGEST_LINE:]
        return [line.decode("ascii", "replace").strip() for line in lines]

    def _send(self, data: bytes) -> None:
        try:
            self._line.send(data)
        except OSError as error:
            raise self._silent(f"cannot be written to: {error}") from None

    def _silent(self, what: str) -> MachineFault:
        cause = f"The {self._role} on {self._device} {what}"
        return MachineFault(f"{self._role}-silent", cause, "Check its power and its cable")

    def _unfinished(self, what: str) -> MachineFault:
        state = self._status.state.partition(":")[0] if self._status else "unknown"
        remedy = "Check its hold and door inputs, and take any M0 out" if state in ("Hold", "Door") else _JAM
        text = f"has not finished {what} within {self._timeout_s:g} s, and was last in state {state:.20}"
        # A head that stands idle has lost a line or its reply; one that is still running has jammed.
        return self._failed(text, remedy, may_pass=state == "Idle")

    def _failed(self, what: str, remedy: str, *, may_pass: bool) -> MachineFault:
        return (Glitch if may_pass else MachineFault)(f"{self._role}-fault", f"The {self._role} {what}", remedy)
