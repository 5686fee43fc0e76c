"""A recipe's [laser] table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from heavyspot.config.method import SpeedRpm
from heavyspot.schema import Number, Positive, Table, Whole

_STEEL_KG_M3 = (7500, 8100)
_STEEL_MELTS_J_MG = 1.2
_ANY_MELTS_J_MM3 = 0.5
"""Less than even lead takes."""


class LaserProcess(Table):
    """How a laser acts on this type of part."""

    burn_rpm: SpeedRpm
    pulse_us: Annotated[Whole, Field(ge=10, le=20_000)]
    yield_mg_j: Annotated[Number, Field(ge=1e-4)] | None = None
    """What a joule removes from this material, nominally."""
    removal_mg: Annotated[Number, Field(ge=1e-6)] | None = None
    """What one shot removes, in place of the yield."""
    usual_mg: Positive | None = None
    """What a usual part loses. It serves only to foretell the time."""
    removal_range: tuple[Positive, Positive] = (0.5, 2.0)
    spot_mm2: Positive
    max_depth_mm: Positive
    density_kg_m3: Positive
    shots_before_rest: Annotated[Whole, Field(ge=1, le=60_000)] = 1000
    rest_s: Annotated[Number, Field(ge=0, le=600)] = 0.0
    max_rounds: Annotated[Whole, Field(ge=1, le=200)] = 40

    @model_validator(mode="after")
    def _is_workable(self) -> Self:
        if not self.removal_range[0] <= 1 <= self.removal_range[1]:
            raise ValueError("removal_range must hold 1")
        if (self.yield_mg_j is None) == (self.removal_mg is None):
            raise ValueError("give yield_mg_j, or else removal_mg, but not both")
        if fault := self.impossible_yield(self.yield_mg_j or 0) or self.too_coarse(self.removal_mg or 0):
            raise ValueError(fault)
        return self

    def pulse_j(self, peak_w: float) -> float:
        return 1e-6 * self.pulse_us * peak_w

    def shot_mg(self, peak_w: float | None) -> float:
        """Nominally."""
        if self.removal_mg:
            return self.removal_mg
        assert self.yield_mg_j is not None
        assert peak_w is not None
        return self.yield_mg_j * self.pulse_j(peak_w)

    def impossible_yield(self, mg_j: float) -> str | None:
        is_steel = _STEEL_KG_M3[0] <= self.density_kg_m3 <= _STEEL_KG_M3[1]
        most = 1 / _STEEL_MELTS_J_MG if is_steel else self.density_kg_m3 / 1000 / _ANY_MELTS_J_MM3
        if mg_j <= most:
            return None
        return f"a yield of {mg_j:.3g} mg/J is impossible: a joule cannot even melt more than {most:.2g} mg"

    def too_coarse(self, shot_mg: float) -> str | None:
        if self.spot_g >= 5 * self.removal_range[1] * shot_mg / 1000:
            return None
        return "a spot of this area and depth must hold at least five shots"

    @property
    def spot_g(self) -> float:
        return self.spot_mm2 * self.max_depth_mm * self.density_kg_m3 * 1e-6

    @property
    def smear_deg(self) -> float:
        return 6e-6 * self.burn_rpm * self.pulse_us
