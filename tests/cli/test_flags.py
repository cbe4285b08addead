import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("arguments", "code", "expected"),
    [
        (["--help"], 0, "predict"),
        (["fit", "--help"], 0, "--model.known"),
        (["fit", "--model.widht", "3"], 2, "the nearest is --model.width"),
        (["fit", "--max_epochs=3"], 2, "the nearest is --trainer.max_epochs"),
        (["fit", "mine.csv"], 2, "--data.path FILE"),
        (["fitt"], 2, "invalid choice"),
    ],
)
def test_help_and_mistyped_flags_answer_without_loading_torch(arguments, code, expected):
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sdelearn", *arguments],
        capture_output=True,
        text=True,
    )
    assert process.returncode == code
    assert expected in process.stdout + process.stderr
    assert "torch" not in process.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit", "--data.path FILE"),
        ("fit --data.path absent.mat", "absent.mat"),
        ("fit --config absent.yaml", "absent.yaml"),
        ("fit --data Burger", "one of FileData, Burgers"),
        ("fit --data Burgers --data.path a.mat", "path"),
        ("fit --data Burgers --model.depth two", "model.depth"),
        ("fit --data Burgers --model.depth 0", "from 1 to 32"),
        ("fit --data Burgers --model.loss l1", "full or detached"),
        ("fit --data Burgers --model.adjoint true", "--model.optimizer"),
        ("fit --data Burgers --model.known -u_xx --model.dynamics network", "operator"),
        ("fit --data Burgers --data.basis hermite", "chebyshev"),
        ("fit --data Burgers --data.order -3", "whole numbers"),
        ("fit --data Burgers --data.batch_size 0", "1 or more"),
        ("fit --data Burgers --data.noise -1", "from 0 to 100"),
        ("fit --data Burgers --data.val_size 0", "from 1 to a million"),
        ("fit --data AdvectionDiffusion --data.dimensions 4", "1, 2 or 3"),
        ("fit --data AdvectionDiffusion --data.dimensions 3 --data.train_size 1000000", "memory"),
        ("fit --data HeavyTails --data.basis mapped_jacobi:1e9", "told apart"),
        ("fit --data.path a.csv --data.decimal x", "--data.decimal must be"),
        ("fit --data null", "required: data"),
        ("fit --data Burgers --model.known v_xx --data.train_size 2", "names v_xx"),
        ("fit --data Burgers --trainer.strategy ddp_spawn", "Use ddp"),
        ("fit --data Burgers --trainer.max_time soon", "max_time"),
        ("fit --data Burgers --trainer.precision 16-mixed", "64-true"),
        ("fit --data Burgers --trainer.accelerator abacus", "accelerator"),
        ("fit --data Burgers --trainer.devices 0", "devices"),
        ("fit --data Burgers --trainer.gradient_clip_val 1", "gradient_clip_val"),
        ("fit --data Burgers --trainer.default_root_dir occupied/runs", "can write to"),
        ("fit --data Burgers --data.cache_dir occupied/cache", "can write to"),
        ("test", "--ckpt_path"),
        ("test --ckpt_path absent.ckpt", "best.ckpt"),
    ],
)
def test_bad_setting_gets_one_short_message(command, arguments, message):
    Path("occupied").touch()
    with pytest.raises(SystemExit, match=message) as exit:
        command(*arguments.split())
    assert len(exit.value.code) < 400
    assert not list(Path().glob("lightning_logs/*"))
