"""What a plane takes in place of weights in holes: tape on blades, or weights that slide round a groove."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from heavyspot.schema import Number, Positive, Table, Whole

SHORTEST_MM = 3
"""A shorter piece of tape cannot be cut true, or stuck on well."""


class Tape(Table):
    blades: Annotated[Whole, Field(ge=2, le=24)]
    g_per_mm: Annotated[Number, Field(ge=1e-6, le=10)] | None = None
    longest_mm: Annotated[Whole, Field(ge=10, le=500)] = 50
    piece_g: Annotated[Number, Field(ge=1e-4, le=1000)] | None = None
    """A standard piece, which is moved along the blade and not cut."""
    nearest_mm: Annotated[Whole, Field(ge=1)] = 15
    hub_radius_mm: Positive | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.g_per_mm or self.piece_g):
            raise ValueError("give g_per_mm for tape that is cut to length, or piece_g for a standard piece")
        if self.hub_radius_mm and (self.blades != 2 or not self.g_per_mm):
            raise ValueError("hub_radius_mm is for two blades, and needs g_per_mm")
        return self

    @property
    def places(self) -> int:
        return 4 if self.hub_radius_mm else self.blades

    def is_hub(self, place: int) -> bool:
        return bool(self.hub_radius_mm and place % 2)

    def is_cut(self, place: int) -> bool:
        """Whether the length is chosen there. If not, the distance is."""
        return not self.piece_g or self.is_hub(place)

    def choices_mm(self, place: int, radius_mm: float) -> range:
        if self.is_cut(place):
            return range(SHORTEST_MM, self.longest_mm + 1)
        return range(self.nearest_mm, int(radius_mm) + 1)

    def g_mm_per_mm(self, place: int, radius_mm: float) -> float:
        """The unbalance that each chosen millimetre gives."""
        if not self.is_cut(place):
            return self.piece_g or 0.0
        return (self.g_per_mm or 0.0) * ((self.is_hub(place) and self.hub_radius_mm) or radius_mm)

    def name(self, place: int) -> str:
        number = place // (self.places // self.blades) + 1
        return f"hub side {number}" if self.is_hub(place) else f"blade {number}"


class Sliding(Table):
    weights: Annotated[Whole, Field(ge=2, le=3)]
    mass_g: Positive
    apart_deg: Annotated[Number, Field(ge=1, le=60)] = 20.0
    """Between the middles of two weights that touch."""
