"""The frame of a sampled field: the fixed point of fitting in a frame and taking the moments."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from sdelearn.encoding.projection.noise import noise_levels
from sdelearn.encoding.projection.regression import Posterior, combine, regress
from sdelearn.spectral import Frame, Points, Samples, Space
from sdelearn.spectral.frames import moment_frame

# Largest distance from a frame's centre to the nearest sample, in widths of the field.
_FARTHEST_SAMPLE = 1.5


def fit_in_own_frame(
    space: Space,
    spectra: Sequence[Tensor],
    frame: Frame,
    stretch: Tensor,
    samples: Samples,
    rounds: int = 25,
    walls: bool = False,
) -> Posterior:
    """Alternate fitting and taking moments until the frame settles within the fit's uncertainty."""
    fit = regress(space, spectra, frame, samples, walls)
    if not any(basis.scales for basis in space.bases):
        return fit
    active = torch.arange(len(samples.values), device=samples.values.device)
    latest = fit
    for _ in range(rounds - 1):
        before = latest.state.frame
        points = space.quadrature(before, 1.0)
        values = space.at_nodes(latest.state.coefficients, 1.0)
        frame = moment_frame(space, points, values, before, stretch)
        frame = _within_reach(space, frame, samples[active], stretch)
        moves = (frame.log_scale - before.log_scale, (frame.shift - before.shift) * frame.scale)
        rounding = 1e-12 + 1e-15 * (frame.shift * frame.scale).abs().amax(-1)
        # Moves below rounding, or below 2% of the fit's uncertainty, count as converged.
        moving = torch.cat(moves, -1).abs().amax(-1) > rounding + 0.02 * latest.uncertainty
        if not moving.any():
            break
        active = active[moving]
        frame = Frame(frame.log_scale[moving], frame.shift[moving])
        latest = regress(space, spectra, frame, samples[active])
        fit = _updated(fit, active, latest)
    return fit


def sample_frame(space: Space, samples: Samples, rest: Frame, stretch: Tensor) -> Frame:
    """A first guess of the frame, from the moments of the samples that exceed the noise."""
    if not any(basis.scales for basis in space.bases):
        return rest
    size = torch.linalg.vector_norm(samples.values, dim=1, keepdim=True)
    flat = size.flatten(1)
    # Where the field has decayed, the smallest quarter of the samples is noise, below σ/3.
    floor = 12 * flat[:, :: flat.shape[1] // 4093 + 1].nanquantile(0.25, 1).nan_to_num(0.0)
    if not samples.points.scattered:
        floor = torch.minimum(floor, 4 * noise_levels(samples).norm(dim=1))
    # The threshold must leave the samples near the peak.
    highest = 0.3 * flat.nan_to_num(0.0).amax(1)
    drowned = floor > highest
    if drowned.any() and samples.points.rank == 1 and not samples.points.scattered:
        # Too few single samples exceed the noise, but their moving mean square does.
        width = flat.shape[1] // 32 * 2 + 1
        power = avg_pool1d(flat.nan_to_num(0.0).square(), width, 1, width // 2)
        excess = (power - (floor[:, None] / 4) ** 2 * (1 + 4 * (2 / width) ** 0.5)).clamp(min=0)
        flat = torch.where((drowned & excess.any(1))[:, None], excess.sqrt(), flat)
        floor = floor.masked_fill(drowned & excess.any(1), 0.0)
    size = torch.where(flat > floor.minimum(highest)[:, None], flat, 0.0).view_as(size)
    frame = moment_frame(space, _weighted(samples), size, rest, stretch)
    return _within_reach(space, frame, samples, stretch)


def _weighted(samples: Samples) -> Points:
    """The points with quadrature weights from their local spacing, in one dimension only."""
    points = samples.points
    if len(points.coordinates) > 1 or points.coordinates[0].shape[-1] < 2:
        return points
    ticks, order = points.coordinates[0].sort(-1)
    widths = torch.gradient(ticks, dim=-1)[0]
    return Points(points.coordinates, points.scattered, (widths.scatter(-1, order, widths),))


def _within_reach(space: Space, frame: Frame, samples: Samples, stretch: Tensor) -> Frame:
    """Keep a frame near the samples, no wider than their span, and too wide to hide in a gap."""
    points = samples.points
    low = torch.stack([x.amin(-1) for x in points.coordinates], -1)
    high = torch.stack([x.amax(-1) for x in points.coordinates], -1)
    counts = low.new_tensor([x.shape[-1] for x in points.coordinates])
    span = high - low
    scales, shifts = (part & (span > 0) for part in space.moving(low.device))
    widest = (stretch / (2 * span)).log()
    log_scale = frame.log_scale.clamp(widest, widest + (40 * counts).log())
    shift = frame.shift.clamp(low - span / 2, high + span / 2)
    shift = torch.where(shifts, shift, frame.shift)
    squared = samples.values.new_zeros(())
    for axis, x in enumerate(points.coordinates):
        offset = (x - shift[:, axis, None]) * (log_scale.exp() * shifts / stretch)[:, axis, None]
        squared = squared + points.spread(offset.square(), axis)
    nearest = torch.where(samples.values.isnan(), torch.inf, squared).flatten(1).amin(1).sqrt()
    log_scale = log_scale - shifts * (nearest / _FARTHEST_SAMPLE).clamp(1, 1e6).log()[:, None]
    return Frame(torch.where(scales, log_scale, frame.log_scale), shift)


def _updated(fit: Posterior, index: Tensor, part: Posterior) -> Posterior:
    def update(whole: Tensor, new: Tensor) -> Tensor:
        return whole.index_copy(0, index, new)

    old, new = fit.state.frame, part.state.frame
    frame = Frame(update(old.log_scale, new.log_scale), update(old.shift, new.shift))
    return combine(update, frame, fit, part)
