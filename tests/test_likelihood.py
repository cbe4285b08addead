"""Constants, intervals and verdicts from noisy samples, through the public interface."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.stats import t as student

import sdelearn
from benchmarks.laws import intervals
from benchmarks.simulations import NOISES, constants_of, fit, plume, random_problem

X, T = np.linspace(-6, 12, 60), np.linspace(0, 4, 31)
U = plume(X, T, 1.0, 0.2)
GIVEN = {"known": "-c*u_x + D*u_xx", "terms": "none"}

pytestmark = pytest.mark.filterwarnings("ignore::sdelearn.SdelearnWarning")


def noisy(u, size, seed=0):
    return u + size * np.random.default_rng(seed).standard_normal(np.shape(u))


def assert_holds(equation, truth=(1.0, 0.2), within=0.1):
    table = equation.estimates
    assert (abs(table["value"] - list(truth)) < 3 * table["stderr"]).all()
    assert (table["stderr"] < within * np.abs(truth)).all()


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("white", "0.03; uncorrelated."),
        ("time-correlated", "correlated over a time of 0.5"),
        ("blurred", "between neighbours along x"),
        ("Poisson", "as for counts"),
        ("glitchy", "% of the samples are glitches"),
    ],
)
def test_each_kind_of_noise_is_named_and_leaves_the_law(kind, words):
    u = NOISES[kind](U, np.random.default_rng(1))
    equation = fit({"x": X, "t": T, "u": u}, dynamics="operator").equation()
    assert words in str(equation)
    assert equation.verdict.status == "explains"
    assert list(equation.estimates.index) == ["u_x", "u_xx"]
    assert_holds(equation, (-1.0, 0.2))


def test_glitches_of_a_start_are_left_out_if_the_training_data_had_some():
    model = fit({"x": X, "t": T, "u": NOISES["glitchy"](U, np.random.default_rng(1))}, **GIVEN)
    start = U[0] + 4 * np.isin(np.arange(len(X)), [7, 33])
    np.testing.assert_allclose(model.forecast(start, X, T), U, atol=0.02)
    np.testing.assert_allclose(np.mean(model.interval(start, X, T), 0), U, atol=0.02)


@pytest.mark.slow
def test_errors_are_near_the_cramer_rao_bound_and_bands_hold():
    results = np.array([intervals.draw("white", seed) for seed in range(3)])
    np.testing.assert_allclose(results[:, 4:].mean(0), intervals.cramer_rao(), rtol=0.15)
    assert 0.85 < results[:, 2].mean() < 1 and 0.92 < results[:, 3].mean() < 0.98


@pytest.mark.parametrize("seed", [0, 10, 17, 19, 20, 25])
def test_random_problem_on_each_kind_of_domain(seed):
    problem = random_problem(seed)
    equation = fit(problem.data, dynamics="operator").equation()
    assert constants_of(equation) == pytest.approx(problem.law, rel=0.002 + problem.noise / 2)
    assert equation.verdict.status == "explains"


@pytest.mark.slow
def test_walls_are_not_mimicked_by_a_field_beyond_the_samples():
    equation = fit(random_problem(3131).data, dynamics="operator").equation()
    assert [end[:6] for end in equation.boundary] == ["u = 0 "] * 2
    assert equation.verdict.status == "explains"


def test_five_probes_give_the_constants_of_a_law_with_an_input():
    x, t = np.linspace(0, 1, 5), np.arange(30) / 10
    u = np.exp(-2 * x) * np.sin(4 * t[:, None] - 2 * x) + np.sin(2 * t[:, None]) / 2
    data = {"x": x, "t": t, "u": noisy(u, 0.03), "power": np.cos(2 * t)}
    equation = fit(data, inputs="power", known="D*u_xx + b*power", terms="none").equation()
    assert equation.boundary == ("u is driven at x = 0", "u is driven at x = 1")
    assert_holds(equation, (0.5, 1))


def test_a_given_law_is_told_which_term_it_lacks():
    u = noisy(U * np.exp(-0.05 * T[:, None]), 0.03)
    equation = fit({"x": X, "t": T, "u": u}, **GIVEN).equation()
    assert equation.verdict.status == "approximate"
    decay = re.search(r"A further term fits better: u_t = (\S+)\*u - ", str(equation))
    assert float(decay[1]) == pytest.approx(-0.05, rel=0.2)


def test_one_soliton_has_its_own_law_as_a_rival_and_another_pulse_has_none():
    z = X - 1.5 * T[:, None]
    soliton, pulse = (
        fit({"x": X, "t": T, "u": noisy(u, 0.004)}).equation()
        for u in (0.75 / np.cosh(1.5**0.5 / 2 * z) ** 2, np.exp(-z * z / 2))
    )
    assert (soliton.verdict.status, pulse.verdict.status) == ("ambiguous", "explains")
    rival = re.search(r"About as good: u_t = (\S+)\*u\*u_x - (\S+)\*u_xxx", str(soliton))
    assert list(map(float, rival.groups())) == pytest.approx([-6, 1], rel=0.1)


@pytest.mark.parametrize("level", [293, 5000])
def test_a_high_level_hides_neither_the_noise_nor_the_plain_law(level):
    x, k = np.arange(48) * np.pi / 24, np.array([1, 2, 4])[:, None, None]
    u = (np.sin(k * x + k) * np.exp(-(0.05 * k**2 + 0.3) * T[:, None])).sum(0)
    model = fit({"x": x, "t": T, "u": noisy(level + u, 0.02)})
    equation, law = model.equation(), {"u_xx": 0.05, "u": -0.3, "1": 0.3 * level}
    assert constants_of(equation) == pytest.approx(law, rel=0.03)
    assert equation.verdict.status == "explains" and "deviation 0.02;" in str(equation)
    np.testing.assert_allclose(model.forecast(level + u[0], x, T) - level, u, atol=0.01)


def test_the_mass_of_a_bounded_field_includes_its_level():
    x = np.arange(32) * np.pi / 16
    u = 50 + np.sin(x - T[:, None]) + np.cos(2 * (x - T[:, None]))
    equation = fit({"x": x, "t": T, "u": u}, known="-a*mass(u)*u_x", terms="none").equation()
    assert equation.constants["a"] == pytest.approx(1 / (100 * np.pi), rel=1e-6)


@pytest.mark.slow
def test_glitches_do_not_pass_for_fronts():
    x, t = np.linspace(0, 10, 81), np.linspace(0, 5, 41)

    def fisher(_, u):
        return 0.15 * np.diff(np.r_[u[1], u, u[-2]], 2) / 0.025**2 + u - u * u

    start = 0.8 * np.exp(-(np.linspace(0, 10, 401) ** 2))
    u = solve_ivp(fisher, (0, 5), start, "LSODA", t, rtol=1e-8, lband=1, uband=1).y.T[:, ::5]
    random = np.random.default_rng(0)
    u = noisy(u, 0.01) + (random.random(u.shape) < 0.01) * random.uniform(-3, 3, u.shape)
    equation = fit({"x": x, "t": t, "u": u}).equation()
    truth = {"u_xx": 0.15, "u": 1, "u**2": -1}
    assert set(equation.estimates.index) == set(truth)
    assert_holds(equation, [truth[term] for term in equation.estimates.index], within=0.02)


def test_relative_noise_does_not_pass_for_fronts():
    x, t = np.linspace(-6, 12, 90), np.linspace(0, 4, 41)
    u = plume(x, t, 1.0, 0.2) * np.exp(noisy(np.zeros((41, 90)), 0.15))
    equation = fit({"x": x, "t": t, "u": u}).equation()
    assert "in proportion to the signal" in str(equation)
    assert_holds(equation, (-1.0, 0.2), within=0.01)


@pytest.mark.slow
def test_noise_may_hide_a_change_so_none_at_all_is_never_certain():
    equation = fit(random_problem(3442).data, dynamics="operator", basis="hermite").equation()
    assert equation.rhs["u"] == 0 and equation.verdict.status == "ambiguous"


def test_far_from_the_origin_a_coordinate_makes_no_rival():
    equation = fit({"x": X + 5e4, "t": T, "u": noisy(U, 0.02)}).equation()
    assert equation.verdict.status == "explains"
    assert_holds(equation, (-1.0, 0.2))


@pytest.mark.slow
def test_a_law_wins_over_its_own_derivative_in_time():
    equation = fit(random_problem(3326).data, dynamics="operator").equation()
    assert equation.order == {"u": 1} and len(constants_of(equation)) == 2


@pytest.mark.slow
def test_a_wrong_law_of_second_order_with_driven_ends_is_fitted_by_its_forecasts():
    x, t = np.linspace(0, 1, 12), np.linspace(0, 3, 25)
    u = np.sin(3 * x - 3 * t[:, None]) + np.sin(7 * x + 2 * t[:, None])
    options = {"known": "u_tt = c*u_xx", "terms": "none", "boundary": "driven"}
    verdict = fit({"x": x, "t": t, "u": noisy(u, 0.01)}, **options).equation().verdict
    assert verdict.by_forecasts and not verdict.exact


@pytest.mark.slow
def test_a_growth_rate_that_varies_is_found_under_noise():
    equation = fit(random_problem(38).data, dynamics="operator").equation()
    growth, diffusion = sorted(constants_of(equation))
    assert growth.startswith("u*cos(0.66") and diffusion == "u_xx"


def test_a_cubic_that_only_mimics_a_sine_has_a_rival():
    equation = fit(random_problem(37).data, dynamics="operator").equation()
    assert equation.verdict.status == "ambiguous" and "u**5" in str(equation)


def test_missing_term_is_not_hidden_by_noise():
    u = noisy(U * np.exp(-0.08 * T[:, None]), 0.05)
    assert fit({"x": X, "t": T, "u": u}, **GIVEN).equation().verdict.status == "approximate"


@pytest.mark.slow
def test_one_sine_has_rivals_and_confounds_two_constants():
    x = np.arange(32) * np.pi / 16
    data = {"x": x, "t": T, "u": noisy(np.sin(2 * x) * np.exp(-0.4 * T[:, None]), 0.01)}
    found = fit(data, dynamics="operator").equation()
    assert found.verdict.status == "ambiguous"
    assert "u_xx. Runs with finer and coarser features" in str(found)
    named = fit(data, known="D*u_xx - k*u", terms="none").equation()
    assert named.verdict.status == "ambiguous"
    assert "fix D, k only in combination" in str(named)


def test_one_swing_of_a_string_fixes_only_a_sum_of_two_constants():
    x, t = np.linspace(0, 1, 31), np.linspace(0, 4, 81)
    u = noisy(np.sin(np.pi * x) * np.cos(np.sqrt(np.pi**2 + 3) * t[:, None]), 0.005)
    equation = fit({"x": x, "t": t, "u": u}, known="u_tt = a*u_xx - b*u", terms="none").equation()
    assert equation.verdict.status == "ambiguous"
    assert "fix a, b only in combination" in str(equation)
    a, b = equation.constants.values()
    assert a * np.pi**2 + b == pytest.approx(np.pi**2 + 3, 1e-3)


@pytest.mark.slow
def test_few_or_correlated_samples_widen_the_intervals():
    def quantile(u, x, t):
        row = fit({"x": x, "t": t, "u": u}, **GIVEN).equation().estimates.loc["c"]
        return (row["high"] - row["value"]) / row["stderr"]

    random = np.random.default_rng(1)
    assert quantile(NOISES["white"](U, random), X, T) < 1.962
    assert quantile(NOISES["time-correlated"](U, random), X, T) > 1.97
    few = quantile(noisy(U[:15:5, 14:34:2], 0.01), X[14:34:2], T[:15:5])
    assert few == pytest.approx(student.ppf(0.975, 30 - 2))


def test_constant_source_balances_the_background():
    u = 2 / 0.3 + U * np.exp(-0.3 * T[:, None])
    found = fit({"x": X, "t": T, "u": u}, known="-u_x + D*u_xx - k*u + s", terms="none")
    assert found.equation().constants == pytest.approx({"D": 0.2, "k": 0.3, "s": 2}, 1e-4)


def test_three_snapshots_suffice_for_a_given_law():
    data = {"x": X, "t": T[::15], "u": noisy(U[::15], 0.01)}
    assert_holds(fit(data, **GIVEN).equation())


def test_probes_on_their_own_clocks():
    random = np.random.default_rng(0)
    t, x = random.uniform(0, 4, 500), random.choice(np.linspace(-3, 8, 15), 500)
    u = noisy(plume(x[:, None], t, 1.0, 0.2)[:, 0], 0.01)
    assert_holds(fit(pd.DataFrame({"t": t, "x": x, "u": u}), **GIVEN).equation())


def test_fields_that_are_never_read_together_and_a_masked_region():
    a, b = noisy(U, 0.01), noisy(plume(X, T, 1.0, 0.2, 1, 1, 1.3), 0.01, 1)
    a[::2], b[1::2], a[:, 22:26] = np.nan, np.nan, np.nan
    known = "a_t = -c*a_x + D*a_xx; b_t = -c*b_x + D*b_xx"
    model = fit({"x": X, "t": T, "a": a, "b": b}, fields="a,b", known=known, terms="none")
    assert_holds(model.equation())


def test_stated_uncertainties_weight_the_samples():
    spread = np.broadcast_to(np.where(np.arange(len(X)) % 2, 0.1, 0.005), U.shape)
    data = {"x": X, "t": T, "u": noisy(U, spread), "sd": spread}
    equation = fit(data, fields="u", uncertainty="sd", **GIVEN).equation()
    assert_holds(equation, within=0.006)
    assert "1 times the stated one" in str(equation)
    with pytest.raises(sdelearn.InputError, match="positive uncertainty"):
        fit(data | {"sd": 0 * spread}, fields="u", uncertainty="sd")


@pytest.mark.slow
def test_command_prints_units_uses_all_samples_and_writes_a_band(command):
    def run(name, u):
        coordinates = {"x": ("x", X, {"units": "m"}), "t": ("t", T, {"units": "s"})}
        xr.Dataset({"u": (("t", "x"), u)}, coordinates).to_netcdf(name, engine="h5netcdf")
        flags = [f"--model.{key}={value}" for key, value in GIVEN.items()]
        return command("fit", "--data.path", name, *flags, f"--trainer.default_root_dir={name[0]}")

    def left(name):
        folder = Path(name, "lightning_logs/version_0")
        model = sdelearn.load(folder / "checkpoints/best.ckpt")
        return model.equation(), json.loads((folder / "metrics.json").read_text())

    u = noisy(U, 0.02)
    printed = run("a.nc", u)
    assert " m²/s\n" in printed and "never saw the test samples" in printed
    run("b.nc", np.where(T[:, None] > 3.5, noisy(U, 0.02, 1), u))
    (first, before), (second, after) = left("a"), left("b")
    assert first.constants != second.constants
    assert before["train/relative_l2"] == after["train/relative_l2"]

    run_folder = "a/lightning_logs/version_0"
    flags = ["--ckpt_path", f"{run_folder}/checkpoints/best.ckpt"]
    assert f"{before['test/relative_l2']:.3e}" in command("test", *flags)
    command("predict", *flags, "--data.path=a.nc", "--times=4,5", "--interval", "--output=f.csv")
    table = pd.read_csv("f.csv").iloc[len(X) :]
    truth = plume(X, np.array([5.0]), 1.0, 0.2)[0]
    assert ((table["u_low"] < truth) & (truth < table["u_high"]))[truth > 0.01].mean() > 0.8
    command("report", run_folder)
    page = Path(run_folder, "report.html").read_text()
    assert "shaded bands" in page and "looks like speckle" in page and "m²/s" in page


@pytest.mark.slow
def test_network_has_bands_from_its_validation_error():
    model = fit({"x": X, "t": T, "u": noisy(U, 0.01)}, dynamics="network")
    low, high = model.interval(noisy(U[25], 0.01, 1), X, T[25:])
    assert ((low < U[25:]) & (U[25:] < high))[U[25:] > 0.02].mean() > 0.8
    # One run validates it, so Student's t makes the band twice as wide as its errors need.
    worst = abs((low + high) / 2 - U[25:]).max()
    assert worst < 0.045 and (high - low).max() / 2 < 4 * worst
    with pytest.raises(sdelearn.InputError, match="between 0 and 1"):
        model.interval(U[0], X, T, level=95)


def test_model_of_format_1_says_that_it_has_no_intervals():
    model = sdelearn.load(Path(__file__).parent / "fixtures/version_1/file/checkpoints/best.ckpt")
    assert "has no intervals" in str(model.equation())
    x = np.linspace(0, 1, 12)
    for ask in (lambda: model.equation().estimates, lambda: model.interval(1 + 0 * x, x, [0, 1])):
        with pytest.raises(sdelearn.InputError, match="has no intervals"):
            ask()


@pytest.mark.slow
def test_a_forcing_in_space_and_time_is_found_under_noise():
    x, t, k = np.arange(64) * np.pi / 32, np.linspace(0, 8, 101), np.arange(33)

    def forced_burgers(t, u):
        rate = -0.5j * k * np.fft.rfft(u * u) - 0.1 * k**2 * np.fft.rfft(u)
        return np.fft.irfft(rate) + 0.5 * np.sin(x) * np.sin(t)

    start = 0.5 * np.cos(x) + 0.4 * np.sin(2 * x + 1) - 0.3 * np.cos(3 * x)
    u = solve_ivp(forced_burgers, (0, 8), start, "DOP853", t, rtol=1e-8).y.T
    u = noisy(u, 0.1 * u.std())
    equation = fit({"x": x, "t": t, "u": u}, dynamics="operator").equation()
    truth = {"u*u_x": -1, "u_xx": 0.1, "sin(t)*sin(x)": 0.5}
    assert constants_of(equation) == pytest.approx(truth, rel=0.02)
