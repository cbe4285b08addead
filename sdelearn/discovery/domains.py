"""The bases in which a law is sought, the walls beyond their samples, and the fields' levels."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.discovery.conditions import Traces
from sdelearn.discovery.score import COARSE, DISCRETISATION
from sdelearn.dynamics.equation.boundary import LOWER, UPPER, BoundaryCondition, finite_ends
from sdelearn.encoding.projection.mirrors import can_mirror
from sdelearn.estimation.encoded_data import FEW_PROBES, EncodedData
from sdelearn.estimation.weak_form import sample_windows
from sdelearn.spectral import Basis, Points, Samples, State
from sdelearn.symbolic.terms import Law, all_factors

_CELLS = (0.5, 1.0)  # the distances, in cells, by which grids commonly stop short of a wall
_STRETCHES = 8  # a record is averaged over this many stretches of time, to lower its noise
_STEADIER = 4.0  # times steadier that a trace must be beyond the samples, to place a wall there
_COMPACT = 32  # modes along an axis, beyond which noise makes a moving frame unreliable


def in_turn(first: EncodedData, others: Iterable[EncodedData], free: bool) -> Iterator[EncodedData]:
    """Yield the data in each basis to try, each after its version with walls beyond the samples.

    `first` leads, unless noise may disturb its moving frame of many modes, or hide a period.
    """

    def with_walls(one: EncodedData) -> Iterator[EncodedData]:
        one = one.after_sudden_start()
        if free and (wider := with_walls_beyond(one)):
            yield wider
        yield one

    space, rest = first.encoder.space, iter(others)
    moving = any(basis.scales for basis in space.bases)
    if not first.is_clean and (max(space.shape) > _COMPACT if moving else ends_meet(first)):
        for one in islice(rest, 1):
            yield from with_walls(one)
    yield from with_walls(first)
    # No law can make up for a basis that misses what the first one holds.
    for one in rest if first.probes > FEW_PROBES or not finite_ends(space.bases[0]) else ():
        if one.misfit < max(2 * first.misfit, COARSE / 2):
            yield from with_walls(one)


def between_probes(encoded: EncodedData) -> EncodedData:
    """The data in more modes, on a bounded line that has about as few probes as modes."""
    space = encoded.encoder.space
    few = encoded.probes <= 2 * space.size and finite_ends(space.bases[0])
    return encoded.with_orders([FEW_PROBES + 1]) if few and space.size <= FEW_PROBES else encoded


def level_among(low: float, high: float, usual: float | None = None) -> float:
    """The level about which to expand a field: `usual` or the midrange, rounded; or else 0.

    It is 0 if 0 lies within half a range of the values. Farther off, their powers are nearly
    collinear.
    """
    level = (low + high) / 2 if usual is None else usual
    return round(level, 3 - math.floor(math.log10(high - low or 1))) * (
        abs(low + high) / 2 > high - low
    )


def far_levels(encoded: EncodedData, known: Law) -> tuple[float, ...]:
    """The level of each field; empty if all are 0. Fields in the user's terms keep the level 0."""
    space, series = encoded.encoder.space, encoded.series
    values = space.at_nodes(sample_windows(series, space).states.coefficients.flatten(0, 1))
    ranges = values.transpose(0, 1).flatten(1).aminmax(dim=1)
    given = {f.field for f in all_factors(known.terms) if f.kind != "input" and not f.along}
    moving, levels = any(basis.scales for basis in space.bases), []
    for number, unit in enumerate(encoded.units.fields):
        low, high = (unit.background + unit.amplitude * float(own[number]) for own in ranges)
        level = level_among(low, high, unit.background if moving else None)
        levels.append(level * (number not in given))
    real = not any(unit.is_complex for unit in encoded.units.fields)
    return tuple(levels) if real and any(levels) else ()


def ends_meet(encoded: EncodedData) -> bool:
    """Whether the last sample of a bounded line is as close to the first as neighbours are."""
    record, space = encoded.records[0], encoded.encoder.space
    if not (
        record.gridded and FEW_PROBES < encoded.probes < math.inf and finite_ends(*space.bases)
    ):
        return False
    means = torch.stack([part.nanmean(0) for part in record.samples.values.chunk(_STRETCHES)])
    before, across, after = means[..., [-2, -1, 0, 1]].diff().square().nansum((0, 1))
    return bool(across < before + after)


