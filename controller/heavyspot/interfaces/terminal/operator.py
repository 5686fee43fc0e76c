"""The person at the terminal, who is told what to do and types the answer."""

import contextlib
import os
import select
import stat
import termios
from collections.abc import Callable

from heavyspot.drivers.by_hand import nobody_there
from heavyspot.drivers.roles import Wait
from heavyspot.printable import printable

_LONGEST_LINE = 200
_PIPE_BYTES = 1 << 16


def is_terminal_seen() -> bool:
    """Whether a person or a program is at the other end. Under systemd, or with a log file, nobody is."""
    with contextlib.suppress(OSError):
        return any(os.isatty(end) or _is_pipe(end) for end in (2, 0))
    return False


def _is_pipe(descriptor: int) -> bool:
    return stat.S_ISFIFO(os.fstat(descriptor).st_mode)


class TerminalOperator:
    def __init__(
        self,
        say: Callable[[str], None],
        keyboard: int = 0,
        asking: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext,
    ) -> None:
        self._say, self._keyboard, self._asking = say, keyboard, asking
        self._was_left_open = False

    def tell(self, text: str) -> None:
        line = f">>> {printable(text)}"
        if text.startswith("STOP NOW") and os.isatty(2):
            # The bell, and white on red.
            line = f"\a\x1b[1;37;41m{line}\x1b[0m"
        self._say(line)

    def ask(self, text: str, wait: Wait) -> str:
        """`wait` keeps the guards running and the drive's link alive, and paces the loop."""
        self._drop_typed()
        with self._asking():
            self.tell(text)
            self._was_left_open = True
            line = self._read_line(wait)
        self._was_left_open = False
        return line

    def _drop_typed(self) -> None:
        """An Enter from earlier must not start the rotor under someone's hands.

        A program may pipe its answers in ahead, but one for a question that ended without it is stale.
        """
        with contextlib.suppress(OSError):
            if os.isatty(self._keyboard):
                termios.tcflush(self._keyboard, termios.TCIFLUSH)
            elif self._was_left_open and select.select([self._keyboard], [], [], 0)[0]:
                os.read(self._keyboard, _PIPE_BYTES)

    def _read_line(self, wait: Wait) -> str:
        line = b""
        while True:
            wait()
            for _ in range(_LONGEST_LINE):
                if (key := self._key()) is None:
                    break
                if key == b"\n":
                    return line.decode(errors="replace").strip()
                line = (line + key)[:_LONGEST_LINE]

    def _key(self) -> bytes | None:
        try:
            if not select.select([self._keyboard], [], [], 0)[0]:
                return None
            if key := os.read(self._keyboard, 1):
                return key
        except OSError:
            pass
        raise nobody_there()
