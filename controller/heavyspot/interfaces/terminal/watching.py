"""One stand's story for a terminal, with word of silences, gaps and restarts, and no verdict left out."""

import contextlib
import time
from collections.abc import Callable

from heavyspot.errors import HeavyspotError
from heavyspot.interfaces.terminal.ending import report_command
from heavyspot.interfaces.terminal.narration import Narrator
from heavyspot.interfaces.zeromq.client import Message, StandClient, Update
from heavyspot.printable import printable

_SILENCE_S = 3.0
_MOST_LOOKED_BACK = 50
_ATTEND_S = 1.0


def _report_hint(record: Message) -> str:
    return f"in the stand's folder, run {report_command(record, None)}"


class Watcher:
    def __init__(
        self,
        stand: StandClient,
        say: Callable[[str], None],
        show_bar: Callable[[str], None] = lambda _: None,
        *,
        verbose: bool = False,
        every_reading: bool,
    ) -> None:
        self._stand, self._say = stand, say
        self._narrate = Narrator(say, _report_hint, show_bar, verbose, every_reading)
        self._recall = Narrator(lambda line: say(f"earlier: {line}"), _report_hint)
        self._heard_s = time.monotonic()
        self._is_heard: bool | None = None
        self._joined = 0.0
        """By the stand's clock. What a snapshot has from before then is old news."""
        self._ledger: str | None = None
        self._last_part: int | None = None
        self._attended_s = 0.0
        self._prompt: Message = {}
        self.verdicts = 0
        """Given since it began to follow."""

    def attend(self) -> None:
        """Tells the stand that its prompts are being shown."""
        if self._is_heard and time.monotonic() - self._attended_s >= _ATTEND_S:
            with contextlib.suppress(HeavyspotError):
                self._stand.attend(_ATTEND_S / 2)
            self._attended_s = time.monotonic()

    def take(self, update: Update | None) -> None:
        if update is None:
            if self._is_heard is not False and time.monotonic() - self._heard_s > _SILENCE_S:
                self._narrate.show_bar("")
                self._say(f"nothing is heard from {self._stand.endpoint}; still listening")
                self._is_heard = False
            return
        # Anything may be publishing at this endpoint.
        with contextlib.suppress(KeyError, TypeError, ValueError, AttributeError, ArithmeticError):
            self._joined = self._joined or self._stands_time(update)
            if not self._is_heard:
                self._say(f"following {self._stand.endpoint}")
            self._heard_s, self._is_heard = time.monotonic(), True
            self._tell(update)

    def _stands_time(self, first: Update) -> float:
        if first.is_snapshot:
            with contextlib.suppress(HeavyspotError):
                return float(self._stand.hello()["time"])
        return float(first.message["time"])

    def _tell(self, update: Update) -> None:
        topic, message = update.topic, update.message
        if update.is_snapshot and message["time"] <= self._joined and not update.restarted:
            if topic == "part":
                self._ledger, self._last_part = message.get("ledger"), message.get("id")
            if topic == "prompt":
                self._take_prompt(message)
            if topic in ("state", "part", "alarm"):
                (self._narrate if topic == "state" else self._recall)(topic, message)
            return
        if update.restarted:
            self._say("the stand has restarted")
            self._catch_up()
        if update.missed and topic not in ("heartbeat", "part"):
            self._say(f"{update.missed} {topic!a:.20} message(s) were missed")
            if topic in ("action", "state"):
                self._narrate.note_gap()
        if topic == "part":
            self._take_part(message, update.missed)
        elif topic == "prompt":
            self._take_prompt(message)
        else:
            self._narrate(topic, message)

    def _take_prompt(self, prompt: Message) -> None:
        last, self._prompt, lines = self._prompt, prompt, []
        is_known = prompt["id"] == last.get("id") and last["is_open"]
        if prompt["is_open"]:
            if prompt["note"] and prompt["note"] not in (last.get("text"), last.get("note")):
                lines.append(f">>> {prompt['note']}")
            if not is_known:
                lines.append(f">>> {prompt['text']}")
            if not is_known and prompt["answers"]:
                lines.append(f"    To answer: heavyspot send answer {prompt['id']} [TEXT]")
        elif is_known and prompt["answers"]:
            lines.append(f"    Answered by {by}" if (by := prompt["answered_by"]) else "    Withdrawn")
        for line in lines:
            self._say(printable(line))

    def _take_part(self, part: Message, missed: int) -> None:
        if self._last_part is None or self._ledger != part.get("ledger"):
            self._ledger, self._last_part = part.get("ledger"), part["id"] - 1 - missed
        if part["id"] > self._last_part + 1:
            self._catch_up()
        if part["id"] > self._last_part:
            self._tell_verdict(part)

    def _catch_up(self) -> None:
        try:
            if self._last_part is None:
                self._find_where_it_joined()
            while self._last_part is not None:
                page = self._stand.parts(self._last_part)
                if page.ledger != self._ledger or page.last_id < self._last_part:
                    self._last_part = None
                    return
                for record in page.records:
                    self._tell_verdict(record)
                if not (page.more and page.records):
                    return
        except HeavyspotError as error:
            self._say(f"verdicts may have been missed: {str(error)!a}")

    def _find_where_it_joined(self) -> None:
        recent = self._stand.recent_parts(_MOST_LOOKED_BACK)
        if new := [record["id"] for record in recent if record["finished"] >= self._joined]:
            self._ledger, self._last_part = self._stand.hello()["ledger"], new[0] - 1

    def _tell_verdict(self, part: Message) -> None:
        self._last_part = part["id"]
        self.verdicts += 1
        self._narrate("part", part)
