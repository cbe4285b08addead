"""APEBench's Burgers, KdV and Kuramoto–Sivashinsky scenarios on a line, by its own metric.

    python -m benchmarks.forecasts.apebench [NAME ...]

Its own package makes the data, in the environment that `make apebench` sets up. The metric is the
geometric mean over 100 steps of the relative error, as a mean over 30 new runs.
"""

import statistics
import subprocess
import sys
import time
import warnings

import numpy as np
import torch

from benchmarks.pages import publish, scientific
from benchmarks.simulations import fit
from benchmarks.workspace import ROOT, STORE, append, read
from sdelearn import SdelearnError

# The best network in one dimension, read off the chart of Koehler and others (2024).
PUBLISHED = {"Burgers": 0.013, "KortewegDeVries": 0.075, "KuramotoSivashinsky": 0.16}
OPTIONS = {"closure alone": {"dynamics": "closure"}, "default fit": {}}
STEPS = 100
MAKE = """
import sys, apebench, numpy
own = getattr(apebench.scenarios.difficulty, sys.argv[1])()
numpy.savez(sys.argv[2], train=own.get_train_data()[:, :, 0], test=own.get_test_data()[:, :, 0])
"""


def score(name: str, options: dict[str, str]) -> dict[str, float | str]:
    if not (path := STORE / f"{name}.npz").exists():
        STORE.mkdir(parents=True, exist_ok=True)
        python = ROOT / ".venv" / "apebench" / "bin" / "python"
        subprocess.run([python, "-c", MAKE, name, path], check=True)
    train, test = np.load(path)["train"], np.load(path)["test"][:, : STEPS + 1].astype(float)
    x, begun = np.arange(train.shape[-1]) / train.shape[-1], time.process_time()
    model = fit(
        {"x": x, "t": np.arange(train.shape[1]), "u": train}, axes="trajectory,t,x", **options
    )
    result: dict[str, float | str] = {"seconds": time.process_time() - begun, "kind": model.kind}
    try:
        with torch.no_grad():
            forecast = model.as_module(x)(torch.tensor(test[:, 0]), torch.arange(STEPS + 1.0))
    except SdelearnError:
        return result | {"error": np.inf}
    errors = np.linalg.norm(forecast.numpy() - test, axis=2) / np.linalg.norm(test, axis=2)
    return result | {"error": statistics.geometric_mean(errors.mean(0)[1:])}


def main() -> None:
    warnings.simplefilter("ignore")
    store, rows = STORE / "apebench.json", []
    for name in sys.argv[1:] or PUBLISHED:
        rows.append([name, str(PUBLISHED[name])])
        for label, options in OPTIONS.items():
            if (key := f"{name}/{label}") not in read(store):
                append(store, key, score(name, options))
            own = read(store)[key]
            print(key, own, flush=True)
            rows[-1].append(f"{scientific(own['error'])} ({own['kind']}, {own['seconds']:.0f} s)")
    if len(rows) == len(PUBLISHED):
        publish("apebench", ["scenario", "best published network", *OPTIONS], rows)


if __name__ == "__main__":
    main()
