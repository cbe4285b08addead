"""Stopping training at a deadline, with a final validation."""

import time
from typing import Any

from lightning.pytorch import Callback, Trainer


class Stopping(Callback):
    """Stops training at the moment `end` of the monotonic clock.

    Only validated parameters can become the model, and Lightning would skip the last ones when a
    limit falls between two sparse validations.
    """

    def __init__(self, end: float) -> None:
        self.end = end

    def on_train_batch_end(self, trainer: Trainer, module: Any, *args: Any) -> None:
        trainer.should_stop |= not module.ranks.all(time.monotonic() < self.end)
        last_epoch = trainer.current_epoch + 1 == trainer.max_epochs
        if last_epoch or trainer.should_stop or 0 < trainer.max_steps <= trainer.global_step:
            trainer.check_val_every_n_epoch = 1
