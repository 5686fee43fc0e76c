"""Coefficients and learned types as JSON, and back."""

from dataclasses import astuple
from typing import Any

import numpy as np

from heavyspot.arrays import Vectors
from heavyspot.procedure.learning import LearnedMode, PartType
from heavyspot.procedure.requests import Coefficients, Outset, Weight


def plain_coefficients(modes: tuple[Coefficients, ...]) -> list[dict[str, Any]]:
    return [
        {
            "speed_rpm": mode.speed_rpm,
            "damping": mode.damping,
            "influence": _pairs(mode.influence),
            "covariance": _pairs(mode.covariance),
        }
        for mode in modes
    ]


def coefficients_from(plain: list[dict[str, Any]]) -> tuple[Coefficients, ...]:
    return tuple(
        Coefficients(mode["speed_rpm"], mode["damping"], _vectors(mode["influence"]), _vectors(mode["covariance"]))
        for mode in plain
    )


def plain_outset(outset: Outset) -> dict[str, Any]:
    return vars(outset) | {"known": plain_coefficients(outset.known), "earlier": list(map(astuple, outset.earlier))}


def outset_from(plain: dict[str, Any]) -> Outset:
    earlier = tuple(Weight(*each) for each in plain.get("earlier", ()))
    known, empty_bins_g = coefficients_from(plain["known"]), tuple(plain["empty_bins_g"])
    return Outset(known, empty_bins_g, plain.get("tool", {}), earlier, plain.get("calibration", {}))


def plain_type(learned: PartType) -> dict[str, Any]:
    modes = [
        {
            **plain_coefficients((mode.mean,))[0],
            "spread": mode.spread,
            "parts": mode.parts,
            "origin": _pairs(mode.origin),
        }
        for mode in learned.modes
    ]
    return {"modes": modes, "stranger": plain_coefficients(learned.stranger)}


def type_from(plain: dict[str, Any]) -> PartType:
    modes = tuple(
        LearnedMode(mean, mode["spread"], mode["parts"], _vectors(mode["origin"]))
        for mean, mode in zip(coefficients_from(plain["modes"]), plain["modes"], strict=True)
    )
    return PartType(modes, coefficients_from(plain["stranger"]))


def _pairs(vectors: Vectors) -> Any:
    return np.stack([vectors.real, vectors.imag], axis=-1).tolist()


def _vectors(pairs: Any) -> Vectors:
    parts = np.array(pairs, float)
    return np.asarray(parts[..., 0] + 1j * parts[..., 1], complex)
