"""Unbalance that turns with the part and is not the part's: the tooling's own, and the gap of a missing key."""

import dataclasses
import re
from collections.abc import Callable, Sequence

from heavyspot_hil.physics.dynamics import Unbalance
from heavyspot_hil.rig import Rig

_HANDLING_S = 3.0


def _turned(unbalances: Sequence[Unbalance], by_deg: float) -> list[Unbalance]:
    return [dataclasses.replace(each, angle_deg=(each.angle_deg + by_deg) % 360) for each in unbalances]


class Tooling:
    """The shaft feels it with every part. The judge never hears of it, and judges the part with its key in."""

    def __init__(
        self, rig: Rig, own: Sequence[Unbalance], key: Unbalance | None = None, *, is_mark_on_part: bool = False
    ) -> None:
        self._rig, self._is_mark_on_part = rig, is_mark_on_part
        self.own = [share for each in own for share in rig.at_ends(each)]
        self._keyway = _turned(rig.at_ends(key), 180) if key else []
        self._turned_deg = 0.0
        self._mount()

    def turn_part(self, by_deg: float) -> None:
        """Against rotation. The rig's angles count from the tach mark, so they move on whatever lacks it."""
        judge = self._rig.judge
        if self._is_mark_on_part:
            self.own = _turned(self.own, -by_deg)
        else:
            judge.initial, judge.applied = _turned(judge.initial, by_deg), _turned(judge.applied, by_deg)
            self._keyway = _turned(self._keyway, by_deg)
        self._turned_deg += by_deg
        self._mount()

    def tell(self, text: str) -> None:
        pass

    def ask(self, text: str, wait: Callable[[], None]) -> str:
        """As the stand's operator, does as the words say, and takes a moment over it."""
        if self._rig.motor.speed_rpm:
            self._rig.judge.unsafe.append("a person was asked to handle a turning rotor")
        until_s = self._rig.now_s + _HANDLING_S
        while self._rig.now_s < until_s:
            wait()
        if angle := re.search(r"([\d.]+)°", text):
            self.turn_part(float(angle[1]) * (1 if "against" in text else -1))
        else:
            self.turn_part(-self._turned_deg)
        return ""

    def _mount(self) -> None:
        rig = self._rig
        rig.foreign = self.own + self._keyway
        rig.shaft.set_unbalance(rig.judge.initial + rig.judge.applied + rig.foreign)
