"""Remote commands: each acts once, none acts late, and all are on record."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from heavyspot.config.sketch import Sketch
from heavyspot.control.dispatcher import CommandDispatcher, checked_labels
from heavyspot.control.events import Message
from heavyspot.errors import InputError
from heavyspot.interfaces.zeromq.access import LOCAL_CALLER, Caller
from heavyspot.records.ledger.command_log import CommandLog
from heavyspot.schema import Name, Number, Whole

OPS = ("select", "start", "hold", "resume", "abort", "acknowledge", "refill", "answer", "new-type")
STOPPING_OPS = ("hold", "abort")

_LONGEST_LIFE_S = 300
_MOST_REMEMBERED = 10_000
_REFUSALS_NOTED_A_MINUTE = 100

_Text = Annotated[str, Field(max_length=400, strict=True)]


def refusal(error: str) -> Message:
    return {"ok": False, "error": error}


def faults_of(error: ValidationError) -> str:
    return "; ".join(
        f"{', '.join(f'{key!s:.40}' for key in fault['loc'][:2])}: {fault['msg'].removeprefix('Value error, ')}"
        for fault in error.errors()[:5]
    )


_CUT_OFF = refusal("this command was taken, but its outcome is not known: look at the stand's state")


class _Command(BaseModel):
    op: str
    id: Name
    expires: Number
    boot: Name | None = None
    serial: _Text | None = None
    recipe: _Text | None = None
    bins: Annotated[list[Whole], Field(max_length=256)] | None = None
    by: Annotated[str, Field(max_length=100, strict=True)] | None = None
    via: _Text | None = None
    operator: _Text | None = None
    order: _Text | None = None
    customer: _Text | None = None
    prompt: _Text | None = None
    text: _Text | None = None
    dimensions: Annotated[dict[_Text, Number | None], Field(max_length=8)] | None = None
    mass_kg: Number | None = None
    top_rpm: Number | None = None
    grade: Number | None = None
    service_rpm: Number | None = None
    like: _Text | None = None


@dataclass
class _Taken:
    command: _Command
    reply: Message


class Commands:
    """Any thread may call it, but a retry must come after its first try."""

    def __init__(self, dispatcher: CommandDispatcher, log: CommandLog, boot: Callable[[], str | None]) -> None:
        self._dispatcher, self._log, self._boot = dispatcher, log, boot
        self._refused_s: deque[float] = deque(maxlen=_REFUSALS_NOTED_A_MINUTE)
        self._lock = threading.Lock()
        self._taken: dict[tuple[str | None, str], _Taken] = {}

    def recall(self) -> None:
        """Read what earlier runs took, so that a retry does not act again after a restart."""
        for entry in self._log.newest_taken(_MOST_REMEMBERED):
            command = _Command.model_validate(entry["request"])
            self._taken[entry["key"], command.id] = _Taken(command, entry["answer"] or _CUT_OFF)

    def answer(self, request: dict[Any, Any], caller: Caller = LOCAL_CALLER) -> Message:
        """`op` is one of `OPS`."""
        noted = {"op": request["op"]}
        try:
            command = _Command.model_validate(request)
            noted = command.model_dump(exclude_none=True)
            if "command" not in caller.may:
                raise InputError("this key may not command")
            if command.via == "screen" and not self._dispatcher.setup.stand.screen.commands:
                raise InputError("this stand takes no commands from its screen: see screen.commands")
            taken = _Taken(command, _CUT_OFF)
            if (first := self._claim(taken, caller)) is taken:
                taken.reply = self._act_on_record(command, caller, noted)
            return first.reply
        except ValidationError as error:
            reply = refusal(faults_of(error))
        except InputError as error:
            reply = refusal(str(error))
        self._note_refusal(caller, noted, reply)
        return reply

    def _note_refusal(self, caller: Caller, noted: Message, reply: Message) -> None:
        """Not all of a flood, which would keep the ledger from the control loop and wear out its card."""
        now_s, earlier_s = time.monotonic(), self._refused_s
        if len(earlier_s) < _REFUSALS_NOTED_A_MINUTE or now_s - earlier_s[0] > 60:
            earlier_s.append(now_s)
            with contextlib.suppress(InputError):
                self._log.add(caller.key, caller.name, noted, is_taken=False, answer=reply)

    def _claim(self, taken: _Taken, caller: Caller) -> _Taken:
        """The first command that had this id."""
        command, now = taken.command, time.time()
        with self._lock:
            if first := self._taken.get((caller.key, command.id)):
                _require_retry(first.command, command)
                return first
            _require_fresh(command)
            # A Pi has no clock while it is off, so after a power cut an old expiry may look fresh.
            if command.boot not in (None, self._boot()) and command.op not in STOPPING_OPS:
                raise InputError("boot: the stand has restarted since this command was written")
            if len(self._taken) >= _MOST_REMEMBERED:
                oldest = next(iter(self._taken))
                if self._taken[oldest].command.expires <= now:
                    del self._taken[oldest]
                elif command.op in STOPPING_OPS:
                    return taken
                else:
                    raise InputError("too many commands")
            self._taken[caller.key, command.id] = taken
            return taken

    def _act_on_record(self, command: _Command, caller: Caller, noted: Message) -> Message:
        """A stop never waits for the record. Anything else is not done without it."""
        if command.op in STOPPING_OPS:
            reply = self._act(command, caller)
            with contextlib.suppress(InputError):
                self._log.add(caller.key, caller.name, noted, is_taken=True, answer=reply)
            return reply
        try:
            entry = self._log.add(caller.key, caller.name, noted, is_taken=True, answer=None)
        except InputError as error:
            return refusal(str(error))
        reply = self._act(command, caller)
        with contextlib.suppress(InputError):
            self._log.answer(entry, reply)
        return reply

    def _act(self, command: _Command, caller: Caller) -> Message:
        dispatcher, sender = self._dispatcher, command.by or caller.name or command.via or "a client"
        labels = command.model_dump(include={"operator", "order", "customer"})
        sketch = command.model_dump(include=set(Sketch.model_fields), exclude_none=True)
        acts: dict[str, Callable[[], None]] = {
            "select": lambda: dispatcher.select(command.recipe or ""),
            "start": lambda: dispatcher.start(
                command.serial or "", command.recipe, checked_labels(**labels), can_answer=True
            ),
            "hold": dispatcher.hold,
            "resume": lambda: dispatcher.resume(can_answer=True),
            "abort": dispatcher.abort,
            "acknowledge": dispatcher.reset,
            "refill": lambda: dispatcher.refill(command.bins),
            "answer": lambda: dispatcher.answer(command.prompt or "", command.text or "", sender),
            "new-type": lambda: dispatcher.new_type(Sketch.model_validate(sketch)),
        }
        try:
            # Again, since writing the record may have taken a while.
            _require_fresh(command)
            acts[command.op]()
        except ValidationError as error:
            return refusal(faults_of(error))
        except InputError as error:
            return refusal(str(error))
        return {"ok": True}


def _require_retry(first: _Command, again: _Command) -> None:
    if first.model_dump(exclude={"expires", "boot"}) != again.model_dump(exclude={"expires", "boot"}):
        raise InputError(f"id: {again.id!r} was used for another command")
    # Or a client that counts from 1 each day would be told that today's abort was done.
    if first.expires <= time.time() and again.expires != first.expires:
        raise InputError(f"id: {again.id!r} was used for an earlier command, whose time is over")


def _require_fresh(command: _Command) -> None:
    now = time.time()
    if not now < command.expires <= now + _LONGEST_LIFE_S:
        problem = "the command has expired; it " if command.expires <= now else ""
        raise InputError(
            f"expires: {problem}must lie in the next {_LONGEST_LIFE_S} s, and the stand's time is {now:.0f}"
        )
