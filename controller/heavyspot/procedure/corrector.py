"""What has been done to the rotor so far, whether by weights or by a laser."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from heavyspot.arrays import Vectors
from heavyspot.balancing.vectors import polar
from heavyspot.config.recipe import Plane
from heavyspot.procedure.aim import Aim
from heavyspot.procedure.requests import Correction, Interrupted, Remember, Weight


class Effect(NamedTuple):
    """What a change did, in units of what it was expected to do."""

    strength: complex
    sigma: float
    astray: float
    """The part of it that no strength explains."""


class Corrector(ABC):
    """Corrections stay. A trial is undone at the next change, unless it is kept."""

    is_reversible: bool
    is_calibrated = False
    """The stand's coefficients are in real g·mm, so a run shows how strong the tool is."""
    working_rpm = 0.0
    trial_share = 1.0
    """Of the size that a trial would have if the tool did just what it is told."""
    error: float
    """The standard error of each component of a piece, as a fraction of it."""

    def __init__(self, planes: list[Plane]) -> None:
        self._planes = planes
        self._numbers = itertools.count(1)
        self.kept: tuple[Weight, ...] = ()
        self.trial: tuple[Weight, ...] = ()
        self.is_mirrored = False
        """The holes run the other way round from the first than the recipe says."""
        self.doubtful: frozenset[Weight] = frozenset()

    @property
    def fitted(self) -> tuple[Weight, ...]:
        return self.kept + self.trial

    @property
    @abstractmethod
    def least_trial_g_mm(self) -> float: ...

    def unbalance(self, weights: Iterable[Weight], is_mirrored: bool | None = None) -> Vectors:
        """In g·mm, one a plane."""
        total = np.zeros(len(self._planes), complex)
        sense = -1 if (self.is_mirrored if is_mirrored is None else is_mirrored) else 1
        for weight in weights:
            plane = self._planes[weight.plane]
            total[weight.plane] += polar(weight.mass_g * plane.radius_mm, plane.hole_deg(sense * weight.hole))
        return total

    def preparations(self) -> list[str]:
        """What a person must do to the rotor before it is first run."""
        return []

    def recover(self, interruption: Interrupted) -> None:
        """All that is on the rotor, or may be, stays: a hole in doubt is never worked on again."""
        self.kept, self.trial, self.doubtful = interruption.fitted, (), interruption.doubtful
        self._numbers = itertools.count(max(next(self._numbers), interruption.last_number + 1))

    def amend(self, as_fitted: tuple[Weight, ...]) -> None:
        """These take the place of the pieces of their numbers."""
        real = {weight.number: weight for weight in as_fitted}

        def amended(planned: tuple[Weight, ...]) -> tuple[Weight, ...]:
            return tuple(piece for weight in planned if (piece := real.get(weight.number, weight)).mass_g)

        self.kept, self.trial = amended(self.kept), amended(self.trial)

    def keep_trial(self) -> None:
        self.kept, self.trial = self.fitted, ()

    @abstractmethod
    def plan(self, change_g_mm: Vectors, beside: tuple[Weight, ...] = ()) -> tuple[Weight, ...]:
        """Pieces that make this change, in the room left by those kept and those `beside`."""

    @abstractmethod
    def plan_correction(self, aim: Aim, trial_g_mm: Vectors | None = None) -> tuple[Weight, ...]:
        """Pieces for a change that is to stay, leaving room for a trial. One that comes off has a negative mass."""

    def strength_root(self) -> Vectors:
        """The square root of the covariance of its effect in each plane, over what known coefficients expect."""
        return np.eye(len(self._planes), dtype=np.complex128) * complex(self.error)

    def undoing(self) -> tuple[Weight, ...]:
        """The correction that takes off all that can come off."""
        return ()

    def review(self, pieces: tuple[Weight, ...], effect: Effect) -> None:  # noqa: B027
        """Raises if what these pieces did shows a fault of the tool."""

    def no_effect(self, share: float) -> Exception | None:
        """The tool's fault, where it has done this little. A weight that does nothing is the rotor's."""
        return None

    def teaches_type(self, *, is_known: bool) -> bool:
        """Coefficients that are known test a tool that takes metal off, and not the other way round."""
        return self.is_reversible or not is_known

    def lesson(self) -> Remember | None:
        """What this part has taught of the tool."""
        return None

    @abstractmethod
    def change(self, correction: tuple[Weight, ...], trial: tuple[Weight, ...]) -> Correction: ...
