"""The stored form of a model: tensors and plain values, so that opening one runs no code.

A checkpoint is Lightning's dictionary with one more entry, "sdelearn", which holds the format's
version, the best model so far and the settings of the run. Classes appear by registered name only.
A model with a law also holds the samples that it was fitted to, unless they are very many.
Of a user's own network it holds the weights, and whoever opens it gives the network as `closure`.
"""

import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import nn

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.dynamics.supplied import MISSING_CLOSURE, ClosureError, SuppliedDynamics
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.encoding.envelope import Envelope
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError, SdelearnError
from sdelearn.experiment import Statement
from sdelearn.models.base import LearnedModel
from sdelearn.models.packing import FORMAT, KEY, pack_dynamics, write_tensors
from sdelearn.models.source import FitSource
from sdelearn.models.spectral import SpectralModel
from sdelearn.models.stated import StatedModel
from sdelearn.models.storage import unpack_result, unpack_runs
from sdelearn.observations.types import Labels

__all__ = ["FORMAT", "KEY", "pack_dynamics", "write_tensors"]

DYNAMICS: dict[str, type[Dynamics]] = {
    kind.name: kind for kind in (NetworkDynamics, EquationDynamics, ClosureDynamics)
}


def load(path: str | Path, closure: nn.Module | None = None) -> LearnedModel:
    """The model in a checkpoint, or in a run's folder. It needs no data, cache or config.

    Args:
        closure: a network like the one that the fit was given, if it was. A copy gets the weights.
    """
    if isinstance(path, str | os.PathLike) and Path(path).expanduser().is_dir():
        path = Path(path, "checkpoints", "best.ckpt")
    content = read(path)
    with blaming(path):
        return unpack_model(content[KEY]["model"], closure)


def read(path: str | Path) -> dict[str, Any]:
    """The whole dictionary of a checkpoint in a format that this release knows."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A checkpoint is named by its path, not by {path!r:.60}.")
    if "://" in str(path):
        raise InputError(f"{path} is an address, not a file. Download the checkpoint first.")
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(
            f"There is no checkpoint file at {path}. "
            "A run keeps its model in lightning_logs/version_N/checkpoints/best.ckpt."
        )
    with blaming(path):
        content = read_tensors(file)
    check_format(content, path)
    return content


def check_format(content: dict[str, Any], path: str | Path) -> None:
    with blaming(path):
        version = content[KEY]["format"]
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format {version!r}, but this release reads up to format {FORMAT}. "
            "Upgrade sdelearn."
        )


def require_run(content: dict[str, Any], path: str | Path) -> None:
    if content[KEY].keys() == {"format", "model"}:
        raise InputError(
            f"{path} holds a model alone, for sdelearn.load, predict, simulate, compare and plan. "
            "To test or resume a fit, give a checkpoint from its run's folder."
        )


def read_tensors(path: Path) -> Any:
    """Open what `write_tensors` wrote, having checked that no bit of it has changed."""
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > path.stat().st_size:
            raise ValueError("it is compressed")
        if damaged := archive.testzip():  # torch.load does not look at the checksums
            raise ValueError(f"the checksum of {damaged} is wrong")
    return torch.load(path, map_location="cpu", weights_only=True)


@contextmanager
def blaming(path: str | Path) -> Iterator[None]:
    """Report any error in the block as damage to the checkpoint at `path`."""
    try:
        yield
    except ClosureError:
        raise
    except Exception as error:
        cause = error if isinstance(error, SdelearnError | OSError) else type(error).__name__
        raise InputError(
            f"{path} is damaged, or is not a checkpoint of sdelearn ({cause}). "
            "Try the run's other checkpoint, best.ckpt or last.ckpt, or fit again."
        ) from error


def pack_model(model: LearnedModel) -> dict[str, Any]:
    return model._packed()


def require_closure(packed: dict[str, Any], closure: nn.Module | None) -> None:
    """Require a closure if the packed model is a user's own network, and refuse one otherwise."""
    needed = packed.get("dynamics", {}).get("name") == SuppliedDynamics.name
    if needed != (closure is not None):
        spare = "This model was fitted without a network of your own. Leave the closure out."
        raise ClosureError(MISSING_CLOSURE if needed else spare)


def unpack_model(packed: dict[str, Any], closure: nn.Module | None = None) -> LearnedModel:
    require_closure(packed, closure)
    if "experiment" in packed:
        return StatedModel(unpack_result(packed["experiment"]))
    law = unpack_dynamics(packed["law"]).eval() if packed.get("law") else None
    return SpectralModel(
        unpack_dynamics(packed["dynamics"], closure).eval(),
        Encoder.from_config(packed["encoder"]),
        Units.from_config(packed["units"]),
        Labels(**packed["labels"]),
        Envelope(**packed["envelope"]),
        law if isinstance(law, EquationDynamics) else None,
        _unpack_source(*packed["source"]) if packed.get("source") else None,
    )


def _unpack_source(statement: dict[str, str], derived: str, runs: Any, whole: bool) -> FitSource:
    texts = {name: str(text) for name, text in statement.items()}
    return FitSource(Statement(**texts), str(derived), unpack_runs(runs), bool(whole))


def unpack_dynamics(packed: dict[str, Any], closure: nn.Module | None = None) -> Dynamics:
    dynamics: Dynamics
    with torch.random.fork_rng(devices=[]):  # loading leaves the caller's random numbers alone
        if packed["name"] == SuppliedDynamics.name:
            dynamics = SuppliedDynamics.from_config(packed["config"], closure)
        else:
            dynamics = DYNAMICS[packed["name"]].from_config(packed["config"])
    dynamics.load_state_dict(packed["weights"])
    if packed.get("uncertainty"):
        dynamics.uncertainty = Uncertainty.from_config(packed["uncertainty"])
    if not all(parameter.isfinite().all() for parameter in dynamics.parameters()):
        raise InputError("its weights are not finite")
    return dynamics
