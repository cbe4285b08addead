"""The solves from each state to the next, all in one batch, and their derivatives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from jaxtyping import Float, Int
from torch import Tensor

from sdelearn import deadline
from sdelearn.dynamics.equation import EquationDynamics, boundary
from sdelearn.dynamics.equation.derivatives import forcings
from sdelearn.encoding.drive import Drive
from sdelearn.errors import DivergenceError
from sdelearn.estimation.records import Record
from sdelearn.solvers.solve import Solver, solve
from sdelearn.solvers.system import ODESystem, StiffPart
from sdelearn.spectral import Frame, State
from sdelearn.symbolic.terms import Summand

_STEP = 1e-6  # of finite differences
_WORKSPACE = 2**18  # array elements per chunk of intervals, to bound memory
MOST_SUBSTEPS = 256  # solver steps per interval
_MOST_GROWTH = 20.0  # log of the growth, over a record or 50 intervals, that counts as ill-posed
_MOST_PIECES = 32  # per interval
_PIECE_CHANGE = 0.3  # relative change of the state over which one linearisation is held


class InGivenFrames(ODESystem):
    """A law in frames that move at given rates, such as the data's; frames are only coordinates."""

    def __init__(self, dynamics: EquationDynamics, motion: Frame) -> None:
        super().__init__()
        self.dynamics, self.motion = dynamics, motion

    def forward(self, t: Tensor, state: State) -> State:
        return self.dynamics(t, state, self.motion)

    def enter(self, start: State) -> State:
        return self.dynamics.enter(start)

    def leave(self, states: State) -> State:
        return self.dynamics.leave(states, hidden=True)

    def stiff_part(self, t: Tensor, state: State) -> StiffPart | None:
        return self.dynamics.stiff_part(t, state)


