"""pigpiod's socket protocol: commands, and reports of level changes stamped with the 32-bit tick."""

import errno
import struct
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from heavyspot.arrays import Flags, Integers, Reals
from heavyspot_hil.emulators.edge_faults import SELECT_GPIOS, spoil_pulses
from heavyspot_hil.emulators.pigpio_script import INITING, Script
from heavyspot_hil.emulators.pwm import Pwm

_REQUEST = struct.Struct("<IIII")
_REPORT = np.dtype([("sequence", "<u2"), ("flags", "<u2"), ("tick", "<u4"), ("levels", "<u4")])
_SAMPLE_US = 5
_HANDLES = 32
_MODES, _MODEG, _PUD, _READ, _BR1, _TICK, _HWVER, _NB, _NP, _NC, _PIGPV, _FG, _NOIB = (
    0, 1, 2, 3, 10, 16, 17, 19, 20, 21, 26, 97, 99,
)  # fmt: skip
_PWM, _PRS, _PFS = 5, 6, 7
_WRITE, _TRIG = 4, 37
_SERVO, _GPW = 8, 84
_PROC, _PROCD, _PROCR, _PROCS, _PROCP, _PROCU = 38, 39, 40, 41, 45, 117
_SCRIPTS = 32
_BAD_WIDTH, _NOT_SERVO = -7, -93
_BAD_SCRIPT, _BAD_SCRIPT_ID, _NO_SCRIPT_ROOM, _SCRIPT_NOT_READY = -47, -48, -57, -62
_OUTPUT = 1
_BAD_LEVEL, _BAD_PULSE = -5, -46
_BAD_DUTY, _BAD_RANGE = -8, -21
_BAD_USER_GPIO, _BAD_GPIO, _NO_HANDLE, _BAD_HANDLE, _UNKNOWN_COMMAND = -2, -3, -24, -25, -88
_PI_4B = 0xC03111


class Connection:
    """One client's socket. What the daemon has to say gathers in `outbox`."""

    def __init__(self, daemon: "Pigpiod") -> None:
        self._daemon = daemon
        self._inbox = b""
        self.outbox = bytearray()
        self.watched = 0
        self.sequence = 0
        self.delayed = bytearray()

    @property
    def is_broken(self) -> bool:
        return not self._daemon.is_running

    def feed(self, data: bytes) -> None:
        self._inbox += data
        while len(self._inbox) >= _REQUEST.size and not self._daemon.is_stalled and not self.is_broken:
            command, first, second, extension = _REQUEST.unpack_from(self._inbox)
            if len(self._inbox) < _REQUEST.size + extension:
                return
            extra, tail = self._inbox[_REQUEST.size :][:extension], b""
            self._inbox = self._inbox[_REQUEST.size + extension :]
            if command in (_PROC, _PROCD, _PROCR, _PROCS, _PROCP, _PROCU):
                result, tail = self._daemon.control_script(command, first, extra)
            else:
                result = self._daemon.execute(self, command, first, second, int.from_bytes(extra[:4], "little"))
            self.outbox += _REQUEST.pack(command, first, second, result & 0xFFFFFFFF) + tail

    def close(self) -> None:
        self._daemon.handles = {h: c for h, c in self._daemon.handles.items() if c is not self}


