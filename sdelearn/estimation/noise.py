"""Estimating the noise from the residuals of a fit, and whitening them.

Its variance may grow with the signal, it may be autoregressive in time and along each axis of a
grid, and a few samples may be glitches. Each of these enters only if it lowers the BIC.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate

import torch
from jaxtyping import Bool
from scipy.optimize import nnls
from torch import Tensor

from sdelearn.encoding.noise import Noise, toeplitz
from sdelearn.encoding.units import Units
from sdelearn.estimation.records import Record, Sampling
from sdelearn.spectral import Space, State
from sdelearn.spectral.space import along_axes

_GLITCH = 5.0  # standard deviations beyond which a sample may be a glitch
_BRIEF = 3.0  # least ratio of a glitch to the residual just before or after it
_LEAST = 1e-9  # floor of the noise, relative to the field's peak
_MOST_CONTRAST = 1e3  # ratio of the peak to the signal below which noise no longer falls with it
_MOST_LAGS = 8  # highest order of the autoregression in space
_FEW_RECORDS = 4  # records sampled by `residual_noise`
_MOST_CORRELATION = 0.98  # cap on the correlation between successive times
_WHITE_SHARE = 0.005  # share of the variance kept white, which bounds the whitening's gain
_MOST_SAMPLES = 30_000  # samples to which the variance is fitted


class Whitening:
    """Turns the residuals of one record into independent numbers of unit variance."""

    def __init__(self, record: Record, noise: Noise, fitted: Tensor, kept: Tensor) -> None:
        deviation = noise.deviation(fitted) * record.relative_spread(noise.stated)
        self.count = int(kept.sum())
        self.present = int(record.samples.values.isfinite().sum())
        self.kept = kept if self.count < kept.numel() else kept.new_ones([1] * kept.ndim)
        self.weights = torch.where(self.kept, 1 / deviation, 0)
        self.filters: list[Tensor] = []
        self.log_determinant = float(2 * deviation.log().expand_as(kept)[kept].sum())
        if any(noise.correlations) and record.gridded:
            for inverse, log_size in _filters(noise, kept.shape[2:], fitted.dtype, fitted.device):
                self.filters.append(inverse)
                self.log_determinant += 2 * self.count * log_size
        self.correlation: Tensor | None = None
        if noise.correlation_time and record.stationary:
            gaps = record.times.diff(prepend=record.times[:1] - math.inf)
            between = (-gaps / noise.correlation_time).exp().clamp(max=0.9999)
            follows = self.kept & self.kept.roll(1, 0)  # a sensor starts afresh after a gap
            self.correlation = between.view(-1, *[1] * (kept.ndim - 1)) * follows
            self.log_determinant += float((1 - self.correlation**2).log().expand_as(kept).sum())

    def __call__(self, residuals: Tensor) -> Tensor:
        # Filtering before weighting keeps the axes apart, and suits a smooth variance.
        white = torch.where(self.kept, residuals, 0)
        white = self.weights * (along_axes(white, self.filters) if self.filters else white)
        if self.correlation is None:
            return white
        return (white - self.correlation * white.roll(1, 0)) / (1 - self.correlation**2).sqrt()


@lru_cache(1)  # runs mostly share a grid, and this is cubic in its length
@torch.inference_mode(False)
def _filters(
    noise: Noise, shape: tuple[int, ...], dtype: torch.dtype, device: torch.device
) -> list[tuple[Tensor, float]]:
    """For each axis, the inverse of the correlation's root, and the mean log of its diagonal."""
    roots = noise.roots(shape, torch.empty(0, dtype=dtype, device=device))
    return [(torch.linalg.inv(root), float(root.diagonal().log().mean())) for root in roots]


