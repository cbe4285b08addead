"""Error bars under correlated noise, against dense algebra and against repeated draws."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import sdelearn
from benchmarks.stated.coverage import noise, probes_with_offsets
from sdelearn.discovery import complete
from sdelearn.experiment import Statement
from sdelearn.inference.autoregression import Channels
from sdelearn.inference.errors import Regression
from sdelearn.inference.residuals import only_noise


def regression_of(table, statement):
    data = sdelearn.read(table)
    *_, last = complete(statement, data.trajectories, data.labels)
    return Regression(last.fit.objective)


@pytest.fixture(scope="module")
def decay():
    t = np.linspace(0, 3, 100)
    table = pd.DataFrame(
        {"t": t, "u": np.exp(-t) + 0.01 * noise(np.random.default_rng(0), (100,), 0)}
    )
    return regression_of(table, Statement("-k*u", initial="u = a"))


def refitted(regression, errors):
    """The linear fit to other noise, and how far it moves the constants."""
    own, moves = copy.copy(regression), regression.inverse @ regression.slopes.T @ errors
    own.residuals = errors - regression.slopes @ moves
    return own, moves / regression.lengths


def test_sums_have_the_covariance_of_separate_autoregressions():
    records = Channels(np.r_[False, [True] * 5, False, [True] * 3])
    sums = np.random.default_rng(0).standard_normal((10, 2))
    dense = linalg.block_diag(*(linalg.toeplitz(0.7 ** np.arange(n)) for n in (6, 4)))
    assert records.covariance(sums, 0.7) == pytest.approx(sums.T @ dense @ sums)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.8])
def test_intervals_hold_the_truth_95_times_in_100(decay, correlation):
    rng, held, quiet = np.random.default_rng(1), [], []
    for _ in range(200):
        own, moves = refitted(decay, noise(rng, (100,), correlation))
        errors = own.errors()
        held.append(abs(moves) < stats.t.ppf(0.975, errors.freedom) * errors.stderr)
        quiet.append(only_noise(own))
    assert 0.92 < np.mean(held) < 0.98
    # A hundred readings that are correlated by 0.8 are too few to rule out a misfit.
    assert np.mean(quiet) > 0.93 if correlation < 0.5 else np.mean(quiet) < 0.1


@pytest.mark.parametrize("size", [2, 5, 30])
def test_a_smooth_misfit_is_no_noise(decay, size):
    errors = noise(np.random.default_rng(2), (100,), 0) + size * np.sin(np.arange(100) / 8)
    assert not only_noise(refitted(decay, errors)[0])


def test_noise_in_driving_probes_is_in_the_error_bars():
    """A difference of two equally noisy means has the variance of both."""
    table, statement, _ = probes_with_offsets(np.random.default_rng(0), 0)
    regression = regression_of(table, statement)
    alone, with_drives = (regression.errors(given).stderr[2] for given in (False, True))
    assert alone == pytest.approx(0.02 / np.sqrt(200), rel=0.25)
    assert 1.15 < with_drives / alone < 1.5
