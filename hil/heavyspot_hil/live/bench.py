"""The rig and the service as two processes in real time, and this one as their operator."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any

from heavyspot.config.recipe import Recipe
from heavyspot.control.events import Listener
from heavyspot.errors import HeavyspotError, InputError
from heavyspot.interfaces.zeromq.client import Message, StandClient
from heavyspot_hil.person import Person
from heavyspot_hil.spec import RigSpec

_SILENCE_S = 60


class LiveBench:
    def __init__(
        self, serve_arguments: Sequence[str], first_number: int, listener: Listener, spec: RigSpec, recipe: Recipe
    ) -> None:
        self._listener, self._recipe = listener, recipe.name
        self._asking = threading.Lock()
        self._number = first_number
        with ExitStack() as opened:
            self._rig = opened.enter_context(_child("heavyspot_hil", "serve", "--json", *serve_arguments))
            opened.callback(self._rig.terminate)
            ready = _accepted(self._hear_rig())
            self._service = opened.enter_context(
                _child(
                    "heavyspot",
                    "run",
                    "--quiet",
                    ready["stand"],
                    environment=ready["environment"],
                    stderr=subprocess.PIPE,
                )
            )
            opened.callback(self._service.terminate)
            person = Person(spec, recipe, self._exchange)
            threading.Thread(target=self._attend, args=[person], daemon=True).start()
            assert self._service.stdout is not None
            listening = self._service.stdout.readline().split()
            if not listening:
                raise InputError("the service did not start")
            self.publish = listening[2].rstrip(";")
            self._stand = opened.enter_context(StandClient(self.publish))
            # A subscriber misses the readings that come before it has joined.
            self._follow_until("heartbeat", is_live=True)
            self._opened = opened.pop_all()

    def balance_next(self) -> Message:
        self._ask_rig(f"load {self._number}")
        self._stand.start(f"demo-{self._number}", self._recipe, timeout_s=_SILENCE_S)
        self._number += 1
        record = self._follow_until("part")
        kept = {
            key: value
            for key, value in record.items()
            if key not in ("v", "stand", "boot", "seq", "time", "ledger")
        }
        return {**kept, "truth": self._ask_rig("truth")}

    def close(self) -> None:
        self._opened.close()

    def _attend(self, person: Person) -> None:
        """Passes on what the service says, and obeys its prompts."""
        assert self._service.stderr is not None
        with suppress(OSError, ValueError, HeavyspotError):
            for line in self._service.stderr:
                print(line, end="", file=sys.stderr)
                _, is_prompt, prompt = line.partition(">>> ")
                if is_prompt and (typed := person.respond(prompt.rstrip())) is not None:
                    print(typed, file=self._service.stdin, flush=True)

    def _follow_until(self, last_topic: str, *, is_live: bool = False) -> Message:
        heard_s = time.monotonic()
        while self._service.poll() is None and time.monotonic() - heard_s < _SILENCE_S:
            if update := self._stand.receive(0.2):
                heard_s = time.monotonic()
                self._listener(update.topic, update.message)
                if update.topic == last_topic and not (is_live and update.is_snapshot):
                    return update.message
        raise HeavyspotError("the service has stopped")

    def _ask_rig(self, line: str) -> dict[str, Any]:
        return _accepted(self._exchange(line))

    def _exchange(self, line: str) -> dict[str, Any]:
        with self._asking:
            print(line, file=self._rig.stdin, flush=True)
            return self._hear_rig()

    def _hear_rig(self) -> dict[str, Any]:
        assert self._rig.stdout is not None
        answer: dict[str, Any] = json.loads(self._rig.stdout.readline() or '{"error": "it has stopped"}')
        return answer


def _accepted(answer: dict[str, Any]) -> dict[str, Any]:
    if "error" in answer:
        raise HeavyspotError(f"the rig cannot go on: {answer['error']}")
    return answer


def _child(
    module: str, *arguments: str, environment: dict[str, str] | None = None, stderr: int | None = None
) -> subprocess.Popen[str]:
    # In a session of its own, so that Ctrl-C stops the service first and the rig only after it.
    return subprocess.Popen(
        [sys.executable, "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        env=os.environ | (environment or {}),
        start_new_session=True,
        preexec_fn=end_with_parent,
    )


def end_with_parent() -> None:
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGTERM)
