"""The module's entry in a checkpoint: its model, its candidates and where they came from."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from torch import nn

from sdelearn import checkpoint
from sdelearn.datamodules import FieldData
from sdelearn.diagnostics.experiment import History
from sdelearn.dynamics.base import Dynamics
from sdelearn.errors import InputError, SdelearnWarning
from sdelearn.models.spectral import SpectralModel

_REFITTED = {"operator": "refitted", "closure": "refitted_closure"}
_EXTRA_STATE = "_extra_state"  # PyTorch's key for it in a state dict


@dataclass(frozen=True)
class Leaderboard:
    """The candidates of a run, and which of them leads.

    Attributes:
        candidates: the best of each, which has seen the training data alone.
        refitted: the equation and the closure fitted to all samples, once they have been.
    """

    candidates: dict[str, Dynamics]
    leader: str
    refitted: dict[str, Dynamics] = field(default_factory=dict)


def provenance(data: FieldData) -> dict[str, Any]:
    settings = {"seed_everything": data.seed, "data": data.config}
    return {"settings": settings, "fingerprint": data.fingerprint}


def pack(model: SpectralModel, leaderboard: Leaderboard) -> dict[str, Any]:
    return {
        "model": checkpoint.pack_model(model),
        "candidates": {
            name: checkpoint.pack_dynamics(one) for name, one in leaderboard.candidates.items()
        },
        "leader": leaderboard.leader,
        **{
            _REFITTED[name]: checkpoint.pack_dynamics(one)
            for name, one in leaderboard.refitted.items()
        },
    }


def unpack_leaderboard(entry: dict[str, Any], closure: nn.Module | None = None) -> Leaderboard:
    packed, best = entry["candidates"], entry["model"]["dynamics"]
    # Format 1 did not name the leader, but its model was one of the candidates.
    leader = entry.get("leader") or next(n for n in packed if packed[n]["config"] == best["config"])
    refitted = {
        name: checkpoint.unpack_dynamics(entry[key])
        for name, key in _REFITTED.items()
        if entry.get(key)
    }
    candidates = {name: checkpoint.unpack_dynamics(one, closure) for name, one in packed.items()}
    return Leaderboard(candidates, leader, refitted)


def unpack_history(entry: dict[str, Any]) -> History:
    return [
        (float(loss), {str(name): float(value) for name, value in constants.items()})
        for loss, constants in entry["history"]
    ]


def unpack_provenance(entry: dict[str, Any]) -> dict[str, Any]:
    settings = {name: entry["settings"][name] for name in ("seed_everything", "data")}
    return {"settings": settings, "fingerprint": entry.get("fingerprint")}


def lift_model_entry(content: dict[str, Any], settings: dict[str, Any]) -> None:
    """Move the entry out of a checkpoint's state dict, to where `sdelearn.load` looks for it."""
    entry = content["state_dict"].pop(_EXTRA_STATE)
    from_callbacks = content.get(checkpoint.KEY, {})
    settings = entry["settings"] | {"model": settings} | from_callbacks
    content[checkpoint.KEY] = entry | {"format": checkpoint.FORMAT, "settings": settings}


def state_dict(content: dict[str, Any]) -> dict[str, Any]:
    """Undo `lift_model_entry`. In place, since Lightning goes on to load the state dict itself."""
    content["state_dict"][_EXTRA_STATE] = content[checkpoint.KEY]
    return dict(content["state_dict"])


def fingerprint(content: dict[str, Any], path: str | Path) -> object:
    checkpoint.check_format(content, path)
    return content[checkpoint.KEY].get("fingerprint")


def networks_alone(entry: dict[str, Any]) -> dict[str, Any] | None:
    """An entry without its equation and its closure, unless one of those is the model."""
    if entry["leader"] in _REFITTED:
        return None
    candidates = {name: one for name, one in entry["candidates"].items() if name not in _REFITTED}
    model = entry["model"] | {"law": None, "source": None}
    return {"model": model, "candidates": candidates, "leader": entry["leader"]}


def forget_progress(content: dict[str, Any], state: dict[str, Any]) -> None:
    """Have Lightning begin at the first epoch with this state, and with no best score so far."""
    content.pop("loops", None)
    content |= {"epoch": 0, "global_step": 0, "callbacks": {}, "state_dict": state}
    content |= {"optimizer_states": [], "lr_schedulers": []}


def require_steps(trainer: Trainer) -> None:
    """Refuse a Trainer with no epochs or steps left, since a used one keeps its counts."""
    limits = (trainer.max_epochs, trainer.current_epoch), (trainer.max_steps, trainer.global_step)
    if any(0 < (limit or 0) <= count for limit, count in limits):
        raise InputError(
            "This Trainer has used up its epochs or steps, so it cannot fit the module to other "
            "data. Use a new Trainer."
        )


def check_resumption(
    content: dict[str, Any], settings: dict[str, Any], closure: nn.Module | None, path: str | Path
) -> None:
    """Refuse to go on under other settings, and tell of a resumption that nobody asked for."""
    checkpoint.check_format(content, path)
    checkpoint.require_run(content, path)
    with checkpoint.blaming(path):
        checkpoint.require_closure(content[checkpoint.KEY]["model"], closure)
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
