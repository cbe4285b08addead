"""The law tested against smooth functions of x and t, which needs no derivative of the data.

For a test function ψ(y) that rides on the frame, and between two snapshots,

    Δ⟨u, ψ⟩ + ∫ ⟨y u_y, ψ⟩ d log β − ∫ β ⟨u_y, ψ⟩ dx₀ = ∫ ⟨F, ψ⟩ dt,

which is linear in the constants of F. Sine-weighted sums of these equations over a window of
snapshots make white noise in the snapshots independent from row to row.
"""

import math
from collections.abc import Iterable

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn import deadline
from sdelearn.dynamics.equation import matrices
from sdelearn.dynamics.equation.fields import Fields, as_channels, channels_of
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.spectral import Basis, Frame, Points, Space
from sdelearn.spectral.space import along_axes

_OVERSAMPLING = 1.75  # nodes per mode
_WINDOW = 25  # most snapshots in a window
_STENCIL = 8  # snapshots that the integral over one interval draws on
_MAX_SNAPSHOTS = 400  # in all windows together
_MAX_VALUES = 250_000  # at the nodes of all snapshots
_MAX_NODES = 2**14  # of one snapshot
_MAX_ROWS = 16_000  # target number of equations, which sets how many test functions are kept

Rows = Float[np.ndarray, "rule window harmonic channel test"]
"""Equations under two rules in time; the second is a degree lower, to gauge the first's error."""
Columns = Float[np.ndarray, "column rule window harmonic channel test"]


