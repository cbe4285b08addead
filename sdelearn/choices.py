"""The values that a setting may take, whatever the data.

This imports no torch, so that the command can refuse a bad value at once.
"""

import math
from typing import Any

from sdelearn.errors import InputError

NAMES = {
    "model.dynamics": ("network", "operator", "closure"),
    "model.activation": ("tanh", "elu", "relu", "silu", "gelu"),
    "model.coordinates": ("reduced", "stencil", "raw"),
    "model.loss": ("likelihood", "full", "detached"),
    "model.optimizer": ("gauss_newton", "adam", "sgd"),
    "model.solver": ("dopri5", "dopri8", "rk4", "midpoint", "euler"),
    "data.frame": ("moments", "indicator"),
}
# The least value, the greatest, and how to say so.
RANGES = {
    "model.depth": (1, 32, "from 1 to 32"),
    "model.width": (1, 2048, "from 1 to 2048"),
    "model.dropout": (0, math.nextafter(1, 0), "from 0 to below 1"),
    **dict.fromkeys(
        ["model.penalty", "model.learning_rate", "model.momentum", "model.weight_decay"],
        (0, math.inf, "to 0 or more"),
    ),
    "model.patience": (0, math.inf, "to 0 or more"),
    **dict.fromkeys(
        ["model.substeps", "model.window", "data.batch_size"], (1, math.inf, "to 1 or more")
    ),
    **dict.fromkeys(
        ["data.train_size", "data.val_size", "data.test_size"], (1, 1e6, "from 1 to a million")
    ),
    "data.noise": (0, 100, "from 0 to 100"),
}


def check(group: str, **settings: Any) -> None:
    """Refuse the first value that its setting may not take. None always passes."""
    for name, value in settings.items():
        flag = f"{group}.{name}"
        if value is None:
            continue
        if flag in NAMES and value not in NAMES[flag]:
            *others, last = NAMES[flag]
            raise InputError(
                f"There is no {name} {value!r}. Set --{flag} to {', '.join(others)} or {last}."
            )
        if flag in RANGES:
            least, greatest, wording = RANGES[flag]
            if not (least <= value <= greatest and value < math.inf):
                raise InputError(f"--{flag} is {value}. Set it {wording}.")
