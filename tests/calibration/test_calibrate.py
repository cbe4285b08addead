"""Whole fits of experiments whose readings come from closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import sdelearn
from sdelearn import InputError, deadline
from sdelearn.calibration.assessment import assess
from sdelearn.discovery import complete
from sdelearn.experiment import Statement

T = np.linspace(0.05, 3, 60)
HALF_LINE = {"boundary": "u = 1 at x = 0; u = 0 at x = inf", "initial": "u = 0"}
LINE = "u = 0 at x = -inf; u = 0 at x = inf"


def table(u, noise=0.0, **axes):
    grids = np.meshgrid(*axes.values(), indexing="ij")
    u = np.ravel(u) + noise * np.random.default_rng(0).standard_normal(np.size(u))
    return pd.DataFrame(
        {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)} | {"u": u}
    )


def steps(rows, further_terms=False, **flags):
    data = sdelearn.read(rows)
    return complete(Statement(**flags), data.trajectories, data.labels, further_terms)


def fitted(rows, **flags):
    *_, last = steps(rows, **flags)
    return assess(last)


def assert_holds(result, within, status="explains", **truth):
    """Each error bar is honest, and no wider than the data allow."""
    estimates = {one.name: one for one in result.estimates}
    for name, value in truth.items():
        assert abs(estimates[name].value - value) < 3 * estimates[name].stderr < within * abs(value)
    assert result.verdict.status == status


def front(x, d=0.04, v=1.0, t=T):
    a, b = ((x + sign * v * t) / (2 * np.sqrt(d * t)) for sign in (-1, 1))
    return (special.erfc(a) + np.exp(-a * a) * special.erfcx(b)) / 2


def puff(x, t, d=0.3, v=0.0):
    spread = 1 + 4 * d * t[:, None]
    return np.exp(-((x - v * t[:, None]) ** 2) / spread) / np.sqrt(spread)


def test_outlet_curve_agrees_with_least_squares_on_its_closed_form():
    rows = table(front(1.0), 0.01, t=T, x=[1.0])
    values, covariance = optimize.curve_fit(lambda _, d, v: front(1.0, d, v), T, rows.u, [0.04, 1])
    result = fitted(rows, known="D*u_xx - v*u_x", **HALF_LINE)
    for one, value, error in zip(
        result.estimates, values, np.sqrt(covariance.diagonal()), strict=True
    ):
        assert abs(one.value - value) < error / 4
        assert 0.8 < one.stderr / error < 1.4


@pytest.mark.parametrize(("length", "time", "size"), [(1e-6, 1e4, 1e9), (1e3, 1e-5, 1e-8)])
def test_units_change_nothing(length, time, size):
    rows = table(front(1.0), 0.01, t=T, x=[1.0])
    flags = {
        "known": "D*u_xx - v*u_x",
        "boundary": "u = c at x = 0; u = 0 at x = inf",
        "initial": "u = 0",
    }
    plain, scaled = fitted(rows, **flags), fitted(rows * [time, length, size], **flags)
    factors = length**2 / time, length / time, size
    for one, other, factor in zip(plain.estimates, scaled.estimates, factors, strict=True):
        assert abs(other.value / factor - one.value) < one.stderr / 4
        assert other.stderr / factor == pytest.approx(one.stderr, rel=0.05)


def test_clean_readings_give_many_digits():
    result = fitted(table(front(1.0), t=T, x=[1.0]), known="D*u_xx - v*u_x", **HALF_LINE)
    assert list(result.constants.values()) == pytest.approx([0.04, 1], rel=3e-5)
    assert result.verdict.status == "explains"


def test_a_partial_statement_is_completed():
    x = np.array([0.3, 0.8, 1.3, 1.8])
    rows = table(np.array([front(own) for own in x]).T, 0.005, t=T, x=x)
    result = fitted(rows, known="D*u_xx - v*u_x", boundary="u = 1 at x = 0", initial="u = 0")
    assert_holds(result, 0.04, D=0.04, v=1)
    assert result.statement.boundary == "u = 1 at x = 0; u_x = 0 at x = inf"


@pytest.mark.parametrize(("known", "sign"), [("-v*u_x", -1), ("v*u_x", 1)])
def test_the_data_tell_at_which_end_a_field_flows_in(known, sign):
    x, t = np.linspace(0, 2, 6), np.linspace(0, 6, 80)
    result = fitted(table(np.sin(x + 1.3 * t[:, None]), 0.005, t=t, x=x), known=known)
    assert result.statement.boundary == "u is driven at x = 2"
    assert_holds(result, 0.01, v=1.3 * sign)


def test_a_missing_term_is_found_and_none_is_invented():
    x, t = np.linspace(-5, 5, 9), np.linspace(0, 3, 25)
    flags = {"known": "D*u_xx", "boundary": LINE, "initial": "u = exp(-x^2)"}
    decaying = table(puff(x, t) * np.exp(-0.1 * t[:, None]), 0.005, t=t, x=x)
    assert fitted(decaying, **flags).verdict.status == "approximate"
    found = fitted(decaying, further_terms=True, **flags)
    ((name, term),) = found.terms.items()
    assert (found.statement.known, term) == (f"u_t = D*u_xx + {name}*u", "u")
    assert_holds(found, 0.08, D=0.3, **{name: -0.1})
    whole = fitted(table(puff(x, t), 0.005, t=t, x=x), further_terms=True, **flags)
    assert whole.statement.known == "D*u_xx"


def test_a_thousand_gains_with_the_first_one_held():
    x, t = np.linspace(-6, 6, 25), np.linspace(0, 4, 1000)
    gains = np.r_[1, 1 + 0.1 * np.random.default_rng(1).standard_normal(999)]
    rows = table(gains[:, None] * (1 + 3 * puff(x, t)), 0.01, t=t, x=x)
    result = fitted(
        rows, known="D*u_xx", observed="gain[t]*u", boundary=LINE.replace("u =", "u_x =")
    )
    assert result.constants["D"] == pytest.approx(0.3, rel=0.02)
    first, *others = result.estimates[1:]
    assert (first.name, first.value, first.stderr) == ("gain[0]", 1, 0)
    scores = [(one.value - gain) / one.stderr for one, gain in zip(others, gains[1:], strict=True)]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_gains_that_could_stand_for_the_law_leave_it_open():
    x, t = np.linspace(0, 1, 9), np.linspace(0, 1, 10)
    rows = table(np.sin(np.pi * x) * np.exp(-0.5 * t[:, None]), 0.002, t=t, x=x)
    walls = "u = 0 at x = 0; u = 0 at x = 1"
    result = fitted(rows, known="0.02*u_xx - k*u", boundary=walls, observed="gain[t]*u")
    assert result.verdict.status == "ambiguous" and result.estimates[0].confounded
    assert [one.name for one in result.estimates if not one.stderr] == ["gain[0]"]


def test_the_first_gain_that_acts_sets_the_unit_of_an_amplitude():
    x, t = np.linspace(0.1, 1.5, 12), np.linspace(0, 2, 9)
    gains, u = (
        np.random.default_rng(4).uniform(0.8, 1.2, 9),
        special.erfc(x / np.sqrt(t[:, None] + 1e-30)),
    )
    flags = {
        "boundary": "u = c at x = 0; u = 0 at x = inf",
        "initial": "u = 0",
        "observed": "gain[t]*u",
    }
    result = fitted(table(gains[:, None] * u, 0.002, t=t, x=x), known="D*u_xx", **flags)
    assert [one.name for one in result.estimates if not one.stderr] == ["gain[0]", "gain[0.25]"]
    assert_holds(result, 0.02, D=0.25, c=gains[1])


def test_ends_that_stay_still_replace_driven_ones():
    x, t = np.linspace(0, 1, 11), np.linspace(0, 1, 30)
    u = sum(np.sin(k * np.pi * x) * np.exp(-0.1 * (k * np.pi) ** 2 * t[:, None]) for k in (1, 2))
    result = fitted(table(u, 0.005, t=t, x=x), known="D*u_xx")
    assert result.statement.boundary.count("keeps its initial value") == 2
    assert_holds(result, 0.01, D=0.1)


def test_offsets_on_a_plane():
    x, t, rng = np.linspace(0.1, 0.9, 5), np.linspace(0, 1, 30), np.random.default_rng(2)
    mode, offsets = np.outer(np.sin(np.pi * x), np.sin(np.pi * x)), rng.normal(0, 0.1, (5, 5))
    rows = table(mode * np.exp(-0.2 * np.pi**2 * t)[:, None, None] + offsets, 0.005, t=t, x=x, y=x)
    walls = "; ".join(f"u = 0 at {axis} = {end}" for axis in "xy" for end in (0, 1))
    flags = {"initial": "u = sin(pi*x)*sin(pi*y)", "observed": "u + offset[x]", "boundary": walls}
    result = fitted(rows, known="D*(u_xx + u_yy)", **flags)
    assert_holds(result, 0.1, D=0.1, **{"offset[0.1,0.5]": offsets[0, 2]})


def test_censored_readings_agree_with_the_exact_likelihood():
    rows = table(np.exp(-1.5 * T), 0.1, t=T)
    rows["u"] = rows.u.where(rows.u >= 0.15, 0)

    def deviance(p):
        model, level = np.exp(-p[0] * T), np.exp(p[1])
        each = stats.norm.logcdf(0.15, model, level), stats.norm.logpdf(rows.u, model, level)
        return -np.where(rows.u < 0.15, *each).sum()

    best = optimize.minimize(deviance, [1.5, -2]).x[0]
    (rate,) = fitted(rows, known="-k*u", initial="u = 1", censored="u < 0.15").estimates
    assert abs(rate.value - best) < rate.stderr / 8
    assert fitted(rows, known="-k*u", initial="u = 1").constants["k"] > best + rate.stderr / 2


@pytest.mark.slow
def test_glitches_are_left_out_but_noise_that_grows_with_the_signal_is_not():
    rows = table(front(1.0), 0.01, t=T, x=[1.0])
    rows.loc[[22, 40], "u"] += 3
    result = fitted(rows, known="D*u_xx - v*u_x", **HALF_LINE)
    assert result.glitches == (22, 40)
    assert_holds(result, 0.12, D=0.04)
    t = np.linspace(0, 5, 400)
    uneven = table(np.exp(-t) * (1 + 0.1 * np.random.default_rng(3).standard_normal(400)), t=t)
    result = fitted(uneven, known="-k*u", initial="u = 1")
    assert not result.glitches
    assert_holds(result, 0.07, k=1)


def test_the_place_of_an_end_is_fitted():
    k = (np.arange(50)[:, None] + 0.5) * np.pi
    rows = table((2 / k**2 * np.exp(-0.5 * (k / 1.3) ** 2 * T)).sum(0), 0.002, t=T)
    flags = {
        "boundary": "u_x = 0 at x = 0; u = 0 at x = L",
        "initial": "u = 1",
        "observed": "integral(u)/L",
    }
    assert_holds(fitted(rows, known="0.5*u_xx", **flags), 0.004, L=1.3)
    both = fitted(rows, known="D*u_xx", **flags)
    assert both.verdict.status == "ambiguous"
    assert "fix D, L only in combination" in both.doubts[-1]


def test_a_mirror_image_is_reported_as_a_second_minimum():
    rows = table(puff(1.2, T), 0.002, t=T, x=[1.0])
    result = fitted(rows, known="D*u_xx", boundary=LINE, initial="u = exp(-(x - a)^2)")
    other = float(result.doubts[-1].partition("a = ")[2].partition(". ")[0])
    assert sorted([result.constants["a"], other]) == pytest.approx([-0.2, 2.2], abs=0.01)
    assert result.verdict.status == "ambiguous"


def test_a_sharp_edge_on_a_plane():
    """Barenblatt's solution for the flux u u_x."""
    x, t = np.linspace(0, 1, 15), np.linspace(1, 6, 6)
    age = np.sqrt(0.05 * t)[:, None, None]
    rows = table((0.1 - (x[:, None] ** 2 + x**2) / (8 * age)).clip(0) / age, 0.02, t=t, x=x, y=x)
    walls = "; ".join(f"u_{axis} = 0 at {axis} = {end}" for axis in "xy" for end in (0, 1))
    initial = "u = max(0.4472136 - 2.5*(x^2 + y^2), 0) at t = 1"
    result = fitted(rows, known="D*(dx(u*u_x) + dy(u*u_y))", boundary=walls, initial=initial)
    assert_holds(result, 0.12, D=0.05)


