"""One rank against two, on a closure for many noisy runs of a swarm on a ring.

    python -m benchmarks.costs.closure_ranks

Each rank has one thread. The whole command is timed, with its start-up and its test.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import sdelearn
from benchmarks.pages import publish, scientific
from benchmarks.workspace import one_thread

RUNS, POINTS, NOISE = 256, 64, 0.02
X, T = np.arange(POINTS) * 2 * np.pi / POINTS, np.linspace(0, 4, 25)


def simulate() -> np.ndarray:
    """u_t = u_xx/10 − (u K∗u)_x, by Fourier collocation."""
    random, k, waves = (
        np.random.default_rng(0),
        np.arange(POINTS // 2 + 1),
        np.arange(1, 4)[:, None],
    )
    sizes, phases = random.uniform(0, 1, (2, RUNS, 3, 1))
    starts = 1 + 0.4 * (sizes / waves * np.sin(waves * X + 2 * np.pi * phases)).sum(1)

    def rate(_: float, flat: np.ndarray) -> np.ndarray:
        spectrum = np.fft.rfft(u := flat.reshape(RUNS, POINTS))
        flux = u * np.fft.irfft(0.3j * k / (1 + k**2 / 3) * spectrum)
        return np.fft.irfft(-0.1 * k**2 * spectrum - 1j * k * np.fft.rfft(flux)).ravel()

    solved = solve_ivp(rate, T[[0, -1]], starts.ravel(), "DOP853", T, rtol=1e-9, atol=1e-11)
    u = solved.y.reshape(RUNS, POINTS, len(T)).swapaxes(1, 2)
    np.savez("runs.npz", x=X, t=T, u=u + NOISE * u.std() * random.standard_normal(u.shape))
    return u[0]


def measure(count: int, start: np.ndarray) -> tuple[float, np.ndarray]:
    flags = ["--data.path=runs.npz", "--model.dynamics=closure", "--trainer.logger=false"]
    flags += [f"--trainer.devices={count}", f"--trainer.default_root_dir={count}"]
    command = [sys.executable, "-m", "sdelearn", "fit", *flags, f"--data.cache_dir=cache{count}"]
    begun = time.perf_counter()
    subprocess.run(command, env=one_thread(), check=True)
    seconds = time.perf_counter() - begun
    return seconds, sdelearn.load(next(Path(str(count)).rglob("best.ckpt"))).forecast(start, X, T)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty, chdir(empty):
        truth = simulate()
        (one, first), (two, second) = measure(1, truth[0]), measure(2, truth[0])
    errors = [
        scientific(np.linalg.norm(u - truth) / np.linalg.norm(truth)) for u in (first, second)
    ]
    gap = scientific(np.linalg.norm(first - second) / np.linalg.norm(first))
    rows = [
        ["the whole command, wall-clock s", f"{one:.1f}", f"{two:.1f}", f"ratio {one / two:.2f}"],
        ["a forecast's error", *errors, f"they differ by {gap}"],
    ]
    publish("closure ranks", ["", "one rank", "two ranks", ""], rows)
