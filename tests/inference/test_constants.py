"""Correlations, derived constants, priors and profiles, against SciPy on a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sdelearn
from benchmarks.stated.inference import by_scipy, curve, fit, read
from sdelearn import InputError, SpectralODE
from sdelearn.dynamics.equation.typeset import typeset
from sdelearn.inference.derived import read_derived

PRIOR = (0.052, 0.003)


@pytest.fixture(scope="module")
def table():
    return read(np.random.default_rng(2), 300, 0.05, 0, 1, 0.05, 1.0)


@pytest.fixture(scope="module")
def profiled(table, tmp_path_factory):
    """Through a checkpoint."""
    path, named = tmp_path_factory.mktemp("saved") / "a.ckpt", {"t": "t (h)", "x": "x (cm)"}
    derived = "alpha = D/v; w = sqrt(-D); rate = v/alpha"
    fit(table.rename(columns=named), derived=derived, intervals="profile").save(path)
    return sdelearn.load(path).equation()


def test_correlation_derived_error_and_profile_are_scipys(table, profiled):
    theirs, own = by_scipy(table, PRIOR), profiled.estimates
    assert profiled.correlation.loc["D", "v"] == pytest.approx(theirs["correlation"], 0.02)
    assert own.stderr.alpha == pytest.approx(theirs["error of D/v"], 0.02)
    assert pytest.approx(theirs["lower reach of D's profile"], 0.02) == own.value.D - own.low.D
    assert pytest.approx(theirs["upper reach of D's profile"], 0.02) == own.high.D - own.value.D
    profile = profiled._profiles[0]
    ends = np.interp([own.low.D, own.high.D], profile.values, profile.deviance)
    assert ends == pytest.approx(profile.threshold, 0.01)


def test_derived_constant_has_a_unit_and_a_profile_of_its_own(table, profiled):
    own, t, u = profiled.estimates, table.t.to_numpy(), table.u.to_numpy()
    assert own.unit.to_dict() == {"D": "cm²/h", "v": "cm/h", "alpha": "cm", "rate": "1/h"}
    assert "w has no finite value" in str(profiled)
    assert [*profiled.constants] == ["D", "v"]

    def squares(alpha):
        return optimize.least_squares(lambda v: curve(t, 1, alpha * v[0], v[0]) - u, [1]).cost

    rises = [
        298 * (squares(end) / squares(own.value.alpha) - 1)
        for end in own.loc["alpha", ["low", "high"]]
    ]
    assert rises == pytest.approx([stats.t.ppf(0.975, 298) ** 2] * 2, 0.04)


def test_prior_is_one_more_reading(table):
    theirs = by_scipy(table, PRIOR)
    equation = fit(table, priors="D = {} +- {}".format(*PRIOR)).equation()
    value, error = equation.estimates.loc["D", ["value", "stderr"]]
    assert abs(value - theirs["D with a prior"]) < 0.1 * error
    assert error == pytest.approx(theirs["error of D with a prior"], 0.02)
    assert "contradict" not in str(equation)
    assert "contradict the prior of D" in str(fit(table, priors="D = 0.08 ± 0.003").equation())


def test_prior_counts_for_more_beside_correlated_readings():
    table = read(np.random.default_rng(0), 300, 0.03, 0.8, 1, 0.05, 1.0)
    value, error = fit(table).equation().estimates.loc["D", ["value", "stderr"]]
    both = fit(table, priors=f"D = {value + error} +- {error}").equation().estimates.loc["D"]
    assert (both.value - value) / error == pytest.approx(0.5, abs=0.1)
    assert both.stderr == pytest.approx(error / np.sqrt(2), 0.1)


def test_interval_is_open_unasked_where_the_data_set_no_limit():
    """The front passes between two readings, so it may be as sharp as one likes."""
    t = np.r_[np.linspace(0.05, 0.55, 20), np.linspace(1.6, 3, 20)]
    u = curve(t, 1, 0.02, 1) + 0.03 * np.random.default_rng(1).standard_normal(40)
    law, table = "D*u_xx - u_x", pd.DataFrame({"t": t, "x": 1.0, "u": u})
    own, linear = (
        fit(table, law, intervals=k).equation().estimates.loc["D"] for k in ("", "linear")
    )
    squares = np.square([curve(t, 1, d, 1) - u for d in (own.value, own.high)]).sum(1)
    assert linear.low < 0 == own.low
    assert 39 * (squares[1] / squares[0] - 1) == pytest.approx(stats.t.ppf(0.975, 39) ** 2, 0.3)


@pytest.mark.parametrize(
    ("law", "fixed", "loose"),
    [("(D*u_xx - v*u_x)/R", "D/R = 0.0", "R"), ("D*u_xx - (a + b)*u_x", "a + b = 1.0", "a")],
)
def test_loose_constants_are_named_with_their_combination(table, law, fixed, loose):
    equation = fit(table[::3], law).equation()
    assert f"They do fix {fixed}".removesuffix("1.0") in str(equation)
    assert equation.estimates.high[loose] == np.inf


def test_derived_formulas_take_indices_and_earlier_results():
    _, last = read_derived("q = k[0]/gain[0,1.5], p = 1e-1*q^2 + log(k[0]) - pi")
    value, gradient = last.linearised(["gain[0,1.5]", "k[0]"], np.array([2.0, 3.0]))
    assert value == pytest.approx(0.225 + np.log(3) - np.pi)
    assert gradient == pytest.approx([-0.225, 0.15 + 1 / 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": "D = 0.2"}, "Cannot read --model.priors"),
        ({"priors": "D = 0.2 +- 0"}, "positive error"),
        ({"priors": "D = 1 +- 1; D = 2 +- 1"}, "twice"),
        ({"priors": "K = 1 +- 1"}, "names K"),
        ({"priors": "D = 1 +- 1", "dynamics": "closure"}, "priors or profiles"),
        ({"derived": "D/v"}, "NAME = FORMULA"),
        ({"derived": "a = D/w"}, "names w"),
        ({"derived": "a = 9^9^9"}, "no constant"),
        ({"derived": "a = __import__('os').getcwd()"}, "Cannot read --model.derived"),
        ({"derived": "a = open(D)"}, "may hold real numbers"),
        ({"intervals": "bootstrap"}, "profile or linear"),
    ],
)
def test_bad_options_are_refused_before_any_data(options, message):
    with pytest.raises(InputError, match=message):
        SpectralODE(known="D*u_xx - v*u_x", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"derived": "a = D*u"}, "names u"), ({"derived": "v = 2*D"}, "fitted")],
)
def test_names_are_checked_against_the_constants(table, options, message):
    with pytest.raises(InputError, match=message):
        fit(table, **options)


@pytest.mark.parametrize(
    ("formula", "latex"),
    [
        ("D*u_xx - v*u_x", "D u_{xx} - v u_{x}"),
        (
            "-nu/2*dx(u^2) - (a - b)",
            r"-\frac{\nu}{2} \partial_{x}\left(u^{2}\right) - \left(a - b\right)",
        ),
        (
            "k[run]*2.5e-7*(1-u)^m",
            r"k[\mathrm{run}] \cdot 2.5 \cdot 10^{-7} \left(1 - u\right)^{m}",
        ),
        ("soil_heat*-u", r"\mathrm{soil\_heat} \left(-u\right)"),
    ],
)
def test_latex_keeps_the_users_form(formula, latex):
    assert typeset(formula) == latex
