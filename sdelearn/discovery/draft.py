"""A partial statement, with all that a search has added to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sdelearn.calibration.missing_conditions import MissingConditions, missing_conditions
from sdelearn.discovery.domains import level_among
from sdelearn.estimation.readings.table import ReadingTable, extents_of
from sdelearn.experiment import Experiment, Statement
from sdelearn.experiment.experiment import End
from sdelearn.experiment.reading import read_experiment
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.symbolic.names import Names

Addition = tuple[str, str]
"""A field, and the text of a term in its equation."""


@dataclass(frozen=True, eq=False)
class Draft:
    """
    Attributes:
        given: the user's statement. With no law, fields diffuse, or obey waves if `second_order`.
        terms: the terms added to that law, each with the name of its constant.
        kinds: the kind chosen for each missing condition; by default that which assumes least.
        ring: a periodic condition that replaces all missing ones; empty if there is none.
    """

    given: Statement
    labels: Labels
    extents: dict[str, tuple[float, float]]
    table: ReadingTable
    observed: str = ""
    second_order: bool = False
    terms: Mapping[Addition, str] = field(default_factory=dict)
    kinds: Mapping[tuple[End, ...], str] = field(default_factory=dict)
    ring: str = ""

    @staticmethod
    def of(given: Statement, runs: Sequence[Trajectory], labels: Labels, observed: str) -> "Draft":
        extents = extents_of(runs, labels)
        law = _with_terms(given, _diffusion(given, labels), "t")
        return Draft(
            given,
            labels,
            extents,
            ReadingTable.of(runs, read_experiment(law, labels, extents)),
            observed,
        )

    @cached_property
    def found(self) -> dict[Addition, str]:
        """All terms that the user did not give."""
        return _diffusion(self.given, self.labels) | dict(self.terms)

    @cached_property
    def partial(self) -> Experiment:
        """The experiment without the boundary conditions that are left out."""
        own = _with_terms(self.given, self.found, "t" * (1 + self.second_order))
        own = replace(own, observed=own.observed or self.observed)
        return read_experiment(own, self.labels, self.extents)

    @cached_property
    def missing_conditions(self) -> list[MissingConditions]:
        return missing_conditions(self.partial, self.table)

    @cached_property
    def ends(self) -> dict[tuple[End, ...], str]:
        """The kind of condition in use at each end where the statement has none."""
        wanted = ((gap, self.kinds.get(gap.ends, "")) for gap in self.missing_conditions)
        return {
            gap.ends: kind if kind in gap.options else next(iter(gap.options))
            for gap, kind in wanted
        }

    @cached_property
    def statement(self) -> Statement:
        own = self.partial
        texts = [c.text for c in own.conditions]
        texts += [
            f"periodic in {a} from {p[0]:.10g} to {p[1]:.10g}" for a, p in own.periods.items() if p
        ]
        texts += (
            [self.ring]
            if self.ring
            else [gap.options[self.ends[gap.ends]] for gap in self.missing_conditions]
        )
        return replace(own.statement, boundary="; ".join(texts))

    def excess(self, name: str) -> str:
        """The text of a field in a term: the field less a level, if its readings lie far from 0."""
        column = (self.partial.gauge(name) or [""])[0]
        if not column or self.given.observed:
            return name
        values = self.table.values[self.table.columns == self.labels.fields.index(column)]
        level = level_among(*np.quantile(values, [0, 1]).tolist())
        return f"({name} {'-+'[level < 0]} {abs(level):.12g})" if level else name

    def with_terms(self, terms: Sequence[Addition]) -> "Draft":
        """The draft with these terms. Those that it has already keep their constants' names."""
        taken = {
            *(p.name for p in self.partial.parameters),
            *self.partial.names.inputs,
            *self.partial.names.fields,
        }
        names = (f"c{n}" for n in range(1, len(taken) + len(terms) + 1) if f"c{n}" not in taken)
        return replace(self, terms={term: self.terms.get(term) or next(names) for term in terms})


def _with_terms(statement: Statement, terms: Mapping[Addition, str], order: str) -> Statement:
    if not terms:
        return statement
    sides = statement.sides if statement.known else {}
    for (name, term), constant in terms.items():
        left = f"{name}_tt" if f"{name}_tt" in sides else f"{name}_{order}"
        sides[left] = f"{sides.get(left, '')} + {constant}*{term}".removeprefix(" + ").removesuffix(
            "*1"
        )
    return replace(statement, known="; ".join(f"{left} = {side}" for left, side in sides.items()))


def _diffusion(statement: Statement, labels: Labels) -> dict[Addition, str]:
    """The first terms of a search with no stated law: diffusion, or a decay if there is no axis."""
    names = Names.choose(labels.fields, labels.axes, labels.inputs)
    axes, found = names.axes or ("x",) * bool(statement.boundary), {}
    for u in () if statement.known else names.fields:
        curvature = " + ".join(f"{u}_{x}{x}" for x in axes) or u
        found[u, f"({curvature})" if len(axes) > 1 else curvature] = "D" + u * (
            len(names.fields) > 1
        )
    return found
