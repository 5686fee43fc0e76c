"""Weighted regression of a rotor's runs: readings are linear in the masses on it.

    readings[run, point] = baseline[point] + influence[point, :] @ masses[run, :] + noise

Variances are those of each of a vector's two components, as `sigma` is everywhere.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from heavyspot.arrays import Flags, Integers, Reals, Vectors
from heavyspot.errors import InputError

# Trial sets nearer than this to a multiple of each other differ only by rounding in the typing.
_LEAST_SEPARATION = 1e-4


@dataclass(frozen=True)
class Response:
    """How a rotor's readings depend on the masses fitted to it."""

    baseline: Vectors
    """(points,) the readings with no mass fitted."""
    influence: Vectors
    """(points, planes) the change in each reading for a unit mass at zero degrees."""
    covariance: Vectors
    """(1 + planes, 1 + planes) of one point's baseline and coefficients, before `scale`."""
    scale: Reals
    """(points,) each point's uncertainty as a multiple of what `covariance` says."""
    own_sigma: Reals | None = None
    """(points, 1 + planes) further errors in the baseline and each coefficient, independent of all others."""

    def predict(self, masses: ArrayLike) -> Vectors:
        return np.asarray(self.baseline + self.influence @ np.asarray(masses, complex))

    def prediction_sigma(self, masses: ArrayLike) -> Reals:
        return self._sigma(np.concatenate(([1], np.asarray(masses, complex))))

    def effect_sigma(self, masses: ArrayLike) -> Reals:
        """The uncertainty of `influence @ masses`."""
        return self._sigma(np.concatenate(([0], np.asarray(masses, complex))))

    def independent_sigma(self) -> Reals:
        return np.zeros((len(self.scale), len(self.covariance))) if self.own_sigma is None else self.own_sigma

    def influence_sigma(self) -> Reals:
        """(points, planes) the uncertainty of each coefficient."""
        shared = np.outer(self.scale, np.sqrt(np.abs(self.covariance.diagonal())))
        return np.asarray(np.hypot(shared, self.independent_sigma())[:, 1:])

    def at_points(self, points: Flags | Integers) -> "Response":
        own_sigma = self.independent_sigma()[points]
        return Response(
            self.baseline[points], self.influence[points], self.covariance, self.scale[points], own_sigma
        )

    def _sigma(self, row: Vectors) -> Reals:
        variance = float((row @ self.covariance @ row.conj()).real)
        shared = self.scale * math.sqrt(max(variance, 0.0))
        return shared if self.own_sigma is None else np.sqrt(shared**2 + self.own_sigma**2 @ np.abs(row) ** 2)


def fit_response(masses: ArrayLike, readings: ArrayLike, noise: ArrayLike | None = None) -> Response:
    """Regress `readings` (runs, points) on `masses` (runs, planes), with a free intercept.

    `noise` is each run's variance (runs,), or the covariance between runs (runs, runs) where they
    share an error, such as a weight that was placed a little off and left on. The runs must separate the planes.
    """
    masses = np.asarray(masses, complex)
    readings = np.asarray(readings, complex)
    runs = len(masses)
    design = np.column_stack([np.ones(runs), masses])
    _require_separation(masses)
    design, targets = _whiten(design, readings, np.ones(runs) if noise is None else np.asarray(noise))
    orthogonal, triangle = np.linalg.qr(design)
    inverse = np.linalg.inv(triangle)
    fitted = inverse @ (orthogonal.conj().T @ targets)
    return Response(fitted[0], fitted[1:].T, inverse @ inverse.conj().T, np.ones(readings.shape[1]))


def _whiten(design: Vectors, targets: Vectors, noise: Reals | Vectors) -> tuple[Vectors, Vectors]:
    if noise.ndim == 1:
        sigma = np.sqrt(noise)[:, None]
        return design / sigma, targets / sigma
    root = np.linalg.cholesky(noise)
    return np.linalg.solve(root, design).astype(complex), np.linalg.solve(root, targets).astype(complex)


def _require_separation(masses: Vectors) -> None:
    runs, planes = masses.shape
    if runs <= planes:
        raise InputError(
            f"the trial sets do not separate the planes: {planes} plane(s) need {planes + 1} runs, not {runs}"
        )
    changes = masses - masses.mean(axis=0)
    sizes = np.linalg.norm(changes, axis=0)
    if not sizes.all() or np.linalg.svd(changes / sizes, compute_uv=False)[-1] < _LEAST_SEPARATION:
        raise InputError("the trial sets do not separate the planes")
