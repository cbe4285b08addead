"""Fitting the constants of a law that has been chosen to all samples."""

import copy
import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import torch

from sdelearn import deadline
from sdelearn.discovery.library import derivative_order, is_conventional, whole_library
from sdelearn.discovery.links import with_linked_conditions
from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.score import COARSE
from sdelearn.discovery.trials.forecasts import concluded
from sdelearn.discovery.trials.likelihood import search_room
from sdelearn.discovery.verdict import Assessment, absent
from sdelearn.discovery.weak.starts import function_of
from sdelearn.discovery.wider import invites_more, wider_library
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.fields import Fields
from sdelearn.dynamics.equation.parameters import end_numbers
from sdelearn.dynamics.equation.unknowns import modes
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.errors import DivergenceError
from sdelearn.estimation.batches import Minimum, batches, pooled
from sdelearn.estimation.deviance import Deviance, descent, likelihood_of
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.estimate import estimate
from sdelearn.estimation.forecasts import HORIZON, Forecasts
from sdelearn.estimation.likelihood import Likelihood
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.output_error import OutputError
from sdelearn.estimation.sharing import ALONE, Share
from sdelearn.estimation.weak_form import sample_windows
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.terms import Summand, all_factors

Result = TypeVar("Result")

_STRETCH = 500  # times in each of the stretches that a long record is cut into
_MOST_STEPS = 12  # of the final fit
_FURTHER_STEPS = 3  # extra steps, in case the states do not yet join up
_LONGER = 12  # times the search's horizon: the length of the longer forecasts that are tried


@dataclass(frozen=True)
class Progress:
    """An iterate of a fit: the law, and its loss per sample."""

    dynamics: EquationDynamics
    loss: float


Steps = Generator[Progress, None, Result]
"""Yields each iterate of a fit, and returns what is concluded from the last."""


@torch.no_grad()
def refit(
    dynamics: EquationDynamics, encoded: EncodedData, options: EquationOptions, share: Share = ALONE
) -> Steps[EquationDynamics]:
    """The same terms, fitted to other records and judged on them."""
    if dynamics.verdict.by_weak_form:
        yield Progress(dynamics, dynamics.verdict.unexplained)
        return dynamics
    encoded = encoded.after_sudden_start().in_terms_of(dynamics)
    if dynamics.verdict.by_forecasts:
        return (yield from _by_forecasts(dynamics, encoded))
    windows = sample_windows(encoded.series, dynamics.space)
    states = windows.states.map(lambda part: part.flatten(0, 1))
    fields = dynamics.under(windows.drive).fields(windows.times.flatten(), states)
    dynamics = _over_all(dynamics, fields)
    if dynamics.uncertainty is not None and dynamics.uncertainty.noise.is_clean:
        encoded = encoded.thinned(search_room(encoded))
    library = whole_library(fields, law := dynamics.law)
    if "library" in options.parts and invites_more(law.summands):
        count = len(dynamics.visible_units.fields)
        names = replace(
            Names.choose(("",) * count, ("",) * dynamics.space.dimensions),
            second_order=law.second_order,
        )
        targets = (n for n in range(len(fields.units.fields)) if n not in law.second_order)
        library += [one for target in targets for one in wider_library(fields, names, target)]
    highest = (
        max([2, *map(derivative_order, law.summands)])
        if dynamics.coarse
        else encoded.highest_derivative
    )
    if long := max(len(record.times) for record in encoded.records) > 3 * _STRETCH:
        # The smoother takes a record's times in turn, and its memory grows with the library.
        encoded, library = (
            encoded.in_stretches(_STRETCH),
            list(filter(is_conventional, library)),
        )
    further = absent([s for s in library if derivative_order(s) <= highest], dynamics)
    times = sum(len(record.times) for record in encoded.records)

    def fitted(batch: EncodedData) -> Steps[Assessment]:
        likelihood = likelihood_of(batch, batch.starts(), dynamics, share)
        if long and dynamics.verdict.final:  # the search for the ratio may start where it ended
            likelihood.process_noise_ratio = 0.0
        likelihood.numbers, likelihood.all_times = end_numbers(dynamics), times
        return _descended(likelihood, further, "library" in options.parts)

    parts = batches(encoded) if long and not encoded.fixes_states else [encoded]
    minima, doubts = list[Minimum](), list[Verdict]()
    for batch in parts:
        best = yield from fitted(batch)
        # More samples show more of what many modes leave out, which is no fault of the law.
        if best.is_wrong and not (dynamics.leaves_little and best.unexplained < COARSE):
            del best  # its states are large
            return (yield from _by_forecasts(dynamics, encoded))
        if batch is not parts[-1]:
            minima.append(Minimum.of(best.fit))
            doubts += [] if best.explains else [best.concluded().verdict]
            del best
    if minima:
        best = Assessment(pooled(best.fit, minima), best.searching)
    found = best.concluded()
    if doubts and found.verdict.exact:  # a law must hold throughout the record
        found.verdict = max(doubts, key=lambda verdict: verdict.unexplained)
    return with_linked_conditions(found, encoded, best.objective.likelihood.series())


