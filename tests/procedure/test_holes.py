"""The drill's planning, on the armature of `laser-cell`, with an end mill whose holes have a closed form."""

import numpy as np
import pytest

from heavyspot.errors import MachineFault
from heavyspot.procedure.holes import Bit
from heavyspot.procedure.procedures import procedure_for
from heavyspot.procedure.requests import Drill, Remember, Weight
from heavyspot_hil.physics.dynamics import Unbalance
from support.ideal_stand import IdealStand
from support.rig import changed, example_rig, example_setup

DIAMETER_MM = 3


class IdealDrill(IdealStand):
    def __init__(self, drill=None, plane=None, **recipe):
        super().__init__("fan-line")
        self.rig, base = example_rig("laser-cell"), example_setup("laser-cell").recipe(None)
        planes = [each.model_dump() | {"holes": 360, "max_mass_g": None} | (plane or {}) for each in base.plane]
        drill = {"max_depth_mm": 2.5, "density_kg_m3": 7850} | (drill or {})
        self.recipe = changed(base, laser=None, drill=drill, plane=planes, **recipe)
        self.memory, self.earlier, self.strength, self.turn_deg, self.warnings = {}, (), 1.0, 0.0, []

    def drill(self, part):
        self.holes = []
        bit = Bit(DIAMETER_MM, 180, 0.01, 0.2, self.memory, self.earlier)
        return self.balance(part, procedure_for(self.recipe, bit, self.type.known()))

    def _answer(self, request):
        if isinstance(request, Remember):
            self.memory = request.tool
            self.warnings += [request.warning.code] if request.warning else []
        for hole in request.holes if isinstance(request, Drill) else ():
            self.speed_rpm = 0.0
            self.holes.append(hole)
            plane, depth_mm = self.recipe.plane[hole.piece.plane], hole.depth_mm
            g_per_mm, radius_mm, z_mm = (
                np.pi * DIAMETER_MM**2 / 4 * 7.85e-3 * self.strength,
                plane.radius_mm,
                plane.z_mm,
            )
            angle_deg = plane.hole_deg(hole.piece.hole) + 180 + self.turn_deg
            if self.recipe.drill.direction == "radial":
                g_mm = g_per_mm * max(radius_mm**2 - DIAMETER_MM**2 / 16 - (radius_mm - depth_mm) ** 2, 0) / 2
                self.rig.apply(Unbalance(z_mm, g_mm, angle_deg))
            else:
                other = self.recipe.plane[1 - hole.piece.plane].z_mm
                share = depth_mm / 2 / (z_mm - other)
                for at_mm, part in ((z_mm, 1 - share), (other, share)):
                    self.rig.apply(Unbalance(at_mm, part * g_per_mm * depth_mm * radius_mm, angle_deg))
        return super()._answer(request)


@pytest.mark.parametrize("direction", ["radial", "axial"])
def test_a_known_type_takes_two_spins_and_little_more_than_the_cancelling_mass(direction):
    stand, spins = IdealDrill({"direction": direction}), []
    for part in range(1, 9):
        assert (stand.drill(part).passed, stand.truth["within_tolerance"]) == (True, True)
        cancelling_g = sum(each["g_mm"] for each in stand.truth["initial"]) / 20
        assert -sum(hole.piece.mass_g for hole in stand.holes) < 1.15 * cancelling_g
        assert max(hole.depth_mm for hole in stand.holes) <= 2.5
        spins.append(stand.spins)
    assert np.median(spins) == 2


def test_a_worn_bit_is_learned_and_then_named():
    stand = IdealDrill()
    stand.strength = 0.75
    for part in range(1, 6):
        assert (stand.drill(part).passed, stand.truth["within_tolerance"]) == (True, True)
    assert abs(complex(*stand.memory["yield"])) == pytest.approx(0.75, abs=0.04)
    assert stand.warnings[-1] == "bit-worn"
    # Had it not been learned, a quarter of the unbalance would be left after the first holes.
    stand.drill(6)
    assert stand.spins == 2


def test_holes_keep_their_web_and_stay_out_of_forbidden_sectors_and_earlier_holes():
    stand = IdealDrill()
    stand.rig.load_part(1)
    first, second = (round(each.angle_deg) for each in stand.rig.judge.initial)
    stand = IdealDrill({"web_mm": 1.5}, {"forbidden_deg": [[first - 10, first + 10]]})
    stand.earlier, stand.strength = (Weight(0, 1, second % 360, -0.05),), 0.85
    assert stand.drill(1).passed
    for plane in (0, 1):
        angles = [each.hole for each in (*stand.earlier, *(h.piece for h in stand.holes)) if each.plane == plane]
        bottoms = 17.5 * np.exp(1j * np.radians(angles))
        gaps = np.abs(bottoms[:, None] - bottoms) + 99 * np.eye(len(angles))
        assert gaps.min() >= DIAMETER_MM + 1.5
    assert min(abs((hole.piece.hole - first + 180) % 360 - 180) for hole in stand.holes) > 10 + 4.3


@pytest.mark.parametrize(
    ("drill", "plane", "cause"),
    [({"max_holes": 1, "max_depth_mm": 1}, {}, "short of that"), ({}, {"max_mass_g": 0.05}, "budget")],
)
def test_a_hopeless_part_fails_uncut(drill, plane, cause):
    stand = IdealDrill(drill, plane)
    verdict = stand.drill(1)
    assert (verdict.passed, stand.holes, cause in verdict.reason) == (False, [], True)


@pytest.mark.parametrize(
    ("strength", "turn_deg", "code"), [(0.0, 0, "drill-no-effect"), (1.0, 40, "drill-off-target")]
)
def test_holes_that_do_not_act_as_planned_stop_the_stand(strength, turn_deg, code):
    stand = IdealDrill()
    stand.strength, stand.turn_deg = strength, turn_deg
    with pytest.raises(MachineFault) as fault:
        stand.drill(1)
    assert (fault.value.code, sum(isinstance(each, Drill) for each in stand.requests)) == (code, 1)


def test_with_no_calibration_the_first_part_gets_trial_holes_and_teaches_the_next():
    stand = IdealDrill(coefficients=[])
    stand.learns = True
    assert (stand.drill(1).passed, stand.truth["within_tolerance"]) == (True, True)
    assert sum(step.number == 4 for step in stand.steps) >= 2
    assert (stand.drill(2).passed, stand.truth["within_tolerance"]) == (True, True)
    assert (stand.spins <= 3, [step for step in stand.steps if step.number == 4]) == (True, [])
