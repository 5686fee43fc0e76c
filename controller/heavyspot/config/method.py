"""The part of a recipe that chooses how a part is balanced, and what is known of it beforehand."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from heavyspot.balancing.vector_text import parse_vector
from heavyspot.schema import AnyCase, Number, Positive, Table, Whole

SpeedRpm = Annotated[Number, Field(ge=30, le=120_000)]


class Method(Table):
    procedure: Annotated[Literal["unified", "influence", "modal", "modal-n+2"], AnyCase] = "unified"
    correction: Annotated[Literal["least-squares", "min-max"], AnyCase] = "least-squares"
    trials_per_plane: Annotated[Whole, Field(ge=1, le=2)] = 1
    leave_trials_on: bool = True
    learn: bool = True
    reciprocity: bool = True
    forward_precession: bool = False
    min_significance: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    trial_rpm: SpeedRpm | None = None
    """Trials are run at this speed alone, and the model carries their coefficients to the others."""

    @property
    def is_modal(self) -> bool:
        return self.procedure.startswith("modal")


def _is_vector(text: str) -> str:
    parse_vector(text)
    return text


_Row = Annotated[list[Annotated[str, AfterValidator(_is_vector)]], Field(min_length=1, max_length=16)]


class Key(Table):
    mass_g: Number
    """What the part will carry in service and lacks on the stand. Negative for the other way round."""
    radius_mm: Positive
    angle_deg: Number
    z_mm: Number


class Compensation(Table):
    """Unbalance that turns with the part on the stand, and is not the part's own."""

    tooling_g_mm: _Row | None = None
    key: Key | None = None


class StoredCoefficients(Table):
    speed_rpm: SpeedRpm
    damping: Annotated[Number, Field(gt=0, le=0.3)] | None = None
    """Given where the speed is a critical speed."""
    influence: Annotated[list[_Row], Field(min_length=1, max_length=8)]
    spread: Annotated[Positive, Field(le=0.1)] = 0.03
    """The coefficients' standard uncertainty, as a fraction of the largest."""

    @model_validator(mode="after")
    def _moves_something(self) -> Self:
        if not any(parse_vector(text) for row in self.influence for text in row):
            raise ValueError("every coefficient is zero")
        return self
