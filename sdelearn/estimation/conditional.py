"""The likelihood of a law where snapshots fix their own states.

Only the defects then depend on the law, so the fit is a weighted regression of each state on the
solve from the one before: conditional least squares (Klimko and Nelson, 1978). A defect holds so
much that a sample of the intervals is enough.
"""

import copy
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.errors import DivergenceError
from sdelearn.estimation import spectra
from sdelearn.estimation.encoded_data import SLIGHT
from sdelearn.estimation.evidence import Linearised, Quadratic
from sdelearn.estimation.likelihood import STRETCHES, Likelihood
from sdelearn.estimation.noise import Whitening, residual_noise
from sdelearn.estimation.records import Record
from sdelearn.estimation.smoothness import with_priors
from sdelearn.estimation.tangents import TOLERANCE, tangents
from sdelearn.estimation.transitions import MOST_SUBSTEPS, Transitions, pieces_of
from sdelearn.spectral import State
from sdelearn.symbolic.terms import Summand

_ENTRIES = 2**12  # target number of state entries over all sampled intervals
# This many intervals are solved anyway, as long as they hold no more entries than this.
_FEW_INTERVALS, _MOST_ENTRIES = 4, 2**16
_LEADING = 1 / 8  # share of the modes into which a resolved field's products hardly alias
_MOST_ROWS = 2048  # rows of the regression from one interval
_LONGEST = 32  # most intervals in one solve
# Shares of the change: the rounding error of a solve, and a defect too small to matter.
_ROUNDING, _NEGLIGIBLE = 3e-8, SLIGHT / 10


