"""Choosing by evidence what happens at the ends of bounded axes, and where those ends are."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn import deadline
from sdelearn.discovery.assembly import Assembly
from sdelearn.discovery.assessment import DISCRETISATION, Assessment, ends_cost
from sdelearn.discovery.ends import Traces
from sdelearn.discovery.library import derivative_order
from sdelearn.discovery.ranking import RESOLUTION
from sdelearn.discovery.selection import Selection
from sdelearn.discovery.weak_form import sample_windows
from sdelearn.dynamics.equation.boundary import LOWER, UPPER, Condition, finite_ends
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.encoding.projection.mirrors import can_mirror
from sdelearn.errors import DivergenceError
from sdelearn.estimation.deviance import Deviance, descended
from sdelearn.estimation.expansion import FEW_PROBES, Expansion
from sdelearn.spectral import Basis, Points, Samples, State
from sdelearn.symbolic.terms import Summand

_ON_TRIAL = {
    None: ("sealed", "dirichlet", "neumann", "robin", "open", "driven"),
    "dirichlet": ("dirichlet", "driven"),
    "neumann": ("sealed", "neumann", "flux"),
    "robin": ("robin",),
}
NEARLY_RIGHT = 0.1  # of the change, missed: beyond it, no other end or basis makes a law right
_CELLS = (0.5, 1.0)  # by which grids commonly stop short of a wall
_STRETCHES = 8  # of a record, whose means stand out of the noise
_STEADIER = 4.0  # times, that a trace must be out there


def with_loosest_ends(assembly: Assembly) -> Assembly:
    """Driven, as far as the user's own conditions allow."""
    bases = assembly.fields.space.bases
    kinds = {
        (a, end): assembly.kinds.get((a, end))
        for a, b in enumerate(bases)
        for end in finite_ends(b)
    }
    return replace(
        assembly, trials={e: _ON_TRIAL[k][-1] for e, k in kinds.items() if k in _ON_TRIAL}
    )


def with_likeliest_ends(
    selection: Selection, best: Assessment, inside: float
) -> tuple[Selection, Assessment]:
    """Noisy or few samples show the slope at an end poorly, so the likelihood is asked.

    A driven end assumes nothing, so the states of such a fit propose the other kinds.

    Args:
        inside: the share of the change that the weak form misses, which is blind to the ends.
    """
    conditions, likelihood = best.dynamics.conditions, best.objective.likelihood
    assembly = with_loosest_ends(selection.assembly)
    ends = sorted({(c.axis, c.end) for c in conditions} & assembly.trials.keys())
    resolved = not assembly.has_few_probes and likelihood.noise.peak < DISCRETISATION
    if not ends or (resolved and best.unexplained < max(10 * inside, RESOLUTION)):
        return selection, best

    def refined(trial: Assembly, start: Deviance) -> tuple[Selection, Assessment]:
        other = selection.with_assembly(trial)
        return other, other.refined(other.settled(start))

    if best.closed and not resolved:
        # An end at which little happens seems fixed, and a sealed one needs no number.
        for end in sorted({(c.axis, c.end) for c in conditions if c.value or c.robin} & {*ends}):
            trial = replace(selection.assembly, trials=selection.assembly.trials | {end: "sealed"})
            with suppress(DivergenceError, deadline.OutOfTimeError):
                if not trial.kinds.get(end) and _score(sealed := _tried(trial, best)) < _score(
                    best.objective
                ):
                    selection, best = refined(trial, sealed)
        return selection, best

    found = [(selection, best)]
    with suppress(DivergenceError, deadline.OutOfTimeError):
        if (start := _tried(assembly, best)).likelihood.dynamics.conditions != conditions:
            found.append(refined(assembly, start))
        loose = found[-1][1]
        assembly, leader = assembly.seen_in(loose.objective.likelihood), loose.objective
        groups = [[end] for end in ends] if len(ends) <= 2 else [ends]
        for group in groups if loose.unexplained < NEARLY_RIGHT else ():
            for other in _variants(assembly, group, resolved, _drifts(loose)):
                with suppress(DivergenceError):
                    objective = _tried(other, loose)
                    if _score(objective) < _score(leader):
                        assembly, leader = other, objective
        if leader is not loose.objective:
            found.append(refined(assembly, leader))
    for other_selection, one in found:
        if one.beats(best) or (resolved and one.unexplained < best.unexplained / 10):
            selection, best = other_selection, one
    return selection, best


def _variants(
    assembly: Assembly, ends: list[tuple[int, int]], resolved: bool, drifts: bool
) -> Iterator[Assembly]:
    """With each steady kind of these ends that the states do not rule out, and no kind twice."""
    (axis, end), fields, seen = ends[0], assembly.fields, []
    traces = Traces(assembly.windows, fields.space, fields.units, 0, axis)
    limit = DISCRETISATION if resolved else HOPELESS if assembly.has_few_probes else math.inf
    for kind in _ON_TRIAL[assembly.kinds.get(ends[0])][:-1]:
        (condition,) = traces.of_kind(end, 1, kind)
        if kind == "open" and not drifts:  # nothing can flow out
            continue
        if condition not in seen and traces.variation(condition) < limit:
            seen.append(condition)
            yield replace(assembly, trials=assembly.trials | dict.fromkeys(ends, kind))


def _drifts(assessment: Assessment) -> bool:
    return any(derivative_order(Summand((term,))) == 1 for term in assessment.dynamics.law.terms)


def _tried(assembly: Assembly, near: Assessment) -> Deviance:
    """The law of a fit under other conditions, after a few steps."""
    terms, before = near.weighted(near.ranking.ranked(near.present)), near.objective.likelihood
    law = assembly.of_terms(terms, near.dynamics.functions()).with_space(before.space)
    if law.conditions == near.dynamics.conditions:
        return near.objective
    return descended(Deviance.at(before.restarted(before.records, before.states, law)), 2).objective


