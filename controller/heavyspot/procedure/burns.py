"""The metal that a laser has taken off the rotor, and where it may take more."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.removal import plan_removal
from heavyspot.config.recipe import Recipe
from heavyspot.errors import MachineFault
from heavyspot.procedure.aim import Aim
from heavyspot.procedure.beam import Beam
from heavyspot.procedure.corrector import Corrector, Effect
from heavyspot.procedure.estimate.beliefs import from_recipe
from heavyspot.procedure.requests import Burn, CannotBalance, Coefficients, Interrupted, Remember, Weight
from heavyspot.wording import plane_label

_SCATTER = 0.1
"""Of one shot's removal."""
_AIM_DEG = 1.0
"""Twice the gate's own error."""
_HELD_BACK = 0.04
_FADE = 0.6
"""How far under its range a laser may sink before it counts as failed."""


class Burns(Corrector):
    """A burn is a `Weight` of negative, nominal mass. Limits are held on the most that it may really have taken."""

    is_reversible = False
    error = 0.08

    def __init__(self, recipe: Recipe, beam: Beam, known: tuple[Coefficients, ...]) -> None:
        super().__init__(recipe.plane)
        assert recipe.laser is not None
        self._laser = laser = recipe.laser
        self._recipe, self._beam = recipe, beam
        self.is_calibrated = recipe.is_rigid and bool(known or recipe.coefficients)
        self.working_rpm, self.trial_share = laser.burn_rpm, 1 / laser.removal_range[1]
        stated = known or from_recipe(recipe)
        spreads = (math.sqrt(one.covariance.diagonal().real.max()) / np.abs(one.influence).max() for one in stated)
        self._calibration_error = 3 * max(spreads, default=0)
        self._shot_g = laser.shot_mg(beam.peak_w) / 1000
        self.uncertainty_deg = 6e-6 * laser.burn_rpm * beam.delay_uncertainty_us
        reach_deg = self.uncertainty_deg + laser.smear_deg / 2 + _AIM_DEG
        self._is_open = [
            np.array([not plane.forbids(angle_deg, reach_deg) for angle_deg in plane.holes_deg])
            for plane in recipe.plane
        ]
        self.most_rate = laser.removal_range[1]
        """The most that the next shots may remove, over the nominal."""
        self._rates: dict[Weight, float] = {}
        self._rounds = 0
        self._last_strength: float | None = None if self.is_calibrated else 1.0
        """None until a burn has shown it: whenever the rotor stands still, the lens may be cleaned."""
        self._fitted_strength = 1 + 0j
        """Without a calibration: over the strength that the type was learned with."""
        self._seen: list[tuple[complex, float]] = []
        """Each clear strength, and the number of shots that showed it."""
        self._expected = 1.0
        """Guessed coefficients follow a weak laser down. They are now at most this share of the first guess."""

    @property
    def least_trial_g_mm(self) -> float:
        return 10 * self._shot_g * max(plane.radius_mm for plane in self._planes)

    def unbalance(self, weights: Iterable[Weight], is_mirrored: bool | None = None) -> Vectors:
        # The rotor turns during a pulse, so its metal comes off along an arc.
        return super().unbalance(weights) * float(np.sinc(self._laser.smear_deg / 360))

    def plan(self, change_g_mm: Vectors, beside: tuple[Weight, ...] = ()) -> tuple[Weight, ...]:
        planned = []
        for index, plane in enumerate(self._planes):
            nominal_g = self._nominal_g(index, complex(change_g_mm[index]), self.most_rate, beside)
            # Rounded as a running sum, so that the errors of many spots do not add up.
            shots = np.diff(np.rint(np.cumsum(nominal_g) / self._shot_g), prepend=0)
            if not self._fits_budget(index, shots.sum() * self._shot_g * self.most_rate, beside):
                raise CannotBalance(
                    f"{plane_label(plane.name)} would lose more than its budget of {plane.max_mass_g:g} g"
                )
            planned += [
                Weight(next(self._numbers), index, int(spot), -float(shots[spot]) * self._shot_g)
                for spot in np.flatnonzero(shots)
            ]
        return tuple(planned)

    def _require_room(self, change_g_mm: Vectors) -> None:
        """Fail the part now if this real change, which it must have, is more than it can give."""
        for index, plane in enumerate(self._planes):
            needed_g = float(self._nominal_g(index, complex(change_g_mm[index]), 1.0, ()).sum())
            if not self._fits_budget(index, needed_g, ()):
                raise CannotBalance(
                    f"{plane_label(plane.name)} must lose {1000 * needed_g:.3g} mg more, "
                    f"which is past its budget of {plane.max_mass_g:g} g"
                )

    def plan_correction(self, aim: Aim, trial_g_mm: Vectors | None = None) -> tuple[Weight, ...]:
        """Metal cannot be put back, so a burn stops short by the uncertainty of its effect."""
        doubt = aim.doubt(aim.best)
        if not self.is_calibrated:
            return self.plan(self._uncalibrated_change(aim, doubt))
        if self.fitted and not self._rounds and doubt <= 0.2:
            # The first round was interrupted before its review, but the run since has shown what it took.
            highest = np.abs(aim.strength).max() * (1 + 3 * math.hypot(doubt, self.error) + self._calibration_error)
            self._rates |= {burn: min(highest, self._rates[burn]) for burn in set(self.fitted) - self.doubtful}
            self._rounds = 1
        needed = aim.bold(0) * aim.strength
        # No plane can pass with more unbalance than the whole rotor may keep.
        excess = np.maximum(np.abs(needed) - np.abs(needed).max() / aim.left(0 * needed).max(), 0)
        self._require_room(excess * np.exp(1j * np.angle(needed)))
        if doubt <= 0.2 and self._last_strength:
            stronger = max(self._last_strength / float(np.abs(aim.strength).max()), 1)
            return self.plan(aim.bold(0) / stronger / (1 + _HELD_BACK + 2 * doubt))
        # No more than the strongest laser could take without overshooting.
        safe: Vectors = needed / self._beam.lateness(self._recipe) / self.most_rate
        if self._beam.strength(self._recipe):
            return self.plan((1 - _HELD_BACK) * safe)
        # A first burst only shows what the laser does. It grows while that stays lost in the noise.
        share = min(0.25 * 2**self._rounds, 1 - _HELD_BACK)
        return self.plan(share * safe * (np.abs(needed) == np.abs(needed).max()))

    def _uncalibrated_change(self, aim: Aim, doubt: float) -> Vectors:
        self._fitted_strength = complex(aim.strength[0])
        if doubt >= 0.2 or not self._last_strength:
            return aim.best * min(aim.least_share(aim.best), 0.3)
        # The type's coefficients hold the strength of the day on which they were learned.
        self._seen = [(self._fitted_strength, 1)] * self.teaches_type(is_known=True)
        if (thriftiest := aim.thriftiest()) is not None and aim.doubt(thriftiest) < 0.25:
            return thriftiest
        return aim.best * min(aim.least_share(aim.best), 1 / (1 + _HELD_BACK + doubt))

    def strength_root(self) -> Vectors:
        return np.full((len(self._planes), 1), math.log(np.divide(*self._laser.removal_range[::-1])) / 2 + 0.1 + 0j)

    def review(self, pieces: tuple[Weight, ...], effect: Effect) -> None:
        # Without a calibration the expected effect is itself a guess, so part of the real one is always astray.
        strength, sigma = effect.strength / self._fitted_strength, effect.sigma / abs(self._fitted_strength)
        astray = effect.astray * self.is_calibrated
        shots = -sum(burn.mass_g for burn in pieces) / self._shot_g
        sigma = math.hypot(sigma, _SCATTER * abs(strength) / math.sqrt(max(shots, 1)))
        (least, most), highest = self._laser.removal_range, math.hypot(abs(strength), astray) + 3 * sigma
        if highest * self._expected < _FADE * least * (1 if self.is_calibrated else least):
            raise self.no_effect(abs(strength) * self._expected)
        if not self.is_calibrated:
            self._expected, self._last_strength = min(self._expected * highest, 1), abs(strength)
            return
        off_deg = abs(math.degrees(cmath.phase(strength))) - math.degrees(4 * sigma / max(abs(strength), sigma))
        # Such as in the other plane, when two probes have been swapped.
        is_astray = astray - 5 * sigma > 0.3 * abs(strength)
        if is_astray or abs(strength) - 4 * sigma > 1.25 * most or off_deg > self.uncertainty_deg + 15:
            raise MachineFault(
                "laser-off-target",
                f"A burn acted {abs(strength):.2g} times as strongly as nominal, and "
                f"{math.degrees(cmath.phase(strength)):+.0f}° from its aim"
                + ", and in the wrong plane"
                * is_astray,
                "Check the part's type, the probes, laser.angle_deg and the recipe's coefficients",
            )
        highest *= 1 + self._calibration_error
        self._rates |= {burn: min(highest, self._rates[burn]) for burn in pieces}
        self._rounds += 1
        if abs(strength) > 5 * sigma:
            self.most_rate, self._last_strength = min(most, highest), abs(strength)
            self._seen.append((strength, shots))

    def no_effect(self, share: float) -> MachineFault:
        cause = f"Burning moved the vibration by {share:.0%} of what was expected"
        return MachineFault(
            "laser-no-effect", cause, "Clean the lens, and check the focus and that the laser emits"
        )

    def teaches_type(self, *, is_known: bool) -> bool:
        """What is known of a rigid rotor counts as a calibration, which burns cannot give."""
        return not self._recipe.is_rigid

    def lesson(self) -> Remember | None:
        if not self._seen:
            return None
        strengths, shots = zip(*self._seen, strict=True)
        seen = complex(np.average(strengths, weights=shots))
        return self._beam.after(self._recipe, seen, shows_delay=self.is_calibrated)

    def recover(self, interruption: Interrupted) -> None:
        super().recover(interruption)
        self._rates = {burn: self._rates.get(burn, self.most_rate) for burn in self.kept}
        self.most_rate, self._last_strength = self._laser.removal_range[1], None

    def change(self, correction: tuple[Weight, ...], trial: tuple[Weight, ...]) -> Burn:
        self.kept, self.trial = self.fitted + correction, trial
        self._rates |= dict.fromkeys(correction + trial, self.most_rate)
        return Burn(tuple(sorted(correction + trial, key=lambda burn: burn.plane)))

    def _nominal_g(self, index: int, change_g_mm: complex, rate: float, beside: tuple[Weight, ...]) -> Reals:
        plane = self._planes[index]
        spare_g = self._laser.spot_g - self._scatter_g(self._laser.spot_g) - self._taken_g(index, beside)
        # One shot is held back for the rounding.
        room_g = np.maximum(spare_g / rate - self._shot_g, 0) * self._is_open[index]
        wanted_g = change_g_mm / plane.radius_mm / float(np.sinc(self._laser.smear_deg / 360))
        if abs(wanted_g) < self._shot_g / 2:
            return np.zeros(plane.holes)
        if (nominal_g := plan_removal(wanted_g, plane.holes_deg, room_g)) is None:
            raise CannotBalance(
                f"{plane_label(plane.name)} has too little metal left, within its depth, on the heavy side"
            )
        return nominal_g

    def _taken_g(self, index: int, beside: tuple[Weight, ...]) -> Reals:
        taken_g = np.zeros(self._planes[index].holes)
        for burn in self.fitted + beside:
            if burn.plane == index:
                taken_g[burn.hole] -= burn.mass_g * self._rates.get(burn, self.most_rate)
        return taken_g

    def _fits_budget(self, index: int, more_g: float, beside: tuple[Weight, ...]) -> bool:
        total_g = more_g + float(self._taken_g(index, beside).sum())
        return not more_g or total_g + self._scatter_g(total_g) <= (self._planes[index].max_mass_g or math.inf)

    def _scatter_g(self, total_g: float) -> float:
        return 4 * _SCATTER * math.sqrt(total_g * self._shot_g * self._laser.removal_range[1])