def _descended(
    likelihood: Likelihood, further: Sequence[Summand], searching: bool
) -> Steps[Assessment]:
    fit = yield from _reported(descent(Deviance.at(likelihood), _MOST_STEPS, further))
    if fit.objective.further is not further:
        raise DivergenceError("The law blows up between two snapshots.")
    best = Assessment(fit, searching)
    for _ in range(_FURTHER_STEPS):
        # States that do not yet join up look like a term that is missing.
        if (
            best.explains
            or best.objective.linearised.process_noise_ratio
            or best.unexplained > COARSE
        ):
            break
        fit = yield from _reported(descent(best.objective, 1))
        best = Assessment(fit, searching)
    return best


def _reported(fits: Iterator[Fit[Deviance]]) -> Steps[Fit[Deviance]]:
    for fit in fits:
        linearised = fit.objective.linearised
        loss = linearised.deviance / linearised.total_count
        yield Progress(fit.objective.likelihood.dynamics, loss)
    deadline.check()
    return fit


def _by_forecasts(dynamics: EquationDynamics, encoded: EncodedData) -> Steps[EquationDynamics]:
    fit = OutputError.of(Forecasts(encoded), dynamics)
    if max(fit.forecasts.counts) > HORIZON + 1:
        # Each fresh start holds the sensors' own offsets, which a slower law would keep for longer.
        with suppress(DivergenceError):
            longer = OutputError.of(Forecasts(encoded, _LONGER * HORIZON), dynamics, fit.substeps)
            fit = longer if longer.error < 2 * fit.error else fit
    for step in estimate(replace(fit, numbers=end_numbers(dynamics, values=True)), _MOST_STEPS):
        fit = step.objective
        yield Progress(fit.dynamics, 1 + math.log(fit.error / len(fit.residuals)))
    if not step.converged:
        deadline.check()
    law = concluded(fit.resolved())
    return with_linked_conditions(law, encoded, fit.forecasts.windows)


def _over_all(dynamics: EquationDynamics, fields: Fields) -> EquationDynamics:
    """The law with each learned function re-expanded on its argument's range in these states."""
    law, other, functions = dynamics.law, copy.deepcopy(dynamics), []
    for old in law.functions:
        arguments = [f.argument for f in all_factors(law.terms) if f.name == old.name]
        new = replace(function_of(old.name, arguments, fields), size=old.size)
        nodes = fields.t.new_tensor(np.polynomial.chebyshev.chebpts1(4 * old.size))
        nodes = new.low + (nodes + 1) * (new.high - new.low) / 2
        own = other.constants[law.columns(old).start : law.columns(old).stop]
        own.copy_(torch.linalg.pinv(modes(new, nodes, 0)) @ modes(old, nodes, 0) @ own)
        functions.append(new)
    other.law = replace(law, functions=tuple(functions))
    return other
