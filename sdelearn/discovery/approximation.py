"""A law that is only approximate: when it is, how it scores, and what is concluded of it."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdelearn.discovery.assembly import Assembly
from sdelearn.discovery.assessment import Assessment
from sdelearn.discovery.ends import with_values
from sdelearn.discovery.library import complexity, diffuses, is_plain
from sdelearn.discovery.search import Weighted
from sdelearn.discovery.sense import makes_sense
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.background import keep_background_at_rest
from sdelearn.dynamics.equation.unknowns import Unknowns
from sdelearn.dynamics.equation.verdict import HOPELESS, Verdict
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.errors import DivergenceError
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.output_error import OutputError, lowered
from sdelearn.symbolic.terms import Summand

_WRONG = 0.05  # of the change, missed
PRICE = 0.3  # by how much a term must lower the logarithm of the squared error
_HABIT = 0.15  # of a term: the price of a fixed value, or of a ring, which few experiments are


def is_wrong(assessment: Assessment) -> bool:
    """Whether its likelihood is not to be trusted, and forecasts can fit it instead.

    They would be biased by the noise of their starts, so one term too few is no reason.
    """
    law, noise = assessment.dynamics, assessment.objective.likelihood.noise
    wrong = (
        assessment.doubted
        or assessment.unexplained > (HOPELESS / 2 if assessment.completed else _WRONG)
        or noise.is_patterned
        or not assessment.makes_sense
    )
    return wrong and not assessment.explains and not law.parts and not law.law.functions


@dataclass(frozen=True, eq=False)
class Approximation:
    """A law in the representation of its assembly."""

    assembly: Assembly
    fit: OutputError
    rivals: tuple[Summand, ...] = ()

    @cached_property
    def score(self) -> float:
        return self.raw_score if is_sensible(self.fit.dynamics, self.assembly) else math.inf

    @property
    def raw_score(self) -> float:
        law = self.fit.dynamics
        own = [summand for summand in law.law.summands if not summand.name]
        ends = sum(1 if not c.holds else _HABIT * (c.value != 0) for c in law.conditions)
        ring = _HABIT * sum(basis.periodic for basis in law.space.bases)
        size = np.mean([unit.amplitude**2 for unit in law.visible_units.fields])
        error = (
            size
            * self.fit.forecasts.beyond_floor(self.fit.error)
            / len(self.fit.residuals)
            * (1 if all(map(is_plain, own)) else 4)
        )
        return math.log(error) + PRICE * (
            sum(cost(s, law.space.dimensions) for s in own) + ends + ring
        )

    @property
    def terms(self) -> list[Weighted]:
        return terms_of(self.fit.dynamics)

    def with_terms(
        self, terms: Sequence[Weighted], steps: int, assembly: Assembly | None = None
    ) -> Iterator["Approximation"]:
        """The fit of other terms, or under other conditions, unless it blows up."""
        assembly = assembly or self.assembly
        with suppress(DivergenceError):
            fit = OutputError.of(
                self.fit.forecasts, assembly.of_terms(terms, ()), max(1, self.fit.substeps // 2)
            )
            yield Approximation(assembly, lowered(fit, steps))


def concluded(fit: OutputError, rivals: tuple[Summand, ...]) -> EquationDynamics:
    """The law with all that is known of it."""
    dynamics = copy.deepcopy(fit.dynamics)
    dynamics.substeps = fit.substeps
    if not fit.numbers:
        dynamics.conditions = with_values(dynamics, fit.forecasts.states)
    covariance = fit.covariance()
    converged = minimise(fit, 0).is_within(covariance)
    noise = fit.forecasts.white_noise(fit.residuals)
    dynamics.uncertainty = Uncertainty.of(
        noise, fit.missed, keep_background_at_rest(dynamics, covariance), fit.freedom, fit.numbers
    )
    dynamics.verdict = Verdict.of(
        fit.missed, only_noise=False, converged=converged, by_forecasts=True
    )
    dynamics.rivals = rivals
    return dynamics


def cost(summand: Summand, dimensions: int) -> float:
    """Diffusion is cheap, since nearly everything that is measured has some."""
    return complexity(summand) / (3 if diffuses(summand, dimensions) else 1)


def terms_of(law: EquationDynamics) -> list[Weighted]:
    return list(map(Weighted, law.law.summands, law.values.tolist(), law.scales.tolist()))


def is_sensible(law: EquationDynamics, assembly: Assembly) -> bool:
    """The user's own terms need not be."""
    fields = assembly.fields.given(Unknowns(law.law, law.values))
    given = all(summand.name for summand in law.law.summands)
    return given or makes_sense(law.terms(), fields, law.law.second_order)
