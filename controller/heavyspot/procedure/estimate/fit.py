"""The most probable rotor, given the runs and what was believed before, and how far from it the real one may be.

    1x = gain * sum over the terms of (term * (unbalance + pulls @ (what the tool really did))) + runout

All but the poles enters as complex numbers with Gaussian priors, so Gauss and Newton's steps are linear algebra.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.procedure.estimate.runs import Block
from heavyspot.procedure.estimate.terms import Terms, pole_of

_DRAWS = 128
_ITERATIONS = 10
_DAMPING_RANGE = np.log([0.001, 0.6])


@dataclass(frozen=True)
class Belief:
    """Influence coefficients that are known beforehand, of the terms added up with these weights."""

    terms: Vectors
    influence: Vectors
    """(probes, planes)"""
    covariance: Vectors
    """(planes, planes)"""


@dataclass(frozen=True)
class Prior:
    poles: Reals
    """(modes, 2) the logarithms of each critical speed and its damping."""
    pole_sigma: Reals
    size_sigma: Reals
    """(terms, probes, 1 + planes) of each term's unbalance as the part came, and of each plane's pull on it."""
    beliefs: list[Belief]
    runout_sigma: Reals
    loads: Vectors
    """(blocks, planes) the g·mm that the tool is meant to have added."""
    slip_root: Vectors
    """Roots are square roots of covariances. This one is of the errors in `loads`."""
    strength_root: Vectors
    """Of the tool's real effect over its nominal one, in each plane."""
    gain_root: Vectors
    """Of the logarithms of each block's gain at each probe."""
    seating: float = 0.0
    """The share by which a pole moves from run to run."""


@dataclass(frozen=True)
class Rotor:
    """Values for all the unknowns. A leading axis may hold many such rotors."""

    sizes: Vectors
    runout: Vectors
    slips: Vectors
    strength: Vectors
    """Less one."""
    gains: Vectors
    seating: Vectors
    poles: Reals


