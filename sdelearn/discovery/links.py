"""Driven ends that an input accounts for, so that a forecast needs only the input."""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import torch

from sdelearn import deadline
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import UPPER, BoundaryCondition
from sdelearn.dynamics.equation.fields import channels_of
from sdelearn.dynamics.equation.parameters import end_numbers
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.forecasts import HORIZON, Forecasts
from sdelearn.estimation.output_error import OutputError

_MOST_TIMES = 40 * HORIZON  # on which forecasts with and without a link are compared


def with_linked_conditions(
    law: EquationDynamics, encoded: EncodedData, fitted: StateSeries
) -> EquationDynamics:
    """The law with its driven ends tied to the inputs that they follow.

    That is done at each end of a line whose value, slope or Robin sum follows an input in the
    fitted states, if forecasts are then about as good as when they are given the outermost samples.
    """
    if (
        not (law.is_driven and fitted.drive.signals)
        or law.space.dimensions > 1
        or law.law.second_order
    ):
        return law
    forecasts = Forecasts(encoded.thinned(_MOST_TIMES, HORIZON + 1))
    with suppress(DivergenceError):
        driven = OutputError.of(forecasts, law)
        # The outermost probe is no longer given, so it may add its share of the error, twice over.
        limit = driven.error * (1 + 4 / min(encoded.probes, 20))
        for end in [c for c in law.conditions if not c.is_time_independent and not c.order]:
            fits = []
            for link in _links(law, end, fitted[fitted.valid]):
                other = copy.deepcopy(law)
                other.conditions = tuple(link if c == end else c for c in law.conditions)
                with suppress(DivergenceError):
                    fits.append(OutputError.of(forecasts, other))
            # A Robin condition has one more number, so it must fit a tenth better.
            best = min(
                fits,
                key=lambda f: f.error * 1.1 ** sum(bool(c.robin) for c in f.dynamics.conditions),
                default=None,
            )
            if best and best.error < limit:
                law = _with_errors(best, law.conditions.index(end))
    return law


def _with_errors(fit: OutputError, place: int) -> EquationDynamics:
    """The law with standard errors for the numbers of the linked condition at `place`.

    Those numbers come from the states, so each error includes the step that forecasts would take.
    """
    law = fit.dynamics
    if law.uncertainty is None or law.parts or law.law.functions:  # too many for the blocks
        return law
    fit = replace(fit, numbers=end_numbers(law, values=True))
    with suppress(deadline.OutOfTimeError):
        variances = (fit.covariance().diagonal() + minimise(fit, 0).step ** 2)[len(law.constants) :]
        ends = tuple(
            (*number, math.sqrt(variance), float(fit.freedom))
            for number, variance in zip(fit.numbers, variances, strict=True)
            if number[0] == place
        )
        law.uncertainty = replace(law.uncertainty, ends=law.uncertainty.ends + ends)
    return law


def _links(
    law: EquationDynamics, end: BoundaryCondition, states: StateSeries
) -> Iterator[BoundaryCondition]:
    own = states.states.coefficients[:, channels_of(law.units, end.field)]
    rows = [replace(end, order=n).row(law.space.bases[0], own.device) for n in (0, 1)]
    value, slope = (own[:, 0] @ row for row in rows)
    for number, signal in enumerate(states.drive.signals):
        if signal.axes or signal.low == signal.high or own.shape[1] > 1:
            continue
        given = torch.stack([torch.ones_like(value), states.drive.on_grid(number, states.times)], 1)
        for order, design, target in (
            (0, given, value),
            (1, given, slope),
            (1, torch.cat([given, -value[:, None]], 1), slope),
        ):
            sizes = design.norm(dim=0)
            offset, gain, *robin = (torch.linalg.pinv(design / sizes) @ target / sizes).tolist()
            if not robin or (robin[0] > 0) == (end.end == UPPER):
                yield BoundaryCondition(
                    end.field, 0, end.end, order, offset, sum(robin), input=number, gain=gain
                )
