"""What all trials in a spectral basis share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

from sdelearn.discovery.ansatz import Ansatz
from sdelearn.discovery.score import COARSE
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import BOTH
from sdelearn.dynamics.equation.equation import law_text
from sdelearn.dynamics.equation.levels import about_levels
from sdelearn.dynamics.equation.phrases import describe_conditions
from sdelearn.symbolic.printing import as_sympy, as_text
from sdelearn.symbolic.terms import Factor, Summand

DRIVEN = 1.5
"""The complexity of a driven end. Each number in a steady condition costs a third of it."""


@dataclass(frozen=True, eq=False)
class ExpandedTrial(ABC):
    ansatz: Ansatz

    @property
    @abstractmethod
    def dynamics(self) -> EquationDynamics: ...

    @property
    def key(self) -> Hashable:
        return key_of(self.ansatz, self.dynamics)

    @property
    def law(self) -> str:
        return law_text(self.named(self.dynamics), self.ansatz.known.names)

    @property
    def setting(self) -> str:
        ends = describe_conditions(self.dynamics, self.ansatz.known.names)
        return "; ".join([self.dynamics.space.describe(), *ends])

    def named(self, dynamics: EquationDynamics) -> EquationDynamics:
        """A copy of the dynamics in which constants that the search has named lose their names."""
        own, dynamics = self.ansatz.known.proposed, dynamics.with_space(dynamics.space)
        summands = (
            replace(s, name="") if s.terms and s.name in own else s for s in dynamics.law.summands
        )
        dynamics.law = replace(dynamics.law, summands=tuple(summands))
        return dynamics


def key_of(ansatz: Ansatz, law: EquationDynamics) -> Hashable:
    """A key for the form of a law, its basis and its conditions, whatever the constants' values."""
    ends = (
        (c.field, c.axis, c.end, c.order, c.is_time_independent, not c.robin, c.value == 0)
        for c in law.conditions
    )
    form = id(ansatz.basis), ansatz.levels, ansatz.parts, law.law.second_order, law.space
    return *form, frozenset(law.law.summands), frozenset(ends)


def about(ansatz: Ansatz, summands: Iterable[Summand]) -> str:
    """The terms of a law, for the log."""
    names = ansatz.known.names
    texts = (s.text or as_text(as_sympy(s.terms, names)) for s in summands if s.terms)
    return about_levels(", ".join(texts), names, ansatz.levels)


def form_cost(ansatz: Ansatz, law: EquationDynamics) -> float:
    """The complexity of a trial without its library terms: parts, conditions, basis and levels.

    Periodic boundaries are rare in experiments, so they cost extra, and more if nothing happens at
    the seam. Forecasts can leave the samples only on an unbounded domain, so that is preferred
    wherever the snapshots allow it.
    """
    ends = sum(
        DRIVEN if not c.is_time_independent else DRIVEN / 3 * ((c.value != 0) + bool(c.robin))
        for c in law.conditions
    )
    rings = sum(basis.periodic for basis in law.space.bases) + any(
        c.end == BOTH for c in law.conditions
    )
    first, own = (
        any(b.scales for b in space.bases)
        for space in (ansatz.scope.first.encoder.space, law.space)
    )
    unlikely = (first and not own) + (max(ansatz.seam) < COARSE)
    factors = {factor for term in law.law.terms for factor in term.factors}
    levels = sum(
        bool(level) and Factor("field", n) in factors for n, level in enumerate(ansatz.levels)
    )
    return ansatz.cost + ends + rings + 2 * DRIVEN * unlikely + levels / 2