def with_walls_beyond(encoded: EncodedData) -> EncodedData | None:
    """The data on a wider domain, if an even grid stops short of the walls, as cell centres do.

    A wall is placed where the field's value or slope is far steadier, or else where the coordinate
    is 0. Clean states are made to meet a wall's usual conditions, even if it stands at the last
    sample.
    """
    encoder, record = encoded.encoder, encoded.records[0]
    space, points = encoder.space, record.samples.points
    if not record.gridded or any(basis.scales for basis in space.bases):
        return None
    windows, margins = sample_windows(encoded.series, space), np.zeros((space.dimensions, 2))
    walls: dict[int, list[int]] = {}
    for axis, ticks in enumerate(points.coordinates):
        y = (ticks.flatten()[: ticks.shape[-1]] - encoder.shift[axis]) * math.exp(
            encoder.log_scale[axis]
        )
        step = float(y[1] - y[0])
        even = torch.allclose(y, torch.linspace(-1, 1, len(y)).to(y), atol=step / 100)
        if not (finite_ends(space.bases[axis]) and even):
            continue
        traces = Traces(windows, space, encoded.units, 0, axis)
        gap = float(ticks.flatten()[[0, -1]].abs().min()) * math.exp(encoder.log_scale[axis]) / step
        to_origin = next((cells for cells in _CELLS if math.isclose(gap, cells, rel_tol=COARSE)), 0)
        for end in LOWER, UPPER:
            variations = {
                cells: min(
                    traces.variation(BoundaryCondition(0, axis, end, n, inset=-cells * step))
                    for n in (0, 1)
                )
                for cells in (0.0, *_CELLS)
            }
            cells = min(variations, key=variations.__getitem__)
            if (
                not _STEADIER * variations[cells] < variations[0.0] > DISCRETISATION / 10
                or not variations[cells]
            ):
                cells = to_origin
            margins[axis, end] = cells * step
            exact = encoded.is_clean and space.dimensions == 1 and variations[0.0] < COARSE
            if cells or (exact and _is_usual(traces, end)):
                walls.setdefault(axis, []).append(end)
    if not walls:
        return None
    lower, upper = torch.as_tensor(margins).T
    frame, growth = encoder.rest_frame(), 1 + (lower + upper) / 2
    log_scale, shift = (
        frame.log_scale - growth.log(),
        frame.shift + (upper - lower) / 2 / frame.scale,
    )
    wider = replace(
        encoder, log_scale=tuple(log_scale.tolist()), shift=tuple(shift.tolist()), walls=True
    )
    series, grid = encoded.series, record.samples[:1].points
    states, _ = wider.encode(Samples(grid, _on_grid(encoded, grid).flatten(0, 1)))
    states = states.map(lambda part: part.unflatten(0, series.times.shape))
    if encoded.misfit < DISCRETISATION:
        tables = space.basis_values(wider.rest_frame(), grid)
        for axis, ends in walls.items():
            dense = _steadied(
                space.to_dense(states.coefficients), space.bases[axis], tables[axis], axis, ends
            )
            states = State(space.from_dense(dense), states.frame)
    series = replace(series, states=states)
    insets = (torch.stack([lower, upper], 1) / growth[:, None]).tolist()
    return replace(encoded, encoder=wider, series=series, margins=tuple(map(tuple, insets)))


def _is_usual(traces: Traces, end: int) -> bool:
    """Whether the value at this end is steady, or the slope there is 0."""
    fixed, sealed = (traces.of_kind(end, 1, kind)[0] for kind in ("dirichlet", "neumann"))
    return traces.variation(fixed) < DISCRETISATION or sealed.value == 0


def _on_grid(encoded: EncodedData, grid: Points) -> Float[Tensor, "trajectory time channel *tick"]:
    """The snapshots on the grid: the samples where they can be mirrored, else the expansions.

    Near corners, the samples show mirror images that polynomials have lost.
    """
    space, series = encoded.encoder.space, encoded.series
    values = space.decode(series.states, grid)
    for own, record in zip(values, encoded.records, strict=False):
        samples = record.samples
        alike = samples.values.shape == own.shape and all(
            map(torch.equal, samples.points.coordinates, grid.coordinates)
        )
        if alike and can_mirror(space, samples, walls=True):
            own.copy_(samples.values)
    return values


def _steadied(
    dense: Float[Tensor, "trajectory time channel *mode"],
    basis: Basis,
    table: Tensor,
    axis: int,
    ends: list[int],
) -> Tensor:
    """The coefficients with zero slope or a steady value at each wall, whichever is smoother.

    Left free, a polynomial of high order swings wildly beyond the last sample.
    """
    own, table = dense.movedim(axis + 3, -1), table.reshape(-1, basis.size)
    inverse, changes = torch.linalg.pinv(table, rtol=1e-8), []
    for orders in product((0, 1), repeat=len(ends)):
        pairs = zip(ends, orders, strict=True)
        rows = torch.stack(
            [BoundaryCondition(0, axis, *pair).row(basis, dense.device) for pair in pairs]
        )
        gaps = own @ rows.T
        gaps = gaps - gaps.median(1, keepdim=True).values * (gaps.new_tensor(orders) == 0)
        changes.append(gaps @ (inverse @ torch.linalg.pinv(rows @ inverse)).T)
    roughness = (
        (own - change)[..., basis.size // 2 :].square().sum(-1) + 1e-300 for change in changes
    )
    costs = torch.stack([one.log().transpose(0, 2).flatten(1).mean(1) for one in roughness])
    least = [changes[n][:, :, channel] for channel, n in enumerate(costs.argmin(0).tolist())]
    return (own - torch.stack(least, 2)).movedim(-1, axis + 3)
