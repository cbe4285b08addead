"""One progress bar for the whole run."""

import math
from typing import Any

from lightning.pytorch import Callback, Trainer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


class RunProgress(Callback):
    """It has no end unless `max_epochs` sets one, and shows on a terminal only."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        console = Console(stderr=True)
        self.bar = Progress(
            TextColumn("Training"),
            BarColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}"),
            console=console,
            transient=True,
            refresh_per_second=4,
            disable=not (trainer.is_global_zero and console.is_terminal),
        )
        epochs = trainer.max_epochs or -1
        self.task = self.bar.add_task("", total=epochs if epochs > 0 else None)
        self.bar.start()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        error = module.candidates[module.leader].schedule.best
        status = f"epoch {trainer.current_epoch + 1}"
        if math.isfinite(error):
            status += f", validation error {error:.2e} ({module.leader})"
        self.bar.update(self.task, completed=trainer.current_epoch + 1, description=status)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.bar.stop()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        if hasattr(self, "bar"):
            self.bar.stop()
