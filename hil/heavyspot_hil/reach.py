"""Whether a part could be brought within its tolerance at all, by someone who knew the rig's truth.

Three questions, each harder than the last: with any correction in these planes; with no more than the holes or the
laser's budget allow; and with the weights that there are.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.config.drill import DrillProcess
from heavyspot.config.recipe import Plane, Recipe
from heavyspot.config.stand import Stand
from heavyspot.rotor.beam import RAD_S_PER_RPM
from heavyspot_hil.mismatches import plane_index
from heavyspot_hil.physics.drill import Drill
from heavyspot_hil.physics.dynamics import Unbalance
from heavyspot_hil.rig import Rig
from heavyspot_hil.spec import PlaneSpec

_SPEEDS = 1.002 ** -np.arange(1800.0)
_FACES = np.exp(2j * np.pi * np.arange(32) / 32)
"""A circle as a polygon, which errs by 0.5 %."""
_MOST_ROUNDS = 30
_KEPT, _NEAREST_STACKS, _MOST_STACKS = 400, 8, 1000
_MASS_COST = 1e-4
"""Among equally good corrections, this picks the lightest."""


@dataclass(frozen=True)
class Reach:
    obstacle: Literal["planes", "capacity", "steps"] | None
    share: float
    """The least residual that the obstacle leaves, or that was found, as a share of the tolerance."""


@dataclass(frozen=True)
class _Means:
    """What can be done in one plane."""

    pulls: Vectors
    """The g·mm of a gram at each hole or spot."""
    most_each_g: float
    most_g: float
    stacks_g: Reals | None
    """Each mass that a hole can hold. A laser or a drill can take any."""


def reach(rig: Rig, stand: Stand, recipe: Recipe) -> Reach:
    """Of the part that is loaded, as it came."""
    planes = [rig.spec.plane[plane_index(rig.spec, plane) or 0] for plane in recipe.plane]
    effects, start = _demands(rig, planes)
    free = _best(effects, start, [np.array([1, 1j, -1, -1j])] * len(planes))[0]
    if free > 1:
        return Reach("planes", free)
    means = [_means(rig, own, told, stand, recipe) for own, told in zip(planes, recipe.plane, strict=True)]
    share, masses_g = _best(effects, start, [each.pulls for each in means], means)
    if share > 1 or any(each.stacks_g is None for each in means):
        return Reach("capacity" if share > 1 else None, share)
    # A plane at a time, so that the later planes make up for the rounding of the earlier ones.
    while means:
        start = start + effects[:, 0] * _nearest(means.pop(0), masses_g[0])
        effects = effects[:, 1:]
        if means:
            masses_g = _best(effects, start, [each.pulls for each in means], means)[1]
    share = float(np.abs(start).max())
    return Reach("steps" if share > 1 else None, share)


def _demands(rig: Rig, planes: list[PlaneSpec]) -> tuple[Vectors, Vectors]:
    """Each value that the judge limits, as a share of its limit: (values, planes) for a g·mm, and at the start."""
    judge, shaft = rig.spec.judge, rig.shaft
    cases = [*([Unbalance(plane.z_mm, 1, 0)] for plane in planes), rig.judge.initial]
    rows = []
    if judge.vibration:
        speeds_rpm = np.array(judge.speeds_rpm) if judge.speeds_rpm else judge.top_rpm * _SPEEDS
        whirl_m = shaft.influence_m(speeds_rpm) @ np.column_stack([shaft.by_place(case) for case in cases])
        whirl_m[..., -1] += shaft.bow_whirl_m(speeds_rpm)
        scale = 1e6 if judge.unit == "um" else 1e3 * RAD_S_PER_RPM * speeds_rpm[:, None, None]
        rows.append((whirl_m * scale / judge.vibration).reshape(-1, len(cases)))
    if judge.permissible_g_mm:
        # The judge's angles run the other way round than the shaft's.
        in_planes = np.column_stack([rig.judge._in_planes(case) for case in cases]).conj()
        rows.append(in_planes / np.array(judge.permissible_g_mm)[:, None])
    table = np.vstack(rows).astype(complex)
    return table[:, :-1], table[:, -1]


def _means(rig: Rig, own: PlaneSpec, told: Plane, stand: Stand, recipe: Recipe) -> _Means:
    if rig.drill and recipe.drill:
        return _drilled(rig.drill, own, told, recipe.drill)
    holes_deg = rig.head.first_hole_deg[own.z_mm] + np.linspace(0, 360, own.holes, endpoint=False)
    angles_deg = np.array(
        [angle for angle in (told.holes_deg if stand.laser else holes_deg) if not told.forbids(angle)]
    )
    pulls = own.radius_mm * np.exp(-1j * np.radians(angles_deg))
    most_g = told.max_mass_g or np.inf
    if recipe.laser:
        return _Means(-pulls, recipe.laser.spot_g, min(most_g, own.budget_mg / 1000), None)
    if told.sliding:
        most_g = told.sliding.weights * own.sliding_g
        return _Means(pulls, most_g, most_g, None)
    if tape := told.tape:
        # A gram here stands for the most that one piece can do at that place.
        places = [place for place, angle in enumerate(holes_deg) if not told.forbids(angle)]
        most_g_mm = [tape.choices_mm(n, told.radius_mm)[-1] * tape.g_mm_per_mm(n, told.radius_mm) for n in places]
        return _Means(pulls / own.radius_mm * np.array(most_g_mm), told.weights_per_hole, most_g, None)
    assert stand.placer is not None
    sizes_g, stacks_g = np.array([0, *stand.placer.bins_g]), np.zeros(1)
    for _ in range(min(own.weights_per_hole, told.weights_per_hole)):
        stacks_g = np.unique(np.add.outer(stacks_g, sizes_g).round(9))
        if len(stacks_g) > 2 * _MOST_STACKS:
            heavy_g = stacks_g[np.linspace(_MOST_STACKS, len(stacks_g) - 1, _MOST_STACKS).astype(int)]
            stacks_g = np.concatenate([stacks_g[:_MOST_STACKS], heavy_g])
    return _Means(pulls, stacks_g[-1], most_g, stacks_g)


def _drilled(drill: Drill, own: PlaneSpec, told: Plane, process: DrillProcess) -> _Means:
    """Holes of the greatest depth, as close as the web allows, with their metal spread over the angles between."""
    mass_g, radius_mm, pitch_deg = drill.deepest(own, process.max_depth_mm, process.web_mm)
    edge_deg = np.degrees(drill.spec.diameter_mm / 2 / own.radius_mm)
    angles_deg = np.array([angle for angle in told.holes_deg if not told.forbids(angle, edge_deg)])
    most_g = min(told.max_mass_g or np.inf, process.max_holes * mass_g)
    each_g = mass_g * min(360 / told.holes / pitch_deg, 1)
    return _Means(-radius_mm * np.exp(-1j * np.radians(angles_deg)), each_g, most_g, None)


def _best(
    effects: Vectors, start: Vectors, pulls: list[Vectors], means: list[_Means] | None = None
) -> tuple[float, list[Reals]]:
    """The least that the worst value can be, and the masses for it: a linear programme over the worst values."""
    from scipy.optimize import linprog

    owners = np.repeat(np.arange(len(pulls)), [len(each) for each in pulls])
    every = np.concatenate(pulls)
    # In units that move the worst value by one tolerance, so that no rotor is too large or small for the solver.
    units_g = 1 / np.maximum(np.abs(effects).max(axis=0)[owners] * np.abs(every), 1e-12)
    in_plane = owners == np.arange(len(pulls))[:, None]
    bounds = [
        (0, means[plane].most_each_g / g if means else None) for plane, g in zip(owners, units_g, strict=True)
    ]
    limited = [plane for plane, each in enumerate(means or ()) if each.most_g < np.inf]
    rows = [np.append(in_plane[plane] * units_g / means[plane].most_g, 0) for plane in limited if means]
    limits = [1.0] * len(rows)
    masses_g, least, values = np.zeros(len(every)), 0.0, start
    for _ in range(_MOST_ROUNDS):
        worst = int(np.abs(values).argmax())
        if abs(values[worst]) <= 1.01 * least + 0.002:
            break
        turned = np.outer(_FACES, effects[worst, owners] * every * units_g).real
        rows += list(np.column_stack([turned, np.full(len(_FACES), -1)]))
        limits += list(-(_FACES * start[worst]).real)
        solved = linprog(
            np.append(np.full(len(every), _MASS_COST), 1), np.array(rows), limits, bounds=[*bounds, (0, None)]
        )
        if solved.x is None:
            break
        masses_g, least = solved.x[:-1] * units_g, solved.x[-1]
        values = start + effects @ (in_plane @ (every * masses_g))
    return float(np.abs(values).max()), [masses_g[mask] for mask in in_plane]


def _nearest(means: _Means, wanted_g: Reals) -> complex:
    """The g·mm of real weights that come near these masses: a beam search, hole by hole."""
    assert means.stacks_g is not None
    errors, totals_g = np.zeros(1, complex), np.full(1, wanted_g.sum())
    for hole in np.argsort(-wanted_g, kind="stable"):
        changes_g = means.stacks_g - wanted_g[hole]
        changes_g = np.append(changes_g[np.argsort(np.abs(changes_g))[:_NEAREST_STACKS]], -wanted_g[hole])
        errors = np.add.outer(errors, changes_g * means.pulls[hole]).ravel()
        totals_g = np.add.outer(totals_g, changes_g).ravel()
        allowed = np.flatnonzero(totals_g <= means.most_g * (1 + 1e-6))
        allowed = allowed[np.argsort(totals_g[allowed], kind="stable")]
        distinct = allowed[np.unique(errors[allowed].round(9), return_index=True)[1]]
        kept = distinct[np.argsort(np.abs(errors[distinct]))[:_KEPT]]
        errors, totals_g = errors[kept], totals_g[kept]
    return complex(means.pulls @ wanted_g + errors[0])
