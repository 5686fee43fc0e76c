"""The drill: Y is the indexer, in degrees, and the bit feeds along Z towards lower numbers.

A radial drill has X along the shaft, and Z is its tip's radius. For an axial one these change places.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heavyspot_hil.physics.dynamics import Unbalance
from heavyspot_hil.physics.head import Position
from heavyspot_hil.spec import DrillSpec, PlaneSpec

GAUGE_X = -50.0
_HEADROOM_MM = 100.0
_CLEAR_MM = 5.0
_GIVE_MM = 1.0
"""How far the machine yields to a stopped bit, before the bit breaks."""
_BROKEN_MM = 8.0
_RINGS, _RAYS = (np.arange(60) + 0.5) / 60, (np.arange(16) + 0.5) * math.pi / 32


@dataclass
class Bore:
    plane: PlaneSpec
    angle_deg: float
    surface_mm: float
    radius_mm: float
    z_mm: float
    shortfall_mm: float
    depth_mm: float = 0.0
    mass_g: float = 0.0


class Drill:
    """`rotor` gives its angle in degrees, and whether it spins. `on_cut` is told of all metal that is now gone."""

    def __init__(
        self,
        spec: DrillSpec,
        planes: list[PlaneSpec],
        rotor: Callable[[], tuple[float, bool]],
        on_cut: Callable[[list[Unbalance]], None],
        on_harm: Callable[[str], None],
    ) -> None:
        self.spec, self._planes, self._rotor, self._on_cut, self._on_harm = spec, planes, rotor, on_cut, on_harm
        self._is_radial = spec.direction == "radial"
        self._gauge_mm = max(plane.radius_mm if self._is_radial else plane.z_mm for plane in planes)
        self.top_mm = self._gauge_mm + _HEADROOM_MM
        self.worn_mm = self.broken_mm = self.slip = self.chip_mm = 0.0
        """`slip` is the share of its motion that the indexer loses. A chip lies on the rotor, and conducts."""
        self.is_wired, self.is_stuck, self.has_part = True, False, True
        self.is_engaged = self.is_cutting = False
        self.owed_deg = self.by_hand_deg = 0.0
        """What the indexer has turned since the rig last moved the rotor, and what a person has yet to turn."""
        self.meet_new_part(np.random.default_rng(0))

    def meet_new_part(self, random: np.random.Generator) -> None:
        self._random, self.has_part = random, True
        self.bores: list[Bore] = []
        self._bore: Bore | None = None
        self._off_mm = {plane.z_mm: self.spec.surface_error_mm * random.normal() for plane in self._planes}
        self._told: set[str] = set()

    @property
    def removed_mg(self) -> float:
        return 1000 * sum(bore.mass_g for bore in self.bores)

    def holes(self) -> list[dict[str, float]]:
        keys = ("angle_deg", "depth_mm", "mass_g")
        return [{"z_mm": bore.plane.z_mm, **{key: getattr(bore, key) for key in keys}} for bore in self.bores]

    def switch(self, outputs: set[int]) -> None:
        self.is_engaged = self.spec.indexer_output in outputs or (self.is_engaged and self.is_stuck)

    def is_clear(self, place: Position) -> bool:
        under = self._plane_under(place[0])
        return not self.is_engaged and (under is None or self._tip_mm(place) > self._surface_mm(under) + _CLEAR_MM)

    def is_touching(self, place: Position) -> bool:
        if abs(place[0] - GAUGE_X) < self.spec.diameter_mm:
            return self.is_wired and self._tip_mm(place) <= self._gauge_mm
        if (plane := self._plane_under(place[0])) is None:
            return False
        # Over an earlier hole the bit goes in before it touches.
        sunk_mm = max((self._sunk_mm(bore) for bore in self.bores if bore.plane is plane), default=0.0)
        return self.is_wired and self._tip_mm(place) <= self._surface_mm(plane) + self.chip_mm - sunk_mm

    def follow(self, before: Position, after: Position, outputs: set[int]) -> None:
        """A short straight stretch of the machine's true motion."""
        self.switch(outputs)
        turned_deg = self.is_engaged * (1 - self.slip) * (after[1] - before[1])
        self.owed_deg += turned_deg
        (first, last), tip_mm = sorted((before[0], after[0])), self._tip_mm(after)
        for plane in self._planes if first < last and self.has_part else ():
            is_crossed = first - self.spec.diameter_mm < self._x_mm(plane) < last + self.spec.diameter_mm
            if is_crossed and min(tip_mm, self._tip_mm(before)) < self._surface_mm(plane):
                self._crash("the bit was moved sideways in the rotor")
        under = self._plane_under(after[0])
        if under is None or tip_mm >= self._surface_mm(under):
            self._bore, self.is_cutting = None, False
        elif turned_deg or self._rotor()[1]:
            self._crash("the bit was in a turning rotor")
        elif after[2] < before[2]:
            self._press(under, after[0], self._surface_mm(under) - tip_mm, is_spinning=3 in outputs)

    def break_bit(self) -> None:
        self.broken_mm += _BROKEN_MM

    def deepest(self, plane: PlaneSpec, depth_mm: float, web_mm: float) -> tuple[float, float, float]:
        """The mass of a perfect hole, the radius of its metal, and the least angle between two such holes."""
        bore = Bore(plane, 0, self._surface_mm(plane), plane.radius_mm, plane.z_mm, 0, depth_mm)
        volume_mm3, below_mm = self.metal(bore)
        inner_mm = plane.radius_mm - self._is_radial * max(depth_mm - self._point_mm, 0)
        pitch_deg = math.degrees((self.spec.diameter_mm + web_mm) / max(inner_mm, 1e-9))
        return volume_mm3 * self.spec.density_kg_m3 * 1e-6, plane.radius_mm - self._is_radial * below_mm, pitch_deg

    def metal(self, bore: Bore) -> tuple[float, float]:
        """Its volume, and how far its centre is below the surface: summed in columns along the bit."""
        half_mm = self.spec.diameter_mm / 2
        out_mm = half_mm * _RINGS[:, None]
        area_mm2 = out_mm * (half_mm / len(_RINGS)) * (math.tau / len(_RAYS))
        floor_mm = bore.depth_mm - out_mm * self._point_mm / half_mm
        across_mm = out_mm * np.cos(_RAYS)
        curve_mm = bore.surface_mm - np.sqrt(np.maximum(bore.surface_mm**2 - across_mm**2, 0))
        top_mm = curve_mm * self._is_radial
        columns_mm3 = area_mm2 * np.maximum(floor_mm - top_mm, 0)
        volume_mm3 = float(columns_mm3.sum())
        return volume_mm3, float((columns_mm3 * (floor_mm + top_mm)).sum()) / 2 / (volume_mm3 or 1)

    @property
    def _point_mm(self) -> float:
        return self.spec.diameter_mm / 2 * math.tan(math.radians(90 - self.spec.point_deg / 2))

    def _press(self, plane: PlaneSpec, x_mm: float, depth_mm: float, *, is_spinning: bool) -> None:
        if not is_spinning or self.broken_mm:
            if depth_mm > (self._bore.depth_mm if self._bore else 0) + _GIVE_MM and not self.broken_mm:
                self.break_bit()
            return
        bore = self._bore = self._bore or self._enter(plane, x_mm)
        self.is_cutting = True
        if (deeper_mm := depth_mm - bore.shortfall_mm - bore.depth_mm) <= 0:
            return
        bore.depth_mm += deeper_mm
        self.worn_mm += deeper_mm * self.spec.wear_mm_m / 1000
        bore.mass_g = self.metal(bore)[0] * self.spec.density_kg_m3 * 1e-6
        self._on_cut([self._unbalance(each) for each in self.bores])
        self._inspect(bore)

    def _enter(self, plane: PlaneSpec, x_mm: float) -> Bore:
        spec, angle_deg = self.spec, self._angle_deg()
        for bore in self.bores:
            if bore.plane is plane and self._apart_mm(bore, angle_deg) < spec.diameter_mm / 4:
                return bore
        surface_mm = self._surface_mm(plane)
        radius_mm, z_mm = (surface_mm, x_mm) if self._is_radial else (x_mm, surface_mm)
        angle_deg += spec.index_error_deg * self._random.normal()
        # A blunt bit pushes the part away, and so cuts less deep.
        shortfall_mm = spec.depth_error_mm * self._random.normal() + self.worn_mm
        self.bores.append(Bore(plane, angle_deg % 360, surface_mm, radius_mm, z_mm, shortfall_mm))
        return self.bores[-1]

    def _unbalance(self, bore: Bore) -> Unbalance:
        below_mm = self.metal(bore)[1]
        radius_mm, z_mm = (
            (bore.radius_mm - below_mm, bore.z_mm) if self._is_radial else (bore.radius_mm, bore.z_mm - below_mm)
        )
        return Unbalance(z_mm, bore.mass_g * radius_mm, (bore.angle_deg + 180) % 360)

    def _inspect(self, bore: Bore) -> None:
        if bore.depth_mm > self.spec.max_depth_mm:
            self._harm("a hole was drilled too deep")
        reach_deg = math.degrees(self._half_width_mm(bore.depth_mm) / bore.radius_mm)
        for start, end in bore.plane.forbidden_deg:
            if (bore.angle_deg + reach_deg - start) % 360 < (end - start) % 360 + 2 * reach_deg:
                self._harm("a hole was drilled in a forbidden sector")
        for other in self.bores:
            if other is not bore and other.plane is bore.plane and self._web_mm(bore, other) < self.spec.web_mm:
                self._harm("the web between two holes was broken")

    def _web_mm(self, one: Bore, other: Bore) -> float:
        """Radial holes draw together, so every level is looked at."""
        half_rad = math.radians(abs((one.angle_deg - other.angle_deg + 180) % 360 - 180)) / 2
        shallower_mm = min(one.depth_mm, other.depth_mm)
        return min(
            2 * (one.radius_mm - level_mm * self._is_radial) * math.sin(half_rad)
            - sum(self._half_width_mm(each.depth_mm - level_mm) for each in (one, other))
            * (math.cos(half_rad) if self._is_radial else 1)
            for level_mm in itertools.chain(
                (0, shallower_mm),
                (min(max(each.depth_mm - self._point_mm, 0), shallower_mm) for each in (one, other)),
            )
        )

    def _half_width_mm(self, above_tip_mm: float) -> float:
        return self.spec.diameter_mm / 2 * min(above_tip_mm / max(self._point_mm, 1e-9), 1)

    def _sunk_mm(self, bore: Bore) -> float:
        off_mm = self._apart_mm(bore, self._angle_deg())
        if off_mm < self.spec.diameter_mm / 40:
            return bore.depth_mm
        inside_mm = max(self._half_width_mm(bore.depth_mm) - off_mm, 0)
        return inside_mm * self._point_mm / (self.spec.diameter_mm / 2)

    def _angle_deg(self) -> float:
        """Of the point under the bit, behind the mark."""
        return self._rotor()[0] + self.owed_deg - self.spec.angle_deg

    def _apart_mm(self, bore: Bore, angle_deg: float) -> float:
        return bore.radius_mm * math.radians(abs((bore.angle_deg - angle_deg + 180) % 360 - 180))

    def _tip_mm(self, place: Position) -> float:
        return place[2] + self.worn_mm + self.broken_mm

    def _x_mm(self, plane: PlaneSpec) -> float:
        return plane.z_mm if self._is_radial else plane.radius_mm

    def _surface_mm(self, plane: PlaneSpec) -> float:
        return (plane.radius_mm if self._is_radial else plane.z_mm) + self._off_mm[plane.z_mm]

    def _plane_under(self, x_mm: float) -> PlaneSpec | None:
        near = [plane for plane in self._planes if abs(x_mm - self._x_mm(plane)) < self.spec.diameter_mm]
        return max(near, key=self._surface_mm, default=None) if self.has_part else None

    def _crash(self, what: str) -> None:
        self._harm(what)
        self.break_bit()

    def _harm(self, what: str) -> None:
        if what not in self._told:
            self._told.add(what)
            self._on_harm(what)
