"""`sdelearn fit` with default settings on public files, and on a messy table of sensors.

python benchmarks/own_data.py [CASE…]
"""

import json
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
import torch
from pages import publish, scientific
from tasks import PUBLIC_DATA

from sdelearn.cli import main as sdelearn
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


def main() -> None:
    rows = []
    for name, flags in CASES.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        with tempfile.TemporaryDirectory() as empty, chdir(empty):
            arguments, start = flags(), time.process_time()
            sdelearn(["fit", *arguments])
            seconds = time.process_time() - start
            results = json.loads(Path("lightning_logs/version_0/metrics.json").read_text())
        errors = [results[f"test/{key}"] for key in ("relative_l2", "floor", "persistence")]
        texts = [f"{error:.3f}" if error > 0.05 else scientific(error) for error in errors]
        rows.append([name, results["dynamics"], *texts, f"{seconds:.0f}"])
        print(rows[-1], flush=True)
    if not sys.argv[1:]:
        publish(
            "own_data",
            ["data", "model chosen", "test error", "floor", "no change", "CPU s"],
            rows,
        )


if __name__ == "__main__":
    main()
