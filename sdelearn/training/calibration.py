"""A model's own error, as its forecasts of validation data show it."""

from dataclasses import replace

from scipy.special import stdtrit

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.estimates import NORMAL_95
from sdelearn.training.evaluation import forecast_error_share


def calibrate(dynamics: Dynamics, errors: dict[str, float], runs: int) -> None:
    """Set a model's own error from validation, unless it is an exact law with steady ends."""
    if dynamics.uncertainty is None or isinstance(dynamics, ClosureDynamics):  # it has its own
        return
    if not isinstance(dynamics, EquationDynamics):
        # Student's t, since a few runs measure that error poorly.
        widening = float(stdtrit(max(2, runs), 0.975)) / NORMAL_95
        dynamics.uncertainty = replace(
            dynamics.uncertainty, model_error=widening * forecast_error_share(errors)
        )
    elif not (
        dynamics.verdict.exact and all(end.is_time_independent for end in dynamics.conditions)
    ):
        model_error = max(dynamics.uncertainty.model_error, forecast_error_share(errors))
        dynamics.uncertainty = replace(dynamics.uncertainty, model_error=model_error)