def estimate_noise(
    records: Sequence[Record], fitted: Sequence[Tensor], units: Units
) -> tuple[Noise, list[Bool[Tensor, "time channel *point"]]]:
    """The noise model of the residuals, and masks of the samples that are not glitches."""
    levels = [field.background / field.amplitude for field in units.channel_fields]
    kept = [record.samples.values.isfinite() for record in records]
    spreads = [record.spread for record in records if record.spread is not None]
    channels = range(len(levels) if spreads else 0)
    stated = tuple(float(_pooled(spreads, kept, channel).median()) for channel in channels)
    residuals = [
        (record.samples.values - values) / record.relative_spread(stated)
        for record, values in zip(records, fitted, strict=True)
    ]
    present = sum(int(mask.sum()) for mask in kept)
    for _ in range(6):  # glitches widen the first estimates, and so hide the smaller of them
        variances = tuple(
            _variance(_pooled(residuals, kept, channel), _pooled(fitted, kept, channel), level)
            for channel, level in enumerate(levels)
        )
        noise, before = Noise(variances, stated=stated), kept
        scaled = [r / noise.deviation(f) for r, f in zip(residuals, fitted, strict=True)]
        typical = torch.stack([_pooled(residuals, kept, c).std() for c in range(len(levels))])
        kept = [_without_glitches(*pair, typical) for pair in zip(residuals, scaled, strict=True)]
        if all(map(torch.equal, before, kept)):
            break
    scaled = [torch.where(mask, z, math.nan) for mask, z in zip(kept, scaled, strict=True)]
    glitches = 1 - sum(int(mask.sum()) for mask in kept) / present
    on_grids = [z for z, record in zip(scaled, records, strict=True) if record.gridded]
    axes = range(2, on_grids[0].ndim) if len(on_grids) == len(records) else ()
    correlations = tuple(_correlations(on_grids, axis) for axis in axes)
    noise = replace(noise, correlations=correlations, glitches=glitches)
    return replace(noise, correlation_time=_correlation_time(records, scaled)), kept


