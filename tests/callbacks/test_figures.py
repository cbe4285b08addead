"""Real, tiny runs, and what they leave for TensorBoard and the report."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from report_pages import Page
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import sdelearn
from sdelearn.callbacks import drawing, figures
from sdelearn.cli import main
from sdelearn.diagnostics import diagnosis
from sdelearn.errors import DivergenceError
from sdelearn.plots import archive
from sdelearn.plots.records import TEST
from sdelearn.report import render

TINY = ["--data.train_size=4", "--data.val_size=2", "--data.test_size=3", "--trainer.max_epochs=1"]
ALWAYS = {"forecast", "residuals", "error_over_time", "spectrum", "saliency"}
NAME = "<script>$x^{$[bold]"

pytestmark = pytest.mark.filterwarnings("error:Some figures could not be made")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "lightning_logs" / "version_0"


def events(run):
    return EventAccumulator(str(run), {"images": 0}).Reload()


def drawn(logged):
    """The figures, whose panels are numbered."""
    return {tag.rstrip("/0123456789") for tag in logged.Tags()["images"]}


def tags(names):
    return {f"{stage}/{name}" for stage in ("val", "test") for name in names}


def heat(x, t):
    """A decaying wave on a periodic line, in units far from one."""
    return 40 * np.exp(-0.002 * t[:, None]) * np.sin(2 * np.pi * (x - 0.02 * t[:, None]) / 50)


@pytest.mark.parametrize(
    ("problem", "shape"),
    [
        (["AdvectionDiffusion"], (10,)),
        pytest.param(["WavePacket", "--data.order=4"], (5, 5), marks=pytest.mark.slow),
    ],
)
def test_tensorboard_file_holds_the_scalars_and_images(run, problem, shape):
    main(["fit", "--data", *problem, *TINY])
    logged, found = events(run), archive.load(run).diagnostics
    assert drawn(logged) == tags(ALWAYS | {"frame", "rhs"})
    assert {"val/best", "test/relative_l2"} <= set(logged.Tags()["scalars"])
    (scalar,) = logged.Scalars("test/extrapolation_error")
    late = found.errors.times > found.errors.horizon
    assert found.errors.lowest[late].min() / 2 < scalar.value < 2 * found.errors.highest[late].max()
    assert found.saliency.values.shape == shape and found.saliency.values.max() > 0


@pytest.mark.slow
def test_stored_run_draws_again_and_restores_the_report(run):
    main(["fit", "--data", "CoolingRod", "--data.order=7", *TINY])
    before = archive.load(run)
    (run / archive.NAME).unlink()
    main(["test", "--ckpt_path", str(run / "checkpoints" / "best.ckpt")])
    assert archive.load(run).metrics == pytest.approx(before.metrics)
    assert len(events(run).Images("test/forecast/1")) == 2
    assert "test/frame" not in drawn(events(run))  # its axis is bounded


@pytest.mark.slow
def test_run_on_arrays_is_shown_in_the_users_units_from_its_folder_alone(run, tmp_path):
    x, t = np.linspace(0, 50, 24, endpoint=False), np.linspace(100, 1100, 21)
    data = xr.Dataset({NAME: (("t", "x"), heat(x, t), {"units": "K"})}, {"t": t, "x": x})
    options = {"dynamics": "operator", "train_until": 800, "trainer": {"max_epochs": 1}}
    sdelearn.fit(data, verbose=False, **options)

    findings, logged = archive.load(run), events(run)
    errors, (forecast,) = findings.diagnostics.errors, findings.diagnostics.forecasts
    assert (errors.start, errors.horizon) == pytest.approx((100, 800))
    np.testing.assert_allclose(errors.times, t[t > 800])
    np.testing.assert_allclose(forecast.model, heat(x, np.array([800, 950, 1100])), atol=0.05)
    start, later = heat(x, t[14:15]), heat(x, t[15:])
    still = np.linalg.norm(later - start, axis=1) / np.linalg.norm(later, axis=1)
    np.testing.assert_allclose(errors.persistence, still, rtol=1e-4)
    assert errors.extrapolation == pytest.approx(errors.forecast.mean())
    assert forecast.reference.name == f"{NAME} (K)" and not findings.new_starts
    assert tags({"extrapolation_error"}) <= set(logged.Tags()["scalars"])
    (text,) = logged.Tensors("test/equation/text_summary")
    assert text.tensor_proto.string_val[0].startswith(b"    u_t = ")

    (tmp_path / "sent").mkdir()
    shutil.copy(run / archive.NAME, tmp_path / "sent")
    page = render(tmp_path / "sent")
    assert "<script" not in page and "u stands for &lt;script&gt;" in page


@pytest.mark.slow
def test_fit_shows_validation_data_only_and_again_after_a_period(run, monkeypatch):
    splits = []
    monkeypatch.setattr(drawing, "_PERIOD", 0)
    monkeypatch.setattr(
        figures.ModelFigures,
        "draw",
        lambda _, module, stage: splits.append(module.diagnosis(stage).split),
    )
    main(["fit", "--data", "AdvectionDiffusion", *TINY, "--trainer.max_epochs=2"])
    assert splits == ["val", "val", "extrapolation", "val"]


def test_diverging_forecast_is_drawn_as_such(run, monkeypatch):
    def diverge(*_):
        raise DivergenceError

    monkeypatch.setattr(diagnosis, "_forecast", diverge)
    main(["fit", "--data", "AdvectionDiffusion", *TINY])
    assert events(run).Scalars("test/extrapolation_error")[0].value == np.inf
    assert drawn(events(run)) == tags(ALWAYS - {"saliency", "residuals"} | {"frame", "rhs"})
    assert np.isfinite(archive.load(run).diagnostics.errors.persistence).all()
    assert "Forecasts that run past the training horizon, t = 0.9, diverge." in render(run)


@pytest.mark.slow
def test_without_a_logger_nothing_is_drawn_or_stored(run):
    arguments = ["fit", "--data", "AdvectionDiffusion", *TINY, "--trainer.logger", "false"]
    program = (
        "import sys; from sdelearn.cli import main; main(sys.argv[1:]);"
        "print([name for name in sys.modules if name.startswith('sdelearn.plots.')])"
    )
    result = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True
    )
    assert "plots.panel" not in result.stdout
    assert {path.name for path in run.iterdir()} == {"checkpoints", "config.yaml", "metrics.json"}


@pytest.mark.parametrize("places", ["probes at their own times", "new places in each snapshot"])
@pytest.mark.slow
def test_samples_that_share_no_grid_are_reported_where_and_when_they_were_read(run, places):
    random, pooled = np.random.default_rng(0), "probes" in places
    t = np.sort(random.uniform(0, 2, 240)) if pooled else np.arange(240) // 12 / 10
    x = random.choice(np.linspace(0, 1, 8), 240) if pooled else random.random(240)
    u = np.exp(-0.1 * np.pi**2 * t) * np.cos(np.pi * x) + random.normal(0, 0.002, 240)
    table = pd.DataFrame({"t": t, "x": x, "u": u})
    sdelearn.fit(table, known="D*u_xx", terms="none", verbose=False)
    found = archive.load(run).diagnostics
    (band,), (forecast,) = found.bands, found.forecasts
    assert band.values.shape == forecast.model.shape and 0 < band.values.max() < 0.03
    assert bool(found.readings) == pooled
    (record,) = archive.load(run).record
    later = table[table.t >= record.times.min()].sort_values(["t", "x"])
    order = np.lexsort((record.positions[:, 0], record.times))
    assert len(later) > 225
    np.testing.assert_array_equal(record.values[order], later.u)
    truth = np.exp(-0.1 * np.pi**2 * later.t) * np.cos(np.pi * later.x)
    np.testing.assert_allclose(record.model[order], truth, atol=0.006)
    assert (record.reach[record.role == TEST] > 0).all() == pooled
    text = Page(render(run)).text
    assert text.index("ut = D·uxx") < text.index("The status is") < text.index("95% interval")
    if pooled:
        (readings,) = found.readings
        np.testing.assert_array_equal(readings.times, t[-len(readings.times) :])
        assert readings.residuals.std() < 0.004
