"""What a laser can deliver, and what that means for a recipe."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from heavyspot.schema import Number, Positive, Table

if TYPE_CHECKING:
    from heavyspot.config.recipe import Recipe
    from heavyspot.config.stand import Stand

SPEED_WINDOW = 0.02
"""The share by which the speed may stray during a burst."""
_MEASURING_S = 8.0

Watts = Annotated[Number, Field(ge=0.1, le=1e6)]


class LaserPower(Table):
    peak_w: Watts | None = None
    """While the gate is open. A marking laser's own short pulses are averaged."""
    mean_w: Watts | None = None
    max_pulse_j: Positive | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.peak_w is None) != (self.mean_w is None) or (self.max_pulse_j and not self.peak_w):
            raise ValueError("give both peak_w and mean_w")
        if self.rated_duty > 1:
            raise ValueError("mean_w cannot be over peak_w")
        return self

    @property
    def rated_duty(self) -> float:
        """The share of the time for which it can shine."""
        return self.mean_w / self.peak_w if self.mean_w and self.peak_w else 1.0

    def recipe_faults(self, recipe: "Recipe") -> Iterator[str]:
        if not (process := recipe.laser):
            return
        if not self.peak_w:
            if process.yield_mg_j:
                yield "laser, yield_mg_j: this needs the laser's peak_w and mean_w"
            return
        pulse_j, shot_mg = process.pulse_j(self.peak_w), process.shot_mg(self.peak_w)
        if pulse_j > (self.max_pulse_j or pulse_j) * (1 + 1e-9):
            yield f"laser, pulse_us: a pulse of {pulse_j:.3g} J is over max_pulse_j = {self.max_pulse_j:g}"
        # A little more than the speed window, so that the gate's own limit is never the first to be met.
        if (mean_w := (1.005 + SPEED_WINDOW) * pulse_j * process.burn_rpm / 60) > self.rated_duty * self.peak_w:
            yield f"laser, pulse_us: a pulse each turn takes up to {mean_w:.4g} W, over mean_w = {self.mean_w:g}"
        if process.removal_mg and (fault := process.impossible_yield(shot_mg / pulse_j)):
            yield f"laser, removal_mg: {fault}, at peak_w = {self.peak_w:g}"
        if fault := process.too_coarse(shot_mg):
            yield f"laser, spot_mm2: {fault}, at peak_w = {self.peak_w:g}"

    def notes(self, stand: "Stand", recipe: "Recipe") -> Iterator[str]:
        """What to tell whoever loads this recipe."""
        assert recipe.laser is not None
        process, shot_mg = recipe.laser, recipe.laser.shot_mg(self.peak_w)
        if not self.peak_w:
            yield (
                f"Warning: {recipe.name}: nothing checks that the laser can remove {shot_mg:g} mg in "
                f"{process.pulse_us} µs. Give the stand's laser.peak_w and mean_w, and the recipe's yield_mg_j"
            )
        elif process.removal_mg:
            yield (
                f"Warning: {recipe.name}: removal_mg holds for one power and pulse only. "
                f"Replace it with yield_mg_j = {shot_mg / process.pulse_j(self.peak_w):.3g}"
            )
        mg_s = shot_mg / (60 / process.burn_rpm + process.rest_s / process.shots_before_rest)
        usual_mg = process.usual_mg or 500 * sum(plane.max_mass_g or 0 for plane in recipe.plane)
        # Each critical speed takes about one more run up and down.
        runs = 1 + len(recipe.speeds.stated_critical_rpm)
        running_s = runs * (2 * recipe.speeds.top_rpm / stand.drive.ramp_rpm_s + _MEASURING_S)
        yield (
            f"{recipe.name}: the laser removes {mg_s:.3g} mg a second. "
            f"A part that loses {usual_mg:g} mg takes about {running_s + usual_mg / mg_s:.0f} s"
        )
