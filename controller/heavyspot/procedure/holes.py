"""The holes that a drill has made in the rotor, and where it may make more."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.drilling import HoleShape, fewest_holes
from heavyspot.balancing.vectors import polar
from heavyspot.config.recipe import Recipe
from heavyspot.errors import MachineFault
from heavyspot.procedure.aim import Aim
from heavyspot.procedure.corrector import Corrector, Effect
from heavyspot.procedure.limits import COVERAGE
from heavyspot.procedure.requests import CannotBalance, Drill, Hole, Remember, Weight
from heavyspot.wording import plane_label

_NEW_YIELD, _YIELD_DRIFT = 0.04, 0.015
"""The uncertainty of a drill's yield before any part, and what each part adds to it."""
_WORN, _BROKEN = 0.8, 0.5
_OFF_TARGET_DEG = 15.0
_PASSES = 5
"""Each makes up for what the last one's axial holes do to the other plane."""
_GOOD_ENOUGH = 0.07
"""Of the tolerance. A further hole is not drilled for less."""


@dataclass(frozen=True)
class Bit:
    diameter_mm: float
    point_deg: float
    """180 for an end mill."""
    depth_sigma_mm: float
    index_sigma_deg: float
    memory: dict[str, Any] = field(default_factory=dict)
    """What earlier parts have shown of its yield."""
    earlier: tuple[Weight, ...] = ()
    """The holes that the part came with."""


