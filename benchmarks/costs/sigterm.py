"""How soon SIGTERM ends a fit of a long record: 30,000 times at 14 probes.

python -m benchmarks.costs.sigterm
"""

import subprocess
import sys
import tempfile
import time
from contextlib import chdir

import numpy as np

from benchmarks.pages import publish

FIT = [sys.executable, "-m", "sdelearn", "fit", "--data.path=record.npz", "--data.basis=chebyshev"]
PHASES = ("Reading", "Choosing", "Expanding", "Finding", "Validating", "Training", "Testing")


def write_record() -> None:
    """Soil temperature under a daily and a yearly wave, read every half hour with noise."""
    x, t = np.linspace(0, 1.3, 14), np.arange(30_000)[:, None] / 48
    depths = {period: np.sqrt(0.04 * period / np.pi) for period in (1, 9, 365)}
    u = sum(5 * np.exp(-x / d) * np.sin(2 * np.pi * t / p - x / d) for p, d in depths.items())
    u += 12 + 0.05 * np.random.default_rng(0).standard_normal(u.shape)
    np.savez("record.npz", x=x, t=t[:, 0], u=u)


def seconds_to_end(phase: str) -> float:
    flags = ["--trainer.max_time=20"] * (phase == "Testing") + [f"--data.cache_dir={phase}"]
    with subprocess.Popen(
        [*FIT, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr and any(line.startswith(phase) for line in process.stderr)
        start = time.perf_counter()
        process.terminate()
    return time.perf_counter() - start


def main() -> None:
    write_record()
    slowest = max(map(seconds_to_end, PHASES))
    rows = [["from SIGTERM to the end, in the slowest of seven phases", f"{slowest:.2f} s"]]
    publish("limits", ["what", "measured"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty, chdir(empty):
        main()
