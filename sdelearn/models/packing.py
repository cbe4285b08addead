"""Writing a model. `sdelearn.checkpoint` describes the format, and reads it."""

import io
from pathlib import Path
from typing import Any

import torch

from sdelearn import atomic
from sdelearn.dynamics.base import Dynamics

KEY = "sdelearn"
# Format 1 had no uncertainties, rivals or status, and its model was always a candidate. Format 2
# had no stated experiments or closures.
FORMAT = 3


def write_tensors(content: Any, path: str | Path) -> None:
    # Through memory, because torch reports a full disk as an opaque RuntimeError.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    atomic.write(path, buffer.getvalue())


def pack_dynamics(dynamics: Dynamics) -> dict[str, Any]:
    weights = {name: tensor.cpu() for name, tensor in dynamics.state_dict().items()}
    uncertainty = dynamics.uncertainty and dynamics.uncertainty.to_config()
    return {
        "name": dynamics.name,
        "config": dynamics.to_config(),
        "weights": weights,
        "uncertainty": uncertainty,
    }
