"""When training moves on to its next stage, and when it stops."""

import math
from dataclasses import dataclass, field

from lightning.pytorch import Trainer

GOOD_ENOUGH = 1e-7  # a relative error near that of the solver which measures it


def may_be_last_step(trainer: Trainer) -> bool:
    """Whether no later step is sure to reach the user's model.

    A callback that watches validation sees no gain from a fit to all samples, so it would stop
    that fit, or keep a checkpoint from before its end.
    """
    watchers = [*trainer.early_stopping_callbacks, *trainer.checkpoint_callbacks]
    return (
        trainer.should_stop
        or (trainer.is_last_batch and trainer.current_epoch + 1 == trainer.max_epochs)
        or 0 < trainer.max_steps <= trainer.global_step
        or any(getattr(one, "monitor", None) for one in watchers)
    )


@dataclass
class Schedule:
    """One dynamics' progress on validation data. Plain values, since a checkpoint stores them.

    Training starts on single intervals. Once that stalls there is one more stage: on noisy data
    "windows", which averages noise out over longer forecasts; on clean data "head", where only
    a network's last layer moves, a nearly linear problem that needs almost no damping.

    Attributes:
        patience: the steps within which the error must fall to `gain` times itself; 0 never stops.
        history: the steps taken and the best error so far, at each validation of this stage.
    """

    patience: int
    gain: float
    substeps: int = 1
    stage: str = "intervals"
    steps: int = 0
    best: float = math.inf
    history: list[tuple[int, float]] = field(default_factory=list)

    @property
    def finished(self) -> bool:
        return self.stage == "finished"

    def record(self, error: float) -> bool:
        """Note a validation error, and say whether it is the best so far."""
        improved = error < self.best
        self.best = error if improved else self.best
        self.history.append((self.steps, self.best))
        return improved

    def enter(self, stage: str) -> None:
        self.stage, self.history = stage, [(self.steps, self.best)] if self.history else []

    def satisfied_by(self, error: float) -> bool:
        """Whether `error`, its own or a rival's, is so small that training can stop."""
        return self.patience > 0 and error < GOOD_ENOUGH

    @property
    def stalled(self) -> bool:
        # Several validations, because minibatches make the error jump about.
        pace = self._pace(validations=min(4, self.patience))
        return pace is not None and not pace < self.gain

    def outrun_by(self, error: float) -> bool:
        """Whether this candidate would stay well above `error`, even if it kept its pace."""
        pace = self._pace(validations=1)
        return pace is not None and self.best * pace > 5 * error

    def _pace(self, validations: int) -> float | None:
        """The factor by which the error fell over `patience` steps and so many validations."""
        since = self.steps - self.patience
        earlier = [best for steps, best in self.history[:-validations] if steps <= since]
        return self.best / max(earlier[-1], 1e-300) if earlier and self.patience else None
