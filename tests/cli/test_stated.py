"""A stated experiment through the commands."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from forks import Fork
from processes import finish, free_port
from report_pages import TEXT, Page
from soaking import NOISE, SOAKING, D, T, X, flags, noisy, read_in_turn, readings, soaked, uptake

import sdelearn
from sdelearn import checkpoint
from sdelearn.cli import main

RUN = Path("lightning_logs/version_0")
BEST = RUN / "checkpoints/best.ckpt"
FIT = ["fit", *flags(SOAKING), "--trainer.logger=false"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    root = tmp_path_factory.mktemp("stated")
    np.savez(root / "soak.npz", **readings())
    main([*FIT, f"--data.path={root}/soak.npz", f"--trainer.default_root_dir={root}"])
    return root


@pytest.fixture
def run(stored, command):
    shutil.copytree(stored / RUN, RUN)
    return json.loads((RUN / "metrics.json").read_text())


def mse(printed, row="test"):
    return float(next(line for line in printed.splitlines() if line.startswith(row)).split()[2])


def suggestion(printed):
    return shlex.split(printed.split("Next:\n")[1].splitlines()[0])[1:]


def test_stored_run_tests_the_same_and_makes_a_report(command, run):
    assert run["status"] == "explains"
    assert run["test/mse"] == pytest.approx(np.square(readings()["u"] - soaked())[-6:].mean(), 0.05)
    printed = command("test", "--ckpt_path", BEST, "--trainer.logger=true")
    assert run["equation"] in printed
    assert mse(printed) == pytest.approx(run["test/mse"], 0.02)
    command("report", RUN)
    page = Page((RUN / "report.html").read_text())
    assert "u = 0 at x = inf" in page.text
    assert {("alt", "Readings and fit"), ("alt", "D during the fit")} <= {*page.attributes}


def test_other_data_are_scored_throughout_or_after_a_time(command, run):
    np.savez("other.npz", **readings(2 * D))
    squared_error = np.square(soaked(diffusivity=2 * D) - soaked())
    test = ["test", "--ckpt_path", BEST, "--trainer.logger=false"]
    for flag in "--data.path=other.npz", "--data.test_path=other.npz":
        printed = command(*test, flag)
        assert mse(printed) == pytest.approx(squared_error.mean(), 0.02)
        assert "last 15%" not in printed
    printed = command(*test, "--data.path=other.npz", "--data.train_until=1")
    assert mse(printed) == pytest.approx(squared_error[T > 1].mean(), 0.02)


@pytest.mark.parametrize("flag", ["--data.train_until=1", "--data.test_path=late.npz"])
def test_fit_never_sees_its_test_data(command, flag):
    late, u = T > 1, readings()["u"]
    u[late] += 0.1
    kept = slice(None) if "until" in flag else ~late
    np.savez("soak.npz", x=X, t=T[kept], u=u[kept])
    np.savez("late.npz", x=X, t=T[late], u=u[late])
    printed = command(*FIT, "--data.path=soak.npz", flag)
    assert sdelearn.load(BEST).equation().constants["D"] == pytest.approx(D, 0.005)
    assert mse(printed) == pytest.approx(0.01, 0.02)
    assert mse(printed, "training") == pytest.approx(NOISE**2, 0.25)


def test_predict_writes_a_band_at_other_points(command, run, stored):
    where = ["--times=1,4", "--points=0:2:0.5", "--interval", "--output=out.nc"]
    printed = command("predict", "--ckpt_path", BEST, "--data.path", stored / "soak.npz", *where)
    assert "from the stated start" in printed
    written = sdelearn.read("out.nc", fields="u,u_low,u_high").to_xarray().squeeze()
    truth = soaked(np.arange(5) / 2, [1, 4])
    np.testing.assert_allclose(written["u"], truth, atol=5e-4)
    assert ((written["u_low"] < truth) & (truth < written["u_high"]))[:, 1:].all()


def test_predict_starts_from_a_lone_snapshot(command, run):
    x = np.linspace(0, 5, 41)
    pd.DataFrame({"x": x, "u": soaked(x, [1.0])[0]}).to_csv("start.csv", index=False)
    command("predict", "--ckpt_path", BEST, "--data.path=start.csv", "--times=0,2", "--output=o.nc")
    written = sdelearn.read("o.nc").trajectories[0].values["u"]
    np.testing.assert_allclose(written, soaked(x, [1, 3]), atol=5e-4)


@pytest.mark.parametrize("suffix", ["nc", "csv"])
@pytest.mark.parametrize("kind", ["series", "in turn"])
def test_suggested_forecast_runs(command, kind, suffix):
    series = pd.DataFrame({"t": T, "u": noisy(uptake())})
    (series if kind == "series" else read_in_turn()).to_csv("data.csv", index=False)
    observed = ["--model.observed=-D*u_x at x = 0"] * (kind == "series")
    *predict, _ = suggestion(command(*FIT, "--data.path=data.csv", *observed))
    command(*predict, f"forecast.{suffix}")
    (written,) = sdelearn.read(f"forecast.{suffix}").trajectories
    assert written.times[[0, -1]].tolist() == [2, 4]
    truth = uptake(written.times) if kind == "series" else soaked(X, written.times)
    np.testing.assert_allclose(written.values["u"], truth, atol=1e-3)


@pytest.mark.parametrize("lag", [0, 0.001], ids=["with gaps", "on their own clocks"])
def test_probes_read_in_turn_give_the_start_and_the_ends_together(command, lag):
    def wave(x, t):
        return np.exp(-2 * x) * np.sin(2 * t - 2 * x)

    probes, count = np.linspace(0, 1, 6), 3 if lag else 2
    t = (np.arange(360) // count) / 60 + lag * (np.arange(360) % count)
    x = np.resize(probes, 360)
    pd.DataFrame({"t": t, "x": x, "u": noisy(wave(x, t))}).to_csv("turn.csv", index=False)
    command("fit", "--data.path=turn.csv", "--model.known=D*u_xx", "--model.terms=none", FIT[-1])
    flags = ["--data.path=turn.csv", "--times=1:1.8:0.2", "--output=out.nc"]
    assert "Warning" not in command("predict", "--ckpt_path", BEST, *flags)
    (written,) = sdelearn.read("out.nc").trajectories
    np.testing.assert_allclose(written.values["u"], wave(probes, written.times[:, None]), atol=0.01)


def test_each_run_is_forecast_with_its_own_constant(command):
    np.savez("runs.npz", x=X, t=T, u=[readings()["u"], readings(2 * D, seed=1)["u"]])
    printed = command(*FIT, "--model.known=D[run]*u_xx", "--data.path=runs.npz")
    assert "Warning" not in command(*suggestion(printed), "--interval")
    written = sdelearn.read("forecast.nc", fields="u,u_low,u_high").trajectories
    rows = sdelearn.load(BEST).equation().estimates
    for one, truth, high in zip(written, (D, 2 * D), rows["high"], strict=True):
        np.testing.assert_allclose(one.values["u"], soaked(X, one.times, truth), atol=6e-4)
        np.testing.assert_allclose(one.values["u_high"], soaked(X, one.times, high), atol=3e-5)


def test_censored_readings_and_a_column_name_that_is_markup(command):
    u = readings()["u"].ravel()
    table = {"t": T.repeat(3), "x": np.tile(X, len(T)), TEXT: np.where(u < 0.2, 0, u)}
    pd.DataFrame(table).to_csv("limit.csv", index=False)
    command("fit", *flags(SOAKING), "--data.path=limit.csv", "--data.censored=u < 0.2")
    assert sdelearn.load(BEST).equation().constants["D"] == pytest.approx(D, 0.005)
    command("report", RUN)
    page = Page((RUN / "report.html").read_text())
    assert f"readings censored: {(u < 0.2).sum()}" in page.text
    assert "script" not in page.tags and "<script>alert" in page.text


def test_finished_run_resumes_in_its_folder_and_its_config_runs_again(command, run):
    before = sdelearn.load(BEST).equation().constants
    command("fit", "--ckpt_path", RUN / "checkpoints/last.ckpt", "--trainer.logger=false")
    assert json.loads((RUN / "metrics.json").read_text())["epochs"] > run["epochs"]
    assert sdelearn.load(BEST).equation().constants == pytest.approx(before, 1e-4)
    command("fit", "--config", RUN / "config.yaml", "--trainer.default_root_dir=again")
    assert sdelearn.load("again" / BEST).equation().constants == before


@pytest.mark.slow
def test_two_ranks_give_what_one_does(command, stored):
    job = {"TORCHELASTIC_RUN_ID": "test", "MASTER_PORT": free_port(), "GROUP_RANK": "0"}
    job |= {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2"}
    arguments = [*FIT, "--data.path", stored / "soak.npz"]
    ranks = [Fork(*arguments, env=job | {"RANK": n, "LOCAL_RANK": n}) for n in "01"]
    assert "".join(map(finish, ranks)).count("Next:") == 1
    one, two = (json.loads((root / RUN / "metrics.json").read_text()) for root in (stored, Path()))
    assert two.pop("estimates")["D"] == pytest.approx(one.pop("estimates")["D"])
    assert two | {"seconds": 0} == pytest.approx(one | {"seconds": 0})


@pytest.mark.parametrize(
    "change",
    [
        lambda packed: packed.pop("member"),
        lambda packed: packed["member"].clear(),
        lambda packed: packed["member"]["D"].fill_(torch.nan),
        lambda packed: packed["statement"].update(known="__import__('os').mkdir('ran')"),
        lambda packed: packed.update(covariance=torch.eye(3)),
        lambda packed: packed.update(levels=torch.ones(2)),
        lambda packed: packed.update(sizes={}),
    ],
    ids=["part", "constant", "value", "statement", "covariance", "levels", "sizes"],
)
def test_damaged_checkpoint_is_refused(run, change):
    content = checkpoint.read(BEST)
    change(content[checkpoint.KEY]["model"]["experiment"])
    checkpoint.write_tensors(content, BEST)
    with pytest.raises(sdelearn.InputError, match="is damaged"):
        sdelearn.load(BEST)
    assert not Path("ran").exists()


def test_a_rejected_law_is_not_offered_for_forecasts(command):
    np.savez("waves.npz", x=X, t=T, u=np.sin(9 * T[:, None] - X))
    printed = command(*FIT, "--data.path=waves.npz")
    assert "No short equation explains" in printed and "sdelearn predict" not in printed
