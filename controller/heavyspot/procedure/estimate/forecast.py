"""What the modes that a rotor cannot reach yet will need, going by their flanks. No verdict rests on this."""

from dataclasses import replace

import numpy as np

from heavyspot.arrays import Vectors
from heavyspot.balancing.vectors import polar
from heavyspot.procedure.estimate.fit import Fit
from heavyspot.procedure.estimate.rotor_estimate import RotorEstimate
from heavyspot.procedure.estimate.runs import Block

_AHEAD = 1.25
"""Times the highest speed so far."""
_STATED_SIGMA = 0.02
_REMAINDER = 0.1
"""A forecast takes the modes to be nearly all that there is."""
_FELT = 0.15
"""The weakest set of masses that counts, as a share of the strongest."""


def whole_corrections(estimate: RotorEstimate) -> Vectors | None:
    """(draws, planes) probable changes that would cancel every mode. None if those ahead cannot be told."""
    recipe, modes, best = estimate.recipe, estimate.modes, estimate.fit.best
    if not modes or len(best.poles) != len(modes):
        return None
    unmet_rpm = [rpm for rpm in recipe.speeds.stated_critical_rpm if rpm > _AHEAD * modes.poles.real.max()]
    beside = [probe for plane in range(len(recipe.plane)) if (probe := recipe.probe_beside(plane)) is not None]
    if not (estimate.is_known or unmet_rpm):
        return None
    if unmet_rpm and not (recipe.method.reciprocity and len(beside) == len(recipe.plane)):
        return None
    sizes = _flanks(estimate, unmet_rpm).draws.sizes[..., 0]
    pulls = best.sizes[: len(modes), :, 1:] * (1 + best.strength)
    inverse = np.linalg.pinv(np.vstack(list(pulls)), rcond=_FELT)
    whole = -sizes[:, : len(modes)].reshape(len(sizes), -1) @ inverse.T
    if unmet_rpm:
        # By reciprocity a mode's masses have its own shape. They are taken to pull as hard as the first mode's.
        facing = np.array([polar(1, recipe.probe[probe].angle_deg) for probe in beside])
        shapes = sizes[:, len(modes) : len(modes) + len(unmet_rpm), beside].sum(axis=1) / facing
        unmet = -shapes / np.sum(pulls[0, beside].diagonal() / facing)
        whole += unmet - unmet @ (inverse @ np.vstack(list(pulls))).T
    return np.asarray(whole)


def _flanks(estimate: RotorEstimate, unmet_rpm: list[float]) -> Fit:
    """The last run's own fit with these modes more, and with those ahead about as large as those behind came."""
    run, modes, best = estimate.measured[-1], estimate.modes, estimate.fit.best
    own = estimate.alone(run)
    unmet = np.log([(rpm, modes[-1].damping) for rpm in unmet_rpm]).reshape(-1, 2)
    is_behind = modes.poles.real <= _AHEAD * max(each.speeds_rpm.max() for each in estimate.measured)
    vague = own.prior.size_sigma
    usual = max(np.abs(best.sizes[: len(modes), :, 0][is_behind]).max(initial=0), vague[0].max() / 4)
    sizes = [np.where(is_behind[:, None, None], vague[: len(modes)], usual)]
    sizes += [np.full((len(unmet), *vague.shape[1:]), usual), _REMAINDER * vague[len(modes) :]]
    prior = replace(
        own.prior,
        poles=np.vstack([own.prior.poles, unmet]),
        pole_sigma=np.vstack([own.prior.pole_sigma, np.full(unmet.shape, _STATED_SIGMA)]),
        size_sigma=np.concatenate(sizes),
    )
    unmixed = np.eye(len(estimate.recipe.probe), dtype=np.complex128)
    least_sigma = (estimate.recipe.tolerance.vibration or 0) / 60
    return Fit(
        estimate.terms,
        lambda poles: [Block(run, run.track, list(run.readings), estimate.terms, poles, unmixed, least_sigma)],
        prior,
        np.vstack([own.best.poles, unmet]),
    )
