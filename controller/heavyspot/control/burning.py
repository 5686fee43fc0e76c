"""Carry out a procedure's burns, with the rotor at speed."""

from typing import cast

from heavyspot.config.recipe import Recipe
from heavyspot.control.actions import Actions
from heavyspot.control.correcting import Correcting, described
from heavyspot.control.supervisor import Supervisor
from heavyspot.drivers.roles import Burst, Laser
from heavyspot.procedure.beam import Beam
from heavyspot.procedure.requests import Burn, Correction, Outset


class Burning(Correcting):
    _aimed_at: int | None = None
    _shots_since_rest = 0

    def means(self, outset: Outset) -> Beam:
        laser = self._stand.laser
        assert laser is not None
        least_us, most_us = laser.delay_us
        setting = laser.model_dump_json(include={"driver", "angle_deg", "delay_us", "peak_w"})
        return Beam((most_us - least_us) / 2, laser.peak_w, setting, outset.tool)

    def carry_out(self, request: Correction, recipe: Recipe, supervisor: Supervisor, actions: Actions) -> None:
        assert isinstance(request, Burn)
        laser, head = recipe.laser, cast(Laser, self.tool)
        assert laser is not None
        shot_g = laser.shot_mg(self.means(Outset()).peak_w) / 1000
        supervisor.hold(laser.burn_rpm)
        for spot in request.spots:
            plane = recipe.plane[spot.plane]
            if self._aimed_at != spot.plane:
                head.aim(spot.plane + 1, plane.z_mm, plane.radius_mm, supervisor.poll)
                self._aimed_at = spot.plane
            left = round(-spot.mass_g / shot_g)
            while left:
                supervisor.poll(may_hold=True)
                if self._shots_since_rest >= laser.shots_before_rest:
                    supervisor.pause(laser.rest_s)
                    self._shots_since_rest = 0
                shots = min(left, laser.shots_before_rest - self._shots_since_rest)
                burst = Burst(plane.hole_deg(spot.hole), shots, laser.pulse_us, laser.burn_rpm)
                detail = described(recipe, spot) | {"shots": shots, "mass_g": shots * shot_g}
                with actions.doing("burn", **detail) as outcome:
                    fired = head.burn(burst, supervisor.poll)
                    outcome.update(fired=fired.shots, mass_g=fired.shots * shot_g)
                if fired.fault:
                    raise fired.fault
                left -= shots
                self._shots_since_rest += shots
