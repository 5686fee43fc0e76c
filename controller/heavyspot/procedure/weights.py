"""The weights on the rotor, and how to change them by a given unbalance."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from heavyspot.arrays import Vectors
from heavyspot.balancing.splitting import split_over_holes
from heavyspot.balancing.vectors import polar
from heavyspot.config.recipe import Plane
from heavyspot.procedure.aim import Aim
from heavyspot.procedure.corrector import Corrector
from heavyspot.procedure.fittings import lay_tape, shortfall, slide, sliding_order, tape_sizes_g
from heavyspot.procedure.requests import CannotBalance, Refit, Weight
from heavyspot.wording import plane_label

_COST_OF_MOVE = 0.015
"""As a share of the residual."""
_TIDY = 4
"""The most weights in a plane, unless it would take more to fit its whole correction afresh."""
_GOOD_ENOUGH = 0.4
"""Of the tolerance. Below this, a smaller residual is worth little."""
_LEAST_SLIDE = 0.1
"""Of a sliding weight. A trial then moves the weights by about ten degrees."""
_STUCK = 0.1
"""A correction that gains less than this is not made."""


@dataclass(frozen=True)
class Stock:
    sizes_g: tuple[float, ...]
    placement_error: float
    """The standard error of each component of a placed weight, as a fraction of its mass."""


@dataclass(frozen=True)
class _Layout:
    """One way to make a change in one plane."""

    plane: int
    pieces: list[tuple[int, float]]
    off: tuple[Weight, ...]
    carried: list[Weight]
    """All that the plane would then hold."""


class Weights(Corrector):
    is_reversible = True

    def __init__(self, planes: list[Plane], stock: Stock) -> None:
        super().__init__(planes)
        self._stock, self.error = stock, stock.placement_error

    @property
    def least_trial_g_mm(self) -> float:
        return 3 * max(self._least_g(plane) * plane.radius_mm for plane in self._planes)

    @property
    def fitted(self) -> tuple[Weight, ...]:
        """A trial with sliding weights takes them from where they were kept."""
        return _after(self.kept, self.trial)

    def preparations(self) -> list[str]:
        return [sliding_order(plane, ()) for plane in self._planes if plane.sliding]

    def _least_g(self, plane: Plane) -> float:
        if plane.sliding:
            return _LEAST_SLIDE * plane.sliding.mass_g
        return float(min(tape_sizes_g(plane, 0) if plane.tape else self._stock.sizes_g))

    def plan(self, change_g_mm: Vectors, beside: tuple[Weight, ...] = ()) -> tuple[Weight, ...]:
        """A plane on its own takes a single weight, since a trial need not be exact."""
        fitted, is_set = _after(self.kept, beside), np.count_nonzero(change_g_mm) > 1
        planned: tuple[Weight, ...] = ()
        for index, wanted_g_mm in enumerate(change_g_mm):
            plane, off = self._planes[index], tuple(each for each in fitted if each.plane == index)
            if plane.sliding:
                layouts = self._slid(index, complex(wanted_g_mm), off) if wanted_g_mm else []
                planned += self._numbered(layouts[-1]) if layouts else ()
                continue
            if plane.tape and not is_set:
                # Along a blade, since little or nothing can be done across two of them.
                hole = plane.nearest_hole(float(np.angle(wanted_g_mm, deg=True)))
                wanted_g_mm = polar(abs(wanted_g_mm), plane.hole_deg(hole - plane.tape.is_hub(hole)))
            *_, near, exact = self._lay_out(index, complex(wanted_g_mm), fitted, ())
            is_near = abs(self._change_of(near) - wanted_g_mm) < 0.3 * abs(wanted_g_mm)
            planned += self._numbered(near if is_near and not is_set else exact)
        return planned

    def plan_correction(self, aim: Aim, trial_g_mm: Vectors | None = None) -> tuple[Weight, ...]:
        """The moves that are worth their cost. If uncertainty would excuse doing little, it is left out."""
        for each in (aim, aim.taken_as_sure()):
            layouts = self._choose(each, trial_g_mm)
            if aim.gain(np.array([self._change_of(layout) for layout in layouts])) > aim.gain(aim.best) / 2:
                break
        change = np.array([self._change_of(layout) for layout in layouts])
        if not self.trial and aim.gain(change) <= _STUCK and aim.left(0 * change).max() >= 1:
            for plane, left_g_mm in zip(self._planes, aim.best - change, strict=True):
                if reason := shortfall(plane, complex(left_g_mm)):
                    raise CannotBalance(reason)
        return tuple(piece for layout in layouts for piece in self._numbered(layout))

    def _choose(self, aim: Aim, trial_g_mm: Vectors | None) -> list[_Layout]:
        """Plane by plane, from the least change up. Later planes make up for what the earlier ones miss."""
        scale = max(aim.usage(aim.best), _GOOD_ENOUGH)
        chosen: dict[int, _Layout] = {}

        def cost(layout: _Layout) -> float:
            layouts = chosen | {layout.plane: layout}
            change = aim.completed({index: self._change_of(each) for index, each in layouts.items()})
            moved_g_mm = np.abs(change)
            for index, each in layouts.items():
                masses_g = [mass_g for _, mass_g in each.pieces] + [weight.mass_g for weight in each.off]
                moved_g_mm[index] = math.hypot(*masses_g) * self._planes[index].radius_mm
            # Taking a weight off is a move, but leaves one weight fewer.
            moves = 2 * len(layout.pieces) + 0.3 * len(layout.off)
            crowding = max(len(layout.carried) - tidy, 0)
            return math.hypot(aim.usage(change, moved_g_mm) / scale, 0.5) + _COST_OF_MOVE * moves + crowding

        for index in np.argsort(np.abs(aim.best), kind="stable").tolist():
            wanted_g_mm = aim.completed({plane: self._change_of(each) for plane, each in chosen.items()})[index]
            layouts = list(self._layouts(index, complex(wanted_g_mm)))
            afresh = max(layouts, key=lambda each: (len(each.off), len(each.pieces)))
            tidy = max(_TIDY, len(afresh.carried))
            layouts.sort(key=cost)
            spare_g = 0 if trial_g_mm is None else 1.2 * abs(trial_g_mm[index]) / self._planes[index].radius_mm
            # Doing nothing always fits, and must not hide that the plane is full.
            fitting = (each for each in layouts if self._fits(each, spare_g) and cost(each) < 2 * cost(layouts[0]))
            chosen[index] = next(fitting, layouts[0])
        return [chosen[index] for index in sorted(chosen)]

    def undoing(self) -> tuple[Weight, ...]:
        movable = (weight for index in range(len(self._planes)) for weight in self._movable(index))
        return tuple(replace(weight, mass_g=-weight.mass_g) for weight in movable)

    def change(self, correction: tuple[Weight, ...], trial: tuple[Weight, ...]) -> Refit:
        before, last_trial = self.fitted, self.trial
        self.kept, self.trial = _after(self.kept, correction), trial
        # Sliding weights that go back to where they were are not placed just as they were.
        back = {weight.number for weight in last_trial if weight.mass_g < 0} & {each.number for each in self.fitted}
        self.kept = tuple(
            replace(weight, number=next(self._numbers)) if weight.number in back else weight for weight in self.kept
        )
        after = self.fitted
        # Last on, first off: weights in one hole are stacked.
        return Refit(
            remove=tuple(weight for weight in before[::-1] if weight not in after),
            place=tuple(weight for weight in after if weight not in before),
        )

    def _movable(self, index: int) -> tuple[Weight, ...]:
        """The latest first."""
        holes_in_doubt = {weight.hole for weight in self.doubtful if weight.plane == index}
        if holes_in_doubt and self._planes[index].sliding:
            return ()
        return tuple(each for each in self.kept[::-1] if each.plane == index and each.hole not in holes_in_doubt)

    def _layouts(self, index: int, wanted_g_mm: complex) -> Iterator[_Layout]:
        """With the latest weights off, from none to all, or with any one off that is uppermost in its hole."""
        movable = self._movable(index)
        if self._planes[index].sliding:
            yield from self._slid(index, wanted_g_mm, movable)
            return
        uppermost = {weight.hole: (weight,) for weight in movable[::-1]}.values()
        for off in dict.fromkeys([*(movable[:count] for count in range(len(movable) + 1)), *uppermost]):
            yield from self._lay_out(index, wanted_g_mm + self.unbalance(off)[index], self.kept, off)

    def _slid(self, index: int, change_g_mm: complex, present: tuple[Weight, ...]) -> list[_Layout]:
        """With the weights left alone, and with all of them moved. Spaced evenly, they count as none."""
        plane = self._planes[index]
        if any(weight.plane == index for weight in self.doubtful):
            raise CannotBalance(f"a move of the weights of {plane_label(plane.name)} was cut short: start again")
        wanted_g = (change_g_mm + self.unbalance(present)[index]) / plane.radius_mm
        pieces = slide(plane, complex(wanted_g), self._holes_deg(plane))
        moved = _Layout(index, pieces, present, [Weight(0, index, *piece) for piece in pieces])
        return [_Layout(index, [], (), list(present)), moved]

    def _holes_deg(self, plane: Plane) -> list[float]:
        return [plane.hole_deg(-hole if self.is_mirrored else hole) for hole in range(plane.holes)]

    def _lay_out(
        self, index: int, wanted_g_mm: complex, fitted: Iterable[Weight], off: tuple[Weight, ...]
    ) -> Iterator[_Layout]:
        """With no new weight, with the best single one, and with as many as it takes."""
        plane, sizes_g = self._planes[index], self._stock.sizes_g
        present = [weight for weight in fitted if weight.plane == index and weight not in off]
        room = [0 if plane.forbids(angle_deg) else plane.weights_per_hole for angle_deg in plane.holes_deg]
        for weight in present:
            room[weight.hole] = max(room[weight.hole] - 1, 0)
        holes_deg, wanted_g = self._holes_deg(plane), wanted_g_mm / plane.radius_mm
        if plane.tape:
            exact = lay_tape(plane, wanted_g, holes_deg, room)
            single = sorted(exact, key=lambda piece: piece[1])[-1:]
        else:
            along_g = (wanted_g * np.exp(-1j * np.radians(holes_deg))).real * (np.array(room) > 0)
            hole = int(along_g.argmax())
            size_g = min(sizes_g, key=lambda size_g: abs(size_g - along_g[hole]))
            single, exact = (
                [(hole, size_g)] * bool(along_g[hole] > 0),
                split_over_holes(wanted_g, holes_deg, sizes_g, room),
            )
        for pieces in ([], single, exact):
            yield _Layout(index, pieces, off, present + [Weight(0, index, *piece) for piece in pieces])

    def _change_of(self, layout: _Layout) -> complex:
        new = [Weight(0, layout.plane, *piece) for piece in layout.pieces]
        return complex((self.unbalance(new) - self.unbalance(layout.off))[layout.plane])

    def _fits(self, layout: _Layout, spare_g: float = 0.0) -> bool:
        most_g = self._planes[layout.plane].max_mass_g or math.inf
        return not layout.pieces or sum(weight.mass_g for weight in layout.carried) + spare_g <= most_g

    def _numbered(self, layout: _Layout) -> tuple[Weight, ...]:
        plane = self._planes[layout.plane]
        if not self._fits(layout):
            total_g = sum(weight.mass_g for weight in layout.carried)
            raise CannotBalance(
                f"{plane_label(plane.name)} would carry {total_g:.3g} g, over its limit of {plane.max_mass_g:g} g"
            )
        return (
            *(replace(weight, mass_g=-weight.mass_g) for weight in layout.off),
            *(Weight(next(self._numbers), layout.plane, hole, mass_g) for hole, mass_g in layout.pieces),
        )


def _after(kept: tuple[Weight, ...], correction: tuple[Weight, ...]) -> tuple[Weight, ...]:
    off = {weight.number for weight in correction if weight.mass_g < 0}
    return tuple(weight for weight in kept + correction if weight.number not in off)
