"""The linear or quadratic dynamics that a network starts from.

This is operator inference (Peherstorfer and Willcox, 2016) in integral form. Over the intervals,

    change of the variables = weights × ∫ terms dt

is one ridge regression. The integrals follow the paths of the last fit, so the regression is
repeated, with less ridge each time, and the length of the intervals leaves no error. On clean
data, Gauss–Newton steps take over once the fit is close.
"""

import copy
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn import deadline
from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.dynamics.network.polynomial import Polynomial
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation.polynomial_newton import MOST_WEIGHTS, refine
from sdelearn.solvers.solve import Solver, solve
from sdelearn.solvers.system import ODESystem
from sdelearn.spectral import Space, State
from sdelearn.spectral.factorisations import svd

# The factor between successive ridges, and the least, relative to the largest singular value.
_RIDGE_STEP, _LEAST_RIDGE = 5.0, 1e-15
_GAIN = 0.9  # factor by which a smaller ridge must lower the error
_PATIENCE = 3  # ridges without that gain
_EXACT = 1e-8  # error of the solver that forecasts
_CLOSE = 1e-3  # error below which Gauss–Newton steps converge
_FAR = 100  # error, over the floor, above which the ridge may fall by double steps
_NEAR = 10  # error, over the floor, below which nothing is left to gain
_FOLDS = 5  # parts of the training data; the last is held out
# bounds on the held-out forecasts' intervals and number
_LONGEST_FORECAST, _MOST_FORECASTS = 50, 16
_ROWS_A_TERM = 20  # regression rows per term, while the ridge is chosen
_EXACT_ROWS = 3  # rows per term where there is no noise to average out
_MOST_ROWS, _LEAST_INTERVALS = 3000, 48  # bounds on the size of a regression
_MOST_CALLS = 400  # evaluations per interval; training could not follow stiffer dynamics
_SIMPSON = {0.0: 1 / 6, 0.5: 4 / 6, 1.0: 1 / 6}


@dataclass(frozen=True)
class InferredPolynomial:
    """Polynomial dynamics, with the relative `error` of their forecasts of held-out data."""

    polynomial: Polynomial | None = None
    error: float = math.inf
    ridge: float = math.inf


@torch.no_grad()
def infer_polynomial(
    network: NetworkDynamics, series: StateSeries, rival: float = math.inf
) -> InferredPolynomial:
    """The polynomial whose form and ridge forecast held-out training data best.

    There is none unless it beats both the error `rival` and a forecast of no change.
    """
    length = min(math.ceil(int(series.valid[:, 1:].sum()) / _FOLDS), _LONGEST_FORECAST)
    stretches = series.windows(length)
    kept = len(stretches) - math.ceil(len(stretches) / _FOLDS)
    held_out = _some(stretches[kept:], _MOST_FORECASTS)
    still = _error(network.space, held_out.states[:, :1], held_out)
    best = InferredPolynomial(None, min(rival, still))
    entered = _error(network.space, network.enter(held_out.states[:, 1:]), held_out)
    floor = max(entered, float(held_out.uncertainty.median()), _EXACT)
    # A larger form must win by more than the doubt of an error measured on so few forecasts.
    gain = 1 / (1 + (2 * len(held_out)) ** -0.5)
    if not kept:
        return best
    with suppress(deadline.OutOfTimeError, DivergenceError):
        intervals = _intervals(network, stretches[:kept])
        variables, inputs = network.along(intervals).arguments(
            intervals.times[:, 0], intervals.states[:, 0]
        )
        for blank in Polynomial.forms(network.coordinates, variables, inputs):
            if gain * best.error > floor:
                rows = _ROWS_A_TERM * blank.terms(variables[:1], inputs[:1]).shape[-1]
                few = intervals[: _count(network, rows)]
                found = _best_ridge(_Flow(network, blank), few, held_out, floor)
                best = found if found.error < gain * best.error else best
        if best.polynomial is not None and best.error > _EXACT:
            flow, intervals = (
                _Flow(network, copy.deepcopy(best.polynomial)),
                _intervals(network, series),
            )
            for _ in range(2):
                flow.polynomial.assign(flow.regression(intervals, best.error).weights(best.ridge))
            if flow.error(held_out, best.error) < 2 * best.error:  # or else it has become unstable
                best = replace(best, polynomial=flow.polynomial)
    return best


@dataclass(frozen=True)
class _Regression:
    """Least squares by a singular value decomposition, since the terms are nearly dependent.

    Attributes:
        misfit: the relative error, over single intervals, of the fit that gave the paths.
    """

    singular_values: Float[Tensor, " rank"]
    directions: Float[Tensor, "term rank"]
    projected: Float[Tensor, "rank output"]
    misfit: float

    @staticmethod
    def of(terms: Tensor, changes: Tensor, misfit: float) -> "_Regression":
        count = terms.shape[-1]
        triangle = torch.linalg.qr(torch.cat([terms, changes], -1).flatten(0, -2), "r").R[:count]
        left, values, right = svd(triangle[:, :count])
        return _Regression(values, right.T, left.T @ triangle[:, count:], misfit)

    def weights(self, ridge: float) -> Float[Tensor, "term output"]:
        values = self.singular_values
        gains = values / (values.square() + (ridge * values[0]).square())
        return self.directions @ (gains[:, None] * self.projected)


