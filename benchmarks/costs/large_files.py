"""Peak memory of fitting a part of a file larger than memory, and of reading a long table.

    python -m benchmarks.costs.large_files

The large files hold 10 GB, sparse on disk, of which the selected 100 MB are a travelling wave.
Each measurement runs in a process of its own. Memory is read from Linux's /proc. The exit status
is 1 if a fit peaks above 1.5 GB, or a table above four times its field.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import zarr

from benchmarks.costs.scaling_io import memory
from sdelearn.io import read

SHAPE = (50, 25_000, 1000)  # trajectory, t, x
HINTS = ["--data.axes=trajectory,t,x", "--data.spacing=t=0.0001,x=0.001"]
SELECT = "--data.select=trajectory=7,t=::2"
MOST_FIT_BYTES = 1.5e9
MOST_TABLE_RATIO = 4.0


def write_large(path: Path) -> None:
    t, x = 1e-4 * np.arange(SHAPE[1]), 1e-3 * np.arange(SHAPE[2])
    wave = np.exp(-t[:, None]) * np.sin(2 * np.pi * (x - t[:, None]))
    if path.suffix == ".npy":
        np.lib.format.open_memmap(path, "w+", float, SHAPE)[7] = wave
    elif path.suffix == ".zarr":
        zarr.create_array(path, shape=SHAPE, chunks=(1, 500, 1000), dtype=float)[7] = wave
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("u", SHAPE, float)[7] = wave


def write_table(path: Path, sizes: dict[str, int], shuffled: bool) -> int:
    """Save a long table, and return the size of its field in bytes."""
    axes = [
        np.arange(size) if name == "run" else np.arange(size) / 8 for name, size in sizes.items()
    ]
    table = pd.MultiIndex.from_product(axes, names=sizes).to_frame(index=False)
    table["u"] = np.random.default_rng(0).normal(size=len(table)).round(9)
    (table.sample(frac=1, random_state=0) if shuffled else table).to_csv(path, index=False)
    return 8 * len(table)


def command(arguments: list[str], folder: str) -> tuple[float, int]:
    """Seconds, and the peak of the whole process."""
    from sdelearn.cli import main

    start = time.perf_counter()
    with chdir(folder), redirect_stdout(StringIO()):
        main(arguments)
    return time.perf_counter() - start, memory("VmHWM")


def reading(small: Path, path: Path) -> tuple[float, int]:
    """Seconds, and the peak above a process that has loaded its libraries' code."""
    read(small)
    idle, start = memory("VmRSS"), time.perf_counter()
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    read(path)
    return time.perf_counter() - start, memory("VmHWM") - idle


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--formats", nargs="*", default=["npy", "h5", "nc", "zarr"])
    parser.add_argument("--rows", type=float, default=4e6, help="of the tables; 0 skips them")
    parser.add_argument("--max_time", default="60", help="of each fit, in seconds")
    options, passed = parser.parse_args(), True
    with tempfile.TemporaryDirectory() as folder:
        for suffix in options.formats:
            path = Path(folder, f"large.{suffix}")
            apart(write_large, path)
            fit = ["fit", f"--data.path={path}", SELECT, f"--trainer.max_time={options.max_time}"]
            for arguments in (["inspect", str(path), SELECT], fit):
                seconds, peak = apart(command, [*arguments, *HINTS], folder)
                print(
                    f"{arguments[0]} {path.name}: {peak / 1e9:.2f} GB, {seconds:.0f} s", flush=True
                )
                passed &= peak <= MOST_FIT_BYTES
        rows, small, path = int(options.rows), Path(folder, "small.csv"), Path(folder, "long.csv")
        tables = [
            ({"t": rows // 1000, "x": 1000}, False),
            ({"t": rows // 1000, "x": 1000}, True),
            ({"t": rows // 8, "x": 8}, False),
            ({"run": 10, "t": rows // 25_000, "x": 50, "y": 50}, False),
            ({"run": 10, "t": rows // 25_000, "x": 50, "y": 50}, True),
        ]
        write_table(small, {"t": 9, "x": 9}, False)
        for sizes, shuffled in tables if rows else ():
            field = apart(write_table, path, sizes, shuffled)
            seconds, peak = apart(reading, small, path)
            print(
                f"table {sizes}{' shuffled' * shuffled}: {peak / field:.1f} fields, {seconds:.1f} s"
            )
            passed &= peak <= MOST_TABLE_RATIO * field
    return int(not passed)


if __name__ == "__main__":
    raise SystemExit(main())
