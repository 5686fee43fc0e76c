"""GRBL 1.1h on an Arduino, written from the firmware's source (gnea/grbl) and compared with it under simavr.

Left out: overrides, the time that a hold takes to slow down, and an arc's path between its ends.
"""

import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from heavyspot_hil.emulators.grbl import settings as setting
from heavyspot_hil.emulators.grbl.axes import Carriage, Ends
from heavyspot_hil.emulators.grbl.gcode import NUMBER, PROBES, SYSTEMS, ZERO, Axes, Block, Parser, read_block
from heavyspot_hil.emulators.grbl.settings import Refused
from heavyspot_hil.physics.head import PARKED, Position

BANNERS = {
    "grbl": "Grbl 1.1h ['$' for help]",
    "grblhal": "GrblHAL 1.1f ['$' or '$HELP' for help]",
    "fluidnc": "Grbl 3.7 [FluidNC v3.7.8 (noradio) '$' for help]",
}
_HELP = "[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]"
_IGNORED = re.compile(r"\([^)]*\)?|;.*|[\x00- /]")
_STORED = (*SYSTEMS, "G28", "G30")
_HOMING_S = 0.6
_AFTER_ALARM_S = 0.5
_DWELL_STEP_S = 0.05
_PROBE_STEP_S = 0.004
_INPUT_BYTES, _QUEUED_MOVES = 128, 15

Tool = Callable[[Position], bool]
Steps = Iterator[None]
"""A line being carried out. It yields wherever the firmware would wait."""


class Cutter(Protocol):
    """A tool that acts all along its way, and closes the probe input when it touches."""

    def follow(self, before: Position, after: Position, outputs: set[int]) -> None: ...

    def is_touching(self, place: Position) -> bool: ...


@dataclass(frozen=True)
class Board:
    """How a board was built, set up and wired."""

    ends: Ends
    settings: dict[int, float] = field(default_factory=dict)
    g54: Axes = ZERO
    firmware: str = "grbl"
    has_m7: bool = False
    has_door: bool = False
    has_switches: bool = True
    confirm_pin: str = "P"
    restarts_on_open: bool = True
    boot_s: float = 0.0


