"""Validation at the very end of training."""

from typing import Any

from lightning.pytorch import Callback, Trainer


class FinalValidation(Callback):
    """Only validated parameters can become the model, and Lightning would skip the last ones
    when `max_epochs` or `max_time` falls between two sparse validations.

    It must follow the timer among the callbacks.
    """

    def on_train_batch_end(self, trainer: Trainer, *args: Any) -> None:
        last_epoch = trainer.current_epoch + 1 == trainer.max_epochs
        if last_epoch or trainer.should_stop or 0 < trainer.max_steps <= trainer.global_step:
            trainer.check_val_every_n_epoch = 1
