"""Where tape, or sliding weights, must go to make an unbalance.

Masses here are those that would do the same at the plane's radius, wherever the tape really is.
"""

import cmath
import itertools
import math
from collections.abc import Sequence

import numpy as np

from heavyspot.arrays import Reals
from heavyspot.config.recipe import Plane
from heavyspot.wording import plane_label

Pieces = list[tuple[int, float]]


def tape_sizes_g(plane: Plane, place: int) -> Reals:
    assert plane.tape is not None
    choices_mm = np.array(plane.tape.choices_mm(place, plane.radius_mm))
    return np.asarray(choices_mm * plane.tape.g_mm_per_mm(place, plane.radius_mm) / plane.radius_mm)


def lay_tape(plane: Plane, wanted_g: complex, places_deg: Sequence[float], room: Sequence[int]) -> Pieces:
    """On the places either side of the wanted angle. Two blades alone take only what lies along them."""
    pieces, pitch_rad = Pieces(), math.tau / plane.holes
    for place, angle_deg in enumerate(places_deg):
        seen = wanted_g * cmath.rect(1, -math.radians(angle_deg))
        share_g = seen.real - (abs(seen.imag) / math.tan(pitch_rad) if plane.holes > 2 else 0)
        sizes_g = tape_sizes_g(plane, place)
        # Equal pieces, so that the last is not too short to cut.
        count = min(math.ceil(share_g / sizes_g[-1]), room[place]) if share_g > sizes_g[0] / 2 else 0
        for left in range(count, 0, -1):
            pieces.append((place, float(sizes_g[np.abs(sizes_g - share_g / left).argmin()])))
            share_g -= pieces[-1][1]
    return pieces


def slide(plane: Plane, wanted_g: complex, marks_deg: Sequence[float]) -> Pieces:
    """Two weights stand evenly either side of the wanted angle, and a third on it."""
    assert plane.sliding is not None
    count, mass_g, step_deg = plane.sliding.weights, plane.sliding.mass_g, 360 / plane.holes
    apart = math.ceil(plane.sliding.apart_deg / step_deg)
    spread_deg = math.degrees(math.acos(min((abs(wanted_g) / mass_g - count % 2) / 2, 1)))
    spread_deg = max(spread_deg, apart * step_deg * (count - 1) / 2)
    pulls = np.exp(1j * np.radians(marks_deg))
    ideals = [cmath.phase(wanted_g) + math.radians(off) for off in (-spread_deg, spread_deg, 0)[:count]]
    nearest = [int((pulls * cmath.rect(1, -ideal)).real.argmax()) for ideal in ideals]
    around = [[(mark + shift) % plane.holes for shift in range(-2, 3)] for mark in nearest]
    possible = (
        marks
        for marks in itertools.product(*around)
        if all(abs(math.remainder(a - b, plane.holes)) >= apart for a, b in itertools.combinations(marks, 2))
    )
    best = min(possible, key=lambda marks: abs(mass_g * pulls[list(marks)].sum() - wanted_g))
    return [(mark, mass_g) for mark in sorted(best)]


def sliding_order(plane: Plane, marks: Sequence[int]) -> str:
    """With no marks, the weights are spaced evenly, so that they cancel."""
    assert plane.sliding is not None
    marks = marks or range(0, plane.holes, plane.holes // plane.sliding.weights)
    *others, last = (f"{round(angle_deg, 1):g}°" for angle_deg in sorted(map(plane.hole_deg, marks)))
    return f"move the weights of {plane_label(plane.name)} to {', '.join(others)} and {last}"


def shortfall(plane: Plane, left_g_mm: complex) -> str | None:
    """Why this much is left that the plane's tape or sliding weights cannot correct, if their kind explains it."""
    label, across_g_mm = plane_label(plane.name), (left_g_mm * cmath.rect(1, -math.radians(plane.hole_deg(0)))).imag
    if plane.tape and plane.tape.blades == 2 and abs(across_g_mm) > 0.7 * abs(left_g_mm):
        rest = f"the rest, {abs(across_g_mm):.2g} g·mm, lies across the hub of {label}"
        if plane.tape.hub_radius_mm:
            return f"{rest}, and tape on the hub cannot correct it: use heavier tape, or sand the hub's heavy side"
        return f"{rest}, and tape on two blades corrects only along them: give tape.hub_radius_mm to use the hub"
    return None
