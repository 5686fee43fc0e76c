"""A script stored in pigpiod, after `pthScript` in pigpio.c. It has the commands for counting, waiting and pins."""

from collections.abc import Callable

INITING, HALTED, RUNNING = 0, 1, 2
_OWN = {"tag": 1, "halt": 0, "mils": 1, "tick": 0, "ld": 2, "lda": 1, "sta": 1, "add": 1, "sub": 1, "cmp": 1}
_JUMPS: dict[str, Callable[[int], bool]] = {
    "jmp": lambda flag: True,
    "jz": lambda flag: flag == 0,
    "jnz": lambda flag: flag != 0,
    "jm": lambda flag: flag < 0,
    "jp": lambda flag: flag >= 0,
}
_SOCKET_COMMANDS = {"w": 4, "write": 4, "s": 8, "servo": 8}
_OPERANDS = _OWN | dict.fromkeys(_JUMPS, 1) | dict.fromkeys(_SOCKET_COMMANDS, 2)
_THREAD_START_S, _COMMAND_S = 0.001, 2e-6


def _int32(value: int) -> int:
    return (value + 2**31) % 2**32 - 2**31


class Script:
    """Raises ValueError for a text that the daemon would refuse."""

    def __init__(self, text: str, now_s: float) -> None:
        self._code: list[list[str]] = []
        self._tags: dict[str, int] = {}
        words = text.lower().split()
        while words:
            if (count := _OPERANDS.get(words[0], len(words))) >= len(words):
                raise ValueError(words[0])
            line, words = words[: count + 1], words[count + 1 :]
            if line[0] == "tag":
                self._tags[line[1]] = len(self._code)
            else:
                self._code.append(line)
        if any(line[0] in _JUMPS and line[1] not in self._tags for line in self._code):
            raise ValueError("no such tag")
        self.parameters, self._variables = [0] * 10, [0] * 150
        self.state, self._is_wanted, self._due_s = INITING, False, now_s + _THREAD_START_S
        self._next = self._accumulator = self._flag = 0

    def run(self, now_s: float) -> None:
        if self.state == HALTED:
            self._is_wanted, self._due_s = True, now_s + _THREAD_START_S
            self._next = self._accumulator = self._flag = 0

    def halt(self) -> None:
        self.state, self._is_wanted = HALTED, False

    def advance(self, until_s: float, first_tick_us: int, command: Callable[[int, int, int], int]) -> None:
        if self.state != RUNNING and self._due_s <= until_s:
            self.state = RUNNING if self._is_wanted else HALTED
        while self.state == RUNNING and self._due_s <= until_s:
            if self._next >= len(self._code):
                self.halt()
            else:
                self._step(first_tick_us + int(self._due_s * 1e6), command)

    def _step(self, tick_us: int, command: Callable[[int, int, int], int]) -> None:
        name, *operands = self._code[self._next]
        self._next, self._due_s = self._next + 1, self._due_s + _COMMAND_S
        values = [self._bank(each)[int(each[1:])] if each[0] in "pv" else int(each) for each in operands]
        if name in _JUMPS:
            self._next = self._tags[operands[0]] if _JUMPS[name](self._flag) else self._next
        elif name in ("ld", "sta"):
            self._bank(operands[0])[int(operands[0][1:])] = values[1] if name == "ld" else self._accumulator
        elif name == "lda":
            self._accumulator = values[0]
        elif name == "cmp":
            self._flag = _int32(self._accumulator - values[0])
        elif name == "halt":
            self.halt()
        else:
            if name in _SOCKET_COMMANDS:
                result = command(_SOCKET_COMMANDS[name], values[0], values[1])
            elif name == "mils":
                result, self._due_s = 0, self._due_s + values[0] / 1000
            else:
                result = tick_us if name == "tick" else self._accumulator + values[0] * (1 if name == "add" else -1)
            self._accumulator = self._flag = _int32(result)

    def _bank(self, register: str) -> list[int]:
        return self.parameters if register[0] == "p" else self._variables
