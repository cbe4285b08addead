"""The normal equations of the states, and the defects' variance of greatest evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from sdelearn.errors import DivergenceError
from sdelearn.estimation.evidence import Linearised, Quadratic
from sdelearn.estimation.sharing import Runs
from sdelearn.estimation.smoothness import with_priors
from sdelearn.estimation.tridiagonal import Elimination, eliminate
from sdelearn.symbolic.terms import Law

_PROFILE = 5  # parameters that the BIC counts for the defects' spread over the modes
_FARTHEST = 16  # powers of ten by which the ratio may rise if rounding defeats the first
_LEAST_WALK = 1e-2  # ridge on the covariance of the driven values' steps, relative to its mean


@dataclass
class SampleTerms:
    """χ² of the samples as a quadratic in the states at all times; see `sample_curvature`.

    Attributes:
        runs: the arrays are at the times of this rank's runs, and the numbers are of all.
        count: the number of samples without glitches; `total_count` includes those.
        constant: what the noise model adds to the deviance.
        least_scale: the least factor on the noise's variance that the fit may claim.
        information: an average time's information on each entry of a slowly changing state.
    """

    runs: Runs
    misfit: float
    descent: Float[Tensor, "time entry"]
    diagonal: Float[Tensor, "time entry entry"]
    below: Float[Tensor, "time entry entry"] | None
    count: int
    total_count: int
    constant: float
    least_scale: float
    information: Float[Tensor, " entry"] = field(init=False)

    def __post_init__(self) -> None:  # not on demand, since all ranks must sum at the same point
        information = self.diagonal.diagonal(dim1=1, dim2=2)
        if self.below is not None:
            information = information + 2 * self.below.diagonal(dim1=1, dim2=2)
        information = self.runs.mean(information)
        information = information.where(information != 0, information.mean())  # hidden rates
        self.information = information.clamp(min=1e-2 * float(information.mean()))


@dataclass(frozen=True)
class DrivenSteps:
    """How the values at driven ends change from each state to the next.

    Attributes:
        rows: orthonormal; they read those values off a state.
        lengths: of the intervals, over their mean.
    """

    rows: Float[Tensor, "driven entry"]
    steps: Float[Tensor, "interval driven"]
    lengths: Float[Tensor, "interval 1"]


@dataclass(frozen=True)
class Smoothed(Linearised):
    """A linearised likelihood, with the factorisation that moves its states.

    Attributes:
        misfit: χ² at the best values of the law's own parameters.
        information: an average time's information on each free entry.
    """

    misfit: float
    runs: Runs
    free: Int[Tensor, " entry"]
    information: Float[Tensor, " entry"]
    elimination: Elimination

    def state_step(self, change: Sequence[float]) -> Float[Tensor, "time entry"]:
        """The step of the free entries that goes with a `change` of the parameters."""
        solution = self.elimination.solve(self.elimination.products.new_tensor([1, 0, *change]))
        pairs = zip(solution, self.runs.own_counts, strict=True)
        return self.runs.joined(torch.cat([run[:count] for run, count in pairs]))


class Smoother:
    """Minimises χ² of the samples + that of the defects + that of the first states."""

    def __init__(
        self,
        free: Int[Tensor, " entry"],
        samples: SampleTerms,
        firsts: tuple[Float[Tensor, "run entry"], Float[Tensor, " entry"]],
        defects: tuple[Float[Tensor, "interval entry"], Float[Tensor, "interval entry"]],
        derivatives: Float[Tensor, "interval entry column"],
        driven: DrivenSteps,
        values: np.ndarray,
        law: Law,
    ) -> None:
        """
        Args:
            firsts, defects: values, and variances; the defects' up to a factor.
            derivatives: see `Transitions.derivatives`. They alone are of this rank's runs only.
            values: of the law's own parameters, which come first.
        """
        self.free, self.samples = free, samples
        runs, counts = samples.runs, samples.runs.counts
        self.values, self.law = values, law
        size, (first, prior), (defect, variance) = len(free), firsts, defects
        typical = float(runs.mean(samples.diagonal.diagonal(dim1=1, dim2=2)).mean())
        # Between few samples, defects that die out at once can pass for noise.
        self.sparse = samples.count < sum(counts) * size / 2
        self.least_ratio = max(1e-2 / max(counts) ** 2, 1e-9)
        self.constant = samples.constant + len(counts) * float(prior.log().sum())
        self.constant += float((variance / typical).log().sum())
        self.freedom = variance.numel() - driven.steps.numel()
        self.misfit = samples.misfit + float((first.square() / prior).sum())

        counts, first = runs.own_counts, first[runs.own]
        self.diagonal = _padded(samples.diagonal, counts).clone()
        absent = _padded(torch.ones_like(samples.descent), counts) == 0
        self.diagonal.diagonal(dim1=2, dim2=3).add_(absent)
        self.diagonal[:, 0].diagonal(dim1=1, dim2=2).add_(1 / prior)
        self.descent = _padded(samples.descent, counts).clone()
        self.descent[:, 0] -= first / prior
        self.above = None if samples.below is None else _padded(samples.below, counts)[:, 1:].mT

        # All that the defects add is for a ratio of 1.
        weights, last = typical / variance, derivatives.shape[-1] - len(driven.rows)
        rows = torch.cat(
            [derivatives[..., :size], defect[runs.intervals, :, None], derivatives[..., size:last]],
            -1,
        )
        after, self.walk = None, (0.0, 0)
        if len(driven.rows):
            response = derivatives[..., last:] @ driven.rows
            rows[..., :size] -= response
            after = torch.eye(size).to(response) - response
            self._walk(driven, weights)
        weights = weights[runs.intervals]
        self.soft_diagonal, self.soft_beside, products = _normal(rows, after, weights, counts)
        self.products = runs.total(products)

    def _walk(self, driven: DrivenSteps, weights: Tensor) -> None:
        """Model the driven values as a random walk, in place of defects in their directions."""
        steps = driven.steps / driven.lengths.sqrt()
        covariance = steps.T @ steps / len(steps)
        covariance.diagonal().add_(_LEAST_WALK * covariance.diagonal().mean() + 1e-24)
        root = torch.linalg.cholesky(covariance)
        read = torch.linalg.solve_triangular(root, driven.rows, upper=False).expand(
            len(steps), -1, -1
        )
        white = torch.linalg.solve_triangular(root, driven.steps.T, upper=False).T
        rows, precision = (
            torch.cat([read, -white[..., None]], -1),
            (1 / driven.lengths).expand_as(white),
        )
        runs = self.samples.runs
        own = runs.intervals
        diagonal, beside, products = _normal(rows[own], read[own], precision[own], runs.own_counts)
        products = runs.total(products)
        self.diagonal += diagonal
        self.descent += beside[..., -1]
        self.above = beside[:, :-1, :, :-1] + (0 if self.above is None else self.above)
        self.walk = float(products), steps.numel()
        self.misfit += float(products)
        self.constant += 2 * len(steps) * float(root.diagonal().log().sum()) - float(
            precision.log().sum()
        )
        self.constant -= float(((driven.rows / weights[:, None]) @ driven.rows.T).logdet().sum())

    def at(self, ratio: float) -> Smoothed | None:
        size = len(self.free)
        beside = self.soft_beside / ratio
        beside[..., size] += self.descent
        if self.above is not None:
            beside[:, :-1, :, :size] += self.above
        elimination = eliminate(self.diagonal.add(self.soft_diagonal, alpha=1 / ratio), beside)
        runs, products = self.samples.runs, self.products
        if runs.total(products.new_tensor(elimination is None)) or elimination is None:
            return None
        matrix = (products / ratio - runs.total(elimination.products)).cpu().numpy()
        matrix[0, 0] += self.misfit
        count = self.samples.count
        quadratic = Quadratic.of(matrix, count)
        misfit = quadratic(quadratic.step(range(len(self.values))))
        if not 1e-13 * float(self.products[0, 0]) / ratio < misfit < math.inf:  # lost in rounding
            return None
        # The driven values' steps are as large as they are, whatever the size of the noise.
        walk, rest = min(self.walk[0], 0.9 * misfit), max(count - self.walk[1], count // 10 + 1)
        scale = max((misfit - walk) / rest, self.samples.least_scale)
        deviance = walk + (misfit - walk) / scale + rest * math.log(scale)
        misfit = (misfit - walk) * count / rest
        deviance += (
            float(runs.total(products.new_tensor(elimination.log_determinant))) + self.constant
        )
        deviance += self.freedom * math.log(ratio)
        # Defects are one more parameter, as in the BIC.
        deviance += (1 + _PROFILE * self.sparse) * math.log(count) * (ratio > self.least_ratio)
        quadratic, prior = with_priors(Quadratic.of(matrix / scale, count), self.values, self.law)
        deviance += prior
        shape = self.samples.total_count, misfit, runs, self.free, self.samples.information
        return Smoothed(quadratic, ratio, deviance, *shape, elimination)

    def likeliest(self, ratio: float, reach: int) -> Smoothed:
        """The fit of greatest evidence within `reach` decades of `ratio`, or without defects."""
        lowest = 1e3 * self.least_ratio  # the evidence hardly changes below it
        start = max(ratio, lowest)
        best, rigid = self.at(start), None
        for factor in (0.1, 10.0):
            before = best
            # Rounding swamps too small a ratio, and then nothing limits the way up.
            for power in range(1, 1 + (reach if best is not None or factor < 1 else _FARTHEST)):
                if start * factor**power < lowest / 2:
                    break
                trial = self.at(start * factor**power)
                if best is not None and not _deviance(trial) < best.deviance:
                    break
                best = trial
            if best is not before:
                break
        if best is None or best.process_noise_ratio <= max(1, 10 * lowest) or self.sparse:
            if least := self.at(self.least_ratio):
                rigid = Linearised(least.quadratic, 0.0, least.deviance, least.total_count)
            best = min(least, best, key=_deviance)
        if best is None:
            raise DivergenceError("The law's derivatives overflow on these data.")
        return replace(
            best,
            process_noise_ratio=best.process_noise_ratio
            * (best.process_noise_ratio > self.least_ratio),
            rigid=rigid,
        )


def _normal(
    rows: Float[Tensor, "interval row column"],
    after: Float[Tensor, "interval row entry"] | None,
    weights: Float[Tensor, "interval row"],
    counts: Sequence[int],
) -> tuple[Tensor, Tensor, Tensor]:
    """The normal equations for `eliminate`, and the sides' products, of residuals between states.

    A residual is rows × (the earlier state, the sides) − after × the later state.
    An `after` of None is the identity.
    """
    size, intervals = (rows.shape[1] if after is None else after.shape[2]), [n - 1 for n in counts]
    weighted = weights[..., None] * rows
    products = rows[..., size:].flatten(0, 1).T @ weighted[..., size:].flatten(0, 1)
    beside = _padded(rows[..., :size].mT @ weighted, intervals, after=1)
    diagonal = beside[..., :size].clone()
    if after is None:
        diagonal.diagonal(dim1=2, dim2=3).add_(_padded(weights, intervals, before=1))
    else:
        diagonal += _padded(after.mT @ (weights[..., None] * after), intervals, before=1)
        weighted = after.mT @ weighted
    beside.neg_()
    beside[..., :size] = -_padded(weighted[..., :size].mT, intervals, after=1)
    beside[..., size:] += _padded(weighted[..., size:], intervals, before=1)
    return diagonal, beside, products


def _deviance(linearised: Linearised | None) -> float:
    return math.inf if linearised is None else linearised.deviance


def _padded(rows: Tensor, counts: Sequence[int], before: int = 0, after: int = 0) -> Tensor:
    """`rows` as (run, time, …), zero-padded past each run's end and by `before` and `after`."""
    if len(set(counts)) == 1:
        runs = rows.unflatten(0, (len(counts), -1))
    else:
        runs = pad_sequence(list(rows.split(list(counts))), batch_first=True)
    margins = (0, 0) * (runs.ndim - 2) + (before, after)
    return torch.nn.functional.pad(runs, margins) if before or after else runs
