"""The holes that a drill has made in the rotor, and where it may make more."""

from dataclasses import dataclass, field
from typing import Any

from heavyspot.procedure.requests import Weight


@dataclass(frozen=True)
class Bit:
    diameter_mm: float
    point_deg: float
    """180 for an end mill."""
    depth_sigma_mm: float
    index_sigma_deg: float
    memory: dict[str, Any] = field(default_factory=dict)
    """What earlier parts have shown of its yield."""
    earlier: tuple[Weight, ...] = ()
    """The holes that the part came with."""
