"""The part of a stand file that describes a drill on a GRBL machine."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from heavyspot.drivers.device import LIVE_ANGLE_TEETH, DrillDevice
from heavyspot.drivers.findings import DRILL, Finding
from heavyspot.drivers.roles import DrillPress
from heavyspot.drivers.tools.gcode import ApproachGcode, FixedGcode, SpindleGcode, bare, filled, words
from heavyspot.drivers.tools.grbl.settings import HeadSettings
from heavyspot.drivers.transports import Transports
from heavyspot.schema import Number

if TYPE_CHECKING:
    from heavyspot.config.recipe import Recipe
    from heavyspot.config.stand import Stand
    from heavyspot.doctor.context import CheckContext
    from heavyspot.drivers.tools.grbl.connection import GrblSetup
    from heavyspot.drivers.tools.grbl.dry_run import Problem

_LEAST_INDEX_TRAVEL_DEG = 36_000


class DrillSettings(HeadSettings, DrillDevice):
    """The bit feeds along Z, towards lower numbers."""

    approach: ApproachGcode
    gauge: FixedGcode
    spindle_on: SpindleGcode = ["M3 S{spindle_rpm}", "G4 P1"]
    spindle_off: FixedGcode = ["M5", "G4 P1"]
    engage: FixedGcode | None = None
    release: FixedGcode | None = None
    index_axis: Annotated[str, Field(pattern="^[XYABC]$")] = "Y"
    index_deg_s: Annotated[Number, Field(ge=10, le=360)] = 180.0
    clearance_mm: Annotated[Number, Field(ge=0.2, le=50)] = 1.5
    touch_mm_min: Annotated[Number, Field(ge=5, le=1000)] = 120.0
    surface_tolerance_mm: Annotated[Number, Field(ge=0.02, le=10)] = 0.5
    bit_tolerance_mm: Annotated[Number, Field(ge=0.01, le=2)] = 0.1
    doctors_check = DRILL
    parts = (
        "A CNC machine with a GRBL board, limit switches and an insulated spindle",
        "A drill bit, and a metal gauge block within its reach",
        "An indexer: a rotary axis whose clutch grips the stopped rotor. Or you turn and clamp the rotor",
    )

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        if (self.engage is None) != self.is_turned_by_hand or (self.release is None) != self.is_turned_by_hand:
            raise ValueError('give engage and release if, and only if, indexer = "axis"')
        if self.clearance_mm <= self.surface_tolerance_mm:
            raise ValueError("clearance_mm must be more than surface_tolerance_mm")
        lines = [bare(line) for line in self.home]
        homing = next((number for number, line in enumerate(lines) if line in ("$H", "$HZ")), None)
        if homing is None or any(words(line)[1].keys() & set("XYZABC") for line in lines[:homing]):
            raise ValueError("home must hold $H before any move, so that a bit left in a hole is pulled out first")
        return self

    @property
    def gcode(self) -> dict[str, list[str]]:
        keys = ("home", "park", "engage", "gauge", "approach", "spindle_on", "spindle_off", "release")
        return {key: lines for key in keys if (lines := getattr(self, key))}

    def approach_to(self, plane: int, z_mm: float, radius_mm: float) -> list[str]:
        clear_mm = (radius_mm if self.direction == "radial" else z_mm) + self.clearance_mm
        return filled(self.approach, plane=plane, z_mm=z_mm, radius_mm=radius_mm, clear_mm=clear_mm)

    def programs(self, recipe: "Recipe") -> Iterator[tuple[str, list[str]]]:
        assert recipe.drill is not None
        for name, lines in self.gcode.items():
            if name == "approach":
                for number, plane in enumerate(recipe.plane, 1):
                    yield name, self.approach_to(number, plane.z_mm, plane.radius_mm)
            elif name not in ("home", "park"):
                yield name, filled(lines, spindle_rpm=recipe.drill.spindle_rpm)
        yield "park", self.park

    def board_problems(self, setup: "GrblSetup") -> Iterator["Problem"]:
        from heavyspot.drivers.tools.grbl.dry_run import Problem

        stored = (bare(line).removeprefix("$").partition("=") for line in self.home)
        settings = setup.settings | {
            int(key): float(value) for key, _, value in stored if key.isdigit() and value.isdigit()
        }
        if int(settings.get(23, 0)) & 4:
            yield Problem("drill-homes-down", "Z axis homes towards the rotor", "Home it upwards: take 4 off $23")
        if not int(setup.settings.get(10, 0)) & 1:
            yield Problem("drill-no-position", "board does not report machine positions", "Set $10=1")
        if settings.get(32):
            yield Problem("drill-laser-mode", "board is in laser mode, which stops the spindle", "Set $32=0")
        axis = "XYZABC".index(self.index_axis)
        has_room = settings.get(130 + axis, 0) >= _LEAST_INDEX_TRAVEL_DEG and int(settings.get(23, 0)) >> axis & 1
        if settings.get(20) and not has_room and not self.is_turned_by_hand:
            remedy = f"Set $20=0, or home that axis to its low end and set ${130 + axis}={_LEAST_INDEX_TRAVEL_DEG}"
            yield Problem("drill-index-travel", "soft limits leave the indexer too few turns", remedy)

    def recipe_faults(self, recipe: "Recipe") -> Iterator[str]:
        if recipe.drill and recipe.drill.direction != self.direction:
            yield f"drill, direction: this is {recipe.drill.direction}, but the drill is {self.direction}"
        low, high = (extreme(recipe.plane, key=lambda plane: plane.z_mm) for extreme in (min, max))
        if self.direction == "axial" and low is not high and low.radius_mm < high.radius_mm + self.diameter_mm:
            yield f"plane: {low.name!r} lies behind {high.name!r}, for the axial drill that comes from high z_mm"
        if recipe.drill and 60 * recipe.drill.max_depth_mm / recipe.drill.feed_mm_min > 0.8 * self.timeout_s:
            yield f"drill, feed_mm_min: the deepest hole takes too long for timeout_s = {self.timeout_s:g}"

    def wiring(self) -> list[str]:
        indexer = "D3 and D6 to the Y axis, which is the indexer, and A3 (M8) to its clutch"
        return [
            *super().wiring(),
            *([] if self.is_turned_by_hand else [indexer]),
            "D4 and D7 to the Z axis, which feeds the bit, and homes away from the rotor",
            "The limit switches of X, Y and Z from D9, D10 and D12 to ground",
            "D11 (PWM) to the spindle's speed input",
            "A5 (probe) to the bit; ground to the rotor and the gauge block",
            "The guard's switch must stop the spindle and the motor by wire. See docs/how-to/run-a-drill-cell.md",
        ]

    def open(self, stand: "Stand", transports: Transports) -> DrillPress:
        from heavyspot.drivers.tools.drill.press import GrblDrill

        return GrblDrill(self, transports)

    def check(self, context: "CheckContext") -> Iterator[Finding]:
        yield from super().check(context)
        if context.stand.tach.teeth < (LIVE_ANGLE_TEETH if self.is_turned_by_hand else 2):
            text = (
                "With one tach pulse a turn, an index that slips on the way to a hole is found only after the cut"
            )
            if self.is_turned_by_hand:
                text = f"With under {LIVE_ANGLE_TEETH} teeth there is no live angle, and nothing confirms yours"
            yield DRILL.note("drill-few-teeth", text, "Fit a toothed wheel, and give tach.teeth")
