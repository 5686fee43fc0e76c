"""The 1x against speed in a run-up or coast-down, and the critical speeds that it shows."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.errors import InputError
from heavyspot.signals.detector import detect
from heavyspot.signals.spectrum import between

_MOST_POINTS = 300
_FEWEST_POINTS = 8
_FEWEST_SAMPLES = 24
_MOST_MODES = 5
_DAMPING_RANGE = (0.001, 0.35)
# A further mode must remove this share of the misfit, and show this much beside the channel's largest reading.
_LEAST_GAIN = 0.3
_LEAST_PEAK_SHARE = 0.05
_LEAST_PEAK_SIGMAS = 5.0
_MODEL_ERROR = 0.003
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, slots=True, eq=False)
class Sweep:
    """One reading for each short stretch of revolutions, in order of time."""

    times_s: Reals
    speeds_rpm: Reals
    vectors: Vectors
    """(points, channels)"""
    sigma: Reals
    """(points, channels)"""
    revolutions: int = 0
    """In each reading, which is a mean over the speeds that they span."""


@dataclass(frozen=True, slots=True)
class Critical:
    rpm: float
    damping: float
    """As a fraction of critical damping."""
    rpm_sigma: float
    damping_sigma: float
    haste: float
    """The mode's settling time over the time spent in its half-power band. Zero if the readings show no lag."""

    @property
    def amplification(self) -> float:
        return 1 / (2 * self.damping)


def track_sweep(times_s: Reals, samples: Reals, tach_s: Reals) -> Sweep | None:
    """Takes what `detect` takes. None if there are too few revolutions for a curve."""
    revolutions = len(tach_s) - 1
    per_turn = max(between(times_s, samples, tach_s)[1].shape[1] / revolutions, 1)
    length = int(max(2, np.ceil(_FEWEST_SAMPLES / per_turn), np.ceil(revolutions / _MOST_POINTS)))
    points = []
    for start in range(0, revolutions - length + 1, length):
        edges_s = tach_s[start : start + length + 1]
        try:
            found = detect(*between(times_s, samples, edges_s), edges_s)
        except InputError:
            # A gap in the samples leaves a gap in the curve.
            continue
        points.append(((edges_s[0] + edges_s[-1]) / 2, found.rpm, found.vector, found.sigma))
    if len(points) < _FEWEST_POINTS:
        return None
    middles_s, speeds_rpm, vectors, sigma = (np.array(column) for column in zip(*points, strict=True))
    return Sweep(middles_s, speeds_rpm, vectors, sigma, length)


def find_criticals(sweep: Sweep) -> list[Critical]:
    """Fit modes, shared by all channels, one more at a time while each explains the readings clearly better.

    A mode is a pair of poles, over a parabola for runout and distant modes. That form holds for displacement,
    velocity and acceleration alike, so the probes' kinds need not be known. The modes are tried
    both as settled at each speed and as lagging behind the sweep.
    """
    models = [_Model(sweep, is_settled) for is_settled in (True, False)]
    if not models[0].vectors.shape[1]:
        return []
    fits = [(*_fit_modes(model), model) for model in models]
    # Spare modes can mimic a transient, so each must earn its place here too.
    modes, slopes, misfit, model = min(fits, key=lambda fit: fit[2] / (1 - _LEAST_GAIN) ** (len(fit[0]) / 2))
    slowest = float(model.speeds.min())
    if not len(modes):
        return []
    freedom = 2 * (len(model.speeds) - len(modes) - 3) * model.vectors.shape[1] - len(modes)
    spreads = np.sqrt(np.abs(np.diag(np.linalg.pinv(slopes.T @ slopes))) * misfit / freedom).reshape(-1, 2)
    found = []
    for (speed, damping), spread, shows in zip(
        np.exp(modes).reshape(-1, 2), spreads, model.shows(modes), strict=True
    ):
        is_crossed = slowest < speed * (1 - damping / 2) and speed * (1 + damping / 2) < 1
        if shows and is_crossed and _DAMPING_RANGE[0] < damping < _DAMPING_RANGE[1] and spread[1] < 0.35:
            rpm = float(speed * sweep.speeds_rpm.max())
            haste = model.haste(float(speed), float(damping))
            sigmas = float(rpm * spread[0]), float(damping * spread[1])
            found.append(Critical(rpm, float(damping), *sigmas, haste))
    return sorted(_without_echoes(found), key=lambda critical: critical.rpm)


