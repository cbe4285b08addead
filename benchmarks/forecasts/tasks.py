"""The data that every method in a benchmark gets, as plain arrays."""

import gc
import importlib
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.workspace import PUBLIC_DATA, ROOT


@dataclass(frozen=True)
class Task:
    """
    Attributes:
        flags: of `sdelearn fit`.
        points: along each axis of the grid that forecasts start from and are scored on.
        stride: how far grid methods may thin that grid, to their advantage, and still resolve it.
        repeats_end: whether the grid has both ends of a period. Grid methods get only the first.
    """

    title: str
    flags: tuple[str, ...]
    points: int = 128
    stride: int = 1
    repeats_end: bool = False
    methods: tuple[str, ...] = ("sdelearn", "fno", "opinf")


def _config(name: str) -> str:
    return f"--config={ROOT / 'configs' / name}.yaml"


PAPER = (_config("paper/advection_diffusion"), "--trainer.max_epochs=250")
TASKS = {
    "advection": Task(
        "advection–diffusion",
        (_config("advection_diffusion"),),
        stride=2,
        methods=("sdelearn", "paper", "fno", "opinf"),
    ),
    "noisy": Task(
        "the same, σ = 1e-3",
        (_config("advection_diffusion"), "--data.noise=1e-3"),
        points=256,
        stride=4,
    ),
    "burgers": Task("Burgers", (_config("burgers"),), points=257, stride=8, repeats_end=True),
    "wave_packet": Task("wave packet", (_config("wave_packet"),), points=80, methods=("sdelearn",)),
    "burgers_16": Task(
        "burgers_16.pt",
        (
            f"--data.path={PUBLIC_DATA / 'burgers_train_16.pt'}",
            f"--data.test_path={PUBLIC_DATA / 'burgers_test_16.pt'}",
        ),
    ),
}


def export(task: Task, seed: int, target: Path) -> None:
    """Write x, and for each split its times, its observed values and its true ones."""
    import torch

    from sdelearn.cli.train import configure
    from sdelearn.datamodules import FileData
    from sdelearn.spectral import Points

    data = configure([*task.flags, f"--data.cache_dir={target.parent / 'export'}"]).data
    data.seed = seed
    data.precompute()
    arrays = {}
    for split in data.splits:
        if isinstance(data, FileData):
            runs = data.parts[split]
            x, times = runs[0].grid[0], np.stack([run.times for run in runs])
            true = observed = np.stack([next(iter(run.values.values())) for run in runs])
        else:
            x = np.linspace(*data.problem.extent, task.points)
            xi, times = data.draws[split]
            points = Points((torch.as_tensor(x),) * len(data.labels.axes))
            true = observed = data.problem.field(xi, times)(points)[:, :, 0].numpy()
            if data.noise:  # the very samples that sdelearn trains on
                sampled = [
                    data._observe(split, n, slice(None)).values[:, 0] for n in range(len(xi))
                ]
                observed = torch.stack(sampled).numpy()
        arrays |= {f"{split}_times": times, f"{split}_true": true, split: observed}
    np.savez(target, x=x, **arrays)


def import_lightning() -> float:
    """As the command does, with the garbage collector off. Returns the CPU seconds so far."""
    gc.disable()
    importlib.import_module("lightning.pytorch")
    gc.freeze()
    gc.enable()
    return time.process_time()


def relative_error(forecast: np.ndarray, true: np.ndarray) -> float:
    """The mean relative L² error of arrays (trajectory, time, *point) on a uniform grid."""
    axes = tuple(range(2, true.ndim))
    return float(np.sqrt(((forecast - true) ** 2).sum(axes) / (true**2).sum(axes)).mean())
