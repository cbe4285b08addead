"""Time and peak memory of reading a file, choosing a basis and encoding, against its size.

    python -m benchmarks.costs.scaling_io

Each measurement runs in a process of its own, on one thread. Memory is read from Linux's /proc.
The exit status is 1 if time grows faster than the size, or memory passes four times the array.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

from sdelearn.encoding.projection.trajectories import encode_trajectories
from sdelearn.encoding.selection.choose import choose
from sdelearn.io import read

GRIDS = {"periodic 1-D": (1000,), "decaying 1-D": (1000,), "decaying 2-D": (100, 125)}
MOST_MEMORY = 4.0
MOST_TIME_GROWTH = 1.3


def write(path: Path, case: str, snapshots: int) -> int:
    """Save a field with 1% noise, and return the size of its array in bytes."""
    names = ("t", "x", "y")
    axes = [np.linspace(0, 1, snapshots)]
    axes += [np.linspace(-8, 8, ticks, endpoint=False) for ticks in GRIDS[case]]
    t, *space = np.meshgrid(*axes, indexing="ij", sparse=True)
    if case.startswith("periodic"):
        u = np.exp(np.sin(np.pi * space[0] / 4 - 6 * t))
    else:
        u = np.exp(-sum((x - t) ** 2 for x in space) / (1 + t)) * (1 + space[0] / 4)
    u += np.random.default_rng(0).normal(0, 0.01 * u.std(), u.shape)
    np.savez(path, u=u, **dict(zip(names, axes, strict=False)))
    return u.nbytes


def load_and_encode(path: Path) -> list[float]:
    """CPU seconds of each stage."""
    marks = [time.process_time()]
    observations = read(path, axes="t,x,y" if "2-D" in path.name else "t,x")
    marks.append(time.process_time())
    choice = choose(observations)
    marks.append(time.process_time())
    encode_trajectories(observations.trajectories, choice.units, choice.encoder)
    marks.append(time.process_time())
    return np.diff(marks).tolist()


def memory(key: str) -> int:
    return 1024 * int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(small: Path, path: Path) -> tuple[list[float], int]:
    """The stages' times, and the peak above a process that has loaded its libraries' code."""
    torch.set_num_threads(1)
    load_and_encode(small)
    idle = memory("VmRSS")
    return load_and_encode(path), memory("VmHWM") - idle


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=float, nargs="+", default=[1e6, 3e6, 1e7])
    sizes = sorted(parser.parse_args().samples)
    passed = True
    print("| field | samples | read, s | choose, s | encode, s | µs a sample | peak ÷ array |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for case, grid in GRIDS.items():
            small, path = Path(folder, f"small {case}.npz"), Path(folder, f"{case}.npz")
            write(small, case, 2)
            rates = []
            for samples in sizes:
                array = write(path, case, round(samples / np.prod(grid)))
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    seconds, peak = pool.apply(measure, (small, path))
                rates.append(1e6 * sum(seconds) / samples)
                figures = " | ".join(f"{x:.2f}" for x in (*seconds, rates[-1], peak / array))
                print(f"| {case} | {samples:.0e} | {figures} |", flush=True)
                passed &= peak <= MOST_MEMORY * array and rates[-1] <= MOST_TIME_GROWTH * rates[0]
    return int(not passed)


if __name__ == "__main__":
    raise SystemExit(main())
