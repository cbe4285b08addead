import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdelearn

X = np.linspace(-8, 9, 150)


@pytest.fixture(scope="module")
def model(trained):
    return sdelearn.load(trained / "checkpoints" / "best.ckpt")


def distance(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@given(st.floats(2.2, 3.8), st.floats(1.05, 1.45), st.floats(-1, 1))
def test_forecast_and_rhs_follow_the_exact_solution(model, plume, height, width, centre):
    times, family = np.array([0, 0.13, 0.8, 1.5]), (height, width, centre)
    exact = plume(X, times, *family)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sdelearn.SdelearnWarning)
        assert distance(model.forecast(exact[0], X, times), exact) < 1e-3
    rate = (plume(X, 0.13 + 1e-6, *family) - plume(X, 0.13 - 1e-6, *family)) / 2e-6
    assert distance(model.rhs(exact[1], X, 0.13), rate) < 1e-2


def test_positions_may_be_shuffled_repeated_missing_or_elsewhere(model, plume):
    x = np.random.default_rng(0).permutation(X)
    start = np.where(np.arange(len(x)) % 9, plume(x, 0), np.nan)
    assert distance(model.forecast(start, x, [0, 0.5])[1], plume(x, 0.5)) < 1e-3
    far = np.array([40.0, 1.0, 1.0, -0.5])
    found = model.forecast({"u": start}, x, [0, 0.5, 0.5], at=far)
    assert distance(found["u"], plume(far, [0, 0.5, 0.5])) < 1e-3


@pytest.mark.parametrize(
    ("family", "doubt"),
    [
        ({"height": 50}, "amplitude"),
        ({"centre": 5.5}, "widths beyond"),
        ({"width": 0.1}, "width is"),
    ],
)
def test_unfamiliar_start_is_warned_about(model, plume, family, doubt):
    with pytest.warns(sdelearn.SdelearnWarning, match=doubt):
        model.forecast(plume(X, 0, **family), X, [0, 0.1])


@pytest.mark.parametrize(
    ("u0", "x", "t", "message"),
    [
        (np.ones(3), X, [0, 1], "shape"),
        (np.exp(-(X**2)), X, [1, 0], "decreases"),
        (np.exp(-(X**2)), X, [0, np.nan], "finite"),
        (np.exp(-(X**2)), (X, X), [0, 1], "1-D array"),
        (X * np.nan, X, [0, 1], "missing"),
        (1j * np.exp(-(X**2)), X, [0, 1], "complex"),
        (np.sin(9 * X), X, [0, 1], "misses"),
        (["a"] * 150, X, [0, 1], "numbers"),
        ({"u": X, "v": X}, X, [0, 1], "fields"),
    ],
)
def test_bad_arguments_are_explained(model, u0, x, t, message):
    with pytest.raises(sdelearn.InputError, match=message):
        model.forecast(u0, x, t)


def test_network_has_no_equation(model):
    with pytest.raises(sdelearn.InputError, match="operator"):
        model.equation()
