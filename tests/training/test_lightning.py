"""SpectralODE with Lightning's own Trainer, callbacks, loggers and command line."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from forks import Fork
from lightning import Trainer, seed_everything
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import CSVLogger
from processes import finish
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import sdelearn
from sdelearn import SpectralODE
from sdelearn.callbacks import SaliencyMaps, TimeExtrapolation
from sdelearn.datamodules import AdvectionDiffusion, FileData

X, T = np.linspace(-7, 10, 80), np.linspace(0, 3, 21)
QUIET = {"enable_progress_bar": False, "enable_model_summary": False}
BARE = {"logger": False, "enable_checkpointing": False, **QUIET}

pytestmark = [
    pytest.mark.usefixtures("command"),
    pytest.mark.filterwarnings("ignore:::lightning.*", "error:Some figures could not be made"),
]


def small():
    return AdvectionDiffusion(train_size=7, val_size=3, test_size=3)


@pytest.fixture
def path(plume):
    np.savez("plume.npz", x=X, t=T, u=plume(X, T))
    return Path("plume.npz")


@pytest.mark.parametrize("source", ["problem", "file"])
def test_stock_trainer_fits_tests_and_leaves_a_checkpoint_that_loads(path, plume, source):
    best = ModelCheckpoint(monitor="val/relative_l2")
    callbacks = [best, EarlyStopping("val/relative_l2"), SaliencyMaps(), TimeExtrapolation()]
    trainer = Trainer(max_epochs=8, callbacks=callbacks, **QUIET)
    data = (
        AdvectionDiffusion(val_size=4, test_size=4) if source == "problem" else FileData(path=path)
    )
    module = SpectralODE()
    trainer.fit(module, data)
    (validated,), (tested,) = trainer.validate(module, data), trainer.test(module, data)

    assert tested["test/relative_l2"] < 3e-4
    assert ("test/rhs_error" in tested) == (source == "problem")
    assert validated["val/relative_l2"] == pytest.approx(float(best.best_model_score), 0.05, 5e-7)
    tags = EventAccumulator(trainer.log_dir).Reload().Tags()
    assert {"test/relative_l2", "test/mse", "test/extrapolation_error"} <= set(tags["scalars"])
    assert {"test/saliency", "test/error_over_time"} <= set(tags["images"])
    loaded = SpectralODE.load_from_checkpoint(best.best_model_path)
    for forecast in (module, loaded, sdelearn.load(best.best_model_path).forecast):
        np.testing.assert_allclose(forecast(plume(X, 0), X, T[:6]), plume(X, T[:6]), atol=2e-3)


def test_stock_trainer_gives_the_weights_of_the_command(command):
    seed_everything(3)
    module = SpectralODE(width=5)
    Trainer(max_epochs=2, **BARE).fit(module, small())
    sizes = ["--data.train_size=7", "--data.val_size=3", "--data.test_size=3"]
    flags = ["--model.width=5", "--seed_everything=3", "--trainer.max_epochs=2"]
    command("fit", "--data=AdvectionDiffusion", *sizes, *flags, "--trainer.logger=false")
    other = sdelearn.load("lightning_logs/version_0/checkpoints/best.ckpt")
    weights = (model.dynamics.state_dict() for model in (module.learned(), other))
    torch.testing.assert_close(*weights, rtol=0, atol=0)


@pytest.mark.parametrize(
    ("callback", "figure"), [(SaliencyMaps, "saliency"), (TimeExtrapolation, "error_over_time")]
)
def test_each_callback_works_alone_and_with_a_csv_logger(callback, figure):
    trainer = Trainer(max_epochs=1, callbacks=[callback()], logger=CSVLogger("logs"), **QUIET)
    module, data = SpectralODE(), small()
    trainer.fit(module, data)
    trainer.test(module, data, verbose=False)
    assert {path.name for path in Path(trainer.log_dir).rglob("*.png")} == {f"{figure}.png"}
    columns = pd.read_csv(Path(trainer.log_dir) / "metrics.csv").columns
    assert {"val/relative_l2", "test/mse"} <= set(columns)
    assert ("test/extrapolation_error" in columns) == (callback is TimeExtrapolation)


def test_law_with_nothing_to_learn_is_saved_and_predicts_in_the_users_units(plume):
    trainer = Trainer(logger=False, **QUIET)
    module = SpectralODE(known="-u_x + u_xx/4", terms="none")
    data = FileData(path={"x": X, "t": T, "u": plume(X, T)}, train_until=2)
    trainer.fit(module, data)
    (prediction,) = trainer.predict(
        SpectralODE(), datamodule=data, ckpt_path=trainer.checkpoint_callback.best_model_path
    )
    np.testing.assert_allclose(prediction["t"], T[13:])
    np.testing.assert_allclose(prediction["u"], plume(prediction["x"], prediction["t"]), atol=1e-5)


def test_fitted_module_is_tested_on_other_data_in_its_own_representation(path, plume):
    module = SpectralODE(dynamics="operator")
    Trainer(**BARE).fit(module, FileData(path=path))
    x = np.linspace(-9, 12, 150)
    other = FileData(path={"x": x, "t": T, "dye": 2 * plume(x, T, width=2.0)})
    (tested,) = Trainer(**BARE).test(module, other, verbose=False)
    assert tested["test/relative_l2"] < 1e-6
    assert other.units == module.learned().units


def test_stock_resumption_ends_as_an_uninterrupted_fit_and_refuses_other_settings():
    def fit(epochs, ckpt_path=None, **settings):
        module, trainer = SpectralODE(**settings), Trainer(max_epochs=epochs, logger=False, **QUIET)
        trainer.fit(module, small(), ckpt_path=ckpt_path)
        return module.learned().dynamics.state_dict(), trainer.checkpoint_callback.best_model_path

    _, halfway = fit(2)
    with pytest.raises(sdelearn.InputError, match="optimizer gauss_newton"):
        fit(4, halfway, optimizer="adam")
    torch.testing.assert_close(fit(4, halfway)[0], fit(4)[0], rtol=0, atol=0)


@pytest.mark.slow
def test_users_own_cli_fits_and_tests_and_our_command_leaves_its_folder_alone(
    command, path, monkeypatch
):
    def cli(*arguments):
        monkeypatch.setattr(sys, "argv", ["mine.py", *arguments, f"--data.path={path}"])
        return LightningCLI(SpectralODE, FileData, trainer_defaults=QUIET)

    fitted = cli("fit", "--model.known=D*u_xx", "--trainer.max_epochs=2")
    saved = fitted.trainer.checkpoint_callback.best_model_path
    tested = cli("test", f"--ckpt_path={saved}")
    assert tested.model.learned().equation().constants["D"] == pytest.approx(0.25, 1e-5)
    assert tested.trainer.callback_metrics["test/relative_l2"] < 1e-5

    config = Path(saved).parents[1] / "config.yaml"
    before = config.read_text()
    assert "version_2" in command("fit", "--ckpt_path", saved, "--trainer.max_epochs=3")
    assert config.read_text() == before


@pytest.mark.parametrize("strategy", [pytest.param("ddp", marks=pytest.mark.slow), "ddp_fork"])
def test_two_devices_give_what_one_does(strategy):
    Path("mine.py").write_text(f"""
