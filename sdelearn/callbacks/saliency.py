"""The paper's saliency maps."""

from sdelearn.callbacks.drawing import Drawing, log_figure
from sdelearn.training.module import SpectralODE


class SaliencyMaps(Drawing):
    """Logs the mean of |∂Loss/∂c(0)| by mode, as the figures val/saliency and test/saliency."""

    def draw(self, module: SpectralODE, stage: str) -> None:
        from sdelearn.plots.curves import draw_saliency

        if saliency := module.diagnosis(stage).saliency:
            log_figure(module, f"{stage}/saliency", draw_saliency(saliency))
