"""What a recipe says about a type of part: Darlow's step 1."""

import itertools
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.modal import modal_sets
from heavyspot.balancing.precession import forward_weights
from heavyspot.balancing.units import VibrationUnit, derivative_order
from heavyspot.balancing.vector_text import parse_vector
from heavyspot.balancing.vectors import polar
from heavyspot.config.dimensions import Dimensions, with_dimensions
from heavyspot.config.drill import DrillProcess
from heavyspot.config.fittings import Sliding, Tape
from heavyspot.config.laser import LaserProcess
from heavyspot.config.method import Compensation, Method, SpeedRpm, StoredCoefficients
from heavyspot.rotor.description import RotorDescription
from heavyspot.rotor.response import mode_shapes
from heavyspot.schema import Document, Name, Number, Positive, Table, Whole, require_unique
from heavyspot.wording import plane_label


class Plane(Table):
    name: Name
    z_mm: Number
    radius_mm: Positive
    holes: Annotated[Whole, Field(ge=2, le=360)]
    first_hole_deg: Number = 0.0
    weights_per_hole: Annotated[Whole, Field(ge=1, le=20)] = 1
    max_mass_g: Positive | None = None
    forbidden_deg: Annotated[list[tuple[Number, Number]], Field(max_length=36)] = []
    """Sectors, each from its first angle up to its second."""
    tape: Tape | None = None
    sliding: Sliding | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        given = {str(key).strip().lower() for key in data if data[key] is not None}
        usual = {"holes": 360} if given & {"tape", "sliding"} else {}
        usual |= {"weights_per_hole": 3} if "tape" in given else {}
        return {key: value for key, value in usual.items() if key not in given} | data

    @model_validator(mode="after")
    def _suits_its_fitting(self) -> Self:
        tape, sliding = self.tape, self.sliding
        if (tape and sliding) or ((tape or sliding) and self.max_mass_g) or (sliding and self.forbidden_deg):
            raise ValueError("give only one of tape, sliding and max_mass_g; and no forbidden_deg with sliding")
        if tape:
            if tape.piece_g and not tape.nearest_mm < self.radius_mm <= 5000:
                raise ValueError("radius_mm, the farthest that a piece may go, must be above tape.nearest_mm")
            # Each blade, and each side of the hub, counts as a hole.
            object.__setattr__(self, "holes", tape.places)
        elif sliding and (self.holes % sliding.weights or self.holes < 24):
            raise ValueError("holes, the marks on the scale, must be at least 24 and divide by sliding.weights")
        elif self.holes < 3:
            raise ValueError("holes must be at least 3; for two blades, give tape")
        return self

    def forbids(self, angle_deg: float, margin_deg: float = 0.0) -> bool:
        return any(
            (angle_deg - start + margin_deg) % 360 <= (end - start) % 360 + 2 * margin_deg
            for start, end in self.forbidden_deg
        )

    def hole_deg(self, hole: int) -> float:
        return (self.first_hole_deg + 360 * hole / self.holes) % 360

    def nearest_hole(self, angle_deg: float) -> int:
        return round((angle_deg - self.first_hole_deg) * self.holes / 360) % self.holes

    @property
    def holes_deg(self) -> list[float]:
        return [self.hole_deg(hole) for hole in range(self.holes)]


class Probe(Table):
    name: Name
    """A channel of the stand."""
    z_mm: Number | None = None
    angle_deg: Number = 0.0
    """From the tach pickup to the probe, with rotation."""
    weight: Annotated[Number, Field(ge=0.01, le=100)] = 1.0


_SpeedsRpm = Annotated[list[SpeedRpm], Field(max_length=12)]
_LIST_OF_SPEEDS = TypeAdapter(_SpeedsRpm)


def _speeds_or_unknown(value: Any) -> Any:
    if not isinstance(value, str):
        return _LIST_OF_SPEEDS.validate_python(value)
    if value.strip().lower() != "unknown":
        raise ValueError('must be a list of speeds, such as [900, 3600], or "unknown"')
    return "unknown"


