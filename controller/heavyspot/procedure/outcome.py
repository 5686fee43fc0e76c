"""What a part leaves behind when it is done: its residuals, its coefficients, and its record's figures."""

from dataclasses import replace
from typing import Any

import numpy as np

from heavyspot.arrays import Vectors
from heavyspot.balancing.grading import planes_and_bearings
from heavyspot.balancing.tolerances import achieved_grade
from heavyspot.balancing.vectors import angle_deg
from heavyspot.config.recipe import Recipe
from heavyspot.procedure.estimate.priors import Assumptions, piece_sigma
from heavyspot.procedure.estimate.rotor_estimate import RotorEstimate
from heavyspot.procedure.limits import plane_limits_g_mm, usage
from heavyspot.procedure.requests import Coefficients, Residual, Verdict
from heavyspot.procedure.verdict import MOST_UNCERTAINTY, Judgement, confusion, influence_at_top


def verdict_on(estimate: RotorEstimate, judgement: Judgement, failure: str | None, warning: str | None) -> Verdict:
    report = _unbalance_report(estimate, judgement)
    if warnings := [*filter(None, [warning]), *findings(estimate, replace(estimate.assumed, drift=0))]:
        report["warnings"] = warnings
    if modes := sorted((mode.rpm, mode.damping) for mode in estimate.modes if mode.rpm < estimate.terms.top_rpm):
        report["critical_speeds"] = [{"speed_rpm": rpm, "damping": damping} for rpm, damping in modes]
    return Verdict(failure is None, failure or "", judgement.residuals, report, _settled_doubts(estimate))


def findings(estimate: RotorEstimate, assumed: Assumptions) -> list[str]:
    """What a person should be told of these assumptions."""
    is_refuted = assumed.is_refuted
    told = {
        "the holes are mirrored: they run the other way round than the recipe says. The stand has allowed for "
        "that, and the recorded angles are the recipe's": assumed.is_mirrored,
        "this part does not respond as its type does, so it gets its own trials": is_refuted and estimate.known,
        "the recipe's model does not fit this rotor, so it is set aside": (
            is_refuted and estimate.believed and not estimate.known
        ),
        "the rotor's response is not linear": assumed.is_nonlinear,
        "the rotor has changed between runs, so older runs count for less": assumed.drift,
    }
    return [text for text, is_so in told.items() if is_so]


def coefficients(estimate: RotorEstimate) -> tuple[Coefficients, ...]:
    """At each critical speed and the top speed, or at each plain speed."""
    if estimate.assumed.is_nonlinear or estimate.assumed.drift > 0.05:
        return ()
    # A weight's error scales a whole plane, and the next part allows for that by itself.
    fit, exact = estimate.fit, estimate.together(estimate.assumed, is_exact=True)
    places: list[tuple[float, float | None]] = [(mode.rpm, mode.damping) for mode in estimate.modes]
    places += [(rpm, None) for rpm in estimate.recipe.plain_speeds_rpm or [estimate.terms.top_rpm]]
    typical = replace(fit.best, gains=0 * fit.best.gains)
    if not estimate.corrector.is_reversible:
        # A laser's strength belongs to the stand, and not to the type.
        typical = replace(typical, strength=0 * typical.strength)
    return tuple(
        Coefficients(rpm, damping, fit.response(typical, np.array([rpm]))[0, :, 1:], exact.pull_covariance(rpm))
        for rpm, damping in places
    )


def present_unbalance(estimate: RotorEstimate, judgement: Judgement) -> list[dict[str, Any]]:
    """For those who watch a rigid rotor. It uses the fit that the judgement was made on, so it costs no other."""
    recipe = estimate.recipe
    if not (recipe.is_rigid and judgement.residuals):
        return []
    if confusion(*influence_at_top(estimate)).max() > MOST_UNCERTAINTY:
        return []
    found = _unbalance_report(estimate, judgement).get("unbalance", [])
    return [
        {
            "plane": plane.name,
            "g_mm": each["residual_g_mm"],
            "angle_deg": each["residual_deg"],
            "sigma_g_mm": each["sigma_g_mm"],
            "limit_g_mm": limit_g_mm,
            "radius_mm": plane.radius_mm,
        }
        for each, plane, limit_g_mm in zip(found, recipe.plane, plane_limits_g_mm(recipe), strict=False)
    ]


