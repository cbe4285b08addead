"""Estimating correlated, signal-dependent noise from the tails of a decaying field."""

import math
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.noise import CLEAN
from sdelearn.encoding.projection.noise import noise_levels
from sdelearn.spectral import Samples

QUIET = 0.08
"""A field counts as decayed where it is below this share of its peak."""

_MOST_LAGS = 8  # highest order of the autoregression
_MOST_KURTOSIS = 4.5  # that of Gaussian noise, 3, with a margin
_MOST_LASTING = 0.5  # correlation between snapshots above which residuals count as signal
_LEAST_QUIET = 0.2  # share of the samples that must lie in the tails to estimate a correlation
# Candidates for the variance that the signal adds at its peak, relative to that at zero signal.
_CONTRASTS = (0.0, 3.0, 10.0, 30.0, 100.0)


@dataclass(frozen=True, eq=False)
class ColouredNoise:
    """Noise along a line that is autoregressive, and larger where the field is.

    Attributes:
        taps: the whitening filter; the last tap multiplies the current sample.
        weights: factors of at most 1 that equalise the variance.
    """

    taps: Float[Tensor, " lag"]
    weights: Float[Tensor, "snapshot tick"]

    @staticmethod
    def of(
        samples: Samples, fitted: Float[Tensor, "snapshot channel tick"]
    ) -> "ColouredNoise | None":
        """Estimate the noise from a rough fit; None if it is white or absent, or the grid uneven.

        The fit's own error must not pass for noise. So the correlation is taken from where the
        field has decayed, and the size from differences of neighbours.
        """
        values, steps = samples.values, samples.points.coordinates[0].diff()
        if (
            samples.points.scattered
            # Ticks count as even if their steps differ by at most 10%.
            or steps.max() > 1.1 * steps.min()
            or len(steps) < 2 * _MOST_LAGS
        ):
            return None
        if noise_levels(samples).median() < CLEAN * values.square().nanmean().sqrt():
            return None
        residuals, size = values - fitted, fitted.norm(dim=1, keepdim=True)
        size = size / size.max().clamp(min=1e-300)
        squares = residuals.diff(4).square()

        def deviance(contrast: float) -> float:
            variance = 1 + contrast * size[..., 2:-2]
            return float((squares / variance).nanmean().log() + variance.log().mean())

        contrast = min(_CONTRASTS, key=deviance)
        weights = (1 + contrast * size) ** -0.5
        quiet = size < QUIET * size.amax(-1, keepdim=True)
        errors = torch.where(quiet, weights * residuals, math.nan)
        # Residuals that persist between snapshots belong to the field.
        lasting = (errors[1:] * errors[:-1]).nanmean() / errors.square().nanmean()
        alone = lasting < _MOST_LASTING and quiet.double().mean() > _LEAST_QUIET
        taps = _whitening_taps(errors) if alone else values.new_ones(1)
        return ColouredNoise(taps, weights[:, 0]) if contrast or len(taps) > 1 else None

    def whiten(self, rows: Float[Tensor, "snapshot row tick"]) -> Tensor:
        return (rows * self.weights[:, None]).unfold(-1, len(self.taps), 1) @ self.taps


def _whitening_taps(errors: Float[Tensor, "snapshot channel tick"]) -> Float[Tensor, " lag"]:
    """The whitening filter of the autoregression of least BIC; [1] for non-Gaussian errors."""
    lags = min(_MOST_LAGS, errors.shape[-1] // 8)
    lagged = errors.unfold(-1, lags + 1, 1).flatten(0, 2)
    lagged = lagged[lagged.isfinite().all(1)]
    filters, count = [errors.new_ones(1)], len(lagged)
    # An autoregression needs ten rows per lag.
    for lag in range(1, lags + 1 if count > 10 * lags else 0):
        weights = torch.linalg.pinv(lagged[:, -lag - 1 : -1]) @ lagged[:, -1]
        filters.append(torch.cat([-weights, filters[0]]))

    def squares(taps: Tensor) -> Tensor:
        return (lagged[:, -len(taps) :] @ taps).square()

    best = min(filters, key=lambda f: count * squares(f).mean().log() + len(f) * math.log1p(count))
    # Tails and ripples are smooth too, but their size varies far more from place to place.
    gaussian = squares(best).square().mean() < _MOST_KURTOSIS * squares(best).mean() ** 2
    return best if gaussian else filters[0]
