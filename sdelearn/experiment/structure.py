"""What a solver may rely on in an experiment."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy
from sympy import Expr, Symbol

from sdelearn.experiment.experiment import Experiment
from sdelearn.experiment.formulas import TIME, DomainIntegral, Partial, depth, kinks, names_in
from sdelearn.experiment.statement import analysing
from sdelearn.symbolic.limits import bounded_xreplace


@dataclass(frozen=True)
class Structure:
    """
    Attributes:
        coefficients: if the law and its conditions are linear in the fields, the names that
            multiply those; else None.
        degenerate: the fields that do not diffuse where they vanish, and so have sharp edges.
        positive: the degenerate fields whose law is not valid below zero.
        breaks: by axis and by "t", the formulas of it and of constants at whose zeros something
            jumps or bends.
        geometric: the constants that move an end or a break.
        orders: by axis, the highest derivative.
        reach: how many elements away the values in one node's equation may lie.
        nonlocal_: whether the law or a condition holds an integral.
    """

    coefficients: frozenset[str] | None
    degenerate: frozenset[str]
    positive: frozenset[str]
    breaks: dict[str, list[Expr]]
    geometric: frozenset[str]
    orders: dict[str, int]
    reach: int
    nonlocal_: bool

    @cached_property
    def aligned(self) -> frozenset[Expr]:
        return frozenset().union(*self.breaks.values())


@lru_cache(maxsize=64)
@analysing()
def structure_of(experiment: Experiment) -> Structure:
    names, constants = experiment.names, {p.name for p in experiment.parameters}
    rates = (f"{field}_{t}" for field in names.fields for t in ("t", "tt"))
    states = frozenset([*names.fields, *rates])
    driven = [c.field for c in experiment.conditions if c.kind == "driven"]
    formulas = [*experiment.formulas, *map(experiment.neutral_gauge, driven)]
    factors = [_coefficients(formula, states) for formula in formulas]
    starts = [one.value for one in experiment.initial]
    arguments = sorted(set().union(*map(kinks, [*formulas, *starts])), key=str)
    breaks = {
        name: [one for one in arguments if names_in(one) - constants == {name}]
        for name in (*names.axes, TIME.name)
    }
    places = [c.place for c in experiment.conditions]
    spreads = {Symbol(field): _diffusivity(experiment, field) for field in names.fields}

    def spread(u: Expr, value: int) -> Expr:
        return bounded_xreplace(spreads[u], {u: sympy.Integer(value)})

    degenerate = [u for u in spreads if spreads[u] != 0 and spread(u, 0).is_zero]
    deepest = max(map(depth, formulas))
    return Structure(
        None if None in factors else frozenset().union(*filter(None, factors)),
        frozenset(u.name for u in degenerate),
        frozenset(u.name for u in degenerate if spread(u, -1) != spread(u, 1)),
        breaks,
        frozenset(constants & names_in(*places, *(f for own in breaks.values() for f in own))),
        {axis: max(experiment.order(f, axis) for f in names.fields) for axis in names.axes},
        max((deepest + 1) // 2, 1),
        any(formula.has(DomainIntegral) for formula in formulas),
    )


def _coefficients(formula: Expr, states: frozenset[str]) -> frozenset[str] | None:
    """The names that multiply the states in a formula; None if it is not affine in them."""
    if formula.is_Symbol or not names_in(formula) & states:
        return frozenset()
    if isinstance(formula, Partial | DomainIntegral):
        return _coefficients(formula.args[0], states)
    varying = [part for part in formula.args if names_in(part) & states]
    if not (formula.is_Add or (formula.is_Mul and len(varying) == 1)):
        return None
    inner = [_coefficients(part, states) for part in varying]
    beside = names_in(*(part for part in formula.args if formula.is_Mul and part not in varying))
    return None if None in inner else frozenset(beside).union(*filter(None, inner))


def _diffusivity(experiment: Experiment, field: str) -> Expr:
    """A field's diffusivity at generic values of the constants; 1 if it does not diffuse."""
    generic = {Symbol(p.name): sympy.Float(2.5) for p in experiment.parameters}
    axes = [axis for axis in experiment.names.axes if experiment.order(field, axis) == 2]
    if not axes or experiment.top(field) != field:
        return sympy.S.One
    return sympy.powsimp(bounded_xreplace(experiment.leading(field, axes[0]), generic))
