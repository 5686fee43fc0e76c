"""A rigid rotor on two springs. Forces and motions are at the bearings, in N and µm."""

import math
from dataclasses import dataclass, replace

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.config.recipe import Recipe

MOST_LOAD = 0.2
"""The square of the speed over the resonance's. The rotor's mass then adds a quarter to the response."""
_MAGNIFICATION_ERROR = 0.4
"""Of what the rotor's mass adds. The shaft bends a little too, and the stiffness rests on a sensor's scale."""


@dataclass(frozen=True)
class Mounted:
    """A recipe's rotor on supports of these compliances."""

    levers: Reals
    """(bearings, planes) the share of a plane's force that each bearing takes."""
    mass_kg: Reals
    """(bearings, bearings)"""
    rocking_error_kg: float
    compliance_um_n: Reals

    @classmethod
    def of(cls, recipe: Recipe, compliance_um_n: Reals) -> "Mounted":
        assert recipe.tolerance.bearings_z_mm is not None
        left_mm, right_mm = recipe.tolerance.bearings_z_mm
        span_mm, mass_kg, centre_mm = right_mm - left_mm, recipe.rotor_mass_kg, recipe.tolerance.centre_z_mm
        places = (np.array([plane.z_mm for plane in recipe.plane]) - left_mm) / span_mm
        centre = places.mean() if centre_mm is None else (centre_mm - left_mm) / span_mm
        # No recipe gives the moment of inertia. It is taken as between the planes' own and a plain shaft's.
        rocking_kg = mass_kg * (np.mean((places - centre) ** 2) / 2 + 1 / 40)
        gyroscopic_kg = mass_kg * (max(plane.radius_mm for plane in recipe.plane) / span_mm) ** 2 / 4
        shares = np.array([1 - centre, centre])
        return cls(
            np.array([1 - places, places]),
            mass_kg * np.outer(shares, shares) + rocking_kg * _ROCKING,
            math.hypot(rocking_kg / 2, gyroscopic_kg),
            compliance_um_n,
        )

    def load(self, speed_rpm: float) -> float:
        """The square of this speed over that of the lowest resonance."""
        return float(np.linalg.eigvals(self._inertia(speed_rpm)).real.max())

    def forces(self, speed_rpm: float) -> Reals:
        """(bearings, planes) for each g·mm. The rotor's own motion adds to them."""
        rigid = newtons_a_g_mm(speed_rpm) * self.levers
        return np.asarray(np.linalg.solve(np.eye(2) - self._inertia(speed_rpm), rigid), float)

    def force_errors(self, speed_rpm: float) -> list[Reals]:
        """How `forces` would change by one standard error of each thing that is only estimated."""
        others = (
            replace(self, mass_kg=self.mass_kg + self.rocking_error_kg * _ROCKING),
            replace(self, compliance_um_n=self.compliance_um_n * (1 + _MAGNIFICATION_ERROR)),
        )
        return [other.forces(speed_rpm) - self.forces(speed_rpm) for other in others]

    def _inertia(self, speed_rpm: float) -> Reals:
        # A kg that moves by a µm pulls as a g·mm does.
        return newtons_a_g_mm(speed_rpm) * self.mass_kg * self.compliance_um_n


_ROCKING = np.array([[1.0, -1.0], [-1.0, 1.0]])


def newtons_a_g_mm(speed_rpm: float) -> float:
    return 1e-6 * (speed_rpm * math.pi / 30) ** 2


def covariance_of(errors: list[Vectors]) -> Vectors:
    """Between the columns of a matrix that has these independent errors, as a mean over its rows."""
    return np.asarray(sum(error.T @ error.conj() / len(error) for error in errors), complex)
