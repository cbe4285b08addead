"""The model's other figures, and the findings from which a report is made."""

import textwrap
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.loggers import TensorBoardLogger

from sdelearn import deadline
from sdelearn.callbacks.drawing import Drawing, log_figure
from sdelearn.plots import archive
from sdelearn.plots.records import ExperimentFindings
from sdelearn.training.module import SpectralODE


class ModelFigures(Drawing):
    """Logs the forecast, the frame, the spectrum, F and the equation."""

    def draw(self, module: SpectralODE, stage: str) -> None:
        from sdelearn.plots.gallery import model_figures

        diagnostics = module.diagnosis(stage).diagnostics
        _log_text(module, f"{stage}/equation", diagnostics.equation)
        for name, panels in model_figures(diagnostics).items():
            if not deadline.passed():
                log_figure(module, f"{stage}/{name}", panels)

    def draw_experiment(self, module: SpectralODE, findings: ExperimentFindings) -> None:
        from sdelearn.plots.readings import experiment_figures

        _log_text(module, "test/equation", str(module.learned().equation()))
        for name, panels in experiment_figures(findings, brief=True).items():
            log_figure(module, f"test/{name}", panels)


class FindingsArchive(Drawing):
    """Saves the test's findings in the run's folder."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            # Once a run resumes, old findings would no longer describe its checkpoint.
            (self.folder / archive.NAME).unlink(missing_ok=True)

    def draw(self, module: SpectralODE, stage: str) -> None:
        if stage == "test":
            archive.save(module.diagnosis(stage).findings(module.errors), self.folder)

    def draw_experiment(self, module: SpectralODE, findings: ExperimentFindings) -> None:
        archive.save(findings, self.folder)


def _log_text(module: SpectralODE, tag: str, text: str) -> None:
    for logger in module.loggers if text else ():
        if isinstance(logger, TensorBoardLogger):
            # TensorBoard reads Markdown, in which an indented block is literal.
            logger.experiment.add_text(tag, textwrap.indent(text, "    "), module.steps)
