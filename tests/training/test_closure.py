"""Closures that are fitted to simulations, and judged on starts stronger than any they saw."""

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import sdelearn
from benchmarks.simulations import fit
from sdelearn.checkpoint import pack_model, unpack_model
from sdelearn.plots import archive

pytestmark = pytest.mark.filterwarnings("ignore::sdelearn.SdelearnWarning")

X, T, K = np.arange(24) * np.pi / 12, np.linspace(0, 3, 13), np.arange(13)


def filtered(u, multiplier):
    return np.fft.irfft(multiplier * np.fft.rfft(u))


def swarm(u):
    return filtered(u, -0.1 * K**2) - filtered(u * filtered(u, 0.3j * K / (1 + K**2 / 3)), 1j * K)


def wave(seed, size=1.0, x=X):
    a, phase = np.random.default_rng(seed).uniform(0, 1, (2, 3, 1))
    k = np.arange(1, 4)[:, None]
    return size * (a / k * np.sin(k * x + 7 * phase)).sum(0) / (a / k).sum()


def run(rate, start):
    def flat(_, u):
        return np.ravel(rate(u.reshape(np.shape(start))))

    path = solve_ivp(flat, T[[0, -1]], np.ravel(start), "DOP853", T, rtol=1e-8, atol=1e-10)
    return path.y.T[:, : len(X)]


def noisy(runs):
    u = np.array(runs)
    u += 0.01 * u.std() * np.random.default_rng(0).standard_normal(u.shape)
    return {"x": X, "t": T, "u": u}


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("closure")
    data = noisy([run(swarm, 1 + wave(seed, 0.5)) for seed in range(5)])
    options = {"axes": "trajectory,t,x", "cache_dir": root, "trainer": {"default_root_dir": root}}
    sdelearn.fit(data, dynamics="closure", verbose=False, **options)
    return root / "lightning_logs" / "version_0"


@pytest.fixture(scope="module")
def model(folder):
    return sdelearn.load(folder / "checkpoints" / "best.ckpt")


def test_a_swarm_is_forecast_from_a_stronger_start_on_another_grid(model):
    truth, other = run(swarm, 1 + wave(9, 0.7)), np.linspace(0, 2 * np.pi, 37, endpoint=False)
    found = model.forecast(1 + wave(9, 0.7, other), other, T, at=X)
    assert model.kind == "closure" and error(found, truth) < 0.01
    assert found.mean(1) == pytest.approx(1, abs=1e-4)
    assert error(model.rhs(truth[3], X), swarm(truth[3])) < 0.05


def test_its_band_holds_the_truth_and_is_narrow(model):
    truth = run(swarm, 1 + wave(9, 0.7))
    low, high = model.interval(truth[0], X, T)
    assert ((low <= truth) & (truth <= high))[1:].mean() > 0.85 and (high - low).mean() < 0.04


def test_its_module_agrees_and_has_true_gradients(model):
    net, start = model.as_module(X), torch.tensor(1 + wave(9, 0.5)[None], requires_grad=True)
    u = net(start, T[:3])
    assert error(u[0].detach().numpy(), model.forecast(start[0].detach(), X, T[:3])) < 1e-5
    (slope,), step = torch.autograd.grad(u.square().sum(), start), torch.tensor(wave(3, 1e-4))
    up, down = (net(start.detach() + s * step, T[:3]).square().sum() for s in (1, -1))
    assert float(slope[0] @ step) == pytest.approx(float(up - down) / 2, 1e-5)


def test_the_report_shows_its_dispersion_and_kernels(folder, command):
    found = archive.load(folder).diagnostics
    dispersion, kernels, flux = found.insides
    k = dispersion.abscissa[:3]
    assert dispersion.curves["growth"][:3] == pytest.approx(
        k**2 * (0.3 / (1 + k**2 / 3) - 0.1), abs=0.02
    )
    assert (kernels.title, flux.title) == ("Kernels", "Flux along x of u")
    command("report", folder)
    assert "It conserves mass." in (folder / "report.html").read_text()


@pytest.mark.slow
def test_a_hidden_field_is_found_beside_known_terms_and_beats_the_law():
    def rate(w):
        return [filtered(w[0], -0.1 * K**2) - 2 * w[1] - w[0] ** 3, w[0] - w[1] / 2]

    data = noisy([run(rate, [wave(seed), 0 * X]) for seed in range(4)])
    model = fit(data, axes="trajectory,t,x", known="0.1*u_xx", terms="neural")
    truth = run(rate, [wave(9, 1.3), 0 * X])
    assert model.dynamics.has_memory and error(model.forecast(truth[0], X, T), truth) < 0.02
    assert model.equation().verdict.status == "none"


def test_a_basis_that_no_closure_takes_is_refused():
    x = np.linspace(0, 20, 40)
    with pytest.raises(sdelearn.InputError, match="chebyshev or hermite"):
        fit({"x": x, "t": T, "u": np.exp(-x - T[:, None])}, dynamics="closure", basis="laguerre")


@pytest.mark.slow
def test_the_best_law_stays_beside_a_closure_that_forecasts_better(command):
    def rate(u):
        return filtered(u, -0.1 * K**2) + 0.1 * np.sin(3 * u)

    data = noisy([run(rate, wave(seed)) for seed in range(3)])
    options = {"known": "D*u_xx + r*u", "terms": "neural", "trainer": {"max_epochs": 1}}
    model = sdelearn.fit(data, axes="trajectory,t,x", verbose=False, **options)
    equation = unpack_model(pack_model(model)).equation()
    assert model.kind == "closure" and "A closure forecasts better" in str(equation)
    assert equation.verdict.status == "approximate" and not equation.candidates.empty
