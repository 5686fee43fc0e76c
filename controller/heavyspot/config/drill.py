"""A recipe's [drill] table."""

from typing import Annotated, Literal

from pydantic import Field

from heavyspot.schema import AnyCase, Number, Table, Whole


class DrillProcess(Table):
    """Where and how this type of part may be drilled. A plane's `holes` are the angles that a hole may have."""

    direction: Annotated[Literal["radial", "axial"], AnyCase] = "radial"
    max_depth_mm: Annotated[Number, Field(ge=0.05, le=200)]
    """Of the tip, from where it first touches."""
    web_mm: Annotated[Number, Field(ge=0, le=100)] = 1.0
    """The least metal between two holes."""
    max_holes: Annotated[Whole, Field(ge=1, le=100)] = 12
    """In one plane."""
    density_kg_m3: Annotated[Number, Field(ge=100, le=25_000)]
    feed_mm_min: Annotated[Number, Field(ge=1, le=5000)] = 60.0
    spindle_rpm: Annotated[Number, Field(ge=1, le=100_000)] = 1000.0
    peck_mm: Annotated[Number, Field(ge=0.2, le=200)] | None = None
    """The bit comes out to clear its chips after at most this much."""
