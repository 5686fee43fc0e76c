"""A recipe's [laser] table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from heavyspot.config.method import SpeedRpm
from heavyspot.schema import Number, Positive, Table, Whole


class LaserProcess(Table):
    """How a laser acts on this type of part."""

    burn_rpm: SpeedRpm
    pulse_us: Annotated[Whole, Field(ge=10, le=20_000)]
    removal_mg: Annotated[Number, Field(ge=1e-6)]
    """Of one shot, nominally."""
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
        if self.spot_g < 5 * self.removal_range[1] * self.removal_mg / 1000:
            raise ValueError("a spot of this area and depth must hold at least five shots")
        return self

    @property
    def spot_g(self) -> float:
        return self.spot_mm2 * self.max_depth_mm * self.density_kg_m3 * 1e-6

    @property
    def smear_deg(self) -> float:
        return 6e-6 * self.burn_rpm * self.pulse_us
