"""Whether a fit leaves only noise, and how much it misses if it does not."""

import math

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage
from scipy.special import chdtrc, comb, ndtri

from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.inference import blocks
from sdelearn.inference.errors import BLOCKS, Regression

_BY_CHANCE = 5e-4  # false-alarm rate of each test for structure
_EXACT = 1e-3  # share of the change that passes for a simulation's own error
_LAGS = 10  # of the autocorrelation tests
_FEWEST_INDEPENDENT = 30  # effective readings needed to tell correlated noise from a misfit
_GLITCH = 6  # standard deviations from the fit that mark a glitch
_WINDOW = 17  # readings from which the local noise is estimated


def only_noise(regression: Regression) -> bool:
    """Whether the residuals, whitened for AR(1) noise, pass as white at fine and coarse scales."""
    if unexplained_share(regression, beyond_noise=False) < _EXACT:
        return True
    rho, rows = regression.autoregression.correlation, regression.rows
    if regression.autoregression.is_evident and len(rows) * (1 - rho) < _FEWEST_INDEPENDENT * (
        1 + rho
    ):
        return False
    # The residuals contain the propagated noise. If that is far larger than they are, it is not
    # noise, and would excuse any misfit.
    draws = len(regression.propagated_noise)
    if (
        np.square(regression.propagated_noise).sum()
        > 2 * draws * np.square(regression.residuals).sum()
    ):
        return False
    table, (white, propagated_noise) = regression.misfit.problem.table, _whitened(regression)
    variance = white @ white / regression.freedom
    propagated = np.square(propagated_noise).sum() / max(len(propagated_noise), 1) / len(rows)
    own = max(variance - propagated, variance / 2)
    in_time = _autocorrelations(white, propagated_noise, table.channels[rows])
    if chdtrc(_LAGS, in_time @ in_time) < _BY_CHANCE or is_correlated_in_space(regression):
        return False
    groups = [blocks.crossed(table.snapshots[rows], blocks.tiles(table, rows, 16))]
    for count in (4, 16, 64):
        tiles = blocks.crossed(blocks.tiles(table, rows, count), table.columns[rows])
        groups.append(blocks.crossed(blocks.stretches(table, rows, count), tiles))
    for group in groups:
        # Each group's variance comes from its own squares, since noise may grow with the signal.
        expected = (
            own / np.square(white).mean() * np.bincount(group, white**2) + np.finfo(float).tiny
        )
        expected += sum(np.bincount(group, echo) ** 2 for echo in propagated_noise) / max(
            len(propagated_noise), 1
        )
        if chdtrc(len(expected), (np.bincount(group, white) ** 2 / expected).sum()) < _BY_CHANCE:
            return False
    return True


def is_correlated_in_space(regression: Regression) -> bool:
    """Whether neighbouring probes miss alike at one time, by more than chance allows."""
    table, order = regression.misfit.problem.table, np.argsort(regression.rows)
    profiles = blocks.crossed(table.snapshots, table.columns)[regression.rows[order]]
    white, propagated_noise = _whitened(regression)
    # A gain or level that is fitted to each snapshot leaves negative correlations.
    positive = _autocorrelations(white[order], propagated_noise[:, order], profiles).clip(0)
    counts = np.arange(1, _LAGS + 1)  # in noise, each lag is positive at even odds
    return bool(comb(_LAGS, counts) @ chdtrc(counts, positive @ positive) < _BY_CHANCE * 2**_LAGS)


def _whitened(regression: Regression) -> tuple[np.ndarray, np.ndarray]:
    """The residuals, and draws of the noise that given readings add, less their memory in time."""
    rho, records = regression.autoregression.correlation, regression.records
    # Slow errors that all probes share may as well be a misfit, so only the quick part is excused.
    quick = regression.propagated_noise * math.sqrt(1 - max(rho, 0))
    return records.whitened(regression.residuals, rho), records.whitened(quick, rho)


def _autocorrelations(
    white: np.ndarray, propagated_noise: np.ndarray, records: np.ndarray
) -> Float[np.ndarray, " lag"]:
    """Autocorrelations within records, each over its standard deviation in noise.

    The sum of their squares is the χ² of Box and Pierce (1970).
    """
    scores = []
    for lag in range(1, min(_LAGS + 1, len(white))):
        same = records[lag:] == records[:-lag]
        products = (white[lag:] * white[:-lag])[same]
        echoes = (propagated_noise[:, lag:] * propagated_noise[:, :-lag]) @ same
        variance = products @ products + echoes @ echoes / max(len(echoes), 1)
        scores.append(products.sum() / math.sqrt(variance + np.finfo(float).tiny))
    return np.array(scores)


def unexplained_share(regression: Regression, beyond_noise: bool = True) -> float:
    """The residuals' norm over that of the readings' change, both less the white noise."""
    whole = float(np.square(regression.residuals).sum())
    structured = structure(regression) if beyond_noise else whole
    return math.sqrt(
        structured / max(change(regression) - whole + structured, structured, np.finfo(float).tiny)
    )


def change(regression: Regression) -> float:
    """The χ² of the readings about each probe's mean."""
    misfit, rows = regression.misfit, regression.rows
    table = misfit.problem.table
    channels, weights = table.channels[rows], misfit.residuals.weights[rows]
    if regression.records.follows.mean() < 1 / 2:  # sensors that move have no level of their own
        channels = table.columns[rows]
    values = np.where(table.sides[rows], misfit.model[rows], table.values[rows])
    means = np.bincount(channels, values) / np.bincount(channels).clip(1)
    return float(np.square((values - means[channels]) * weights).sum())


def structure(regression: Regression) -> float:
    """The part of χ² that neighbours share, in time or in space, beyond what chance gives."""
    table, rows = regression.misfit.problem.table, regression.rows
    residuals, shares = regression.residuals, [0.0]
    across = np.argsort(rows)  # the table's own order: by snapshot, and then by position
    together = np.diff(table.snapshots[rows[across]], prepend=-1) == 0
    for own, follows in (residuals, regression.records.follows), (residuals[across], together):
        if count := follows.sum():
            shares.append((own * np.roll(own, 1))[follows].mean() - 2 / math.sqrt(count))
    return max(shares) * len(rows)


def inflation(regression: Regression) -> float:
    """The number of readings that are worth one independent one.

    A misfit is as good as a few independent readings, however many show it.
    """
    rho = max(regression.autoregression.correlation, 0)
    return max((1 + rho) / (1 - rho), structure(regression) / BLOCKS)


def glitches(misfit: Misfit) -> Bool[np.ndarray, " reading"]:
    """Lone readings that lie far from the fit, by the noise of all and by that of their time."""
    table, found = misfit.problem.table, np.zeros(len(misfit.model), bool)
    rows = np.flatnonzero(misfit.problem.used & (table.sides == 0))
    rows = rows[np.argsort(table.channels[rows], kind="stable")]
    sizes = abs(misfit.residuals.values[rows])
    follows = np.diff(table.channels[rows], prepend=-1) == 0
    neighbours = np.maximum(np.roll(sizes, 1) * follows, np.roll(sizes * follows, -1))
    alone = (follows | np.roll(follows, -1)) & (sizes > _GLITCH * neighbours / 2)
    nearby = ndimage.percentile_filter(sizes, 75, _WINDOW) / ndtri(7 / 8)
    found[rows] = alone & (sizes > _GLITCH * np.maximum(nearby, np.median(sizes) / ndtri(3 / 4)))
    # A glitch must also exceed 1% of the range, so that clean data have none.
    return found & (abs(misfit.model - table.values) > 10 * _EXACT * table.ranges[table.columns])
