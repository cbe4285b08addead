import sys
from pathlib import Path

import pytest
import torch

import sdelearn
from sdelearn import checkpoint


class Trap:
    def __reduce__(self):
        return Path("sprung").touch, ()


@pytest.fixture
def content(trained):
    return checkpoint.read(trained / "checkpoints" / "best.ckpt")


def test_pickled_code_is_not_run(command, content):
    torch.save(content | {"extra": Trap()}, "trap.ckpt")
    with pytest.raises(SystemExit, match="not a checkpoint"):
        command("test", "--ckpt_path=trap.ckpt")
    with pytest.raises(sdelearn.InputError, match="not a checkpoint"):
        sdelearn.SpectralODE.load_from_checkpoint("trap.ckpt", weights_only=False)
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
        sdelearn.SpectralODE.load_from_checkpoint("planted.ckpt")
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
