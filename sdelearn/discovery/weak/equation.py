"""The search for the equation of one field on the weak form."""

import copy
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from sdelearn.discovery.library import (
    complexity,
    derivative_order,
    integral_library,
    is_elementary,
    local_library,
)
from sdelearn.discovery.score import COARSE
from sdelearn.discovery.weak import parts as proposals
from sdelearn.discovery.weak.parts import FeatureBlock
from sdelearn.discovery.weak.regression import PRICE, SubsetFit, WeakRegression
from sdelearn.dynamics.equation.parts import Part
from sdelearn.errors import InputError
from sdelearn.estimation.weak_form import Columns, WeakForm
from sdelearn.symbolic.terms import Factor, Law, Summand, Term

_DOUBT = 4.0  # times the best misfit, within which another choice of terms is still tried
_MOST_ALTERNATIVES = 7  # choices of terms that are passed on with the best one


@dataclass(frozen=True)
class WeightedSummand:
    """A summand's constant, and the constant with which it alone would be as large as F."""

    summand: Summand
    value: float
    scale: float


@dataclass(frozen=True, eq=False)
class WeakSearch:
    """What may enter the equation of one field, and the best choices among it.

    Attributes:
        known: the user's terms in this equation. The columns of its summands are `required`.
        library: the terms to choose from, whose columns are `optional`.
        fits: the best choices of each length. The first is the present one.
    """

    weak: WeakForm
    field: int
    known: Law
    regression: WeakRegression
    required: Columns
    optional: Columns
    library: tuple[Summand, ...] = ()
    blocks: tuple[FeatureBlock, ...] = ()
    fits: tuple[SubsetFit, ...] = ()

    @staticmethod
    def start(
        weak: WeakForm, field: int, known: Law, highest: float, beside: Columns | None = None
    ) -> "WeakSearch":
        """Set up and run the search, with library derivatives up to `highest`; none if negative.

        With further columns `beside` the known ones, only the chosen terms have a meaning.
        """
        known = known.of_field(field)
        fixed = _columns(weak, field, [Summand(known.fixed)])[0]
        required = _columns(weak, field, known.summands)
        required = required if beside is None else np.concatenate([required, beside])
        if not all((np.abs(part) < 1e100).all() for part in (fixed, required)):
            raise InputError("--model.known overflows on these data. Check its numbers and units.")
        regression = WeakRegression(weak.target(field), fixed, weak.noise(), weak.degrees)
        search = WeakSearch(weak, field, known, regression, required, required[:0])
        if highest >= 0:
            library = local_library(weak.fields, known, field)
            search = search._offered([s for s in library if derivative_order(s) <= highest])
        return search._selected(reweighings=2)

    @property
    def fit(self) -> SubsetFit:
        return self.fits[0]

    @property
    def cost(self) -> float:
        return self.fit.cost + sum(block.cost for block in self.blocks)

    @property
    def unexplained(self) -> float:
        """The share of the change that the present choice leaves."""
        return self.regression.unexplained(self.fit.prediction) ** 0.5

    def alternatives(self) -> list[Self]:
        """A copy of the search for each other choice of terms that the weak form cannot rule out.

        Noise in the states lets it misjudge a law by a factor of a few.
        """
        limit = _DOUBT * (self.fit.misfit + self.fit.floor)
        close = [
            f
            for f in self.fits[1:]
            if f.misfit < limit and len(f.chosen) <= len(self.fit.chosen) + 2
        ]
        if self.blocks or self.fit.misfit < self.fit.floor:
            close = [fit for fit in close if fit.cost < self.fit.cost]
        return [replace(self, fits=(fit, *self.fits)) for fit in close[:_MOST_ALTERNATIVES]]

    def extended(self, part: str, unsteady: bool, forced: bool = False) -> Self:
        """The search with a further part, if that is forced or worth its complexity; else itself.

        Args:
            unsteady: whether a source may depend on time.
        """
        larger = self._with(part, unsteady, screen=not forced, first=True)
        if larger is self:
            return self
        larger = larger._selected(reweighings=1)
        without = replace(self, regression=larger.regression)
        if not forced and larger._score(larger.fit.floor) > without._score(larger.fit.floor):
            return self
        if part in ("kernel", "source"):  # reshape the part for the terms now chosen with it
            larger = replace(larger, blocks=self.blocks)._with(part, unsteady, False, False)
        return larger._selected(reweighings=1)

    def choosing(self, summands: Collection[Summand]) -> Self:
        """The search with these terms chosen, whatever they are worth."""
        chosen = tuple(n for n, summand in enumerate(self.library) if summand in summands)
        return replace(self, fits=(replace(self.fit, chosen=chosen),))

    def coarsened(self, order: int) -> Self:
        """The search redone with derivatives up to `order`, and a coarse grid's resolution."""
        regression = copy.copy(self.regression)
        regression.resolution = COARSE / 2
        kept = [n for n, summand in enumerate(self.library) if derivative_order(summand) <= order]
        library = tuple(self.library[n] for n in kept)
        return replace(
            self, library=library, optional=self.optional[kept], regression=regression
        )._selected(reweighings=1)

    def with_more(self, summands: Sequence[Summand]) -> Self:
        """The search redone with further candidates, up to the library's highest derivative."""
        highest = max(map(derivative_order, self.library), default=-1)
        new = [s for s in summands if s not in self.library and derivative_order(s) <= highest]
        return self._offered(new)._selected(reweighings=1) if new else self

    @property
    def chosen(self) -> list[Summand]:
        return [self.library[n] for n in self.fit.chosen]

    def law(self) -> tuple[list[WeightedSummand], list[Part]]:
        summands = [*self.known.summands, *self.chosen]
        columns = self._chosen(self.fit)
        blocks = self._loosened(columns)
        constants = self.regression.solve(*_stack(columns, blocks))
        sizes = np.cumsum([len(columns), *(len(block.columns) for block in blocks)])
        values, *weights = np.split(constants, sizes[:-1])
        parts = [b.part.fitted(torch.as_tensor(w)) for b, w in zip(blocks, weights, strict=True)]
        lengths = np.linalg.norm(self.regression.weighted(columns), axis=0)
        scales = 1 / np.where(lengths > 0, lengths, 1)
        return list(map(WeightedSummand, summands, values.tolist(), scales.tolist())), parts

    def _with(self, part: str, unsteady: bool, screen: bool, first: bool) -> Self:
        """The search with a further part fitted to the data; itself if the part shows no promise.

        Args:
            screen: whether to give up early on a part that shows no promise.
            first: True if terms were chosen without the part, and may only be standing in for it.
        """
        weak, field = self.weak, self.field
        if part == "integrals":
            return self._offered(integral_library(weak.fields, field))
        decay = Summand((Term((Factor("field", field),), target=field),))
        chosen = {n for n, summand in enumerate(self.library) if summand == decay}
        longest = max(self.fits, key=lambda fit: len(fit.chosen))
        if not first:
            chosen.update(self.fit.chosen)
        elif part == "source":
            chosen.update(longest.chosen)
        beside = np.concatenate([self.required, self.optional[sorted(chosen)]])

        def misfit(block: FeatureBlock) -> float:
            return self.regression.misfit(*_stack(beside, [*self.blocks, block]))

        def promising(block: FeatureBlock) -> bool:
            return not screen or any(
                self.regression.misfit(*_stack(columns, [*self.blocks, block]))
                < self._misfit(columns) / 2
                for columns in map(self._chosen, (self.fit, longest))
            )

        if part == "kernel":
            block = proposals.propose_kernel(weak, field, misfit, promising)
        else:
            block = proposals.propose_source(weak, field, misfit, promising, unsteady)
        return self if block is None else replace(self, blocks=(*self.blocks, block))

    def _selected(self, reweighings: int) -> Self:
        required, ridge = _stack(self.required, self.blocks)
        ridge[len(self.known.summands) : len(self.required)] = 1e-6
        costs = np.array([complexity(summand) for summand in self.library])
        elementary = np.array([is_elementary(summand) for summand in self.library], bool)
        regression = self.regression
        fits = regression.select(required, self.optional, costs, elementary, ridge)
        for _ in range(reweighings):
            regression = regression.reweighed(min(fits, key=lambda fit: fit.misfit).prediction)
            fits = regression.select(required, self.optional, costs, elementary, ridge)
        return replace(self, regression=regression, fits=tuple(fits))

    def _offered(self, summands: Sequence[Summand]) -> Self:
        """The search with further candidates, except those that repeat a known term."""
        taken = {term.factors for term in self.known.terms}
        new = [s for s in summands if not any(term.factors in taken for term in s.terms)]
        optional = np.concatenate([self.optional, _columns(self.weak, self.field, new)])
        return replace(self, library=(*self.library, *new), optional=optional)

    def _chosen(self, fit: SubsetFit) -> Columns:
        return np.concatenate([self.required, self.optional[list(fit.chosen)]])

    def _misfit(self, columns: Columns) -> float:
        return self.regression.misfit(*_stack(columns, self._loosened(columns)))

    def _score(self, floor: float) -> float:
        return math.log(self._misfit(self._chosen(self.fit)) + floor) + PRICE * self.cost

    def _loosened(self, columns: Columns) -> list[FeatureBlock]:
        """The blocks with a ridge in proportion to the residual left once terms are chosen."""
        if not self.blocks:
            return []
        free = [replace(block, ridge=1e-6) for block in self.blocks]
        noise = math.sqrt(self.regression.misfit(*_stack(columns, free)))
        return [replace(block, ridge=min(0.1, 0.03 * noise)) for block in self.blocks]


def _columns(weak: WeakForm, field: int, summands: Sequence[Summand]) -> Columns:
    fields = weak.fields
    unit = fields.units.duration / fields.units.fields[field].amplitude
    rates = (
        sum((unit * term.weight * fields.excess(term) for term in summand.terms), fields.zero)
        for summand in summands
    )
    return weak.columns(rates, field)


def _stack(columns: Columns, blocks: Sequence[FeatureBlock]) -> tuple[Columns, np.ndarray]:
    """Undamped columns and those of blocks, with the ridge of each."""
    ridges = [np.full(len(block.columns), block.ridge) for block in blocks]
    stacked = np.concatenate([columns, *(block.columns for block in blocks)])
    return stacked, np.concatenate([np.zeros(len(columns)), *ridges])