class Pigpiod:
    def __init__(self, first_tick_us: int, levels: int) -> None:
        self._first_tick_us = first_tick_us
        self._levels = levels
        self._now_s = 0.0
        self._filters_us: dict[int, int] = {}
        self._held: dict[int, tuple[Reals, Flags]] = {}
        self.modes: dict[int, int] = {}
        self.pwm: dict[int, Pwm] = defaultdict(Pwm)
        self.handles: dict[int, Connection] = {}
        self.scripts: dict[int, Script] = {}
        self._servos_us: dict[int, int] = {}
        self.is_stalled = False
        self.is_running = True
        """It is not on a Pi 5, where it is not packaged, or once it has died."""
        self.refused_hosts: set[str] = set()
        """With `-l` alone, 127.0.0.1 is refused; without a network, `localhost` may be."""
        self.stale_levels = 0
        """Pins that a read of the bank gets wrong, as when they have just moved."""
        self.filter_fires_phantom = False
        self.lost_reports = 0
        """So many of the next reports are numbered but dropped."""
        self.doubled_share = self.lost_share = 0.0
        """Of the chip-select pulses."""
        self._random = np.random.default_rng(first_tick_us)
        self._written: dict[int, int] = {}
        self._rose_s: dict[int, float] = {}
        self._phantoms = 0
        self._overrun_until_s = self._delayed_until_s = 0.0

    def connect(self, host: str) -> Connection:
        if not self.is_running or host in self.refused_hosts:
            raise ConnectionRefusedError(errno.ECONNREFUSED, "Connection refused")
        return Connection(self)

    def wrap_at(self, time_s: float) -> None:
        """Set the tick so that it wraps then. No client may be connected."""
        self._first_tick_us = 2**32 - int(time_s * 1e6)

    def overrun(self, duration_s: float = 0.12) -> None:
        """The samples of this long are overwritten unread, which leaves no gap in the reports' numbers."""
        self._overrun_until_s = self._now_s + duration_s

    def delay_reports(self, duration_s: float) -> None:
        """Nothing comes for this long, and then all of it does."""
        self._delayed_until_s = self._now_s + duration_s

    def execute(self, connection: Connection, command: int, first: int, second: int, third: int = 0) -> int:
        if command in (_WRITE, _SERVO):
            return self._drive(command, first, second)
        if command == _GPW:
            return self._servos_us.get(first, _NOT_SERVO)
        if command == _TRIG:
            return self._trigger(first, second, third)
        if command in (_MODES, _MODEG, _PUD, _READ) and first > 53:
            return _BAD_GPIO
        if command in (_NB, _NP, _NC):
            return self._control_reports(command, first, second)
        if command in (_PWM, _PRS, _PFS):
            return _BAD_USER_GPIO if first > 31 else self._control_pwm(command, first, second)
        if command == _NOIB:
            handle = next((handle for handle in range(_HANDLES) if handle not in self.handles), _NO_HANDLE)
            if handle >= 0:
                self.handles[handle] = connection
            return handle
        if command == _MODES:
            self.modes[first] = second
        elif command == _FG:
            if first > 31:
                return _BAD_USER_GPIO
            self._filters_us[first] = second
            self._phantoms |= self.filter_fires_phantom << first
        answers = {
            _MODES: 0,
            _PUD: 0,
            _FG: 0,
            _MODEG: self.modes.get(first, 0),
            _READ: self._levels >> min(first, 32) & 1 if (level := self.output_level(first)) is None else level,
            _BR1: self._levels ^ self.stale_levels,
            _TICK: self._first_tick_us + int(self._now_s * 1e6),
            _HWVER: _PI_4B,
            _PIGPV: 79,
        }
        return answers.get(command, _UNKNOWN_COMMAND)

    def control_script(self, command: int, slot: int, extra: bytes) -> tuple[int, bytes]:
        """The result, and what follows it on the socket."""
        if command == _PROC:
            if (slot := min(set(range(_SCRIPTS)) - set(self.scripts), default=_NO_SCRIPT_ROOM)) >= 0:
                try:
                    self.scripts[slot] = Script(extra.decode(), self._now_s)
                except ValueError:
                    return _BAD_SCRIPT, b""
            return slot, b""
        if (script := self.scripts.get(slot)) is None:
            return _BAD_SCRIPT_ID, b""
        if command == _PROCP:
            return 44, struct.pack("<11i", script.state, *script.parameters)
        if command == _PROCR and script.state == INITING:
            return _SCRIPT_NOT_READY, b""
        given = struct.unpack_from(f"<{min(len(extra) // 4, 10)}i", extra)
        script.parameters[: len(given)] = given
        if command == _PROCR:
            script.run(self._now_s)
        elif command == _PROCS:
            script.halt()
        elif command == _PROCD:
            del self.scripts[slot]
        return 0, b""

    def servo_us(self, gpio: int) -> int:
        """The pulses on the wire, which are whole samples long. They outlive the client, and the daemon too."""
        return self._servos_us.get(gpio, 0) // _SAMPLE_US * _SAMPLE_US

    def output_level(self, gpio: int) -> int | None:
        return self._written.get(gpio) if self.modes.get(gpio) == _OUTPUT else None

    def _drive(self, command: int, gpio: int, value: int) -> int:
        if command == _WRITE:
            self._servos_us.pop(gpio, None)
            return self._write(gpio, value)
        if gpio > 31 or (value and not 500 <= value <= 2500):
            return _BAD_USER_GPIO if gpio > 31 else _BAD_WIDTH
        self._servos_us[gpio], self.modes[gpio] = value, _OUTPUT
        return 0

    def last_pulse_s(self, gpio: int) -> float:
        """When a write or a trigger last made this output rise."""
        return self._rose_s.get(gpio, -np.inf)

    def _write(self, gpio: int, level: int) -> int:
        if gpio > 53 or level > 1:
            return _BAD_GPIO if gpio > 53 else _BAD_LEVEL
        self.modes[gpio] = _OUTPUT
        self._set(gpio, level)
        return 0

    def _trigger(self, gpio: int, length_us: int, level: int) -> int:
        """Unlike a write, it leaves the pin's mode alone."""
        if gpio > 31 or level > 1:
            return _BAD_USER_GPIO if gpio > 31 else _BAD_LEVEL
        if not 1 <= length_us <= 100:
            return _BAD_PULSE
        self._set(gpio, level)
        self._set(gpio, 1 - level)
        return 0

    def _set(self, gpio: int, level: int) -> None:
        if level > self._written.get(gpio, 0) and self.modes.get(gpio) == _OUTPUT:
            self._rose_s[gpio] = self._now_s
        self._written[gpio] = level

    def _control_pwm(self, command: int, gpio: int, value: int) -> int:
        pwm = self.pwm[gpio]
        if command == _PFS:
            return pwm.tune(value)
        if command == _PRS:
            if not 25 <= value <= 40_000:
                return _BAD_RANGE
            pwm.range, pwm.duty = value, pwm.duty * value // pwm.range
            return pwm.steps
        if value > pwm.range:
            return _BAD_DUTY
        pwm.duty, self.modes[gpio] = value, _OUTPUT
        return 0

    def outputs(self, until_s: float) -> dict[int, tuple[Reals, Flags]]:
        """How the pins that it drives will change, from its last sample to `until_s`."""
        return {gpio: pwm.edges(self._now_s, until_s) for gpio, pwm in self.pwm.items()}

    def _control_reports(self, command: int, handle: int, mask: int) -> int:
        if handle not in self.handles:
            return _BAD_HANDLE
        self.handles[handle].watched = mask if command == _NB else 0
        if command == _NC:
            del self.handles[handle]
        return 0

    def sample(self, until_s: float, pins: dict[int, tuple[Reals, Flags]]) -> None:
        """Take in each pin's changes up to `until_s`: their times, and the level after each."""
        since_s, self._now_s = self._now_s, until_s
        for script in self.scripts.values() if self.is_running else ():
            script.advance(until_s, self._first_tick_us, self._drive)
        for connection in self.handles.values() if until_s >= self._delayed_until_s else ():
            connection.outbox += connection.delayed
            connection.delayed.clear()
        steps, toggles = [np.empty(0, np.int64)], [np.empty(0, np.uint32)]
        if self._phantoms:
            steps.append(int(since_s * 1e6 / _SAMPLE_US) + np.arange(1, 3))
            toggles.append(np.full(2, self._phantoms, np.uint32))
            self._phantoms = 0
        for gpio, (times_s, levels) in pins.items():
            if gpio in SELECT_GPIOS and (self.doubled_share or self.lost_share):
                times_s, levels = spoil_pulses(self._random, (times_s, levels), self.doubled_share, self.lost_share)
            if self._filters_us.get(gpio):
                times_s, levels = self._filter(gpio, times_s, levels, until_s)
            if times_s.size:
                before = np.concatenate(([bool(self._levels >> gpio & 1)], levels[:-1]))
                steps.append(np.ceil(times_s * (1e6 / _SAMPLE_US)).astype(np.int64))
                toggles.append((levels != before).astype(np.uint32) << np.uint32(gpio))
        step, toggle = np.concatenate(steps), np.concatenate(toggles)
        if not step.size:
            return
        order = step.argsort(kind="stable")
        step, banks = step[order], np.bitwise_xor.accumulate(toggle[order]) ^ np.uint32(self._levels)
        # The daemon sees only each sample's levels, so a pulse between two samples vanishes.
        last_in_sample = np.append(step[1:] != step[:-1], True)
        step, banks = step[last_in_sample], banks[last_in_sample]
        changes = banks ^ np.concatenate(([np.uint32(self._levels)], banks[:-1]))
        self._levels = int(banks[-1])
        if since_s < self._overrun_until_s:
            changes[step * (_SAMPLE_US * 1e-6) < self._overrun_until_s] = 0
        if self.is_running and not self.is_stalled:
            self._report(step, banks, changes)

    def _report(self, step: Integers, banks: NDArray[np.uint32], changes: NDArray[np.uint32]) -> None:
        for connection in self.handles.values():
            wanted = (changes & np.uint32(connection.watched)).nonzero()[0]
            reports = np.zeros(len(wanted), _REPORT)
            reports["sequence"] = np.arange(connection.sequence, connection.sequence + len(wanted))
            reports["tick"] = self._first_tick_us + step[wanted] * _SAMPLE_US
            reports["levels"] = banks[wanted]
            connection.sequence += len(wanted)
            reports, self.lost_reports = reports[self.lost_reports :], max(self.lost_reports - len(reports), 0)
            is_delayed = self._now_s < self._delayed_until_s
            (connection.delayed if is_delayed else connection.outbox).extend(reports.tobytes())

    def _filter(self, gpio: int, times_s: Reals, levels: Flags, until_s: float) -> tuple[Reals, Flags]:
        """A level is reported, late, once it has held for the filter's time."""
        steady_s = -(-self._filters_us[gpio] // _SAMPLE_US) * _SAMPLE_US * 1e-6
        if gpio in self._held:
            times_s, levels = (
                np.concatenate(pair) for pair in zip(self._held[gpio], (times_s, levels), strict=True)
            )
        proved = np.diff(times_s, append=until_s) >= steady_s
        undecided = slice(len(times_s) - (times_s.size > 0 and not proved[-1]), None)
        self._held[gpio] = times_s[undecided], levels[undecided]
        return times_s[proved] + steady_s, levels[proved]
