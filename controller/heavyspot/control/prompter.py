"""Puts each order and question before the terminal and all who watch, and takes the first answer."""

import math
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from heavyspot.control.events import Events
from heavyspot.drivers.by_hand import nobody_there
from heavyspot.drivers.prompt import Prompt
from heavyspot.drivers.roles import Operator, Wait
from heavyspot.errors import InputError, MachineFault

_ATTENTION_S = 5.0
"""How long a client's word holds that a person is looking."""
_REACTION_S = 2.0
"""What is typed this soon after an answer from elsewhere was meant for the question that is gone."""
_STOPS = ("stop", "stop-now")


@dataclass
class _Posted:
    prompt: Prompt
    is_question: bool
    note: str | None = None
    # Random, so that nobody can answer a question before it is put.
    id: str = field(default_factory=lambda: secrets.token_hex(4))
    answer: str | None = None
    answered_by: str | None = None


class _AnsweredElsewhere(Exception):
    pass


class Prompter:
    """Every stand's `Operator`. Other threads than the control loop's may only `answer` and `note_attention`."""

    def __init__(self, events: Events, now_s: Callable[[], float]) -> None:
        self._events, self._now_s = events, now_s
        self.terminal: Operator | None = None
        self.is_terminal_seen = False
        self.is_ordered_by_client = False
        """Whoever ordered this part can also answer for it."""
        self._shown: _Posted | None = None
        self._question: _Posted | None = None
        self._just_told: str | None = None
        self._watched_s = self._commanded_s = self._answered_elsewhere_s = -math.inf
        self._lock = threading.Lock()

    def note_attention(self, *, may_answer: bool) -> None:
        self._watched_s = self._now_s()
        if may_answer:
            self._commanded_s = self._watched_s

    def require_watcher(self) -> None:
        if not self.is_terminal_seen and self._now_s() - self._watched_s > _ATTENTION_S:
            raise MachineFault(
                "no-operator",
                "A person works the motor, and nobody is there to see an order to stop it",
                "Keep the operator's screen or `heavyspot watch` open, or run this from a terminal",
            )

    def answer(self, prompt_id: str, text: str, by: str) -> None:
        posted = self._shown
        if not (posted and posted.id == prompt_id and posted.is_question):
            raise InputError(f"prompt: {prompt_id!r:.40} is not the question that is open")
        if not self._claim(posted, text.strip(), by):
            raise InputError(f"prompt: {prompt_id!r} has been answered already")

    def tell(self, text: str) -> None:
        if self.terminal:
            self.terminal.tell(text)
        prompt, shown = _as_prompt(text), self._shown
        if prompt.kind == "other" and self._question:
            self._question.note = str(text)
            if shown is self._question:
                self._show(shown)
        # Nothing milder takes the place of STOP NOW while the rotor runs down.
        elif not (shown and shown.prompt.kind == "stop-now" and prompt.kind in ("stop", "other")):
            self._just_told = str(text) if prompt.kind == "other" else None
            self._show(_Posted(prompt, is_question=False))

    def ask(self, text: str, wait: Wait) -> str:
        question = self._question = _Posted(_as_prompt(text), is_question=True, note=self._just_told)
        state, self._just_told = self._events.state, None
        self._events.publish("state", **state | {"waiting": True, "detail": "waiting for the operator"})
        self._show(question)
        try:
            self._await_answer(question, wait)
        finally:
            self._claim(question, "", None)
            self._question = None
            if self._shown is question:
                self.withdraw()
        self._events.publish("state", **state | {"waiting": False})
        return question.answer or ""

    def tend(self, *, is_at_rest: bool) -> None:
        """At every turn of the control loop. An order to stop stands until it has been obeyed."""
        self._just_told = None
        if is_at_rest and self._shown and self._shown.prompt.kind in _STOPS:
            self.withdraw()
            if self._question:
                self._show(self._question)

    def withdraw(self) -> None:
        if posted := self._shown:
            self._shown = None
            self._publish(posted)

    def _await_answer(self, question: _Posted, wait: Wait) -> None:
        def wait_for_any() -> None:
            wait()
            if question.answer is not None:
                raise _AnsweredElsewhere

        try:
            if (typed := self._typed(question.prompt, wait_for_any)) is None:
                if not self.is_ordered_by_client and self._now_s() - self._commanded_s > _ATTENTION_S:
                    raise nobody_there()
                while True:
                    wait_for_any()
            if self._claim(question, typed, "terminal"):
                return
        except _AnsweredElsewhere:
            pass
        self._answered_elsewhere_s = self._now_s()
        if self.terminal:
            self.terminal.tell(f"That was answered by {question.answered_by}.")

    def _typed(self, prompt: Prompt, wait: Wait) -> str | None:
        """None where there is no keyboard."""
        while self.terminal:
            try:
                typed = self.terminal.ask(prompt, wait)
            except MachineFault as fault:
                if fault.cause != nobody_there().cause:
                    raise
                break
            if self._now_s() - self._answered_elsewhere_s >= _REACTION_S:
                return typed
        return None

    def _claim(self, question: _Posted, text: str, by: str | None) -> bool:
        with self._lock:
            if is_first := question.answer is None:
                question.answered_by, question.answer = by, text
            return is_first

    def _show(self, posted: _Posted) -> None:
        self._shown = posted
        self._publish(posted)

    def _publish(self, posted: _Posted) -> None:
        self._events.publish(
            "prompt",
            **posted.prompt.fields,
            id=posted.id,
            kind=posted.prompt.kind,
            text=str(posted.prompt),
            note=posted.note,
            answers=posted.is_question,
            is_open=posted is self._shown,
            answered_by=posted.answered_by,
        )


def _as_prompt(text: str) -> Prompt:
    return text if isinstance(text, Prompt) else Prompt(text)