class Fit:
    def __init__(
        self, terms: Terms, blocks_at: Callable[[Vectors], list[Block]], prior: Prior, start: Reals
    ) -> None:
        """`start` is where the search for the poles begins."""
        self.terms, self.prior = terms, prior
        (blocks, planes), probes = prior.loads.shape, len(prior.runout_sigma)
        self._shapes = [prior.size_sigma.shape, (probes,), (blocks, planes), (planes,), (blocks, probes)]
        self._shapes.append((blocks, len(start)))
        roots = [prior.size_sigma.ravel(), prior.runout_sigma, prior.slip_root, prior.strength_root]
        roots += [prior.gain_root, np.full(blocks * len(start), prior.seating)]
        self._roots = [np.diag(root) if root.ndim == 1 else root for root in roots]
        self._believed, self._beliefs = self._belief_rows()
        # The beliefs alone come first, so that the first step starts from coefficients of the right sign.
        scaled = np.linalg.solve(_normal(self._beliefs), self._beliefs.conj().T @ self._believed)
        self._scaled: Vectors = np.asarray(scaled, complex)
        poles, boldness, self.cost = start, 1.0, np.inf
        for _ in range(_ITERATIONS):
            self.blocks, before = blocks_at(pole_of(poles)), self.cost
            step = self._step(poles, boldness)
            poles = poles + step
            poles[:, 1] = poles[:, 1].clip(*_DAMPING_RANGE)
            if abs(self.cost - before) < 1 + 0.01 * self.cost and (np.abs(step) <= 0.5 * self.pole_sigma).all():
                break
            boldness *= 0.5 if self.cost > 1.2 * before else 1
        self.best = self._rotor(self._scaled, poles)

    @property
    def poles(self) -> Vectors:
        return pole_of(self.best.poles)

    @property
    def drawn_poles(self) -> Vectors:
        return pole_of(self.draws.poles)

    @property
    def pole_sigma(self) -> Reals:
        return np.sqrt(self._pole_covariance.diagonal()).reshape(-1, 2)

    @functools.cached_property
    def scatter(self) -> float:
        """How many times further the points lie from their own runs' curves than their sigmas explain, or 1."""
        spare = sum(max(len(each.design) - each.design.shape[1], 0) * len(each.triangle) for each in self.blocks)
        return float(np.sqrt(max((self._within_runs + 10) / (2 * spare + 10), 1)))

    @property
    def surprise(self) -> float:
        """The cost, and that of the noise. A mode that is missing makes the points look noisier than they are."""
        return self.cost + 4 * float(sum(np.log(each.sigma).sum() for each in self.blocks))

    @property
    def misfit(self) -> float:
        """Over 1 where the runs contradict each other, or what was believed."""
        shown = sum(min(len(each.design), each.design.shape[1]) * len(each.triangle) for each in self.blocks)
        return (self.cost - self._within_runs) / self.scatter**2 / (4 * shown + 16)

    @functools.cached_property
    def draws(self) -> Rotor:
        """Rotors that are all about as probable as the real one. They are the same at every call."""
        random, count = np.random.default_rng(0), len(self._scaled)
        normal = random.standard_normal((_DRAWS // 2, 2 * count + self.best.poles.size)) * self.scatter
        normal = np.vstack([normal, -normal])
        poles = normal[:, 2 * count :] @ np.linalg.cholesky(self._pole_covariance).T
        scaled = (normal[:, :count] + 1j * normal[:, count : 2 * count]) @ self._root.T - poles @ self._with_poles.T
        return self._rotor(self._scaled + scaled, self.best.poles + poles.reshape(_DRAWS, *self.best.poles.shape))

    def loads(self, rotor: Rotor) -> Vectors:
        """(blocks, 1 + planes) one, for the unbalance that the part came with, and what the tool really added."""
        added = (self.prior.loads + rotor.slips) * (1 + rotor.strength[..., None, :])
        return np.concatenate([np.ones((*added.shape[:-1], 1)), added], axis=-1)

    def response(self, rotor: Rotor, speeds_rpm: Reals, poles: Vectors | None = None) -> Vectors:
        """(speeds, probes, 1 + planes) the settled 1x in the latest run, and what a nominal g·mm would add."""
        now = rotor.sizes @ self.loads(rotor)[..., None, -1, :, None]
        pulls = rotor.sizes[..., 1:] * (1 + rotor.strength[..., None, None, :])
        sizes = np.concatenate([now, pulls], axis=-1) * np.exp(rotor.gains[..., None, -1, :, None])
        shown = self.terms.steady(self.poles if poles is None else poles, speeds_rpm)
        flat = shown @ sizes.reshape(*sizes.shape[:-2], -1)
        return np.asarray(flat.reshape(*flat.shape[:-1], *sizes.shape[-2:]))

    def at_peaks(self, speeds_rpm: Reals) -> Vectors:
        """(draws, speeds, probes) a peak's height is in doubt with its damping, but not with its exact speed."""
        poles = self.poles.real * (1 - 1j * np.exp(self.draws.poles[..., 1]))
        return self.response(self.draws, speeds_rpm, poles)[..., 0]

    def pull_covariance(self, speed_rpm: float) -> Vectors:
        """(planes, planes) of the influence coefficients at a speed, as a mean over the probes."""
        sigma = self.prior.size_sigma
        root = (sigma.reshape(-1, 1) * self._root[: sigma.size]).reshape(*sigma.shape, -1)[:, :, 1:]
        root = np.tensordot(self.terms.steady(self.poles, np.array([speed_rpm]))[0], root, 1) * self.scatter
        return np.asarray(np.mean(root @ root.conj().transpose(0, 2, 1), axis=0))

    @functools.cached_property
    def _root(self) -> Vectors:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self._information)).conj().T)

    @property
    def _within_runs(self) -> float:
        """The part of the cost that the runs would have each by itself."""
        if not self.prior.loads.size:
            return self.cost
        return float(sum(max(np.sum(np.abs(each.triangle[:, -1, -1]) ** 2), each.run.cost) for each in self.blocks))

    def _rotor(self, scaled: Vectors, poles: Reals) -> Rotor:
        parts = np.split(scaled, np.cumsum([root.shape[1] for root in self._roots])[:-1], axis=-1)
        sizes, runout, slips, strength, gains, seating = (
            (part @ root.T).reshape((*scaled.shape[:-1], *shape))
            for part, root, shape in zip(parts, self._roots, self._shapes, strict=True)
        )
        # Far from the answer a step may ask for any gain at all.
        return Rotor(sizes, runout, slips, strength, gains.real.clip(-5, 5) + 1j * gains.imag, seating, poles)

    def _belief_rows(self) -> tuple[Vectors, Vectors]:
        sigma, count = self.prior.size_sigma, sum(root.shape[1] for root in self._roots)
        _, probes, loads = sigma.shape
        believed, rows = [np.zeros(0, complex)], [np.zeros((0, count), complex)]
        for belief in self.prior.beliefs:
            whiten = np.linalg.inv(np.linalg.cholesky(belief.covariance))
            slopes = np.einsum("t,pq,ij->pitqj", belief.terms, np.eye(probes), whiten @ np.eye(loads)[1:]) * sigma
            rows.append(np.pad(slopes.reshape(-1, sigma.size), ((0, 0), (0, count - sigma.size))))
            believed.append((belief.influence @ whiten.T).ravel())
        return np.concatenate(believed), np.vstack(rows)

    def _step(self, poles: Reals, boldness: float) -> Reals:
        """Moves all but the poles to their best values, and returns the poles' own step."""
        left, slopes, pole_slopes = self._linearised(self._rotor(self._scaled, poles))
        left = np.append(left + slopes @ self._scaled, self._believed)
        slopes, pole_slopes = (
            np.vstack([slopes, self._beliefs]),
            np.pad(pole_slopes, ((0, len(self._believed)), (0, 0))),
        )
        self._information = _normal(slopes)
        wanted = np.column_stack([pole_slopes, left])
        solved = np.linalg.solve(self._information, slopes.conj().T @ wanted)
        # What the other unknowns cannot imitate of a change in the poles, or explain of the readings.
        beyond = np.vstack([wanted - slopes @ solved, solved])
        gram = (beyond.conj().T @ beyond).real
        sigma, off = self.prior.pole_sigma.ravel(), (poles - self.prior.poles).ravel()
        self._pole_covariance = np.linalg.inv(gram[:-1, :-1] + np.diag(sigma**-2))
        step = (self._pole_covariance @ (gram[:-1, -1] - off / sigma**2)).reshape(-1, 2)
        most = boldness * np.column_stack([np.maximum(2 * np.exp(poles[:, 1]), 0.03), np.full(len(poles), 0.7)])
        step /= np.maximum(np.abs(step) / most, 1).max(axis=1, keepdims=True)
        self._with_poles, moved = solved[:, :-1], np.append(-step.ravel(), 1)
        self._scaled, self.cost = (
            solved @ moved,
            float(moved @ gram @ moved + np.sum(((off + step.ravel()) / sigma) ** 2)),
        )
        return np.asarray(step)

    def _linearised(self, rotor: Rotor) -> tuple[Vectors, Vectors, Vectors]:
        """What this rotor leaves unexplained, and how that changes with the scaled unknowns and with the poles."""
        triangles = np.array([each.triangle for each in self.blocks])
        (count, probes, _), modes, poles = rotor.sizes.shape, len(rotor.poles), pole_of(rotor.poles)
        loads, each_block, each_probe = self.loads(rotor), np.eye(len(triangles)), np.eye(probes)
        gains = np.exp(rotor.gains)[:, :, None, None]
        terms, with_pole = triangles[..., :count] * gains, triangles[..., count : count + modes] * gains
        shifts = poles * (1 + rotor.seating) - np.array([each.poles for each in self.blocks])
        terms[..., :modes] += with_pole * shifts[:, None, None]
        sizes = np.einsum("tpj,sj->spt", rotor.sizes, loads)
        whirl, pulls = np.einsum("sprt,spt->spr", terms, sizes), terms @ rotor.sizes[..., 1:].transpose(1, 0, 2)
        with_pole = with_pole * sizes[:, :, None, :modes] * poles
        slopes = [
            terms[..., None, None] * each_probe[:, None, None, :, None] * loads[:, None, None, None, None],
            triangles[..., -2, None] * each_probe[:, None],
            (pulls * (1 + rotor.strength))[..., None, :] * each_block[:, None, None, :, None],
            pulls * (self.prior.loads + rotor.slips)[:, None, None],
            whirl[..., None, None] * each_block[:, None, None, :, None] * each_probe[:, None, None],
            with_pole[..., None, :] * each_block[:, None, None, :, None],
        ]
        scaled = [
            each.reshape(whirl.size, len(root)) @ root for each, root in zip(slopes, self._roots, strict=True)
        ]
        pole_slopes = np.stack([with_pole, with_pole * 1j * poles.imag / poles], axis=-1)
        left = triangles[..., -1] - whirl - triangles[..., -2] * rotor.runout[:, None]
        return left.ravel(), np.hstack(scaled), pole_slopes.reshape(whirl.size, 2 * modes)


def _normal(slopes: Vectors) -> Vectors:
    return np.asarray(slopes.conj().T @ slopes + np.eye(slopes.shape[1]))
