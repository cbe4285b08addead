"""One method on one task, in a process of its own, so that its time and memory are its own.

The clock is the process's CPU time. Test errors are measured after it has stopped.
"""

import importlib
import json
import math
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.forecasts import peers
from benchmarks.forecasts.tasks import TASKS, Task, import_lightning, relative_error


def run_sdelearn(flags: list[str], arrays: Any) -> dict[str, Any]:
    imports = import_lightning()
    from lightning.pytorch import Callback

    from sdelearn.cli import load_command

    configure = load_command("train").configure
    models, epochs = [], []

    class Record(Callback):
        def on_train_epoch_end(self, trainer: Any, module: Any) -> None:
            elapsed = time.process_time()
            epochs.append(elapsed)
            if not models or elapsed > 1.3 * models[-1][0]:
                models.append((elapsed, module.learned()))

    run = configure(flags)
    run.trainer_options["callbacks"], run.say = [Record()], lambda _: None
    run.fit()
    cost = _cost(imports) | {"trained": epochs[-1]}

    def error(model: Any, split: str, count: int | None = None) -> float:
        starts, times, true = (arrays[split + part][:count] for part in ("", "_times", "_true"))
        x = (arrays["x"],) * (true.ndim - 2)
        forecasts = [model.forecast(u[0], x, t) for u, t in zip(starts, times, strict=True)]
        return relative_error(np.stack(forecasts)[:, 1:], true[:, 1:])

    final = run.module.learned()
    result = {"error": error(final, "test"), "epochs": len(epochs), **cost}
    if "extrapolation" in arrays:
        result["extrapolation"] = error(final, "extrapolation")
    return result | {"curve": [(elapsed, error(model, "test", 10)) for elapsed, model in models]}


def run_peer(method: str, task: Task, arrays: Any, budget: float) -> dict[str, Any]:
    importlib.import_module({"fno": "neuralop.models", "opinf": "opinf"}[method])
    imports, kept = time.process_time(), slice(0, -1 if task.repeats_end else None, task.stride)
    train, val, test, true = (
        arrays[name][..., kept] for name in ("train", "val", "test", "test_true")
    )
    stream = getattr(peers, method)(train, val, budget)
    forecasters = [(time.process_time(), forecaster) for forecaster in stream]
    cost = _cost(imports)
    curve = [(elapsed, relative_error(f(test[:, 0]), true[:, 1:])) for elapsed, f in forecasters]
    curve = [(elapsed, error if math.isfinite(error) else math.inf) for elapsed, error in curve]
    return {"error": curve[-1][1], "curve": curve, **cost}


def _cost(imports: float) -> dict[str, float]:
    # Linux's own count: getrusage would include the peak of the process that launched this one.
    status = Path("/proc/self/status").read_text()
    peak = int(status.partition("VmHWM:")[2].split()[0])
    return {"seconds": time.process_time(), "imports": imports, "megabytes": peak / 1024}


def main(method: str, name: str, seed: str, data: str, budget: str, out: str, *flags: str) -> None:
    warnings.simplefilter("ignore")
    task, arrays = TASKS[name], np.load(data)
    if flags:
        result = run_sdelearn([*flags, f"--seed_everything={seed}"], arrays)
    else:
        if method == "fno":
            import torch

            torch.manual_seed(int(seed))
        result = run_peer(method, task, arrays, float(budget))
    Path(out).write_text(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
