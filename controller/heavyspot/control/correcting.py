"""Carry out a procedure's changes to the rotor, and those of a weight placer."""

from abc import ABC, abstractmethod
from typing import Any, cast

from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.control.actions import Actions
from heavyspot.control.magazine import Magazine
from heavyspot.control.supervisor import Supervisor
from heavyspot.control.taping import tape_facts
from heavyspot.drivers.roles import Operator, Placer, Site, Tool
from heavyspot.procedure.procedures import Means
from heavyspot.procedure.requests import Correction, Outset, Refit, Weight
from heavyspot.procedure.weights import Stock


def described(recipe: Recipe, weight: Weight) -> dict[str, Any]:
    plane = recipe.plane[weight.plane]
    return {
        "weight": weight.number,
        "plane": plane.name,
        "hole": weight.hole + 1,
        "angle_deg": plane.hole_deg(weight.hole),
        "mass_g": abs(weight.mass_g),
        "radius_mm": plane.radius_mm,
    } | (tape_facts(plane, weight) if plane.tape else {})


class Correcting(ABC):
    """The steps that one kind of tool takes to change the rotor."""

    def __init__(self, stand: Stand, tool: Tool, operator: Operator, magazine: Magazine) -> None:
        self._stand, self.tool, self._operator, self._magazine = stand, tool, operator, magazine
        self.kind = stand.tool.correction

    @abstractmethod
    def means(self, outset: Outset) -> Means:
        """What the procedure may plan with."""

    @abstractmethod
    def carry_out(
        self, request: Correction, recipe: Recipe, supervisor: Supervisor, actions: Actions
    ) -> tuple[Weight, ...] | None:
        """Returns what was really fitted, where that can differ from the request."""

    def await_clearance(self, supervisor: Supervisor) -> None:  # noqa: B027
        """Before each start of the rotor."""


class Placing(Correcting):
    def means(self, outset: Outset) -> Stock:
        assert self._stand.placer is not None
        bins_g, accuracy = self._stand.placer.bins_g, self._stand.placer.accuracy
        return Stock(tuple(size_g for size_g in bins_g if size_g not in outset.empty_bins_g) or bins_g, accuracy)

    def carry_out(self, request: Correction, recipe: Recipe, supervisor: Supervisor, actions: Actions) -> None:
        assert isinstance(request, Refit)
        supervisor.stop()
        placer, bins_g = cast(Placer, self.tool), self.means(Outset()).sizes_g
        moves = [("remove", weight, placer.remove) for weight in request.remove]
        moves += [("place", weight, placer.place) for weight in request.place]
        for kind, weight, act in moves:
            plane = recipe.plane[weight.plane]
            site = Site(
                plane=weight.plane + 1,
                z_mm=plane.z_mm,
                radius_mm=plane.radius_mm,
                hole=weight.hole + 1,
                angle_deg=plane.hole_deg(weight.hole),
                bin=bins_g.index(weight.mass_g) + 1,
                mass_g=weight.mass_g,
            )
            supervisor.poll(may_hold=True)
            if kind == "place":
                self._magazine.take(weight.mass_g)
            with actions.doing(kind, **described(recipe, weight)):
                act(site, supervisor.poll)
        self.tool.park(supervisor.poll)
