"""A run as its checkpoint records it."""

from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any

from sdelearn import checkpoint
from sdelearn.datamodules import DATA_MODULES
from sdelearn.training import stored
from sdelearn.training.module import SpectralODE

# The options that shape the result. Devices, folders and classes belong to the machine at hand.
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
    "gradient_clip_val",
    "gradient_clip_algorithm",
    "accumulate_grad_batches",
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

    @staticmethod
    def open(path: str | Path) -> "StoredRun":
        content = checkpoint.read(path)
        checkpoint.require_run(content, path)
        with checkpoint.blaming(path):
            return StoredRun(
                Path(path).expanduser(), content, _checked(content[checkpoint.KEY]["settings"])
            )

    @property
    def folder(self) -> Path | None:
        """The run's folder, unless the checkpoint has left it, or another Trainer wrote it."""
        folder = self.path.absolute().parent.parent
        ours = "trainer" in self.content[checkpoint.KEY]["settings"]
        inside = self.path.absolute().parent.name == "checkpoints"
        return folder if ours and inside and (folder / "config.yaml").is_file() else None

    @property
    def fingerprint(self) -> object:
        return self.content[checkpoint.KEY].get("fingerprint")

    @property
    def resumable(self) -> bool:
        """Whether it has the state of training too, and not only weights."""
        return "optimizer_states" in self.content

    def restore(self, module: SpectralODE) -> None:
        stored.check_resumption(self.content, module.settings, module.closure, self.path)
        module.restore(self.content, self.path)


def _checked(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, checked to be plain values, since the parser imports any class named."""
    kind = DATA_MODULES[settings["data"]["class_path"]]
    allowed = {
        "model": signature(SpectralODE).parameters.keys() - {"closure"},
        "trainer": STORED_TRAINER_OPTIONS,
        "data": kind().settings,
    }
    groups = {
        "model": settings["model"],
        "trainer": settings.get("trainer", {}),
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
