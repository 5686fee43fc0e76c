"""The person at a manual stand, who knows only what the prompts say and works the rig by its typed commands."""

import re
from collections.abc import Callable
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
_WEIGHT = re.compile(r"(?:[Ff]it|[Tt]ake the) (\S+) g (in|off) (.+?), hole (\d+) \(")
_TURN = re.compile(r"forward (?:evenly )?by (\d+)°|until ([\d.]+)° on its scale")
_TO_STOP_S, _TO_SET_SPEED_S, _TO_HANDLE_S = 0.2, 2.0, 5.0


class Person:
    def __init__(self, spec: RigSpec, recipe: Recipe, do: Callable[[str], dict[str, Any]]) -> None:
        self._do, self._slip = do, spec.motor.slip
        self._planes = {plane_label(plane.name): 1 + (plane_index(spec, plane) or 0) for plane in recipe.plane}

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
            self._do("stop")
        elif turn := _TURN.search(text):
            self._do(f"turn {turn[1]}" if turn[1] else f"index {turn[2]}")
        elif speed := _SPEED.search(text):
            # A person goes by the tach, and so makes up for the slip.
            self._do(f"run {float(speed[1]) / (1 - self._slip):.1f}")
        return "yes" if "`yes`" in text else "" if "Enter" in text else None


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

        self._rig.at(self._rig.now_s + (_TO_STOP_S if is_stop else _TO_SET_SPEED_S), act)

    def ask(self, text: str, wait: Callable[[], None]) -> str:
        if self.tooling and not (_WEIGHT.search(text) or text.startswith(("Close the guard", "Take any clamp"))):
            return self.tooling.ask(text, wait)
        until_s = self._rig.now_s + _TO_HANDLE_S
        is_handwork = _WEIGHT.search(text) or command_for(text, self._planes)
        while self._rig.now_s < until_s or (is_handwork and self._rig.motor.speed_rpm):
            wait()
        return self.respond(text) or ""
