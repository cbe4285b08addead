"""A solve whose result is a smooth function of its start, with a gradient that can be trusted.

An ordinary adaptive solve has neither property. Its steps follow the least change of the start,
and are unstable for the fine modes that a smooth field lacks but its gradient has. Here a step is
an output interval over a power of two, and must also suit a small, rough change of one start.
"""

import math
from itertools import pairwise

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.base import Dynamics
from sdelearn.errors import DivergenceError
from sdelearn.solvers.krogstad import KrogstadStep, Vectors
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import State

_TOLERANCE = 1e-7  # of a state, for one step before it is extrapolated
_FAINT = 0.1  # the norm of a state, below which its error is not asked to shrink further
_ROUGHNESS = 1e-4  # the size of the twin's change
_TWIN_TOLERANCE = 1e-2  # of that change
_MANY_STEPS = 100  # of an explicit method, past which a stiff part is worth building for each step
_SHORT, _MAX_CRAWL = 5e-5, 150  # a solve fails after so many steps in a row under that share of it
_MAX_GROWTH = 1e12  # a larger state has blown up


def solve_smoothly(dynamics: Dynamics, start: State, twin: int, times: np.ndarray) -> State:
    """States (batch, time) at increasing inner times, by Krogstad's method with step doubling.

    Args:
        twin: the row that the last of `start` repeats. That last one is left out of the result.
    """
    own = start.coefficients
    noise = torch.randn(own.shape[1:], generator=torch.Generator().manual_seed(0), dtype=own.dtype)
    change = noise.to(own) * (_ROUGHNESS / noise.norm())
    dynamics.begin_solve(len(own))
    start = dynamics.enter(State(torch.cat([own[:-1], own[-1:] + change]), start.frame))
    stepper, path = _Stepper(dynamics, start, twin, times), [start.to_vector()]
    for begin, end in pairwise(times):
        path.append(stepper.advance(path[-1], float(begin), float(end - begin)))
    return dynamics.leave(start.from_vector(torch.stack(path, 1)))[:-1]


class _Stepper:
    def __init__(self, dynamics: Dynamics, start: State, twin: int, times: np.ndarray) -> None:
        self.dynamics, self.layout, self.twin = dynamics, start, twin
        self.span, y = float(times[-1] - times[0]), start.to_vector().detach()
        self.length, self.crawled = self.span / 4, 0
        self.sizes = self._sizes(y).clamp(min=_FAINT)
        self.sizes[-1] = _ROUGHNESS
        self.tolerances = torch.full_like(self.sizes, max(_TOLERANCE, dynamics.least_tolerance))
        self.tolerances[-1] = _TWIN_TOLERANCE
        self.plain = StiffPart(y.new_zeros(1, 1), lambda v: v, lambda v: v, constant=True)
        self.part = self._linearised(float(times[0]), y)
        if not self.part.constant and self.part.rates.abs().max() * self.span < _MANY_STEPS:
            self.part = self.plain
        self.weights: dict[float, KrogstadStep] = {}

    def advance(self, y: Vectors, begin: float, interval: float) -> Vectors:
        depth, done = max(0, math.ceil(math.log2(interval / self.length) - 1e-6)), 0.0
        while done < 1:
            share = 0.5**depth
            new, error = self._step(y, begin + done * interval, share * interval)
            self.crawled = (
                self.crawled + 1 if share < 1 and share * interval < _SHORT * self.span else 0
            )
            if self.crawled > _MAX_CRAWL or depth > 50 or y.abs().max() > _MAX_GROWTH:
                raise DivergenceError(
                    "The ODE solve diverged: the learned dynamics blow up, or are too stiff, from "
                    "one of these states. Forecast over a shorter time, or from states more like "
                    "the training data."
                )
            if not error <= 1:
                depth += 1 if error < 32 else 2
                continue
            y, done = new, done + share
            easy = error < 1 / 40  # twice the length has 32 times the error
            # An interval that cuts a step short says little about how long one could be.
            self.length = max(share * interval * (1 + easy), self.length * (not depth))
            if easy and depth and done % (2 * share) == 0:
                depth -= 1
        return y

    def _step(self, y: Vectors, time: float, length: float) -> tuple[Vectors, float]:
        """The extrapolation of two half steps, and its largest error in units of the tolerance."""
        if not self.part.constant:
            self.part, self.weights = self._linearised(time, y), {}
        whole, half = self._weights(length, y), self._weights(length / 2, y)
        t, rate = y.new_tensor([time]), self._rate
        slope, later = rate(t, y), t + length / 2
        coarse = y + whole.increment(rate, t, y, slope)
        middle = y + half.increment(rate, t, y, slope)
        fine = middle + half.increment(rate, later, middle, rate(later, middle))
        correction = (fine - coarse) / 15
        with torch.no_grad():
            errors = self._apart(correction).norm(dim=1)
            allowed = self.tolerances * self.sizes.maximum(self._sizes(self._apart(y)))
        return fine + correction, float((errors / allowed).max())

    def _rate(self, t: Float[Tensor, " 1"], y: Vectors) -> Vectors:
        state = self.layout.from_vector(y)
        # With a slice of the vector, torch would multiply each state by a matrix on its own.
        state = State(state.coefficients.contiguous(), state.frame)
        return self.dynamics(t.expand(len(y)), state).to_vector()

    @torch.no_grad()
    def _linearised(self, time: float, y: Vectors) -> StiffPart:
        t = y.new_full((len(y),), time)
        return self.dynamics.stiff_part(t, self.layout.from_vector(y.detach())) or self.plain

    def _weights(self, length: float, like: Tensor) -> KrogstadStep:
        key = float(f"{length:.13g}")  # so that equal intervals share them
        if key not in self.weights:
            self.weights[key] = KrogstadStep(self.part, like.new_tensor([length]))
        return self.weights[key]

    def _apart(self, rows: Vectors) -> Vectors:
        """The rows, with the last one (the twin) replaced by its difference from its original."""
        return torch.cat([rows[:-1], rows[-1:] - rows[self.twin]])

    def _sizes(self, y: Vectors) -> Float[Tensor, " batch"]:
        return self.layout.from_vector(y).coefficients.flatten(1).norm(dim=1)
