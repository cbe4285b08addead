"""Ranks, signals and full disks, with real processes."""

import json
import random
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from forks import Fork
from processes import finish, free_port
from scipy.linalg import expm

from sdelearn import checkpoint

RUN = Path("lightning_logs/version_0")


def assert_same_outcome(first, second, tolerance):
    states = [
        checkpoint.read(run / "checkpoints/last.ckpt")["state_dict"] for run in (first, second)
    ]
    tensors = [{k: v for k, v in state.items() if isinstance(v, torch.Tensor)} for state in states]
    torch.testing.assert_close(*tensors, rtol=tolerance, atol=tolerance)
    results = [json.loads((run / "metrics.json").read_text()) for run in (first, second)]
    errors = [{k: v for k, v in result.items() if "/" in k} for result in results]
    assert errors[0] == pytest.approx(errors[1], rel=1e3 * tolerance, abs=1e-3 * tolerance)


def on_two_ranks(flags, launched):
    """Lightning starts the second rank, unless both are `launched` for it, which is quicker."""
    if not launched:
        return finish(Fork("fit", *flags, "--trainer.devices=2"))
    job = {"TORCHELASTIC_RUN_ID": "test", "MASTER_PORT": free_port(), "GROUP_RANK": "0"}
    job |= {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2"}
    ranks = [Fork("fit", *flags, env=job | {"RANK": n, "LOCAL_RANK": n}) for n in "01"]
    return "".join(map(finish, ranks))


@pytest.mark.parametrize(
    ("flags", "tolerance", "launched"),
    [
        # Plain SGD's weights are sums of its gradients. A last batch of one leaves a rank idle.
        (["--model.optimizer=sgd", "--model.window=9", "--data.batch_size=2"], 1e-13, True),
        pytest.param(
            ["--model.optimizer=adam", "--model.dynamics=operator"],
            1e-6,
            True,
            marks=pytest.mark.slow,
        ),
        (["--data.test_size=67"], 1e-9, False),
    ],
    ids=["sgd", "adam", "gauss_newton"],
)
def test_two_ranks_give_what_one_does(command, tiny, flags, tolerance, launched):
    flags = [*tiny, *flags, "--trainer.max_epochs=2"]
    assert on_two_ranks(flags, launched).count("Next:") == 1
    assert list(RUN.parent.iterdir()) == [RUN]
    # A law gives the encoder a prior, and the states under that prior are a second entry.
    entries = set(Path("data/cache").iterdir())
    assert len(entries) == 1 + ("--model.dynamics=operator" in flags)
    command("fit", *flags)
    assert set(Path("data/cache").iterdir()) == entries
    assert_same_outcome(RUN, RUN.with_name("version_1"), tolerance)


@pytest.mark.slow
def test_two_ranks_temper_the_minibatches_of_a_stencil_as_one_does(command, tiny):
    periodic = ["--data=Burgers", "--data.basis=fourier", "--data.order=6", *tiny[1:]]
    stencil = ["--model.coordinates=stencil", "--model.width=4", "--data.batch_size=4"]
    flags = [*periodic, *stencil, "--trainer.max_epochs=1"]
    on_two_ranks(flags, launched=True)
    command("fit", *flags)
    assert_same_outcome(RUN, RUN.with_name("version_1"), 1e-7)


@pytest.mark.slow
def test_two_nodes_train_both_dynamics_on_a_file_with_figures(command):
    """Waves that turn into each other at random rates obey no local law, so networks compete."""
    x, t = np.arange(24) * np.pi / 12, np.linspace(0, 4, 17)
    waves = np.array([np.ones_like(x), np.sin(x), np.cos(x), np.sin(2 * x), np.cos(2 * x)])
    rates = np.random.default_rng(0).standard_normal((5, 5)) / 2
    turns = np.stack([expm((rates - rates.T) * time) for time in t], 1)
    np.savez("waves.npz", x=x, t=t, u=turns @ waves)
    port = free_port()
    flags = ["fit", "--data.path=waves.npz", "--data.basis=fourier", "--data.order=4"]
    flags += ["--trainer.num_nodes=2", "--trainer.max_epochs=3"]
    nodes = [Fork(*flags, env={"MASTER_PORT": port, "NODE_RANK": rank}) for rank in "01"]
    first, second = map(finish, nodes)
    assert "Chose the" in first
    assert not second.strip()
    assert [path.name for path in RUN.parent.iterdir()] == ["version_0"]
    assert json.loads((RUN / "metrics.json").read_text())["test/relative_l2"] < 1e-3


@pytest.mark.slow
def test_run_killed_at_random_moments_ends_as_an_uninterrupted_one(command, tiny):
    flags = [*tiny, "--data.batch_size=2", "--model.patience=0", "--trainer.max_epochs=12"]
    last, moments = RUN / "checkpoints/last.ckpt", random.Random(0)
    arguments = flags
    for kill in (signal.SIGKILL, signal.SIGTERM):
        before = last.exists() and last.stat().st_mtime_ns
        process = Fork("fit", *arguments)
        while process.returncode is None and (last.exists() and last.stat().st_mtime_ns) == before:
            time.sleep(0.01)
        time.sleep(moments.uniform(0, 0.3))
        process.send_signal(kill)
        finish(process, -kill)
        for file in [*RUN.rglob("*.ckpt"), *Path("data/cache").glob("*.pt")]:
            assert checkpoint.read_tensors(file)
        arguments = ["--ckpt_path", last, "--trainer.logger=false"]
    command("fit", *arguments)
    command("fit", *flags)
    assert_same_outcome(RUN, RUN.with_name("version_1"), 0)


def test_full_disk_is_an_error_and_the_earlier_checkpoint_survives(command, tiny):
    command("fit", *tiny, "--trainer.max_epochs=1")
    command("test", "--ckpt_path", RUN / "checkpoints/last.ckpt", "--trainer.logger=false")
    before = {path: path.read_bytes() for path in (RUN / "checkpoints").iterdir()}

    flags = [
        "--ckpt_path",
        RUN / "checkpoints/last.ckpt",
        "--trainer.max_epochs=3",
        "--trainer.logger=false",
    ]
    output = finish(Fork("fit", *flags, file_size=4096), 1)
    assert "Cannot write" in output
    assert ".ckpt" in output
    assert {path: path.read_bytes() for path in (RUN / "checkpoints").iterdir()} == before


def test_two_jobs_share_one_cache(command, tiny):
    jobs = [Fork("fit", *tiny, "--trainer.max_epochs=1") for _ in range(2)]
    for job in jobs:
        assert "Tip" not in finish(job)
    assert len(list(Path("data/cache").iterdir())) == 1
    assert_same_outcome(RUN, RUN.with_name("version_1"), 0)


@pytest.mark.slow
def test_two_ranks_fit_the_closure_that_one_does(command):
    x, t = np.arange(16) * np.pi / 8, np.linspace(0, 2, 9)[:, None]
    u = [
        sum(np.exp(-t * k / 3) * np.sin(k * (x - t) + k * k * n) for k in (1, 2, 3))
        for n in range(6)
    ]
    np.savez(
        "runs.npz", x=x, t=t[:, 0], u=u + np.random.default_rng(0).normal(0, 0.01, np.shape(u))
    )
    flags = ["--data.path=runs.npz", "--model.dynamics=closure", "--trainer.logger=false"]
    on_two_ranks(flags, launched=True)
    command("fit", *flags)
    two, one = (
        checkpoint.load(run / "checkpoints/best.ckpt").forecast(u[0][0], x, t[:, 0])
        for run in (RUN, RUN.with_name("version_1"))
    )
    assert abs(one - u[0]).max() < 0.03 and abs(two - one).max() < 1e-3
