"""Error bars of least squares that hold when the residuals are correlated, or few.

The covariance is a sandwich for noise with a memory in time, plus what noise in given readings
adds. It is widened if the noise is stronger where it matters, or if leaving out one block of
readings after another moves the constants by more than it allows (Künsch, 1989), as a misfit does.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import chdtri

from sdelearn.estimation.encoded_data import FEW_PROBES
from sdelearn.estimation.evidence import RIDGE
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.unknowns import NO_PRIOR
from sdelearn.inference import blocks
from sdelearn.inference.autoregression import Autoregression, Channels
from sdelearn.inference.noise_propagation import propagated_noise

BLOCKS = 12  # blocks of the jackknife
_BY_CHANCE = 0.05  # level of the tests that widen an error
_SURE = 0.01  # level of the jackknife's upper limit on the widening
_ALONE = 100  # variance ratio without a block above which the others cannot check it
_MOST_JOINT = 64  # most constants of the instrument that enter the joint covariance
_TINY = 1e-150
_SINGULAR = 1e8  # variance inflation that only rounding keeps finite


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of the solve's constants, and then of the instrument's free ones.

    Attributes:
        covariance: that of the leading constants; of all, unless the instrument has very many.
        freedom: the degrees of freedom of each standard error.
        inflation: each variance over that which the curvature of the deviance gives.
        sampling: the same, for the share of it that comes from the readings and from no prior.
    """

    covariance: Float[np.ndarray, "first first"]
    stderr: Float[np.ndarray, " constant"]
    freedom: Float[np.ndarray, " constant"]
    inflation: Float[np.ndarray, " first"]
    sampling: Float[np.ndarray, " first"]

    def widened(self, factor: float) -> "Errors":
        covariance, inflation = factor**2 * self.covariance, factor**2 * self.inflation
        return Errors(covariance, factor * self.stderr, self.freedom, inflation, self.sampling)


