"""Laws beyond the first library, from SciPy's solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.simulations import constants_of, fit
from sdelearn.discovery.admissibility import is_admissible
from sdelearn.discovery.formulas import closed_form
from sdelearn.dynamics.equation.unknowns import LearnedFunction
from sdelearn.symbolic.terms import Function

X, T = np.arange(48) * np.pi / 24, np.linspace(0, 1.5, 31)
START = np.sin(X) + 0.4 * np.cos(2 * X + 1)


@pytest.mark.parametrize(
    ("rate", "start", "law"),
    [
        (lambda d, u: 0.1 * d(u * d(u, 1), 1), 2 + START, {"u*u_xx": 0.1, "u_x**2": 0.1}),
        (lambda d, u: 0.2 * d(u, 2) + 0.5 * np.sin(u), 2 * START, {"u_xx": 0.2, "sin(u)": 0.5}),
        (
            lambda d, u: 0.2 * d(u, 2) - (0.5 + 0.3 * np.sin(2 * X)) * d(u, 1),
            START,
            {"u_xx": 0.2, "u_x": -0.5, "u_x*sin(2.0*x)": -0.3},
        ),
        (lambda d, u: 0.3 * d(u, lambda k: -(abs(k) ** 1.5)), abs(1.2 + START) ** 4, None),
    ],
    ids=["porous medium", "sine", "varying speed", "fractional"],
)
def test_later_candidates_are_found_with_no_options(from_samples, simulate, rate, start, law):
    case = from_samples(T, (X,), [simulate(rate, start, X, T)[:, 0]], "fourier").identify()
    assert case.equation.verdict.status == "explains"
    if law is None:
        ((term, constant),) = case.constants().items()
        assert term.startswith("fraclap(u, 0.7")
        assert (constant, *case.equation.constants.values()) == pytest.approx((-0.3, 0.75), 1e-3)
    else:
        assert case.constants() == pytest.approx(law, 1e-3)
    assert case.forecast_error() < 1e-3


@pytest.mark.slow
def test_a_forcing_in_space_and_time_is_found_from_one_run(from_samples):
    def rate(t, u):
        return 0.2 * np.fft.irfft(-(np.arange(25) ** 2) * np.fft.rfft(u)) + np.sin(X) * np.sin(
            3 * t
        )

    u = solve_ivp(
        rate, (0, 3), START + 0.2 * np.sin(3 * X), "DOP853", 2 * T, rtol=1e-9, atol=1e-11
    ).y.T
    case = from_samples(2 * T, (X,), [u], "fourier").identify()
    assert case.constants() == pytest.approx({"u_xx": 0.2, "sin(3.0*t)*sin(x)": 1}, 1e-3)


def test_a_damped_string_is_of_second_order(from_samples):
    x, t, k = np.linspace(0, 1, 31), np.linspace(0, 2, 81), np.pi * np.arange(1, 4)[:, None, None]
    w = np.sqrt(1.3 * k**2 - 0.01)
    u = (np.exp(-0.1 * t[:, None]) * np.cos(w * t[:, None] + k) * np.sin(k * x) / k).sum(0)
    case = from_samples(t, (x,), [u]).identify()
    assert case.equation.order == {"u": 2}
    assert str(case.equation).startswith("u_tt = ")
    assert case.constants() == pytest.approx({"u_xx": 1.3, "u_t": -0.2}, 1e-4)
    assert case.forecast_error() < 1e-4


@pytest.mark.slow
def test_diffusion_from_a_narrow_start_is_not_taken_for_a_damped_wave():
    """The first gap misleads the weak form, so the search begins at the second order."""
    x, t = np.linspace(-5, 5, 501), np.linspace(0, 1, 11)
    age, heights = 0.01 + t[:, None], np.random.default_rng(0).uniform(1, 1.5, (4, 1, 1))
    equation = fit({"x": x, "t": t, "u": heights * np.exp(-(x**2) / age) / age**0.5}).equation()
    assert constants_of(equation) == pytest.approx({"u_xx": 0.25}, 0.01)


@pytest.mark.parametrize(
    ("function", "pieces", "inner"),
    [
        (lambda x: 3 / x, ("{x}**(-1)",), None),
        (lambda x: 2 - np.exp(-0.8 * x), ("1", "exp({k}*{x})"), -0.8),
        (lambda x: np.cos(np.pi * x), ("cos((1*pi)*{x})",), None),
        (lambda x: x / (0.7 + x), ("{x}/({k} + {x})",), 0.7),
        (lambda x: np.tanh(5 * x - 10) + x * np.sin(x**2), None, None),
    ],
)
def test_closed_forms_are_the_shortest_that_match_or_none(function, pieces, inner):
    series = np.polynomial.Chebyshev.interpolate(function, 31, (0.5, 4))
    found = closed_form(LearnedFunction(Function("a", 0.5, 4, 32), series.coef, None))
    assert (found and found.pieces) == pieces
    assert (found and found.inner) == (inner and pytest.approx(inner, 1e-4))


@pytest.mark.parametrize(
    ("text", "admissible"),
    [
        ("u_xx + u - u**2", True),
        ("-u_xx - u_xxxx", True),
        ("-0.01*u_xx + u_xxx", False),
        ("u_xx + 1e-6*u_xxxx", False),
        ("(u - 0.5)*u_xx", False),
        ("u_xx - 0.1", False),
    ],
)
def test_ill_posed_laws_and_sinks_of_a_density_make_no_sense(given_law, text, admissible):
    dynamics, encoder = given_law(text, [("legendre", 8)])
    state = encoder.encode_function(lambda p: p.mesh()[0] ** 2, encoder.rest_frame(1))
    fields = dynamics.fields(state.frame.shift[:, 0], state)
    assert is_admissible(dynamics.terms(), fields, ()) == admissible


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 3e-3), (0.1, 1e-2)])
def test_a_shock_gives_its_one_term_and_a_stable_forecast(from_samples, noise, tolerance):
    x, t = np.linspace(0, 4, 160), np.linspace(0, 3, 60)[:, None]
    ramp = ((1.5 - x) / np.maximum(1 - t, 1e-9)).clip(0, 1)  # it breaks at t = 1
    u = np.where(t < 1, ramp, ((1 + t / 2 - x) / x[1] + 0.5).clip(0, 1))  # cell averages
    u = u + noise * np.random.default_rng(0).standard_normal(u.shape)
    case = from_samples(t[:, 0], (x,), [u], "chebyshev", 47).identify()
    assert case.constants() == pytest.approx({"u*u_x": -1}, tolerance)
    assert "Forecasts smooth fronts" in str(case.equation)
    assert case.forecast_error() < 0.08 + 2 * noise


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-6), (0.02, 0.01)])
def test_a_jump_between_samples_brings_no_false_term(noise, tolerance):
    x, t = np.arange(-63.5, 64) / 64, np.arange(56)[:, None] / 40
    u = 0.3 + ((x - 0.3 * t + 1) % 2 - 1) / (1 + t)
    u = u + noise * np.random.default_rng(0).standard_normal(u.shape)
    found = fit({"x": x, "t": t[:, 0], "u": u}, basis="fourier", dynamics="operator")
    assert constants_of(found.equation()) == pytest.approx({"u*u_x": -1}, rel=tolerance)
