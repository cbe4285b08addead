"""What a network starts from, and its inputs, against exact solutions."""

import numpy as np
import pytest
import xarray as xr
from lightning import Trainer
from scipy.integrate import solve_ivp

import sdelearn
from sdelearn import SpectralODE
from sdelearn.datamodules import Burgers, FileData

RING, ROD = np.arange(32) * np.pi / 16, np.linspace(0, np.pi, 33)

pytestmark = [
    pytest.mark.usefixtures("command"),
    pytest.mark.filterwarnings("ignore:::lightning.*", "ignore::sdelearn.SdelearnWarning"),
]


def fitted(u, x, t, inputs=None, epochs=1, model=None, **options):
    """The model as a checkpoint gives it back, and the module."""
    arrays = {"u": (("trajectory", "t", "x")[-np.ndim(u) :], np.asarray(u)), **(inputs or {})}
    source = xr.Dataset(arrays, {"x": x, "t": t})
    module = SpectralODE(dynamics="network", **model or {})
    trainer = Trainer(
        max_epochs=epochs, logger=False, enable_progress_bar=False, enable_model_summary=False
    )
    trainer.fit(module, FileData(path=source, inputs=inputs and list(inputs), **options))
    return sdelearn.load(trainer.checkpoint_callback.best_model_path), module


def error(forecast, truth):
    return np.linalg.norm(forecast - truth) / np.linalg.norm(truth)


