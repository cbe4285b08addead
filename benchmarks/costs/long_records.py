"""What `sdelearn fit` costs on a record of 35,000 times at 14 probes, with and without a limit.

python -m benchmarks.costs.long_records

The top of a rod follows a few waves, and its foot is sealed. Each row is one whole command, with
its start-up and its figures, so run it on an idle machine. `make measured` runs it too.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.pages import publish

PROBES = np.array([0, 2, 4, 7, 10, 15, 20, 27, 35, 45, 55, 70, 85, 100.0])  # cm
DIFFUSIVITY = 20.0  # cm²/h
TIMES = 0.25 * np.arange(35_000)  # h
LAWS = {"none": [], "`D*u_xx`": ["--model.known=D*u_xx", "--model.terms=none"]}
LIMITS = {"none": [], "20": ["--trainer.max_time=20"]}


def write_record(path: Path) -> None:
    random = np.random.default_rng(0)
    w = 2 * np.pi / np.array([12, 24, 100, 270, 900, 8766])[:, None, None]
    k = np.sqrt(1j * w / DIFFUSIVITY)
    waves = np.exp(1j * (w * TIMES[:, None] + random.uniform(0, 7, w.shape)))
    u = 12 + 2 * (waves * np.cosh(k * (100 - PROBES)) / np.cosh(100 * k)).real.sum(0)
    np.savez(path, u=u + 0.05 * random.standard_normal(u.shape), t=TIMES, x=PROBES)


def row(law: str, limit: str) -> list[str]:
    command = [sys.executable, "-m", "sdelearn", "fit", "--data.path=record.npz"]
    with tempfile.TemporaryDirectory() as empty, chdir(empty):
        write_record(Path("record.npz"))
        start = time.perf_counter()
        with subprocess.Popen(
            [*command, *LAWS[law], *LIMITS[limit]], stdout=subprocess.PIPE, text=True
        ) as process:
            assert process.stdout
            lines = process.stdout.read().splitlines()
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    assert status == 0, "\n".join(lines)
    first = next(n for n, line in enumerate(lines) if line.startswith("u_t = "))
    return [
        law,
        limit,
        f"`{lines[first]}`",
        lines[first + 1].partition("± ")[2],
        "no" if any("has not converged" in line for line in lines) else "yes",
        f"{seconds:.0f}",
        f"{usage.ru_maxrss * 1024 / 1e9:.2f}",
    ]


if __name__ == "__main__":
    titles = ["stated law", "limit, s", "result (truly 20)", "±", "converged", "wall s", "peak GB"]
    publish("long records", titles, [row(*case) for case in product(LAWS, LIMITS)])
