"""The derivatives of F in its parameters."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import sums
from sdelearn.dynamics.equation.fields import Fields
from sdelearn.dynamics.equation.model import EquationDynamics
from sdelearn.dynamics.equation.unknowns import LawUnknowns
from sdelearn.spectral import State
from sdelearn.symbolic.terms import Summand

_STEP = 1e-7  # relative finite-difference step in a constant


def forcings(
    dynamics: EquationDynamics, t: Float[Tensor, " batch"], state: State, further: Sequence[Summand]
) -> Iterator[Float[Tensor, "batch channel mode"]]:
    """ċ for F itself, its derivative in each parameter, and ċ for each further summand."""
    fields = dynamics.fields(t, state, dynamics.finest)

    def rates() -> Iterator[Tensor]:
        yield dynamics.projected_force(fields)
        whole = cache(lambda: dynamics.force(fields))
        for number, summand in enumerate(dynamics.law.summands):
            if summand.terms:
                yield sums.on_modes(fields, [(dynamics.scales[number], t) for t in summand.terms])
            else:
                yield sums.project(fields, force_slopes(dynamics, fields, whole(), [number])[0])
        for part in dynamics.functions():
            for gain in part.gains.data.view(-1):
                before = whole()
                gain += 1
                rate = dynamics.force(fields) - before
                gain -= 1
                yield sums.project(fields, rate)
        for summand in further:
            yield sums.on_modes(fields, [(1.0, term) for term in summand.terms])

    return (dynamics.constrained(rate, fields) for rate in rates())


def force_slopes(
    dynamics: EquationDynamics, fields: Fields, force: Tensor, numbers: Iterable[int]
) -> list[Float[Tensor, "batch channel *point"]]:
    """The derivatives of F in the constants `numbers`; `force` is F at `fields`."""
    law, slopes = dynamics.law, []
    for number in numbers:
        summand, scale = law.summands[number], dynamics.scales[number]
        if summand.terms:
            slopes.append(sums.at_points(fields, [(scale, term) for term in summand.terms]))
            continue
        step, values = _STEP * max(abs(dynamics.constants[number].item()), 0.1), dynamics.values
        values[number] += step * scale
        slopes.append((dynamics.force(fields.given(LawUnknowns(law, values))) - force) / step)
    return slopes
