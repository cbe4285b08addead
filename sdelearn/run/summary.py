"""What a finished run tells its user."""

import math
import os
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from sdelearn.datamodules import FieldData, FileData

_ROWS = {"train": "training", "test": "test", "extrapolation": "out to t = 1.5"}
_COLUMNS = {
    "relative_l2": "relative L²",
    "mse": "MSE",
    "floor": "floor",
    "persistence": "no change",
}


def of_model(results: dict[str, Any], leader: str, data: FieldData, was_open: bool) -> str:
    """Which model was chosen, and its equation: what a command ends with.

    `was_open` is True if the user asked for neither kind.
    """
    lines = ["", data.afterthought, ""] if data.afterthought else [""]
    rivals = {
        key[4:].replace("_", " "): value for key, value in results.items() if key.startswith("val/")
    }
    if not rivals:
        lines += ["--trainer.max_time left no time to validate, so this is the starting model.", ""]
    elif f"val/{leader}" in results and (len(rivals) > 1 or (was_open and leader == "operator")):
        errors = ", ".join(f"{name} {_number(error)}" for name, error in rivals.items())
        tied = results[f"val/{leader}"] > min(rivals.values())
        reason = "by validation error"
        if results.get("status") in ("explains", "ambiguous") and leader == "operator":
            reason = "which leaves no structure for a network to learn. Validation errors"
        elif len(rivals) == 1:
            reason = "which leaves too little for a network to learn. Validation errors"
        elif tied:
            reason = (
                "as no law was found"
                if "network" in leader or "start" in leader
                else "which wins a near tie"
            )
            reason += ". Validation errors"
        lines += [f"Chose the {leader.replace('_', ' ')}, {reason}: {errors}.", ""]
    for key in ("closure", "equation"):
        lines += [results[key], ""] if key in results else []
    if _loses_to_no_change(results):
        lines += [
            "On the test data this model does worse than assuming no change. Do not rely on it.",
            "",
        ]
    return "\n".join(lines[:-1])


def of_test(
    results: dict[str, Any], data: FieldData, model: str, folder: Path | None, whole: bool
) -> str:
    """A table of the errors, and the next commands to type.

    `model` holds the flags that name it. `whole` is False if the time limit cut the test short.
    """
    lines = [" " * 14 + "".join(f"{title:>13}" for title in _COLUMNS.values())]
    for split, title in _ROWS.items():
        if f"{split}/relative_l2" in results:
            cells = (_number(results[f"{split}/{name}"]) for name in _COLUMNS)
            lines.append(f"{title:<14}" + "".join(f"{cell:>13}" for cell in cells))
    stated = isinstance(data, FileData) and bool(data.whole)
    lines.append(
        "The floor is the white noise; 'no change' holds each probe at one reading."
        if stated
        else "The floor is what the basis misses, noise included; "
        "'no change' repeats the first snapshot."
    )
    if stated and "train/relative_l2" in results and not data.tests_unseen:
        lines.append(
            "The test is of the last 15% of the times, with the constants refitted without them."
        )
    elif results.get("refitted") and not (data.tests_unseen or stated):
        lines.append(
            "These errors are those of a fit that never saw the test samples. "
            + (
                "The saved model uses"
                if "closure" in results
                else "The constants below, and the saved model, use"
            )
            + " all samples."
        )
    if "test/rhs_error" in results:
        lines.append(
            f"The learned F is within {_number(results['test/rhs_error'])} of the true one."
        )
    if not whole:
        lines.append(
            "--trainer.max_time cut the test short, so its errors and figures cover only a part. "
            f"For all of it: sdelearn test {model}"
        )
    if "epochs" in results:
        epochs = f"{results['epochs']} epoch" + "s" * (results["epochs"] != 1)
        lines.append(f"Trained for {epochs} in {results['seconds']:.0f} s.")

    rejected = results["dynamics"] == "operator" and results.get("status") == "none"
    commands = []
    if not (rejected or _loses_to_no_change(results)):
        commands += [f"sdelearn predict {model} {_forecast_flags(data)} --output forecast.nc"]
    if folder is not None:
        commands += [
            f"sdelearn report {typed(folder)}",
            f"tensorboard --logdir {typed(folder.parent)}",
        ]
    if commands:
        lines += ["", "Next:", *(f"  {command}" for command in commands)]
    return "\n".join(lines)


def _loses_to_no_change(results: dict[str, Any]) -> bool:
    return results.get("test/relative_l2", 0) > results.get("test/persistence", math.inf)


def missing_figures(model: str) -> str:
    return (
        f"--trainer.max_time left no time for all the figures. To draw them: sdelearn test {model}"
    )


def _forecast_flags(data: FieldData) -> str:
    """The flags for a forecast from the end of the user's file, for about as long again."""
    if not isinstance(data, FileData) or not isinstance(data.source, str):
        return "--data.path START.csv --times 0:1:0.1"
    times = data.observations.trajectories[0].times
    end, step = float(times[-1]), float(f"{np.ptp(times) / 20:.1g}")
    hints = [
        f"--data.{name} {shlex.quote(str(v))}" for name, v in data.hints.items() if v is not None
    ]
    return " ".join(
        [
            "--data.path",
            typed(Path(data.source).expanduser()),
            *hints,
            f"--times {end:.12g}:{end + 20 * step:.12g}:{step:g}",
        ]
    )


def _number(value: float) -> str:
    return "diverged" if value == math.inf else f"{value:.3e}"


def typed(path: Path) -> str:
    path = path.absolute()
    return shlex.quote(
        os.fspath(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    )
