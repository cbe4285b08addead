"""The module's entry in a checkpoint: its model, its candidates and where they came from."""

import warnings
from pathlib import Path
from typing import Any

from sdelearn import checkpoint
from sdelearn.datamodules import FieldData
from sdelearn.dynamics.base import Dynamics
from sdelearn.errors import InputError, SdelearnWarning
from sdelearn.learned import LearnedModel

_EXTRA_STATE = "_extra_state"  # PyTorch's key for it in a state dict


def provenance(data: FieldData) -> dict[str, Any]:
    settings = {"seed_everything": data.seed, "data": data.config}
    return {"settings": settings, "fingerprint": data.fingerprint}


def pack(
    model: LearnedModel, candidates: dict[str, Dynamics], provenance: dict[str, Any]
) -> dict[str, Any]:
    return {
        "model": checkpoint.pack_model(model),
        "candidates": {name: checkpoint.pack_dynamics(one) for name, one in candidates.items()},
        **provenance,
    }


def unpack(entry: dict[str, Any]) -> tuple[LearnedModel, dict[str, Dynamics], str, dict[str, Any]]:
    """The arguments of `pack`, and the name of the candidate that is the model."""
    packed, best = entry["candidates"], entry["model"]["dynamics"]
    leader = next(name for name, one in packed.items() if one["config"] == best["config"])
    settings = {name: entry["settings"][name] for name in ("seed_everything", "data")}
    return (
        checkpoint.unpack_model(entry["model"]),
        {name: checkpoint.unpack_dynamics(one) for name, one in packed.items()},
        leader,
        {"settings": settings, "fingerprint": entry.get("fingerprint")},
    )


def file_away(content: dict[str, Any], settings: dict[str, Any]) -> None:
    """Move the entry out of a checkpoint's state dict, to where `sdelearn.load` looks for it."""
    entry = content["state_dict"].pop(_EXTRA_STATE)
    from_callbacks = content.get(checkpoint.KEY, {})
    settings = entry["settings"] | {"model": settings} | from_callbacks
    content[checkpoint.KEY] = entry | {"format": checkpoint.FORMAT, "settings": settings}


def state_dict(content: dict[str, Any]) -> dict[str, Any]:
    """Undo `file_away`. In place, since Lightning goes on to load the state dict itself."""
    content["state_dict"][_EXTRA_STATE] = content[checkpoint.KEY]
    return dict(content["state_dict"])


def check_resumption(content: dict[str, Any], settings: dict[str, Any], path: str | Path) -> None:
    """Refuse to go on under other settings, and tell of a resumption that nobody asked for."""
    checkpoint.check_format(content, path)
    with checkpoint.blaming(path):
        stored = content[checkpoint.KEY]["settings"]["model"]
        changed = [name for name, value in stored.items() if settings[name] != value]
    if changed:
        raise InputError(
            f"{path} was trained with --model.{changed[0]} {stored[changed[0]]}. "
            "Keep that setting, or fit afresh without this checkpoint."
        )
    if Path(path).name.startswith("hpc_ckpt"):
        warnings.warn(
            f"Resuming from {path}, which Lightning takes up under SLURM. Delete it to fit afresh.",
            SdelearnWarning,
            stacklevel=2,
        )
