"""Putting terms, parts and boundary conditions together as a dynamics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

from sdelearn.discovery.ends import infer_conditions
from sdelearn.discovery.search import Search, Weighted
from sdelearn.discovery.weak_form import WeakForm
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.parts import Neural, Part
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.symbolic.terms import Factor, Law, Term


@dataclass(frozen=True)
class Assembly:
    """
    Attributes:
        kinds: boundary conditions by (axis, end); those of other ends are inferred.
        on_trial: whether the likelihood is to test those kinds, so that they are taken to hold.
    """

    weak: WeakForm
    encoder: Encoder
    known: Law
    kinds: dict[tuple[int, int], str]
    on_trial: bool = False

    def with_other_ends(self) -> list["Assembly"]:
        """Fixed or sealed ends in each arrangement, where the user has not said which they are."""
        bases = self.encoder.space.bases
        ends = [(axis, end) for axis, basis in enumerate(bases) for end in finite_ends(basis)]
        if self.kinds or not ends:
            return []
        repeats = 1 if len(ends) <= 2 else len(ends)
        choices = product(("dirichlet", "neumann"), repeat=len(ends) // repeats)
        return [
            replace(self, kinds=dict(zip(ends, choice * repeats, strict=True)), on_trial=True)
            for choice in choices
        ]

    def of_searches(self, searches: Sequence[Search]) -> EquationDynamics:
        """A constant that several equations share takes their mean, weighted by precision."""
        laws = [search.law() for search in searches]
        found = [one for own, _ in laws for one in own]
        merged = []
        for summand in self.known.summands:
            own = [one for one in found if one.summand.name == summand.name]
            precision = sum(one.scale**-2 for one in own)
            value = sum(one.value * one.scale**-2 for one in own) / precision
            merged.append(Weighted(summand, value, precision**-0.5))
        unnamed = [one for one in found if not one.summand.name]
        return self.of_terms(merged + unnamed, [part for _, own in laws for part in own])

    def of_terms(self, terms: Sequence[Weighted], parts: Sequence[Part]) -> EquationDynamics:
        law = Law(self.known.fixed, tuple(one.summand for one in terms))
        encoder, fields = self.encoder, self.weak.fields
        rest = [encoder.log_scale, encoder.shift]
        dynamics = EquationDynamics(encoder.space, fields.units, law, rest, parts)
        dynamics.to(fields.t.device)
        dynamics.scales.copy_(fields.t.new_tensor([one.scale for one in terms]))
        dynamics.constants.copy_(fields.t.new_tensor([one.value / one.scale for one in terms]))
        acting = [*dynamics.terms(), *_implied_terms(dynamics)]
        conditions = infer_conditions(acting, self.weak.windows, fields, self.kinds)
        dynamics.conditions = tuple(replace(c, holds=c.holds or self.on_trial) for c in conditions)
        return dynamics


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
