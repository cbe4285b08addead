"""Krogstad's method with fixed steps, and with error control."""

import math
from collections.abc import Callable

import numpy as np
import torch
from jaxtyping import Float, Inexact
from torch import Tensor

from sdelearn.solvers.krogstad import KrogstadStep, Rate, Vectors, collapsed
from sdelearn.solvers.system import StiffPart

_MAX_GROWTH = 1e12  # growth of the solution that counts as a blow-up
_MAX_CRAWL = 150  # consecutive very short steps between two output times that count as a failure
_ENTRIES = 2**12  # entries in a batch that takes about twice as long as one small state
# The error estimate is that of the two half steps, far less accurate than the extrapolation that is
# kept, so it may exceed the tolerance by a factor. The factor is smaller at fine tolerances, where
# stiff modes lead the error and lower the order.
_ALLOWANCE = ((1e-8, 1e-7), (10, 100))  # tolerances, and the factors at them

Linearise = Callable[[Float[Tensor, " #batch"], Vectors], StiffPart]
ParallelStates = Float[Tensor, "batch step entry"]


def most_parallel_steps(y: Vectors) -> int:
    """How many steps to take at once; 1 under autograd, as gradients converge later than values."""
    return 1 if torch.is_grad_enabled() else max(1, _ENTRIES // y.numel())


def fixed_steps(
    rate: Rate, stiff_part: Linearise, start: Vectors, times: Float[Tensor, " time"], substeps: int
) -> Float[Tensor, "time batch entry"]:
    """The solution at `times`, by `substeps` equal steps between consecutive times."""
    y, path, step = start, [start], None
    for begin, h in zip(times[:-1, None], times.diff()[:, None] / substeps, strict=True):
        for number in range(substeps):
            t = begin + number * h
            part, slope = stiff_part(t, y), rate(t, y)
            if step is None or not step.serves(part, h):
                step = KrogstadStep(part, h)
            y = y + step.increment(rate, t, y, slope)
        path.append(y)
    return torch.stack(path)


class AdaptiveSteps:
    """Adaptive Krogstad steps, by step doubling with Richardson extrapolation.

    A rate costs little more for many small states than for one. So a block of steps is taken at
    once, from guessed starts, which the linear part then corrects, as in the parareal method. Steps
    are kept up to the first whose start moved: at least one, and after two sweeps of a linear law
    all of them.

    Attributes:
        times: the ends of the steps in the block, from the time reached.
        states: the state at the time reached, and guesses at the other `times`.
    """

    def __init__(
        self, rate: Rate, stiff_part: Linearise, start: Vectors, tolerance: float, most_steps: int
    ) -> None:
        self.rate, self.stiff_part, self.most_steps = rate, stiff_part, most_steps
        self.rtol, self.atol = tolerance, tolerance / 10
        self.allowance = float(np.interp(tolerance, *_ALLOWANCE))
        self.states, self.times = start[:, None], np.zeros(1)
        self.steps: tuple[KrogstadStep, KrogstadStep] | None = None

    def integrate(self, t: Float[Tensor, " time"]) -> Float[Tensor, "time batch entry"]:
        outputs = t.detach().cpu().numpy()
        path, self.times = [self.states], outputs[:1]
        length, width, crawled = (outputs[1] - outputs[0]) / 4, 1, 0
        shortest = (outputs[-1] - outputs[0]) / (10 * self.most_steps)
        largest = _MAX_GROWTH * (1 + float(self.states.detach().abs().max()))
        while self.times[0] < outputs[-1]:
            self._extend(outputs, length, width)
            errors, moves = self._sweep()
            lengths = np.diff(self.times)
            # The usual controller for a local error of order five, with a safety factor and limits.
            proposals = lengths * np.clip(0.85 * (errors + 1e-30) ** -0.2, 0.2, 4.0)
            kept = int(np.cumprod((errors <= 1) & (moves <= 1)).sum())
            arrived = 1 + np.flatnonzero(np.isin(self.times[1 : kept + 1], outputs))
            path.append(self.states[:, arrived])

            latest = max(kept - 1, 0)
            # A step that an output time cut short says little about how long one could be.
            length = max(proposals[latest], length if errors[latest] <= 0.4 else 0)
            # Short steps are normal in a transient, but many in a row would never arrive.
            crawling = proposals[latest] < shortest and not len(arrived)
            crawled = crawled + max(kept, 1) if crawling else 0
            if crawled > _MAX_CRAWL or self.states[:, kept].abs().max() > largest:
                raise FloatingPointError("the step size vanishes or the solution blows up")

            # An error that a poor start cannot explain asks for shorter steps.
            failed = errors > np.maximum(1, moves)
            pieces = np.where(failed, np.ceil(lengths / proposals), 1).astype(int)
            width = min(width + kept, most_parallel_steps(self.states[:, 0]))
            lost = np.flatnonzero(np.isinf(errors))
            stop = min([kept + width, *lost[:1]]) if width > 1 else kept
            self._slide(kept, pieces[kept:stop])
        return torch.cat(path, 1).transpose(0, 1)

    def _extend(self, outputs: np.ndarray, length: float, width: int) -> None:
        """Fill the block with steps of at most this length, which stop at every output time."""
        times = self.times[: width + 1].tolist()
        known = len(times)
        while len(times) <= width and times[-1] < outputs[-1]:
            goal = outputs[outputs.searchsorted(times[-1], "right")]
            count = math.ceil((goal - times[-1]) / length)
            times.append(goal if count == 1 else times[-1] + (goal - times[-1]) / count)
        self.times = np.array(times)
        self.states = self.states[:, np.minimum(np.arange(len(times)), known - 1)]

    def _sweep(self) -> tuple[np.ndarray, np.ndarray]:
        """Improve the guesses. Returns each step's error and its start's move, in tolerances."""
        starts, rate = self.states[:, :-1], self.rate
        y, times = starts.flatten(0, 1), starts.new_tensor(self.times)
        t, h = times[:-1].repeat(len(starts)), collapsed(times.diff().repeat(len(starts)))
        part, slope = self.stiff_part(t, y), rate(t, y)
        if self.steps is None or not self.steps[0].serves(part, h):
            self.steps = KrogstadStep(part, h), KrogstadStep(part, h / 2)
        whole, half = self.steps
        coarse = y + whole.increment(rate, t, y, slope)
        middle = y + half.increment(rate, t, y, slope)
        fine = middle + half.increment(rate, t + h / 2, middle, rate(t + h / 2, middle))
        correction = (fine - coarse) / 15
        ends = (fine + correction).view_as(starts)

        if starts.shape[1] > 1:
            jumps = part.to_modes((ends - self.states[:, 1:]).flatten(0, 1))
            layout = (*starts.shape[:2], -1)
            propagator = whole.propagator.expand_as(jumps).reshape(layout)
            carried = _accumulate(propagator, jumps.view(layout)).flatten(0, 1) - jumps
            ends = ends + part.from_modes(carried).view_as(starts)
        self.states = torch.cat([starts[:, :1], ends], 1)
        errors = self._norm(correction.view_as(starts), starts) / self.allowance
        return errors, self._norm(self.states[:, :-1] - starts, starts)

    def _norm(self, change: ParallelStates, states: ParallelStates) -> np.ndarray:
        """The scaled RMS norm of `change` at each step, in the worst trajectory."""
        scaled = (change / (self.atol + self.rtol * states.abs())).detach()
        norms = scaled.square().mean(-1).amax(0).sqrt()
        return norms.nan_to_num(math.inf, math.inf).cpu().numpy()

    def _slide(self, first: int, pieces: np.ndarray) -> None:
        """Advance the block to step `first`, and cut each step that remains into its `pieces`."""
        places = first + np.r_[0, np.repeat(1 / pieces, pieces).cumsum()].round(9)
        lower, upper = np.floor(places).astype(int), np.ceil(places).astype(int)
        share = places - lower
        self.times = self.times[lower] + share * (self.times[upper] - self.times[lower])
        weight = self.states.new_tensor(share)[:, None]
        self.states = self.states[:, lower].lerp(self.states[:, upper], weight)


def _accumulate(
    factors: Inexact[Tensor, "batch step mode"], terms: Inexact[Tensor, "batch step mode"]
) -> Inexact[Tensor, "batch step mode"]:
    """The recurrence xₙ = factorₙ xₙ₋₁ + termₙ for all n, by a parallel prefix scan."""
    factors, total, reach = factors.clone(), terms.clone(), 1
    while reach < total.shape[1]:
        total[:, reach:] += factors[:, reach:] * total[:, :-reach]
        factors[:, reach:] = factors[:, reach:] * factors[:, :-reach]
        reach *= 2
    return total
