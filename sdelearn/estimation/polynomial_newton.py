"""Gauss–Newton steps on the weights of polynomial dynamics, with the true sensitivities.

A change δF of the rate moves the end of an interval by ∫ Φ(end, s) δF(s) ds, where Φ is the
propagator of the linearised dynamics. Regression takes Φ to be the identity, so it approaches the
rates of modes that decay within an interval only slowly. These steps gain a digit each.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import torch
import torchdiffeq
from jaxtyping import Float
from torch import Tensor

from sdelearn import deadline
from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.dynamics.network.polynomial import Polynomial
from sdelearn.encoding.series import StateSeries

MOST_WEIGHTS = 1500  # a step factorises a matrix with so many columns
_SIMPSON = (1, 4, 2, 4, 2, 4, 2, 4, 1)  # composite rule on the nodes of an interval
_RIDGE_STEP, _LEAST_RIDGE = 25.0, 1e-15  # factor between successive ridges, and the least one
_MOST_STEPS = 200  # of the solver, between two nodes


def refine(
    network: NetworkDynamics, start: Polynomial, intervals: StateSeries, ridge: float, goal: float
) -> tuple[Polynomial, float]:
    """The fit and its ridge, which falls until the misfit reaches `goal` or no longer halves.

    The network's coordinates must have one site, so that its variables move by themselves.
    """
    view = network.along(intervals)
    first, last = (view.coordinates.variables(intervals.states[:, end]) for end in (0, 1))
    fixed = view.arguments(intervals.times[:, 0], intervals.states[:, 0])[1]

    def inputs(t: Tensor) -> Tensor:
        return view.arguments(t, intervals.states[:, 0])[1] if view.inputs else fixed

    sizes = intervals.states.coefficients.flatten(1).norm(dim=1, keepdim=True)
    weights = 1 / (sizes / sizes.mean()).nan_to_num(1).clamp(min=0.01)
    shots = _Shots(first, last, intervals.times, inputs, weights)
    best, least, polynomial = (start, ridge), 1.0, start
    while ridge > _LEAST_RIDGE:
        tolerance = min(max(least / 100, goal / 4), 1e-6)
        try:
            paths = shots.paths(polynomial, tolerance)
        except AssertionError:  # torchdiffeq's way to report a vanishing step
            break
        misfit = float((weights * (last - paths[-1])).norm() / (weights * last).norm())
        misfit = max(misfit, 3 * tolerance)  # below that, the fit has learned the solver's error
        if not misfit < least:
            break
        best, least, gain = (polynomial, ridge * _RIDGE_STEP), misfit, least / misfit
        if misfit < goal or gain < 2:
            break
        polynomial, ridge = shots.step(polynomial, paths, ridge), ridge / _RIDGE_STEP
    return best


@dataclass(frozen=True)
class _Shots:
    """Intervals, by the variables at their ends. `weights` make their errors relative."""

    first: Float[Tensor, "interval variable"]
    last: Float[Tensor, "interval variable"]
    times: Float[Tensor, "interval 2"]
    inputs: Callable[[Float[Tensor, " interval"]], Float[Tensor, "interval input"]]
    weights: Float[Tensor, "interval 1"]

    @property
    def nodes(self) -> Float[Tensor, " node"]:
        return torch.linspace(0, 1, len(_SIMPSON)).to(self.first)

    def paths(
        self, polynomial: Polynomial, tolerance: float
    ) -> Float[Tensor, "node interval variable"]:
        origin, span = self.times[:, 0], self.times.diff()

        def rate(s: Tensor, variables: Tensor) -> Tensor:
            deadline.check()
            return span * polynomial(variables, self.inputs(origin + s * span[:, 0]))

        # Only the end must be accurate, so the last step stops there.
        options = {"max_num_steps": _MOST_STEPS, "step_t": self.nodes[-1:]}
        paths: Tensor = torchdiffeq.odeint(
            rate, self.first, self.nodes, rtol=tolerance, atol=tolerance / 10, options=options
        )
        return paths

    def step(self, polynomial: Polynomial, paths: Tensor, ridge: float) -> Polynomial:
        """A Gauss–Newton step, linearised along the paths corrected to end on the data."""
        span, residual = self.times.diff(), self.last - paths[-1]
        bent = paths + self.nodes[:, None, None] * residual
        given = torch.stack([self.inputs(self.times[:, 0] + s * span[:, 0]) for s in self.nodes])
        rule = span.new_tensor(_SIMPSON)[:, None, None] / sum(_SIMPSON)
        terms = rule * span * self.weights * polynomial.terms(bent, given)

        slopes = _jacobians(polynomial, (bent[1:] + bent[:-1]) / 2, (given[1:] + given[:-1]) / 2)
        propagators = [torch.eye(residual.shape[1]).to(residual).expand_as(slopes[0])]
        for one in torch.linalg.matrix_exp(slopes * span[..., None] / len(slopes)).flip(0):
            propagators.insert(0, one @ propagators[0])
        design = torch.einsum("snk,snio->noki", terms, torch.stack(propagators))
        design = design.flatten(0, 1).flatten(1)

        current, count = polynomial.weights, design.shape[1]
        penalty = ridge * torch.linalg.matrix_norm(terms.sum(0), 2)
        rows = [
            torch.cat([design, (self.weights * residual).view(-1, 1)], 1),
            penalty * torch.cat([torch.eye(count).to(design), -current.view(-1, 1)], 1),
        ]
        triangle = torch.linalg.qr(torch.cat(rows), "r").R[:count]
        change = torch.linalg.solve_triangular(triangle[:, :count], triangle[:, count:], upper=True)
        moved = copy.deepcopy(polynomial)
        moved.assign(current + change.view_as(current))
        return moved


def _jacobians(
    polynomial: Polynomial, variables: Tensor, inputs: Tensor
) -> Float[Tensor, "*batch variable output"]:
    """The polynomial's Jacobians, by central differences, which are exact for a quadratic."""
    shifts = torch.eye(variables.shape[-1]).to(variables)
    inputs = inputs[..., None, :].expand(*variables.shape, -1)
    above, below = (polynomial(variables[..., None, :] + s * shifts, inputs) for s in (1, -1))
    slopes: Tensor = (above - below) / 2
    return slopes
