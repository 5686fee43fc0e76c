"""What a procedure may ask of the stand, and what it is told in return.

A procedure is a generator that yields requests and returns a `Verdict`. The same answers always bring the
same requests, so a recorded cycle replays exactly.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.readings import OFF_SPEED
from heavyspot.errors import MachineFault
from heavyspot.signals.track import Track


@dataclass(frozen=True)
class Dwell:
    """Go to a speed and measure. The answer is a `Reading`, or `BackedOff`."""

    speed_rpm: float
    revolutions: int
    """The shortest window."""
    sigma: float
    """An uncertainty that is small enough, however small the vibration."""
    drift: float
    """How much the vector may still change across the window, as a fraction of itself."""
    ceiling: float
    """Retreat if the vibration passes this."""
    examine_s: float | None = None
    """See whether the vibration is unbalance at all, in the reading's window or this long, whichever is longer."""


@dataclass(frozen=True)
class Ramp:
    """Head for a speed, and follow the 1x on the way. The answer, a `Track`, comes before it settles."""

    speed_rpm: float
    ceiling: float


@dataclass(frozen=True)
class Reading:
    speed_rpm: float
    vector: Vectors
    sigma: Reals
    complaint: str | None = None
    warning: str | None = None
    is_estimate: bool = False

    def is_near(self, speed_rpm: float) -> bool:
        return abs(self.speed_rpm / speed_rpm - 1) <= OFF_SPEED

    def at(self, speed_rpm: float, derivative_order: int) -> "Reading":
        """Carried to a speed near by. The supports, and not the square law, may account for part of the change."""
        gain = (speed_rpm / self.speed_rpm) ** (2 + derivative_order)
        return Reading(
            speed_rpm, gain * self.vector, gain * np.hypot(self.sigma, 0.3 * (gain - 1) * abs(self.vector))
        )

    @property
    def amplitude(self) -> float:
        return float(np.abs(self.vector).max())


@dataclass(frozen=True)
class BackedOff:
    """The vibration passed the ceiling at this speed, and the rotor has been slowed."""

    speed_rpm: float
    RETREAT: ClassVar[float] = 0.85
    """The share of that speed to which a drive slows it."""


def outline(track: Track) -> list[Reading | BackedOff]:
    """Enough of a run-up to draw it by: the largest point in each 0.8 % of speed. A run-down has none."""
    speeds_rpm, vectors, sigma = track.speeds_rpm, track.vectors, track.sigma
    is_rising = len(speeds_rpm) and speeds_rpm[-1] > 0.8 * speeds_rpm[0]
    largest_first = np.argsort(-np.abs(vectors).max(axis=1), kind="stable")[: None if is_rising else 0]
    shown = largest_first[np.unique(np.log(speeds_rpm[largest_first]) // 0.008, return_index=True)[1]]
    points = [Reading(float(speeds_rpm[point]), vectors[point], sigma[point]) for point in shown]
    return [*points, *[BackedOff(track.blocked_rpm)] * bool(track.blocked_rpm)]


@dataclass(frozen=True)
class Stop:
    """Stop the rotor. The answer is the `Track` of the 1x on the way down."""


@dataclass(frozen=True)
class Weight:
    number: int
    """Tells apart equal weights in one hole."""
    plane: int
    hole: int
    mass_g: float


@dataclass(frozen=True)
class Refit:
    """Stop the rotor, take weights off, then put weights on.

    The answer is `place` as it was really fitted, with no mass for a weight left out. None says: as asked.
    """

    remove: tuple[Weight, ...]
    place: tuple[Weight, ...]
    is_exact: bool = False
    """No other weights will do."""


@dataclass(frozen=True)
class Burn:
    """Go to the burning speed, and take these masses, which are negative and nominal, from their spots."""

    spots: tuple[Weight, ...]


@dataclass(frozen=True)
class Hole:
    piece: Weight
    """Its mass is negative: the metal that a perfect hole of this depth takes."""
    depth_mm: float
    """Of the tip, from where it first touches."""
    centre_mm: float
    """The radius of that metal's centre of mass."""


@dataclass(frozen=True)
class Drill:
    """Stop the rotor, and drill these holes in turn. No hole is ever entered twice."""

    holes: tuple[Hole, ...]


@dataclass(frozen=True)
class Remember:
    """What the stand now knows of its tool, in plain types, for the next part's `Outset`."""

    tool: dict[str, Any]
    warning: MachineFault | None = field(default=None, compare=False)
    """For the stand's keeper. It stops nothing."""


@dataclass(frozen=True)
class Step:
    """Tells those who watch where the procedure is. `number` is Darlow's."""

    number: int
    text: str
    why: str = ""
    """For the record of the acts that follow."""


@dataclass(frozen=True)
class Show:
    """Tells those who watch what the rotor would show at these speeds, if it were held there."""

    readings: list[Reading] = field(compare=False)
    unbalance: list[dict[str, Any]] = field(default_factory=list, compare=False)
    """In each plane, as the rotor now stands. Empty while the planes' effect is not known."""


@dataclass(frozen=True)
class Coefficients:
    """The influence at a critical or plain speed, in the recipe's vibration unit for each g·mm."""

    speed_rpm: float
    damping: float | None
    influence: Vectors
    """(probes, planes)"""
    covariance: Vectors
    """(planes, planes)"""


@dataclass(frozen=True)
class Outset:
    """What the stand knew as a part began. It is on record, so that a resumed part begins from the same."""

    known: tuple[Coefficients, ...] = ()
    empty_bins_g: tuple[float, ...] = ()
    tool: dict[str, Any] = field(default_factory=dict)
    earlier: tuple[Weight, ...] = ()
    """The holes that earlier records of this serial have."""
    calibration: dict[str, Any] = field(default_factory=dict)
    """Whether `known` is from the stand's calibration, and if not, why not."""


@dataclass(frozen=True)
class Store:
    coefficients: tuple[Coefficients, ...]
    is_unlike_type: bool = False
    """What was known of its type proved wrong for this part."""


@dataclass(frozen=True)
class Ask:
    """Stop the rotor, and wait until a person says that they have done this."""

    text: str


@dataclass(frozen=True)
class Residual:
    """One of the quantities that a verdict rests on."""

    where: str
    value: float
    sigma: float
    limit: float
    unit: str
    speed_rpm: float


@dataclass(frozen=True)
class Verdict:
    passed: bool
    reason: str = ""
    residuals: list[Residual] = field(default_factory=list)
    report: dict[str, Any] = field(default_factory=dict)
    """More for the part's record, in plain types."""
    settled: dict[int, bool] = field(default_factory=dict)
    """Whether each weight that was in doubt, by number, turned out to be on the rotor."""


class Interrupted(Exception):
    """Thrown into a procedure when the rotor was stopped under it. It must measure again before it goes on."""

    def __init__(self, fitted: tuple[Weight, ...], doubtful: frozenset[Weight], last_number: int = 0) -> None:
        super().__init__()
        self.fitted, self.last_number = fitted, last_number
        self.doubtful = doubtful
        """Those of them that may not be there."""


class CannotBalance(Exception):
    """The part fails, for the reason given. The stand itself is sound."""


Correction = Refit | Burn | Drill
Request = Dwell | Ramp | Stop | Correction | Step | Show | Store | Remember | Ask
Result = TypeVar("Result")
Steps = Generator[Request, Any, Result]
