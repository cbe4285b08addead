"""Figures for TensorBoard, and the findings from which a report is made."""

import textwrap
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger

from sdelearn.diagnostics import diagnose, summarise
from sdelearn.errors import SdelearnWarning
from sdelearn.plots import archive
from sdelearn.plots.records import Diagnostics
from sdelearn.solvers.solve import Solver
from sdelearn.training.module import SpectralODE

_PERIOD = 60.0  # seconds
_DPI = 100


class Figures(Callback):
    """Shows the best model so far: on validation data during a fit, then on the test data.

    It works on a copy of the model and on rank zero alone, so it cannot affect training.
    With the logger off it draws and stores nothing.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.drawn_at = time.monotonic()

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.drawn_at = time.monotonic()
        if trainer.is_global_zero and self.folder is not None:
            # When a run resumes, they are about to describe another model than its checkpoint.
            (self.folder / archive.NAME).unlink(missing_ok=True)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if time.monotonic() > self.drawn_at + _PERIOD:
            self._show_validation(trainer, module)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self._show_validation(trainer, module)

    def on_test_end(self, trainer: Trainer, module: Any) -> None:
        if not (trainer.is_global_zero and trainer.loggers):
            return
        data = module.data
        split = "extrapolation" if "extrapolation" in data.splits else "test"
        with _dispensable():
            diagnostics = _diagnose(module, split, data.horizon, module.figures)
            if self.folder is not None:
                archive.save(summarise(data, module.figures, diagnostics), self.folder)
            for writer in _writers(trainer):
                _log(writer, "test", diagnostics, _steps(module))

    def _show_validation(self, trainer: Trainer, module: SpectralODE) -> None:
        # Validation data are not fitted, so here they may lie past the horizon.
        horizon = float(module.data.splits["train"].series.times.max())
        for writer in _writers(trainer):
            with _dispensable():
                _log(writer, "val", _diagnose(module, "val", horizon, {}), _steps(module))
        self.drawn_at = time.monotonic()


def _diagnose(
    module: SpectralODE, split: str, horizon: float, metrics: dict[str, float]
) -> Diagnostics:
    # A picture needs the solver's error only well below the model's.
    best = module.candidates[module.leader].schedule.best
    error = min(best, metrics.get("test/relative_l2", best))
    solver = Solver(tolerance=min(max(error / 300, 1e-8), 1e-5))
    return diagnose(module.learned(), module.data, split, horizon, module.loss, solver)


def _writers(trainer: Trainer) -> list[Any]:
    loggers = trainer.loggers if trainer.is_global_zero else []
    return [logger.experiment for logger in loggers if isinstance(logger, TensorBoardLogger)]


def _steps(module: SpectralODE) -> int:
    """Training steps so far. A Trainer that only tests has counted none."""
    return max(candidate.schedule.steps for candidate in module.candidates.values())


def _log(writer: Any, stage: str, diagnostics: Diagnostics, step: int) -> None:
    from sdelearn.plots.gallery import gallery

    if diagnostics.errors.extrapolation is not None:
        writer.add_scalar(f"{stage}/extrapolation_error", diagnostics.errors.extrapolation, step)
    if diagnostics.equation:
        # TensorBoard reads Markdown, in which an indented block is literal.
        writer.add_text(f"{stage}/equation", textwrap.indent(diagnostics.equation, "    "), step)
    for name, panels in gallery(diagnostics).items():
        # Its cards are narrow, so each panel gets one.
        for number, panel in enumerate(panels, 1):
            tag = f"{stage}/{name}" + (f"/{number}" if len(panels) > 1 else "")
            writer.add_image(tag, panel.pixels(_DPI), step, dataformats="HWC")
    writer.flush()


@contextmanager
def _dispensable() -> Iterator[None]:
    """Numbers that cannot be drawn must not cost the user a trained model."""
    try:
        yield
    except (ArithmeticError, ValueError, RuntimeError) as error:
        warnings.warn(
            f"Some figures could not be made ({error}). The model and its errors are unaffected.",
            SdelearnWarning,
            stacklevel=3,
        )
