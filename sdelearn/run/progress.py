"""Showing what a run is doing, in every phase."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning.pytorch import Callback, Trainer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

_LINE_PERIOD = 10.0  # seconds between lines on one phase, where they cannot be rewritten


class RunProgress(Callback):
    """One line that is rewritten on a terminal; in a log, a line for each phase."""

    def __init__(self, shown: bool) -> None:
        self.shown, self.console = shown, Console(stderr=True)
        self.written_at = time.monotonic()
        self.line = Progress(
            SpinnerColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=self.console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not (shown and self.console.is_terminal),
        )
        self.task = self.line.add_task("", total=None)

    def announce(self, phase: str) -> None:
        self.line.update(self.task, description=phase)
        if not self.line.disable:
            self.line.start()
            self.console.show_cursor()  # a signal would leave it hidden
        elif self.shown:
            print(f"{phase}…", file=sys.stderr, flush=True)
        self.written_at = time.monotonic()

    def clear(self) -> None:
        """Make room for other output, until the next phase."""
        if not self.line.disable:
            self.line.stop()

    @contextmanager
    def showing(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.clear()

    def on_train_batch_end(self, trainer: Trainer, module: Any, *args: Any) -> None:
        if self.line.disable and time.monotonic() < self.written_at + _LINE_PERIOD:
            return
        status = f"Training: epoch {trainer.current_epoch + 1}"
        if (trainer.max_epochs or -1) > 0:
            status += f" of {trainer.max_epochs}"
        if not module.stated and math.isfinite(error := module.selection.leading.schedule.best):
            status += f", validation error {error:.2e} ({module.selection.leader})"
        self.announce(status)
