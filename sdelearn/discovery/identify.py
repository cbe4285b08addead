"""From trajectories of states to a law that is ready to forecast, and to be refined.

The weak form proposes laws, and short forecasts of the data decide between them.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import torch

from sdelearn import deadline
from sdelearn.discovery.assembly import Assembly, Attempt
from sdelearn.discovery.ends import requested_kinds
from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.search import Search
from sdelearn.discovery.short_forecasts import ShortForecasts
from sdelearn.discovery.weak_form import WeakForm, sample_windows
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.model import EquationDynamics
from sdelearn.dynamics.equation.parts import Neural
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations.types import Labels
from sdelearn.spectral import Space
from sdelearn.symbolic.parser import parse
from sdelearn.symbolic.terms import Law, Names

_STAGES = (("integrals",), ("kernel", "source"), ("neural",))
_CONVINCING = 1e-3  # a short law that misses less of the change needs no further part
_DOUBTFUL = 0.15
_SHORT = 4.5  # the complexity of about four plain terms
_PRICE = 0.15  # by how much a plain term must lower the logarithm of the squared forecast error


@torch.no_grad()
def identify(
    series: StateSeries, encoder: Encoder, units: Units, labels: Labels, options: EquationOptions
) -> EquationDynamics:
    """Select and fit a law. The same input always gives the same law."""
    space = encoder.space
    known = parse(options.known or "", Names.choose(labels.fields, labels.axes))
    _check(series, space, units, known, options)
    weak = WeakForm(series, space, units)
    assembly = Assembly(weak, encoder, known, requested_kinds(options.ends, space))
    library = "library" in options.parts
    searches = [Search.start(weak, field, known, library) for field in range(len(units.fields))]

    parts = [p for p in options.parts if p != "kernel" or not any(map(finite_ends, space.bases))]
    # A source that depends on time could explain any single trajectory, whatever its law.
    unsteady = len(series) > 1 or options.known is not None or not library
    if options.terms is not None:
        for part in (part for part in parts if part != "library"):
            searches = [search.extended(part, unsteady, forced=True) for search in searches]
        return _settle(assembly, searches).dynamics

    best = _settle(assembly, searches)
    for stage in _STAGES:
        best = _extend(assembly, best, [part for part in stage if part in parts], unsteady)
    return best.dynamics


def reassess(dynamics: EquationDynamics, series: StateSeries) -> None:
    """Bring a verdict short of "exact" up to date, after training has refined the constants."""
    if not dynamics.verdict.exact and all(condition.holds for condition in dynamics.conditions):
        forecasts = ShortForecasts(sample_windows(series, dynamics.space), dynamics.space)
        with suppress(deadline.OutOfTimeError):
            unexplained = forecasts.unexplained(forecasts.run(dynamics)[1])
            dynamics.verdict = replace(dynamics.verdict, unexplained=unexplained)


def _settle(assembly: Assembly, searches: Sequence[Search]) -> Attempt:
    """Prefer a shorter law that forecasts as well; and any other, to one that forecasts badly.

    What truncation and smoothing do to noisy states can be fitted by terms that the dynamics lack,
    and a law can fit the weak form and still be ill posed. Forecasts expose both.
    """
    best = assembly.attempt(searches)
    for field, search in enumerate(searches):
        strained = not (best.dynamics.verdict.exact or _is_short(best))
        doubtful = strained or best.unexplained > _DOUBTFUL
        # A network can take over any term, and so would always make the law shorter.
        neural = any(isinstance(block.part, Neural) for block in search.blocks)
        for other in search.alternatives() if doubtful or not neural else ():
            if deadline.passed():
                break
            close = other.fit.misfit < 20 * search.fit.misfit + 3 * search.fit.floor
            if (close and other.cost < search.cost) or (doubtful and other.fit.cost < _SHORT):
                changed = [other if n == field else own for n, own in enumerate(best.searches)]
                best = min(best, assembly.attempt(changed), key=_score)
    return best


def _extend(assembly: Assembly, best: Attempt, parts: list[str], unsteady: bool) -> Attempt:
    """Add the best of these parts, and then others, while each explains most of what is missed."""
    if best.unexplained < _CONVINCING and _is_short(best):
        return best
    attempts = {}
    for part in parts:
        if deadline.passed():
            break
        searches = tuple(search.extended(part, unsteady) for search in best.searches)
        if searches != best.searches:
            attempt = _settle(assembly, searches)
            explains = attempt.unexplained < max(min(best.unexplained / 3, _DOUBTFUL), _CONVINCING)
            if explains and _score(attempt) < _score(best):
                attempts[part] = attempt
                if attempt.unexplained < _CONVINCING and _is_short(attempt):
                    break
    if not attempts:
        return best
    chosen = min(attempts, key=lambda part: _score(attempts[part]))
    return _extend(assembly, attempts[chosen], [part for part in parts if part != chosen], unsteady)


def _is_short(attempt: Attempt) -> bool:
    return all(search.fit.cost <= _SHORT for search in attempt.searches)


def _score(attempt: Attempt) -> float:
    # Where much is left unexplained, many a term can mop up a part of it.
    price = _PRICE * (1 + min(1, attempt.unexplained / _DOUBTFUL))
    return math.log(attempt.error) + price * sum(search.cost for search in attempt.searches)


def _check(
    series: StateSeries, space: Space, units: Units, known: Law, options: EquationOptions
) -> None:
    if not series.valid[:, 1:].any():
        raise InputError("Learning a law takes two snapshots of one trajectory. Give more data.")
    if options.terms and "kernel" in options.parts and any(map(finite_ends, space.bases)):
        raise InputError(
            f"A kernel needs unbounded or periodic axes, not {space.describe()}. "
            "Take kernel out of --model.terms, or change --data.basis."
        )
    for term in known.terms:
        if term.weight.imag and not units.fields[term.target].is_complex:
            raise InputError("--model.known has an imaginary term for a real field. Remove it.")