class Speeds(Table):
    top_rpm: SpeedRpm
    slow_roll_rpm: SpeedRpm | None = None
    critical_rpm: Annotated[list[float] | Literal["unknown"], BeforeValidator(_speeds_or_unknown)] = []
    balance_rpm: _SpeedsRpm = []
    single_speed: bool = False
    """The motor can only be switched on and off."""

    @property
    def stated_critical_rpm(self) -> list[float]:
        return [] if self.critical_rpm == "unknown" else self.critical_rpm

    @property
    def lowest_critical_rpm(self) -> float:
        """Where it is unknown, a guess on the low side. Infinite for a rigid rotor."""
        return self.top_rpm / 8 if self.critical_rpm == "unknown" else min(self.critical_rpm, default=math.inf)

    @model_validator(mode="after")
    def _rise(self) -> Self:
        if any(low >= high for low, high in itertools.pairwise(self.stated_critical_rpm)):
            raise ValueError("critical_rpm must rise")
        if any(1.1 * low > high for low, high in itertools.pairwise(self.balance_rpm)):
            raise ValueError("balance_rpm must rise, by at least 10 % each time")
        if self.balance_rpm and (self.critical_rpm or self.balance_rpm[-1] != self.top_rpm):
            raise ValueError("balance_rpm stands in place of critical_rpm, and must end at top_rpm")
        if self.single_speed and (self.slow_roll_rpm or self.critical_rpm or self.balance_rpm):
            raise ValueError("with single_speed, top_rpm is the only speed")
        if self.slow_roll_rpm and self.slow_roll_rpm > 0.3 * min(
            [self.top_rpm, *self.stated_critical_rpm, *self.balance_rpm]
        ):
            raise ValueError("slow_roll_rpm must be at most 30 % of every other speed")
        return self


class Limits(Table):
    trip: Positive
    overspeed_rpm: Positive | None = None
    max_spins: Annotated[Whole, Field(ge=1, le=200)] = 25
    examine_s: Annotated[Number, Field(ge=0, le=50)] = 3.0
    second_order: Annotated[Number, Field(gt=0, le=100)] | None = None
    """The 2x over the 1x, above which a part fails. Without it a large 2x is only a warning."""
    least_damping: Annotated[Number, Field(ge=0.001, le=0.2)] = 0.005


class Tolerance(Table):
    vibration: Positive | None = None
    grade: Positive | None = None
    api: bool = False
    service_rpm: Positive | None = None
    bearings_z_mm: tuple[Number, Number] | None = None
    centre_z_mm: Number | None = None
    sensor_sigma: Annotated[Number, Field(ge=0, le=0.2)] = 0.04
    allow_resonance: bool = False

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.vibration is None and not self.holds_unbalance:
            raise ValueError("give vibration, grade or both")
        if self.grade and self.api:
            raise ValueError("give grade or api, not both")
        if self.holds_unbalance and not self.service_rpm:
            raise ValueError("a grade needs service_rpm")
        if self.bearings_z_mm and self.bearings_z_mm[0] >= self.bearings_z_mm[1]:
            raise ValueError("bearings_z_mm must rise")
        return self

    @property
    def holds_unbalance(self) -> bool:
        return bool(self.grade) or self.api


