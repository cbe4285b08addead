"""Fitting the constants of a law that has been chosen to all samples."""

import copy
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import torch

from sdelearn import deadline
from sdelearn.discovery.approximation import concluded, is_wrong
from sdelearn.discovery.assessment import Assessment, absent
from sdelearn.discovery.attempt import search_room
from sdelearn.discovery.library import derivative_order, is_conventional, whole_library
from sdelearn.discovery.links import with_linked_ends
from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.selection import MOST_STEPS
from sdelearn.discovery.sense import COARSE
from sdelearn.discovery.starts import function_of
from sdelearn.discovery.weak_form import sample_windows
from sdelearn.discovery.wider import invites_more, wider_library
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.fields import Fields
from sdelearn.dynamics.equation.unknowns import modes
from sdelearn.errors import DivergenceError
from sdelearn.estimation.expansion import Expansion
from sdelearn.estimation.forecasts import HORIZON, ForecastFit, Forecasts
from sdelearn.estimation.iteration import Iterate, likelihood_of
from sdelearn.estimation.sharing import ALONE, Share
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import State
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.terms import all_factors

_STRETCH = 500  # times
_FURTHER_STEPS = 3
_LONGER = 12  # times the horizon of the search


@torch.no_grad()
def refit(
    dynamics: EquationDynamics, expansion: Expansion, options: EquationOptions, share: Share = ALONE
) -> tuple[EquationDynamics, float]:
    """The same terms, fitted to other records and judged on them; and the deviance a sample."""
    if dynamics.verdict.by_weak_form:
        return dynamics, dynamics.verdict.unexplained
    expansion = expansion.in_terms_of(dynamics)
    if dynamics.verdict.by_forecasts:
        return _by_forecasts(dynamics, expansion)
    windows = sample_windows(expansion.series, dynamics.space)
    states = windows.states.map(lambda part: part.flatten(0, 1))
    fields = dynamics.under(windows.drive).fields(windows.times.flatten(), states)
    dynamics = _over_all(dynamics, fields)
    if dynamics.uncertainty is not None and dynamics.uncertainty.noise.is_clean:
        expansion = expansion.thinned(search_room(expansion))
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
        else expansion.highest_derivative
    )
    if long := max(len(record.times) for record in expansion.records) > 3 * _STRETCH:
        # The smoother takes a record's times in turn, and its memory grows with the library.
        expansion, library = (
            expansion.in_stretches(_STRETCH),
            list(filter(is_conventional, library)),
        )
    further = absent([s for s in library if derivative_order(s) <= highest], dynamics)

    def assessed(starts: State) -> Assessment:
        likelihood = likelihood_of(expansion, starts, dynamics, share)
        if long and dynamics.verdict.final:  # the search for the slack may start where it ended
            likelihood.slack = 0.0
        iterate = Iterate.at(likelihood)
        iterate = iterate.converged(MOST_STEPS, further)
        deadline.check()
        if iterate.further is not further:
            raise DivergenceError("The law blows up between two snapshots.")
        return Assessment(iterate, "library" in options.parts)

    best = assessed(expansion.starts())
    for _ in range(_FURTHER_STEPS):
        # States that do not yet join up look like a term that is missing.
        if best.explains or best.iterate.linearised.slack or best.unexplained > COARSE:
            break
        best = Assessment(best.iterate.converged(1), best.searching)
    moving = any(basis.scales for basis in dynamics.space.bases)
    if moving and dynamics.verdict.exact and not best.explains and not dynamics.law.second_order:
        # Sparse snapshots may be badly framed, and the law knows better where the field goes.
        with suppress(DivergenceError):
            solver, runs = Solver(tolerance=1e-5), best.iterate.likelihood.by_record()
            paths = [
                solve(dynamics.under(record.drive), own[:1], record.times[None], solver)[0]
                for own, record in zip(runs, expansion.records, strict=True)
            ]
            other = assessed(State.cat(paths))
            best = other if other.beats(best) else best
    # More samples show more of what many modes leave out, which is no fault of the law.
    if is_wrong(best) and not (dynamics.leaves_little and best.unexplained < COARSE):
        return _by_forecasts(dynamics, expansion)
    iterate = best.iterate
    refitted = with_linked_ends(best.concluded(), expansion, iterate.likelihood.series())
    return refitted, iterate.linearised.deviance / iterate.linearised.total_count


def _by_forecasts(
    dynamics: EquationDynamics, expansion: Expansion
) -> tuple[EquationDynamics, float]:
    fit = ForecastFit.of(Forecasts(expansion), dynamics)
    if max(fit.forecasts.counts) > HORIZON + 1:
        # Each fresh start holds the sensors' own offsets, which a slower law would keep for longer.
        with suppress(DivergenceError):
            longer = ForecastFit.of(Forecasts(expansion, _LONGER * HORIZON), dynamics, fit.substeps)
            fit = longer if longer.error < 2 * fit.error else fit
    fit = fit.converged()
    return with_linked_ends(
        concluded(fit, dynamics.rivals * dynamics.verdict.by_forecasts),
        expansion,
        fit.forecasts.windows,
    ), 1 + math.log(fit.error / len(fit.residuals))


def _over_all(dynamics: EquationDynamics, fields: Fields) -> EquationDynamics:
    """With each learned function on the range that these states give its argument."""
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
