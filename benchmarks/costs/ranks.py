"""One rank against two, on a likelihood fit of many noisy runs of Burgers' equation.

    python -m benchmarks.costs.ranks

Each rank has one thread. The fit to all samples is timed alone, and with the whole command.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.pages import publish
from benchmarks.workspace import one_thread

RUNS, TIMES, POINTS, NOISE = 128, 25, 64, 0.05
FLAGS = ["--data.path=runs.npz", "--model.dynamics=operator", "--trainer.logger=false"]


def simulate() -> None:
    """u_t = −u u_x + u_xx/10 on a ring, by Fourier collocation."""
    random, k = np.random.default_rng(0), np.arange(POINTS // 2 + 1)
    x, t = np.arange(POINTS) * 2 * np.pi / POINTS, np.linspace(0, 1.5, TIMES)
    waves = np.arange(1, 4)[:, None]
    sizes, phases = random.uniform(0, 1, (2, RUNS, 3, 1))
    starts = (sizes / waves * np.sin(waves * x + 2 * np.pi * phases)).sum(1)

    def rate(_: float, flat: np.ndarray) -> np.ndarray:
        u = flat.reshape(RUNS, POINTS)
        return np.fft.irfft(-0.5j * k * np.fft.rfft(u * u) - 0.1 * k**2 * np.fft.rfft(u)).ravel()

    solved = solve_ivp(rate, t[[0, -1]], starts.ravel(), "DOP853", t, rtol=1e-9, atol=1e-11)
    u = solved.y.reshape(RUNS, POINTS, TIMES).swapaxes(1, 2)
    np.savez("runs.npz", x=x, t=t, u=u + NOISE * u.std() * random.standard_normal(u.shape))


def work(flags: list[str]) -> None:
    """One rank. Lightning starts the other with the same arguments."""
    from sdelearn.cli import load_command

    configure = load_command("train").configure
    from lightning.pytorch import Callback

    clocks = []

    class Clock(Callback):
        def on_train_batch_start(self, trainer: Any, *args: Any) -> None:
            trainer.strategy.barrier()
            clocks.append(np.array([time.perf_counter(), time.process_time()]))

        on_train_batch_end = on_train_batch_start

    run = configure(flags)
    run.trainer_options["callbacks"] = [Clock()]
    run.fit()
    estimates = run.module.learned().equation().estimates
    spent = np.sum(clocks[1::2], 0) - np.sum(clocks[::2], 0)
    result = dict(zip(["wall", "cpu"], spent, strict=True))
    result["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    result |= {name: list(estimates[name]) for name in ("value", "stderr")}
    Path(f"rank{run.module.global_rank}.json").write_text(json.dumps(result))


def measure(count: int) -> dict[str, Any]:
    """The costs of the slowest rank, and the estimates."""
    flags = [*FLAGS, f"--trainer.devices={count}", f"--data.cache_dir=cache{count}"]
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", __spec__.name, *flags], env=one_thread(), check=True)
    whole = time.perf_counter() - started
    ranks = [json.loads(Path(f"rank{n}.json").read_text()) for n in range(count)]
    worst = {name: max(rank[name] for rank in ranks) for name in ("wall", "cpu", "megabytes")}
    return ranks[0] | worst | {"whole": whole}


def main() -> None:
    simulate()
    one, two = measure(1), measure(2)
    costs = {
        "wall": "the fit to all samples, wall-clock s",
        "cpu": "the same, CPU s of the slower rank",
        "whole": "the whole command, wall-clock s",
        "megabytes": "peak MB of a rank",
    }
    rows = [
        [what, f"{one[key]:.4g}", f"{two[key]:.4g}", f"{one[key] / two[key]:.2f}"]
        for key, what in costs.items()
    ]
    for value, stderr, other in zip(one["value"], one["stderr"], two["value"], strict=True):
        rows.append([f"a constant, ± {stderr:.1g}", f"{value:.8f}", f"{other:.8f}", ""])
    publish("ranks", ["", "one rank", "two ranks", "ratio"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        work(sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as empty, chdir(empty):
            main()
