"""A network of the user's own as the right-hand side."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from lightning import Trainer
from torch import nn

import sdelearn
from sdelearn import InputError, SpectralODE, checkpoint
from sdelearn.datamodules import FileData
from sdelearn.dynamics.supplied import SuppliedDynamics
from sdelearn.dynamics.supplied.nodes import Nodes
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import Frame, Points, Space, State
from sdelearn.spectral.bases import make_basis

X, T = np.arange(16) * np.pi / 8, np.linspace(0, 2, 9)
RING = {"basis": "fourier", "order": 6}
RUN = Path("lightning_logs/version_0")
BEST = RUN / "checkpoints/best.ckpt"
BARE = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}

pytestmark = [
    pytest.mark.usefixtures("command"),
    pytest.mark.filterwarnings("ignore:::lightning.*", "ignore:This state lies far"),
]


def waves(phase, spread=0.0, supply=0.0):
    """A solution of u_t = spread u_xx − u/2 + supply."""
    t = T[:, None]
    modes = sum(np.exp(-(0.5 + spread * k**2) * t) * np.sin(k * (X + phase)) for k in (1, 2))
    return modes + 2 * supply * (1 - np.exp(-t / 2))


def runs(**law):
    return {"x": X, "t": T, "u": np.array([waves(phase, **law) for phase in range(5)])}


def pointwise(channels=1):
    torch.manual_seed(0)
    return nn.Conv1d(channels, 1, 1)


def fit(data, net, epochs, **options):
    trainer = {"max_epochs": epochs, "logger": False}
    options = RING | {"learning_rate": 0.15} | options
    return sdelearn.fit(data, closure=net, trainer=trainer, verbose=False, **options)


def test_float32_net_learns_from_fields_and_inputs_in_any_units_and_loads_again():
    supplies = np.array([0.1, 0.5, 0.3, 0.2, 0.4, 0.25])
    u = np.array([waves(phase, supply=one) for phase, one in enumerate(supplies)])
    data = {"x": X, "t": 3600 * T, "u": 1e5 * u, "supply": 1e-4 * supplies}
    net = pointwise(2)
    model = fit(data, net, 90, inputs="supply")
    assert model.kind == "module"
    assert net.weight.dtype == torch.float32
    assert not torch.equal(net.weight, pointwise(2).weight)  # it is trained in place

    truth, fresh = 1e5 * waves(0.7, supply=0.35), pointwise(2)
    for one in model, sdelearn.load(BEST, closure=fresh):
        forecast = one.forecast(truth[0], X, 3600 * T, inputs={"supply": 0.35e-4})
        np.testing.assert_allclose(forecast, truth, atol=2e3)
    assert torch.equal(fresh.weight, pointwise(2).weight)
    module = SpectralODE.load_from_checkpoint(BEST, closure=fresh)
    assert torch.equal(module.closure.weight, net.weight)

    for opened in sdelearn.load, SpectralODE.load_from_checkpoint:
        with pytest.raises(InputError, match=r"^This model is a network of your own"):
            opened(BEST)
        with pytest.raises(InputError, match=r"its weight is \[1, 1, 1\], and the stored"):
            opened(BEST, closure=pointwise(1))


@pytest.mark.slow
def test_net_is_added_to_known_terms():
    """No function of u alone damps the two waves at different rates."""
    model = fit(runs(spread=0.2), pointwise(), 70, known="0.2*u_xx")
    truth = waves(0.7, spread=0.2)
    np.testing.assert_allclose(model.forecast(truth[0], X, T), truth, atol=0.02)


class Drift(nn.Module):
    """−u_x on an even grid, by FFT."""

    def __init__(self, spacing):
        super().__init__()
        self.spacing = nn.Parameter(torch.tensor(spacing, dtype=torch.float64))

    def forward(self, u):
        k = 2 * torch.pi * torch.fft.rfftfreq(u.shape[-1]) / self.spacing
        return torch.fft.irfft(-1j * k * torch.fft.rfft(u), u.shape[-1])


def test_frame_follows_the_rates_on_an_unbounded_axis():
    space, x = Space((make_basis("hermite", 8),)), torch.linspace(-4, 6, 30).double()
    dynamics = SuppliedDynamics(Drift(0.25), Nodes(space, ((-8.0, 10.0, 73),)), [1.0], [])
    frame = Frame(torch.zeros(1, 1).double(), torch.zeros(1, 1).double())
    start = State(torch.eye(9).double()[None, :1], frame)
    with torch.no_grad():
        end = solve(dynamics, start, torch.tensor([[0.0, 2.0]]).double(), Solver())[:, 1]
    assert float(end.frame.shift) == pytest.approx(2, 1e-6)
    moved = space.decode(start, Points((x - 2,)))
    torch.testing.assert_close(space.decode(end, Points((x,))), moved, atol=1e-6, rtol=0)


@pytest.mark.slow
def test_fno_trains_from_its_config_and_every_command_needs_that_config(command):
    pytest.importorskip("neuralop")
    config = Path(__file__).parents[2] / "configs" / "fno.yaml"
    sizes = ["--data.train_size=8", "--data.val_size=2", "--data.test_size=2", "--data.order=14"]
    short = ["--trainer.logger=false", "--model.substeps=1", "--model.learning_rate=0.01"]
    printed = command("fit", "--config", config, *sizes, *short, "--trainer.max_epochs=30")
    errors = json.loads((RUN / "metrics.json").read_text())
    assert errors["test/relative_l2"] < 0.3 * errors["test/persistence"]
    assert b"neuralop" not in BEST.read_bytes()

    x = np.linspace(-1, 1, 32, endpoint=False)
    np.savez("start.npz", x=x, t=[0.0], u=0.01 * np.sin(np.pi * x)[None])
    predict = ["predict", "--data.path=start.npz", "--times=0,0.25", "--output=forecast.npz"]
    resume = ["fit", "--trainer.max_epochs=31", "--trainer.logger=false"]
    assert f"--ckpt_path {BEST} --config {RUN}/config.yaml" in printed
    for arguments in predict, ["test", "--trainer.logger=false"], resume:
        with pytest.raises(SystemExit, match="--config with the file"):
            command(*arguments, "--ckpt_path", BEST)
        command(arguments[0], "--config", RUN / "config.yaml", *arguments[1:], "--ckpt_path", BEST)
    assert json.loads((RUN / "metrics.json").read_text())["epochs"] == 31


def test_dropout_resumes_exactly_and_no_checkpoint_can_name_a_closure(command, monkeypatch):
    def fitted(epochs, ckpt_path=None):
        net = nn.Sequential(nn.Dropout(0.3), pointwise())
        trainer = Trainer(max_epochs=epochs, precision="64-true", **BARE)
        module = SpectralODE(closure=net, solver="dopri5")
        trainer.fit(module, FileData(path=runs(), **RING), ckpt_path=ckpt_path)
        return net.state_dict(), trainer.checkpoint_callback.best_model_path

    _, halfway = fitted(1)
    torch.testing.assert_close(fitted(2, halfway)[0], fitted(2)[0], rtol=0, atol=0)

    Path("planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(Path.cwd())
    content = checkpoint.read(halfway)
    for named in "planted.Thing", {"class_path": "planted.Thing"}:
        content["sdelearn"]["settings"]["model"]["closure"] = named
        torch.save(content, "planted.ckpt")
        with pytest.raises(SystemExit, match="damaged"):
            command("test", "--ckpt_path=planted.ckpt")
        with pytest.raises(InputError):
            SpectralODE.load_from_checkpoint("planted.ckpt")
    assert "planted" not in sys.modules


@pytest.mark.parametrize(
    ("net", "options", "message"),
    [
        (nn.Conv1d, {}, "instance of torch.nn.Module"),
        (nn.Conv1d(3, 1, 1), {}, r"failed.*must map \(batch, 1, 8\)"),
        (nn.Conv1d(1, 2, 1), {}, r"returned the shape \(2, 2, 8\)"),
        (nn.Tanh(), {}, "no parameter"),
        (nn.Conv1d(1, 1, 1), {"optimizer": "gauss_newton"}, "optimizer gauss_newton does not go"),
        (nn.Conv1d(1, 1, 1), {"width": 5}, "width 5 does not go"),
        (nn.Conv1d(1, 1, 1), {"known": "u_xx", "initial": "u = 0"}, "closure does not go"),
    ],
)
def test_unfit_net_or_setting_is_refused(net, options, message):
    with pytest.raises(InputError, match=message):
        fit(runs(), net, 1, **options)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("torch.nn.Absent", "Cannot import"),
        ("pathlib.Path", "no subclass"),
        ({"class_path": "torch.nn.Conv1d", "init_args": {"size": 1}}, "Check its init_args"),
        ({"class": "torch.nn.Conv1d"}, "Write it as"),
    ],
)
def test_bad_entry_in_a_config_is_refused(command, entry, message):
    Path("bad.yaml").write_text(yaml.safe_dump({"data": "Burgers", "model": {"closure": entry}}))
    with pytest.raises(SystemExit, match=message):
        command("fit", "--config=bad.yaml")