class Holes(Corrector):
    """A hole is a `Weight` of negative mass. Its yield is its real effect, in size and angle, over that mass's."""

    is_reversible = False
    trial_share = 0.5

    def __init__(self, recipe: Recipe, bit: Bit, *, is_known: bool) -> None:
        """`is_known` says that the coefficients are, so that a run shows what the drill has done."""
        super().__init__(recipe.plane)
        assert recipe.drill is not None
        self._process, self._bit, self._is_known = (process := recipe.drill), bit, is_known
        deepest_mm = max(process.max_depth_mm - COVERAGE * bit.depth_sigma_mm, process.max_depth_mm / 2)
        self._shapes = [
            HoleShape(
                *(bit.diameter_mm, bit.point_deg, plane.radius_mm, deepest_mm, process.density_kg_m3),
                is_radial=process.direction == "radial",
            )
            for plane in recipe.plane
        ]
        self.error = math.hypot(math.radians(bit.index_sigma_deg), 2 * bit.depth_sigma_mm / deepest_mm)
        memory = bit.memory if bit.memory.get("diameter_mm") == bit.diameter_mm else {}
        self._yield = complex(*memory.get("yield", (1, 0)))
        self._yield_sigma = math.hypot(memory.get("sigma", _NEW_YIELD), _YIELD_DRIFT)
        self._lesson: Remember | None = None

    @property
    def least_trial_g_mm(self) -> float:
        clear_mm = 10 * self._bit.depth_sigma_mm
        return max(shape.moment_g_mm(shape.mass_at_depth_g(clear_mm)) for shape in self._shapes)

    def unbalance(self, weights: Iterable[Weight], is_mirrored: bool | None = None) -> Vectors:
        own, across = self._removals(weights)
        return -(own + across) * self._yield

    def strength_root(self) -> Vectors:
        return np.full((len(self._planes), 1), self._yield_sigma + 0j)

    def plan(self, change_g_mm: Vectors, beside: tuple[Weight, ...] = ()) -> tuple[Weight, ...]:
        """A trial need not be exact, and where its own side of the rotor is closed, the other will do."""
        for turn in (1, -1, 1j, -1j):
            holes = self._lay_out(turn * change_g_mm, 0.3 * np.abs(change_g_mm), beside)
            if np.linalg.norm(self.unbalance(holes)) > np.linalg.norm(change_g_mm) / 2:
                break
        return self._numbered(holes)

    def plan_correction(self, aim: Aim, trial_g_mm: Vectors | None = None) -> tuple[Weight, ...]:
        """Metal cannot be put back, so the holes stop short by the uncertainty of their effect."""
        slack_g_mm = _GOOD_ENOUGH / np.maximum(np.abs(aim.rows[:, 1:]).max(axis=0), 1e-30)
        whole = self._lay_out(aim.best, slack_g_mm, ())
        missed_g_mm = np.abs(self.unbalance(whole) - aim.best)
        if (missed_g_mm > 2 * slack_g_mm).any() and aim.left(self.unbalance(whole)).max() > 1:
            index = int((missed_g_mm / slack_g_mm).argmax())
            raise CannotBalance(
                f"{plane_label(self._planes[index].name)} must lose {abs(aim.best[index]):.3g} g·mm, and holes of "
                f"the allowed depth, number and places fall {missed_g_mm[index]:.3g} g·mm short of that"
            )
        self._require_budget(whole)
        # Where the effect is well known, little of the tolerance is given up: that would cost a spin.
        doubt = aim.doubt(aim.best)
        short = doubt if doubt > 2 * _NEW_YIELD else min(doubt, 2 * _GOOD_ENOUGH / aim.left(0 * aim.best).max())
        return self._numbered(self._lay_out(aim.best / (1 + short), slack_g_mm, ()))

    def review(self, pieces: tuple[Weight, ...], effect: Effect) -> None:
        if not self._is_known:
            return
        strength, sigma = effect.strength * self._yield, math.hypot(effect.sigma, self.error)
        if math.hypot(abs(strength), effect.astray) + COVERAGE * sigma < _BROKEN:
            raise self.no_effect(abs(strength))
        off_deg = math.degrees(abs(cmath.phase(strength)) - COVERAGE * sigma / max(abs(strength), sigma))
        is_astray = effect.astray - COVERAGE * sigma > _BROKEN * abs(strength)
        if is_astray or off_deg > _OFF_TARGET_DEG or abs(strength) - COVERAGE * sigma > 1 / _WORN**2:
            raise MachineFault(
                "drill-off-target",
                f"The holes acted {abs(strength):.2g} times as strongly as planned, and "
                f"{math.degrees(cmath.phase(strength)):+.0f}° from their aim"
                + ", and in the wrong plane"
                * is_astray,
                "Check the part's type, the bit's size, the probes, and the indexer's zero and direction",
            )
        # Later holes are small trims, which say less.
        if self._lesson is None:
            variance = sigma**2 + effect.astray**2 + _YIELD_DRIFT**2
            gain = self._yield_sigma**2 / (self._yield_sigma**2 + variance)
            learned = self._yield + gain * (strength - self._yield)
            memory = {"diameter_mm": self._bit.diameter_mm, "yield": [learned.real, learned.imag]}
            cause = f"The holes take only {abs(learned):.0%} of the metal that they should"
            warning = MachineFault("bit-worn", cause, "Change the bit") if abs(learned) < _WORN else None
            self._lesson = Remember(memory | {"sigma": math.sqrt(gain * variance)}, warning)

    def no_effect(self, share: float) -> MachineFault:
        cause = f"Drilling moved the vibration by {share:.0%} of what was expected"
        return MachineFault("drill-no-effect", cause, "Look at the bit and at the holes")

    def lesson(self) -> Remember | None:
        return self._lesson

    def change(self, correction: tuple[Weight, ...], trial: tuple[Weight, ...]) -> Drill:
        self.kept, self.trial = self.fitted + correction, trial
        holes = []
        for piece in sorted(correction + trial, key=lambda piece: piece.plane):
            shape, mass_g = self._shapes[piece.plane], -piece.mass_g
            holes.append(Hole(piece, shape.depth_mm(mass_g), shape.moment_g_mm(mass_g) / mass_g))
        return Drill(tuple(holes))

    def _removals(self, holes: Iterable[Weight]) -> tuple[Vectors, Vectors]:
        """In each hole's own plane, and what axial holes shift from there as they run in, towards lower z."""
        own, across = np.zeros((2, len(self._planes)), complex)
        for hole in holes:
            plane, shape = self._planes[hole.plane], self._shapes[hole.plane]
            own[hole.plane] += (removal := polar(shape.moment_g_mm(-hole.mass_g), plane.hole_deg(hole.hole)))
            if len(own) == 2:
                share = shape.behind_face_mm(-hole.mass_g) / (plane.z_mm - self._planes[1 - hole.plane].z_mm)
                across += share * removal * np.roll([-1, 1], hole.plane)
        return own, across

    def _lay_out(self, change_g_mm: Vectors, slack_g_mm: Reals, beside: tuple[Weight, ...]) -> list[Weight]:
        holes: list[Weight] = []
        for _ in range(1 if self._process.direction == "radial" else _PASSES):
            removal = -change_g_mm / self._yield - self._removals(holes)[1]
            holes = [
                hole
                for index in np.flatnonzero(change_g_mm).tolist()
                for hole in self._in_plane(index, complex(removal[index]), slack_g_mm[index], beside)
            ]
        return holes

    def _in_plane(self, index: int, removal: complex, slack: float, beside: tuple[Weight, ...]) -> list[Weight]:
        plane, shape, stray_deg = self._planes[index], self._shapes[index], COVERAGE * self._bit.index_sigma_deg
        pitch_deg = 2 * shape.half_width_deg(self._process.web_mm) + math.sqrt(2) * stray_deg
        pitch = math.ceil(pitch_deg * plane.holes / 360)
        is_open = np.array(
            [not plane.forbids(each, shape.half_width_deg() + stray_deg) for each in plane.holes_deg]
        )
        drilled = [hole.hole for hole in self._there(beside) if hole.plane == index]
        for place in drilled:
            is_open[np.arange(place - pitch + 1, place + pitch) % plane.holes] = False
        spare = self._process.max_holes - len(drilled)
        moments = fewest_holes(removal, np.array(plane.holes_deg), is_open, pitch, shape.most_g_mm, spare, slack)
        # A hole no deeper than the error of its depth may not be there at all.
        least_g = shape.mass_at_depth_g(self._bit.depth_sigma_mm)
        masses_g = {int(place): shape.mass_g(moments[place]) for place in np.flatnonzero(moments)}
        return [Weight(0, index, place, -mass_g) for place, mass_g in masses_g.items() if mass_g > least_g]

    def _there(self, beside: Iterable[Weight]) -> list[Weight]:
        return [hole for hole in (*self._bit.earlier, *self.fitted, *beside) if hole.mass_g]

    def _require_budget(self, holes: list[Weight]) -> None:
        for index in {hole.plane for hole in holes}:
            plane = self._planes[index]
            total_g = -sum(hole.mass_g for hole in self._there(holes) if hole.plane == index)
            if total_g * (1 + COVERAGE * self.error) > (plane.max_mass_g or math.inf):
                raise CannotBalance(
                    f"{plane_label(plane.name)} would lose {total_g:.3g} g, "
                    f"past its budget of {plane.max_mass_g:g} g"
                )

    def _numbered(self, holes: list[Weight]) -> tuple[Weight, ...]:
        self._require_budget(holes)
        return tuple(replace(hole, number=next(self._numbers)) for hole in holes)
