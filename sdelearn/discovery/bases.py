"""Confirming a basis with the law."""

import math
from dataclasses import replace

import numpy as np
import torch

from sdelearn.discovery.assessment import Assessment
from sdelearn.discovery.selection import FEW_STEPS
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.selection.comparison import ONE_FRAME
from sdelearn.estimation.deviance import Deviance, descended
from sdelearn.estimation.expansion import Expansion
from sdelearn.estimation.likelihood import Likelihood
from sdelearn.spectral import Samples, State

_BEYOND = 0.05  # of the peak
_PREFERENCE = 50.0  # in deviance, for an unbounded basis: its forecasts can leave the samples


def confirm_unbounded(fixed: Assessment, expansion: Expansion) -> Assessment | None:
    """The law of a fit in fixed frames in a moving basis, if as many modes of that do as well."""
    before, records = fixed.objective.likelihood, expansion.records
    space, units = expansion.encoder.space, expansion.units
    if not all(basis.shifts for basis in space.bases) or not records[0].gridded:
        return None
    if fixed.dynamics.law.second_order or fixed.dynamics.law.functions:
        return None
    # With far fewer modes it would do as well only on the share of the samples that is searched.
    if max(space.shape) > 2 * ONE_FRAME or max(before.space.shape) > 1.5 * ONE_FRAME:
        return None
    sizes = zip(space.bases, before.space.bases, strict=True)
    encoder = expansion.encoder.with_orders(
        [max(own.order, min(other.order, ONE_FRAME)) for own, other in sizes]
    )
    parts, lost = [], 0.0
    for record, fitted, whitening in zip(records, before.fitted(), before.whitenings, strict=True):
        values = units.inner_values(fixed.dynamics.units.user_values(fitted))
        parts.append(encoder.fit(Samples(record.samples.points, values), rounds=2).state)
        missed = encoder.space.decode(parts[-1], record.samples.points) - values
        lost += float(whitening(missed).square().sum())
        if lost > 10 * _PREFERENCE:
            return None
    law = EquationDynamics(
        encoder.space, units, fixed.dynamics.law, [encoder.log_scale, encoder.shift]
    )
    law.load_state_dict(fixed.dynamics.state_dict())
    likelihood = before.restarted(records, State.cat(parts), law, max(16, 8 * before.substeps))
    further = [s for s in fixed.objective.further if all(term.factors for term in s.terms)]
    moving = Assessment(descended(Deviance.at(likelihood), FEW_STEPS, further), fixed.searching)
    if mimics(moving, fixed):
        return None
    settled = moving.fit.converged and moving.explains
    return moving if settled and moving.deviance < fixed.deviance + _PREFERENCE else None


def mimics(unbounded: Assessment, walled: Assessment) -> bool:
    """Whether steady walls explain what the first fit needs a field beyond the samples for."""
    steady = walled.closed and bool(walled.dynamics.conditions)
    return steady and may_mimic_walls(unbounded.objective.likelihood)


def may_mimic_walls(likelihood: Likelihood) -> bool:
    """Whether an unbounded basis puts much of the field beyond the samples, as an image would."""
    space, record = likelihood.space, likelihood.records[0]
    if not (all(basis.shifts for basis in space.bases) and record.gridded):
        return False
    states = likelihood.by_record()[0]
    sizes = space.at_nodes(states.coefficients).abs()
    inside = torch.ones_like(sizes, dtype=torch.bool)
    nodes = space.quadrature(states.frame).mesh()
    for x, ticks in zip(nodes, record.samples.points.coordinates, strict=True):
        inside &= (ticks.min() <= x) & (x <= ticks.max())
    return bool((sizes * ~inside).flatten(1).amax(1).mean() > _BEYOND * sizes.max())


def crosses_the_seam(likelihood: Likelihood) -> bool:
    """Whether a law on a ring misses no more where the ends join than it does elsewhere."""
    space = likelihood.space
    if space.dimensions > 1 or not space.bases[0].periodic:
        return False
    squares = space.at_nodes(likelihood.defects).square().mean((0, 1))
    beside = math.ceil(len(squares) / 16)
    return bool(squares.roll(beside)[: 2 * beside].mean() < 2 * squares.median())


def with_spectra(encoder: Encoder, likelihood: Likelihood) -> Encoder:
    """At the order of a fit; if that is new, with the decay of its states as the prior."""
    space = likelihood.space
    if space == encoder.space and encoder.spectra is not None:
        return encoder
    visible = likelihood.states.coefficients[:, : likelihood.records[0].samples.values.shape[1]]
    squares = space.to_dense(visible.square().mean((0, 1))).cpu().numpy()
    spectra = []
    for axis in range(space.dimensions):
        sizes = np.sqrt(np.moveaxis(squares, axis, 0).reshape(space.shape[axis], -1).sum(1))
        falling = np.maximum.accumulate(sizes[::-1])[::-1] / sizes.max()
        spectra.append(tuple(np.maximum(falling, 1e-9).tolist()))
    return replace(encoder, space=space, spectra=tuple(spectra))