class Regression:
    """A misfit's weighted residuals and their slopes, in the order of `Channels`.

    Attributes:
        weak, stated: the curvature that each unknown gets from the default and the user's priors.
        scattered: the variance of the user's priors' gradient, if the truth is drawn from them.
    """

    def __init__(self, misfit: Misfit) -> None:
        self.misfit, problem = misfit, misfit.problem
        table, unknowns, free = problem.table, problem.unknowns, problem.instrument.free
        used = np.flatnonzero(problem.used)
        self.rows = used[np.argsort(table.channels[used], kind="stable")]
        self.records = Channels(np.diff(table.channels[self.rows], prepend=-1) == 0)
        self.residuals = misfit.residuals.imputed(table, misfit.model)[self.rows]
        self.is_joint = free.sum() <= _MOST_JOINT
        if self.is_joint:
            slopes = np.c_[misfit.jacobian, misfit.projection.matrix[:, free].toarray()]
        else:
            slopes = misfit.projection.without(misfit.jacobian)
        extra = slopes.shape[1] - len(unknowns)
        self.named = np.r_[np.arange(len(unknowns.names)), len(unknowns) + np.arange(extra)]
        # A constant that does nothing at all is known to within a thousand times its size.
        prior = np.maximum(unknowns.prior(misfit.values)[1], 1e-3 / unknowns.lengths(misfit.values))
        prior, slopes = np.r_[prior, np.zeros(extra)], slopes[self.rows]
        self.lengths = np.hypot(np.linalg.norm(slopes, axis=0), prior).clip(
            np.finfo(float).tiny ** 0.25
        )
        self.slopes = slopes / self.lengths
        inflations = np.zeros(len(prior))
        inflations[: len(unknowns.names)] = [p.inflation * (p != NO_PRIOR) for p in unknowns.priors]
        self.stated = (prior / self.lengths) ** 2 * (inflations > 0)
        self.weak = (prior / self.lengths) ** 2 * (inflations == 0) + RIDGE
        self.scattered = inflations * self.stated
        self.curvature = self.slopes.T @ self.slopes + np.diag(self.weak + self.stated)
        self.inverse = np.linalg.inv(self.curvature)
        self.freedom = max(len(used) - len(unknowns) - int(free.sum()), 1)

    @cached_property
    def influence(self) -> Float[np.ndarray, "reading named"]:
        """The change of each named constant, times its length, per unit of a residual."""
        return np.asarray(self.slopes @ self.inverse[:, self.named])

    @cached_property
    def autoregression(self) -> Autoregression:
        seen = np.linalg.norm(self.slopes, axis=0) > 1e-3
        return Autoregression.of(self.records, self.slopes[:, seen], self.residuals, self.freedom)

    @cached_property
    def propagated_noise(self) -> Float[np.ndarray, "draw reading"]:
        return propagated_noise(self.misfit, max(self.autoregression.correlation, 0))[:, self.rows]

    @property
    def is_undetermined(self) -> Bool[np.ndarray, " named"]:
        """Whether each named constant's effect can be reproduced exactly by the others."""
        return np.asarray(self.inverse.diagonal()[self.named] > _SINGULAR)

    def shift(self, change: Float[np.ndarray, " reading"]) -> Float[np.ndarray, " named"]:
        """How far the named constants would move under a change of the weighted residuals."""
        return np.asarray(-change[self.rows] @ self.influence / self.lengths[self.named])

    def errors(self, with_givens: bool = True) -> Errors:
        return self._errors if with_givens else self._named_errors(with_givens=False)

    @cached_property
    def _errors(self) -> Errors:
        return self._named_errors(with_givens=True)

    def _named_errors(self, with_givens: bool) -> Errors:
        found = self.errors_in(np.eye(len(self.lengths))[self.named], with_givens)
        if self.is_joint:
            return found
        stderr = np.r_[found.stderr, self._instrument_errors(found.covariance)]
        more = np.full(len(stderr) - len(found.freedom), self.freedom)
        return replace(found, stderr=stderr, freedom=np.r_[found.freedom, more])

    def errors_of(self, sums: Float[np.ndarray, "sum named"], with_givens: bool = True) -> Errors:
        """The errors of weighted sums of the named constants, each checked in its own right."""
        return self.errors_in(sums @ np.eye(len(self.lengths))[self.named], with_givens)

    def errors_in(self, sums: Float[np.ndarray, "sum unknown"], with_givens: bool = True) -> Errors:
        """The errors of weighted sums of all unknowns."""
        sizes = np.linalg.norm(sums / self.lengths, axis=1).clip(_TINY)
        sums = sums / self.lengths / sizes[:, None]
        response = self.inverse @ sums.T
        influence = self.slopes @ response
        # What the readings do not inform rests on the priors.
        weak, stated, scattered = (
            (response.T * own) @ response for own in (self.weak, self.stated, self.scattered)
        )
        covariance, freedom = self._sandwich(influence, weak + scattered)
        if with_givens and len(self.propagated_noise):
            moves = self.propagated_noise @ influence
            covariance = covariance + moves.T @ moves / len(moves)
        whole = covariance.diagonal() + weak.diagonal() + scattered.diagonal() + _TINY
        widening = np.ones(len(sums))
        checks = [self._jackknife(block, sums, whole) for block in self._blocks]
        for ratio, own in [self._uneven_noise(influence), *checks]:
            wider = (ratio > chdtri(own, _BY_CHANCE) / own) & (ratio > widening)
            widening, freedom = np.where(wider, ratio, widening), np.where(wider, own, freedom)
        if checks:  # a misfit looks like uneven noise too, so widen no further than blocks allow
            most = np.max([ratio * own / chdtri(own, 1 - _SURE) for ratio, own in checks], 0)
            widening = np.minimum(widening, most.clip(1))
        sampled, white = (
            widening * covariance.diagonal() + _TINY,
            np.square(influence).sum(0) + _TINY,
        )
        covariance = (covariance + weak) * np.sqrt(np.outer(widening, widening)) + scattered
        covariance *= np.outer(sizes, sizes)
        inflation = (sampled + scattered.diagonal()) / (white + stated.diagonal())
        return Errors(
            covariance, np.sqrt(covariance.diagonal()), freedom, inflation, sampled / white
        )

    def _sandwich(self, influence: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sandwich covariance for AR(1) noise, and its degrees of freedom.

        Uncertainty in the correlation lowers those (Satterthwaite, 1946).
        """
        autoregression = self.autoregression
        distinct = {
            rho: self.records.covariance(influence, rho) for rho in set(autoregression.correlations)
        }
        pairs = zip(autoregression.correlations, autoregression.variances, strict=True)
        drawn = np.array([variance * distinct[rho] for rho, variance in pairs])
        variances, mean = np.einsum("dii->di", drawn) + _TINY, drawn.mean(0)
        scales = np.sqrt(np.exp(np.log(variances).mean(0)) / variances.mean(0))
        doubt = np.log(variances + prior.diagonal()).var(0)
        return mean * np.outer(scales, scales), 2 / (2 / self.freedom + doubt)

    def _uneven_noise(self, influence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The influence-weighted over the plain residual variance, and its degrees of freedom."""
        squares = self.records.whitened(self.residuals, self.autoregression.correlation) ** 2
        shares = influence**2 / (np.square(influence).sum(0) + np.finfo(float).tiny)
        return squares @ shares / (squares.mean() or 1), 1 / np.square(shares).sum(0).clip(RIDGE)

    @cached_property
    def _blocks(self) -> list[np.ndarray]:
        """The jackknife's blocks, narrow where readings have influence so that none dominates."""
        table, own = self.misfit.problem.table, self.influence[:, : len(self.misfit.constants)]
        weights = (abs(own) / (abs(own).mean(0) + RIDGE)).sum(1) + RIDGE
        found = [blocks.stretches(table, self.rows, BLOCKS, weights)]
        if len(table.positions) > FEW_PROBES:
            found.append(blocks.tiles(table, self.rows, BLOCKS, weights))
        return [block for block in found if block.max() > 1]

    def _jackknife(
        self, block: np.ndarray, sums: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The block jackknife's variances over `variances`, and their degrees of freedom."""
        white, ratios, weights = (sums @ self.inverse * sums).sum(1) + _TINY, [], []
        for number in range(block.max() + 1):
            slopes = self.slopes[block == number]
            without = sums @ np.linalg.inv(self.curvature - slopes.T @ slopes)
            move = without @ (slopes.T @ self.residuals[block == number])
            expected = ((without * sums).sum(1) / white - 1).clip(np.finfo(float).eps)
            ratios.append(move**2 / (expected * variances))
            # The block's share of the information. If nearly all, the others cannot check it.
            weights.append(np.where(expected < _ALONE, expected / (1 + expected), 0) + RIDGE**2)
        shares = np.array(weights) / np.sum(weights, 0)
        return (shares * ratios).sum(0), (1 / np.square(shares).sum(0) - 1).clip(1)

    def _instrument_errors(self, covariance: np.ndarray) -> np.ndarray:
        """The instrument's standard errors: from white noise, and from the other constants."""
        misfit, free = self.misfit, self.misfit.problem.instrument.free
        followers = misfit.projection.coefficients(misfit.jacobian)[free] / self.lengths
        whole = self.inverse.copy()
        lengths = self.lengths[self.named]
        whole[np.ix_(self.named, self.named)] += np.diag(
            (covariance.diagonal() * lengths**2 - whole.diagonal()[self.named]).clip(0)
        )
        own = misfit.projection.variances()[free] * len(self.rows) / self.freedom
        return np.asarray(np.sqrt(own + ((followers @ whole) * followers).sum(1)))
