"""The placer's head: X runs along the shaft, Y is the angle of a hole, and Z is a bin of the magazine."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from heavyspot_hil.physics.dynamics import Unbalance
from heavyspot_hil.spec import PlacerSpec, PlaneSpec

Position = tuple[float, float, float]
PARKED: Position = (-100.0, 0.0, 0.0)


def _opposite(weight: Unbalance) -> Unbalance:
    return Unbalance(weight.z_mm, weight.g_mm, (weight.angle_deg + 180) % 360)


class Head:
    """`on_change` is told of each weight that really goes on, and of its opposite when it comes off."""

    def __init__(self, spec: PlacerSpec, planes: list[PlaneSpec], on_change: Callable[[Unbalance], None]) -> None:
        self._spec, self._planes, self._on_change = spec, planes, on_change
        self.is_empty = self.drops_next = False
        self.sizes_g: tuple[float, ...] = ()
        """What the bins hold, if that is not the rig file's even steps."""
        self.first_hole_deg = {plane.z_mm: plane.first_hole_deg or 0.0 for plane in planes}
        self.meet_new_part(np.random.default_rng(0))

    def meet_new_part(self, random: np.random.Generator) -> None:
        self._random = random
        self._stacks: dict[tuple[float, int], list[Unbalance]] = defaultdict(list)
        self.log: list[tuple[str, float, int, int]] = []
        """What was really done: the kind, the plane's place, the hole and the bin."""
        self.has_thrown = False

    def weights(self) -> list[dict[str, float]]:
        """Tape is given as the mass that would do the same at its plane's radius."""
        radii_mm = {plane.z_mm: plane.radius_mm for plane in self._planes}
        return [
            {"z_mm": weight.z_mm, "angle_deg": weight.angle_deg, "mass_g": weight.g_mm / radii_mm[weight.z_mm]}
            for stack in self._stacks.values()
            for weight in stack
        ]

    def screw_in(self, position: Position) -> bool:
        found = self._hole_at(position)
        bin_number = round(position[2])
        is_dropped, self.drops_next = self.drops_next, False
        if (
            found is None
            or not 1 <= bin_number <= (len(self.sizes_g) or self._spec.bins)
            or is_dropped
            or self.is_empty
        ):
            return False
        return self.fit(*found, self.sizes_g[bin_number - 1] if self.sizes_g else bin_number * self._spec.step_g)

    def fit(self, plane: PlaneSpec, hole: int, nominal_g: float, radius_mm: float | None = None) -> bool:
        stack = self._stacks[plane.z_mm, hole]
        if len(stack) >= plane.weights_per_hole:
            return False
        mass_g = nominal_g * (1 + self._spec.mass_error * self._random.normal())
        pitch_deg = (-360 if self._spec.mirrored else 360) / plane.holes
        hole_deg = self.first_hole_deg[plane.z_mm] + hole * pitch_deg
        angle_deg = hole_deg + self._spec.angle_error_deg * self._random.normal()
        stack.append(Unbalance(plane.z_mm, mass_g * (radius_mm or plane.radius_mm), angle_deg % 360))
        self.log.append(("place", plane.z_mm, hole, round(nominal_g / self._spec.step_g)))
        self._on_change(stack[-1])
        return True

    def slide(self, plane: PlaneSpec, angles_deg: list[float]) -> None:
        """Each goes to the nearest mark of the plane's scale."""
        for hole in range(plane.holes):
            while self.take_off(plane, hole):
                pass
        for angle_deg in angles_deg:
            mark = round((angle_deg - self.first_hole_deg[plane.z_mm]) * plane.holes / 360)
            self.fit(plane, mark % plane.holes, plane.sliding_g)

    def screw_out(self, position: Position) -> bool:
        found = self._hole_at(position)
        return found is not None and self.take_off(*found, round(position[2]))

    def take_off(self, plane: PlaneSpec, hole: int, bin_number: int = 0) -> bool:
        if not self._stacks[plane.z_mm, hole]:
            return False
        weight = self._stacks[plane.z_mm, hole].pop()
        self.log.append(("remove", plane.z_mm, hole, bin_number))
        self._on_change(_opposite(weight))
        return True

    def throw(self) -> Unbalance | None:
        """The heaviest weight that is uppermost in its hole flies off. Returns the change that this makes."""
        stack = max(filter(None, self._stacks.values()), key=lambda stack: stack[-1].g_mm, default=None)
        self.has_thrown |= stack is not None
        return _opposite(stack.pop()) if stack else None

    def _hole_at(self, position: Position) -> tuple[PlaneSpec, int] | None:
        for plane in self._planes:
            pitches = (position[1] - self.first_hole_deg[plane.z_mm]) * plane.holes / 360
            if abs(position[0] - plane.z_mm) < 0.5 and abs(pitches - round(pitches)) < 0.02:
                return plane, round(pitches) % plane.holes
        return None
