"""Putting the equations of all fields together as a dynamics, and trying it on the data."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

from sdelearn.deadline import OutOfTimeError
from sdelearn.discovery.ends import infer_conditions
from sdelearn.discovery.search import Estimate, Search
from sdelearn.discovery.short_forecasts import ShortForecasts
from sdelearn.discovery.weak_form import WeakForm
from sdelearn.dynamics.equation.model import EquationDynamics
from sdelearn.dynamics.equation.parts import Neural
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.symbolic.terms import Factor, Law, Term

_SLIGHT = 0.03  # of the change; without forecasts to tell, no term is added for less


@dataclass(frozen=True)
class Attempt:
    """`error` is the squared error of short forecasts over that of standing still."""

    searches: tuple[Search, ...]
    dynamics: EquationDynamics
    error: float

    @property
    def unexplained(self) -> float:
        return self.dynamics.verdict.unexplained


class Assembly:
    def __init__(
        self, weak: WeakForm, encoder: Encoder, known: Law, kinds: dict[tuple[int, int], str]
    ) -> None:
        """`kinds` has the user's boundary conditions, by (axis, end)."""
        self.weak, self.encoder, self.known, self.kinds = weak, encoder, known, kinds
        self.forecasts = ShortForecasts(weak.windows, encoder.space)

    def attempt(self, searches: Sequence[Search]) -> Attempt:
        laws = [search.law() for search in searches]
        estimates = self._merged([estimate for own, _ in laws for estimate in own])
        law = Law(self.known.fixed, tuple(estimate.summand for estimate in estimates))
        parts = [part for _, own in laws for part in own]
        encoder, fields = self.encoder, self.weak.fields
        rest = [encoder.log_scale, encoder.shift]
        dynamics = EquationDynamics(encoder.space, fields.units, law, rest, parts).to(
            fields.t.device
        )
        dynamics.scales.copy_(fields.t.new_tensor([e.scale for e in estimates]))
        dynamics.constants.copy_(fields.t.new_tensor([e.value / e.scale for e in estimates]))

        terms = [*dynamics.terms(), *_implied_terms(dynamics)]
        dynamics.conditions = tuple(infer_conditions(terms, self.weak.windows, fields, self.kinds))
        missed = max(search.regression.unexplained(search.fit.prediction) for search in searches)
        try:
            dynamics.substeps, error = self.forecasts.run(dynamics)
            unexplained, final = (
                self.forecasts.unexplained(error),
                self.forecasts.noise_bound(error),
            )
        except OutOfTimeError:  # it loses to any law that has been tried
            error, unexplained, final = math.inf, math.sqrt(missed), False
        if math.isfinite(error) and not all(condition.holds for condition in dynamics.conditions):
            # No law can forecast what comes in through the boundary, so judge it on the inside.
            error = missed + self.forecasts.least_error + _SLIGHT**2
            unexplained, final = math.sqrt(missed), True
        dynamics.verdict = Verdict(unexplained, self._neural_share(dynamics), final)
        return Attempt(tuple(searches), dynamics, error)

    def _merged(self, estimates: Sequence[Estimate]) -> list[Estimate]:
        """A constant that several equations share takes their mean, weighted by precision."""
        merged = []
        for summand in self.known.summands:
            own = [estimate for estimate in estimates if estimate.summand.name == summand.name]
            precision = sum(estimate.scale**-2 for estimate in own)
            value = sum(estimate.value * estimate.scale**-2 for estimate in own) / precision
            merged.append(Estimate(summand, value, precision**-0.5))
        return merged + [estimate for estimate in estimates if not estimate.summand.name]

    def _neural_share(self, dynamics: EquationDynamics) -> float:
        if not any(isinstance(part, Neural) for part in dynamics.parts):
            return 0.0
        fields, plain = self.weak.fields, copy.deepcopy(dynamics)
        for part in plain.functions():
            part.gains.mul_(not isinstance(part, Neural))
        rest = plain.force(fields)
        neural, other = (
            float(fields.points.integrate(values.square()).sum().sqrt())
            for values in (dynamics.force(fields) - rest, rest)
        )
        return neural / (neural + other + 1e-300)


def _implied_terms(dynamics: EquationDynamics) -> list[Term]:
    """The diffusion inside neural parts, which needs boundary conditions like any other."""
    return [
        Term(
            (Factor("field", part.field), Factor("field", part.field, (axis, axis))), 1, part.field
        )
        for part in dynamics.functions()
        if isinstance(part, Neural) and part.diffusive
        for axis in range(dynamics.space.dimensions)
    ]
