"""The model's other figures, and the findings from which a report is made."""

import textwrap
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.loggers import TensorBoardLogger

from sdelearn import deadline
from sdelearn.callbacks.drawing import Drawing, log_figure, steps
from sdelearn.plots import archive
from sdelearn.training.module import SpectralODE


class ModelFigures(Drawing):
    """Logs the forecast, the frame, the spectrum, F and the equation."""

    def draw(self, module: SpectralODE, stage: str) -> None:
        from sdelearn.plots.gallery import model_figures

        diagnostics = module.diagnosis(stage).diagnostics
        for logger in module.loggers if diagnostics.equation else ():
            if isinstance(logger, TensorBoardLogger):
                # TensorBoard reads Markdown, in which an indented block is literal.
                text = textwrap.indent(diagnostics.equation, "    ")
                logger.experiment.add_text(f"{stage}/equation", text, steps(module))
        for name, panels in model_figures(diagnostics).items():
            if not deadline.passed():
                log_figure(module, f"{stage}/{name}", panels)


class FindingsArchive(Drawing):
    """Leaves what the test found in the run's folder."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            # When a run resumes, they are about to describe another model than its checkpoint.
            (self.folder / archive.NAME).unlink(missing_ok=True)

    def draw(self, module: SpectralODE, stage: str) -> None:
        if stage == "test":
            archive.save(module.diagnosis(stage).findings(module.errors), self.folder)
