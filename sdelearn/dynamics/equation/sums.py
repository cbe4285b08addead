"""Sums of weighted terms and parts in inner units: at points, and projected on the modes."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import separable
from sdelearn.dynamics.equation.fields import Fields, as_channels
from sdelearn.dynamics.equation.parts import Part
from sdelearn.encoding.units import Units
from sdelearn.spectral.space import along_axes
from sdelearn.symbolic.terms import Term

Weighted = Sequence[tuple[Tensor | float, Term]]


def at_points(
    fields: Fields, weighted: Weighted, parts: Sequence[Part] = ()
) -> Float[Tensor, "batch channel *point"]:
    units = fields.units
    values = ((c * _factor(t, units) * fields.excess(t), t.target) for c, t in weighted)
    return _as_channels(fields.zero, chain(values, ((p(fields), p.field) for p in parts)), units)


def on_modes(
    fields: Fields, weighted: Weighted, parts: Sequence[Part] = ()
) -> Float[Tensor, "batch channel *mode"]:
    """The Galerkin projection of `at_points`; separable terms bypass the nodes."""
    units = fields.units
    direct = [(c, term) for c, term in weighted if separable.is_separable(term, fields)]
    if not direct:
        return project(fields, at_points(fields, weighted, parts))
    modes = ((c * _factor(t, units) * separable.projected(t, fields), t.target) for c, t in direct)
    total = _as_channels(torch.zeros_like(fields.dense[:, :1]), modes, units)
    rest = [(c, term) for c, term in weighted if not separable.is_separable(term, fields)]
    return total + on_modes(fields, rest, parts) if rest or parts else total


def project(fields: Fields, values: Tensor) -> Float[Tensor, "batch channel *mode"]:
    """The Galerkin projection of values at the nodes of `fields`."""
    assert isinstance(fields.where, float)
    rules = fields.space.rules(values.device, fields.where)
    return along_axes(values, [rule.analysis for rule in rules])


def _factor(term: Term, units: Units) -> Any:
    return term.weight * units.duration / units.fields[term.target].amplitude


def _as_channels(zero: Tensor, rates: Iterable[tuple[Tensor, int]], units: Units) -> Tensor:
    """Sum pairs (rate, field index) by field, and stack the sums as channels."""
    totals = [zero] * len(units.fields)
    for rate, field in rates:
        whole = totals[field] is zero and rate.shape == zero.shape
        totals[field] = rate if whole else totals[field] + rate
    pairs = zip(totals, units.fields, strict=True)
    channels = [as_channels(total, unit.is_complex) for total, unit in pairs]
    return torch.cat(channels, 1) if len(channels) > 1 else channels[0]