def _fit_modes(model: "_Model") -> tuple[Reals, Reals, float]:
    """The modes, the misfit's slopes with respect to them, and its sum of squares."""
    from scipy.optimize import least_squares

    lower = np.log([0.7 * model.speeds.min(), _DAMPING_RANGE[0] / 2])
    upper = np.log([1.5, 2 * _DAMPING_RANGE[1]])
    guesses = np.log(list(itertools.product(np.quantile(model.speeds, np.linspace(0, 1, 40)), (0.015, 0.08))))
    modes, slopes = np.empty(0), np.empty((0, 0))
    misfit = model.squares(modes)
    for count in range(1, min(_MOST_MODES, (len(model.speeds) - 6) // 4) + 1):
        start = min((np.append(modes, guess) for guess in guesses), key=model.squares)
        fit = least_squares(model.misfit, start, bounds=(np.tile(lower, count), np.tile(upper, count)), max_nfev=40)
        if 2 * fit.cost > (1 - _LEAST_GAIN) * misfit or misfit - 2 * fit.cost < 50:
            break
        modes, slopes, misfit = fit.x, np.asarray(fit.jac), 2 * fit.cost
    return modes, slopes, misfit


class _Model:
    """Modes are given as logarithms: of the speed over the highest, then of the damping, for each in turn."""

    def __init__(self, sweep: Sweep, is_settled: bool) -> None:
        rates = _rates(sweep)
        self.rates = None if is_settled else rates
        self.speeds = sweep.speeds_rpm / sweep.speeds_rpm.max()
        half_spans = rates * np.pi * sweep.revolutions / self.speeds
        self._spanned = (self.speeds + _NODES[:, None] * half_spans)[..., None]
        largest, noise = np.abs(sweep.vectors).max(axis=0), np.median(sweep.sigma, axis=0)
        live = largest > np.maximum(3 * noise, 1e-9 * largest.max())
        self.vectors = sweep.vectors[:, live] / np.hypot(noise, _MODEL_ERROR * largest)[live]

    def misfit(self, modes: Reals) -> Reals:
        basis = self._basis(modes)
        return np.asarray(self.vectors - basis @ np.linalg.lstsq(basis, self.vectors)[0]).ravel().view(np.float64)

    def squares(self, modes: Reals) -> float:
        return float(np.sum(self.misfit(modes) ** 2))

    def shows(self, modes: Reals) -> list[bool]:
        basis = self._basis(modes)
        count = len(modes) // 2
        shares = np.linalg.lstsq(basis, self.vectors)[0][:count]
        # The third largest, since a knock can raise one reading or two.
        peaks = np.abs(shares) * np.sort(np.abs(basis[:, :count]), axis=0)[-3, :, None]
        least = np.maximum(_LEAST_PEAK_SHARE * np.abs(self.vectors).max(axis=0), _LEAST_PEAK_SIGMAS)
        return [bool(row.any()) for row in peaks > least]

    def haste(self, speed: float, damping: float) -> float:
        if self.rates is None:
            return 0.0
        return float(abs(self.rates[np.abs(self.speeds - speed).argmin()])) / (2 * (damping * speed) ** 2)

    def _basis(self, modes: Reals) -> Vectors:
        pole = _poles(modes)
        resonant = 1 / (pole - self._spanned)
        if self.rates is not None:
            from scipy.special import erfcx

            # A mode's exact response to a steady ramp, which tends to the settled one as the rate falls.
            root = np.sqrt(0.5j * self.rates[:, None])
            resonant = 0.5j * np.sqrt(np.pi) / root * erfcx(0.5j * (pole - self._spanned) / root)
        return _terms(pole, self.speeds[:, None], np.tensordot(_WEIGHTS / 2, resonant, 1))


def _poles(modes: Reals) -> Vectors:
    natural, damping = np.exp(modes).reshape(-1, 2).T
    return np.asarray(natural * (np.sqrt(1 - damping**2) - 1j * damping))


def _terms(poles: Vectors, speeds: Reals, resonant: Vectors) -> Vectors:
    return np.hstack([resonant, 1 / (poles.conj() + speeds), speeds ** np.arange(3)])


def _rates(sweep: Sweep) -> Reals:
    """The angular acceleration at each point, over the square of the highest angular speed. Never quite zero."""
    points = np.arange(len(sweep.times_s))
    reach = max(2, len(points) // 20)
    before, after = np.maximum(points - reach, 0), np.minimum(points + reach, points[-1])
    rpm_s = (sweep.speeds_rpm[after] - sweep.speeds_rpm[before]) / (sweep.times_s[after] - sweep.times_s[before])
    rates = rpm_s * 30 / (np.pi * sweep.speeds_rpm.max() ** 2)
    return np.where(np.abs(rates) < 1e-9, 1e-9, rates)


def _without_echoes(found: list[Critical]) -> list[Critical]:
    """A mode crossed in haste rings on, and the beats look like more modes beside it. The surest one stays."""
    kept: list[Critical] = []
    for critical in sorted(found, key=lambda each: each.damping_sigma / each.damping):
        if not any(abs(critical.rpm / other.rpm - 1) < _reach(other, critical) for other in kept):
            kept.append(critical)
    return kept


def _reach(first: Critical, second: Critical) -> float:
    return max(each.damping * (0.5 + 12 * math.sqrt(each.haste) * (each.haste > 0.05)) for each in (first, second))
