import gc
import os
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import settings

from sdelearn.cli import main

pytest.register_assert_rewrite("processes")

pytest_plugins = ["laws"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")

# Test workers share the cores; the problems are too small to gain from threads.
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)

ROOT = Path(__file__).parent.parent

# By default, searching the libraries' millions of objects for cycles takes a tenth of the time.
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()


def pytest_sessionfinish():
    gc.freeze()


@pytest.fixture(scope="session")
def public_data():
    folder = Path(os.environ.get("SDELEARN_PUBLIC_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the public data files are not in {folder}; set SDELEARN_PUBLIC_DATA")
    return folder.resolve()


@pytest.fixture(autouse=True)
def unseeded(monkeypatch):
    """`seed_everything` leaves its seed in the environment, where data modules find it."""
    monkeypatch.delenv("PL_GLOBAL_SEED", raising=False)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `sdelearn …` in this process, in an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return printed.out + printed.err

    return run


@pytest.fixture(scope="session")
def tiny():
    """Flags for a problem that takes moments. The odd sizes are unequal shares for two ranks."""
    sizes = ["--data.train_size=7", "--data.val_size=3", "--data.test_size=5"]
    return ["--data=AdvectionDiffusion", *sizes, "--trainer.logger=false"]


@pytest.fixture(scope="session")
def plume():
    """An exact solution of u_t = −u_x + u_xx/4, as (time, x)."""

    def solution(x, t, height=3.0, width=1.2, centre=0.3):
        t = np.asarray(t, float)[..., None]
        return height / np.sqrt(t + width) * np.exp(-((x - t - centre) ** 2) / (t + width))

    return solution


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The run folder of the default advection–diffusion config, on a short budget."""
    root = tmp_path_factory.mktemp("trained")
    config = ROOT / "configs" / "advection_diffusion.yaml"
    places = [f"--trainer.default_root_dir={root}", f"--data.cache_dir={root}/cache"]
    main(
        ["fit", f"--config={config}", "--trainer.max_epochs=10", "--trainer.logger=false", *places]
    )
    return root / "lightning_logs" / "version_0"
