"""A closure's objective: the errors of forecasts that track the snapshots (Ljung, 1999).

Such forecasts start from states that are far less noisy than a snapshot, carry hidden fields along,
and cannot drift off under chaos. Each group of weights has a Gaussian prior whose variance the
evidence chooses (MacKay, 1992; Tipping, 2001). That empties the terms which the data do not need,
and so decides how the closure carries over to stronger starts.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.closure.form import ClosureForm
from sdelearn.errors import DivergenceError
from sdelearn.estimation.closure.runs import GAIN, TrainingRuns
from sdelearn.estimation.estimate import solve_symmetric
from sdelearn.estimation.evidence import Quadratic
from sdelearn.estimation.objective import Objective

_FACTORS = (1e-7, 1e2)  # the range of the factor on a group's prior variance
_SETTLED = 1e-3  # the relative change of χ² at which a fit stops; less cannot show in a forecast
_WHITE = 0.4  # the share of white noise's correlation from which innovations count as noise
_DRAWS = 8  # from the posterior, which make up the sketched covariance
_INDEPENDENT = 20_000  # residuals at most, since what a closure misses does not average out


@dataclass(frozen=True, eq=False)
class Innovations(Objective):
    """
    Attributes:
        products: see `TrainingRuns.summed`.
        factors: on the prior variance of each group.
        adapts: whether steps re-estimate the factors.
    """

    training: TrainingRuns
    closure: ClosureDynamics
    products: Float[np.ndarray, "row row"]
    factors: Mapping[Hashable, float]
    adapts: bool

    @classmethod
    def at(
        cls,
        training: TrainingRuns,
        closure: ClosureDynamics,
        factors: Mapping[Hashable, float],
        adapts: bool,
    ) -> Self:
        if not np.isfinite(products := training.summed(closure, tangents=True)).all():
            raise DivergenceError("The closure blows up between two snapshots.")
        own = cls(training, closure, products, factors, adapts)
        return own._adapted() if adapts else own

    @cached_property
    def parameters(self) -> Float[np.ndarray, " weight"]:
        return self.closure.weights.detach().cpu().numpy()

    @property
    def count(self) -> int:
        return min(self.training.count, _INDEPENDENT)

    @property
    def variance(self) -> float:
        return max(float(self.products[0, 0]) / self.count, 1e-24)

    @cached_property
    def precisions(self) -> Float[np.ndarray, " weight"]:
        weights = self.closure.layout.weights
        return np.array([1 / (w.variance * self.factors.get(w.group, 1)) for w in weights])

    @cached_property
    def quadratic(self) -> Quadratic:
        own, pull = self.products / self.variance, self.precisions * self.parameters
        curvature = own[1:, 1:] + np.diag(self.precisions)
        return Quadratic(
            own[0, 0] + pull @ self.parameters, own[0, 1:] + pull, curvature, 0, self.count
        )

    @cached_property
    def covariance(self) -> Float[np.ndarray, "weight weight"]:
        scale = np.outer(*[self.quadratic.lengths] * 2)
        return solve_symmetric(self.quadratic.curvature / scale, np.eye(len(scale))) / scale

    @property
    def used(self) -> Float[np.ndarray, " weight"]:
        """The share of each weight that the data decide, and not the prior."""
        return 1 - self.precisions * self.covariance.diagonal()

    @cached_property
    def leaves_noise(self) -> bool:
        """Whether the innovations are correlated as tracked white noise would be.

        Tracking with the gain g gives white noise a correlation of up to −g/2 from one time to the
        next. Any error of the closure persists, and raises that.
        """
        return self.training.correlation(self.closure) < -_WHITE * GAIN / 2

    def without(self, form: ClosureForm) -> tuple[ClosureDynamics, float]:
        """The closure in a smaller form with adjusted weights, and the factor that χ² grows by."""
        kept = {weight.name for weight in replace(self.closure.layout, form=form).weights}
        gone = np.array([weight.name not in kept for weight in self.closure.layout.weights])
        pull = solve_symmetric(self.covariance[np.ix_(gone, gone)], self.parameters[gone])
        values = np.maximum(
            self.parameters - self.covariance[:, gone] @ pull, self.parameters + self.room[0]
        )
        closure = self.closure.with_weights(self.closure.weights.new_tensor(values))
        return closure.with_form(form), 1 + float(pull @ self.parameters[gone]) / self.count

    def sketched_covariance(self) -> tuple[tuple[float, ...], ...]:
        """The covariance of a few draws, since a band costs a forecast for each direction.

        Terms that these data do not need may matter for other starts, so the priors are the widest.
        """
        widest = {group: max(factor, 1) for group, factor in self.factors.items()}
        variances, axes = np.linalg.eigh(replace(self, factors=widest).covariance)
        draws = np.random.default_rng(0).standard_normal((len(axes), _DRAWS))
        draws = axes @ (np.sqrt(variances.clip(0))[:, None] * draws)
        others = sum(map(Tensor.numel, self.closure.parameters())) - len(axes)
        return tuple(map(tuple, np.pad(draws @ draws.T / _DRAWS, (0, others)).tolist()))

    @property
    def room(self) -> Float[np.ndarray, "2 weight"]:
        least = np.array([weight.least for weight in self.closure.layout.weights])
        return np.stack([least - self.parameters, np.full_like(least, np.inf)])

    def moved(self, step: Float[np.ndarray, " weight"]) -> Self | None:
        values = self.parameters + step
        closure = self.closure.with_weights(self.closure.weights.new_tensor(values))
        misfit = self.training.misfit(closure) / self.variance
        if not misfit + self.precisions @ values**2 < self.quadratic.least:
            return None
        return self.at(self.training, closure, self.factors, self.adapts)

    def is_minimum(self, gain: float, before: Self | None) -> bool:
        """Whether the last step hardly changed the variance and the number of weights in use.

        In a curved valley, what a step has gained says more than what the next one promises.
        """
        if before is None or abs(self.variance / before.variance - 1) > _SETTLED:
            return False
        return abs(self.used.sum() - before.used.sum()) < 1 / 2 + self.used.sum() / 50

    def _adapted(self) -> Self:
        """The objective after MacKay's update: factor = a group's squared size / weights used."""
        sums: dict[Hashable, np.ndarray] = {}
        for weight, value, share in zip(
            self.closure.layout.weights, self.parameters, self.used, strict=True
        ):
            own = np.array([value**2 / weight.variance, max(share, 1e-12)])
            sums[weight.group] = sums.get(weight.group, 0) + own
        factors = {g: float(np.clip(a / b, *_FACTORS)) for g, (a, b) in sums.items() if g}
        return replace(self, factors=factors)
