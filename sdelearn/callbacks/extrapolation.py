"""How the error grows past the times that were fitted."""

from sdelearn.callbacks.drawing import Drawing, log_figure
from sdelearn.training.module import SpectralODE


class TimeExtrapolation(Drawing):
    """Logs the figure error_over_time, and extrapolation_error: its mean past the horizon."""

    def draw(self, module: SpectralODE, stage: str) -> None:
        from sdelearn.plots.curves import draw_errors

        errors = module.diagnosis(stage).errors
        for logger in module.loggers if errors.extrapolation is not None else ():
            scalars = {f"{stage}/extrapolation_error": float(errors.extrapolation or 0)}
            logger.log_metrics(scalars, module.steps)
            logger.save()
        log_figure(module, f"{stage}/error_over_time", draw_errors(errors))
