"""What a change to the rotor is expected to leave, as shares of the tolerance."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from heavyspot.arrays import Reals, Vectors
from heavyspot.balancing.corrections import least_squares, min_max

_ITERATIONS = 150


@dataclass(frozen=True)
class Aim:
    """Each row is a quantity to keep small: what it is now, then what a g·mm in each plane adds."""

    rows: Vectors
    """(rows, 1 + planes)"""
    errors: Vectors
    """(draws, rows, 1 + planes) probable errors in them."""
    slip: float
    """The standard error of each component of a change, as a share of it."""
    sets: Vectors
    """(planes, sets) what a change may be made of."""
    strength: Vectors
    """What a nominal g·mm really is, in each plane."""
    is_min_max: bool = False
    thrift: float = 0.0
    """The share of each plane's effect that counts against it, for the sake of modes that are not known yet."""
    passable: Reals | float = 0.0
    """While modes are still unseen, each row need only be low enough for the rotor to pass it."""
    totals: Vectors | None = None
    """(draws, planes) probable changes that would cancel every mode, with those still unseen."""

    @functools.cached_property
    def best(self) -> Vectors:
        """The change with the least expected residual. Uncertainty counts as residual.

        That keeps the change to what has been tried, and to the least mass.
        """
        stacked, solve = self._stacked(1.0), min_max if self.is_min_max else least_squares
        first = self.sets @ solve(stacked[:, 1:] @ self.sets, stacked[:, 0])
        # That stops a little short even where the effect is well known. A second pass goes nearly all the way.
        left = np.pad(self.rows @ np.append(1, first), (0, len(stacked) - len(self.rows)))
        return np.asarray(first + self.sets @ solve(stacked[:, 1:] @ self.sets, left))

    def bold(self, caution: float) -> Vectors:
        """The same in least squares, with the uncertainty counted this many times."""
        stacked = self._stacked(caution)
        return np.asarray(self.sets @ least_squares(stacked[:, 1:] @ self.sets, stacked[:, 0]))

    def completed(self, fixed: dict[int, complex]) -> Vectors:
        """`best`, with these planes as given, and the others making up for that."""
        change, free = self.best.copy(), [plane for plane in np.flatnonzero(self.best) if plane not in fixed]
        change[list(fixed)] = list(fixed.values())
        pulls = self._stacked(1.0)[:, 1:]
        change[free] -= np.linalg.lstsq(pulls[:, free], pulls @ (change - self.best))[0]
        return change

    def left(self, change: Vectors) -> Reals:
        return np.asarray(np.abs(self.rows @ np.append(1, change)))

    def least_share(self, change: Vectors) -> float:
        """Of this change, to make every row passable."""
        shares = np.linspace(0.25, 1, 16)
        return next((share for share in shares if (self.left(share * change) <= self.passable).all()), 1.0)

    def thriftiest(self) -> Vectors | None:
        """The change that makes every row passable for the least mass, now and later together."""
        if self.totals is None or (self.left(0 * self.best) <= self.passable).all():
            return None
        # Weiszfeld's iteration for a sum of distances. A row's price rises for as long as it is not passable.
        change, floor = self.best, 0.01 * np.abs(self.best).max()
        rows = self.rows / (0.9 * np.reshape(self.passable, (-1, 1)))
        pulls, prices = rows[:, 1:], np.full(len(rows), floor)
        for _ in range(_ITERATIONS):
            nearness = 1 / np.hypot(np.abs(self.totals - change), floor)
            stiffness = np.diag(1 / np.hypot(np.abs(change), floor) + nearness.mean(axis=0))
            priced = pulls.conj().T * prices
            pull = (nearness * self.totals).mean(axis=0) - priced @ rows[:, 0]
            change = np.linalg.solve(stiffness + priced @ pulls, pull)
            left = np.abs(rows @ np.append(1, change))
            prices = np.clip(prices * left.clip(0.5, 2), 1e-9 * floor, 1e6 * floor)
        return change if left.max() < 1.05 else None

    def taken_as_sure(self) -> "Aim":
        """With the same `best`, which is then taken to do just what is expected."""
        rows = np.column_stack([-self.rows[:, 1:] @ self.best, self.rows[:, 1:]])
        return replace(self, rows=rows, errors=0 * self.errors, is_min_max=False)

    def gain(self, change: Vectors) -> float:
        """The share of the larger residuals that it should take away."""
        before, after = (float(np.linalg.norm(self.left(each), 4)) for each in (0 * change, change))
        return 1 - after / max(before, 1e-30)

    def usage(self, change: Vectors, moved_g_mm: Reals | None = None) -> float:
        """About the largest residual to be expected. `moved_g_mm` is the root sum square of each plane's pieces."""
        whole, moved = np.append(1, change), np.abs(change) if moved_g_mm is None else moved_g_mm
        variance = (self._covariance @ whole.conj() @ whole).real
        variance += np.abs(self.rows[:, 1:]) ** 2 @ (2 * (self.slip * moved) ** 2)
        squares = self.left(change) ** 2 + variance
        return float(np.sqrt(np.sum(squares**3) / max(np.sum(squares**2), 1e-30)))

    def doubt(self, change: Vectors) -> float:
        """The standard uncertainty of a change's effect, as a share of it."""
        errors, effect = self.errors[..., 1:] @ change, np.linalg.norm(self.rows[:, 1:] @ change)
        return float(np.sqrt(np.sum(np.abs(errors) ** 2) / (2 * len(errors))) / max(effect, 1e-30))

    @functools.cached_property
    def _covariance(self) -> Vectors:
        return np.asarray(np.einsum("dri,drj->rij", self.errors, self.errors.conj()) / len(self.errors))

    @functools.cached_property
    def _error_root(self) -> Vectors:
        errors = self.errors.reshape(-1, self.rows.shape[1])
        return np.asarray(np.linalg.qr(errors, mode="r") / np.sqrt(len(self.errors)))

    def _stacked(self, caution: float) -> Vectors:
        slips = np.diag(np.hypot(np.sqrt(2) * self.slip, self.thrift) * np.linalg.norm(self.rows, axis=0))[1:]
        return np.vstack([self.rows, caution * self._error_root, slips])
