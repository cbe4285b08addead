"""The variance of a forecast, from the errors of its constants, of its start and of its law."""

import copy
from collections.abc import Callable

import torch
from jaxtyping import Float
from scipy.special import stdtrit
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation.estimates import NORMAL_95
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.errors import DivergenceError
from sdelearn.estimation.linearisation import assign
from sdelearn.spectral import Samples, State

_MEMBERS = 64  # perturbed starts in the bootstrap
_DIFFERENCE_STEP = 0.1  # step in standard errors, small enough for the constants to act linearly
_USUAL_NOISE = (1 / 3, 2.0)  # ratios of a start's misfit to the expected one that count as equal
_ROUNDING = 1e-14  # relative variance below which a principal axis is skipped
_SOLVER_ERROR = 1e-7  # error of the solver, relative to the field

Forecast = Callable[[Dynamics, State], Float[Tensor, "member time channel *point"]]


def forecast_variance(
    forecast: Forecast, dynamics: Dynamics, encoder: Encoder, samples: Samples, start: State
) -> tuple[Float[Tensor, "time channel *point"], Float[Tensor, "time channel *point"]]:
    """The forecast from `start`, which is the state of `samples`, and its variance."""
    uncertainty = dynamics.uncertainty
    assert uncertainty is not None
    (centre,) = forecast(dynamics, start)
    variance = _mean_square(centre) * _SOLVER_ERROR**2
    widening = float(stdtrit(uncertainty.freedom, 0.975)) / NORMAL_95  # a band is taken as normal
    for other in _perturbed_laws(dynamics, uncertainty, widening * _DIFFERENCE_STEP):
        variance = variance + ((forecast(other, start)[0] - centre) / _DIFFERENCE_STEP).square()
    try:
        members = forecast(dynamics, _perturbed_starts(encoder, samples, start, uncertainty))
    except DivergenceError:
        raise DivergenceError(
            "Forecasts from within the noise of this start blow up, so they have no interval. "
            "Forecast over a shorter time."
        ) from None
    variance = variance + (members - centre).square().mean(0)
    # The law's error is a share of the greatest change so far, at the point or on average.
    change = (centre - centre[:1]).square().cummax(0).values
    return centre, variance + uncertainty.model_error**2 * change.maximum(
        _mean_square(change.sqrt())
    )


def _mean_square(values: Tensor) -> Tensor:
    return values.square().mean(tuple(range(2, values.ndim)), keepdim=True)


def _perturbed_laws(dynamics: Dynamics, uncertainty: Uncertainty, size: float) -> list[Dynamics]:
    """Copies of the law, moved `size` standard errors along each principal axis of its errors."""
    if not uncertainty.covariance:
        return []
    values = parameters_to_vector(dynamics.parameters())
    variances, axes = torch.linalg.eigh(values.new_tensor(uncertainty.covariance))
    steps = (axes * variances.clamp(min=0).sqrt()).T[variances > _ROUNDING * variances.max()]
    laws = [copy.deepcopy(dynamics) for _ in steps]
    for law, step in zip(laws, steps, strict=True):
        assign(law, values + size * step)
    return laws


def _perturbed_starts(
    encoder: Encoder, samples: Samples, start: State, uncertainty: Uncertainty
) -> State:
    """Starts from a parametric bootstrap, with the fit's noise scaled to this start's misfit."""
    clean = encoder.space.decode(start, samples.points).expand(_MEMBERS, *samples.values.shape[1:])
    errors = uncertainty.noise.draw(clean, torch.Generator().manual_seed(0))
    errors = errors.where(samples.values.isfinite(), torch.nan)

    def expanded(noise: Tensor) -> tuple[State, Tensor]:
        drawn = Samples(samples.points, clean[: len(noise)] + noise)
        states, _ = encoder.encode(drawn)
        return states, encoder.misfit(drawn, states).square().mean().sqrt()

    states, usual = expanded(errors)
    ratio = float(encoder.misfit(samples, start)) / (float(usual) + 1e-300)
    # One snapshot measures its own noise poorly, so only a clear difference counts.
    alike = _USUAL_NOISE[0] < ratio < _USUAL_NOISE[1] or usual < 1e-12
    return states if alike else expanded(ratio * errors)[0]
