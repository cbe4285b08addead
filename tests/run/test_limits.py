"""The time limit, SIGTERM and progress, in every phase. benchmarks/costs/sigterm.py times them."""

import json
import signal
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from forks import Fork
from processes import finish

import sdelearn
from sdelearn import checkpoint, deadline
from sdelearn.run.trainer import seconds

RUN = Path("lightning_logs/version_0")
X, T = np.linspace(-7, 10, 60), np.linspace(0, 3, 1001)
PHASES = ["Reading", "Choosing", "Expanding", "Finding", "Validating", "Training", "Testing"]
# Holds the main thread at the start of a phase, as a long computation in C would.
STUCK = """
import ctypes, sys
from sdelearn.cli import main
from sdelearn.run.progress import RunProgress

def announce(self, phase):
    if self.shown and phase.startswith(sys.argv[1]):
        print("stuck", flush=True)
        while True:
            ctypes.CDLL(None).sleep(600)

RunProgress.announce = announce
main(sys.argv[2:])
"""


@pytest.fixture
def flags(command, plume):
    np.savez("plume.npz", x=X, t=T, u=plume(X, T))
    return ["fit", "--data.path=plume.npz", "--trainer.max_epochs=1"]


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only when it is read, so that a limit always falls on the same spot."""

    class Clock:
        now = 0.0

        def monotonic(self):
            self.now += 0.1
            return self.now

    monkeypatch.setattr(deadline, "time", Clock())


def test_every_phase_is_announced(command, flags):
    printed = command(*flags, "--model.dynamics=operator", "--trainer.logger=false")
    assert [line.split()[0].rstrip("…") for line in printed.splitlines() if "…" in line] == PHASES


@pytest.mark.usefixtures("clock")
@pytest.mark.slow
def test_time_limit_cuts_each_phase_short_and_keeps_a_model(command, flags, plume):
    printed = command(*flags, "--trainer.max_time=0")
    assert "cut the search for terms short" in printed
    assert "no time to validate" in printed
    assert "The fit has not converged" in printed
    assert "cut the test short" in printed
    assert not json.loads((RUN / "metrics.json").read_text())["whole_test"]
    model = sdelearn.load(RUN / "checkpoints/best.ckpt")
    np.testing.assert_allclose(model.forecast(plume(X, 0), X, [0, 1])[1], plume(X, 1), atol=1e-3)
    assert "test short" not in command("test", "--ckpt_path", RUN / "checkpoints/best.ckpt")


@pytest.mark.usefixtures("clock")
def test_basis_chosen_in_haste_is_not_cached(flags):
    data = sdelearn.datamodules.FileData(path={"x": X, "t": T[:9], "u": np.tanh(X - T[:9, None])})
    with deadline.within(3), pytest.warns(sdelearn.SdelearnWarning, match="choice of basis"):
        data.precompute()
    assert not Path("data/cache").exists()


@pytest.mark.parametrize(
    ("phase", "devices"),
    [
        ("Choosing", 1),
        pytest.param("Finding", 2, marks=pytest.mark.slow),
        ("Validating", 1),
        ("Testing", 1),
    ],
)
def test_sigterm_ends_a_phase_and_leaves_whole_files(command, flags, phase, devices):
    Path("stuck.py").write_text(STUCK)
    more = [f"--trainer.devices={devices}", "--model.dynamics=operator", "--trainer.logger=false"]
    process = Fork(phase, *flags, *more, program=["stuck.py"])
    assert any(line == "stuck\n" for line in process.stdout)
    process.terminate()
    finish(process, -signal.SIGTERM)  # the pipe closes only once the other rank has gone too
    stored = [*Path().rglob("*.ckpt"), *Path().rglob("*.pt")]
    assert len(stored) == {"Choosing": 0, "Finding": 1}.get(phase, 3)
    assert all(map(checkpoint.read_tensors, stored))
    if phase == "Validating":
        assert "u_xx" in command("fit", "--ckpt_path", RUN / "checkpoints/last.ckpt", more[-1])


@pytest.mark.parametrize("limit", ["00:00:01:30", 90, "90", {"minutes": 1.5}, timedelta(0, 90)])
def test_time_limit_takes_its_natural_forms(limit):
    assert seconds(limit) == 90
