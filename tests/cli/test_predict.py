from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

X = np.linspace(-8, 9, 120)


@pytest.fixture
def predict(command, trained, plume):
    pd.DataFrame({"x": X, "u": plume(X, 0)}).to_csv("start.csv", index=False)

    def run(*flags):
        usual = ["--data.path=start.csv", "--times=0:1:0.1", "--output=forecast.nc"]
        return command("predict", "--ckpt_path", trained / "checkpoints/best.ckpt", *usual, *flags)

    return run


def test_each_format_holds_the_exact_solution(predict, plume):
    for suffix in ("nc", "npz", "csv"):
        assert "Warning" not in predict(f"--output=forecast.{suffix}", "--points", "-2:3:0.5")
    table = pd.read_csv("forecast.csv").pivot(index="t", columns="x", values="u")
    assert table.index.tolist() == [n / 10 for n in range(11)]
    exact = plume(np.arange(-2, 3.1, 0.5), table.index)
    for found in table, np.load("forecast.npz")["u"], xr.load_dataset("forecast.nc")["u"]:
        np.testing.assert_allclose(np.squeeze(found), exact, atol=1e-3)


def test_timed_file_starts_from_its_last_snapshot_up_to_the_first_time(predict, plume):
    t = np.array([0, 0.3, 0.6])
    np.savez("run.npz", x=X, t=t, u=plume(X, t) * [[7], [1], [7]])
    assert "t = 0.3" in predict("--data.path=run.npz", "--times=0.5,0.9")
    np.testing.assert_allclose(
        np.squeeze(xr.load_dataset("forecast.nc")["u"]), plume(X, [0.5, 0.9]), atol=1e-3
    )
    with pytest.raises(SystemExit, match="run forward"):
        predict("--data.path=run.npz", "--times=-1,0")


def test_far_start_is_warned_about(predict, plume):
    np.savez("tall.npz", x=X, u=plume(X, 0, height=90))
    assert "far from the training data" in predict("--data.path=tall.npz")


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--output=start.csv", "start.csv"),
        ("--output=forecast.doc", ".npz"),
        ("--times=1:0:0.1", "START:STOP:STEP"),
        ("--times=0:1:0", "START:STOP:STEP"),
        ("--times=0:1e9:1e-3", "limit"),
        ("--points=0,1;0,1", "axes"),
    ],
)
def test_bad_request_changes_nothing(predict, flag, message):
    before = Path("start.csv").read_bytes()
    with pytest.raises(SystemExit, match=message):
        predict(flag)
    assert [path.name for path in Path().iterdir()] == ["start.csv"]
    assert Path("start.csv").read_bytes() == before
