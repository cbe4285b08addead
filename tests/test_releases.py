"""What users stored with a release still opens whole. `make.py` beside the files made them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import sdelearn
from sdelearn import checkpoint
from sdelearn.cli.train import configure
from sdelearn.observations.description import FORMAT_VERSION
from sdelearn.plots import archive
from sdelearn.run.metrics import FORMAT as METRICS_FORMAT
from sdelearn.training.stored import unpack_leaderboard

STORED = Path(__file__).parent / "fixtures" / "version_1"
KINDS = sorted(path.parent.name for path in STORED.glob("*/config.yaml"))
SECOND, THIRD = STORED.with_name("version_2"), STORED.with_name("version_3")

pytestmark = pytest.mark.filterwarnings("ignore::sdelearn.SdelearnWarning")


@pytest.fixture(params=KINDS)
def run(request, command):
    """A copy of a stored run, and the flags that say where its data are now."""
    folder = Path(shutil.copytree(STORED / request.param, "lightning_logs/version_0"))
    path = yaml.safe_load((folder / "config.yaml").read_text())["data"]["init_args"].get("path")
    return folder, [f"--data.path={STORED / Path(path).name}"] if path else []


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.mark.parametrize("name", ["best.ckpt", "last.ckpt"])
def test_checkpoint_forecasts_the_same(run, name):
    stored = np.load(run[0] / "expected.npz")
    model = sdelearn.load(run[0] / "checkpoints" / name)
    found = model.forecast(stored["start"], tuple(stored["axes"]), stored["times"])
    np.testing.assert_allclose(found, stored["u"], atol=1e-7 * abs(stored["u"]).max())


def test_checkpoint_tests_the_same_and_reports(command, run):
    folder, flags = run
    printed = command("test", "--ckpt_path", folder / "checkpoints/best.ckpt", *flags)
    assert f"{metrics(folder)['test/persistence']:.3e}" in printed
    row = next(line for line in printed.splitlines() if line.startswith("test "))
    assert float(row.split()[1]) == pytest.approx(metrics(folder)["test/relative_l2"], 1e-3, 1e-9)
    assert "Wrote" in command("report", folder)


def test_run_resumes_in_its_folder_and_keeps_its_metrics_keys(command, run):
    folder, flags = run
    before = metrics(folder)
    limits = ["--trainer.max_epochs=3", "--trainer.logger=false"]
    command("fit", "--ckpt_path", folder / "checkpoints/last.ckpt", *flags, *limits)
    after = metrics(folder)
    assert after.keys() >= before.keys()
    assert after["epochs"] == before["epochs"] + 1
    assert after[f"val/{after['dynamics']}"] <= before[f"val/{before['dynamics']}"]


@pytest.mark.parametrize(
    "run",
    [pytest.param(k, marks=[pytest.mark.slow] * (k == "parts")) for k in KINDS],
    indirect=True,
)
def test_config_still_runs(command, run):
    folder, flags = run
    limits = ["--trainer.max_epochs=1", "--trainer.logger=false"]
    command("fit", "--config", folder / "config.yaml", *flags, *limits)
    repeated = metrics(folder.with_name("version_1"))
    assert repeated["test/persistence"] == pytest.approx(metrics(folder)["test/persistence"], 0.01)


@pytest.mark.parametrize(
    ("kind", "shown"), [("file", "0.10095"), ("reduced", "hermite of order 3")]
)
def test_findings_still_make_a_report(command, kind, shown):
    command("report", STORED / kind, "--output=page.html")
    assert shown in Path("page.html").read_text()


@pytest.mark.parametrize("suffix", ["nc", "npz", "csv"])
def test_forecast_file_still_reads_and_is_written_the_same(command, suffix):
    name, model = f"forecast.{suffix}", STORED / "file/checkpoints/best.ckpt"
    flags = ["--data.path", STORED / "rod.npz", "--times=1,1.5", "--output", name]
    command("predict", "--ckpt_path", model, *flags)
    stored, written = (sdelearn.read(path).to_xarray()["u"] for path in (STORED / name, name))
    np.testing.assert_allclose(written, stored, atol=1e-7)
    x = stored["x"].values
    np.testing.assert_allclose(stored[0, 1], 1 + np.exp(-1.5) * np.sin(np.pi * x), atol=1e-3)


def test_every_format_that_is_written_has_a_fixture():
    """Whoever raises a version must store files of it, and then update these numbers."""
    assert (checkpoint.FORMAT, archive.FORMAT, METRICS_FORMAT, FORMAT_VERSION) == (3, 3, 1, 1)


@pytest.mark.parametrize("kind", sorted(p.parent.name for p in SECOND.glob("*/config.yaml")))
def test_second_format_opens_whole_and_gives_the_same_answers(kind):
    path, stored = SECOND / kind / "checkpoints/last.ckpt", np.load(SECOND / kind / "expected.npz")
    model, results = sdelearn.load(path), metrics(SECOND / kind)
    arguments = {name: stored[name] for name in ("u0", "x", "t", "rate") if name in stored}
    arguments["inputs"] = {"power": stored["power"]} if "power" in stored else None
    arguments["boundary"] = tuple(stored["boundary"]) if "boundary" in stored else None
    np.testing.assert_allclose(model.forecast(**arguments), stored["u"], atol=1e-6)
    if kind != "shock":  # whose band takes seconds, and is stored as the others are
        slack = 1e-6 + np.ptp(stored["band"], axis=0).max() / 50
        np.testing.assert_allclose(model.interval(**arguments), stored["band"], atol=slack)

    leaderboard = unpack_leaderboard(checkpoint.read(path)[checkpoint.KEY])
    assert {f"val/{name}" for name in leaderboard.candidates} <= results.keys()
    config = (SECOND / kind / "config.yaml").read_text()
    settings = configure(["--config", config]).config()
    assert settings["model"].items() >= yaml.safe_load(config)["model"].items()
    if "estimates" in stored:
        equation = model.equation()
        assert equation.verdict.status == results["status"]
        np.testing.assert_allclose(equation.estimates[["value", "stderr"]], stored["estimates"])
        for name, function in equation.functions.items():
            np.testing.assert_allclose(function(np.array([0.4, 0.7])), stored[name])
        assert bool(equation.functions) == (kind == "function")


@pytest.mark.parametrize("path", sorted(SECOND.glob("features/*.ckpt")), ids=lambda path: path.stem)
def test_each_feature_of_the_second_format_gives_the_same_answers(path):
    model, stored = sdelearn.load(path), np.load(path.with_suffix(".npz"))
    u0, inputs, u, low, high = (
        {key.removeprefix(stem): stored[key] for key in stored if key.startswith(stem)}
        for stem in ("u0.", "inputs.", "u.", "low.", "high.")
    )
    arguments = u0, tuple(stored[axis] for axis in "xy" if axis in stored), stored["t"]
    boundary = tuple(stored["boundary"]) if "boundary" in stored else None
    keywords = {"inputs": inputs or None, "boundary": boundary}
    forecast, band = model.forecast(*arguments, **keywords), model.interval(*arguments, **keywords)
    assert forecast.keys() == u.keys()
    for name in u:
        np.testing.assert_allclose(forecast[name], u[name], atol=1e-6)
        slack = 1e-6 + abs(high[name] - low[name]).max() / 50
        np.testing.assert_allclose([e[name] for e in band], [low[name], high[name]], atol=slack)
    if "estimates" in stored:
        equation = model.equation()
        assert equation.verdict.status == stored["status"]
        estimates = equation.estimates.loc[stored["names"], ["value", "stderr"]]
        np.testing.assert_allclose(estimates.to_numpy(float), stored["estimates"])


def test_second_format_resumes(command):
    folder = Path(shutil.copytree(SECOND / "second_order", "lightning_logs/version_0"))
    before, data = metrics(folder), SECOND / "second_order.npz"
    flags = ["--data.path", data, "--trainer.max_epochs=3", "--trainer.logger=false"]
    command("fit", "--ckpt_path", folder / "checkpoints/last.ckpt", *flags)
    after = metrics(folder)
    assert after.keys() >= before.keys()
    assert after["test/relative_l2"] == pytest.approx(before["test/relative_l2"], 0.01)


def test_second_findings_make_a_report_with_bands_and_residuals(command):
    command("report", SECOND / "driven", "--output=page.html")
    page = Path("page.html").read_text()
    for shown in metrics(SECOND / "driven")["equation"].splitlines()[1], "shaded bands", "speckle":
        assert shown in page


@pytest.mark.parametrize("suffix", ["nc", "npz", "csv"])
def test_forecast_file_with_a_band_still_reads(suffix):
    stored = sdelearn.read(SECOND / f"forecast.{suffix}", fields="u,u_low,u_high").to_xarray()
    start = np.load(SECOND / "driven.npz")["u"][10]
    assert stored["t"].values.tolist() == [1, 1.5]
    np.testing.assert_allclose(stored["u"][0, 0], start, atol=0.01)
    assert ((stored["u_low"] <= stored["u"]) & (stored["u"] <= stored["u_high"])).all()


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("soaking", ["u = 0 at x = inf", "Hidden field at some times", "D during the fit"]),
        ("profiled", ["uptake", "How well the data fix the constants"]),
        ("closure", ["The closure has"]),
    ],
)
def test_third_findings_make_a_report(command, name, shown):
    command("report", THIRD / name, "--output=page.html")
    assert [text for text in shown if text not in Path("page.html").read_text()] == []


def test_config_of_a_stated_experiment_gives_its_estimates_again(command):
    flags = ["--data.path", THIRD / "profiled.npz", "--trainer.logger=false"]
    command("fit", "--config", THIRD / "profiled/config.yaml", *flags)
    before, after = metrics(THIRD / "profiled"), metrics(Path("lightning_logs/version_0"))
    assert after.keys() >= before.keys()
    for name, stored in before["estimates"].items():
        assert after["estimates"][name] == pytest.approx(stored, abs=stored["stderr"] / 10)


@pytest.mark.parametrize("name", ["soaking", "flux", "driven", "spectral", "profiled"])
def test_third_format_gives_the_same_answers_and_resumes(command, name):
    path, stored = THIRD / f"{name}.ckpt", np.load(THIRD / f"{name}.expected.npz")
    model, arguments = sdelearn.load(path), (stored.get("u0"), stored.get("x"), stored["t"])
    # A forecast of a stated experiment is solved to a hundredth of its noise.
    np.testing.assert_allclose(model.forecast(*arguments), stored["u"], atol=3e-5)
    slack = 3e-5 + np.ptp(stored["band"], axis=0).max() / 50
    np.testing.assert_allclose(model.interval(*arguments), stored["band"], atol=slack)
    estimates = model.equation().estimates[["value", "stderr"]].to_numpy(float)
    np.testing.assert_allclose(estimates, stored["estimates"])

    flags = ["--data.path", THIRD / f"{name}.npz", "--trainer.logger=false"]
    command("fit", "--ckpt_path", path, *flags)
    resumed = sdelearn.load("lightning_logs/version_0/checkpoints/best.ckpt").equation()
    assert resumed.constants["D"] == pytest.approx(estimates[0, 0], abs=estimates[0, 1] / 20)
    assert resumed.constants["D"] == pytest.approx(0.25, 0.02)


@pytest.mark.parametrize(
    "name", ["closure", "network", "supplied", "saved_fourier", "saved_chebyshev", "saved_hermite"]
)
def test_third_format_holds_closures_and_networks(name):
    own = torch.nn.Conv1d(1, 1, 3, padding=1) if name == "supplied" else None
    model = sdelearn.load(THIRD / f"{name}.ckpt", closure=own)
    stored = np.load(THIRD / f"{name}.expected.npz")
    arguments = stored["u0"], stored["x"], stored["t"]
    np.testing.assert_allclose(model.forecast(*arguments), stored["u"], atol=1e-5)
    if "band" in stored:
        np.testing.assert_allclose(model.interval(*arguments), stored["band"], atol=1e-4)