class WeakForm:
    """The equations that a series gives, on an evenly spread share of it if it is large."""

    def __init__(self, series: StateSeries, space: Space, units: Units) -> None:
        self.windows = windows = sample_windows(series, space)
        states = windows.states.map(lambda part: part.flatten(0, 1))
        coarse = _affordable(space)
        where = _OVERSAMPLING if coarse == space else _nodes(coarse, states.frame)
        self.fields = Fields(space, units, windows.times.flatten(), states, where, windows.drive)
        self._tests = [_test_functions(basis, windows.times.device) for basis in coarse.bases]
        self._values, self._slopes, self._weights = _interpolation(windows)
        self._harmonics = _harmonics(windows)

        shape = [len(tests) for tests in self._tests]
        self._kept = torch.arange(math.prod(shape), device=windows.times.device)
        change = self._change()
        power = change[0, :, :3].square().sum((0, 1, 2))
        count = max(64, _MAX_ROWS // windows.times.numel())
        degrees = np.linalg.norm(np.indices(shape).reshape(len(shape), -1), axis=0)
        # The smoothest tests stay even if nothing changes in them: a law must reproduce that too.
        power[np.argsort(degrees, kind="stable")[: count // 2]] = torch.inf
        self._kept = power.argsort(descending=True, stable=True)[:count].sort().values
        self._target = change[..., self._kept]
        self.degrees = degrees[self._kept.cpu().numpy()]
        self._integral = self._harmonics @ torch.einsum(
            "wiq,rwiqs->rwis", self._weights, self._values
        )

    def target(self, field: int) -> Rows:
        """The left side for one field."""
        return self._target[:, :, :, channels_of(self.fields.units, field)].cpu().numpy()

    def noise(self) -> Float[np.ndarray, "window harmonic 1 1"]:
        """The variance that white noise of the states' uncertainty gives the left side."""
        space, states = self.fields.space, self.windows.states
        variance = (
            self.windows.uncertainty.square() * space.squared_norm(states) / states.frame.volume
        )
        each = variance.median(1).values / states.coefficients.shape[-2:].numel()
        edge = torch.zeros_like(self._harmonics[..., :1])
        gain = self._harmonics.diff(prepend=edge, append=edge).square().sum(-1)
        return (each[:, None] * gain)[..., None, None].cpu().numpy()

    def columns(
        self,
        rates: Iterable[Tensor],
        field: int,
        phases: Float[Tensor, "snapshot phase"] | None = None,
    ) -> Columns:
        """The right side for each contribution to the inner rate of one field at the nodes.

        Args:
            phases: functions of time; each rate then gives a column for each of them.
        """
        is_complex = self.fields.units.fields[field].is_complex
        integral = self._integral[None]
        if phases is not None:
            integral = integral * phases.T.reshape(-1, 1, len(self.windows), 1, integral.shape[-1])
        columns = [np.zeros((0, *self.target(field).shape))]
        for rate in rates:
            deadline.spend(deadline.SECOND / 1e3 + self.fields.zero.numel() / 4)
            tested = self._test(as_channels(rate.expand_as(self.fields.zero), is_complex))
            rows = (integral @ tested.flatten(2)).unflatten(-1, tested.shape[2:])
            columns.append(rows.cpu().numpy())
        return np.concatenate(columns)

    def _test(self, values: Tensor) -> Float[Tensor, "window snapshot channel test"]:
        tested = along_axes(values, self._tests).flatten(2)[..., self._kept]
        return tested.unflatten(0, self.windows.times.shape)

    def _change(self) -> Tensor:
        fields, frame = self.fields, self.windows.states.frame
        change = self._test(fields.inner(())).diff(dim=1).expand(2, -1, -1, -1, -1)
        for axis, basis in enumerate(fields.space.bases):
            if basis.scales:
                slope = fields.inner((axis,))
                offset = fields.points.mesh()[axis] - fields.per_state(frame.shift[..., axis])
                change = change + self._stieltjes(offset * slope, frame.log_scale[..., axis])
                change = change - self._stieltjes(slope, frame.shift[..., axis])
        return torch.einsum("whi,rwict->rwhct", self._harmonics, change)

    def _stieltjes(self, values: Tensor, path: Float[Tensor, "window snapshot"]) -> Tensor:
        """∫ ⟨values, ψ⟩ d path over each interval."""
        speed = torch.einsum("rwiqs,ws->rwiq", self._slopes, path - path[:, :1])
        steps = speed * self._weights
        # A smoothed path misses its ends; making that up lets jitter of the frame cancel.
        share = self._weights / self._weights.sum(-1, keepdim=True).clamp(min=1e-300)
        steps = steps + share * (path.diff() - steps.sum(-1))[..., None]
        weights = torch.einsum("rwiq,rwiqs->rwis", steps, self._values)
        return torch.einsum("rwis,wsct->rwict", weights, self._test(values))


def sample_windows(series: StateSeries, space: Space) -> StateSeries:
    """Runs of consecutive snapshots that tile the trajectories, or as many as are affordable."""
    counts = series.valid.sum(1).tolist()
    nodes = math.prod(_OVERSAMPLING * (size + 1) for size in space.shape)
    budget = max(min(_MAX_SNAPSHOTS, int(_MAX_VALUES / nodes)), 3 * _STENCIL)
    longest = min(_WINDOW, max(_STENCIL, budget // 4))
    length = math.ceil((max(counts) - 1) / math.ceil((max(counts) - 1) / (longest - 1))) + 1
    starts = [
        (trajectory, round(start))
        for trajectory, count in enumerate(counts)
        for start in np.linspace(0, max(count - length, 0), math.ceil((count - 1) / (length - 1)))
    ]
    chosen = np.linspace(0, len(starts) - 1, min(len(starts), budget // length)).round().astype(int)
    trajectories, firsts = torch.tensor(starts, device=series.times.device)[chosen].T
    return series[trajectories[:, None], firsts[:, None] + torch.arange(length).to(firsts)]


def _affordable(space: Space) -> Space:
    """The space of the test functions, coarsened to `_MAX_NODES`; nodes need resolve only it."""
    nodes = math.prod(_OVERSAMPLING * (size + 1) for size in space.shape)
    if (share := (_MAX_NODES / nodes) ** (1 / space.dimensions)) >= 1:
        return space
    return space.with_orders([2 * math.ceil(share * basis.order / 2) for basis in space.bases])


def _nodes(space: Space, frame: Frame) -> Points:
    if not any(basis.scales for basis in space.bases):  # one row serves all states
        frame = Frame(frame.log_scale[0], frame.shift[0])
    return space.quadrature(frame, _OVERSAMPLING)


def _interpolation(windows: StateSeries) -> tuple[Tensor, Tensor, Tensor]:
    """Local polynomials in t, at Gauss points of each interval.

    High degrees are damped as far as noise demands, which matters where times nearly coincide.

    Returns:
        The maps (rule, window, interval, point, snapshot) from snapshots to values and to slopes,
        and the Gauss weights (window, interval, point).
    """
    times, counts = windows.times, windows.valid.sum(1)[:, None, None]
    size = min(_STENCIL, times.shape[1])
    degrees = torch.arange(size, device=times.device)
    intervals = torch.arange(times.shape[1] - 1, device=times.device)[:, None]
    stencil = (intervals + 1 - size // 2).minimum(counts - size).clamp(min=0) + degrees
    knots = times[:, None].expand(-1, len(intervals), -1).gather(2, stencil)
    centre, radius = (knots[..., -1:] + knots[..., :1]) / 2, (knots[..., -1:] - knots[..., :1]) / 2

    design = ((knots - centre) / radius)[..., None] ** degrees * (stencil < counts)[..., None]
    noise = windows.uncertainty.median(1).values.clamp(1e-9, 0.1)[:, None, None]
    damping = noise * 1.5**degrees * (degrees > 1)
    limits = torch.stack([counts.clamp(max=size), (counts.clamp(max=size) - 1).clamp(min=2)])
    damping = torch.where(degrees < limits, damping, 1e4).diag_embed()
    stacked = torch.cat([design.expand(2, *design.shape), damping.expand(2, *design.shape)], -2)
    fit = torch.linalg.pinv(stacked)[..., :size] * (stencil < counts)[..., None, :]
    fit = fit @ torch.nn.functional.one_hot(stencil, times.shape[1]).to(fit)

    nodes, weights = (times.new_tensor(part) for part in np.polynomial.legendre.leggauss(5))
    half = times.diff()[..., None] / 2
    s = ((times[:, :-1, None] + half * (nodes + 1) - centre) / radius)[..., None]
    # Two snapshots leave no lower degree, so the second rule leans a little on the later one.
    s = torch.stack([s, s + 0.1 * (counts == 2)[..., None]])
    slopes = degrees * s ** (degrees - 1).clamp(min=0) / radius[..., None]
    return s**degrees @ fit, slopes @ fit, half * weights


def _harmonics(windows: StateSeries) -> Float[Tensor, "window harmonic interval"]:
    """The sine transform over the intervals of each window; padding gives rows of zeros."""
    counts = windows.valid.sum(1)[:, None, None].to(windows.times)
    index = torch.arange(1, windows.times.shape[1]).to(windows.times)
    inside = (index < counts) & (index[:, None] < counts)
    return (2 / counts).sqrt() * torch.sin(math.pi * index[:, None] * index / counts) * inside


@matrices.constant
def _test_functions(basis: Basis, device: torch.device) -> Float[Tensor, "test node"]:
    """Orthonormal functions of rising degree, times the quadrature weights.

    They vanish to high order at finite ends, where derivatives of an expansion are at their worst.
    """
    rule = matrices.rule(basis, device, _OVERSAMPLING)
    ends = [] if basis.periodic else [end for end in basis.domain if math.isfinite(end)]
    flatness = min(3, basis.size // 5)
    functions = rule.values[:, : basis.size - flatness * len(ends)] * rule.weights.sqrt()[:, None]
    for end in ends * flatness:
        functions = torch.linalg.qr(functions * (rule.nodes - end)[:, None]).Q
    return torch.linalg.qr(functions).Q.T * rule.weights.sqrt()
