"""The person at a manual stand, who knows only what the prompts say and works the rig by its typed commands."""

import random
import re
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from heavyspot.config.recipe import Recipe
from heavyspot.wording import plane_label
from heavyspot_hil.handwork import command_for
from heavyspot_hil.live.commands import answer
from heavyspot_hil.mismatches import plane_index
from heavyspot_hil.physics.tooling import Tooling
from heavyspot_hil.rig import Rig
from heavyspot_hil.spec import RigSpec

_SPEED = re.compile(r"(?:run the rotor|steady) at (\d+) rpm")
_RUN_UP = re.compile(r"up steadily to (\d+) rpm, in about (\d+) s")
_WEIGHT = re.compile(r"(?:[Ff]it|[Tt]ake the) (\S+) g (in|off) (.+?), hole (\d+) \(")
_TURN = re.compile(r"forward (?:evenly )?by (\d+)°|until ([\d.]+)° on its scale")
_TO_STOP_S, _TO_SET_SPEED_S, _TO_HANDLE_S = 0.2, 2.0, 5.0
_TO_LET_GO_S = 0.8
"""From STOP until the motor is off, for someone who is busy turning its knob."""
_NUDGE_S = 0.3


class Person:
    def __init__(self, spec: RigSpec, recipe: Recipe, do: Callable[[str], dict[str, Any]]) -> None:
        self._do, self._slip = do, spec.motor.slip
        self._planes = {plane_label(plane.name): 1 + (plane_index(spec, plane) or 0) for plane in recipe.plane}
        self._habits = random.Random(0)
        self._set_rpm, self._is_running_up = 0.0, False
        self._orders = 0
        """Each order for the motor overrules the one before."""

    def respond(self, text: str) -> str | None:
        """Acts, and returns what to type, if anything."""
        if command := command_for(text, self._planes):
            return "0" if "error" in self._do(command) and "or type" in text else ""
        if moves := _WEIGHT.findall(text):
            for grams, way, plane, hole in moves:
                site = f"{self._planes.get(plane, 0)} {hole}"
                reply = self._do(f"fit {site} {float(grams):.9f}" if way == "in" else f"off {site}")
            return "0" if "error" in reply and "type the mass" in text else ""
        if text.startswith("STOP"):
            self._orders, self._set_rpm = self._orders + 1, 0.0
            self._do("coast" if self._is_running_up else "stop")
        elif run_up := _RUN_UP.search(text):
            self._orders, self._is_running_up = self._orders + 1, True
            pace_rpm_s = (float(run_up[1]) - self._set_rpm) / float(run_up[2]) * self._habits.uniform(0.75, 1.35)
            self._nudge(self._orders, float(run_up[1]), pace_rpm_s)
        elif turn := _TURN.search(text):
            self._do(f"turn {turn[1]}" if turn[1] else f"index {turn[2]}")
        elif speed := _SPEED.search(text):
            self._orders += 1
            self._set(float(speed[1]))
        return "yes" if "`yes`" in text else "" if "Enter" in text else None

    def _set(self, speed_rpm: float) -> None:
        self._set_rpm = speed_rpm
        # A person goes by the tach, and so makes up for the slip.
        self._do(f"run {speed_rpm / (1 - self._slip):.1f}")

    def _nudge(self, order: int, goal_rpm: float, pace_rpm_s: float) -> None:
        """The knob goes round in uneven steps."""
        if order == self._orders and self._set_rpm < goal_rpm:
            self._set(min(self._set_rpm + pace_rpm_s * _NUDGE_S * self._habits.uniform(0.5, 1.5), goal_rpm))
            self._after(_NUDGE_S, partial(self._nudge, order, goal_rpm, pace_rpm_s))

    def _after(self, delay_s: float, act: Callable[[], None]) -> None:
        timer = threading.Timer(delay_s, act)
        timer.daemon = True
        timer.start()


class PersonAtBench(Person):
    """On the rig's clock. Each thing takes a while, and STOP overrules what is not yet done."""

    def __init__(self, rig: Rig, recipe: Recipe) -> None:
        super().__init__(rig.spec, recipe, lambda line: answer(rig, line))
        self._rig, self._stops = rig, 0
        self.tooling: Tooling | None = None

    def tell(self, text: str) -> None:
        is_stop = text.startswith("STOP")
        self._stops = stops = self._stops + is_stop

        def act() -> None:
            if stops == self._stops:
                self.respond(text)

        self._after(_TO_SET_SPEED_S if not is_stop else _TO_LET_GO_S if self._is_running_up else _TO_STOP_S, act)

    def _after(self, delay_s: float, act: Callable[[], None]) -> None:
        self._rig.at(self._rig.now_s + delay_s, act)

    def ask(self, text: str, wait: Callable[[], None]) -> str:
        if self.tooling and not (_WEIGHT.search(text) or text.startswith(("Close the guard", "Take any clamp"))):
            return self.tooling.ask(text, wait)
        until_s = self._rig.now_s + _TO_HANDLE_S
        is_handwork = _WEIGHT.search(text) or command_for(text, self._planes)
        while self._rig.now_s < until_s or (is_handwork and self._rig.motor.speed_rpm):
            wait()
        return self.respond(text) or ""