class ConditionalLikelihood(Likelihood):
    """The likelihood of a law with the states held at the snapshots' own.

    Attributes:
        rows, shares: the intervals that are solved, and the share of all that each stands for.
        solver_error: the mean squared error of the solves, once it has been measured.
    """

    _lasting: float | None

    def __init__(
        self,
        records: Sequence[Record],
        states: State,
        dynamics: EquationDynamics,
        most_substeps: int = MOST_SUBSTEPS,
    ) -> None:
        super().__init__(records, states, dynamics, most_substeps)
        self.noise = residual_noise(records, states, self.space, dynamics.units)
        changes = self.space.squared_distance(states[self.ends - 1], states[self.ends]) + 1e-300
        entries = states.coefficients[0].numel()
        count = max(_ENTRIES // entries, min(_FEW_INTERVALS, _MOST_ENTRIES // entries), 2)
        if dynamics.parts or dynamics.law.functions:  # which may vary from one time to the next
            count = max(count, 2 * sum(p.numel() for p in dynamics.parameters()))
        self.rows, self.shares = _sampled(changes, count)
        self.targets = states[self.ends[self.rows]]
        self.change = float(self.shares @ changes[self.rows])
        self.prior = spectra.envelope(self.space, states.coefficients.square().mean(0))
        self.pieces, self.solver_error = 1, math.inf
        self._solve(dynamics)

    @cached_property
    def whitenings(self) -> list[Whitening]:  # type: ignore[override]
        return self._whitenings()

    @property
    def is_large(self) -> bool:
        return _LEADING * self.prior.numel() >= _MOST_ROWS

    def linearise(self, further: Sequence[Summand] = ()) -> Linearised:
        self._resolve()
        total = sum(int(record.samples.values.isfinite().sum()) for record in self.records)
        # The variance of an entry of a state, if noise is all that its snapshot leaves.
        noise = self.noise.peak**2 * self.states.coefficients.shape[1] * len(self.times) / total
        variance = self._variance() + noise
        weights = (len(self.rows) * self.shares[:, None, None] / variance).sqrt()
        kept = self.prior.flatten().argsort(descending=True, stable=True)[:_MOST_ROWS]
        solves = self.transitions
        if self.is_large:
            solves = replace(solves, dynamics=solves.dynamics.aliased())
        columns = [
            (weights * column).flatten(1)[:, kept].flatten()
            for part in ([self.defects], tangents(solves, self.paths, further, weights))
            for column in part
        ]
        values, place = self.parameters, 2 + len(self.parameters) - len(self.numbers)
        columns[place:place] = [
            (weights * slope).flatten(1)[:, kept].flatten()
            for slope in self._end_slopes(self.paths)
        ]
        stacked = torch.stack(columns)
        if not (products := stacked @ stacked.T).isfinite().all():
            raise DivergenceError("The law's derivatives overflow on these data.")

        matrix = products.cpu().numpy()
        quadratic = Quadratic.of(matrix, total)
        misfit = quadratic(quadratic.step(range(len(values))))
        # A step cannot be expected to remove more of the defects than the tangents resolve.
        scale = max(misfit, TOLERANCE**2 * matrix[0, 0]) / stacked.shape[1]
        scale = max(scale, noise / float(variance.mean()))
        quadratic, prior = with_priors(
            Quadratic.of(matrix / scale, total), values, self.dynamics.law
        )
        occam = self.shares @ (scale / noise * variance).log1p().sum((1, 2))
        deviance = total * (1 + 2 * math.log(self.noise.peak)) + len(self.ends) * float(occam)
        process_noise_ratio = scale * float(variance.mean()) / noise
        return Linearised(quadratic, process_noise_ratio, deviance + prior, total)

    def moved(
        self,
        linearised: Linearised,
        change: Sequence[float],
        dynamics: EquationDynamics,
        length: float,
    ) -> Self | None:
        other = copy.copy(self)
        other.process_noise_ratio = linearised.process_noise_ratio
        if exchanged := dynamics.law != self.dynamics.law:
            other.solver_error = math.inf
        try:
            other._solve(dynamics)
        except DivergenceError:
            return None
        # The states are fixed, so a step that multiplies the defects has only overshot.
        return (
            other
            if exchanged or other.relative_defect < 3 * self.relative_defect + _ROUNDING
            else None
        )

    def restarted(
        self,
        records: Sequence[Record],
        states: State,
        dynamics: EquationDynamics,
        most_substeps: int = MOST_SUBSTEPS,
    ) -> Self:
        return type(self)(records, states, dynamics, most_substeps)

    def lasting_share(self) -> float:
        if self._lasting is None:
            self._lasting = self.relative_defect
            with suppress(DivergenceError):
                self._lasting = min(self.relative_defect, self._defect_at_length())
        return self._lasting

    def _defect_at_length(self) -> float:
        """The relative defect over many intervals, in which the states' errors count only once."""
        lengths = self.ends.new_tensor(self.counts) - 1
        length = min(math.ceil(int(lengths.max()) / STRETCHES), _LONGEST)
        if self.relative_defect < _NEGLIGIBLE or length == 1:
            return self.relative_defect
        offsets = (lengths.cumsum(0) - lengths).tolist()
        pairs = zip(offsets, lengths.tolist(), strict=True)
        firsts = [a + n for a, count in pairs for n in range(0, count - length + 1, length)]
        rows = self.ends.new_tensor(firsts[:: math.ceil(len(firsts) / len(self.rows))])
        every, reached = super()._transitions(), self.states[self.ends[rows] - 1]
        before = reached
        for step in range(length):
            reached = replace(every[rows + step], starts=reached).paths(1, self.substeps)[:, -1]
            after = self.states[self.ends[rows + step]]
            left, change = (self.space.squared_distance(s, after).sum() for s in (reached, before))
            if (share := math.sqrt(left / (change + 1e-300))) < _NEGLIGIBLE:
                break
        return share

    def tail(self, linearised: Linearised) -> float:
        return 0.0

    def _variance(self) -> Float[Tensor, "interval channel mode"]:
        """The variance of the current defects, by interval and mode."""
        self.profile = None  # the states stay, so it cannot swing
        lengths = self.transitions.times.diff() / self.times.diff()[self.ends - 1].mean()
        profile = self._update_profile(self.prior)
        if self.dynamics.coarse and self.space.dimensions > 1:
            # Nearly all modes of a plane are fine ones, in which the grid's own error leads.
            profile = torch.ones_like(profile)
        shape = lengths.clamp(min=0.1)[..., None] * profile
        return shape * (self.shares @ (self.defects.square() / shape).mean((1, 2)))

    def _transitions(self) -> Transitions:
        return super()._transitions()[self.rows]

    def _shoot(self) -> None:
        self._lasting = None
        self.paths = self.transitions.paths(self.pieces, self.substeps)
        self.defects = self.paths.coefficients[:, -1] - self.targets.coefficients
        self.relative_defect = math.sqrt(self._mean_square(self.defects) / self.change)

    def _resolve(self) -> None:
        """Shorten the steps until the solver's error lies well below the defects."""
        while self.substeps < self.most_substeps and not (
            self.solver_error <= max(0.1 * self.relative_defect, _ROUNDING) ** 2 * self.change
        ):
            coarse, self.substeps = self.defects, 2 * self.substeps
            self.pieces = 2 ** (pieces_of(self.paths) - 1).bit_length()
            self.substeps = max(self.substeps, self.pieces)
            self._shoot()
            # A conservative estimate of the finer solve's squared error, from the difference.
            self.solver_error = self._mean_square(self.defects - coarse) / 100

    def _mean_square(self, coefficients: Tensor) -> float:
        return float(self.shares @ self.space.squared_norm(State(coefficients, self.targets.frame)))


def _sampled(
    changes: Float[Tensor, " interval"], count: int
) -> tuple[Int[Tensor, " row"], Float[Tensor, " row"]]:
    """Sample intervals, half evenly and half by their change; with importance weights."""
    if count >= len(changes):
        every = torch.arange(len(changes), device=changes.device)
        return every, torch.full_like(changes, 1 / len(changes))
    odds = (changes / changes.sum() + 1 / len(changes)) / 2
    marks = (torch.arange(count).to(odds) + 0.5) / count
    rows, repeats = torch.searchsorted(odds.cumsum(0), marks).unique(return_counts=True)
    weights = repeats / odds[rows]
    return rows, weights / weights.sum()