class _Flow(ODESystem):
    """The ODE system of a polynomial alone, in the coordinates of a network."""

    def __init__(self, network: NetworkDynamics, polynomial: Polynomial) -> None:
        super().__init__()
        self.network, self.polynomial, self.calls_left = network, polynomial, 0

    def forward(self, t: Float[Tensor, " batch"], state: State) -> State:
        self.calls_left -= 1
        if self.calls_left < 0:
            raise DivergenceError("These dynamics are too stiff.")
        rates = self.polynomial(*self.network.arguments(t, state))
        return self.network.coordinates.rate(rates, state)

    def error(self, series: StateSeries, expected: float) -> float:
        paths = self._paths(series, series.times, expected)
        return _error(self.network.space, paths[:, 1:], series)

    @property
    def is_small(self) -> bool:
        """Whether Gauss–Newton steps apply: there is one site, and the weights are few."""
        one_site = self.network.coordinates.sites == 1
        return one_site and self.polynomial.weights.numel() <= MOST_WEIGHTS

    def refined(
        self, intervals: StateSeries, held_out: StateSeries, ridge: float, floor: float
    ) -> InferredPolynomial:
        few = intervals[: max(_LEAST_INTERVALS, _EXACT_ROWS * len(self.polynomial.weights))]
        polynomial, ridge = refine(self.network, self.polynomial, few, ridge, floor / 10)
        try:
            return InferredPolynomial(
                polynomial, _Flow(self.network, polynomial).error(held_out, floor), ridge
            )
        except DivergenceError:
            return InferredPolynomial()

    def regression(self, intervals: StateSeries, expected: float) -> _Regression:
        """The regression along this flow's paths, each corrected linearly to end on the data."""
        coordinates, span = self.network.coordinates, intervals.times.diff()
        times = intervals.times[:, :1] + span * span.new_tensor(list(_SIMPSON))
        paths, end = self._paths(intervals, times, expected), intervals.states[:, 1]
        nodes = [self.network.arguments(t, paths[:, n]) for n, t in enumerate(times.T)]
        reached = coordinates.variables(end)
        residual = reached - nodes[-1][0]
        rule = list(zip(_SIMPSON.items(), nodes, strict=True))
        terms = sum(w * self.polynomial.terms(v + s * residual, g) for (s, w), (v, g) in rule)
        # The change by the same rule, so that the rule's own error cancels.
        rates = sum(w * self.polynomial(v, g) for (_, w), (v, g) in rule)

        # Errors are relative, as in the loss. One end's noisy size alone would bias the damping.
        sizes = (
            intervals.states.coefficients.flatten(1)
            .norm(dim=1)
            .view(-1, *[1] * (residual.ndim - 1))
        )
        weights = 1 / (sizes / sizes.mean()).nan_to_num(1).clamp(min=0.01)
        span, residual = span.view_as(weights), weights * coordinates.own(residual)
        misfit = float(
            residual.norm() / (weights * coordinates.own(reached)).norm().clamp(min=1e-100)
        )
        return _Regression.of(weights * span * terms, weights * span * rates + residual, misfit)

    def _paths(self, series: StateSeries, times: Tensor, expected: float) -> State:
        self.network = self.network.along(series)
        self.calls_left = _MOST_CALLS * (series.times.shape[1] - 1)
        solver = Solver(tolerance=min(max(expected / 30, _EXACT / 10), 1e-4))
        return solve(self, self.network.enter(series.states[:, 0]), times, solver)


def _best_ridge(
    flow: _Flow, intervals: StateSeries, held_out: StateSeries, floor: float
) -> InferredPolynomial:
    best, idle, regression = InferredPolynomial(), 0, flow.regression(intervals, 1.0)
    ridge, refinable, refined = 1 / _RIDGE_STEP, flow.is_small, InferredPolynomial()
    with suppress(DivergenceError, deadline.OutOfTimeError):  # less ridge would diverge too
        while ridge > _LEAST_RIDGE:
            flow.polynomial.assign(regression.weights(ridge))
            regression = flow.regression(intervals, regression.misfit / 5)
            error = flow.error(held_out, regression.misfit)
            converging = _FAR * floor < error < best.error / 2
            idle = 0 if error < _GAIN * best.error else idle + 1
            if error < best.error:
                best = InferredPolynomial(copy.deepcopy(flow.polynomial), error, ridge)
            unridged = regression.singular_values[-1] > ridge * regression.singular_values[0]
            if idle >= (1 if unridged else _PATIENCE) or error < _EXACT / 2:
                break
            ridge /= _RIDGE_STEP ** (1 + converging)
            if refinable and converging and error < _CLOSE:
                refinable, refined = False, flow.refined(intervals, held_out, ridge, floor)
                if refined.error < _NEAR * floor:  # short of that, regression may get further
                    break
    return refined if refined.error < best.error else best


def _error(space: Space, forecast: State, series: StateSeries) -> float:
    targets, scored = series.states[:, 1:], series.valid[:, 1:]
    distance = space.squared_distance(forecast, targets)[scored].sum()
    return float((distance / space.squared_norm(targets)[scored].sum().clamp(min=1e-200)).sqrt())


def _intervals(network: NetworkDynamics, series: StateSeries) -> StateSeries:
    intervals = _some(series.windows(1), _count(network, _MOST_ROWS))
    return replace(intervals, states=network.enter(intervals.states))


def _count(network: NetworkDynamics, rows: int) -> int:
    """The intervals that give about so many rows."""
    return max(_LEAST_INTERVALS, rows // network.coordinates.sites)


def _some(series: StateSeries, count: int) -> StateSeries:
    return series[torch.randperm(len(series), generator=torch.Generator().manual_seed(0))[:count]]
