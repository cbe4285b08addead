"""The search for the equation of one field: the library first, then parts as the data demand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from sdelearn.dynamics.operator import proposals
from sdelearn.dynamics.operator.library import complexity, integral_library, local_library
from sdelearn.dynamics.operator.parts import Part
from sdelearn.dynamics.operator.proposals import Block
from sdelearn.dynamics.operator.regression import PRICE, Fit, Regression
from sdelearn.dynamics.operator.terms import Factor, Law, Summand, Term
from sdelearn.dynamics.operator.weak_form import Columns, WeakForm


@dataclass(frozen=True)
class Estimate:
    """A summand's constant, and the constant with which it alone would be as large as F."""

    summand: Summand
    value: float
    scale: float


@dataclass(frozen=True)
class _Model:
    """What may enter a law, and the best few laws made of it."""

    candidates: list[Summand]
    columns: Columns
    blocks: tuple[Block, ...] = ()
    fits: tuple[Fit, ...] = ()


class Search:
    """The best laws so far for one field, which `extend` tries to better."""

    def __init__(self, weak: WeakForm, field: int, known: Law, library: bool) -> None:
        self.weak, self.field = weak, field
        own = [replace(s, terms=self._own(s.terms)) for s in known.summands]
        self.named = [summand for summand in own if summand.terms]
        self._required = self._columns(self.named)
        fixed = Summand(self._own(known.fixed))
        self._taken = {term.factors for summand in (fixed, *self.named) for term in summand.terms}
        self.regression = Regression(weak.target(field), self._columns([fixed])[0], weak.degrees)

        self._added: set[str] = set()
        model = _Model([], self._columns([]))
        if library:
            model = self._offer(model, local_library(weak.fields.space, weak.fields.units, field))
        self.model = self._settle(model, rounds=2)

    @property
    def cost(self) -> float:
        return self.model.fits[0].cost

    def extend(self, parts: Sequence[str], unsteady: bool, forced: bool = False) -> bool:
        """Add whichever of these parts betters the law most, if any is worth its complexity.

        Args:
            unsteady: whether a source may depend on time.
            forced: whether to add the best part even so.
        """
        parts = [part for part in parts if part not in self._added]
        trials = {part: self._settle(self._with(part, unsteady), rounds=0) for part in parts}
        floor = min(model.fits[0].floor for model in (self.model, *trials.values()))
        best = min(trials, key=lambda part: self._score(trials[part], floor), default=None)
        if best and (
            forced or self._score(trials[best], floor) < self._score(self.model, floor) - PRICE
        ):
            self._added.add(best)
            self.model = self._settle(trials[best], rounds=1)
            if best in ("kernel", "source"):  # shaped anew, beside the terms that really go with it
                others = replace(self.model, blocks=self.model.blocks[:-1])
                self.model = self._settle(self._with(best, unsteady, others), rounds=1)
            return True
        return False

    def law(self, rank: int) -> tuple[list[Estimate], list[Part]]:
        """The best law, or a runner-up; past those, nothing but what is known."""
        model = self.model
        if rank >= len(model.fits):
            model, rank = self._settle(_Model([], self._columns([])), rounds=0), 0
        fit = model.fits[rank]
        summands = [*self.named, *(model.candidates[n] for n in fit.chosen)]
        columns = np.concatenate([self._required, model.columns[list(fit.chosen)]])
        # The terms are settled, so a neural part may now follow the data as far as noise allows.
        blocks = [self._loosened(block, columns) for block in model.blocks]
        everything, ridge = self._stack(columns, blocks)
        constants = self.regression.select(everything, columns[:0], np.zeros(0), ridge)[1].constants

        values, *weights = np.split(
            constants, np.cumsum([len(columns), *(len(b.columns) for b in blocks)])
        )
        for block, own in zip(blocks, weights, strict=False):
            block.part.weights.copy_(torch.as_tensor(own).view_as(block.part.weights))
        lengths = np.linalg.norm(self.regression.weighted(columns), axis=0)
        scales = 1 / np.where(lengths > 0, lengths, 1)
        estimates = list(map(Estimate, summands, values.tolist(), scales.tolist()))
        return estimates, [block.part for block in blocks]

    def _with(self, part: str, unsteady: bool, model: _Model | None = None) -> _Model:
        weak, field = self.weak, self.field
        fresh, model = model is None, model or self.model
        if part == "integrals":
            return self._offer(model, integral_library(weak.fields.space, weak.fields.units, field))

        # Terms chosen without the part may only be standing in for it.
        decay = Summand((Term((Factor("field", field),), target=field),))
        plain = [n for n, candidate in enumerate(model.candidates) if candidate == decay]
        chosen = sorted({*plain, *(() if fresh and part == "kernel" else model.fits[0].chosen)})
        beside = np.concatenate([self._required, model.columns[chosen]])

        def misfit(block: Block) -> float:
            return self.regression.misfit(*self._stack(beside, [*model.blocks, block]))

        if part == "kernel":
            block = proposals.propose_kernel(weak, field, misfit)
        elif part == "source":
            block = proposals.propose_source(weak, field, misfit, unsteady)
        else:
            used = [*self._taken, *(model.candidates[n].terms[0].factors for n in chosen)]
            orders = [
                len(factor.along) for factors in used for factor in factors if factor.is_local
            ]
            block = proposals.propose_neural(weak, field, max(orders, default=2) >= 2)
        return replace(model, blocks=(*model.blocks, block))

    def _settle(self, model: _Model, rounds: int) -> _Model:
        """Select terms, after weighting the rows anew so many times."""
        required, ridge = self._stack(self._required, model.blocks)
        costs = np.array([complexity(candidate) for candidate in model.candidates])
        fits, closest = self.regression.select(required, model.columns, costs, ridge)
        for _ in range(rounds):
            self.regression.reweigh(closest.prediction)
            fits, closest = self.regression.select(required, model.columns, costs, ridge)
        return replace(model, fits=tuple(fits))

    def _score(self, model: _Model, floor: float) -> float:
        fit = model.fits[0]
        columns = np.concatenate([self._required, model.columns[list(fit.chosen)]])
        blocks = [self._loosened(block, columns) for block in model.blocks]
        misfit = self.regression.misfit(*self._stack(columns, blocks))
        return math.log(misfit + floor) + PRICE * (fit.cost + sum(block.cost for block in blocks))

    def _loosened(self, block: Block, beside: Columns) -> Block:
        """The block damped in proportion to what cannot be fitted, which keeps its weights tame."""
        misfit = self.regression.misfit(*self._stack(beside, [replace(block, ridge=1e-6)]))
        share = 1.0 if block.part.name == "neural" else 0.03
        return replace(block, ridge=min(0.1, share * math.sqrt(misfit)))

    def _offer(self, model: _Model, summands: list[Summand]) -> _Model:
        new = [s for s in summands if not any(term.factors in self._taken for term in s.terms)]
        columns = np.concatenate([model.columns, self._columns(new)])
        return replace(model, candidates=[*model.candidates, *new], columns=columns)

    def _columns(self, summands: Sequence[Summand]) -> Columns:
        fields = self.weak.fields
        unit = fields.units.duration / fields.units.fields[self.field].amplitude
        rates = (
            sum((unit * term.weight * fields.excess(term) for term in summand.terms), fields.zero)
            for summand in summands
        )
        return self.weak.columns(rates, self.field)

    def _own(self, terms: Sequence[Term]) -> tuple[Term, ...]:
        return tuple(term for term in terms if term.target == self.field)

    @staticmethod
    def _stack(columns: Columns, blocks: Sequence[Block]) -> tuple[Columns, np.ndarray]:
        """Undamped columns and those of blocks, with the ridge of each."""
        ridges = [np.full(len(block.columns), block.ridge) for block in blocks]
        stacked = np.concatenate([columns, *(block.columns for block in blocks)])
        return stacked, np.concatenate([np.zeros(len(columns)), *ridges])
