"""When callbacks draw, and how their figures reach the loggers."""

import time
import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger

from sdelearn import atomic, deadline
from sdelearn.errors import SdelearnWarning
from sdelearn.plots.records import ExperimentFindings
from sdelearn.training.module import SpectralODE

if TYPE_CHECKING:
    from sdelearn.plots.panel import Panel

_PERIOD = 60.0  # seconds between figures during a fit
_DPI = 100  # resolution of logged figures


class Drawing(Callback, ABC):
    """Shows the best model so far: on validation data during a fit, then on the test data.

    Drawing works on a copy of the model and on rank zero alone, so it cannot affect training.
    Without a logger it does nothing.

    Attributes:
        postponed: if True, the end of a fit or a test draws nothing: its owner calls `show`.
    """

    postponed = False

    def __init__(self) -> None:
        self._drawn_at = time.monotonic()

    @abstractmethod
    def draw(self, module: SpectralODE, stage: str) -> None:
        """Log the figures of the stage "val" or "test"."""

    def draw_experiment(self, module: SpectralODE, findings: ExperimentFindings) -> None:
        """Log the figures of a stated experiment, which is drawn only once it has been tested."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._drawn_at = time.monotonic()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if time.monotonic() > self._drawn_at + _PERIOD:
            self.show(trainer, module, "val")

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if not self.postponed:
            self.show(trainer, module, "val")

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.state.fn == "validate":
            self.show(trainer, module, "val")

    def on_test_end(self, trainer: Trainer, module: Any) -> None:
        if not self.postponed:
            self.show(trainer, module, "test")

    def show(self, trainer: Trainer, module: SpectralODE, stage: str) -> None:
        """Draw a stage's figures. A numerical failure or a deadline does not abort the run."""
        if not (trainer.is_global_zero and trainer.loggers) or deadline.passed():
            return
        try:
            with torch.inference_mode(False), torch.no_grad():  # saliency differentiates
                if not module.stated:
                    self.draw(module, stage)
                elif stage == "test" and module.stated.tested:
                    self.draw_experiment(module, module.stated.tested.findings)
        except deadline.OutOfTimeError:
            pass
        except (ArithmeticError, ValueError, RuntimeError) as error:
            warnings.warn(
                f"Some figures could not be made ({error}). "
                "The model and its errors are unaffected.",
                SdelearnWarning,
                stacklevel=2,
            )
        self._drawn_at = time.monotonic()


def log_figure(module: SpectralODE, tag: str, panels: list["Panel"]) -> None:
    """Log panels to TensorBoard, or as a PNG file in the folder of any other logger."""
    from sdelearn.plots.panel import montage, png

    for logger in module.loggers if panels else ():
        if isinstance(logger, TensorBoardLogger):
            # TensorBoard's cards are narrow, so each panel gets one.
            for number, panel in enumerate(panels, 1):
                name = tag + (f"/{number}" if len(panels) > 1 else "")
                pixels = panel.pixels(_DPI)
                logger.experiment.add_image(name, pixels, module.steps, dataformats="HWC")
            logger.experiment.flush()
        elif logger.log_dir:
            atomic.write(Path(logger.log_dir) / f"{tag}.png", png(montage(panels, dpi=_DPI)))