class Grbl:
    """`tools` maps the M code of each output to what it does where the head is, and whether that succeeded."""

    def __init__(self, tools: dict[int, Tool], board: Board, cutter: Cutter | None = None) -> None:
        self.tools, self._board, self._cutter = tools, board, cutter
        self.settings = setting.STOCK | board.settings
        self.outbox = bytearray()
        self._is_status_due = False
        self.is_silent = self.is_jammed = self._is_open = False
        self.next_ok_copies = 1
        self.stuck_pins = ""
        """The inputs that something holds on."""
        self.outputs: set[int] = set()
        """The M codes of those that are on."""
        self._carriage = Carriage(self.settings, PARKED, board.ends)
        self._stored = dict.fromkeys(_STORED, ZERO) | {"G54": board.g54}
        self._startup = ["", ""]
        self._stuck_pins, self._is_confirming = "", False
        self._after_stall: Callable[[], None] | None = None
        self._power_up()
        self.outbox.clear()

    @property
    def position(self) -> Position:
        """Where the head really is, whatever GRBL believes."""
        x, y, z = (round(at, 6) for at in self._carriage.place)
        return x, y, z

    @property
    def is_parked(self) -> bool:
        return not self.is_moving and all(
            abs(a - b) < 0.01 for a, b in zip(self._carriage.place, PARKED, strict=True)
        )

    @property
    def is_moving(self) -> bool:
        return bool(self._carriage.moves) or self._state == "Home"

    @property
    def probe_is_on(self) -> bool:
        """The head's sensor, on whichever pin it is wired to. It drops when the head moves."""
        return self._is_confirming

    @probe_is_on.setter
    def probe_is_on(self, is_on: bool) -> None:
        before, self._is_confirming = self._pins(), is_on
        self._heed_pins(before)

    def open(self) -> None:
        """Opening the port restarts an Arduino, which forgets where it is."""
        was_open, self._is_open = self._is_open, True
        if self._board.restarts_on_open and not was_open:
            self.restart()

    def restart(self) -> None:
        """As after a power cut."""
        self._forget()
        self._state, self._stall_s, self._after_stall = "Boot", self._board.boot_s, self._power_up
        self.advance(0.0)

    def close(self) -> None:
        self.outbox.clear()
        self._is_open = False

    def feed(self, data: bytes) -> None:
        self._is_open = True
        for character in "" if self.is_silent or self._state == "Boot" else data.decode("latin-1"):
            if character in "\x18?!~" or not character.isascii():
                self._obey_at_once(character)
            elif len(self._input) < _INPUT_BYTES:
                self._input.append(character)
            self.advance(0.0)

    def reset(self) -> None:
        if self._state == "Home":
            self._alarm(6)
        elif self._carriage.moves and not self._hold:
            self._alarm(3)
        self.outputs.clear()
        if not self._after_stall:
            self._say(*["ok"] * self._owes_ok)
            self._start(is_locked=self._state in ("Alarm", "Halted") or self._hold == "Sleep")
        elif self._state == "Alarm":
            self._after_stall = self.reset

    def advance(self, duration_s: float) -> None:
        if self.stuck_pins != self._stuck_pins and self._state != "Boot":
            before, self._stuck_pins = self._pins(), self.stuck_pins
            self._heed_pins(before)
        if then := self._after_stall:
            self._stall_s, duration_s = self._stall_s - duration_s, duration_s - self._stall_s
            if duration_s < 0:
                return
            self._after_stall = None
            then()
        moves = self._carriage.moves
        self._work()
        while duration_s > 0 and (moves or self._pause_s) and not (self._hold or self.is_jammed):
            step_s = min(duration_s, moves[0].left_s if moves else self._pause_s)
            step_s = min(step_s, _PROBE_STEP_S) if self._is_probing else step_s
            duration_s -= step_s
            if moves:
                before, start, self._is_confirming = self._pins(), self.position, False
                self._carriage.run(step_s)
                self._carry_cutter(start)
                self._heed_pins(before)
            else:
                self._pause_s -= step_s
            self._work()
        if self._after_stall and duration_s > 0:
            self.advance(duration_s)
        if self._is_status_due and self._state not in ("Home", "Halted") and not self._after_stall:
            self._is_status_due = False
            self._say(self._status())

    def _carry_cutter(self, start: Position) -> None:
        if self._cutter:
            self._cutter.follow(start, self.position, self.outputs)

    def _power_up(self) -> None:
        self._carriage.counted = ZERO
        self._start(is_locked=bool(self.settings[setting.HOMING]))

    def _forget(self) -> None:
        self._carriage.moves.clear()
        self.outputs.clear()
        self._input: deque[str] = deque()
        self._steps: Steps | None = None
        self._partial = self._hold = ""
        self._pause_s = self._rpm = 0.0
        self._is_status_due = self._is_confirming = self._owes_ok = self._is_probing = False
        self._until_offset = self._until_overrides = 0
        self._probed = (ZERO, False)
        self._parser = Parser(self._carriage.counted)

    def _start(self, *, is_locked: bool) -> None:
        self._forget()
        self._say("", BANNERS[self._board.firmware])
        if self.settings[setting.HARD_LIMITS] and set(self._pins()) & set("XYZ"):
            is_locked = True
            self._say("[MSG:Check Limits]")
        self._state = "Alarm" if is_locked else "Idle"
        if is_locked:
            self._say("[MSG:'$H'|'$X' to unlock]")
        else:
            if "D" in self._pins():
                self._obey_at_once("\x84")
            self._steps = self._run_startup()

    def _alarm(self, number: int) -> None:
        """The firmware then stalls a moment. After alarm 1 or 2, a reset in that moment is lost."""
        self._stall_s, self._after_stall = _AFTER_ALARM_S, lambda: None
        self._carriage.moves.clear()
        self._state, self._hold = "Alarm", ""
        self._say(f"ALARM:{number}")
        if number <= 2:
            owes_ok = self._owes_ok
            self._forget()
            self._state, self._owes_ok = "Halted", owes_ok
            self._after_stall = lambda: self._say("[MSG:Reset to continue]")

    def _obey_at_once(self, character: str) -> None:
        if character == "\x18":
            self.reset()
        elif character == "?":
            self._is_status_due = True
        elif character in "!\x85" and self._state == "Jog":
            self._carriage.moves.clear()
            self._parser.position = self._carriage.counted
        elif character == "\x84" and self._state == "Home":
            self._alarm(7)
            self.reset()
        elif self._state not in ("Idle", "Jog") or self._hold == "Sleep":
            return
        elif character == "!":
            self._hold = self._hold or "Hold"
        elif character == "\x84":
            self._hold, self._rpm = "Door", 0.0
            self.outputs.clear()
            self._say("[MSG:Check Door]")
        elif character == "~" and "D" not in self._pins():
            was_door, self._hold = self._hold == "Door", ""
            if was_door:
                self._drive_outputs()

    def _pins(self) -> str:
        board = self._board
        on = set(
            self._stuck_pins + board.confirm_pin * self._is_confirming + self._carriage.at_ends * board.has_switches
        )
        if self._cutter and self._cutter.is_touching(self.position):
            on.add("P")
        if on & set("DH") and board.firmware == "grbl":
            # They are one pin, and the build decides which.
            on = on - set("DH") | {"D" if board.has_door else "H"}
        if self.settings[setting.INVERT_PROBE]:
            on ^= {"P"}
        if self.settings[setting.INVERT_LIMITS]:
            on ^= set("XYZ")
        return "".join(sorted(on, key="PXYZDRHS".find))

    def _heed_pins(self, before: str) -> None:
        now = self._pins()
        changed = set(before) ^ set(now)
        if changed & set("XYZ") and self.settings[setting.HARD_LIMITS] and self._state in ("Idle", "Jog"):
            self._alarm(1)
        if changed & set("DRHS"):
            for pin, character in zip("SHDR", "~!\x84\x18", strict=True):
                if pin in now:
                    self._obey_at_once(character)

    def _work(self) -> None:
        """Take in lines, and carry them out as far as they go without waiting."""
        if self._state == "Jog" and not self._carriage.moves:
            self._state = "Idle"
        while not (self._hold or self._after_stall) and self._state != "Halted":
            if steps := self._steps:
                if next(steps, True) is None and steps is self._steps:
                    return
                if steps is self._steps:
                    self._steps = None
            elif not self._input:
                return
            elif (character := self._input.popleft()) in "\r\n":
                self._steps, self._partial = self._answer(_IGNORED.sub("", self._partial).upper()), ""
            else:
                self._partial += character

    def _answer(self, line: str) -> Steps:
        """A reset drops these steps at their next yield. The line still gets its `ok`, before the banner."""
        steps, self._owes_ok = self._steps, True
        try:
            if len(line) > (79 if self._board.firmware == "grbl" else 255):
                raise Refused(11)
            if line.startswith("$"):
                yield from self._run_system(line[1:])
            elif line and self._state in ("Alarm", "Jog"):
                raise Refused(9)
            elif line:
                yield from self._run_gcode(line)
        except Refused as refusal:
            self._owes_ok = False
            self._say(f"error:{refusal}")
            return
        if self._hold or self._after_stall or steps is not self._steps:
            yield
        copies, self.next_ok_copies, self._owes_ok = self.next_ok_copies, 1, False
        self._say(*["ok"] * copies)

    def _run_startup(self) -> Steps:
        for line in filter(None, self._startup):
            try:
                yield from self._run_gcode(line)
                self._say(f">{line}:ok")
            except Refused as refusal:
                self._say(f">{line}:error:{refusal}")

    def _run_system(self, line: str) -> Steps:
        state = "Run" if self._state == "Idle" and self._carriage.moves else self._state
        if line[:1] in tuple("$GCX") and line[1:]:
            raise Refused(3)
        allowed = {"$": ("Idle", "Alarm", "Check", "Jog"), "C": ("Idle", "Check"), "J": ("Idle", "Jog")}
        if line not in ("", "G", "X") and state not in allowed.get(line[0], ("Idle", "Alarm")):
            raise Refused(8)
        if line in ("X", "H") and "D" in self._pins() and (state == "Alarm" or line == "H"):
            raise Refused(13)
        if (report := self._report(line)) is not None:
            self._say(*report)
        elif line == "X":
            if state == "Alarm":
                self._state = "Idle"
                self._say("[MSG:Caution: Unlocked]")
        elif line == "C" and state == "Idle":
            self._state = "Check"
            self._say("[MSG:Enabled]")
        elif line == "C":
            self._say("[MSG:Disabled]")
            self.reset()
        elif line == "SLP":
            self._say("ok", "[MSG:Sleeping]")
            self._hold, self._owes_ok = "Sleep", False
            self.outputs.clear()
        elif line in ("RST=$", "RST=#", "RST=*"):
            if line[-1] != "#":
                self.settings.update(setting.STOCK)
            if line[-1] != "$":
                self._stored = dict.fromkeys(_STORED, ZERO)
            if line[-1] == "*":
                self._startup = ["", ""]
            self._say("[MSG:Restoring defaults]")
            self.reset()
        elif line[0] == "H":
            if not self.settings[setting.HOMING] or line[1:]:
                raise Refused(3 if self.settings[setting.HOMING] else 5)
            yield from self._home()
        elif line.startswith("J="):
            yield from self._jog(line[2:])
        else:
            yield from self._store(line)

    def _store(self, line: str) -> Steps:
        if line[0] in "#IJRS":
            raise Refused(3)
        is_startup = line[0] == "N"
        if is_startup and self._state != "Idle":
            raise Refused(8)
        name, equals, text = line[is_startup:].partition("=")
        if not NUMBER.fullmatch(name) or not equals:
            raise Refused(3 if NUMBER.match(name) else 2)
        if is_startup:
            yield from self._run_gcode(text)
            self._startup[int(float(name)) % 2] = text
        elif not NUMBER.fullmatch(text) or float(name) > 255:
            raise Refused(3 if NUMBER.match(text) else 2)
        else:
            setting.store(self.settings, int(float(name)), float(text))

    def _home(self) -> Steps:
        self._state, self._is_confirming = "Home", False
        yield from self._wait(_HOMING_S)
        carriage, pull_off = self._carriage, self.settings[setting.PULL_OFF]
        place, counted = list(ZERO), list(ZERO)
        for axis in (2, 1, 0):
            low, high = carriage.ends[axis]
            is_low, travel = int(self.settings[setting.HOMING_DIRECTIONS]) >> axis & 1, self._travel(axis)
            is_stuck = "XYZ"[axis] in self._stuck_pins or self.settings[setting.INVERT_LIMITS] or not pull_off
            is_far = abs((low if is_low else high) - carriage.place[axis]) > 1.5 * travel
            if is_stuck or is_far or not self._board.has_switches:
                self._alarm(8 if is_stuck else 9)
                yield
                self.reset()
                return
            place[axis] = low + pull_off if is_low else high - pull_off
            counted[axis] = pull_off - travel if is_low else -pull_off
        # Z homes first, and then the others together.
        for reached in ((*carriage.place[:2], place[2]), tuple(place)):
            start, carriage.place = self.position, reached
            self._carry_cutter(start)
        self._parser.position = carriage.counted = tuple(counted)
        if self._is_status_due:
            self._is_status_due = False
            self._say(self._status())
        self._state = "Idle"
        yield from self._run_startup()

    def _travel(self, axis: int) -> float:
        return self.settings[setting.TRAVEL + axis]

    def _is_past_soft_limits(self, target: Axes) -> bool:
        is_inside = all(-self._travel(axis) <= round(at, 6) <= 0 for axis, at in enumerate(target))
        return bool(self.settings[setting.SOFT_LIMITS]) and not is_inside

    def _wait(self, pause_s: float = 0.0) -> Steps:
        """For the queue to empty, and then this long."""
        while self._carriage.moves:
            yield
        self._pause_s = pause_s * (self._state != "Check")
        while self._pause_s:
            yield

    def _read(self, line: str, *, is_jog: bool = False) -> Block:
        has_m7 = self._board.has_m7 or self._board.firmware == "fluidnc"
        return read_block(line, self._parser, self._stored, has_m7=has_m7, is_jog=is_jog)

    def _jog(self, line: str) -> Steps:
        block = self._read(line, is_jog=True)
        if self._is_past_soft_limits(block.target):
            raise Refused(15)
        yield from self._move(block.target, block.feed)
        self._state = "Jog" if self._carriage.moves else "Idle"

    def _move(self, target: Axes, feed: float | None, *, is_timed: bool = False) -> Steps:
        if self._is_past_soft_limits(target):
            self._alarm(2)
            yield
        while len(self._carriage.moves) >= _QUEUED_MOVES:
            yield
        if self._state != "Check":
            self._carriage.queue(target, feed, is_timed=is_timed)
        self._parser.position = target

    def _run_gcode(self, line: str) -> Steps:
        block, parser = self._read(line), self._parser
        codes, steps = block.codes, self._steps
        speed, coolant = block.values.get("S", parser.speed), codes.get("coolant")
        coolants = frozenset() if coolant == "M9" else parser.coolant | ({coolant} if coolant else set())
        before = (
            parser.modes["spindle"],
            parser.coolant,
            parser.speed if block.modes["spindle"] != "M5" else speed,
        )
        switches = before != (block.modes["spindle"], coolants, speed)
        shifts = block.modes["system"] != parser.modes["system"] or "length" in codes
        if switches or shifts:
            yield from self._wait()
        parser.modes, parser.coolant, parser.speed, parser.feed = block.modes, coolants, speed, block.feed
        parser.tool = int(block.values.get("T", 0))
        if switches or self.settings[setting.LASER_MODE]:
            self._drive_outputs()
            if self._hold or steps is not self._steps:
                yield
        if "length" in codes:
            tool_length, parser.tool_length = (
                parser.tool_length,
                block.axes.get(2, 0.0) * (codes["length"] != "G49"),
            )
            shifts = shifts and (tool_length != parser.tool_length or "system" in codes)
        if shifts:
            self._until_offset = 0
        yield from self._run_once(block)
        if block.moves and block.modes["motion"] in PROBES:
            yield from self._probe(block)
        elif block.moves:
            feed = None if block.modes["motion"] == "G0" else block.feed
            yield from self._move(block.target, feed, is_timed=block.modes["feed"] == "G93")
        if codes.get("flow", "M1") != "M1":
            yield from self._wait()
            if codes["flow"] == "M0":
                self._obey_at_once("!")
            else:
                parser.modes = Parser(ZERO).modes | {"motion": "G1", "units": parser.modes["units"]}
                parser.coolant, self._until_offset = frozenset(), 0
                self._drive_outputs()
                self._say("[MSG:Pgm End]")

    def _run_once(self, block: Block) -> Steps:
        """The codes that are not modal."""
        parser, code, in_use = self._parser, block.codes.get("once"), block.modes["system"]

        def with_axes(old: Axes, new: Callable[[int, float], float]) -> Axes:
            return tuple(new(axis, block.axes[axis]) if axis in block.axes else old[axis] for axis in range(3))

        def shifted(old: Axes, system: str) -> Axes:
            """So that the present place reads as the line says."""
            offset = parser.offset(self._stored[system])
            return with_axes(old, lambda axis, at: old[axis] + parser.position[axis] - offset[axis] - at)

        if code == "G4":
            yield from self._wait(-(-round(block.values["P"] * 1e6) // round(_DWELL_STEP_S * 1e6)) * _DWELL_STEP_S)
        elif code in ("G28", "G30"):
            stored = self._stored[code]
            yield from self._move(block.target, None)
            yield from self._move(
                with_axes(block.target, lambda axis, _: stored[axis]) if block.axes else stored, None
            )
        elif code and code != "G53":
            yield from self._wait()
            if code == "G10":
                system = (in_use, *SYSTEMS)[int(block.values.get("P", 0))]
                old, is_given = self._stored[system], int(block.values["L"]) == 2
                self._stored[system] = with_axes(old, lambda _, at: at) if is_given else shifted(old, system)
                self._until_offset *= system != in_use
            elif code.startswith("G92"):
                parser.g92, self._until_offset = shifted(parser.g92, in_use) if code == "G92" else ZERO, 0
            else:
                self._stored[code[:3]] = parser.position

    def _probe(self, block: Block) -> Steps:
        if self._state == "Check":
            return
        yield from self._wait()
        seeks_contact, must_find = (block.modes["motion"][-1] in digits for digits in ("23", "24"))
        if ("P" in self._pins()) == seeks_contact:
            self._probed = (self._probed[0], False)
            self._alarm(4)
            return
        yield from self._move(block.target, block.feed)
        self._is_probing = True
        while not (is_found := ("P" in self._pins()) == seeks_contact) and self._carriage.moves:
            yield
        self._is_probing = False
        self._carriage.moves.clear()
        self._parser.position = self._carriage.counted
        self._probed = (self._carriage.counted if is_found or not must_find else self._probed[0], is_found)
        if must_find and not is_found:
            self._alarm(5)
            yield
        self._say(self._probe_report())

    def _drive_outputs(self) -> None:
        if self._state == "Check":
            return
        parser, least, most = self._parser, self.settings[setting.LEAST_RPM], self.settings[setting.MOST_RPM]
        spindle, speed = parser.modes["spindle"], parser.speed
        if self.settings[setting.LASER_MODE] and (
            spindle == "M4" or parser.modes["motion"] not in ("G1", "G2", "G3")
        ):
            speed = 0
        self._rpm = 0 if spindle == "M5" else most if least >= most else speed and min(max(speed, least), most)
        self._until_overrides = 0
        before, self.outputs = (
            self.outputs,
            {int(code[1:]) for code in (*parser.coolant, *[spindle] * bool(self._rpm))},
        )
        for number in sorted(self.outputs - before):
            if number in self.tools and (number != 7 or self._board.has_m7):
                self.probe_is_on = self.tools[number](self.position)

    def _text(self, *lengths: float) -> str:
        scale, digits = (25.4, 4) if self.settings[setting.REPORT_INCHES] else (1, 3)
        return ",".join(f"{round(length / scale, digits) + 0:.{digits}f}" for length in lengths)

    def _rate_text(self, rate: float) -> str:
        return f"{rate / 25.4:.1f}" if self.settings[setting.REPORT_INCHES] else f"{rate:.0f}"

    def _probe_report(self) -> str:
        return f"[PRB:{self._text(*self._probed[0])}:{self._probed[1]:d}]"

    def _report(self, name: str) -> list[str] | None:
        """The answer to a `$` line that only asks."""
        parser = self._parser
        match name:
            case "":
                return [_HELP]
            case "$":
                return setting.listed(self.settings)
            case "#":
                places = self._stored | {"G92": parser.g92, "TLO": (parser.tool_length,)}
                return [*(f"[{key}:{self._text(*place)}]" for key, place in places.items()), self._probe_report()]
            case "G":
                modes = " ".join([*parser.modes.values(), *(sorted(parser.coolant) or ["M9"])])
                return [f"[GC:{modes} T{parser.tool} F{self._rate_text(parser.feed)} S{parser.speed:.0f}]"]
            case "I":
                options = "V" + "M" * self._board.has_m7 + "+" * self._board.has_door
                return ["[VER:1.1h.20190830:]", f"[OPT:{options},{_QUEUED_MOVES},{_INPUT_BYTES}]"]
            case "N":
                return [f"$N{number}={line}" for number, line in enumerate(self._startup)]
        return None

    def _status(self) -> str:
        moves, pins, mask = self._carriage.moves, self._pins(), int(self.settings[setting.REPORT_MASK])
        held = {"Hold": "Hold:0", "Door": f"Door:{'D' in pins:d}", "Sleep": "Sleep"}.get(self._hold)
        state = held or ("Run" if moves and self._state == "Idle" else self._state)
        is_busy = state not in ("Idle", "Alarm", "Check", "Sleep")
        offset, counted = self._parser.offset(self._stored[self._parser.modes["system"]]), self._carriage.counted
        work = (at - by for at, by in zip(counted, offset, strict=True))
        fields = [state, f"MPos:{self._text(*counted)}" if mask & 1 else f"WPos:{self._text(*work)}"]
        if mask & 2:
            fields.append(f"Bf:{_QUEUED_MOVES - len(moves)},{_INPUT_BYTES - len(self._input)}")
        fields.append(f"FS:{self._rate_text(moves[0].feed if moves and not held else 0)},{self._rpm:.0f}")
        if pins:
            fields.append(f"Pn:{pins}")
        if not self._until_offset:
            self._until_offset, self._until_overrides = 30 if is_busy else 10, self._until_overrides or 1
            fields.append(f"WCO:{self._text(*offset)}")
        if not self._until_overrides:
            self._until_overrides = 20 if is_busy else 10
            fields.append("Ov:100,100,100")
            if self.outputs:
                letters = {3: "S", 4: "C", 8: "F", 7: "M"}
                fields.append("A:" + "".join(letter for code, letter in letters.items() if code in self.outputs))
        self._until_offset, self._until_overrides = self._until_offset - 1, self._until_overrides - 1
        return f"<{'|'.join(fields)}>"

    def _say(self, *lines: str) -> None:
        if not self.is_silent:
            self.outbox += "".join(f"{line}\r\n" for line in lines).encode()
