"""What the screen shows of its stand, and which taps become commands."""

import math
import secrets
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat

from heavyspot.errors import HeavyspotError
from heavyspot.interfaces.web import messages
from heavyspot.interfaces.web.plant import Plant
from heavyspot.interfaces.zeromq.client import NoAnswer, StandClient

LOST_S = 1.7
"""Heartbeats come each second, and the page has to say within two that they have ceased."""
OLDEST_VIEW_S = 3.0
_COMMAND_LIFE_S = 3.0
_HELLO_S = 1.0
_WATCHED_S = 2.0

_Text = Annotated[str, Field(max_length=400)]


class Fields(BaseModel):
    """The stand checks their values. None of them can pass for `by`, `via` or a command's expiry."""

    model_config = ConfigDict(extra="forbid")

    serial: _Text | None = None
    recipe: _Text | None = None
    operator: _Text | None = None
    order: _Text | None = None
    customer: _Text | None = None
    prompt: _Text | None = None
    text: _Text | None = None
    like: _Text | None = None
    dimensions: dict[Literal["a_mm", "b_mm", "c_mm", "r1_mm", "r2_mm"], FiniteFloat] | None = None
    mass_kg: FiniteFloat | None = None
    top_rpm: FiniteFloat | None = None
    grade: FiniteFloat | None = None
    service_rpm: FiniteFloat | None = None


class Tap(BaseModel):
    op: Literal["select", "start", "hold", "resume", "abort", "acknowledge", "answer", "new-type"]
    fields: Fields = Fields()
    situation: _Text = ""
    seen_s: FiniteFloat = 0.0
    """With `situation`, from the view that was on show under the finger."""

    @property
    def stops(self) -> bool:
        return self.op in ("hold", "abort")


class _Switch(BaseModel):
    commands: bool = False


class _Hello(BaseModel):
    may: messages.Few[messages.Text] = []
    recipes: list[messages.Text] = []
    selected: messages.Text | None = None
    screen: _Switch = _Switch()
    ledger: messages.Text | None = None


class Console:
    """One stand, followed in threads of its own until it is closed. Any thread may call it."""

    def __init__(self, endpoint: str, key: Path | None) -> None:
        self._client = StandClient(endpoint, key, via="screen")
        self.plant = Plant([endpoint], key, past_parts=0)
        self._boot, self.hello = secrets.token_hex(8), _Hello()
        self._watched_s = -math.inf
        self._closing = threading.Event()
        self._greeter = threading.Thread(target=self._keep_greeting, name="hello", daemon=True)
        self._greeter.start()

    def close(self) -> None:
        self._closing.set()
        self.plant.close()
        self._greeter.join()

    def note_watcher(self) -> None:
        """A motor that is worked by hand may run only while someone would see STOP NOW."""
        self._watched_s = time.monotonic()

    def view(self) -> dict[str, Any]:
        stand, hello = self.plant.stands[0].for_operator(), self.hello
        return stand | {
            "situation": f"{self._boot} {stand['situation']}",
            "seen_s": time.monotonic(),
            "lost_s": LOST_S,
            "may_command": hello.screen.commands and "command" in hello.may,
            **hello.model_dump(include={"recipes", "selected"}),
        }

    def act(self, tap: Tap, user: str | None, address: str) -> dict[str, str]:
        """Nothing if it was taken. Or else the `refusal`, which the page has words for, and perhaps a `detail`."""
        # A stand of an earlier release would not know that it ought to refuse.
        if not self.hello.screen.commands:
            return {"refusal": "off"}
        if not (tap.stops or self._is_current(tap)):
            return {"refusal": "stale"}
        fields = tap.fields.model_dump(exclude_none=True)
        if user and tap.op == "start":
            fields["operator"] = user
        try:
            self._client.command(tap.op, _COMMAND_LIFE_S, by=f"{user or 'screen'} at {address}"[:100], **fields)
        except NoAnswer:
            return {"refusal": "unanswered"}
        except HeavyspotError as error:
            return {"refusal": "refused", "detail": str(error).split(" was refused: ", 1)[-1]}
        if tap.op in ("select", "new-type"):
            self._greet()
        return {}

    def _is_current(self, tap: Tap) -> bool:
        now = self.view()
        is_heard = now["age_s"] is not None and now["age_s"] <= LOST_S
        return is_heard and tap.situation == now["situation"] and 0 <= now["seen_s"] - tap.seen_s <= OLDEST_VIEW_S

    def _keep_greeting(self) -> None:
        """The recipes and the rights are not published, so they have to be asked for."""
        self._greet()
        while not self._closing.wait(_HELLO_S):
            self._greet()

    def _greet(self) -> None:
        is_watched = time.monotonic() - self._watched_s < _WATCHED_S
        with suppress(HeavyspotError, ValueError):
            self.hello = _Hello.model_validate(
                (self._client.attend if is_watched else self._client.hello)(_HELLO_S)
            )
