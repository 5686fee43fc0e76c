"""Whether parts arrive with unbalance in a common direction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from heavyspot.balancing.vectors import angle_deg

SIGNIFICANCE = 0.01
_FEWEST = 3


def mean_vector(vectors_g_mm: Sequence[complex]) -> dict[str, Any]:
    """The mean, and Hotelling's test of it against zero. The test allows for scatter that is not round."""
    vectors = np.array(vectors_g_mm, complex)
    count, mean = len(vectors), complex(vectors.mean())
    scatter = float(np.sqrt(np.sum(np.abs(vectors - mean) ** 2) / (2 * (count - 1)))) if count > 1 else None
    power = float(np.mean(np.abs(vectors) ** 2))
    p_value = None
    if count >= _FEWEST and power:
        # The floor is for parts that lie exactly on a line, or on a point.
        covariance = np.cov(vectors.real, vectors.imag) + 1e-12 * power * np.eye(2)
        centre = np.array([mean.real, mean.imag])
        t_squared = count * centre @ np.linalg.solve(covariance, centre)
        # The tail of F(2, n - 2), which has a closed form.
        p_value = float((1 + t_squared / (count - 1)) ** (1 - count / 2))
    return {
        "parts": count,
        "mean_g_mm": abs(mean),
        "mean_deg": angle_deg(mean),
        "sigma_g_mm": None if scatter is None else scatter / count**0.5,
        "scatter_g_mm": scatter,
        "share": abs(mean) * (abs(mean) / power) if power else 0.0,
        "p_value": p_value,
        "significant": p_value is not None and p_value < SIGNIFICANCE,
    }
