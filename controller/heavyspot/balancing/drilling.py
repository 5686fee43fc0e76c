"""What a drilled hole takes from a rotor, and where the fewest holes make a correction."""

import math

import numpy as np

from heavyspot.arrays import Flags, Reals

_DEPTHS, _RINGS, _SPOKES = 200, 40, 8


class HoleShape:
    """One bit's holes, into the rim at `radius_mm` or into a face on that circle. Depths are the tip's."""

    def __init__(
        self,
        diameter_mm: float,
        point_deg: float,
        radius_mm: float,
        deepest_mm: float,
        density_kg_m3: float,
        *,
        is_radial: bool,
    ) -> None:
        self._diameter_mm = diameter_mm
        # Past the axis a deeper hole would undo itself.
        deepest_mm = min(deepest_mm, radius_mm) if is_radial else deepest_mm
        rise = math.tan(math.radians(90 - point_deg / 2))
        self._inner_mm = radius_mm - max(deepest_mm - rise * diameter_mm / 2, 0) * is_radial
        # The hole as thin columns, each from the surface down to the bit's cone.
        rings_mm = (np.arange(_RINGS)[:, None] + 0.5) / _RINGS * diameter_mm / 2
        across_mm = rings_mm * np.cos((np.arange(_SPOKES) + 0.5) / _SPOKES * np.pi / 2)
        tops_mm = (radius_mm - np.sqrt(np.maximum(radius_mm**2 - across_mm**2, 0))) * is_radial
        self._depths_mm = deepest_mm * np.linspace(0, 1, _DEPTHS) ** 2
        lengths_mm = np.maximum(self._depths_mm[:, None, None] - rise * rings_mm - tops_mm, 0)
        masses_g = lengths_mm * rings_mm * np.pi * diameter_mm / (_RINGS * _SPOKES) * density_kg_m3 * 1e-6
        self._masses_g = masses_g.sum(axis=(1, 2))
        sunk_g_mm = (masses_g * (tops_mm + lengths_mm / 2)).sum(axis=(1, 2))
        self._moments_g_mm = self._masses_g * radius_mm - sunk_g_mm * is_radial
        self._behind_mm = sunk_g_mm / np.maximum(self._masses_g, 1e-30) * (not is_radial)
        self.most_g_mm = float(self._moments_g_mm[-1])

    def depth_mm(self, mass_g: float) -> float:
        return float(np.interp(mass_g, self._masses_g, self._depths_mm))

    def mass_g(self, moment_g_mm: float) -> float:
        return float(np.interp(moment_g_mm, self._moments_g_mm, self._masses_g))

    def mass_at_depth_g(self, depth_mm: float) -> float:
        return float(np.interp(depth_mm, self._depths_mm, self._masses_g))

    def moment_g_mm(self, mass_g: float) -> float:
        return float(np.interp(mass_g, self._masses_g, self._moments_g_mm))

    def behind_face_mm(self, mass_g: float) -> float:
        """How far along the shaft the metal's centre lies from the plane."""
        return float(np.interp(mass_g, self._masses_g, self._behind_mm))

    def half_width_deg(self, web_mm: float = 0.0) -> float:
        """Of the deepest hole and half of its web. Radial holes close in on each other as they go down."""
        return math.degrees(math.asin(min((self._diameter_mm + web_mm) / 2 / max(self._inner_mm, 1e-9), 1)))


def fewest_holes(
    removal: complex, angles_deg: Reals, is_open: Flags, pitch: int, most: float, most_holes: int, slack: float
) -> Reals:
    """The moment to take at each of these even angles, so that all add up to within `slack` of `removal`.

    No hole takes more than `most`, and holes are `pitch` places apart. If that cannot be done, it is the nearest.
    The least metal goes when inner holes are full and the outer two share the rest, so only those are tried.
    """
    count, directions, taken = len(angles_deg), np.exp(1j * np.radians(angles_deg)), np.zeros(len(angles_deg))
    places = np.flatnonzero(np.tile(is_open, 3))
    rows, least_miss = np.flatnonzero(is_open)[:, None], abs(removal)
    while len(rows) and rows.shape[1] <= most_holes and least_miss > slack:
        pulls, moments = directions[rows % count], np.full(rows.shape, most)
        rest, first, last = removal - most * pulls[:, 1:-1].sum(axis=1), pulls[:, 0], pulls[:, -1]
        spread = (first * last.conj()).imag
        moments[:, 0] = np.clip(
            (rest * last.conj()).imag / np.where(np.abs(spread) > 1e-9, spread, np.inf), 0, most
        )
        moments[:, -1] = np.clip(((rest - moments[:, 0] * first) * last.conj()).real, 0, most)
        misses = np.abs((moments * pulls).sum(axis=1) - removal)
        best = np.lexsort((misses + moments.sum(axis=1) / 2, np.maximum(misses, slack)))[0]
        if misses[best] < 0.999 * least_miss:
            taken, least_miss = np.zeros(count), misses[best]
            taken[rows[best] % count] = moments[best]
        rows = np.column_stack([rows, places[np.searchsorted(places, rows[:, -1] + pitch)]])
        rows = rows[rows[:, -1] + pitch <= rows[:, 0] + count]
    return taken