def residual_noise(records: Sequence[Record], states: State, space: Space, units: Units) -> Noise:
    """The noise in the residuals of `states`, from a subsample of records and times.

    `states` are at the times of all records in turn.
    """
    counts, size = [len(record.times) for record in records], records[0].samples.values[0].numel()
    step = math.ceil(len(records) / _FEW_RECORDS)
    times = max(3, _MOST_SAMPLES // (size * len(records[::step])))
    few, fitted = [], []
    for record, last in [*zip(records, accumulate(counts), strict=True)][::step]:
        steps = slice(None, None, math.ceil(len(record.times) / times))
        few.append(record[steps])
        own = states[last - len(record.times) : last][steps]
        fitted.append(Sampling(few[-1], space, own.frame)(own.coefficients))
    visible = replace(
        units, fields=units.fields[: len(set(units.channel_fields[: fitted[0].shape[1]]))]
    )
    return estimate_noise(few, fitted, visible)[0]


def _pooled(arrays: Sequence[Tensor], kept: Sequence[Tensor], channel: int) -> Tensor:
    pairs = zip(arrays, kept, strict=True)
    return torch.cat([array[:, channel][mask[:, channel]] for array, mask in pairs])


def _variance(residuals: Tensor, fitted: Tensor, level: float) -> tuple[float, float, float, float]:
    """Fit the variance a + b |u + level|^p: constant, or with p = 1 (counts) or 2 (relative)."""
    squares, size = residuals.square() + _LEAST**2, (fitted + level).abs()
    peak = float(size.max()) + 1e-300
    # Samples with next to no signal tell nothing of the way in which noise grows with it.
    (some,) = (size >= size.max() / math.sqrt(_MOST_CONTRAST)).nonzero(as_tuple=True)
    some = some[:: math.ceil(len(some) / _MOST_SAMPLES)]
    count = len(some)
    best = (count * math.log(squares[some].mean()) - 3 * math.log(count), 0.0, 1.0)
    for power in (1.0, 2.0):
        slopes = (
            torch.logspace(-0.5, power * math.log10(_MOST_CONTRAST), 15).to(size)[:, None]
            / peak**power
        )
        shapes = 1 + slopes * size[some] ** power
        scores = count * (squares[some] / shapes).mean(1).log() + shapes.log().sum(1)
        best = min(best, (float(scores.min()), float(slopes[scores.argmin()]), power))
    _, slope, power = best
    if not slope:
        return float(squares.mean()), 0.0, power, level
    # Where the signal vanishes, so may the noise. That must not lower its estimate elsewhere, so
    # the line is fitted freely, and only then raised to a floor.
    columns = torch.stack([torch.ones_like(size), size**power], 1)
    a, b = 1.0, slope
    for _ in range(3):
        rows = torch.cat([columns, squares[:, None]], 1) / (a + b * columns[:, 1:])
        triangle = torch.linalg.qr(rows, mode="r").R.cpu().numpy()
        a, b = nnls(triangle[:, :2], triangle[:, 2])[0].tolist()
        # Counts of less than one are far from Gaussian; 3/8 is Anscombe's offset for them.
        a = max(a, b * (peak / _MOST_CONTRAST) ** power, 3 / 8 * b**2 * (power == 1), _LEAST**2)
    return a, b, power, level


def _without_glitches(residuals: Tensor, scaled: Tensor, typical: Tensor) -> Tensor:
    """Mask of the samples to keep. A glitch is large locally and overall, and does not last."""
    size = residuals.abs().nan_to_num(0.0)
    large = (scaled.abs() > _GLITCH) & (size > _GLITCH * typical.view(-1, *[1] * (size.ndim - 2)))
    inward = min(2, len(size) - 1)  # the ends get two neighbours too, as one may be a glitch
    padded = torch.cat([size[inward, None], size, size[-1 - inward, None]])
    return residuals.isfinite() & ~(large & (size > _BRIEF * padded[2:].minimum(padded[:-2])))


def _lagged(arrays: Sequence[Tensor], axis: int, lag: int) -> tuple[float, int]:
    """The correlation at a lag, and the number of pairs that show it."""
    sums = torch.zeros(3, dtype=torch.float64)
    for array in arrays:
        moved = array.movedim(axis, 0)
        first, second = moved[lag:], moved[: max(len(moved) - lag, 0)]
        products = first * second
        parts = products.nansum(), array.square().nanmean() * products.isfinite().sum()
        sums += torch.stack([*parts, products.isfinite().sum()]).cpu().nan_to_num(0.0)
    return float(sums[0] / sums[1].clamp(min=1e-300)), int(sums[2])


def _correlation_time(records: Sequence[Record], scaled: Sequence[Tensor]) -> float:
    series = [z for z, record in zip(scaled, records, strict=True) if record.stationary]
    correlation, count = _lagged(series, 0, 1)
    # Samples that are correlated in space tell less than their number says.
    count //= math.prod(
        math.ceil(1 / (1 - min(_lagged(series, axis, 1)[0] ** 2, 0.99)))
        for axis in range(2, series[0].ndim if series else 0)
    )
    # Keep the correlation only if its gain in deviance exceeds twice the BIC's penalty.
    if correlation <= 0 or count * correlation**2 < 2 * math.log(count + 2):
        return 0.0
    gap = float(torch.cat([record.times.diff() for record in records]).median())
    return -gap / math.log(min(correlation, _MOST_CORRELATION))


def _correlations(scaled: Sequence[Tensor], axis: int) -> tuple[float, ...]:
    """The correlations along `axis`, up to the lag that an information criterion selects."""
    first, count = _lagged(scaled, axis, 1)
    count = int(count * (1 - min(_lagged(scaled, 0, 1)[0] ** 2, 0.99)))
    price = 2 * math.log(count + 2)
    if first <= 0 or count * first**2 < price:
        return ()
    lags = range(1, min(_MOST_LAGS, min(z.shape[axis] for z in scaled) // 4 + 1) + 1)
    found = [(1 - _WHITE_SHARE) * _lagged(scaled, axis, lag)[0] for lag in lags]
    root, failed = torch.linalg.cholesky_ex(toeplitz(torch.tensor([1, *found]).double()))
    innovations = root.diagonal()[: int(failed) - 1 if failed else None]
    innovations = innovations.clamp(min=_WHITE_SHARE**0.5)
    scores = 2 * count * innovations.log() + price * torch.arange(len(innovations))
    return tuple(found[: int(scores.argmin())])
