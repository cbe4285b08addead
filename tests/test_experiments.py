"""Driven ends, inputs and formulas, through the public interface and on exact solutions."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize_scalar

from benchmarks.simulations import constants_of, fit
from sdelearn import InputError, SdelearnWarning, load

PROBES, TIMES, SPREAD = np.array([0, 0.1, 0.25, 0.45, 0.7, 1]), np.linspace(0, 20, 161), 0.06


def rod(frequencies, x=PROBES, t=TIMES):
    """u_t = 0.06 u_xx, with sines at x = 0 and a sealed end at x = 1; and its slope at 0."""
    w = np.array(frequencies)[:, None, None]
    k, waves = np.sqrt(1j * w / SPREAD), np.exp(1j * w * t[:, None])
    u = (waves * np.cosh(k * (1 - x)) / np.cosh(k)).imag.sum(0)
    return u, (-waves * k * np.tanh(k)).imag.sum(0)[:, 0]


def dataset(u, x, t, noise=0.0, **more):
    u = np.asarray(u) + noise * np.random.default_rng(0).standard_normal(np.shape(u))
    return xr.Dataset({"u": (("trajectory", "t", "x")[-u.ndim :], u), **more}, {"x": x, "t": t})


def error(forecast, truth):
    return np.linalg.norm(forecast - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def probed():
    data = dataset(rod([0.6, 1.7])[0], PROBES, TIMES, 0.005)
    data["u"][40:44, 0] = np.nan
    return fit(data, dynamics="operator")


def test_six_probes_give_the_law_and_tell_a_driven_end_from_a_sealed_one(probed):
    equation = probed.equation()
    assert equation.verdict.status == "explains"
    assert equation.boundary == ("u is driven at x = 0", "u_x = 0 at x = 1")
    assert list(equation.estimates.index) == ["u_xx"]
    value, stderr = equation.estimates.loc["u_xx", ["value", "stderr"]]
    assert abs(value - SPREAD) < 3 * stderr < 0.01 * SPREAD


def test_a_forecast_follows_the_given_end_across_its_gaps(probed):
    u, _ = rod([0.9, 2.2])
    lower = np.where(np.arange(len(TIMES)) == 50, np.nan, u[:, 0])
    assert error(probed.forecast(u[0], PROBES, TIMES, boundary=(lower, None)), u) < 6e-3
    own_clock = xr.DataArray(u[:, 0], {"t": TIMES}, "t")
    both = probed.forecast(
        u[0], PROBES, TIMES[::20], boundary=(own_clock, xr.DataArray(u[:, -1], {"t": TIMES}, "t"))
    )
    assert error(both, u[::20]) < 6e-3
    low, high = probed.interval(u[0], PROBES, TIMES[:41], boundary=(u[:41, 0], None))
    assert np.mean((low <= u[:41]) & (u[:41] <= high), where=PROBES > 0) > 0.7


def test_a_driven_end_with_no_values_is_held_with_a_warning(probed):
    u, _ = rod([0.9])
    with pytest.warns(SdelearnWarning, match="driven at x = 0, so it is held"):
        held = probed.forecast(u[10], PROBES, [0, 1, 500])
    assert held[-1] == pytest.approx(held[0, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"boundary": (TIMES,)}, "has 2 ends"),
        ({"boundary": (TIMES[1:], None)}, "a value for each of the 161 times"),
        ({"boundary": (TIMES * np.nan, None)}, "no value at all"),
        ({"inputs": {"power": 1.0}}, "no input 'power'"),
        ({"rate": PROBES}, "first order"),
    ],
)
def test_what_does_not_suit_the_model_is_refused(probed, arguments, words):
    with pytest.raises(InputError, match=words):
        probed.forecast(1 + PROBES, PROBES, TIMES, **arguments)


def test_an_end_that_an_input_heats_needs_only_that_input():
    u, slope = rod([0.6, 1.7])
    data = dataset(u, PROBES, TIMES, 0.002, power=("t", 5 - 2 * slope))
    model = fit(data, inputs="power", known="D*u_xx", terms="none")
    assert "*power at x = 0" in model.equation().boundary[0]
    gain = model.equation().estimates.loc["buxmin"]
    assert abs(gain["value"] + 0.5) < 3 * gain["stderr"] < 0.01
    new, slope = rod([1.1])
    forecast = model.forecast(new[0], PROBES, TIMES, inputs={"power": 5 - 2 * slope})
    assert error(forecast, new) < 0.05


def test_a_number_for_each_run_enters_the_library_and_its_range_is_watched():
    x, t = np.arange(32) * np.pi / 16, np.linspace(0, 1, 11)[:, None]

    def run(nu):
        return sum(np.exp(-nu * k * k * t) * np.sin(k * (x - t) + k) / k for k in (1, 2, 3))

    data = dataset(
        [run(nu) for nu in (0.1, 0.2, 0.3)], x, t[:, 0], nu=("trajectory", [0.1, 0.2, 0.3])
    )
    model = fit(data, inputs="nu", dynamics="operator")
    assert constants_of(model.equation()) == pytest.approx({"nu*u_xx": 1, "u_x": -1}, 1e-5)
    with pytest.warns(SdelearnWarning, match=r"nu reaches 0.6, but the fit saw only 0.1 to 0.3"):
        assert error(model.forecast(run(0.6)[0], x, t, inputs={"nu": 0.6}), run(0.6)) < 1e-5
    with pytest.raises(InputError, match="needs the input 'nu'"):
        model.forecast(run(0.2)[0], x, t)


def test_constants_inside_a_formula_are_found_in_any_units_with_no_start(simulate):
    x, t = np.arange(32) * np.pi / 16, np.linspace(0, 2, 21)
    u = simulate(lambda d, u: 0.1 * d(u, 2) - 0.8 * u / (0.3 + u), 1.2 + np.sin(x), x, t)[:, 0]
    data = dataset(1e4 * u, 1e-3 * x, 60 * t, 20.0)
    for name, unit in ("u", "mg"), ("x", "m"), ("t", "s"):
        data[name].attrs["units"] = unit
    table = fit(data, known="D*u_xx - V*u/(K + u)", terms="none").equation().estimates
    truth = np.array([0.1e-6 / 60, 0.8e4 / 60, 0.3e4])
    assert (abs(table["value"] - truth) < 3.5 * table["stderr"]).all()
    assert (table["stderr"] < 0.02 * truth).all()
    assert list(table["unit"]) == ["m²/s", "mg/s", "mg"]


def test_a_bound_holds_against_the_data_and_must_name_a_constant():
    x, t = np.arange(16) * np.pi / 8, np.linspace(0, 1, 9)
    data = dataset(np.exp(-0.2 * t[:, None]) * (2 + np.exp(-t[:, None]) * np.sin(x)), x, t, 0.01)
    table = fit(data, known="u_xx + r*u", terms="none", bounds="r > -0.19").equation().estimates
    assert -0.19 <= table.loc["r", "low"] <= table.loc["r", "value"] < -0.188
    with pytest.raises(InputError, match="bounds names h"):
        fit(data, known="u_xx + r*u", bounds="h > 0")


@pytest.mark.slow
def test_an_unknown_function_is_learned_with_a_band_and_stored(simulate, command, tmp_path):
    x, t = np.arange(48) * np.pi / 24, np.linspace(0, 2, 21)
    u = simulate(lambda d, u: d(0.1 * np.exp(u) * d(u, 1), 1), np.sin(x), x, t)[:, 0]
    dataset(u, x, t, 0.002).to_netcdf(tmp_path / "u.nc", engine="h5netcdf")
    printed = command(
        "fit",
        "--data.path=u.nc",
        "--model.known=dx(D(u)*u_x)",
        "--model.terms=none",
    )
    assert "D is learned" in printed
    folder = tmp_path / "lightning_logs" / "version_0"
    command("report", folder)
    assert "Learned function D" in (folder / "report.html").read_text()
    model = load(folder / "checkpoints" / "best.ckpt")
    spread, levels = model.equation().functions["D"], np.linspace(-0.8, 0.8, 9)
    assert (abs(spread(levels) - 0.1 * np.exp(levels)) < 4 * spread.stderr(levels)).all()
    assert spread.stderr(levels).max() < 2e-3
    assert error(model.forecast(u[0], x, t), u) < 2e-3


def test_walls_half_a_cell_beyond_the_samples_are_found():
    x, t = (np.arange(30) + 0.5) / 30, np.linspace(0, 1, 15)[:, None]
    u = 1 + sum(np.exp(-0.02 * (k * np.pi) ** 2 * t) * np.cos(k * np.pi * x) / k for k in (1, 2, 3))
    model = fit(dataset(u, x, t[:, 0]), dynamics="operator")
    assert model.equation().boundary == ("u_x = 0 at x = 0", "u_x = 0 at x = 1")
    assert error(model.forecast(u[0], x, t), u) < 1e-6


def test_a_wrong_law_gets_the_constant_whose_forecasts_are_best():
    x, t = np.arange(32) * np.pi / 16, np.linspace(0, 2, 9)
    rates, k = np.array([0.3, 0.5, 0.7])[:, None, None], np.arange(1, 4)[:, None, None]

    def decay(rates):
        return (np.exp(-rates * t[:, None]) * np.sin(k * x + k)).sum(0)

    equation = fit(dataset(decay(rates), x, t), known="D*u_xx", terms="none").equation()
    best = minimize_scalar(lambda D: np.square(decay(D * k**2) - decay(rates)).sum(), (0, 0.2)).x
    assert equation.verdict.status == "approximate"
    assert equation.constants["D"] == pytest.approx(best, 5e-3)
    assert equation.estimates.loc["D", "stderr"] > 0.05 * best
