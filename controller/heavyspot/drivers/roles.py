"""The roles that devices play. The service knows devices only through these."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from heavyspot.arrays import Flags, Reals
from heavyspot.errors import MachineFault

LONGEST_LINK_TIMEOUT_S = 10.0

Wait = Callable[[], None]
"""Lets a little time pass while the stand stays supervised. It raises if the stand must stop."""


class Dropout(MachineFault):
    """One block is lost. It stops the stand only if it keeps happening."""


@dataclass(frozen=True)
class Edges:
    """One pin's changes of level, in seconds on the edge source's clock."""

    times_s: Reals
    rising: Flags


@dataclass(frozen=True)
class Samples:
    times_s: Reals
    """(channels, n), on the edge source's clock."""
    volts: Reals
    clipped: Flags
    """(channels,)"""


@dataclass(frozen=True)
class Block:
    """A few tens of milliseconds of the stand's signals."""

    samples: Samples
    tach_s: Reals
    until_s: float
    """Every tach edge up to this time has been delivered."""
    edges_lost: bool = False
    """Tach edges since the block before may be missing or false, so the turns between them are unknown."""

    def __post_init__(self) -> None:
        # An added driver may well give a list.
        object.__setattr__(self, "tach_s", np.asarray(self.tach_s, float))


@dataclass(frozen=True)
class DriveStatus:
    running: bool
    fault: int
    is_reversed: bool = False


@dataclass(frozen=True)
class Site:
    """Where a weight goes and which it is. Planes, holes and bins count from 1."""

    plane: int
    z_mm: float
    radius_mm: float
    hole: int
    angle_deg: float
    bin: int
    mass_g: float


@dataclass(frozen=True)
class Burst:
    angle_deg: float
    shots: int
    pulse_us: int
    speed_rpm: float


@dataclass(frozen=True)
class Fired:
    shots: int
    fault: MachineFault | None
    """What cut the burst short."""


@dataclass(frozen=True)
class Cut:
    depth_mm: float
    feed_mm_min: float
    spindle_rpm: float
    peck_mm: float | None


class Operator(Protocol):
    """The person at the stand."""

    def tell(self, text: str) -> None: ...

    def ask(self, text: str, wait: Wait) -> str:
        """Returns the line that they answer with."""


class EdgeSource(Protocol):
    sees_both_edges: bool
    """If not, it gives the tach's leading edges and the other pins' falling ones."""
    patience_s: float
    """How long an edge may take to arrive."""
    unseen_loss_s: float
    """The shortest stretch of edges that it can lose without knowing."""
    losses: int
    """How often it has found that tach edges may be missing."""

    def read(self, timeout_s: float) -> dict[int, Edges]:
        """The edges since the last call, by GPIO. Empty if none came in time."""

    def now_s(self) -> float:
        """On the edges' clock."""

    def check_alive(self) -> None:
        """Raise `MachineFault` if the source itself is why edges have ceased."""

    def close(self) -> None: ...


class Converter(Protocol):
    def read(self) -> Samples:
        """The next block. Raises `Dropout` where it cannot be trusted, or given its times."""


class Acquisition(Protocol):
    def read(self) -> list[Block]:
        """Wait briefly for signals. Raises `MachineFault` if they have ceased."""

    def close(self) -> None: ...


class Permit(Protocol):
    def renew(self) -> None:
        """Send one pulse, or raise `MachineFault`. It may be called again after a fault."""

    def close(self) -> None: ...


class Speedometer(Protocol):
    """What the tach shows, for a drive to steer by."""

    now_s: float

    def edges_since(self, time_s: float) -> list[float]: ...

    def speed_rpm(self, spans_ago: int = 0) -> float: ...

    def tach_trouble(self) -> str | None: ...


class Drive(Protocol):
    def prepare(self) -> None:
        """Stop the motor, clear a trip that only silence caused, and arm the drive's own link timeout."""

    def link_timeout_s(self) -> float | None:
        """After how much silence it stops by itself, if it is known to."""

    def reach(self, speed_rpm: float, tach: Speedometer, wait: Wait) -> None:
        """Start, or change speed. Returns once the tach shows that speed, steady."""

    def stop(self) -> None:
        """Raises if the order is not acknowledged."""

    def coast(self) -> None:
        """Cut the motor's power, by whatever other means the drive has."""

    def reset(self) -> None:
        """Clear any fault. It never starts the motor."""

    def status(self) -> DriveStatus:
        """Also keeps the link timeout from expiring."""

    def tell(self, text: str) -> None:
        """For a person who works the motor."""

    def close(self) -> None: ...


class Tool(Protocol):
    """Whatever corrects the rotor."""

    def prepare(self, wait: Wait) -> None:
        """From any state to parked, and dark."""

    def check(self, is_turning: bool) -> None:
        """Raise if the tool makes it unsafe to go on, or has gone silent. Does not wait."""

    def work(self, lines: list[str], wait: Wait) -> bool:
        """Run the stand's own G-code, at standstill. Returns whether the machine confirmed it."""

    def park(self, wait: Wait) -> None: ...

    def halt(self) -> None: ...

    def close(self) -> None: ...


class Placer(Tool, Protocol):
    def place(self, site: Site, wait: Wait) -> None:
        """Returns only once the placer has confirmed it."""

    def remove(self, site: Site, wait: Wait) -> None: ...


class DrillPress(Tool, Protocol):
    def grip(self, wait: Wait) -> None:
        """Couple the indexer to the rotor."""

    def let_go(self, wait: Wait) -> None: ...

    def turn(self, *steps_deg: float, wait: Wait) -> None:
        """The indexer. Positive is the way that the rotor runs."""

    def check_bit(self, wait: Wait) -> None:
        """Raise if it is too short, or has changed since the last call."""

    def touch_off(self, plane: int, z_mm: float, radius_mm: float, wait: Wait) -> None:
        """Find the surface, with the spindle stopped."""

    def cut(self, cut: Cut, wait: Wait) -> None:
        """Where it has just touched off. Returns with the bit out and stopped."""


class Laser(Tool, Protocol):
    def aim(self, plane: int, z_mm: float, radius_mm: float, wait: Wait) -> None: ...

    def burn(self, burst: Burst, wait: Wait) -> Fired:
        """Raises only where the number of shots fired is unknown."""
