"""Describing boundary conditions, and the smoothing of fronts, in words."""

import math

from sdelearn.dynamics.equation.boundary import BOTH, BoundaryCondition
from sdelearn.dynamics.equation.estimates import Estimate, unit_text
from sdelearn.dynamics.equation.model import EquationDynamics
from sdelearn.dynamics.equation.parameters import end_numbers
from sdelearn.observations.types import Labels
from sdelearn.symbolic.names import Names


def describe_conditions(dynamics: EquationDynamics, names: Names) -> tuple[str, ...]:
    conditions = [c for c in dynamics.conditions if c.field < len(names.fields)]
    joined = {c.axis for c in conditions if c.end == BOTH}
    bases = dynamics.space.bases
    periodic = [axis for axis, basis in enumerate(bases) if basis.periodic or axis in joined]
    phrases = [f"periodic in {names.axes[axis]}" for axis in periodic]
    return (*phrases, *(describe_end(dynamics, c, names) for c in conditions if c.end != BOTH))


def describe_smoothing(dynamics: EquationDynamics, names: Names) -> tuple[str, ...]:
    if not dynamics.viscosity:
        return ()
    axes = zip(
        names.axes, dynamics.space.bases, dynamics.rest[0], dynamics.units.lengths, strict=True
    )
    widths = (
        f"{8 * length / math.exp(zoom) / basis.size:.2g} in {name}"
        for name, basis, zoom, length in axes
    )
    return (f"Forecasts smooth fronts that are narrower than about {' and '.join(widths)}.",)


def describe_end(dynamics: EquationDynamics, c: BoundaryCondition, names: Names) -> str:
    unit, scale = dynamics.units.fields[c.field], _scale(dynamics, c)
    left = names.symbol(c.field, [c.axis] * c.order)
    if c.robin:
        left += f" {'+-'[c.robin < 0]} {abs(c.robin) * scale:.4g}*{names.fields[c.field]}"
    right = "keeps its initial value" if c.is_time_independent else "is driven"
    if c.value is not None and c.is_time_independent:
        offset = unit.background * (c.robin if c.order else 1)
        right = f"= {(unit.amplitude * c.value + offset) * scale**c.order:.4g}"
    if c.input is not None:
        gain = unit.amplitude * c.gain * scale**c.order
        right += f" {'+-'[gain < 0]} {abs(gain):.4g}*{names.inputs[c.input]}"
    return f"{left} {right} at {_place(dynamics, c, names)}"


def end_estimates(dynamics: EquationDynamics, names: Names, labels: Labels) -> list[Estimate]:
    """Estimates of the Robin numbers and gains, with names such as "u at x = 2"."""
    stored = dynamics.uncertainty.ends if dynamics.uncertainty else ()
    errors = {(place, name): rest for place, name, *rest in stored}
    found = []
    for place, name in filter(errors.__contains__, end_numbers(dynamics)):
        c = dynamics.conditions[place]
        factor, symbol = _scale(dynamics, c) ** c.order, names.fields[c.field]
        powers = {labels.axes[c.axis]: -float(c.order)}
        bounds = (0.0, math.inf) if c.robin > 0 else (-math.inf, 0.0)
        if name == "gain" and c.input is not None:
            factor *= dynamics.units.fields[c.field].amplitude
            powers |= {labels.fields[c.field]: 1, labels.inputs[c.input]: -1}
            side = f"{symbol}: " * (len(names.fields) > 1)
            symbol, bounds = side + names.inputs[c.input], (-math.inf, math.inf)
        error, freedom = errors[place, name]
        found.append(
            Estimate(
                f"{symbol} at {_place(dynamics, c, names)}",
                getattr(c, name) * factor,
                error * factor,
                unit_text(powers, labels),
                named=False,
                bounds=bounds,
                freedom=freedom,
            )
        )
    return found


def _scale(dynamics: EquationDynamics, c: BoundaryCondition) -> float:
    """dy/dx along the condition's axis."""
    return math.exp(dynamics.rest[0][c.axis]) / dynamics.units.lengths[c.axis]


def _place(dynamics: EquationDynamics, c: BoundaryCondition, names: Names) -> str:
    scale, centre = _scale(dynamics, c), dynamics.rest[1][c.axis] * dynamics.units.lengths[c.axis]
    y = centre * scale + dynamics.space.bases[c.axis].domain[c.end]
    return f"{names.axes[c.axis]} = {round(y, 9) / scale + 0.0:.6g}"
