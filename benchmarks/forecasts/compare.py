"""Error against CPU time, and peak memory: sdelearn, the paper's recipe, FNO and opinf.

    python -m benchmarks.forecasts.compare [--seeds 1] [--tasks burgers,advection]

Processes run one at a time, on one thread. Each peer gets the time that sdelearn took with that
seed; the paper's recipe gets 250 epochs. Finished runs are kept in build/benchmark.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from statistics import median

from benchmarks.forecasts.tasks import PAPER, TASKS, export
from benchmarks.pages import DOCS, publish, scientific
from benchmarks.workspace import PUBLIC_DATA, STORE, one_thread
from sdelearn.plots.panel import COLOURS, Panel, montage, png

METHODS = {"sdelearn": "sdelearn", "paper": "paper's recipe", "fno": "FNO", "opinf": "opinf"}


def measure(method: str, name: str, seed: int) -> dict:
    result, data = STORE / f"{name}-{method}-{seed}.json", STORE / f"{name}-{seed}.npz"
    if not result.exists():
        if not data.exists():
            export(TASKS[name], seed, data)
        flags = {"sdelearn": TASKS[name].flags, "paper": PAPER}
        budget = 0 if method in flags else measure("sdelearn", name, seed)["seconds"]
        arguments = [method, name, seed, data, budget, result, *flags.get(method, ())]
        with tempfile.TemporaryDirectory() as empty:  # so that no cache helps
            command = [
                sys.executable,
                "-m",
                "benchmarks.forecasts.contestant",
                *map(str, arguments),
            ]
            subprocess.run(command, cwd=empty, env=one_thread(), check=True)
        shown = {k: v for k, v in json.loads(result.read_text()).items() if k != "curve"}
        print(name, method, seed, shown, flush=True)
    return json.loads(result.read_text())


def error(runs: list[dict], key: str = "error") -> str:
    return scientific(median(run[key] for run in runs)) if key in runs[0] else ""


def seconds(runs: list[dict], until: str = "seconds") -> str:
    """Beyond imports."""
    return f"{median(run.get(until, run['seconds']) - run['imports'] for run in runs):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--tasks", default=",".join(TASKS))
    options = parser.parse_args()
    STORE.mkdir(parents=True, exist_ok=True)
    names = options.tasks.split(",")
    if "burgers_16" in names and not (PUBLIC_DATA / "burgers_train_16.pt").exists():
        print(f"Skipping burgers_16: its files are not in {PUBLIC_DATA}. Set SDELEARN_PUBLIC_DATA.")
        names.remove("burgers_16")

    rows, panels = [], []
    for name in names:
        panel = Panel(TASKS[name].title, "CPU seconds since launch", "test error")
        points = []
        for method in TASKS[name].methods:
            runs = [measure(method, name, seed) for seed in range(options.seeds)]
            row = [TASKS[name].title * (method == "sdelearn"), METHODS[method]]
            row += [error(runs), error(runs, "extrapolation"), seconds(runs, "trained")]
            row += [seconds(runs), f"{max(run['megabytes'] for run in runs):.0f}"]
            rows.append(row)
            colour = COLOURS[list(METHODS).index(method)]
            for seed, run in enumerate(runs):
                times, curve = zip(*run["curve"], (run["seconds"], run["error"]), strict=True)
                panel.line(
                    times,
                    curve,
                    METHODS[method] * (seed == 0),
                    color=colour,
                    lw=1.1,
                    marker="o",
                    ms=4,
                    markevery=[-1],
                )
                points += curve
        panel.logarithmic([min(point, 1.0) for point in points])
        panels.append(panel)
    header = ["problem", "method", "test error", "out to t = 1.5", "s to train", "s in all"]
    publish("compare", [*header, "peak MB"], rows)
    (DOCS / "figures" / "compare.png").write_bytes(png(montage(panels, 90, 3)))


if __name__ == "__main__":
    main()
