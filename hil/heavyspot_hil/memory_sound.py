"""The rig's sound card as the controller's transport gives one, on the rig's clock."""

from collections.abc import Callable

from heavyspot.arrays import Reals
from heavyspot.drivers.sound import card_silent, no_such_card, too_few_inputs
from heavyspot_hil.emulators.sound_card import NAME
from heavyspot_hil.rig import Rig

_PATIENCE_S = 0.8


class MemorySound:
    def __init__(self, rig: Rig, moment: Callable[[str], None], rate_hz: int, inputs: int, frames: int) -> None:
        if not rig.sound_card:
            raise no_such_card(NAME, [])
        if rig.sound_card.spec.inputs < inputs:
            raise too_few_inputs(NAME, rig.sound_card.spec.inputs, inputs)
        self._rig, self._card, self._moment, self._inputs, self._frames = (
            rig,
            rig.sound_card,
            moment,
            inputs,
            frames,
        )
        self._card.open(rate_hz, rig.now_s)

    def read(self) -> tuple[Reals, bool]:
        self._moment("wait")
        rig, card, deadline_s = self._rig, self._card, self._rig.now_s + _PATIENCE_S
        while card.waiting < self._frames:
            if rig.now_s > deadline_s:
                raise card_silent(f"none came in {_PATIENCE_S:g} s")
            rig.advance_to(rig.now_s + (self._frames - card.waiting + 0.5) / card.rate_hz)
        counts, has_overflowed = card.take(self._frames)
        return counts[: self._inputs] / 2**15, has_overflowed

    def close(self) -> None:
        self._card.close()
