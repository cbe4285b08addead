"""Boundary conditions of u_t = u_xx/10 on [0, 2], from sums of exact modes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from benchmarks.simulations import fit
from sdelearn.checkpoint import pack_dynamics, unpack_dynamics

X, TIMES = np.linspace(0, 2, 81), np.linspace(0, 3, 31)
HALVES = np.pi / 2 * np.arange(1, 4)
ROBIN = [
    brentq(lambda k: k * np.tan(2 * k) - 3, k - np.pi / 2, k - np.pi / 4 - 1e-9) for k in HALVES
]


def modes(shape, wavenumbers):
    return sum(shape(k * X) * np.exp(-k * k * TIMES[:, None] / 10) for k in wavenumbers)


@pytest.mark.parametrize(
    ("u", "boundary"),
    [
        (1 + X + modes(np.sin, HALVES), ("u = 1 at x = 0", "u = 3 at x = 2")),
        (X / 2 + modes(np.cos, HALVES), ("u_x = 0.5 at x = 0", "u_x = 0.5 at x = 2")),
        (modes(np.sin, HALVES - np.pi / 4), ("u = 0 at x = 0", "u_x = 0 at x = 2")),
        (modes(np.cos, ROBIN), ("u_x = 0 at x = 0", "u_x + 3*u = 0 at x = 2")),
        (modes(lambda a: np.sin(a + 1), 2 * HALVES[:2]), ("periodic in x",)),
    ],
    ids=["dirichlet", "neumann", "mixed", "robin", "periodic"],
)
def test_conditions_are_inferred_and_kept(from_samples, u, boundary):
    case = from_samples(TIMES, (X,), [u], "chebyshev", 23).identify()
    assert case.constants() == pytest.approx({"u_xx": 0.1}, rel=1e-3)
    assert case.equation.boundary == boundary
    assert case.forecast_error() < 1e-3


def test_a_given_condition_overrides_the_data_and_is_flagged(from_samples):
    case = from_samples(TIMES, (X,), [modes(np.sin, HALVES)], "chebyshev", 19)
    lower, upper = case.identify(boundary="dirichlet,neumann").equation.boundary
    assert lower == "u = 0 at x = 0"
    assert upper == "u_x is driven at x = 2"


def test_a_driven_end_is_followed_and_does_not_spoil_the_law(from_samples):
    t = TIMES[:, None]
    u = np.exp(-2 * X) * np.cos(0.8 * t - 2 * X) + modes(np.sin, HALVES)
    case = from_samples(TIMES, (X,), [u], "chebyshev", 23).identify()
    assert case.constants() == pytest.approx({"u_xx": 0.1}, rel=1e-3)
    assert case.equation.boundary[0] == "u is driven at x = 0"
    assert case.forecast_error() < 1e-3


@pytest.mark.slow
def test_a_robin_number_has_an_error_bar_like_its_scatter_and_is_stored():
    def fitted(seed):
        u = 20 + modes(np.cos, ROBIN)[:, ::2]
        u = u + 0.01 * np.random.default_rng(seed).standard_normal(u.shape)
        given = {"known": "D*u_xx", "terms": "none", "boundary": "neumann,robin"}
        return fit({"x": X[::2], "t": TIMES, "u": u}, **given)

    models = list(map(fitted, range(8)))
    rows = pd.DataFrame([model.equation().estimates.loc["u at x = 2"] for model in models])
    assert 0.5 < np.sqrt(np.mean(((rows["value"] - 3) / rows["stderr"]) ** 2)) < 1.6
    stored = replace(models[0], dynamics=unpack_dynamics(pack_dynamics(models[0].dynamics)))
    assert stored.equation().estimates.equals(models[0].equation().estimates)
