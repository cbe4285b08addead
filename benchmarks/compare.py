"""Error against wall-clock time, and peak memory: sdelearn, the paper's recipe, FNO and opinf.

    python benchmarks/compare.py [--seeds 3] [--tasks burgers,advection]

Processes run one at a time. Each peer gets the time that sdelearn took with that seed; the paper's
advection–diffusion recipe gets 250 epochs. Finished runs are kept in build/benchmark.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from pages import DOCS, publish, scientific
from tasks import PUBLIC_DATA, ROOT, TASKS, export

from sdelearn.plots.panel import COLOURS, Panel, montage, png

METHODS = {"sdelearn": "sdelearn", "paper": "paper's recipe", "fno": "FNO", "opinf": "opinf"}
STORE = ROOT / "build" / "benchmark"


def measure(method: str, name: str, seed: int) -> dict:
    result, data = STORE / f"{name}-{method}-{seed}.json", STORE / f"{name}-{seed}.npz"
    if not result.exists():
        if not data.exists():
            export(TASKS[name], seed, data)
        budget = 0 if method == "sdelearn" else measure("sdelearn", name, seed)["seconds"]
        with tempfile.TemporaryDirectory() as empty:  # so that no cache helps
            arguments = [
                Path(__file__).absolute().with_name("contestant.py"),
                method,
                name,
                seed,
                data,
                time.time(),
                budget,
                result,
            ]
            subprocess.run([sys.executable, *map(str, arguments)], cwd=empty, check=True)
        print(
            name,
            method,
            seed,
            {k: v for k, v in json.loads(result.read_text()).items() if k != "curve"},
            flush=True,
        )
    return json.loads(result.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--tasks", default=",".join(TASKS))
    options = parser.parse_args()
    STORE.mkdir(parents=True, exist_ok=True)
    names = options.tasks.split(",")
    if "burgers_16" in names and not (PUBLIC_DATA / "burgers_train_16.pt").exists():
        print(f"Skipping burgers_16: its files are not in {PUBLIC_DATA}. Set SDELEARN_PUBLIC_DATA.")
        names.remove("burgers_16")

    rows, panels = [], []
    for name in names:
        panel = Panel(TASKS[name].title, "seconds since launch", "test error")
        points = []
        for method in TASKS[name].methods:
            runs = [measure(method, name, seed) for seed in range(options.seeds)]
            errors = [run["error"] for run in runs]
            rows.append(
                [
                    TASKS[name].title * (method == "sdelearn"),
                    METHODS[method],
                    scientific(median(errors)),
                    scientific(max(errors)),
                    scientific(median(run["extrapolation"] for run in runs))
                    if "extrapolation" in runs[0]
                    else "",
                    f"{median(run['seconds'] for run in runs):.0f}",
                    f"{max(run['megabytes'] for run in runs):.0f}",
                ]
            )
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
    publish(
        "compare",
        ["problem", "method", "test error", "worst seed", "out to t = 1.5", "seconds", "peak MB"],
        rows,
    )
    (DOCS / "figures" / "compare.png").write_bytes(png(montage(panels, 90, 3)))


if __name__ == "__main__":
    main()
