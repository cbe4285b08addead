"""Refusing an experiment that contradicts itself, whatever its data."""

from collections import Counter

import sympy
from sympy import Expr, Symbol

from sdelearn.experiment.experiment import INSTRUMENT, LOWER, UPPER, Experiment
from sdelearn.experiment.formulas import DomainIntegral, Partial, names_in, split_symbol
from sdelearn.experiment.statement import fault


def check(experiment: Experiment) -> None:
    _check_indices(experiment)
    _check_boundary(experiment)
    _check_initial(experiment)
    _check_observed(experiment)


def _check_indices(experiment: Experiment) -> None:
    """Refuse a constant for each probe or snapshot that acts on the field, not on the readings."""
    acting = {
        "known": list(experiment.equations.values()),
        "boundary": [part for c in experiment.conditions for part in (c.residual, c.place)],
        "initial": [one.value for one in experiment.initial],
        "observed": [
            one for f in experiment.observed.values() for one in f.atoms(DomainIntegral, Partial)
        ],
    }
    own = {p.name for p in experiment.parameters if p.index in INSTRUMENT}
    for flag, formulas in acting.items():
        if wrong := own & names_in(*formulas):
            raise fault(
                flag,
                f"lets {min(wrong)} act on the field, but a constant for each probe or snapshot "
                "may only scale or shift the readings, in --model.observed",
            )


def _check_boundary(experiment: Experiment) -> None:
    for c in experiment.conditions:
        axis, order = c.end[0], experiment.order(c.field, c.end[0])
        if axis in experiment.periods:
            raise fault("boundary", f"has {c.text!r}, but {axis} is periodic, and has no ends")
        if c.place.is_infinite and (c.place > 0) != (c.end[1] == UPPER):
            raise fault("boundary", f"has {c.text!r}, which leaves no domain")
        own = [s[axis] for s in experiment.stations.values() if axis in s]
        own += experiment.extents.get(axis, ())
        if c.place.is_Number and own:
            beyond = [
                x
                for x in own
                if (2 * c.end[1] - 1) * (x - float(c.place)) > 1e-5 * max(map(abs, own))
            ]
            if beyond:
                raise fault(
                    "boundary",
                    f"has {c.text!r}, but there are readings beyond it, at {axis} = "
                    f"{beyond[0]:g}. Move the end, or leave those out with --data.select",
                )
        rates = names_in(c.residual) & {
            f"{f}_{t}" for f in experiment.names.fields for t in ("t", "tt")
        }
        top = Symbol(f"{experiment.top(c.field)}_t".replace("_t_t", "_tt"))
        if wrong := rates - {*experiment.components, top.name}:
            raise fault(
                "boundary",
                f"has {c.text!r}, but a condition on {c.field} may not hold {min(wrong)}",
            )
        if c.residual.diff(top).has(top):
            raise fault("boundary", f"has {c.text!r}, which must be linear in {top}")
        # An open end sets the second derivative; any higher one follows from the law.
        if experiment.statement.known and _order(experiment.expanded(c.residual), axis) > order:
            raise fault("boundary", f"has {c.text!r}, with a higher derivative than the law's")
    for field in experiment.names.fields:
        for axis in experiment.names.axes:
            both = [c for side in (LOWER, UPPER) for c in experiment.at((axis, side), field)]
            finite = [c for c in both if not c.place.is_infinite]
            own = experiment.leading(field, axis) != 0
            if own and len(finite) > experiment.order(field, axis):
                raise fault(
                    "boundary",
                    f"has {len(finite)} conditions on {field} along {axis}, but its law takes "
                    f"{experiment.order(field, axis)}. Leave out that where it flows out",
                    "u = 1 at x = 0",
                )


def _order(expanded: Expr, axis: str) -> int:
    return max((split_symbol(s)[1].count(axis) for s in expanded.free_symbols), default=0)


def _check_initial(experiment: Experiment) -> None:
    counts = Counter((one.component, one.end) for one in experiment.initial)
    if twice := [component for (component, _), count in counts.items() if count > 1]:
        raise fault("initial", f"gives {twice[0]} twice")
    rates = {f"{field}_{t}" for field in experiment.names.fields for t in ("t", "tt")}
    stated: set[str] = set()
    for one in experiment.initial:
        if wrong := names_in(one.value) & ({*experiment.components, *rates} - stated):
            raise fault(
                "initial",
                f"gives {one.component} in terms of {min(wrong)}, which it has not given before",
                "u = exp(-x); s = K*u",
            )
        stated |= {one.component, *experiment.unstated}
    fields = set(experiment.names.fields)
    for name in fields & {*experiment.unstated}:
        alone = experiment.extents and all(low == high for low, high in experiment.extents.values())
        if alone or experiment.gauge(name) is None:
            raise fault(
                "initial",
                f"must give {name}, since the readings do not show its profile. A constant may "
                "stand for a level that is unknown",
                f"{name} = {name}0",
            )


def _check_observed(experiment: Experiment) -> None:
    for column, formula in experiment.observed.items():
        if not names_in(formula) & {*experiment.components}:
            raise fault("observed", f"makes {column!r} independent of the fields")
        if wrong := names_in(formula) & {f"{field}_tt" for field in experiment.names.fields}:
            raise fault("observed", f"may not hold {min(wrong)}. Write the law's right side for it")
        local = formula.xreplace({one: sympy.Dummy() for one in formula.atoms(DomainIntegral)})
        placed = experiment.labels.axes or {*experiment.stations.get(column, ())} == {
            *experiment.names.axes
        }
        if not placed and names_in(local) & {*experiment.components, *experiment.names.axes}:
            raise fault(
                "observed",
                f"must say where {column!r} is read, since its samples have no position",
                'integral(u)" or "u at x = 1',
            )
