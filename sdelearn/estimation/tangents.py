"""How the ends of solves move with the parameters of their law, without forming its Jacobian.

A tangent w obeys ẇ = J w + (the parameter's forcing). Its stiff part is integrated exactly, and the
rest of J w, a finite difference of the law, by the exponential midpoint rule. An error in the
tangents slows Gauss–Newton a little and biases nothing, so they are only as fine as that needs.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn import deadline
from sdelearn.dynamics.equation.derivatives import forcings
from sdelearn.estimation.transitions import InGivenFrames, Transitions
from sdelearn.solvers.krogstad import KrogstadStep, collapsed
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import Frame, State
from sdelearn.symbolic.terms import Summand

_STEP = 1e-6  # of finite differences
TOLERANCE = 0.1  # relative error allowed in the tangents
_MOST_STEPS = 64  # per interval

Tangent = Float[Tensor, "interval channel mode"]


class _Piece:
    """A part of each interval, over which the linearised law is held."""

    def __init__(self, transitions: Transitions, times: Tensor, middle: State) -> None:
        self.system = InGivenFrames(transitions.dynamics, transitions.motion)
        self.t, self.length = times.mean(1), collapsed(times.diff()[:, 0])
        self.middle = self.system.enter(middle)
        self.vector = self.middle.to_vector()
        plain = StiffPart(self.vector.new_zeros(1, 1), torch.clone, torch.clone)
        self.part = self.system.stiff_part(self.t, self.middle) or plain
        self.still = Frame(*[torch.zeros_like(middle.frame.shift)] * 2)
        self._steps: dict[int, KrogstadStep] = {}
        self._rate: Tensor | None = None

    def advanced(self, tangent: Tensor | None, forcing: Tensor, steps: int) -> Tensor:
        """The tangent at the piece's end, from `tangent` (None is zero) at its start.

        With no `steps`, only the stiff part propagates it.
        """
        deadline.spend(deadline.SECOND / 1e3 + forcing.numel())
        deadline.check()
        if steps not in self._steps:
            self._steps[steps] = KrogstadStep(self.part, self.length / max(steps, 1))
        step, part = self._steps[steps], self.part
        half, _, whole, _ = step.stages
        source = part.to_modes(State(forcing, self.still).to_vector())
        modes = None if tangent is None else part.to_modes(tangent)
        for _ in range(max(steps, 1)):
            slope = source if modes is None else source + part.rates * modes
            if steps:
                rest = 0 if modes is None else self._rest(modes)
                slope = slope + self._rest(half * (slope + rest) + (0 if modes is None else modes))
            modes = whole * slope + (0 if modes is None else modes)
        assert modes is not None
        return part.from_modes(modes)

    def _rest(self, modes: Tensor) -> Tensor:
        """The non-stiff part of J w, by a finite difference."""
        if self._rate is None:
            self._rate = self.system(self.t, self.middle).to_vector()
        tangent = self.part.from_modes(modes)
        step = _STEP / (tangent.abs().amax(1, keepdim=True) + 1e-300)
        moved = self.middle.from_vector(self.vector + step * tangent)
        moved = State(moved.coefficients.contiguous(), moved.frame)
        change = (self.system(self.t, moved).to_vector() - self._rate) / step
        return self.part.to_modes(change) - self.part.rates * modes


def tangents(
    transitions: Transitions, paths: State, further: Sequence[Summand], weights: Tangent
) -> Iterator[Tangent]:
    """Yield the tangent for each forcing in `forcings`, along `paths` (interval, piece + 1).

    All take the same steps, so that summands which the states cannot tell apart stay alike.
    Their error is judged on the first, under these weights.
    """
    law, times = transitions.dynamics, transitions.cut(paths.batch_shape[1] - 1)
    pieces = [
        _Piece(transitions, times[:, a : b + 1], paths[:, a : b + 1].map(lambda part: part.mean(1)))
        for a, b in pairwise(range(times.shape[1]))
    ]

    def carried(column: Sequence[Tensor], steps: int) -> Tangent:
        tangent = None
        for piece, forcing in zip(pieces, column, strict=True):
            tangent = piece.advanced(tangent, forcing, steps)
        assert tangent is not None
        return law.leave(pieces[0].middle.from_vector(tangent), hidden=True).coefficients

    columns = zip(*(forcings(law, piece.t, piece.middle, further) for piece in pieces), strict=True)
    steps, coarse = 0, carried(first := next(columns), 0)
    while steps * len(pieces) < _MOST_STEPS:
        fine = carried(first, max(2 * steps, 1))
        if (weights * (fine - coarse)).norm() <= TOLERANCE * (weights * fine).norm() < torch.inf:
            break
        steps, coarse = max(2 * steps, 1), fine
    yield coarse
    yield from (carried(column, steps) for column in columns)
