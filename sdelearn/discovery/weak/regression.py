"""Weighted least squares on the weak form of one field, and the choice of its terms."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from sdelearn.discovery import subsets
from sdelearn.discovery.score import RESOLUTION
from sdelearn.discovery.subsets import Subset
from sdelearn.estimation.weak_form import Columns, Rows

PRICE = 0.5  # by how much an elementary term must lower the logarithm of the misfit
_LARGEST = 12  # the most terms that are chosen for one equation


@dataclass(frozen=True, eq=False)
class SubsetFit:
    """
    Attributes:
        chosen: the optional columns in use.
        prediction: the right side that they and the required ones give.
        misfit: the weighted squared residual, with the target's squared length as its unit.
        floor: the misfit that the quadrature in time may cause by itself.
        cost: the summed complexity of the chosen columns.
    """

    chosen: Subset
    prediction: Rows
    misfit: float
    floor: float
    cost: float


class WeakRegression:
    """change − known ≈ Σ constant × column, with each row weighted by how far it can be trusted."""

    resolution = RESOLUTION

    def __init__(self, change: Rows, known: Rows, noise: np.ndarray, degrees: np.ndarray) -> None:
        """`noise` is the least variance of each row; `degrees` orders the test functions."""
        self.target = change - known
        self._power = np.maximum(change[0] ** 2, self.target[0] ** 2)
        _, harmonics, _, _ = self._power.shape
        slowness = np.log2(np.arange(1, harmonics + 1)).round().astype(int)
        roughness = np.unique((4 * np.log1p(degrees / 8)).astype(int), return_inverse=True)[1]
        bands = slowness[:, None, None] * (roughness.max() + 1) + roughness
        self._bands = np.broadcast_to(bands, self._power.shape)
        self._present = self._power > 0
        self._noise = self._band_mean(np.broadcast_to(noise, self._power.shape))
        self._weight_smooth_tests()

    def unweighed(self) -> "WeakRegression":
        """A copy of the regression with its initial weights.

        Reweighting gives little weight to any band in which a part of F is missing.
        """
        other = copy.copy(self)
        other._weight_smooth_tests()
        return other

    @property
    def rows(self) -> int:
        """How many rows carry weight."""
        return len(self._weights)

    def weighted(self, columns: Columns) -> Float[np.ndarray, "row column"]:
        rows = columns[:, 0].reshape(len(columns), self._power.size)
        return (rows[:, self._used] * self._weights).T

    def reweighed(self, prediction: Rows) -> "WeakRegression":
        """Weight rows by the inverse of the scatter that a good fit leaves in rows like them.

        Noise, truncation and the quadrature in time then need no model. Bands that hold little but
        scatter are dropped: noisy columns there would only bias the constants towards zero.
        """
        squares = (self.target[0] - prediction[0]) ** 2
        power = self._band_mean(self._power)
        # Were a band allowed to be all but exact, it would drown the misfit of the others.
        least = self.resolution**2 * (4 * power + self._power.mean()) + 1e-300
        variance = np.maximum(self._band_mean(squares), self._noise / 2) + least
        signal = np.clip(1 - 2 * variance / (power + 1e-300), 0, None)
        # What is measured far more finely than the field changes must count, explained or not.
        reference = power + 1e-4 * self._power.mean() + 1e-300
        signal = np.maximum(signal, 0.3 * (1 - 30 * self._noise / reference))
        if signal.max() < 0.1:
            return self
        weights = signal / variance * self._present
        windows = (weights * squares).sum((1, 2, 3), keepdims=True)
        # A window that misses over three times the median is weighted down.
        outlying = np.maximum(1, windows / (3 * np.median(windows) + 1e-300))
        other = copy.copy(self)
        other._set_weights(np.sqrt(weights / outlying))
        return other

    def misfit(self, columns: Columns, ridge: np.ndarray) -> float:
        """The misfit with all of these columns, by generalised cross-validation."""
        spare = max(1 - len(columns) / max(self.rows, 1), 0.1)
        return float(self._triangle([columns], ridge)[0][-1, -1] / spare) ** 2

    def unexplained(self, prediction: Rows) -> float:
        """The squared share of the slow change that a fit misses beyond noise, in the L² norm.

        The worst third of the windows is left out: a start may be too fast for the snapshots.
        """
        excess = (self.target[0] - prediction[0]) ** 2 - 2 * self._noise
        excess, power = (rows[:, :3].sum((1, 2, 3)) for rows in (excess, self._power))
        kept = np.argsort(excess)[: len(excess) - len(excess) // 3]
        return max(0.0, float(excess[kept].sum() / (power[kept].sum() + 1e-300)))

    def solve(self, columns: Columns, ridge: np.ndarray) -> Float[np.ndarray, " column"]:
        triangle, lengths = self._triangle([columns], ridge)
        return np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1]) / lengths

    def select(
        self,
        required: Columns,
        optional: Columns,
        costs: np.ndarray,
        elementary: np.ndarray,
        ridge: np.ndarray,
    ) -> list[SubsetFit]:
        """The best law of each length, and the best short ones of `elementary` columns; best first.

        Laws are ranked by log(misfit that further terms could remove) + PRICE × complexity.

        Args:
            ridge: the damping of each required column, relative to its length.
        """
        count = len(required)
        triangle, lengths = self._triangle([required, optional], ridge)
        # Below its first rows, the triangle holds what the required columns cannot explain.
        rest = triangle[count:, count:]
        largest = min(_LARGEST, len(optional), max(2, (self.rows - count) // 6))
        misfits = subsets.search(rest[:, :-1], rest[:, -1], costs, largest)

        def fit(chosen: Subset) -> SubsetFit:
            used = [*range(count), *(count + n for n in chosen)]
            constants = np.linalg.lstsq(triangle[:, used], triangle[:, -1])[0] / lengths[used]
            prediction = np.tensordot(constants[:count], required, 1)
            prediction += np.tensordot(constants[count:], optional[list(chosen)], 1)
            residual = self.target - prediction
            error = float(np.square(self.weighted((residual - residual[::-1])[None])).sum())
            cost = float(costs[list(chosen)].sum())
            return SubsetFit(chosen, prediction, misfits[chosen], error + self.resolution**2, cost)

        closest = fit(min(misfits, key=misfits.__getitem__))
        # Chance alone lets the best of many columns remove a dozen rows' worth of misfit.
        scatter = float(np.square(self._weights) @ self._noise.ravel()[self._used]) / 2
        noise = max(closest.misfit, scatter) * min(1, max(0.2, 80 / max(self.rows - count, 1)))

        def score(chosen: Subset) -> float:
            removable = misfits[chosen] - closest.misfit
            return math.log(removable + noise + closest.floor) + PRICE * costs[list(chosen)].sum()

        ranked = sorted(misfits, key=score)
        by_length = {len(chosen): chosen for chosen in reversed(ranked)}
        (simple,) = elementary.nonzero()
        few = subsets.search(rest[:, simple], rest[:, -1], costs[simple], min(3, len(simple)))
        few = {tuple(simple[list(chosen)].tolist()): misfit for chosen, misfit in few.items()}
        misfits = few | misfits
        best = set(by_length.values())
        for length, number in (2, 3), (3, 2):
            best.update(sorted((one for one in few if len(one) == length), key=score)[:number])
        # A longer law that gains next to nothing on one inside it is the same law.
        idle = {b for a in best for b in best if {*a} < {*b} and misfits[b] > 0.97 * misfits[a]}
        best = best - idle | {ranked[0]}
        return [
            fit(chosen) for chosen in sorted(best, key=lambda one: (one != ranked[0], score(one)))
        ]

    def _triangle(self, groups: list[Columns], ridge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """R in the QR of [unit columns, target] with the first group damped; the columns' norms."""
        matrix = np.hstack([self.weighted(columns) for columns in (*groups, self.target[None])])
        lengths = np.linalg.norm(matrix[:, :-1], axis=0)
        lengths[lengths == 0] = 1
        matrix[:, :-1] /= lengths
        damping = np.zeros(matrix.shape[1])
        damping[: len(groups[0])] = np.maximum(ridge, 1e-9)
        return np.asarray(np.linalg.qr(np.vstack([matrix, np.diag(damping)]), mode="r")), lengths

    def _band_mean(self, values: np.ndarray) -> np.ndarray:
        sums = np.bincount(self._bands.ravel(), (values * self._present).ravel())
        counts = np.bincount(self._bands.ravel(), self._present.ravel())
        return (sums / np.maximum(counts, 1))[self._bands]

    def _weight_smooth_tests(self) -> None:
        """Set the initial weights, which favour slow and smooth test functions."""
        slow = 1 / np.arange(1, self._power.shape[1] + 1)[:, None, None]
        self._set_weights(slow * np.sqrt(self._band_mean(self._power)) ** 0.5 * self._present)

    def _set_weights(self, weights: np.ndarray) -> None:
        self._used = np.flatnonzero(weights)
        size = math.sqrt((weights**2 * self._power).sum())
        self._weights = weights.ravel()[self._used] / (size or 1)
