"""A run as its checkpoint records it."""

from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any

from sdelearn import checkpoint
from sdelearn.datamodules import DATA_MODULES
from sdelearn.learned import LearnedModel
from sdelearn.training.module import SpectralODE

# What shapes the result. Devices, folders and classes belong to the machine at hand.
STORED_TRAINER_OPTIONS = (
    "max_epochs",
    "min_epochs",
    "max_steps",
    "max_time",
    "check_val_every_n_epoch",
    "log_every_n_steps",
    "num_sanity_val_steps",
    "limit_train_batches",
    "limit_val_batches",
)


@dataclass(frozen=True)
class StoredRun:
    """
    Attributes:
        settings: in the form of a config file, checked to hold plain values and no foreign class.
    """

    path: Path
    content: dict[str, Any]
    settings: dict[str, Any]
    model: LearnedModel

    @staticmethod
    def open(path: str | Path) -> "StoredRun":
        content = checkpoint.read(path)
        with checkpoint.blaming(path):
            stored = content[checkpoint.KEY]
            settings = _checked(stored["settings"])
            return StoredRun(
                Path(path).expanduser(), content, settings, checkpoint.unpack_model(stored["model"])
            )

    @property
    def folder(self) -> Path | None:
        """The run's folder, unless the checkpoint has been taken out of it."""
        folder = self.path.absolute().parent.parent
        return (
            folder
            if self.path.absolute().parent.name == "checkpoints"
            and (folder / "config.yaml").is_file()
            else None
        )

    @property
    def fingerprint(self) -> object:
        return self.content[checkpoint.KEY].get("fingerprint")

    def restore(self, module: SpectralODE, data: Any) -> None:
        with checkpoint.blaming(self.path):
            packed = self.content[checkpoint.KEY]["candidates"]
            dynamics = {name: checkpoint.unpack_dynamics(one) for name, one in packed.items()}
        module.build(data, dynamics, self.model.envelope)
        with checkpoint.blaming(self.path):
            module.load_state_dict(self.content["state_dict"])


def _checked(settings: dict[str, Any]) -> dict[str, Any]:
    """The parser imports any class that a config names, so nothing else may reach it."""
    kind = DATA_MODULES[settings["data"]["class_path"]]
    allowed = {
        "model": signature(SpectralODE).parameters,
        "trainer": STORED_TRAINER_OPTIONS,
        "data": kind().settings,
    }
    groups = {
        "model": settings["model"],
        "trainer": settings["trainer"],
        "data": settings["data"]["init_args"],
    }
    for group, values in groups.items():
        for name, value in values.items():
            if name not in allowed[group] or not isinstance(value, str | int | float | None):
                raise ValueError(f"the setting {group}.{name}")
    return {
        "seed_everything": int(settings["seed_everything"]),
        **groups,
        "data": {"class_path": kind.__name__, "init_args": groups["data"]},
    }
