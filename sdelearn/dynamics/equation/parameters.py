"""A law's free parameters as one vector: its own, then those of its boundary conditions."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch.nn.utils import parameters_to_vector

from sdelearn.dynamics.equation.boundary import UPPER
from sdelearn.dynamics.equation.model import EquationDynamics

EndNumber = tuple[int, str]
"""A condition's index, and which of its numbers is meant: "robin", "gain" or "value"."""


def end_numbers(dynamics: EquationDynamics, values: bool = False) -> tuple[EndNumber, ...]:
    """The free Robin numbers and gains; with `values`, also their conditions' nonzero values."""
    visible, numbers = len(dynamics.visible_units.fields), []
    for place, condition in enumerate(dynamics.conditions):
        names = [name for name in ("robin", "gain") if getattr(condition, name)]
        if condition.is_time_independent and condition.field < visible:
            names += ["value"] * bool(values and names and condition.value)
            numbers += [(place, name) for name in names]
    return tuple(numbers)


def parameters_of(
    dynamics: EquationDynamics, numbers: Sequence[EndNumber] = ()
) -> Float[np.ndarray, " parameter"]:
    own = parameters_to_vector(dynamics.parameters()).detach().cpu().numpy()
    return np.r_[own, [getattr(dynamics.conditions[place], name) for place, name in numbers]]


def limits_of(
    dynamics: EquationDynamics, numbers: Sequence[EndNumber] = ()
) -> Float[np.ndarray, "2 parameter"]:
    """Bounds on the parameters: those of the constants, and dissipative signs of Robin numbers."""
    limits = np.outer([-np.inf, np.inf], np.ones_like(parameters_of(dynamics, numbers)))
    limits[:, : len(dynamics.constants)] = dynamics.limits()
    for column, (place, name) in enumerate(numbers, limits.shape[1] - len(numbers)):
        if name == "robin":
            limits[int(dynamics.conditions[place].end != UPPER), column] = 0
    return limits


@torch.no_grad()
def with_parameters(
    dynamics: EquationDynamics,
    vector: Float[np.ndarray, " parameter"],
    numbers: Sequence[EndNumber] = (),
) -> EquationDynamics:
    other, first = copy.deepcopy(dynamics), 0
    for parameter in other.parameters():
        own = vector[first : (first := first + parameter.numel())]
        parameter.copy_(parameter.new_tensor(own).view_as(parameter))
    rates = dict(enumerate(dynamics.law.second_order, len(dynamics.visible_units.fields)))
    conditions = list(dynamics.conditions)
    for (place, name), value in zip(numbers, vector[first:].tolist(), strict=True):
        end = conditions[place]
        conditions[place] = replace(end, **{name: value})
        for n, c in enumerate(conditions if name == "robin" else ()):
            # The hidden rate u_t satisfies the same Robin condition as its field.
            if c.robin and (rates.get(c.field), c.axis, c.end) == (end.field, end.axis, end.end):
                conditions[n] = replace(c, robin=value)
    other.conditions = tuple(conditions)
    return other