from lightning import Trainer
from sdelearn import SpectralODE
from sdelearn.callbacks import SaliencyMaps
from sdelearn.datamodules import AdvectionDiffusion

trainer = Trainer(max_epochs=2, devices=2, strategy={strategy!r}, callbacks=[SaliencyMaps()])
module, data = SpectralODE(), AdvectionDiffusion(train_size=7, val_size=3, test_size=3)
trainer.fit(module, data)
(tested,) = trainer.test(module, data)
if trainer.is_global_zero:
    open("error", "w").write(str(tested["test/relative_l2"]))
""")
    finish(Fork(program=["mine.py"]))
    trainer, module, data = Trainer(max_epochs=2, **BARE), SpectralODE(), small()
    trainer.fit(module, data)
    (tested,) = trainer.test(module, data, verbose=False)
    assert float(Path("error").read_text()) == pytest.approx(tested["test/relative_l2"], 1e-5)


def test_mps_gives_way_to_the_cpu(command, tiny, monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr("lightning.fabric.accelerators.MPSAccelerator.is_available", lambda: True)
    trainer, module = Trainer(max_epochs=1, **BARE), SpectralODE()
    assert trainer.strategy.root_device.type == "mps"
    with pytest.warns(sdelearn.SdelearnWarning, match="runs on the CPU"):
        trainer.fit(module, small())
    assert trainer.callback_metrics["val/relative_l2"] < 0.1
    printed = command("fit", *tiny, "--trainer.accelerator=auto", "--trainer.max_epochs=1")
    assert "runs on the CPU" in printed


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Trainer(**BARE).test(SpectralODE(), small()), "not been fitted"),
        (lambda: SpectralODE().learned(), "not been fitted"),
        (lambda: Trainer(**BARE).fit(SpectralODE(), [1, 2]), "sdelearn.datamodules"),
        (lambda: Trainer(precision="bf16-true", **BARE).fit(SpectralODE(), small()), "float64"),
        (lambda: SpectralODE.load_from_checkpoint("http://127.0.0.1/a.ckpt"), "Download"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(sdelearn.InputError, match=message):
        misuse()