def on_ring(rate, start, t):
    """u_t = rate(u, u_x, u_xx, t), by Fourier collocation."""
    k = 1j * np.arange(len(RING) // 2 + 1)

    def change(s, u):
        return rate(u, *(np.fft.irfft(k**n * np.fft.rfft(u)) for n in (1, 2)), s)

    return solve_ivp(change, t[[0, -1]], start, "DOP853", t, rtol=1e-10, atol=1e-12).y.T


def waves(random, modes=2):
    k = np.arange(1, modes + 1)[:, None]
    return (
        random.uniform(0.2, 0.4, k.shape) / k * np.sin(k * RING + 7 * random.random(k.shape))
    ).sum(0)


@pytest.mark.slow
def test_linear_dynamics_end_training_at_once_though_snapshots_are_far_apart():
    def exact(a, b, t):  # the second wave turns by more than a radian between snapshots
        t = t[:, None]
        return a * np.exp(-t / 5) * np.sin(RING - t) + b * np.cos(3 * RING - 2.5 * t)

    t, between = np.arange(25) / 2, np.linspace(0, 20, 47)
    options = {"basis": "fourier", "order": 6, "model": {"coordinates": "reduced"}}
    model, module = fitted(exact(1, 0.5, t), RING, t, epochs=50, **options)
    assert module.trainer.current_epoch <= 2
    truth = exact(0.3, 1, between)
    assert error(model.forecast(truth[0], RING, between), truth) < 1e-6
    with pytest.raises(sdelearn.InputError, match="first order"):
        model.forecast(truth[0], RING, between, rate=truth[0])


@pytest.mark.parametrize("coordinates", ["reduced", "stencil"])
@pytest.mark.slow
def test_standing_waves_get_a_hidden_rate(coordinates):
    def exact(a, b, t):  # u_tt = 2 u_xx, with t in hundreds
        k, t = np.array([1, 2])[:, None, None], t[:, None] * 2**0.5 / 100
        return (np.sin(k * RING) * (a * np.cos(k * t) + b * np.sin(k * t)) / k).sum(0)

    t = np.arange(120) * 8.0
    options = {"basis": "fourier", "order": 4, "model": {"coordinates": coordinates}}
    model, module = fitted(exact(1, 0.3, t), RING, t, **options)
    assert module.selection.leader == "second_order_start"
    truth = exact(0.4, -0.8, t)
    rate = np.diff(exact(0.4, -0.8, np.array([-1e-3, 1e-3])), axis=0)[0] / 2e-3
    assert error(model.forecast(truth[0], RING, t, rate=rate), truth) < 1e-5
    bending = -2e-4 * 0.4 * (np.sin(RING) + 2 * np.sin(2 * RING))
    assert error(model.rhs(truth[0], RING, rate=rate), bending) < 1e-5
    with pytest.warns(sdelearn.SdelearnWarning, match="starts from rest"):
        assert error(model.forecast(truth[0], RING, t), exact(0.4, 0, t)) < 1e-5


@pytest.mark.slow
def test_two_standing_shapes_are_linear_in_a_frame_at_rest():
    x, t = np.linspace(-8, 8, 100), np.linspace(0, 8, 41)[:, None]
    u = np.exp(2.2j * t - (x + 1) ** 2 / 2) + x * np.exp(2.9j * t - x**2 / 2)
    model, _ = fitted(u, x, t[:, 0], basis="hermite", order=24, train_until=6)
    assert error(model.forecast(u[30], x, t[30:, 0]), u[30:]) < 1e-5
    rate = 2.2j * np.exp(-((x + 1) ** 2) / 2) + 2.9j * x * np.exp(-(x**2) / 2)
    assert error(model.rhs(u[0], x), rate) < 1e-5


def test_burgers_is_forecast_from_a_new_start_at_a_viscosity_between_those_seen():
    random, t, nu = np.random.default_rng(0), np.linspace(0, 1, 7), [0.2, 0.3, 0.4, 0.25, 0.34]
    *u, new = (on_ring(lambda u, ux, uxx, _, v=v: v * uxx - u * ux, waves(random), t) for v in nu)
    model, _ = fitted(u, RING, t, {"nu": ("trajectory", nu[:-1])}, basis="fourier", order=16)
    assert error(model.forecast(new[0], RING, t, inputs={"nu": nu[-1]}), new) < 1e-5
    assert error(model.forecast(new[0], RING, t, inputs={"nu": 0.2}), new) > 0.03


@pytest.mark.slow
def test_series_in_time_drives_a_rod():
    t = np.linspace(0, 3, 21)

    def exact(w, first):  # u_t = u_xx + sin(wt) sin(x)
        swing = (np.sin(w * t) - w * np.cos(w * t) + w * np.exp(-t)) / (1 + w**2)
        return np.outer(first * np.exp(-t) + swing, np.sin(ROD))

    inputs = {"q": (("trajectory", "t"), np.sin(np.outer([1, 2], t)))}
    model, _ = fitted([exact(1, 1), exact(2, -1)], ROD, t, inputs, basis="chebyshev", order=12)
    new = exact(1.4, 0.5)
    assert error(model.forecast(new[0], ROD, t, inputs={"q": np.sin(1.4 * t)}), new) < 1e-5


@pytest.mark.parametrize(("coordinates", "order"), [("reduced", 6), ("stencil", 7)])
@pytest.mark.slow
def test_field_is_a_source_that_may_come_on_another_grid(coordinates, order):
    random, t = np.random.default_rng(0), np.linspace(0, 1, 11)

    def run():
        a, b, c = random.uniform(0.5, 1.5, 3)
        source = lambda s, x=RING: a * np.sin(x - b * s) + c * np.cos(2 * x + s)  # noqa: E731
        return on_ring(lambda u, ux, uxx, s: 0.3 * uxx + source(s), waves(random), t), source

    (*u, new), (*sources, source) = zip(*(run() for _ in range(5)), strict=True)
    inputs = {"f": (("trajectory", "t", "x"), [one(t[:, None]) for one in sources])}
    options = {"basis": "fourier", "order": order, "model": {"coordinates": coordinates}}
    model, _ = fitted(u, RING, t, inputs, **options)
    x = np.linspace(0, 2 * np.pi, 49)
    given = xr.DataArray(source(t[:, None], x), {"t": t, "x": x})
    assert error(model.forecast(new[0], RING, t, inputs={"f": given}), new) < 2e-4


@pytest.mark.slow
def test_network_learns_a_law_that_is_not_linear_in_its_input():
    t, k = np.linspace(0, 1, 6), np.linspace(0.5, 1.5, 12)
    u = [np.outer(np.exp(-(one**2) * t), np.sin(RING)) for one in [*k, 0.97]]
    model, module = fitted(
        u[:-1],
        RING,
        t,
        {"k": ("trajectory", k)},
        12,
        {"coordinates": "reduced"},
        order=2,
        basis="fourier",
    )
    assert module.selection.leader == "network"
    assert error(model.forecast(u[-1][0], RING, t, inputs={"k": 0.97}), u[-1]) < 1e-4


def test_burgers_is_forecast_to_the_solvers_accuracy_from_evenly_spaced_samples():
    module, data = SpectralODE(), Burgers(val_size=5, test_size=1)
    Trainer(logger=False, enable_progress_bar=False, enable_model_summary=False).fit(module, data)
    t = np.linspace(0, 1.2, 7)[:, None]
    first, second = 1.2 * np.exp(-(np.pi**2) * t / 10), 0.3 * np.exp(-2 * np.pi**2 * t / 5)
    for x in np.linspace(-1, 1, 257), np.linspace(-1, 1, 32, endpoint=False):
        phi = 5 + first * np.sin(np.pi * x) + second * np.cos(2 * np.pi * x)
        slope = np.pi * (first * np.cos(np.pi * x) - 2 * second * np.sin(2 * np.pi * x))
        u = -slope / (5 * phi)
        assert error(module(u[0], x, t[:, 0]), u) < 1e-8
