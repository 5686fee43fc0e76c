"""What a stand knows of its laser, and how each part adds to that."""

import cmath
import math
from dataclasses import dataclass, field
from typing import Any

from heavyspot.config.recipe import Recipe
from heavyspot.errors import MachineFault
from heavyspot.procedure.requests import Remember

_FORMAT = 1
_NEWEST = 0.3
"""The last part's share in a running mean."""
_DIRTY = 0.75
"""Of the strength with a clean lens."""


@dataclass(frozen=True)
class Beam:
    delay_uncertainty_us: float
    """How far the light's delay may be from the one that the stand allows for."""
    peak_w: float | None = None
    setting: str = ""
    """The stand file's figures for the laser. What was learned under others is void."""
    memory: dict[str, Any] = field(default_factory=dict)

    @property
    def _learned(self) -> dict[str, Any]:
        is_valid = (self.memory.get("format"), self.memory.get("setting")) == (_FORMAT, self.setting)
        return self.memory if is_valid else {"format": _FORMAT, "setting": self.setting, "strengths": {}}

    def strength(self, recipe: Recipe) -> float | None:
        """Over the nominal. Each recipe has its own, since each states its material's yield with its own error."""
        return self._learned["strengths"].get(_process(recipe), {}).get("now")  # type: ignore[no-any-return]

    def lateness(self, recipe: Recipe) -> complex:
        """What the light's known delay turns a burn by."""
        return cmath.rect(1, _rad_per_us(recipe) * self._learned.get("late_us", 0.0))

    def after(self, recipe: Recipe, seen: complex, *, shows_delay: bool) -> Remember:
        """`seen` is what one more part's burns did, over their nominal effect."""
        learned, warning = dict(self._learned), None
        if shows_delay:
            most_us = self.delay_uncertainty_us
            late_us = min(max(cmath.phase(seen) / _rad_per_us(recipe), -most_us), most_us)
            learned["late_us"] = _blended(learned.get("late_us", late_us), late_us)
        before = learned["strengths"].get(_process(recipe), {"now": abs(seen), "clean": abs(seen)})
        # A step is a lens that was cleaned or spattered, and no scatter to be averaged out.
        is_step = not _DIRTY < abs(seen) / before["now"] < 1 / _DIRTY
        now = abs(seen) if is_step else _blended(before["now"], abs(seen))
        clean = max(before["clean"], now)
        if now < _DIRTY * clean:
            cause = f"The laser's strength has fallen to {now / clean:.0%} of what it was"
            # The next warning comes when it has fallen as far again.
            warning, clean = MachineFault("laser-weak", cause, "Clean the lens, and check the focus"), now
        learned["strengths"] = learned["strengths"] | {_process(recipe): {"now": now, "clean": clean}}
        return Remember(learned, warning)


def _blended(old: float, new: float) -> float:
    return old + _NEWEST * (new - old)


def _process(recipe: Recipe) -> str:
    """Whatever changes this also changes what a strength of 1 means."""
    assert recipe.laser is not None
    laser = recipe.laser
    return f"{recipe.name}, {laser.yield_mg_j or laser.removal_mg:g}, {laser.pulse_us} us, {laser.burn_rpm:g} rpm"


def _rad_per_us(recipe: Recipe) -> float:
    assert recipe.laser is not None
    return math.radians(6e-6 * recipe.laser.burn_rpm)
