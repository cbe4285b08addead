"""The likelihood of a record that is too long for the smoother's memory, a batch at a time.

Stretches of a record are independent given the law, so their χ² add. Each batch is fitted alone,
and the sum of the quadratics at their minima is that of a joint fit, to second order.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdelearn.estimation.deviance import Deviance
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.evidence import Linearised, Quadratic
from sdelearn.estimation.marginal import free_entries
from sdelearn.estimation.objective import Fit

# per batch, in one block per time; the smoother holds about 30 such arrays
_MOST_NUMBERS = 2_000_000


def batches(stretches: EncodedData) -> list[EncodedData]:
    """Divide stretches into batches, each of which has some from all over the record."""
    records, times = stretches.records, sum(len(record.times) for record in stretches.records)
    numbers = times * free_entries(stretches, times) ** 2
    count = min(math.ceil(numbers / _MOST_NUMBERS), len(records))
    return [
        replace(stretches, records=records[n::count], owners=stretches.owners[n::count])
        for n in range(count)
    ]


@dataclass(frozen=True)
class Minimum:
    """A batch's fitted parameters and quadratic model, without its states."""

    parameters: np.ndarray
    linearised: Linearised
    converged: bool

    @staticmethod
    def of(fit: Fit[Deviance]) -> "Minimum":
        own = fit.objective.linearised
        plain = Linearised(
            own.quadratic, own.process_noise_ratio, own.deviance, own.total_count, rigid=own.rigid
        )
        return Minimum(fit.parameters, plain, fit.converged)


def pooled(last: Fit[Deviance], others: Sequence[Minimum]) -> Fit[Deviance]:
    """The last batch's fit with the evidence of all. Its step leads to their joint minimum."""
    minima = [Minimum.of(last), *others]
    shifts = [last.parameters - one.parameters for one in minima]
    joint = _sum([one.linearised for one in minima], shifts)
    fit = minimise(replace(last.objective, linearised=joint), 0)
    return replace(fit, converged=all(one.converged for one in minima))


def _sum(parts: Sequence[Linearised], shifts: Sequence[np.ndarray]) -> Linearised:
    """The sum of quadratic models, each evaluated at its shift from its own parameters."""
    quadratics = [part.quadratic for part in parts]
    padded = [np.pad(shift, (0, len(quadratics[0].gradient) - len(shift))) for shift in shifts]
    pairs = list(zip(quadratics, padded, strict=True))
    quadratic = Quadratic(
        sum(one(shift) for one, shift in pairs),
        np.sum([one.gradient + one.curvature @ shift for one, shift in pairs], 0),
        np.sum([one.curvature for one in quadratics], 0),
        sum(one.signal for one in quadratics),
        sum(one.count for one in quadratics),
    )
    rigid = [part.rigid for part in parts if part.rigid]
    return Linearised(
        quadratic,
        parts[0].process_noise_ratio,
        sum(part.deviance for part in parts),
        sum(part.total_count for part in parts),
        rigid=_sum(rigid, shifts) if len(rigid) == len(parts) else None,
    )