@dataclass(frozen=True)
class Transitions:
    """A batch of solves, one over each interval between states.

    Attributes:
        starts: the states at the start of each interval.
        motion: the constant rates of the frame over each interval.
    """

    dynamics: EquationDynamics
    times: Float[Tensor, "interval 2"]
    starts: State
    motion: Frame

    @staticmethod
    def between(
        dynamics: EquationDynamics, records: Sequence[Record], states: State, ends: Tensor
    ) -> "Transitions":
        """The transitions between successive states, which keep their own boundary values.

        Those values are thus fitted with the rest.

        Args:
            states: at the times of all records in turn.
            ends: the states at which an interval ends.
        """
        law, counts = dynamics.with_space(dynamics.space), [len(one.times) for one in records]
        law.conditions = tuple(
            c if c.end == boundary.BOTH or (c.order and c.value == 0) else replace(c, value=None)
            for c in dynamics.conditions
        )
        intervals, times = [count - 1 for count in counts], [record.times for record in records]
        law.drive = Drive.joined([record.drive for record in records], intervals)
        if driven := law.ends_through(times, states.coefficients.split(counts)):
            law.ends = driven[driven.runs.repeat_interleave(ends.new_tensor(intervals))]
        spans = torch.cat(times)[torch.stack([ends - 1, ends], 1)]
        before, after = states[ends - 1], states[ends].frame
        motion = Frame(
            (after.log_scale - before.frame.log_scale) / spans.diff(),
            (after.shift - before.frame.shift) / spans.diff(),
        )
        return Transitions(law, spans, before, motion)

    def __getitem__(self, index: slice | Tensor) -> "Transitions":
        motion = Frame(self.motion.log_scale[index], self.motion.shift[index])
        dynamics = self.dynamics.for_rows(index)
        return Transitions(dynamics, self.times[index], self.starts[index], motion)

    def driven_directions(
        self, free: Int[Tensor, " entry"]
    ) -> tuple[Float[Tensor, "driven entry"], Float[Tensor, "entry driven"]]:
        """Orthonormal rows that read the driven values off a state, and the lifts that set them."""
        law, space = self.dynamics, self.dynamics.space
        if not law.is_driven:
            none = self.times.new_zeros(0, len(free))
            return none, none.T
        dense = space.to_dense(self._units(free).coefficients[1:])
        part = space.from_dense(boundary.driven_part(dense, law.conditions, space, law.units))
        _, sizes, rows = torch.linalg.svd(matrix := part.flatten(1)[:, free].T)
        return rows[sizes > 0.5], matrix @ rows[sizes > 0.5].T

    def paths(self, pieces: int, substeps: int) -> State:
        """States (interval, piece + 1), by at least `substeps` steps an interval."""
        solver = Solver("rk4", math.ceil(substeps / pieces))
        system = InGivenFrames(self.dynamics, self.motion)
        return solve(system, self.starts, self.cut(pieces), solver)

    def explodes(self) -> bool:
        """Whether fine detail would soon swamp a forecast, as under negative diffusion."""
        few = self._few()
        part = few.dynamics.stiff_part(few.times[:, 0], self.dynamics.enter(few.starts))
        span = min(float(self.times.diff().sum()), float(self.times.max() - self.times.min()))
        return part is not None and float(part.rates.real.max()) * span > _MOST_GROWTH * max(
            1, len(self.times) / 50
        )

    def substeps_for(self, squared_error: float, start: int, most: int) -> int:
        """Steps an interval, from `start` to `most`, that keep the mean squared error this low."""
        few, substeps = self._few(), start
        coarse = few._ends(substeps) if substeps < most else None
        while substeps < most:
            fine = few._ends(2 * substeps)
            if coarse is not None and fine is not None:
                error = float(self.dynamics.space.squared_distance(coarse, fine).mean())
                if error <= squared_error:
                    break
                if error <= 100 * squared_error:  # twice the steps leave a 256th of it
                    return 2 * substeps
            substeps, coarse = 2 * substeps, fine
        return substeps

    def pieces(self, substeps: int) -> int:
        """Into how many pieces an interval is cut, so that the state changes little over each."""
        return pieces_of(self._few().paths(min(substeps, _MOST_PIECES), substeps))

    def _few(self) -> "Transitions":
        """A sample of the intervals: some evenly spread, the longest and the roughest."""
        count, coefficients = len(self.times), self.starts.coefficients
        roughness = coefficients[..., coefficients.shape[-1] // 2 :].square().sum((1, 2))
        spread = torch.arange(0, count, math.ceil(count / 12), device=self.times.device)
        return self[torch.cat([spread, self.times.diff().argmax(0), roughness.argmax()[None]])]

    def _ends(self, substeps: int) -> State | None:
        try:
            return self.paths(1, substeps)[:, -1]
        except DivergenceError:
            return None

    def derivatives(
        self,
        paths: State,
        noise: Float[Tensor, "interval 2 channel mode"],
        free: Int[Tensor, " entry"],
        summands: Sequence[Summand],
        lifts: Float[Tensor, "entry driven"],
    ) -> Float[Tensor, "interval entry column"]:
        """The derivatives of each interval's final state.

        They are in the free entries of its start, in what `forcings` lists, and in a steady rise by
        each of `lifts`. They are taken on `paths`, less the `noise` at their two ends.

        The linearised law is held at the middle of each piece, and integrated exactly. An error of
        second order in the derivatives slows Gauss–Newton a little, and biases nothing.
        """
        size = paths.coefficients[0, 0].numel() * 4 ** (self.dynamics.space.dimensions - 1)
        chunk = max(1, _WORKSPACE // (len(free) * size))
        share = torch.linspace(0, 1, paths.batch_shape[1]).to(noise)[:, None, None]
        paths = State(paths.coefficients - noise[:, :1].lerp(noise[:, 1:], share), paths.frame)
        chunks = [slice(first, first + chunk) for first in range(0, len(self.times), chunk)]
        return torch.cat([self[r]._derivatives(paths[r], free, summands, lifts) for r in chunks])

    def _derivatives(
        self, paths: State, free: Tensor, summands: Sequence[Summand], lifts: Tensor
    ) -> Tensor:
        pieces, size = paths.batch_shape[1] - 1, len(free)
        times, total = self.cut(pieces), self._entry(free)
        for piece in range(pieces):
            deadline.check()
            middle = paths[:, piece : piece + 2].map(lambda part: part.mean(1))
            t, length = times[:, piece : piece + 2].mean(1), self.times.diff()[..., None] / pieces
            rates = forcings(self.dynamics, t, middle, summands)
            forced = torch.stack([rate.flatten(1)[:, free] for rate in rates], -1)
            columns = [self._jacobian(t, middle, free), forced, lifts / (pieces * length)]
            step = _exponential(length * torch.cat(columns, -1))
            deadline.spend(step.numel() * size / 100)
            if total is not None:
                total = torch.nn.functional.pad(total, (0, step.shape[-1] - total.shape[-1]))
                step = total + step[..., :size] @ total + _only_after(step, size)
            else:
                step[..., :size].diagonal(dim1=1, dim2=2).add_(1)
            total = step
        assert total is not None
        return total

    def _jacobian(self, t: Tensor, state: State, free: Tensor) -> Tensor:
        def repeated(part: Tensor) -> Tensor:
            return part.repeat_interleave(len(free) + 1, 0)

        moved = state.map(repeated)
        entries = moved.coefficients.view(len(t), len(free) + 1, -1)
        entries[:, torch.arange(1, len(free) + 1), free] += _STEP
        motion = Frame(repeated(self.motion.log_scale), repeated(self.motion.shift))
        rates = self.dynamics(repeated(t), moved, motion).coefficients.reshape(entries.shape)
        rates = rates if len(free) == rates.shape[-1] else rates[..., free]
        return (rates[:, 1:] - rates[:, :1]).mT / _STEP

    def _entry(self, free: Tensor) -> Tensor | None:
        """The Jacobian of imposing the boundary conditions at the start of a solve, if any."""
        if not self.dynamics.conditions:
            return None
        met = self.dynamics.leave(self.dynamics.enter(self._units(free)), hidden=True)
        entries = met.coefficients.flatten(1)[:, free]
        return (entries[1:] - entries[:1]).T[None]

    def _units(self, free: Tensor) -> State:
        """The zero state, and then one with a 1 in each free entry."""
        units = self.starts[[0] * (len(free) + 1)]
        units.coefficients.zero_().flatten(1)[torch.arange(1, len(free) + 1), free] = 1
        return units

    def cut(self, pieces: int) -> Float[Tensor, "interval piece"]:
        """The times that divide each interval into so many equal pieces."""
        return self.times[:, :1] + self.times.diff() * torch.linspace(0, 1, pieces + 1).to(
            self.times
        )


def pieces_of(paths: State) -> int:
    """Into how many pieces of little change to cut paths (interval, time)."""
    path = paths.coefficients
    lengths = path.diff(dim=1).square().mean((0, 2, 3)).sqrt()
    share = float(lengths.sum() / (path.square().mean().sqrt() + 1e-300))
    return min(max(math.ceil(share / _PIECE_CHANGE), 1), _MOST_PIECES)


def _only_after(matrix: Tensor, column: int) -> Tensor:
    return torch.nn.functional.pad(matrix[..., column:], (column, 0))


def _exponential(generator: Float[Tensor, "batch row column"]) -> Float[Tensor, "batch row column"]:
    """The upper rows of exp([[A, B], [0, 0]]) − 1 from [A, B], by scaling and squaring."""
    size = generator.shape[1]
    norm = float(generator[..., :size].abs().sum(1).max().nan_to_num(0.0, 0.0))
    squarings = max(0, math.ceil(math.log2(4 * norm + 1e-300)))
    scaled = generator / 2**squarings
    square = scaled[..., :size] @ scaled
    series = torch.baddbmm(scaled + square / 2, square[..., :size], scaled / 6 + square / 24)
    for _ in range(squarings):
        series = torch.baddbmm(series, series[..., :size], series, beta=2)
    return series
