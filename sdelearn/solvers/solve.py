"""Integrating a batch of states, each over its own times."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import torch
import torchdiffeq
from jaxtyping import Float
from torch import Tensor

from sdelearn import deadline
from sdelearn.errors import DivergenceError, InputError
from sdelearn.solvers import exponential
from sdelearn.solvers.krogstad import Rate, Vectors, collapsed
from sdelearn.solvers.system import ODESystem, StiffPart
from sdelearn.spectral import State

ADAPTIVE_METHODS = ("dopri5", "dopri8")
FIXED_METHODS = ("rk4", "midpoint", "euler")
_MAX_STEPS = 2000  # limit on adaptive steps between two output times
_BLOCK = 128  # output times of one solve, when a deadline may cut a forecast short
_MANY_STEPS = 150  # explicit steps above which an exponential method is cheaper


@dataclass(frozen=True)
class Solver:
    """A torchdiffeq method. The default is accurate enough to measure any model by.

    Where the dynamics have a stiff part, an exponential method of fourth order stands in: for
    every fixed-step method, and for an adaptive one if that would need many more steps.

    Attributes:
        substeps: steps of a fixed-step method between two output times.
        tolerance: the relative tolerance of an adaptive method; the absolute one is 1% of it.
    """

    method: str = "dopri5"
    substeps: int = 4
    tolerance: float = 1e-8
    adjoint: bool = False

    def __post_init__(self) -> None:
        if self.method not in ADAPTIVE_METHODS + FIXED_METHODS:
            raise InputError(
                f"There is no solver {self.method!r}. "
                f"Set --model.solver to one of {', '.join(ADAPTIVE_METHODS + FIXED_METHODS)}."
            )

    @staticmethod
    def finer_than(error: float) -> "Solver":
        """A solver well more accurate than a model with this error; any finer would waste time."""
        return Solver(tolerance=min(max(error / 300, 1e-8), 1e-5))


def solve(
    dynamics: ODESystem, start: State, times: Float[Tensor, "batch time"], solver: Solver
) -> State:
    """States (batch, time) from `start` at times[:, 0]. Times may repeat, and must not decrease."""
    dynamics.begin_solve(len(times))
    return dynamics.leave(_solve(dynamics, dynamics.enter(start), times, solver))


def solve_in_time(
    dynamics: ODESystem, start: State, times: Float[Tensor, "batch time"], solver: Solver
) -> State:
    """As `solve`, for as many of the times as the deadline allows: at least the first."""
    dynamics.begin_solve(len(times))
    start = dynamics.enter(start)
    block = _BLOCK if math.isfinite(deadline.remaining()) else times.shape[1]
    pieces = [start.to_vector()[:, None]]
    with suppress(deadline.OutOfTimeError):
        for first in range(0, times.shape[1] - 1, block):
            latest = start.from_vector(pieces[-1][:, -1])
            path = _solve(dynamics, latest, times[:, first : first + block + 1], solver)
            pieces.append(path.to_vector()[:, 1:])
    return dynamics.leave(start.from_vector(torch.cat(pieces, 1)))


def _solve(
    dynamics: ODESystem, start: State, times: Float[Tensor, "batch time"], solver: Solver
) -> State:
    first = start.to_vector()
    with torch.no_grad():
        part = dynamics.stiff_part(times[:, 0], start)
    shared = bool((times == times[:1]).all() and (times[0].diff() > 0).all())
    if shared and solver.method in ADAPTIVE_METHODS and times.shape[1] > 1:
        # Steps may then cross output times, which is far cheaper when those are dense.
        origin = torch.zeros_like(times[:, 0])
        path = _integrate(dynamics, part, start, first, origin, origin + 1, times[0], solver)
        return start.from_vector(path.transpose(0, 1))

    # torchdiffeq takes one time vector for a batch, so each interval is mapped to [0, 1].
    unit = torch.tensor([0.0, 1.0]).to(times)
    vectors = [first]
    for origin, span in zip(times.T, times.diff().T, strict=False):
        path = _integrate(dynamics, part, start, vectors[-1], origin, span, unit, solver)
        vectors.append(path[-1])
    return start.from_vector(torch.stack(vectors, 1))


def _integrate(
    dynamics: ODESystem,
    part: StiffPart | None,
    layout: State,
    vector: Float[Tensor, "batch entry"],
    origin: Float[Tensor, " batch"],
    span: Float[Tensor, " batch"],
    clock: Float[Tensor, " time"],
    solver: Solver,
) -> Float[Tensor, "time batch entry"]:
    """Solve in the variable s of t = origin + span × s, reporting at s = clock."""

    @cache
    def repeated(rows: int) -> tuple[Tensor, Tensor]:
        """`origin` and `span` for a batch that holds each trajectory several times in a row."""
        return origin.repeat_interleave(rows // len(span)), span.repeat_interleave(
            rows // len(span)
        )

    def rate(s: Tensor, vector: Tensor) -> Tensor:
        deadline.check()
        origin, span = repeated(len(vector))
        # With a slice of the vector, torch would multiply each state by a matrix on its own.
        state = layout.from_vector(vector)
        state = State(state.coefficients.contiguous(), state.frame)
        return span[:, None] * dynamics(origin + span * s, state).to_vector()

    @lru_cache(maxsize=1)
    def in_clock(part: StiffPart, rows: int) -> StiffPart:
        return replace(part, rates=collapsed(repeated(rows)[1])[:, None] * part.rates)

    @torch.no_grad()
    def stiff_part(s: Tensor, vector: Tensor) -> StiffPart:
        own = part
        if own and not own.constant:
            origin, span = repeated(len(vector))
            own = dynamics.stiff_part(origin + span * s, layout.from_vector(vector))
        return in_clock(own, len(vector))

    solver = replace(solver, tolerance=max(solver.tolerance, dynamics.least_tolerance))
    try:
        if part is not None and solver.method in FIXED_METHODS:
            path = exponential.fixed_steps(rate, stiff_part, vector, clock, solver.substeps)
        elif part is not None and _saves_steps(in_clock(part, len(vector)), vector, clock):
            steps = exponential.AdaptiveSteps(
                rate, stiff_part, vector, solver.tolerance, _MAX_STEPS
            )
            path = steps.integrate(clock)
        else:
            path = _explicit(rate, vector, clock, solver, dynamics)
    except (AssertionError, FloatingPointError) as error:  # the ways to report a vanishing step
        raise _diverged() from error
    if not path.isfinite().all():
        raise _diverged()
    return path


def _explicit(
    rate: Rate, start: Vectors, clock: Float[Tensor, " time"], solver: Solver, dynamics: ODESystem
) -> Float[Tensor, "time batch entry"]:
    """Solve by torchdiffeq. Only this path has an adjoint, as stiff backward solves diverge."""
    fixed = solver.method in FIXED_METHODS
    settings: dict[str, Any] = {"method": solver.method}
    if fixed:
        settings["options"] = {"step_size": 1 / solver.substeps}
    else:
        settings["options"] = {"norm": _worst_trajectory, "max_num_steps": _MAX_STEPS}
        settings |= {"rtol": solver.tolerance, "atol": solver.tolerance / 100}
    if not (solver.adjoint and torch.is_grad_enabled()):
        return torchdiffeq.odeint(rate, start, clock, **settings)
    if not fixed:
        # The parameters' gradients feed nothing back, so they need no error control; and the
        # backward solve restarts at every snapshot, where a timid step would be waste.
        backward = {"norm": "seminorm", "first_step": clock.diff().min()}
        settings["adjoint_options"] = settings["options"] | backward
    parameters = tuple(dynamics.parameters())
    return torchdiffeq.odeint_adjoint(rate, start, clock, adjoint_params=parameters, **settings)


def _saves_steps(part: StiffPart, vector: Tensor, clock: Float[Tensor, " time"]) -> bool:
    """Whether stability would limit an explicit method, or a block can span many output times.

    A forcing that is known at those times has a kink at each, where an explicit method slows down.
    """
    fastest = float(part.rates.abs().max() * (clock[-1] - clock[0]))
    return max(fastest, min(len(clock), exponential.most_parallel_steps(vector))) > _MANY_STEPS


def _worst_trajectory(error: Float[Tensor, "batch entry"]) -> Tensor:
    """The largest RMS error of a trajectory; the default batch mean lets one be far off."""
    return error.square().mean(-1).max().sqrt()


def _diverged() -> DivergenceError:
    return DivergenceError(
        "The ODE solve diverged: the learned dynamics blow up, or are too stiff, from this state. "
        "Forecast over a shorter time, or from a state more like the training data."
    )