def _score(objective: Deviance) -> float:
    price = math.log(objective.linearised.quadratic.count)
    return objective.linearised.deviance + price * ends_cost(objective.likelihood.dynamics)


def ends_meet(expansion: Expansion) -> bool:
    """Whether the last sample of a bounded line is as close to the first as neighbours are."""
    record, space = expansion.records[0], expansion.encoder.space
    if not (
        record.gridded and FEW_PROBES < expansion.probes < math.inf and finite_ends(*space.bases)
    ):
        return False
    means = torch.stack([part.nanmean(0) for part in record.samples.values.chunk(_STRETCHES)])
    before, across, after = means[..., [-2, -1, 0, 1]].diff().square().nansum((0, 1))
    return bool(across < before + after)


def with_walls_beyond(expansion: Expansion) -> Expansion | None:
    """On a wider domain, if an even grid seems to stop short of the walls, as cell centres do.

    It seems to if the field's value or slope is far steadier out there, or if 0 lies there.
    """
    encoder, record = expansion.encoder, expansion.records[0]
    space, points = encoder.space, record.samples.points
    if not record.gridded or any(basis.scales for basis in space.bases):
        return None
    windows, margins = sample_windows(expansion.series, space), np.zeros((space.dimensions, 2))
    for axis, ticks in enumerate(points.coordinates):
        y = (ticks.flatten()[: ticks.shape[-1]] - encoder.shift[axis]) * math.exp(
            encoder.log_scale[axis]
        )
        step = float(y[1] - y[0])
        even = torch.allclose(y, torch.linspace(-1, 1, len(y)).to(y), atol=step / 100)
        if not (finite_ends(space.bases[axis]) and even):
            continue
        traces = Traces(windows, space, expansion.units, 0, axis)
        centred = abs(float(ticks.min()) * math.exp(encoder.log_scale[axis]) / step - 0.5) < 0.01
        for end in LOWER, UPPER:
            variations = {
                cells: min(
                    traces.variation(Condition(0, axis, end, n, inset=-cells * step))
                    for n in (0, 1)
                )
                for cells in (0.0, *_CELLS)
            }
            cells = min(variations, key=variations.__getitem__)
            if (
                not _STEADIER * variations[cells] < variations[0.0] > DISCRETISATION / 10
                or not variations[cells]
            ):
                cells = 0.5 * centred
            margins[axis, end] = cells * step
    if not margins.any():
        return None
    lower, upper = torch.as_tensor(margins).T
    frame, growth = encoder.rest_frame(), 1 + (lower + upper) / 2
    log_scale, shift = (
        frame.log_scale - growth.log(),
        frame.shift + (upper - lower) / 2 / frame.scale,
    )
    wider = replace(encoder, log_scale=tuple(log_scale.tolist()), shift=tuple(shift.tolist()))
    series, grid = expansion.series, record.samples[:1].points
    states, _ = wider.encode(Samples(grid, _on_grid(expansion, grid).flatten(0, 1)))
    states = states.map(lambda part: part.unflatten(0, series.times.shape))
    if expansion.misfit < DISCRETISATION:
        tables = space.basis_values(wider.rest_frame(), grid)
        for axis in np.flatnonzero(margins.any(1)).tolist():
            ends = np.flatnonzero(margins[axis]).tolist()
            dense = _steadied(
                space.to_dense(states.coefficients), space.bases[axis], tables[axis], axis, ends
            )
            states = State(space.from_dense(dense), states.frame)
    series = replace(series, states=states)
    insets = (torch.stack([lower, upper], 1) / growth[:, None]).tolist()
    return replace(expansion, encoder=wider, series=series, margins=tuple(map(tuple, insets)))


def _on_grid(expansion: Expansion, grid: Points) -> Float[Tensor, "trajectory time channel *tick"]:
    """The snapshots. Near corners the samples show mirror images that polynomials have lost."""
    space, series = expansion.encoder.space, expansion.series
    values = space.decode(series.states, grid)
    for own, record in zip(values, expansion.records, strict=False):
        samples = record.samples
        alike = samples.values.shape == own.shape and all(
            map(torch.equal, samples.points.coordinates, grid.coordinates)
        )
        if alike and can_mirror(space, samples):
            own.copy_(samples.values)
    return values


def _steadied(
    dense: Float[Tensor, "trajectory time channel *mode"],
    basis: Basis,
    table: Tensor,
    axis: int,
    ends: list[int],
) -> Tensor:
    """With no slope at each wall, or a steady value: whichever leaves a channel smoothest.

    Left free, a polynomial of high order swings wildly beyond the last sample.
    """
    own, table = dense.movedim(axis + 3, -1), table.reshape(-1, basis.size)
    inverse, changes = torch.linalg.pinv(table, rtol=1e-8), []
    for orders in product((0, 1), repeat=len(ends)):
        pairs = zip(ends, orders, strict=True)
        rows = torch.stack([Condition(0, axis, *pair).row(basis, dense.device) for pair in pairs])
        gaps = own @ rows.T
        gaps = gaps - gaps.median(1, keepdim=True).values * (gaps.new_tensor(orders) == 0)
        changes.append(gaps @ (inverse @ torch.linalg.pinv(rows @ inverse)).T)
    roughness = (
        (own - change)[..., basis.size // 2 :].square().sum(-1) + 1e-300 for change in changes
    )
    costs = torch.stack([one.log().transpose(0, 2).flatten(1).mean(1) for one in roughness])
    least = [changes[n][:, :, channel] for channel, n in enumerate(costs.argmin(0).tolist())]
    return (own - torch.stack(least, 2)).movedim(-1, axis + 3)
