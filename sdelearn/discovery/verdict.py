"""What the likelihood says of one law: its rivals, its errors and its verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from sdelearn.discovery.admissibility import grid_terms, is_admissible
from sdelearn.discovery.conditions import with_values
from sdelearn.discovery.library import (
    complexity,
    derivative_order,
    is_elementary,
    is_power,
    is_unusual,
)
from sdelearn.discovery.ranking import Ranked, Ranking
from sdelearn.discovery.rivals import Rivals
from sdelearn.discovery.score import COARSE, DISCRETISATION, NEARLY_RIGHT, RESOLUTION
from sdelearn.discovery.weak.equation import WeightedSummand
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.background import keep_background_at_rest
from sdelearn.dynamics.equation.estimates import confounded
from sdelearn.dynamics.equation.fields import Fields
from sdelearn.dynamics.equation.verdict import HOPELESS, Verdict
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.estimation.deviance import Deviance
from sdelearn.estimation.objective import Fit
from sdelearn.symbolic.terms import Summand

_MOST_RIVALS = 3  # that are reported with a law


class Assessment:
    """
    Attributes:
        terms: all candidate terms other than the known ones, the present ones first.
        blur: the share of the change that a coarse grid, or noise in held entries, accounts for.
    """

    def __init__(self, fit: Fit[Deviance], searching: bool, doubted: bool = False) -> None:
        """
        Args:
            searching: if not, the law's form is the user's, and the further terms only test it.
            doubted: whether the law is already known to be wrong, whatever its likelihood.
        """
        self.doubted = doubted
        self.fit, self.searching = fit, searching
        self.objective = objective = fit.objective
        self.dynamics = dynamics = objective.likelihood.dynamics
        own = [n for n, summand in enumerate(dynamics.law.summands) if not summand.name]
        self.own_terms = [dynamics.law.summands[n] for n in own]
        self.terms = [*self.own_terms, *objective.further]
        self.present = tuple(range(len(own)))
        count, noise = len(objective.parameters), objective.likelihood.noise
        # Correlated residuals may be the law's own error, which unusual terms would absorb.
        doubt = not noise.is_clean and bool(noise.correlation_time or any(noise.correlations))
        self.blur = COARSE if dynamics.coarse else min(objective.likelihood.held_share(), COARSE)
        self.resolution = max(self.blur, RESOLUTION)
        self.ranking = Ranking(
            objective.linearised.quadratic,
            np.r_[objective.parameters, np.zeros(len(objective.further))],
            [*own, *range(count, count + len(objective.further))],
            np.array([complexity(s) + (doubt and not is_elementary(s)) for s in self.terms]),
            self.resolution,
        )

    @cached_property
    def ranked(self) -> list[Ranked]:
        """The best admissible sets of terms. A part can mimic terms, so with one none are added."""
        allowed = self.present if self.dynamics.parts else range(len(self.terms))
        return self._best_of(allowed) or self.ranked_usual

    @cached_property
    def ranked_usual(self) -> list[Ranked]:
        """The best sets among those that have no unusual term."""
        allowed = self.present if self.dynamics.parts else range(len(self.terms))
        return self._best_of([n for n in allowed if not is_unusual(self.terms[n])])

    def _best_of(self, allowed: Sequence[int]) -> list[Ranked]:
        best = self.ranking.best(allowed if self.searching else (), self.present, 32)
        return list(islice(filter(self.admits, best), 8))

    @cached_property
    def rivals(self) -> Rivals:
        return Rivals(self.dynamics, self.ranking, self.terms, self.present, self.admits)

    @cached_property
    def is_admissible(self) -> bool:
        return self.admits(self.ranking.ranked(self.present))

    def admits(self, ranked: Ranked) -> bool:
        """Whether a set of terms gives an admissible law. The user's terms alone always do."""
        if (
            not (ranked.chosen or (self.searching and self.dynamics.law.functions))
            or self.dynamics.parts
        ):
            return True
        terms, steps = self._terms(ranked).terms, self.objective.likelihood.records[0].steps
        least = self.ranking.removable(ranked.chosen) + DISCRETISATION**2 * self.ranking.signal
        for number in (n for n in ranked.chosen if is_unusual(self.terms[n])):
            # An unusual term that does less than a simulation's own error is a part of that.
            if self.ranking.removable(tuple(n for n in ranked.chosen if n != number)) < least:
                return False
        own = {term.factors for n in ranked.chosen for term in self.terms[n].terms}
        if any(term.factors in own for term in grid_terms(terms, self._fields, steps)):
            return False
        return is_admissible(terms, self._fields, self.dynamics.law.second_order)

    @cached_property
    def _fields(self) -> Fields:
        """The fields of up to 16 states, spread evenly over the fit."""
        series = self.objective.likelihood.series()
        series = series[series.valid]
        few = series[:: math.ceil(len(series) / 16)]
        return self.dynamics.under(few.drive).fields(few.times, few.states)

    @property
    def cost(self) -> float:
        return float(self.ranking.costs[list(self.present)].sum())

    @cached_property
    def overdispersion(self) -> float:
        return self.ranking.overdispersion(self.present)

    @cached_property
    def unexplained(self) -> float:
        """The share of the change missed: by the defects, or by terms left out, if that is more."""
        objective, ranking = self.objective, self.ranking
        defects = (
            objective.likelihood.lasting_share()
            if objective.linearised.process_noise_ratio
            else 0.0
        )
        removable = ranking.removable(self.present) * (1 - 1 / self.overdispersion)
        removable = max([removable, *map(self.rivals.gain, self.completed)])
        return max(
            defects,
            self.doubted * objective.likelihood.relative_defect,
            math.sqrt(removable / (ranking.signal + 1e-300)),
        )

    @property
    def explains(self) -> bool:
        likelihood = self.objective.likelihood
        # A series comes close to any function, so a coarse grid does not excuse what it misses.
        limit = max(self.blur * (not (self.has_series and self.dynamics.coarse)), DISCRETISATION)
        residuals_are_noise = likelihood.noise.peak < limit or not likelihood.leaves_pattern
        return self.unexplained <= limit and residuals_are_noise and not self.doubted

    @property
    def has_series(self) -> bool:
        """Whether a lone field has three powers or more, and one is beyond the cube."""
        powers, lone = list(filter(is_power, self.own_terms)), self.dynamics.visible_units.fields
        return len(lone) == 1 and len(powers) > 2 and not all(map(is_elementary, powers))

    @property
    def idle(self) -> list[str]:
        """The named constants whose terms the data do not need."""
        gains = self.fit.parameters**2 / self.fit.covariance.diagonal()
        pairs, ranking = zip(self.dynamics.law.summands, gains, strict=False), self.ranking
        return [s.name for s, gain in pairs if s.name and gain < ranking.price * ranking.tau]

    @property
    def ignores_the_ends(self) -> bool:
        """Whether no derivative term is significant, so that the law fits with any conditions."""
        law = self.dynamics.law
        names = {s.name for s in (Summand(law.fixed), *law.summands) if derivative_order(s)}
        return bool(names) and names <= set(self.idle)

    @property
    def is_wrong(self) -> bool:
        """Whether the law misfits too much for its likelihood, so that forecasts must fit it.

        Forecasts are biased by the noise of their starts, so one missing term is not reason enough.
        """
        law, noise = self.dynamics, self.objective.likelihood.noise
        far = self.unexplained > (HOPELESS if self.completed else NEARLY_RIGHT) / 2
        wrong = self.doubted or far or noise.is_patterned or not self.is_admissible
        return wrong and not (self.explains or law.parts or law.law.functions)

    def weighted(self, ranked: Ranked) -> list[WeightedSummand]:
        """The named constants and the terms of another set, each at its best value."""
        summands, scales = self.dynamics.law.summands, self.dynamics.scales.tolist()
        values = self.ranking.values + ranked.change
        found = [
            WeightedSummand(summand, values[n] * scales[n], scales[n])
            for n, summand in enumerate(summands)
            if summand.name
        ]
        for choice in ranked.chosen:
            column = self.ranking.optional[choice]
            value = float(values[column] * (scales[column] if column < len(scales) else 1))
            found.append(WeightedSummand(self.terms[choice], value, abs(value) or 1.0))
        return found

    def concluded(self) -> EquationDynamics:
        """The law at its best constants, with its uncertainty, rivals and verdict."""
        objective, likelihood = self.objective, self.objective.likelihood
        # No solve has checked the last step, so it is taken only if it is small.
        sizes = np.abs(objective.parameters)
        for function in self.dynamics.law.functions:
            sizes[self.dynamics.law.columns(function)] = 1
        slight = (abs(self.fit.step) < sizes / 10).all()
        dynamics = objective.law(self.fit.step * (self.fit.converged and slight))
        dynamics.substeps = likelihood.substeps
        dynamics.conditions = with_values(dynamics, likelihood.states)
        covariance = self.fit.covariance * self.overdispersion
        if likelihood.noise.is_clean:  # a simulation's error does not average out
            covariance += np.diag(self.unexplained * objective.parameters) ** 2
        covariance = keep_background_at_rest(dynamics, covariance)
        dynamics.uncertainty = Uncertainty.of(
            likelihood.noise, self.unexplained, covariance, objective.freedom, likelihood.numbers
        )

        close = self._close()[:_MOST_RIVALS] if self.explains else self.completed
        dynamics.rivals = tuple(map(self._terms, close))
        loose = confounded(dynamics.law, dynamics.constants.tolist(), covariance)
        # Under noise, a change that is too slight to see is a rival to none at all.
        still = not (dynamics.law.terms or dynamics.parts or likelihood.noise.is_clean)
        dynamics.verdict = Verdict.of(
            self.unexplained if self.ranking.signal > self.ranking.price else 1.0,
            only_noise=self.explains,
            converged=self.fit.converged,
            doubtful=bool(close or loose or still),
            noisy=not likelihood.noise.is_clean,
        )
        return dynamics

    @cached_property
    def completed(self) -> list[Ranked]:
        """The user's law with a term that it plainly lacks, which fits better than process noise.

        The test on all further terms together dilutes a single one.
        """
        own, law = self.objective.linearised, self.dynamics
        noisy = not self.objective.likelihood.noise.is_clean
        if self.searching or law.parts or law.law.functions or not (noisy and own.rigid):
            return []
        objective = replace(self.objective, linearised=own.rigid)
        rigid = Assessment(replace(self.fit, objective=objective), self.searching)
        return rigid.rivals.with_demanded_term(own.rigid.deviance - own.deviance)

    def _close(self) -> list[Ranked]:
        rivals = self.rivals
        close = rivals.among(self.ranked)
        if self.searching and not self.dynamics.parts:
            close += rivals.with_the_same_wave()
            if not self.objective.likelihood.noise.is_clean:
                close += rivals.with_likely_term()
        return list({one.chosen: one for one in close}.values())

    def _terms(self, ranked: Ranked) -> Summand:
        own = [(one.value, term) for one in self.weighted(ranked) for term in one.summand.terms]
        scaled = (replace(term, weight=value * term.weight) for value, term in own)
        return Summand((*self.dynamics.law.fixed, *scaled))


def absent(library: Sequence[Summand], dynamics: EquationDynamics) -> list[Summand]:
    return [summand for summand in library if summand not in dynamics.law.summands]
