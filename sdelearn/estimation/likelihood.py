"""The likelihood of the samples under a law.

    sample = (the state's field there) + noise,    next state = solve(state) + defect

`marginal` integrates the states out. `conditional` takes them as given, where snapshots fix them.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.parameters import EndNumber, parameters_of, with_parameters
from sdelearn.encoding.drive import Drive
from sdelearn.encoding.noise import Noise
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation import spectra
from sdelearn.estimation.encoded_data import in_smooth_frames
from sdelearn.estimation.evidence import Linearised
from sdelearn.estimation.noise import Whitening
from sdelearn.estimation.records import Record, Sampling
from sdelearn.estimation.transitions import MOST_SUBSTEPS, Transitions
from sdelearn.spectral import Space, State
from sdelearn.symbolic.terms import Summand

_MOST_TO_STABILISE = 64  # substeps per interval tried in order to keep a new law stable
_STEP = 1e-5  # relative finite-difference step in a boundary condition's number
_UNSTABLE = 5.0  # relative defect above which a solve counts as unstable
STRETCHES = 4  # parts of a record, within each of which defects may cancel
_WRONG = 0.05  # relative defect above which a law is taken to be wrong


class Likelihood(ABC):
    """A law and the states of all records, which Gauss–Newton steps improve.

    Attributes:
        states: the states at the times of all records in turn. Their frames stay fixed.
        process_noise_ratio: see `Linearised`; 0 where the data ask for no defects.
        relative_defect: the size of the defects, as a share of the change from state to state.
        all_times: the number of times, including those of any other batches.
        numbers: the boundary conditions' numbers that are parameters too, after the law's own.
    """

    numbers: tuple[EndNumber, ...] = ()
    noise: Noise
    whitenings: list[Whitening]
    transitions: Transitions
    defects: Float[Tensor, "interval channel mode"]
    relative_defect: float

    def __init__(
        self,
        records: Sequence[Record],
        states: State,
        dynamics: EquationDynamics,
        most_substeps: int,
    ) -> None:
        self.most_substeps, self.dynamics = most_substeps, dynamics
        self.records, self.space, self.states = records, dynamics.space, states
        self.counts = [len(record.times) for record in records]
        self.times = torch.cat([record.times for record in records])
        self.firsts = torch.tensor([0, *accumulate(self.counts[:-1])], device=self.times.device)
        self.ends = torch.ones_like(self.times).index_fill(0, self.firsts, 0).nonzero()[:, 0]
        self.process_noise_ratio, self.all_times = 1.0, len(self.times)
        self.substeps = dynamics.substeps if dynamics.uncertainty else 1  # as an earlier fit needed
        self.profile: spectra.Spectrum | None = None
        self.flat = False

    @property
    def parameters(self) -> Float[np.ndarray, " parameter"]:
        return parameters_of(self.dynamics, self.numbers)

    @abstractmethod
    def linearise(self, further: Sequence[Summand] = ()) -> Linearised:
        """The quadratic model in the parameters, and then in the constants of further summands."""

    @abstractmethod
    def moved(
        self,
        linearised: Linearised,
        change: Sequence[float],
        dynamics: EquationDynamics,
        length: float,
    ) -> Self | None:
        """The likelihood at the law that a change gives, with the states that go with it.

        `length` scales the whole step. None if that law blows up between two times.
        """

    @abstractmethod
    def restarted(
        self,
        records: Sequence[Record],
        states: State,
        dynamics: EquationDynamics,
        most_substeps: int = MOST_SUBSTEPS,
    ) -> "Likelihood":
        """A likelihood of the same kind for other states of these samples, or for another law."""

    @abstractmethod
    def lasting_share(self) -> float:
        """The relative defect, less what cancels over longer stretches, as fitted noise does."""

    @property
    def is_large(self) -> bool:
        """Whether each further summand costs about as much as a solve."""
        return False

    def held_share(self) -> float:
        """The relative defect due to noisy entries that the fit holds fixed."""
        return 0.0

    @property
    def leaves_pattern(self) -> bool:
        """Whether residuals are correlated in space and time, beyond what held entries cause."""
        if not (self.noise.is_patterned and self.held_share()):
            return self.noise.is_patterned
        share = self.states.coefficients[0].numel() / self.records[0].samples.values[0].numel()
        return max(abs(lags[0]) for lags in self.noise.correlations if lags) > share

    @abstractmethod
    def tail(self, linearised: Linearised) -> float:
        """The χ² that the top quarter of any axis's modes holds, beyond what noise puts there."""

    @abstractmethod
    def _shoot(self) -> None:
        """Solve the transitions, and measure their defects."""

    @cached_property
    def samplings(self) -> list[Sampling]:
        pairs = zip(self.records, self.by_record(), strict=True)
        return [Sampling(record, self.space, own.frame) for record, own in pairs]

    def by_record(self) -> list[State]:
        starts = zip(self.firsts.tolist(), self.counts, strict=True)
        return [self.states[first : first + count] for first, count in starts]

    def series(self) -> StateSeries:
        """The states, with a trajectory for each record."""
        steps = torch.arange(max(self.counts), device=self.times.device)
        rows = self.firsts[:, None] + steps.minimum(steps.new_tensor(self.counts)[:, None] - 1)
        drive = Drive.joined([record.drive for record in self.records], self.counts)
        return StateSeries(self.times, self.states, torch.zeros_like(self.times), drive)[rows]

    def fitted(self) -> list[Tensor]:
        """The states' fields at the samples of each record."""
        pairs = zip(self.samplings, self.by_record(), strict=True)
        return [sampling(own.coefficients) for sampling, own in pairs]

    def smoothly_framed(self, space: Space, states: State) -> State:
        """`states` at this likelihood's times, re-expanded in frames smoothed over each record."""
        starts = zip(self.firsts.tolist(), self.counts, strict=True)
        return State.cat([in_smooth_frames(space, states[a : a + count]) for a, count in starts])

    def _whitenings(self) -> list[Whitening]:
        """Each record's whitening under the current noise, with no sample left out."""
        return [
            Whitening(record, self.noise, fitted, record.samples.values.isfinite())
            for record, fitted in zip(self.records, self.fitted(), strict=True)
        ]

    def _solve(self, dynamics: EquationDynamics) -> None:
        self.dynamics = dynamics
        self.transitions = self._transitions()
        if self.transitions.explodes():
            raise DivergenceError("The law is ill posed.")
        # A law that is new may need shorter steps merely to stay stable.
        limit = min(max(4 * self.substeps, _MOST_TO_STABILISE), self.most_substeps)
        while True:
            with suppress(DivergenceError):
                self._shoot()
                if self.relative_defect < _UNSTABLE:
                    return
            if self.substeps >= limit:
                raise DivergenceError("The law blows up between two snapshots.")
            self.substeps = min(4 * self.substeps, limit)

    def _transitions(self) -> Transitions:
        return Transitions.between(self.dynamics, self.records, self.states, self.ends)

    def _end_slopes(self, paths: State) -> list[Float[Tensor, "interval channel mode"]]:
        """The derivatives of the paths' final states in the boundary `numbers`."""
        values, other, slopes = self.parameters, copy.copy(self), []
        steps = np.diag(_STEP * np.maximum(abs(values), 1))
        for step in steps[len(values) - len(self.numbers) :]:
            other.dynamics = with_parameters(self.dynamics, values + step, self.numbers)
            moved = other._transitions().paths(paths.batch_shape[1] - 1, self.substeps)
            slopes.append((moved.coefficients - paths.coefficients)[:, -1] / step.sum())
        return slopes

    def _update_profile(self, prior: spectra.Spectrum) -> spectra.Spectrum:
        """Update and return the defects' variance by mode, which downweights ill-fitted modes."""
        seen, smooth = self.defects.square().mean(0) + 1e-300, prior.sqrt() + 1e-300
        profile = spectra.band_means(self.space, seen / seen.mean()) * (
            self.process_noise_ratio > 0
        )
        # A small share of the prior's shape keeps every mode's variance positive.
        profile = profile + 0.03 * (smooth / smooth.mean()).clamp(min=1e-2)
        profile = profile / profile.mean()
        # A wrong law is fitted in L², or faint detail that it cannot follow would steer it.
        wrong = (
            self.profile is not None
            and self.process_noise_ratio >= 1
            and self.relative_defect > _WRONG
        )
        self.flat = wrong or (
            self.flat and self.process_noise_ratio > 0 and self.relative_defect > _WRONG
        )
        if self.flat:
            profile, self.profile = torch.ones_like(profile), None
        if self.process_noise_ratio > 1:
            # Where the law's error is as large as the modes themselves, their phases are lost, and
            # would only lead to a local minimum. They join in as the law improves.
            energy = spectra.band_means(self.space, self.states.coefficients.square().mean(0))
            lost = (spectra.band_means(self.space, seen) / (energy + 1e-300)).cummax(1).values
            profile = profile * (1 + (4 * lost.clamp(max=2)) ** 4)
        self.profile = profile if self.profile is None else (profile * self.profile).sqrt()
        return self.profile
