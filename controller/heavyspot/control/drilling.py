"""Carry out a procedure's holes, with the rotor at rest."""

from typing import cast

from heavyspot.config.recipe import Recipe
from heavyspot.config.stand import Stand
from heavyspot.control.actions import Actions
from heavyspot.control.correcting import Correcting, described
from heavyspot.control.indexers import indexer_for
from heavyspot.control.magazine import Magazine
from heavyspot.control.supervisor import Supervisor
from heavyspot.control.tach_tap import TachTap
from heavyspot.drivers.roles import Cut, DrillPress, Operator, Tool
from heavyspot.procedure.holes import Bit
from heavyspot.procedure.requests import Correction, Drill, Outset


class Drilling(Correcting):
    def __init__(self, stand: Stand, tool: Tool, operator: Operator, magazine: Magazine, tap: TachTap) -> None:
        super().__init__(stand, tool, operator, magazine)
        self._press, self._tap = cast(DrillPress, tool), tap
        self._indexer = indexer_for(stand, self._press, tap, operator)

    def means(self, outset: Outset) -> Bit:
        drill = self._stand.drill
        assert drill is not None
        return Bit(
            drill.diameter_mm,
            drill.point_deg,
            drill.depth_sigma_mm,
            self._indexer.sigma_deg,
            outset.tool,
            outset.earlier,
        )

    def await_clearance(self, supervisor: Supervisor) -> None:
        with self._tap.opened():
            self._indexer.prove_free(supervisor.poll)

    def carry_out(self, request: Correction, recipe: Recipe, supervisor: Supervisor, actions: Actions) -> None:
        assert isinstance(request, Drill)
        process, drill, wait = recipe.drill, self._stand.drill, supervisor.poll
        assert process is not None
        assert drill is not None
        supervisor.stop()
        with self._tap.opened():
            self._press.check_bit(wait)
            for hole in request.holes:
                plane = recipe.plane[hole.piece.plane]
                supervisor.poll(may_hold=True)
                # What fails before the action is on record leaves no hole in doubt.
                self._indexer.bring(plane.hole_deg(hole.piece.hole), wait)
                with self._tap.held_still():
                    self._press.touch_off(hole.piece.plane + 1, plane.z_mm, plane.radius_mm, wait)
                shape = {"radius_mm": hole.centre_mm, "depth_mm": hole.depth_mm, "diameter_mm": drill.diameter_mm}
                with actions.doing("drill", **described(recipe, hole.piece) | shape):
                    with self._tap.held_still():
                        cut = Cut(hole.depth_mm, process.feed_mm_min, process.spindle_rpm, process.peck_mm)
                        self._press.cut(cut, wait)
                    self._press.check_bit(wait)
                    self._indexer.confirm(wait)
            self._indexer.release(wait)
            self._press.park(wait)
