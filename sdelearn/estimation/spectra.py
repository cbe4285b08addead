"""Variances by mode, smoothed over modes of like roughness."""

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from sdelearn.spectral import Space

_SIGNIFICANT = 4.0  # times the power of noise, at which half of a frequency is kept

Spectrum = Float[Tensor, "channel mode"]


def band_means(space: Space, spectrum: Spectrum) -> Spectrum:
    means, bands = _by_band(space, spectrum)
    return means[:, bands]


def envelope(space: Space, spectrum: Spectrum) -> Spectrum:
    """The spectrum raised to the band means of rougher modes, so symmetry excludes no mode."""
    means, bands = _by_band(space, spectrum)
    return spectrum.maximum(means.flip(1).cummax(1).values.flip(1)[:, bands])


def _by_band(
    space: Space, spectrum: Spectrum
) -> tuple[Float[Tensor, "channel band"], Int[Tensor, " mode"]]:
    degrees = [basis.degrees[n] for basis, n in zip(space.bases, space.indices.T, strict=True)]
    levels = (6 * np.log1p(np.linalg.norm(degrees, axis=0) / 8)).astype(int)
    bands = torch.as_tensor(np.unique(levels, return_inverse=True)[1], device=spectrum.device)
    sums = spectrum.new_zeros(len(spectrum), int(bands.max()) + 1).index_add(1, bands, spectrum)
    return sums / bands.bincount(), bands


def denoised(series: Float[Tensor, "time entry"], variance: Float[Tensor, " entry"]) -> Tensor:
    """The series without the frequencies that are no stronger than white noise of this variance."""
    mirrored = torch.cat([series, series.flip(0)])
    waves = torch.fft.rfft(mirrored, dim=0)
    strength = (waves.abs().square() / (len(mirrored) * variance * _SIGNIFICANT)).square()
    return torch.fft.irfft(waves * (1 - 1 / (1 + strength)), len(mirrored), dim=0)[: len(series)]
