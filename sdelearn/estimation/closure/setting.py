"""The box and the scales that suit a closure's training data."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.closure.box import Box
from sdelearn.dynamics.closure.embedding import Embedding
from sdelearn.dynamics.closure.form import ClosureForm, Scales, WeightLayout
from sdelearn.dynamics.closure.standing_waves import StandingWaves
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.spectral import Basis, Points, Space, State

_HEADROOM = 1.5  # the factor on the snapshots' modes and wavenumbers, as room for stronger starts
_FAINT = 1e-3  # of the peak, where an unbounded field ends
_MOST_MODES = (256, 40, 16, 10, 6, 4)  # along an axis, by the number of axes
_NO_GRID = 1e-9  # the spacing of scattered samples, which limit no order
_QUIET = 0.05  # of the largest spread: a seam that varies less counts as quiet
_STATES = 64  # the most states, or runs, from which the scales are measured


def untrained(
    encoded: EncodedData, form: ClosureForm, known: EquationDynamics | None
) -> ClosureDynamics:
    encoder, series = encoded.encoder, encoded.series
    space, rest = encoder.space, encoder.rest_frame()
    states = series.states[series.valid]
    states = states[:: math.ceil(states.batch_shape[0] / _STATES)]
    values = space.at_nodes(states.coefficients).transpose(0, 1).flatten(1)
    unbounded = any(basis.scales for basis in space.bases)
    levelled = not (unbounded or any(unit.is_complex for unit in encoded.units.fields))
    levels, ramps = values.mean(1) * levelled, torch.zeros(len(values))
    axes = []
    for axis, step in enumerate(encoded.records[0].steps or [_NO_GRID] * space.dimensions):
        basis, half = space.bases[axis], 1 / float(rest.scale[axis])
        most = min(_MOST_MODES[space.dimensions - 1], round(2 * half / step))
        if basis.periodic:
            order = max(min(math.ceil(_HEADROOM * basis.size), most) - 1, basis.order)
            axes.append((basis.with_order(order + order % 2), float(rest.shift[axis]), half))
        elif basis.scales:
            axes.append(_on_the_line(space, states, axis, step))
        else:
            waves, (low, high), lift = _between_walls(space, states, axis, step / half, most)
            centre = float(rest.shift[axis]) + half * (low + high) / 2
            axes.append((waves, centre, half * (high - low) / 2))
            if any(waves.fixed) and levelled:
                levels, ramps = lift[0], lift[1] * (space.dimensions == 1)
    bases, centres, halves = zip(*axes, strict=True)
    box = Box(bases, centres, halves)

    ranges = (values - levels[:, None]).abs().amax(1).clamp(min=1e-12)
    inputs = (((s.low + s.high) / 2, (s.high - s.low) / 2 or 1.0) for s in series.drive.signals)
    level, ramp, reach = (tuple(own.tolist()) for own in (levels, ramps, ranges))
    rings = tuple(b.periodic and _crosses(space, states, n) for n, b in enumerate(space.bases))
    scales = Scales(level, ramp, reach, tuple(inputs), 1.0, (1.0, 1.0), unbounded, rings)
    track = Embedding(space, rest, box, scales).track(series[:_STATES])
    energy = track.modes[:, 1:][track.moves].square().sum((0, 1))
    rates = track.modes.diff(dim=1)[track.moves] / track.times.diff()[track.moves][:, None, None]
    k = box.wavenumbers(box.frame(energy))[0].norm(dim=0)
    typical = float(((k.square() @ energy) / (energy.sum() + 1e-300)).sqrt().clamp(min=k[1]))
    pace = float((rates.square().sum() / (energy.sum() + 1e-300)).sqrt().clamp(min=1e-6))
    scales = replace(scales, pace=pace, wavenumbers=(_HEADROOM * typical, float(k.max())))
    layout = WeightLayout(form, scales, box, box)
    return ClosureDynamics(space, [encoder.log_scale, encoder.shift], layout, known)


def _crosses(space: Space, states: State, axis: int) -> bool:
    """Whether the fields vary at the seam of a ring, and do not merely decay towards it."""
    spreads = space.at_nodes(states.coefficients, 1.0).movedim(axis + 2, 0).flatten(1).std(1)
    return bool(spreads[[0, -1]].min() > _QUIET * spreads.max())


def _on_the_line(space: Space, states: State, axis: int, step: float) -> tuple[Basis, float, float]:
    """Standing waves between fixed walls well beyond the field; their centre and half-width."""
    frame, turning = states.frame, math.sqrt(2 * space.shape[axis])
    x = space.quadrature(frame).coordinates[axis]
    sizes = space.at_nodes(states.coefficients).abs().movedim(axis + 2, 1).flatten(2).amax(2)
    low, high = map(float, x[sizes > _FAINT * sizes.max()].aminmax())
    half = 0.6 * (high - low)
    finest = min(_HEADROOM * turning * float(frame.scale[:, axis].median()), math.pi / step)
    order = min(math.ceil(2 * half * finest / math.pi), _MOST_MODES[space.dimensions - 1])
    return StandingWaves(order, (True, True)), (low + high) / 2, half


def _between_walls(
    space: Space, states: State, axis: int, cell: float, most: int
) -> tuple[StandingWaves, tuple[float, float], Float[Tensor, "2 channel"]]:
    """The standing waves that fit the snapshots best, their walls' y, and the level and ramp.

    Each wall is sealed or fixed, and stands at the outermost sample or up to a cell beyond it.
    """
    y = torch.linspace(-1, 1, max(most, space.shape[axis]) + 1).to(states.coefficients)
    ticks = list(space.quadrature(states.frame, 1.0).coordinates)
    ticks[axis] = states.frame.shift[:, axis, None] + y / states.frame.scale[:, axis, None]
    lines = (
        space.decode(states, Points(tuple(ticks))).movedim((1, axis + 2), (0, -1)).flatten(1, -2)
    )
    size = min(most, space.shape[axis])

    def trials() -> Iterator[tuple[float, StandingWaves, tuple[float, float], Tensor]]:
        for margin, *fixed in product((0, 0.5, 1), (False, True), (False, True)):
            reach, few = (
                1 + margin * cell,
                StandingWaves(size // 2, (bool(fixed[0]), bool(fixed[1]))),
            )
            waves = torch.linalg.qr(few.evaluate(y / reach)).Q
            shapes = torch.stack([torch.ones_like(y), y / reach])[: sum(fixed)]
            left, shapes = (own - own @ waves @ waves.T for own in (lines, shapes))
            lift = left.mean(1) @ torch.linalg.pinv(shapes)
            residual = float((left - (lift @ shapes)[:, None]).square().sum())
            lift = torch.nn.functional.pad(lift, (0, 2 - len(shapes))).T
            yield residual, few, (-reach, reach), lift

    _, few, ends, lift = min(trials(), key=lambda trial: trial[0])
    return few.with_order(min(int(np.ceil(_HEADROOM * size)), most) - 1), ends, lift