def _unbalance_report(estimate: RotorEstimate, judgement: Judgement) -> dict[str, Any]:
    """The unbalance in the planes that best explains the last readings, if the planes' effect is known."""
    if not judgement.residuals or not estimate.run.is_whole:
        return {}
    recipe, fit, readings = estimate.recipe, estimate.fit, judgement.readings
    real = replace(fit.best, strength=0 * fit.best.strength)
    influence = np.vstack(list(fit.response(real, np.array([each.speed_rpm for each in readings]))[..., 1:]))
    if not influence.any():
        return {}
    # Directions that the modes barely feel would show only noise.
    inverse = np.linalg.pinv(influence, rcond=0.02 * (not recipe.is_rigid) + 1e-9)
    residual = inverse @ np.concatenate([each.vector for each in readings])
    sigma = np.linalg.norm(inverse * np.concatenate([each.sigma for each in readings]), axis=1)
    initial = residual - fit.loads(fit.best)[-1, 1:]
    planes = [
        {
            "plane": plane.name,
            "initial_g_mm": abs(before),
            "initial_deg": angle_deg(before),
            "residual_g_mm": abs(after),
            "residual_deg": angle_deg(after),
            "sigma_g_mm": uncertainty,
        }
        for plane, before, after, uncertainty in zip(
            recipe.plane, initial.tolist(), residual.tolist(), sigma.tolist(), strict=True
        )
    ]
    return {"unbalance": planes, "grade": _grade(recipe, residual, judgement.residuals)}


def _grade(recipe: Recipe, residual: Vectors, held: list[Residual]) -> float:
    rule = recipe.tolerance
    if rule.grade and (unbalances := [one for one in held if one.unit == "g·mm"]):
        return rule.grade * usage(unbalances)
    whole_g_mm = float(np.abs(residual).sum())
    if recipe.is_rigid and rule.bearings_z_mm and rule.centre_z_mm is not None:
        places = planes_and_bearings([plane.z_mm for plane in recipe.plane], rule.bearings_z_mm, rule.centre_z_mm)
        whole_g_mm = places.allowance_used(residual)
    return achieved_grade(whole_g_mm, recipe.rotor_mass_kg, rule.service_rpm or recipe.speeds.top_rpm)


def _settled_doubts(estimate: RotorEstimate) -> dict[int, bool]:
    """For each weight in doubt on which the readings are clear: whether it is on the rotor."""
    corrector, settled = estimate.corrector, {}
    if not (corrector.is_reversible and estimate.is_reviewed) or estimate.assumed.drift:
        return {}
    fit = estimate.fit
    for weight in corrector.doubtful:
        is_on = np.zeros(fit.prior.loads.shape)
        is_on[:, weight.plane] = [weight in block.run.weights for block in fit.blocks]
        # Of all the slips, the part that is this weight's own, over the weight: 0 if it is there and -1 if not.
        own = np.linalg.pinv(fit.prior.slip_root @ fit.prior.slip_root.T).real @ is_on.ravel()
        own = own * piece_sigma(corrector, weight) ** 2 / corrector.unbalance([weight])[weight.plane]
        shares = (fit.draws.slips.reshape(len(fit.draws.slips), -1) @ own).real
        others = [each for each in corrector.doubtful if each != weight and each.plane == weight.plane]
        if not others and is_on.any() and min(np.abs(shares).max(), np.abs(shares + 1).max()) < 0.45:
            settled[abs(weight.number)] = bool(shares.mean() > -0.5)
    return settled
