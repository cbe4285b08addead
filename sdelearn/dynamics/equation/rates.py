"""The rates of fields of second order in time, estimated from their snapshots."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import motion
from sdelearn.dynamics.equation.fields import channels_of
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import FieldUnit, Units
from sdelearn.spectral import Space, State

_STENCILS = (3, 5, 7, 9)  # snapshots per interpolating polynomial, for clean data
# For noisy data: snapshots per smoothing polynomial, and its degree.
_WIDE_STENCILS, _WIDE_DEGREE = (7, 11, 17, 27, 43), 4


def rate_units(series: StateSeries, space: Space, units: Units, fields: Sequence[int]) -> Units:
    """`units` plus a field u_t for each of `fields`, scaled to the inner size of u."""
    rates, hidden = estimate_rates(series, space)[series.valid], []
    for field in fields:
        own, unit = channels_of(units, field), units.fields[field]
        size = series.states.coefficients[series.valid][:, own].norm()
        speed = float(rates[:, own].norm() / (size + 1e-300)) or 1.0
        amplitude = unit.amplitude * speed / units.duration
        hidden.append(FieldUnit(f"{unit.name}_t", amplitude, 0.0, unit.is_complex))
    return replace(units, fields=(*units.fields, *hidden))


def with_rates(
    series: StateSeries, space: Space, units: Units, fields: Sequence[int]
) -> StateSeries:
    """`series` with the estimated u_t of `fields` as further channels, in the last of `units`."""
    rates, channels = estimate_rates(series, space), [series.states.coefficients]
    for field, unit in zip(fields, units.fields[len(units.fields) - len(fields) :], strict=True):
        ratio = units.fields[field].amplitude / units.duration / unit.amplitude
        channels.append(ratio * rates[..., channels_of(units, field), :])
    return replace(series, states=State(torch.cat(channels, -2), series.states.frame))


def rate_error(series: StateSeries) -> float:
    """The relative error of the estimated rates, from the two widest interpolating stencils."""
    lower, higher = (_fitted(series, size, size - 1)[0] for size in _STENCILS[-2:])
    enough = series.times.shape[1] >= _STENCILS[-1]
    return float((higher - lower).norm() / (higher.norm() + 1e-300)) if enough else 1.0


def estimate_rates(
    series: StateSeries, space: Space
) -> Float[Tensor, "trajectory time channel mode"]:
    """∂u/∂t in each state's own frame, from local polynomials in time.

    The degree rises for as long as the estimates converge. A noisy entry is smoothed instead, over
    as many snapshots as cross-validation chooses.
    """
    estimates = torch.stack([_fitted(series, size, size - 1)[0] for size in _STENCILS])
    changes = estimates.diff(dim=0).square().sum(-1)
    # The factor 0.99 picks the widest stencil if the last change is the smallest.
    chosen = torch.cat([changes, changes[-1:] * 0.99]).argmin(0)
    change = estimates.take_along_dim(chosen[None, ..., None], 0)[0]
    least = torch.full_like(change[:, :1], torch.inf)
    for size in (n for n in _WIDE_STENCILS if 2 * n <= series.valid.sum(1).min()):
        slopes, error = _fitted(series, size, _WIDE_DEGREE)
        if not (better := error < least).any():
            break
        change, least = torch.where(better & least.isfinite(), slopes, change), error.minimum(least)
    states, rates = (
        one.map(lambda part: part.flatten(0, 1))
        for one in (series.states, series.states.from_vector(change))
    )
    drag = motion.drag(space, states, space.to_dense(states.coefficients), rates.frame)
    dense = space.to_dense(rates.coefficients) - drag
    return space.from_dense(dense).unflatten(0, series.times.shape)


def _fitted(
    series: StateSeries, size: int, degree: int
) -> tuple[Float[Tensor, "trajectory time entry"], Float[Tensor, "trajectory 1 entry"]]:
    """Slopes of regularised local polynomials in time, and their leave-one-out error.

    Each is fitted to `size` snapshots, damped according to the noise. The error omits the ends.
    """
    times, counts = series.times, series.valid.sum(1)[:, None, None]
    size = min(size, times.shape[1])
    places, steps, degrees = (
        torch.arange(n, device=times.device) for n in (size, times.shape[1], min(degree + 1, size))
    )
    stencil = (steps[:, None] - size // 2).minimum(counts - size).clamp(min=0) + places
    runs = torch.arange(len(times), device=times.device)[:, None, None]
    offsets = times[runs, stencil] - times[..., None]
    radius = offsets.abs().amax(-1, keepdim=True).clamp(min=1e-300)
    design = (offsets / radius)[..., None] ** degrees * (stencil < counts)[..., None]
    noise = series.uncertainty.median(1).values.clamp(1e-10, 0.1)[:, None, None]
    # Damp the degrees above 1 in proportion to the noise, and remove those a short run lacks.
    damping = torch.where(degrees < counts, noise * 1.5**degrees * (degrees > 1), 1e4)
    damping = damping.diag_embed().expand(*times.shape, -1, -1)
    weights = torch.linalg.pinv(torch.cat([design, damping], -2))[..., [0, min(1, size - 1)], :size]
    vectors = series.states.to_vector()
    fits = torch.zeros_like(vectors).expand(2, -1, -1, -1)
    for n in range(size):
        fits = (
            fits
            + weights[..., n].movedim(-1, 0)[..., None] * vectors[runs[..., 0], stencil[..., n]]
        )
    leverage = (weights[..., 0, :] * (stencil == steps[:, None])).sum(-1, keepdim=True)
    inside = (steps[:, None] >= _WIDE_STENCILS[0] // 2) & (
        steps[:, None] < counts - _WIDE_STENCILS[0] // 2
    )
    errors = (vectors - fits[0]) / (1 - leverage).clamp(min=1e-6) * inside
    return fits[1] / radius, errors.square().sum(1, keepdim=True)
