"""An equation's fit, a step in each `training_step`: what it logs, resumes from and claims."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import LambdaCallback
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from benchmarks.simulations import fit, plume
from sdelearn import SdelearnWarning, SpectralODE, deadline
from sdelearn.datamodules import FileData
from sdelearn.estimation import deviance

X, T = np.linspace(-6, 12, 60), np.linspace(0, 4, 31)
NOISE = 0.02 * np.random.default_rng(0).standard_normal((len(T), len(X)))
DATA = {"x": X, "t": T, "u": plume(X, T, 1.0, 0.2) + NOISE}
GIVEN = {"known": "-c*u_x + D*u_xx", "terms": "none"}
QUIET = {"enable_progress_bar": False, "enable_model_summary": False, "max_epochs": -1}
BARE = {"logger": False, "enable_checkpointing": False, **QUIET}

pytestmark = [
    pytest.mark.usefixtures("command"),
    pytest.mark.filterwarnings("ignore:::lightning.*"),
]


@pytest.mark.parametrize("loss", ["likelihood", "full"])
def test_tensorboard_shows_the_loss_and_each_constant_at_each_step(loss):
    trainer = Trainer(log_every_n_steps=1, enable_checkpointing=False, **QUIET | {"max_epochs": 9})
    clean = {**DATA, "u": plume(X, T, 1.0, 0.2)}
    data = FileData(path=clean if loss == "full" else DATA)
    trainer.fit(SpectralODE(loss=loss, patience=0, **GIVEN), data)
    events = EventAccumulator(trainer.log_dir).Reload()
    steps = [event.step for event in events.Scalars("train/loss")]
    assert steps == list(range(len(steps)))
    assert len(steps) > 1
    for name, truth in ("c", 1.0), ("D", 0.2):
        assert [event.step for event in events.Scalars(f"constants/{name}")] == steps
        assert events.Scalars(f"constants/{name}")[-1].value == pytest.approx(truth, 0.05)


def test_a_fit_that_is_killed_between_two_steps_resumes_to_the_same_constants():
    def save(trainer, module):
        if trainer.current_epoch == 1:
            assert not module.selection.refitted
            trainer.save_checkpoint("killed.ckpt", weights_only=False)

    whole, resumed = SpectralODE(**GIVEN), SpectralODE(**GIVEN)
    first = Trainer(callbacks=[LambdaCallback(on_train_epoch_end=save)], **BARE)
    first.fit(whole, FileData(path=DATA))
    second = Trainer(**BARE)
    second.fit(resumed, FileData(path=DATA), ckpt_path="killed.ckpt")
    assert resumed.selection.refitted
    assert second.global_step == first.global_step
    torch.testing.assert_close(resumed.selection.model.values, whole.selection.model.values)


def test_no_network_is_built_beside_an_exact_law():
    module = SpectralODE()
    Trainer(**BARE).fit(module, FileData(path=DATA))
    assert list(module.selection.candidates) == ["operator"]


@pytest.mark.parametrize("readings", [0, 30, 90])
def test_a_fit_that_the_time_limit_cuts_short_says_so(readings, monkeypatch):
    """The clock ticks when it is read. The constant inside the quotient is searched for."""
    x, t = np.arange(32) * np.pi / 16, np.linspace(0, 3, 31)[:, None]
    u = 1 / (1 + np.exp(-t) * (2 + np.sin(x)))
    u = u + 0.003 * np.random.default_rng(0).standard_normal(u.shape)
    data = FileData(path={"x": x, "t": t[:, 0], "u": u}, basis="fourier", order=12)
    data.precompute()
    module = SpectralODE(known="r*u*(1 - u^m)", terms="none")
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=count().__next__))
    with deadline.within(readings), pytest.warns(SdelearnWarning, match="time|short"):
        Trainer(**BARE).fit(module, data)
    equation = module.learned().equation()
    assert not equation.verdict.exact
    assert "has not converged" in str(equation)


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    assert fit(DATA, **GIVEN).equation().verdict.status == "explains"
    estimate = deviance.estimate
    monkeypatch.setattr(deviance, "estimate", lambda start, _: estimate(start, 0))
    equation = fit(DATA, **GIVEN).equation()
    assert not equation.verdict.exact
    assert "has not converged" in str(equation)


def test_whole_law_on_a_coarse_ring_is_found_to_be_periodic():
    x = np.arange(12) * np.pi / 6
    one, two = (np.exp(-(k**2) * T[:, None] / 5) * np.sin(k * (x - T[:, None])) for k in (1, 2))
    model = fit({"x": x, "t": T, "u": one + two}, **GIVEN)
    np.testing.assert_allclose(model.forecast(two[0], x, T), two, atol=1e-6)


def test_summary_tells_of_a_choice_only_where_it_was_open(command):
    np.savez("plume.npz", **DATA)
    fitting = ["fit", "--data.path=plume.npz", "--trainer.logger=false"]
    assert "Chose the operator, which leaves no structure" in command(*fitting)
    assert "Chose" not in command(*fitting, "--model.dynamics=operator")
