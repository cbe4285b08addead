import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import sdelearn
from sdelearn import checkpoint

FIXTURES = Path(__file__).parent / "fixtures"


class Trap:
    def __reduce__(self):
        return Path("sprung").touch, ()


@pytest.fixture
def content(trained):
    return checkpoint.read(trained / "checkpoints" / "best.ckpt")


@pytest.mark.parametrize("kind", ["network", "operator"])
def test_format_1_still_forecasts_tests_and_resumes(command, plume, kind):
    path = FIXTURES / f"{kind}_1.ckpt"
    x, t = np.linspace(-8, 9, 150), [0, 0.5]
    np.testing.assert_allclose(
        sdelearn.load(path).forecast(plume(x, 0), x, t), plume(x, t), atol=5e-3
    )
    assert "relative L²" in command("test", "--ckpt_path", path)
    assert "Next:" in command(
        "fit", "--ckpt_path", path, "--trainer.max_epochs=7", "--trainer.logger=false"
    )


def test_first_config_still_runs(command):
    assert "Next:" in command("fit", "--config", FIXTURES / "config_1.yaml")


@pytest.mark.parametrize("suffix", ["nc", "npz"])
def test_forecast_of_format_1_still_reads(plume, suffix):
    table = sdelearn.read(FIXTURES / f"forecast_1.{suffix}").to_xarray()
    np.testing.assert_allclose(table["u"][0], plume(table["x"].values, table["t"]), atol=1e-5)


def test_pickled_code_is_not_run(command, content):
    torch.save(content | {"extra": Trap()}, "trap.ckpt")
    with pytest.raises(SystemExit, match="not a checkpoint"):
        command("test", "--ckpt_path=trap.ckpt")
    assert not Path("sprung").exists()


@pytest.mark.parametrize("place", ["data", "model", "trainer", "dynamics", "hyper_parameters"])
def test_nothing_that_a_checkpoint_names_is_imported(command, content, monkeypatch, place):
    Path("planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(Path.cwd())
    foreign, stored = {"class_path": "planted.Thing"}, content["sdelearn"]
    if place == "hyper_parameters":
        content[place] = content["datamodule_hyper_parameters"] = {"_class_path": "planted.Thing"}
    elif place == "dynamics":
        stored["model"]["dynamics"]["name"] = "planted.Thing"
    else:
        stored["settings"][place] |= {
            "data": foreign,
            "model": {"known": foreign},
            "trainer": {"logger": "planted.Thing"},
        }[place]
    torch.save(content, "planted.ckpt")
    flags = ["fit", "--ckpt_path=planted.ckpt", "--trainer.logger=false"]
    if place == "hyper_parameters":
        command(*flags)
    else:
        with pytest.raises(SystemExit, match="damaged"):
            command(*flags)
    assert "planted" not in sys.modules


def test_damage_of_any_kind_is_reported(tmp_path, trained, content):
    whole = (trained / "checkpoints" / "best.ckpt").read_bytes()
    weights = content["sdelearn"]["model"]["dynamics"]["weights"]["perceptron.head.weight"]
    flipped = bytearray(whole)
    flipped[whole.rindex(weights.numpy().tobytes()) + 3] ^= 1
    for damaged in (b"", b"text", whole[: len(whole) // 2], flipped):
        (tmp_path / "bad.ckpt").write_bytes(damaged)
        with pytest.raises(sdelearn.InputError, match="damaged"):
            sdelearn.load(tmp_path / "bad.ckpt")


def test_missing_remote_and_newer_checkpoints_are_refused(tmp_path, content):
    content["sdelearn"]["format"] += 1
    torch.save(content, tmp_path / "newer.ckpt")
    cases = {
        tmp_path / "newer.ckpt": "Upgrade",
        tmp_path / "absent": "no checkpoint",
        "http://127.0.0.1/a.ckpt": "Download",
    }
    for path, message in cases.items():
        with pytest.raises(sdelearn.InputError, match=message):
            sdelearn.load(path)
