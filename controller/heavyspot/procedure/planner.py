"""Chooses the next change to the rotor: a correction if the estimate allows one that cures it, or else a trial."""

import functools
import statistics
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from heavyspot.arrays import Flags, Reals, Vectors
from heavyspot.balancing.significance import significance_factors
from heavyspot.balancing.trial_weights import trial_by_force_g_mm, trial_by_tolerance_g_mm
from heavyspot.procedure.aim import Aim
from heavyspot.procedure.estimate.forecast import whole_corrections
from heavyspot.procedure.estimate.rotor_estimate import RotorEstimate
from heavyspot.procedure.limits import permissible_g_mm, tolerance_planes
from heavyspot.procedure.verdict import MOST_UNCERTAINTY, confusion, influence_at_top

_KNOWN = 0.3
"""A plane's effect counts as known once its uncertainty is this share of the strongest plane's effect."""
_ROUGH = 0.7
"""Of the tolerance."""
_GROWTH = 3.0
"""Of a trial that has to be repeated."""


@dataclass(frozen=True)
class Trial:
    g_mm: Vectors
    plane: int | None
    """None for a modal set."""
    why: str


class Planner:
    """It sees the rotor as it will be with the trial off. Its rows are the speeds that matter, at each probe."""

    def __init__(self, estimate: RotorEstimate, comfort: float) -> None:
        self._estimate, self._recipe, self._comfort = estimate, estimate.recipe, comfort
        fit, recipe, corrector = estimate.fit, estimate.recipe, estimate.corrector
        self.speeds_rpm = self._speeds_that_matter()
        self._now, drawn = (fit.response(rotor, self.speeds_rpm) for rotor in (fit.best, fit.draws))
        for each, rotor in ((self._now, fit.best), (drawn, fit.draws)):
            absent_g_mm = corrector.unbalance(corrector.trial) + recipe.compensation_g_mm / (1 + rotor.strength)
            each[..., 0] -= (each[..., 1:] @ absent_g_mm[..., None, :, None])[..., 0]
        self._errors = drawn - self._now
        self._doubts: Reals = np.sqrt(np.mean(np.abs(self._errors) ** 2, axis=0))
        self._levels: Reals = np.abs(self._now[..., 0]).max(axis=1)
        self._limit = recipe.tolerance.vibration or self._levels.max() / 10
        reach_rpm = estimate.run.speeds_rpm.max()
        if estimate.is_flexible:
            is_measured = self._levels > 2 * self._doubts[..., 0].max(axis=1)
            self._is_seen: Flags = is_measured | (self.speeds_rpm <= 1.25 * reach_rpm)
        else:
            self._is_seen = np.arange(len(self.speeds_rpm)) <= estimate.terms.plain_index(np.array(reach_rpm))
        self._target = int(np.argmax(self._levels * self._is_seen))
        self.aim = self._aim()

    @property
    def target_rpm(self) -> float:
        return float(self.speeds_rpm[self._target])

    def name(self) -> str:
        """Of the speed that is being worked on."""
        is_peak = any(mode.rpm == self.target_rpm for mode in self._estimate.modes)
        return f"{'the critical speed near ' * is_peak}{self.target_rpm:.0f} rpm"

    def level(self, change_g_mm: Vectors | None = None) -> float:
        """The settled vibration at that speed."""
        whole = np.append(1, np.zeros(len(self._recipe.plane)) if change_g_mm is None else change_g_mm)
        return float(np.abs(self._now[self._target] @ whole).max())

    def trial(self, earlier: list[Trial]) -> Trial | None:
        """The one that must come before a correction, if any."""
        estimate, method, each_plane = self._estimate, self._recipe.method, np.eye(len(self._recipe.plane)) + 0j
        if len(earlier) % method.trials_per_plane:
            return Trial(
                -earlier[-1].g_mm, earlier[-1].plane, "the recipe asks for a second trial, opposite the first"
            )
        if estimate.corrector.is_calibrated:
            return None
        if not estimate.is_flexible:
            unknown = self._untried_planes or self._confused_planes()
            return self.individual(unknown[0], earlier) if unknown else None

        left = np.abs(self._now @ np.append(1, self.aim.bold(0.1))) / np.hypot(self._limit, self._doubts[..., 0])
        uncured = self._is_seen & (left.max(axis=1) > _ROUGH)
        if uncured.any():
            self._target = int(np.argmax(self._levels * uncured))
        is_target = np.arange(len(self.speeds_rpm)) == self._target
        if method.procedure == "influence":
            # Each plane gets one trial for each mode, and one to spare. None is repeated before the others.
            counts, rounds = Counter(trial.plane for trial in earlier), max(len(estimate.modes), 1)
            unknown = sorted(self._unknown_planes(is_target), key=lambda plane: counts[plane])
            is_due = unknown and counts[unknown[0]] < (rounds + uncured.any()) * method.trials_per_plane
            return self.individual(unknown[0], earlier) if is_due else None
        # Metal that a trial takes is lost, while a partial correction teaches as much.
        if not uncured.any() or (not estimate.corrector.is_reversible and self.aim.gain(self.aim.best) > _KNOWN):
            return None
        if method.is_modal:
            return self._modal(self.aim.sets, earlier)
        is_peak = np.isin(self.speeds_rpm, [mode.rpm for mode in estimate.modes])
        spared = is_peak & (self.speeds_rpm < 0.85 * self.target_rpm)
        # Sparing a mode takes every plane's effect on it.
        tried = [trial.plane for trial in earlier]
        if unknown := [plane for plane in self._unknown_planes(spared) if plane not in tried]:
            return self.individual(unknown[0], earlier)
        strongest = [np.linalg.svd(pulls)[2][0] for pulls in self._now[spared, :, 1:]]
        _, sizes, directions = np.linalg.svd(np.reshape([*strongest, 0 * each_plane[0]], (-1, len(each_plane))))
        free = directions[np.count_nonzero(sizes > _KNOWN) :].conj().T
        unknown = self._unknown_planes(is_target) or self._unknown_planes(self._is_seen)
        if not strongest and len(unknown) == len(each_plane):
            # With nothing to spare, any mass is a modal set.
            free = each_plane[:, unknown[:1]]
        return (free.size and self._modal(free, earlier)) or (
            self.individual(unknown[0], earlier) if unknown else None
        )

    def individual(self, plane: int, earlier: list[Trial]) -> Trial:
        masses = np.eye(len(self._recipe.plane))[plane] + 0j
        return Trial(self._sized(masses, earlier), plane, "its effect is not known well enough")

    def least_known_plane(self) -> int:
        return int(confusion(*influence_at_top(self._estimate)).argmax())

    def _modal(self, sets: Vectors, earlier: list[Trial]) -> Trial | None:
        """The one of these sets whose effect on the target is least known, unless even that is known well."""
        errors = self._errors[:, self._target, :, 1:].reshape(-1, len(sets)) @ sets
        if self._recipe.method.is_modal:
            masses = sets[:, np.abs(np.log(self._estimate.model.modes()[0] / self.target_rpm)).argmin()]
        else:
            masses = sets @ np.linalg.svd(errors, full_matrices=False)[2][0].conj()
        masses = masses / masses[np.abs(masses).argmax()] / np.abs(masses / np.abs(masses).max()).sum()
        doubt = np.sqrt(np.mean(np.abs(self._errors[:, self._target, :, 1:] @ masses) ** 2, axis=0)).max()
        if doubt <= _KNOWN * np.abs(self._now[self._target, :, 1:]).max():
            return None
        return Trial(self._sized(masses, earlier), None, "no known change cures it and spares the modes below")

    def _unknown_planes(self, rows: Flags, doubts: Reals | None = None) -> list[int]:
        """The liveliest first. A plane at a node has no effect of its own to compare its uncertainty with."""
        strongest = np.abs(self._now[rows, :, 1:]).max(axis=(1, 2), initial=0)
        doubts = (self._doubts[..., 1:] if doubts is None else doubts)[rows].max(axis=1, initial=0)
        places_mm = np.array([plane.z_mm for plane in self._recipe.plane])
        order = np.argsort(np.abs(places_mm - places_mm.mean()) * self._estimate.is_flexible, kind="stable")
        return [int(plane) for plane in order if (doubts[:, plane] > _KNOWN * strongest).any()]

    @functools.cached_property
    def _pulls_as_tried(self) -> list[tuple[Vectors, Vectors]]:
        """The coefficients and probable others: at the plain speeds, and at the first run's speed and amplitude.

        Wherever the trials were, a correction can rest on them. It then shows the gain between there and here.
        """
        fit, rotors = self._estimate.fit, []
        for share in (0, 1):
            best, drawn = (replace(each, gains=share * each.gains[..., :1, :]) for each in (fit.best, fit.draws))
            rotors.append(
                (fit.response(best, self.speeds_rpm)[..., 1:], fit.response(drawn, self.speeds_rpm)[..., 1:])
            )
        return rotors

    @functools.cached_property
    def _untried_planes(self) -> list[int]:
        """Plain speeds have no shape of their own to aim at, so they take every plane's effect."""
        rows = np.arange(len(self.speeds_rpm)) == 0 if self._recipe.method.trial_rpm else self._is_seen
        doubts = np.min([drawn.std(axis=0) for _, drawn in self._pulls_as_tried], axis=0)
        return self._unknown_planes(rows, doubts / (1 + self._estimate.assumed.is_nonlinear))

    def _confused_planes(self) -> list[int]:
        """For a grade, the probes must also tell the planes apart."""
        if not self._recipe.tolerance.holds_unbalance or self._estimate.assumed.is_nonlinear:
            return []
        least = np.min([confusion(best[0], drawn[:, 0]) for best, drawn in self._pulls_as_tried], axis=0)
        return [int(least.argmax())] if least.max() > MOST_UNCERTAINTY else []

    def _sized(self, masses: Vectors, earlier: list[Trial]) -> Vectors:
        """About as large as the unbalance, and never so large that the rotor could not be run."""
        recipe, corrector, level = self._recipe, self._estimate.corrector, self._levels[self._target]
        strongest = np.abs(self._now[..., 1:]).max(axis=(1, 2))
        known_pulls = np.abs(self._now[..., 1:] @ masses).max(axis=1)
        pulls = known_pulls + np.abs(self._errors[..., 1:] @ masses).mean(axis=0).max(axis=1)
        is_tried = self._doubts[..., 1:].max(axis=1).min(axis=1) < strongest
        pulls = np.where(is_tried, np.minimum(pulls, known_pulls + _ROUGH * strongest), pulls)
        repeats = (
            sum(bool(np.allclose(each.g_mm != 0, masses != 0)) for each in earlier)
            // recipe.method.trials_per_plane
        )
        if self._estimate.assumed.is_nonlinear and len(earlier) >= len(masses):
            # A large trial would show the response of a rough rotor again.
            size_g_mm = (
                permissible_g_mm(recipe) if recipe.tolerance.holds_unbalance else level / pulls[self._target]
            )
        elif is_tried[self._target] and self._estimate.is_flexible:
            size_g_mm = (
                (_ROUGH if corrector.is_reversible else 0.2) * max(level, 2 * self._limit) / pulls[self._target]
            )
        else:
            size_g_mm = self._first_size_g_mm(pulls[self._target]) * corrector.trial_share
            size_g_mm *= (_GROWTH if corrector.is_reversible else np.sqrt(_GROWTH)) ** repeats
            is_noisy = self._doubts[self._target, :, 0].max() > level / 60 and level < self._comfort / 5
            if is_noisy and corrector.is_reversible and not (recipe.trial_g_mm or self._estimate.is_flexible):
                # Noise would blur the usual trial, and there is room for a larger one.
                size_g_mm *= 2
        # What the rotor has passed must stay passable, whichever way the trial pushes it.
        passed = is_tried & (self.speeds_rpm <= self._estimate.run.speeds_rpm.max() * 1.05)
        passed[self._target] &= not self._estimate.is_flexible
        room = np.maximum(self._comfort - self._levels * (not self._estimate.is_flexible), self._comfort / 2)
        size_g_mm = min([size_g_mm, *(_ROUGH * room / pulls)[passed]])
        for index in np.flatnonzero(masses):
            plane = recipe.plane[index]
            carried_g = sum(abs(weight.mass_g) for weight in corrector.kept if weight.plane == index)
            spare_g_mm = ((plane.max_mass_g or np.inf) - carried_g) * plane.radius_mm * corrector.trial_share
            size_g_mm = min(size_g_mm, _ROUGH * spare_g_mm / abs(masses[index]))
        if repeats and not self._estimate.run.is_whole and not self._estimate.is_flexible:
            size_g_mm = min(size_g_mm, float(np.abs(earlier[-1].g_mm).sum()))
        # A repeated trial goes at another angle, so that whatever spoiled the last does not spoil it.
        return np.asarray(masses * max(size_g_mm, corrector.least_trial_g_mm) * 1j**repeats)

    def _first_size_g_mm(self, most_pull: float) -> float:
        recipe = self._recipe
        if recipe.trial_g_mm:
            return recipe.trial_g_mm
        if recipe.tolerance.holds_unbalance:
            return statistics.geometric_mean(trial_by_tolerance_g_mm(permissible_g_mm(recipe), len(recipe.plane)))
        if self._estimate.is_flexible and recipe.speeds.slow_roll_rpm:
            # Probes on the shaft show the mode's eccentricity, so the vague prior is about right.
            return float(
                (3 if self._estimate.corrector.is_reversible else 1)
                * max(self._levels[self._target], 2 * self._limit)
                / most_pull
            )
        return trial_by_force_g_mm(recipe.rotor_mass_kg, min(self.target_rpm, self._estimate.run.speeds_rpm.max()))

    def _speeds_that_matter(self) -> Reals:
        estimate, top_rpm = self._estimate, self._recipe.speeds.top_rpm
        if not estimate.is_flexible:
            return estimate.terms.plain_rpm
        reach_rpm = top_rpm if estimate.run.is_whole else estimate.run.speeds_rpm.max()
        peaks_rpm = [min(mode.rpm, top_rpm) for mode in estimate.modes]
        # Between the peaks, and beside a broad one, the vibration may be the highest after a correction.
        others_rpm = [
            rpm for rpm in reach_rpm * 0.8 ** np.arange(6) if all(abs(rpm / p - 1) > 0.1 for p in peaks_rpm)
        ]
        return np.unique([*peaks_rpm, *others_rpm, *[top_rpm] * estimate.run.is_whole])

    def _aim(self) -> Aim:
        estimate, corrector, recipe = self._estimate, self._estimate.corrector, self._recipe
        method, planes = recipe.method, len(recipe.plane)
        # Where the vibration is uncertain anyway, little is gained by sparing it.
        weights = np.array([probe.weight for probe in recipe.probe]) / np.hypot(self._limit, self._doubts[..., 0])
        metric = np.diag(weights.ravel()).astype(complex)
        if recipe.tolerance.holds_unbalance and (corrector.is_calibrated or not self._untried_planes):
            levers = np.array([levers / max(share, 1e-3) for _, levers, share in tolerance_planes(recipe)])
            grades = levers @ np.linalg.pinv(influence_at_top(estimate)[0]) / permissible_g_mm(recipe)
            metric = np.vstack([grades, metric]) if recipe.tolerance.vibration else grades
        rows = metric @ self._now.reshape(-1, 1 + planes)
        errors = metric @ self._errors.reshape(len(self._errors), -1, 1 + planes)
        sets = np.eye(planes, dtype=complex)
        if method.is_modal:
            sets = np.transpose(recipe.model_sets(estimate.model.modes()[1]))
            # Leaving the modal sets counts as much as the strongest plane's effect.
            outside = (np.eye(planes) - sets @ np.linalg.pinv(sets)) * np.linalg.norm(rows[:, 1:], axis=0).max()
            rows = np.vstack([rows, np.column_stack([outside @ corrector.unbalance(corrector.kept), outside])])
            errors = np.pad(errors, ((0, 0), (0, planes), (0, 0)))
        elif rows[:, 1:].any():
            sets = sets[:, significance_factors(rows[:, 1:], method.min_significance) >= method.min_significance]
        is_blocked = estimate.is_flexible and not estimate.run.is_whole
        thrift, passable = 0.06 * is_blocked, np.zeros(len(rows))
        if is_blocked:
            passable[: weights.size] = (0.9 * self._comfort * weights / self._is_seen[:, None].clip(1e-9)).ravel()
        strength = 1 + estimate.fit.best.strength
        is_foretold = is_blocked and not (corrector.is_reversible or method.is_modal)
        totals = whole_corrections(estimate) if is_foretold else None
        return Aim(
            rows, errors, corrector.error, sets, strength, method.correction == "min-max", thrift, passable, totals
        )