def test_a_fit_that_is_cut_short_never_explains():
    remaining = steps(table(front(1.0), 0.01, t=T, x=[1.0]), known="D*u_xx - v*u_x", **HALF_LINE)
    taken = [next(remaining)]
    with deadline.within(0):
        taken += remaining
    for verdict in (assess(one).verdict for one in taken):
        assert not verdict.converged and not verdict.exact


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"boundary": ""}, "lacks a condition on u at the lower end"),
        ({"boundary": "u_x = 0 at x = 1"}, "lacks a condition on u at the lower end"),
        ({"boundary": "u is driven at x = 0; u = 0 at x = inf"}, "no probe records u at x = 0"),
        ({"initial": ""}, "initial must give u"),
        ({"initial": "u = 0 at t = 1"}, "the readings begin at 0.05"),
        ({"initial": "u = log(x - 5)"}, "cannot be solved"),
        ({"known": "-2*u_xx + k*u"}, "ill-posed.*short waves"),
        ({"known": "-u_x - k*u", "boundary": "u = 1 at x = 2"}, "ill-posed.*flows out"),
        ({"censored": "u < 7"}, "every reading"),
    ],
)
def test_what_the_readings_cannot_supply_is_refused_before_a_step(flags, message):
    with pytest.raises(InputError, match=message):
        next(steps(table(front(1.0), t=T, x=[1.0]), **{"known": "D*u_xx"} | HALF_LINE | flags))


