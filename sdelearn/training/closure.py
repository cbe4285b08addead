"""A closure among the candidates. Each training step takes it to a better form."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import torch
from torch import nn

from sdelearn import deadline
from sdelearn.datamodules import FieldData
from sdelearn.discovery import EquationOptions, identify
from sdelearn.discovery.closure import WORK, ClosureSearch, ClosureTrial
from sdelearn.discovery.library import is_unusual
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.closure.embedding import suits
from sdelearn.dynamics.closure.form import ClosureForm
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.closure.innovations import Innovations
from sdelearn.estimation.closure.runs import TrainingRuns, ValidationRuns
from sdelearn.estimation.closure.setting import untrained
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.losses import Loss
from sdelearn.training.candidate import Candidate
from sdelearn.training.options import TrainingOptions
from sdelearn.training.ranks import Ranks

_FINAL_STEPS = 4  # of the fit to all samples
_FINAL_ROOM = 3  # times as much data in one of those steps as in a step of the search
_ENOUGH_RUNS = 6  # with fewer, a closure that nobody asked for gets less work


def is_series_approximation(law: Dynamics | None) -> bool:
    """Whether a law has unusual terms and leaves more than noise, like a series for another F."""
    if not isinstance(law, EquationDynamics) or law.verdict.leaves_only_noise:
        return False
    own = (summand for summand in law.law.summands if not summand.name)
    return bool(law.law.functions or law.parts or any(map(is_unusual, own)))


@torch.no_grad()
def starting_closure(
    data: FieldData, options: EquationOptions, law: Dynamics | None = None
) -> ClosureDynamics:
    """An untrained closure, added to the terms that the user has named or asked for.

    `law` holds those terms, if they have been fitted already.
    """
    encoded = data.encoded()
    if not suits(space := data.encoder.space):
        raise InputError(
            f"A closure cannot work in {space.describe()}. Give each axis "
            "--data.basis fourier, chebyshev or hermite."
        )
    known = law if options.terms is not None and isinstance(law, EquationDynamics) else None
    if known is None and (options.known or (options.terms and options.parts)):
        given = replace(options, terms=options.terms or "none")
        known = identify(encoded, data.labels, given, any_order=False).dynamics
    if known is not None and known.is_second_order:
        raise InputError(
            "A closure adds to a law of first order in time. Leave the known terms out, and it "
            "may learn a hidden field for the rate."
        )
    closure = untrained(encoded, ClosureForm(), copy.deepcopy(known))
    closure.uncertainty = Uncertainty(encoded.snapshot_noise(), model_error=1.0)
    return closure


class ClosureCandidate(Candidate):
    """A closure in training. A checkpoint holds only its count of steps; resuming repeats them.

    Attributes:
        leaves_noise: whether nothing is left for a network to learn.
        refitted: the last form, fitted to all samples.
    """

    best: ClosureDynamics

    def __init__(
        self, dynamics: ClosureDynamics, training_options: TrainingOptions, loss: Loss
    ) -> None:
        super().__init__(dynamics.requires_grad_(False), training_options, loss, likelihood=False)
        self.anchor = nn.Parameter(torch.empty(0))  # DDP needs one, and must not wait for others
        self.leaves_noise = False
        self.refitted: ClosureDynamics | None = None
        self._trials: Iterator[ClosureTrial] = iter(())
        self._last: ClosureTrial | None = None

    def begin(self, data: FieldData, ranks: Ranks, unasked: bool) -> None:
        """Start the search for a form. If `unasked`, it gets less work on few runs.

        Few runs can test only a few forms.
        """
        share = min(1, len(data.splits["train"].series) / _ENOUGH_RUNS) if unasked else 1
        self._data, trials = data, self._grown(data, ranks, share * WORK)
        self._trials = islice(trials, self.schedule.steps, None)

    @torch.no_grad()
    def train_step(self, series: StateSeries, _: Any, ranks: Ranks, seed: int) -> float | None:
        with suppress(deadline.OutOfTimeError), ranks.in_step():
            if (trial := next(self._trials, None)) is None:
                if not deadline.passed():
                    self.refitted = self._on_all_samples(ranks)
                    self.schedule.enter("finished")
                return None
            self.dynamics = self._concluded(trial.fit)
            self.best, self.leaves_noise = copy.deepcopy(self.dynamics), trial.fit.leaves_noise
            # The search has already validated it from better starts, so the next validation only
            # scores it.
            self.schedule.steps, self.schedule.best = self.schedule.steps + 1, float("inf")
            return trial.fit.variance
        return None

    def review(self, error: float, leader: float, noise: float) -> None:
        self.schedule.record(error)

    def _grown(self, data: FieldData, ranks: Ranks, work: float) -> Iterator[ClosureTrial]:
        own, device = self.best, self.best.weights.device
        start = ClosureDynamics(
            own.source, own.rest, replace(own.layout, form=ClosureForm()), own.known
        )
        train, val = (data.splits[name].series.to(device) for name in ("train", "val"))
        training = TrainingRuns.of(start.to(device), train, ranks.share)
        with suppress(DivergenceError):
            for self._last in ClosureSearch(
                training, ValidationRuns.of(start, train, val), work
            ).trials(start):
                yield self._last

    def _on_all_samples(self, ranks: Ranks) -> ClosureDynamics | None:
        if self._last is None:
            return None
        closure = self._last.closure
        series = self._data.whole_encoded().series.to(closure.weights.device)
        training = TrainingRuns.of(closure, series, ranks.share, _FINAL_ROOM)
        try:
            start = Innovations.at(training, closure, self._last.fit.factors, adapts=False)
        except DivergenceError:
            return None
        return self._concluded(minimise(start, _FINAL_STEPS).objective)

    def _concluded(self, fit: Innovations) -> ClosureDynamics:
        closure, before = fit.closure.requires_grad_(False), self.best.uncertainty
        model_error = fit.training.lasting_share(closure)
        closure.uncertainty = before and replace(
            before, model_error=model_error, covariance=fit.sketched_covariance()
        )
        return closure
