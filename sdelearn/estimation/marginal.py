"""The likelihood of the samples under a law, with a free state at every time.

The states are integrated out by Laplace's method, which makes this an iterated Kalman smoother
(Bell, 1994), or multiple shooting (Bock, 1981) with soft joints. The defects' variance is that of
greatest evidence. It is large while the law is poor, which keeps the states near the data and away
from local minima. For a right law it falls until only each run's first state is free.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import torch
from torch import Tensor

from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.errors import DivergenceError
from sdelearn.estimation import spectra
from sdelearn.estimation.curvature import sample_curvature
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.evidence import Linearised
from sdelearn.estimation.likelihood import STRETCHES, Likelihood
from sdelearn.estimation.noise import Whitening, estimate_noise
from sdelearn.estimation.records import Record
from sdelearn.estimation.sharing import ALONE, Share
from sdelearn.estimation.smoother import DrivenSteps, SampleTerms, Smoothed, Smoother
from sdelearn.estimation.transitions import MOST_SUBSTEPS
from sdelearn.spectral import State
from sdelearn.symbolic.terms import Summand

MOST_FREE = 192  # most coefficients of a state that are fitted; the smallest others are held
_MOST_NUMBERS = 30_000_000  # in the blocks of all times, to bound memory
_FEWEST_TIMES = 8  # times needed to tell noise from change
_GLITCH_PRICE = 30.0  # deviance of a glitch: about that of a sample just too far out to be kept


def free_entries(encoded: EncodedData, times: int = 1) -> int:
    """How many coefficients of a state a fit of so many times of these data would move."""
    size = encoded.series.states.coefficients[0, 0].numel()
    return min(size, _room(times, encoded.is_clean))


def _room(times: int, clean: bool) -> int:
    """How many entries of a state may be free; fewer if clean snapshots fix their own states."""
    return min(MOST_FREE // (1 + clean), max(16, math.isqrt(_MOST_NUMBERS // times)))


class MarginalLikelihood(Likelihood):
    """The likelihood with the states integrated out. Each step moves them together with the law."""

    def __init__(
        self,
        records: Sequence[Record],
        states: State,
        dynamics: EquationDynamics,
        most_substeps: int = MOST_SUBSTEPS,
        share: Share = ALONE,
    ) -> None:
        super().__init__(records, states, dynamics, most_substeps)
        self.share, self.runs = share, share.runs(self.counts)
        self.precision = 1e-3
        self.free: Tensor | None = None
        self._solve(dynamics)
        self._fit_noise()
        self._release_smooth_noise()
        self._recall_noise()

    def linearise(self, further: Sequence[Summand] = ()) -> Smoothed:
        # The solver's error must lie below both the defects and what the data resolve.
        tolerance = max(0.1 * self.relative_defect, 0.1 * self.precision, 3e-8) ** 2 * self.change
        substeps = self.transitions.substeps_for(tolerance, self.substeps, self.most_substeps)
        paths = self._paths(self.transitions.pieces(substeps), substeps)
        self.substeps = substeps

        squares = self.states.coefficients.square()
        prior = spectra.envelope(self.space, squares.mean(0).maximum(squares[self.firsts].mean(0)))
        room = _room(self.all_times, self.noise.is_clean)
        free = prior.flatten().argsort(descending=True, stable=True)[:room].sort().values
        self.free = free
        self._measure(paths[:, -1])

        samples = self._sample_terms(free)
        noise = self._fitted_noise(free, samples)

        read, lifts = self.transitions.driven_directions(free)
        slopes = [slope.flatten(1)[:, free, None] for slope in self._end_slopes(paths)]
        place = len(free) + 1 + len(self.parameters) - len(slopes)

        def derivatives(rows: slice) -> Tensor:
            ends = noise[torch.stack([self.ends[rows] - 1, self.ends[rows]], 1)]
            own = self.transitions[rows].derivatives(paths[rows], ends, free, further, lifts)
            if not slopes:
                return own
            return torch.cat([own[..., :place], *(s[rows] for s in slopes), own[..., place:]], -1)

        lengths = self.transitions.times.diff()
        lengths = (lengths / lengths.mean()).clamp(min=0.1)
        first_time, profile = self.profile is None, self._update_profile(prior)
        # Empirical Bayes: at first every mode may show itself, and then it keeps what it has shown.
        floor = max(self.counts) ** -0.5 if first_time else 1e-3 / max(self.counts)
        variance = prior.flatten()[free] + floor / samples.information.mean()
        entries = self.states.coefficients.flatten(1)[:, free]
        smoother = Smoother(
            free,
            samples,
            (entries[self.firsts], variance),
            (self.defects.flatten(1)[:, free], lengths * profile.flatten()[free]),
            # With fewer runs than ranks, only the intervals can be shared.
            self.share.rows(derivatives, len(self.ends), self.times)
            if self.runs.are_all
            else derivatives(self.runs.intervals),
            DrivenSteps(read, (entries[self.ends] - entries[self.ends - 1]) @ read.T, lengths),
            self.parameters,
            self.dynamics.law,
        )
        return smoother.likeliest(self.process_noise_ratio, 12 if first_time else 3)

    def moved(
        self,
        linearised: Linearised,
        change: Sequence[float],
        dynamics: EquationDynamics,
        length: float,
    ) -> Self | None:
        assert isinstance(linearised, Smoothed)
        coefficients = self.states.coefficients
        entries = coefficients.flatten(1).index_add(
            1, linearised.free, length * linearised.state_step(change)
        )
        other = copy.copy(self)
        other.states = State(entries.view_as(coefficients), self.states.frame)
        other.process_noise_ratio = linearised.process_noise_ratio
        other.precision = max(linearised.quadratic.signal, 100.0) ** -0.5
        try:
            other._solve(dynamics)
        except DivergenceError:
            return None
        other._fit_noise(linearised.misfit, self.whitenings)
        return other

    def restarted(
        self,
        records: Sequence[Record],
        states: State,
        dynamics: EquationDynamics,
        most_substeps: int = MOST_SUBSTEPS,
    ) -> Self:
        return type(self)(records, states, dynamics, most_substeps, self.share)

    def lasting_share(self) -> float:
        return min(self.relative_defect, self._lasting(self.defects - self._held_defects()))

    def held_share(self) -> float:
        return self._lasting(self._held_defects())

    def _held_defects(self) -> Tensor:
        """The defects of the entries held fixed; zero for clean data, and in 1-D, where slight."""
        if self.free is None or self.space.dimensions == 1 or self.noise.is_clean:
            return torch.zeros_like(self.defects)
        return self.defects.flatten(1).index_fill(1, self.free, 0).view_as(self.defects)

    def _lasting(self, counted: Tensor) -> float:
        defects, changes = [], []
        intervals = counted.split([count - 1 for count in self.counts])
        for own, states in zip(intervals, self.by_record(), strict=True):
            length = math.ceil(len(own) / STRETCHES)
            firsts, lasts = states[:-length:length], states[length::length]
            sums = own[: len(own) // length * length].unflatten(0, (-1, length)).sum(1)
            defects.append(self.space.squared_norm(State(sums, lasts.frame)).sum())
            changes.append(self.space.squared_distance(firsts, lasts).sum())
        return math.sqrt(sum(defects) / (sum(changes) + 1e-300))

    def tail(self, linearised: Linearised) -> float:
        assert isinstance(linearised, Smoothed)
        high = (4 * (self.space.indices + 1) > [3 * size for size in self.space.shape]).any(1)
        entries = self.states.coefficients.flatten(1)[:, linearised.free]
        chosen = torch.as_tensor(high, device=entries.device)[linearised.free % self.space.size]
        shares = (entries.square() * linearised.information)[:, chosen]
        return float(shares.sum()) - shares.numel() * min(
            1, math.sqrt(linearised.process_noise_ratio) / 2
        )

    def _release_smooth_noise(self) -> None:
        """Remove from the states any noise that is smooth enough in space for them to fit it.

        It shows as defects that undo each other from one interval to the next.
        """
        defects = self.defects.flatten(1)
        undone = -(defects[1:] * defects[:-1]).mean(0).nan_to_num(0.0)
        # The defects' lag-one anticorrelation must reach 1/3.
        if min(self.counts) < _FEWEST_TIMES or undone.sum() < defects.square().mean(0).sum() / 3:
            return
        other, entries = copy.copy(self), self.states.coefficients.flatten(1)
        signal = [
            spectra.denoised(own, undone.clamp(min=1e-100)) for own in entries.split(self.counts)
        ]
        other.states = State(torch.cat(signal).view_as(self.states.coefficients), self.states.frame)
        other._fit_noise()
        if other.noise.peak > 2 * self.noise.peak and not other.noise.is_clean:
            self.states, self.noise, self.whitenings = other.states, other.noise, other.whitenings
            self._solve(self.dynamics)

    def _recall_noise(self) -> None:
        """Use an earlier fit's noise if the states interpolate the samples, and so show none."""
        earlier = self.dynamics.uncertainty
        if earlier and self.noise.is_clean and not earlier.noise.is_clean:
            self.noise = earlier.noise
            self.whitenings = self._whitenings()

    def _shoot(self) -> None:
        self._measure(self._paths(1, self.substeps)[:, -1])

    def _paths(self, pieces: int, substeps: int) -> State:
        if self.share.count == 1:
            return self.transitions.paths(pieces, substeps)

        def vectors(rows: slice) -> Tensor:
            return self.transitions[rows].paths(pieces, substeps).to_vector()

        return self.states.from_vector(self.share.rows(vectors, len(self.ends), self.times))

    def _measure(self, reached: State) -> None:
        before, after = self.states[self.ends - 1], self.states[self.ends]
        self.change = float(self.space.squared_distance(before, after).mean()) + 1e-300
        self.defects = reached.coefficients - after.coefficients
        mendable = State(self.defects - self._held_defects(), after.frame)
        size = float(self.space.squared_norm(mendable).mean())
        self.relative_defect = math.sqrt(size / self.change)

    def _fit_noise(self, misfit: float = 0.0, earlier: Sequence[Whitening] = ()) -> None:
        fitted = self.fitted()
        noise, kept = estimate_noise(self.records, fitted, self.dynamics.visible_units)
        if earlier and not noise.is_clean:
            # Residuals are smaller than the noise by the share of it that the states absorb.
            triples = zip(earlier, self.records, fitted, strict=True)
            left = sum(float(w(r.samples.values - f).square().sum()) for w, r, f in triples)
            factor = min(max(misfit / (left + 1e-300), 1), 100)
            variances = tuple((factor * a, factor * b, p, at) for a, b, p, at in noise.variances)
            noise = replace(noise, variances=variances)
        self.noise = noise
        self.whitenings = list(map(Whitening, self.records, [noise] * len(kept), fitted, kept))

    def _fitted_noise(self, free: Tensor, samples: SampleTerms) -> Tensor:
        """The part of the states that may be noise, as their coefficients.

        Free states fit a little of it with fast waves. Their phases are so sensitive to the
        constants that they would lock those in place, so derivatives are taken without them. That
        is the method of instrumental variables.
        """
        entries = self.states.coefficients.flatten(1)
        variance = 1 / samples.information
        signal = [spectra.denoised(own, variance) for own in entries[:, free].split(self.counts)]
        noise = torch.zeros_like(entries).index_add(1, free, entries[:, free] - torch.cat(signal))
        return noise.view_as(self.states.coefficients)

    def _sample_terms(self, free: Tensor) -> SampleTerms:
        runs = self.runs
        samplings, whitenings = self.samplings[runs.own], self.whitenings[runs.own]
        with torch.enable_grad():
            coefficients = self.states.coefficients[runs.times].detach().requires_grad_()
            parts = zip(samplings, whitenings, coefficients.split(runs.own_counts), strict=True)
            misfit = torch.stack(
                [w(s.record.samples.values - s(own)).square().sum() for s, w, own in parts]
            ).sum()
            (slope,) = torch.autograd.grad(misfit, coefficients)
        seen = free[free < self.records[0].samples.values.shape[1] * self.space.size]
        diagonals, belows = zip(
            *map(sample_curvature, samplings, whitenings, [seen] * len(samplings)),
            strict=True,
        )
        hidden, below = (0, len(free) - len(seen)) * 2, None
        if any(block is not None for block in belows):
            pairs = zip(belows, diagonals, strict=True)
            below = torch.cat([torch.zeros_like(d) if b is None else b for b, d in pairs])
            below = torch.nn.functional.pad(below, hidden)
        count = sum(whitening.count for whitening in self.whitenings)
        total = sum(whitening.present for whitening in self.whitenings)
        typical = sum(whitening.log_determinant for whitening in self.whitenings)
        constant = typical + (total - count) * (typical / count + _GLITCH_PRICE)
        # The model's floor lies above the noise in places, which must not count as less noise.
        least_scale = float(self.noise.has_floor)
        descent = -slope.flatten(1)[:, free] / 2
        return SampleTerms(
            runs,
            float(runs.total(misfit.detach())),
            descent,
            torch.nn.functional.pad(torch.cat(diagonals), hidden),
            below,
            count,
            total,
            constant,
            least_scale,
        )
