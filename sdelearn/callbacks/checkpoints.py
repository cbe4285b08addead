"""Periodic, atomic checkpoints."""

import math
import time
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins import CheckpointIO

from sdelearn import checkpoint

_PERIOD = 2.0  # seconds between checkpoints


class SafeCheckpointIO(CheckpointIO):
    """Atomic checkpoint I/O.

    Lightning's own save is not atomic across file systems, and hides permission errors.
    """

    def save_checkpoint(
        self, content: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        checkpoint.write_tensors(content, path)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return checkpoint.read(path)

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class Checkpoints(Callback):
    """Writes last.ckpt every few seconds, and best.ckpt with it if validation has improved."""

    def __init__(self, folder: Path, limits: dict[str, Any]) -> None:
        """`limits` are the Trainer's arguments that a resumed run takes over."""
        self.folder, self.limits = folder, limits
        self.saved_at = -math.inf
        self.saved_error: object = None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if module.stated:  # most such fits end within the first period
            self.saved_at = time.monotonic()
        elif trainer.ckpt_path is None:  # finding the terms may have taken long
            self._save(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if not module.ranks.all(time.monotonic() < self.saved_at + _PERIOD):
            self._save(trainer, module)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self._save(trainer, module)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, content: dict[str, Any]) -> None:
        content[checkpoint.KEY] = {"trainer": self.limits}  # the module files it with the settings

    def _save(self, trainer: Trainer, module: Any) -> None:
        # The model changes with its validation error, and when it is fitted to all samples.
        error = module.steps if module.stated else module.work.outcome(module.data)
        # best.ckpt goes first: a kill in between must not leave last.ckpt ahead of it.
        for name in ["best.ckpt"] * (error != self.saved_error) + ["last.ckpt"]:
            trainer.save_checkpoint(self.folder / name, weights_only=False)
        self.saved_at, self.saved_error = time.monotonic(), error