@pytest.mark.slow
def test_noise_that_a_growing_field_amplifies_excuses_no_wrong_law():
    x, t = np.linspace(0, 20, 61), np.linspace(0, 4, 11)
    k = np.fft.rfftfreq(60, 1 / 3) * 2 * np.pi

    def rate(_, u):
        return np.fft.irfft(-0.5 * k**2 * np.fft.rfft(u)) + u * (1 - u)

    start = 0.8 * np.exp(-((x[:-1] - 10) ** 2) / 4)
    u = integrate.solve_ivp(rate, (0, 4), start, t_eval=t, rtol=1e-6).y.T
    result = fitted(table(u, 0.01, t=t, x=x[:-1]), known="D*dx(u*u_x) + r*u*(1 - u)")
    assert result.verdict.status == "approximate"


@pytest.mark.parametrize(("drift", "explains"), [(0.0, True), (0.1, False)])
def test_a_misfit_shows_along_a_few_profiles(drift, explains):
    """Three snapshots are too few to show a pattern in time. The readings are Ogata and Banks's."""
    x, t = np.linspace(0.1, 8, 40), np.array([[1.0], [2.0], [4.0]])
    behind, ahead = (special.erfc((x + side * drift * t) / np.sqrt(4 * t)) for side in (-1, 1))
    rows = table((behind + np.exp(drift * x) * ahead) / 2, 0.004, t=t.ravel(), x=x)
    result = fitted(rows, known="D*u_xx", **HALF_LINE)
    assert result.verdict.exact == explains
    assert ("alike at neighbouring positions" in result.noise) != explains
