"""Balance on a stand's calibration: a new type's coefficients from its dimensions, and a check of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from heavyspot.arrays import Vectors
from heavyspot.balancing.units import conversion
from heavyspot.config.calibration import Calibration
from heavyspot.config.recipe import Recipe
from heavyspot.procedure.procedures import Means, Procedure
from heavyspot.procedure.requests import (
    Coefficients,
    Correction,
    Dwell,
    Interrupted,
    Reading,
    Step,
    Steps,
    Stop,
    Verdict,
)
from heavyspot.procedure.verdict import MOST_UNCERTAINTY
from heavyspot.proving.supports import MOST_LOAD, Mounted, covariance_of, newtons_a_g_mm
from heavyspot.signals.track import Track

_BEYOND = (0.9, 1.06)
"""How far the lowest and the highest calibrated speed reach."""
_PLACE_ERROR = 0.002
"""Of a plane, as a share of the bearings' span."""
_LOADS = np.concatenate([np.arange(0, 0.5, 0.01), np.geomspace(0.5, 200, 300)])
_DAMPINGS = (0.02, 0.06, 0.2)
_SPARE_LOAD = 0.08
"""What a run-down may show beyond the expected load. A bending shaft adds some."""
_CLEAR = 25.0
"""The chi squared by which a run-down must prefer a greater load."""
_TRACK_ERROR = 0.015
_RUMBLE = 3.0
"""A track's sigma is that of white noise. A shop floor has several times as much near the running speed."""
_RINGING = 4.0
"""Standard uncertainties above twice what the square law gives."""


class DoesNotHold(Exception):
    """Why the calibration is not for this rotor."""


def predict(calibration: Calibration, recipe: Recipe) -> tuple[Coefficients, float]:
    """A rigid rotor's coefficients, and the square of its speed over that of its resonance on the supports."""
    speed_rpm, speeds_rpm = recipe.speeds.top_rpm, [each.rpm for each in calibration.speed]
    names = [name.casefold() for name in calibration.probes]
    if recipe.tolerance.bearings_z_mm is None:
        raise DoesNotHold("the recipe has neither [dimensions] nor tolerance.bearings_z_mm")
    if strange := [probe.name for probe in recipe.probe if probe.name.casefold() not in names]:
        raise DoesNotHold(f"the probe {strange[0]!r} was not calibrated")
    if not _BEYOND[0] * speeds_rpm[0] <= speed_rpm <= _BEYOND[1] * speeds_rpm[-1]:
        raise DoesNotHold(f"it is for {speeds_rpm[0]:g} to {speeds_rpm[-1]:g} rpm, not {speed_rpm:g}")
    compliance = 1 / np.array(calibration.stiffness_n_um)
    rotor, softer = (Mounted.of(recipe, compliance + more) for more in (0, calibration.unexplained_um_n))
    if (load := softer.load(speed_rpm)) > MOST_LOAD:
        raise DoesNotHold(
            f"a rotor of {recipe.rotor_mass_kg:g} kg is too heavy for it at {speed_rpm:g} rpm, and would have to "
            f"run below {speed_rpm * np.sqrt(MOST_LOAD / load):.0f} rpm"
        )

    shares = [np.interp(speed_rpm**2, np.square(speeds_rpm), row) for row in np.eye(len(speeds_rpm))]
    response = np.tensordot(shares, [each.response for each in calibration.speed], 1)
    response = recipe.precession_filter() @ response[[names.index(each.name.casefold()) for each in recipe.probe]]
    forces = rotor.forces(speed_rpm)
    # The proving rotor's share of the unexplained growth is in the response already.
    unlike = 1 - calibration.proving_mass_kg / recipe.rotor_mass_kg
    errors = [calibration.spread * forces, unlike * (softer.forces(speed_rpm) - forces)]
    errors += rotor.force_errors(speed_rpm)
    errors += [_PLACE_ERROR * newtons_a_g_mm(speed_rpm) * np.outer([-1, 1], row) for row in np.eye(len(forces.T))]
    covariance = covariance_of([response @ error for error in errors])
    covariance += forces.T @ np.tensordot(shares, [each.covariance for each in calibration.speed], 1) @ forces
    influence = response @ forces
    if np.sqrt(covariance.diagonal().real.max()) * _most_gain(influence) > 0.8 * MOST_UNCERTAINTY:
        raise DoesNotHold("it is not exact enough to tell this rotor's planes apart")
    scale = conversion("um", recipe.vibration_unit, speed_rpm)
    return Coefficients(speed_rpm, None, scale * influence, abs(scale) ** 2 * covariance), load


