"""From trajectories of states to a law that is ready to forecast, and to be refined."""

import math
from collections.abc import Sequence

import torch

from sdelearn.dynamics.operator.boundary import finite_ends
from sdelearn.dynamics.operator.ends import infer_conditions, requested_kinds
from sdelearn.dynamics.operator.model import OperatorDynamics
from sdelearn.dynamics.operator.options import OperatorOptions
from sdelearn.dynamics.operator.parser import parse
from sdelearn.dynamics.operator.parts import Neural, Part
from sdelearn.dynamics.operator.search import Estimate, Search
from sdelearn.dynamics.operator.terms import Factor, Law, Names, Term
from sdelearn.dynamics.operator.trial import Trial
from sdelearn.dynamics.operator.verdict import Verdict
from sdelearn.dynamics.operator.weak_form import WeakForm
from sdelearn.encoding.encoder import Encoder
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations.types import Labels
from sdelearn.spectral import Space

_CONVINCING = 1e-3  # a short law that misses less of the change needs no further part
_SHORT = 4.5  # the complexity of about four plain terms
_RUNNERS_UP = 3


@torch.no_grad()
def identify(
    series: StateSeries,
    encoder: Encoder,
    units: Units,
    labels: Labels,
    options: OperatorOptions,
    validation: StateSeries | None = None,
) -> OperatorDynamics:
    """Select and fit a law on the weak form. The same input always gives the same law.

    Short forecasts of `validation`, where there is any, judge the law beside those of `series`.
    """
    space = encoder.space
    known = parse(options.known or "", Names.choose(labels))
    _check(series, space, units, known, options)
    kinds = requested_kinds(options.ends, space)
    weak = WeakForm(series, space, units)
    trial = Trial(weak.windows, space)
    fields = range(len(units.fields))
    searches = [Search(weak, field, known, "library" in options.parts) for field in fields]

    def assemble(rank: int = 0) -> OperatorDynamics:
        estimates, parts = zip(*(search.law(rank) for search in searches), strict=True)
        dynamics = _dynamics(encoder, units, known, sum(estimates, []), sum(parts, []))
        dynamics.to(series.times.device)
        terms = [*dynamics.terms(), *_implied_terms(dynamics)]
        dynamics.conditions = tuple(infer_conditions(terms, weak.windows, weak.fields, kinds))
        dynamics.substeps, unexplained = trial.run(dynamics)
        dynamics.verdict = Verdict(min(unexplained, 1e6), _neural_share(dynamics, weak))
        return dynamics

    further = [part for part in options.parts if part != "library"]
    if any(map(finite_ends, space.bases)) and "kernel" in further:
        further.remove("kernel")
    # A source that depends on time could explain any single trajectory, whatever its law.
    unsteady = len(series) > 1 or options.known is not None
    if options.terms is not None:
        for search in searches:
            for part in further:
                search.extend([part], unsteady or "library" not in options.parts, forced=True)
        dynamics = assemble()
    else:
        dynamics = assemble()
        for group in ([part for part in further if part != "neural"], ["neural"]):
            while not _convincing(dynamics, searches):
                extended = [search.extend(group, unsteady) for search in searches]
                if not any(extended):
                    break
                dynamics = assemble()

    # A law can fit the weak form and still be ill posed.
    for rank in range(1, _RUNNERS_UP + 1):
        if dynamics.verdict.unexplained > 1:
            dynamics = assemble(rank)
    return dynamics


def _convincing(dynamics: OperatorDynamics, searches: Sequence[Search]) -> bool:
    short = all(search.cost <= _SHORT for search in searches)
    return short and dynamics.verdict.unexplained < _CONVINCING


def _check(
    series: StateSeries, space: Space, units: Units, known: Law, options: OperatorOptions
) -> None:
    if not series.valid[:, 1:].any():
        raise InputError("Learning a law takes two snapshots of one trajectory. Give more data.")
    if options.terms and "kernel" in options.parts and any(map(finite_ends, space.bases)):
        raise InputError(
            f"A kernel needs unbounded or periodic axes, not {space.describe()}. "
            "Take kernel out of --model.terms, or change --data.basis."
        )
    for term in (*known.fixed, *(term for summand in known.summands for term in summand.terms)):
        if term.weight.imag and not units.fields[term.target].is_complex:
            raise InputError("--model.known has an imaginary term for a real field. Remove it.")


def _dynamics(
    encoder: Encoder, units: Units, known: Law, estimates: Sequence[Estimate], parts: Sequence[Part]
) -> OperatorDynamics:
    """A constant that several equations share takes the mean of theirs, weighted by precision."""
    merged = []
    for summand in known.summands:
        own = [estimate for estimate in estimates if estimate.summand.name == summand.name]
        precision = sum(estimate.scale**-2 for estimate in own)
        value = sum(estimate.value * estimate.scale**-2 for estimate in own) / precision
        merged.append(Estimate(summand, value, precision**-0.5))
    merged += [estimate for estimate in estimates if not estimate.summand.name]

    law = Law(known.fixed, tuple(estimate.summand for estimate in merged))
    dynamics = OperatorDynamics(
        encoder.space, units, law, [encoder.log_scale, encoder.shift], parts
    )
    dynamics.scales.copy_(dynamics.scales.new_tensor([e.scale for e in merged]))
    dynamics.constants.copy_(dynamics.scales.new_tensor([e.value / e.scale for e in merged]))
    return dynamics


def _implied_terms(dynamics: OperatorDynamics) -> list[Term]:
    """The diffusion inside neural parts, which needs boundary conditions like any other."""
    return [
        Term(
            (Factor("field", part.field), Factor("field", part.field, (axis, axis))), 1, part.field
        )
        for part in dynamics.functions()
        if isinstance(part, Neural) and part.diffusive
        for axis in range(dynamics.space.dimensions)
    ]


def _neural_share(dynamics: OperatorDynamics, weak: WeakForm) -> float:
    neural = [part for part in dynamics.functions() if isinstance(part, Neural)]
    if not neural:
        return 0.0
    integrate = weak.fields.points.integrate
    own = sum(float(integrate(part(weak.fields).abs().square()).sum()) for part in neural)
    return math.sqrt(own / (float(integrate(dynamics.force(weak.fields).square()).sum()) + 1e-300))