class Recipe(Document):
    name: Name
    rotor_mass_kg: Positive
    vibration_unit: VibrationUnit
    trial_g_mm: Positive | None = None
    speeds: Speeds
    limits: Limits
    tolerance: Tolerance
    plane: Annotated[list[Plane], Field(min_length=1, max_length=16)]
    probe: Annotated[list[Probe], Field(min_length=1, max_length=8)]
    method: Method = Method()
    compensation: Compensation = Compensation()
    laser: LaserProcess | None = None
    drill: DrillProcess | None = None
    model: RotorDescription | None = None
    coefficients: Annotated[list[StoredCoefficients], Field(max_length=12)] = []
    dimensions: Annotated[Dimensions | None, Field(exclude=True)] = None
    """All that they say is in the planes and the tolerance, so they are not stored."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        return with_dimensions(data)

    @model_validator(mode="after")
    def _can_be_balanced(self) -> Self:
        require_unique("plane", [plane.name for plane in self.plane])
        require_unique("probe", [probe.name for probe in self.probe])
        if len({plane.z_mm for plane in self.plane}) < len(self.plane):
            raise ValueError("two planes have the same z_mm")
        if self.overspeed_rpm < 1.01 * self.speeds.top_rpm:
            raise ValueError("limits.overspeed_rpm must be at least 1 % above speeds.top_rpm")
        if (self.tolerance.vibration or 0) > self.limits.trip / 2:
            raise ValueError("tolerance.vibration must be at most half of limits.trip")
        if self.speeds.slow_roll_rpm and self.derivative_order:
            raise ValueError("speeds.slow_roll_rpm measures runout, which needs a displacement vibration_unit")
        geometry = (self.tolerance.bearings_z_mm, self.tolerance.centre_z_mm)
        if not self.is_rigid:
            if self.tolerance.holds_unbalance:
                raise ValueError("a grade is for rigid rotors: for a flexible one, give tolerance.vibration")
        elif len(self.plane) > min(2, len(self.probe)):
            raise ValueError("a rigid rotor takes one or two planes, and at least as many probes")
        elif self.tolerance.holds_unbalance and len(self.plane) == 2 and None in geometry:
            raise ValueError("a grade in two planes needs tolerance.bearings_z_mm and centre_z_mm")
        return self

    @model_validator(mode="after")
    def _suits_its_method(self) -> Self:
        method = self.method
        for number, stored in enumerate(self.coefficients, 1):
            if [len(row) for row in stored.influence] != [len(self.plane)] * len(self.probe):
                raise ValueError(f"coefficients {number}: influence needs a row a probe, with a vector a plane")
            if stored.damping is None and stored.speed_rpm not in self.plain_speeds_rpm:
                raise ValueError(f"coefficients {number}: give a balancing speed, or a critical one with damping")
        tooling = self.compensation.tooling_g_mm
        if (tooling or self.compensation.key) and (
            not self.is_rigid or len(tooling or self.plane) != len(self.plane)
        ):
            raise ValueError("compensation is for rigid rotors, and tooling_g_mm needs a vector for each plane")
        if (method.is_modal or method.trial_rpm) and self.model is None:
            raise ValueError("modal balancing and method.trial_rpm need a model")
        places_mm = [plane.z_mm for plane in self.plane] + [probe.z_mm or 0 for probe in self.probe]
        if self.model and not all(0 <= z_mm <= self.model.length_mm for z_mm in places_mm):
            raise ValueError(f"a plane or probe lies off the model, which is {self.model.length_mm:g} mm long")
        if method.trial_rpm and method.trial_rpm != next(iter(self.speeds.balance_rpm), None):
            raise ValueError("method.trial_rpm must be the first of speeds.balance_rpm")
        if method.trial_rpm and any(probe.z_mm is None for probe in self.probe):
            raise ValueError("method.trial_rpm needs every probe's z_mm")
        if method.is_modal:
            if not self.speeds.stated_critical_rpm:
                raise ValueError("modal balancing needs speeds.critical_rpm, as a list of speeds")
            self.model_sets(self.model_modes()[1])
        if method.forward_precession and np.allclose(self.precession_filter(), np.eye(len(self.probe))):
            raise ValueError("method.forward_precession needs two probes at one z_mm")
        return self

    @model_validator(mode="after")
    def _suits_its_laser(self) -> Self:
        if self.laser is None:
            return self
        for plane in self.plane:
            if plane.max_mass_g is None:
                raise ValueError(f"{plane_label(plane.name)} needs max_mass_g, its budget under the laser")
            if self.laser.smear_deg > 360 / plane.holes:
                raise ValueError(
                    f"a pulse smears over {self.laser.smear_deg:.3g}°, more than a spot of {plane.name}"
                )
        if self.laser.burn_rpm > min(
            [self.speeds.top_rpm, *(0.7 * rpm for rpm in self.speeds.stated_critical_rpm)]
        ):
            raise ValueError("laser.burn_rpm must be at most top_rpm, and 70 % of the first critical speed")
        return self

    def model_modes(self) -> tuple[Reals, Reals]:
        """The model's critical speeds, and its shapes (modes, planes)."""
        assert self.model is not None
        return mode_shapes(self.model, [plane.z_mm for plane in self.plane], len(self.speeds.stated_critical_rpm))

    def model_sets(self, shapes: Reals) -> Vectors:
        keeps_rigid_balance = self.method.procedure == "modal-n+2"
        return modal_sets(shapes, [plane.z_mm for plane in self.plane] if keeps_rigid_balance else None)

    def precession_filter(self) -> Vectors:
        """(probes, probes) leaves each pair of probes only the forward whirl, if the method asks for that."""
        matrix = np.eye(len(self.probe), dtype=complex)
        for pair in itertools.combinations(range(len(self.probe)), 2) if self.method.forward_precession else ():
            first, second = (self.probe[index] for index in pair)
            if first.z_mm is not None and first.z_mm == second.z_mm:
                apart_deg = second.angle_deg - first.angle_deg
                matrix[list(pair)] = 0
                matrix[np.ix_(pair, pair)] = np.outer([1, polar(1, apart_deg)], forward_weights(apart_deg))
        return matrix

    @property
    def compensation_g_mm(self) -> Vectors:
        """In each plane, what the stand reads and must leave alone."""
        total = np.zeros(len(self.plane), complex)
        if tooling := self.compensation.tooling_g_mm:
            total += [parse_vector(text) for text in tooling]
        if key := self.compensation.key:
            first_mm, last_mm = self.plane[0].z_mm, self.plane[-1].z_mm
            place = (key.z_mm - first_mm) / (last_mm - first_mm) if len(self.plane) > 1 else 0.0
            total -= polar(key.mass_g * key.radius_mm, key.angle_deg) * np.array([1 - place, place])[: len(total)]
        return total

    @property
    def needs_hands(self) -> bool:
        return any(plane.tape or plane.sliding for plane in self.plane)

    @property
    def is_rigid(self) -> bool:
        return not self.speeds.critical_rpm and not self.speeds.balance_rpm

    @property
    def needs_coefficients(self) -> bool:
        """From the stand's calibration. A laser's removal is too rough to judge a grade by."""
        return bool(self.laser) and self.tolerance.holds_unbalance and not self.coefficients

    @property
    def allows_resonance(self) -> bool:
        """Whether it says, one way or another, that its vibration tolerance is for the balancing speeds alone."""
        rule, speeds = self.tolerance, self.speeds
        return rule.allow_resonance or rule.holds_unbalance or speeds.single_speed or bool(speeds.balance_rpm)

    @property
    def plain_speeds_rpm(self) -> list[float]:
        """Where the rotor is balanced, if that is not at its critical speeds."""
        return [self.speeds.top_rpm] if self.is_rigid else self.speeds.balance_rpm

    @property
    def derivative_order(self) -> int:
        return derivative_order(self.vibration_unit)

    @property
    def overspeed_rpm(self) -> float:
        return self.limits.overspeed_rpm or 1.05 * self.speeds.top_rpm

    def probe_beside(self, plane: int) -> int | None:
        """The probe that sees the shaft at about this plane's place, if there is one."""
        z_mm = self.plane[plane].z_mm
        gap_mm = min((abs(other.z_mm - z_mm) for other in self.plane if other.z_mm != z_mm), default=200.0)
        near = [(abs(p.z_mm - z_mm), index) for index, p in enumerate(self.probe) if p.z_mm is not None]
        return min(near)[1] if near and min(near)[0] <= gap_mm / 4 else None