def _most_gain(influence: Vectors) -> float:
    """The most g·mm that a plane is misread by, for an error of 1 at each probe."""
    if np.linalg.matrix_rank(influence) < influence.shape[1]:
        return np.inf
    return float(np.linalg.norm(np.linalg.pinv(influence), axis=1).max())


def on_calibration(
    procedure: Procedure, use: dict[str, Any], recipe: Recipe, means: Means, known: tuple[Coefficients, ...]
) -> Steps[Verdict]:
    """`use` is the outset's `calibration`. The verdict tells what became of it."""
    why_not, interruption = use.get("set_aside"), None
    if why_not is None:
        result = yield from _until_refuted(procedure(recipe, means, known), recipe, use["load"])
        if isinstance(result, Verdict):
            return replace(result, report=result.report | {"stand_calibration": use})
        why_not = (
            f"the run-down shows a resonance near {result:.0f} rpm, so the rotor is heavier or more flexible than "
            "its recipe says"
        )
        if recipe.needs_coefficients:
            return Verdict(False, f"the stand's calibration does not hold: {why_not}")
    text = f"the stand's calibration is set aside, and trials are run: {why_not}"
    try:
        yield Step(1, text)
    except Interrupted as error:
        interruption = error
    verdict = yield from _until_refuted(procedure(recipe, means, ()), recipe, None, interruption)
    assert isinstance(verdict, Verdict)
    return replace(verdict, report=verdict.report | {"warnings": [text, *verdict.report.get("warnings", ())]})


def _until_refuted(
    steps: Steps[Verdict], recipe: Recipe, load: float | None, interruption: Interrupted | None = None
) -> Steps[Verdict | float]:
    """Passes everything on. Ends early, with a resonance's speed, if the untouched rotor's run-down shows one."""
    try:
        request, reading = next(steps), None
        while True:
            if interruption:
                load = None if interruption.fitted else load
                request, reading, interruption = steps.throw(interruption), None, None
            load = None if isinstance(request, Correction) else load
            try:
                answer = yield request
            except Interrupted as error:
                interruption = error
                continue
            if isinstance(request, Dwell) and isinstance(answer, Reading):
                reading = answer
            if isinstance(request, Stop) and reading and load is not None:
                if resonance_rpm := unexpected_resonance_rpm(recipe, reading, answer, load):
                    return resonance_rpm
                reading = None
            request = steps.send(answer)
    except StopIteration as end:
        verdict: Verdict = end.value
        return verdict


def unexpected_resonance_rpm(recipe: Recipe, reading: Reading, run_down: Track, load: float) -> float | None:
    """Where the run-down from this reading puts the resonance, if that is clearly lower than `load` says."""
    shares = run_down.speeds_rpm / reading.speed_rpm
    # Nearer the reading a neighbour's tone could mislead, and at a crawl the floor's rumble.
    is_used = (shares > 0.15) & (shares < 0.8)
    if is_used.sum() < 3:
        return None
    shares = np.append(shares[is_used], 1)
    vectors = np.vstack([run_down.vectors[is_used], reading.vector]).T
    sigma = (
        np.hypot(np.vstack([_RUMBLE * run_down.sigma[is_used], reading.sigma]).T, _TRACK_ERROR * np.abs(vectors))
        + 1e-30
    )
    growth = shares ** (2 + recipe.derivative_order)
    # A resonance that is crossed quickly rings, and fits no steady curve.
    excess = ((np.abs(vectors) - 2 * reading.amplitude * growth) / sigma).max(axis=0)
    if not recipe.speeds.slow_roll_rpm and (excess > _RINGING).sum() > 1:
        return float(reading.speed_rpm * shares[excess.argmax()])
    squares = _LOADS[:, None] * shares**2
    shapes = np.vstack([1 / (1 - squares - 2j * damping * np.sqrt(squares)) for damping in _DAMPINGS])
    shapes = (shapes * growth)[:, None] / sigma
    seen = vectors / sigma
    if recipe.speeds.slow_roll_rpm:
        runout = 1 / sigma / np.linalg.norm(1 / sigma, axis=1, keepdims=True)
        shapes, seen = (each - runout * (each * runout).sum(axis=-1, keepdims=True) for each in (shapes, seen))
    explained = np.abs((shapes.conj() * seen).sum(axis=-1)) ** 2 / (np.abs(shapes) ** 2).sum(axis=-1)
    costs = ((np.abs(seen) ** 2).sum() - explained.sum(axis=-1)).reshape(len(_DAMPINGS), -1).min(axis=0)
    expected = costs[load + _SPARE_LOAD >= _LOADS].min()
    if expected - costs.min() < _CLEAR * max(costs.min() / (2 * seen.size), 1):
        return None
    return float(reading.speed_rpm / np.sqrt(_LOADS[costs.argmin()]))
