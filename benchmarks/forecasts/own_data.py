"""`sdelearn fit` with default settings on public files, and on a messy table of sensors.

    python -m benchmarks.forecasts.own_data [CASE…]

Finished runs are kept in build/benchmark.
"""

import json
import re
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
import torch

from benchmarks.pages import publish, scientific
from benchmarks.workspace import PUBLIC_DATA, STORE, one_thread
from sdelearn.problems import AdvectionDiffusion


def public(name: str, *flags: str) -> list[str]:
    return [f"--data.path={PUBLIC_DATA / name}", *flags]


def rescaled(length: float, duration: float, amplitude: float) -> list[str]:
    content = scipy.io.loadmat(PUBLIC_DATA / "burgers.mat")
    factors = {"x": length, "t": duration, "usol": amplitude}
    scipy.io.savemat("rescaled.mat", {name: content[name] * f for name, f in factors.items()})
    return ["--data.path=rescaled.mat", f"--data.train_until={5 * duration}"]


def sensors() -> list[str]:
    """100 plumes, each at ten random times and 60 random places, with 1% noise and 5% missing."""
    problem, random = AdvectionDiffusion(), np.random.default_rng(0)

    def field(t: np.ndarray, x: np.ndarray) -> np.ndarray:
        xi = torch.as_tensor(np.array(problem.sample(len(t), random)))[..., None, None]
        return problem.solution(xi, torch.as_tensor(t), [torch.as_tensor(x)]).numpy()

    t, x = random.uniform(0, 1, (100, 10, 1)), random.uniform(-6, 7, (100, 10, 60))
    u = field(t, x)
    u += 0.01 * u.std() * random.normal(size=u.shape)
    u[random.random(u.shape) < 0.05] = np.nan
    columns = np.broadcast_arrays(np.arange(100)[:, None, None], t, x, u)
    table = pd.DataFrame(
        dict(zip(["trajectory", "t", "x", "u"], map(np.ravel, columns), strict=True))
    )
    table.to_csv("sensors.csv", index=False)
    t, x = np.linspace(0, 1, 11), np.linspace(-6, 7, 200)
    np.savez("clean.npz", t=t, x=x, u=field(np.tile(t[:, None], (50, 1, 1)), x))
    return ["--data.path=sensors.csv", "--data.test_path=clean.npz"]


CASES = {
    "burgers.mat, t ≤ 5 → 10": lambda: public("burgers.mat", "--data.train_until=5"),
    "the same, x × 1e-6, t × 1e6, u × 1e6": lambda: rescaled(1e-6, 1e6, 1e6),
    "the same, x × 1e6, t × 1e-6, u × 1e-6": lambda: rescaled(1e6, 1e-6, 1e-6),
    "the same, network only": lambda: public(
        "burgers.mat", "--data.train_until=5", "--model.dynamics=network"
    ),
    "kdv.mat": lambda: public("kdv.mat"),
    "harmonic_osc.mat": lambda: public("harmonic_osc.mat"),
    "kuramoto_sivishinky.mat": lambda: public("kuramoto_sivishinky.mat"),
    "dye_spot.npy, frames 0–14 → 24": lambda: public(
        "dye_spot.npy", "--data.axes=x,y,t", "--data.train_until=14"
    ),
    "data_driven_heat.h5": lambda: public("data_driven_heat.h5"),
    "chi200_ud_smooth.nc": lambda: public("chi200_ud_smooth.nc"),
    "noisy moving sensors, tested on the clean field": sensors,
}


def measure(name: str) -> dict:
    """The metrics of a fit, with its "cpu" seconds."""
    result = STORE / f"{re.sub(r'[^0-9a-z-]+', '_', name)}.json"
    if not result.exists():
        with tempfile.TemporaryDirectory() as empty, chdir(empty):
            command = [sys.executable, "-m", "benchmarks.forecasts.timed_fit", *CASES[name]()]
            subprocess.run(command, env=one_thread(), check=True)
            metrics = json.loads(Path("lightning_logs/version_0/metrics.json").read_text())
            result.write_text(json.dumps(metrics | {"cpu": float(Path("seconds").read_text())}))
    return json.loads(result.read_text())


def error(metrics: dict, key: str = "relative_l2") -> str:
    value = metrics[f"test/{key}"]
    return f"{value:.3f}" if value > 0.05 else scientific(value)


def main() -> None:
    STORE.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in CASES:
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        metrics = measure(name)
        errors = [error(metrics, key) for key in ("relative_l2", "floor", "persistence")]
        rows.append([name, metrics["dynamics"], *errors, f"{metrics['cpu']:.0f}"])
        print(rows[-1], flush=True)
    if not sys.argv[1:]:
        header = ["data", "model chosen", "test error", "floor", "no change", "CPU s"]
        publish("own_data", header, rows)


if __name__ == "__main__":
    main()
