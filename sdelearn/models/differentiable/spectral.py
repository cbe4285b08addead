"""A batch of forecasts in a spectral basis."""

import copy
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.encoding.drive import Drive
from sdelearn.encoding.envelope import Envelope
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.models.differentiable.batch import BatchRequest, Fields
from sdelearn.models.differentiable.expansion import encode, encode_finely, fit_in
from sdelearn.models.differentiable.signals import drive_like
from sdelearn.models.differentiable.stepping import solve_smoothly
from sdelearn.models.forecast_request import warn, with_request
from sdelearn.models.runaway import warn_of_runaway
from sdelearn.observations.types import Labels
from sdelearn.spectral import Points, Samples, State

_NEGLIGIBLE = 0.01  # in inner units: a start that is no larger has no shape to miss


def evolve_expansions(
    batch: BatchRequest,
    points: Points,
    dynamics: Dynamics,
    encoder: Encoder,
    units: Units,
    labels: Labels,
    envelope: Envelope,
) -> dict[str, Tensor]:
    """Each field as (batch, time, *point), where `points` are the batch's in inner units."""
    # Given ends are fitted with arrays, which lie on the CPU.
    device = torch.device("cpu") if batch.ends else batch.tensors[0].device
    dynamics = copy.deepcopy(dynamics).to(device).requires_grad_(False).eval()
    samples = Samples(points.to(device), _channels(batch.starts, units).to(device))
    # Dynamics that are formed in physical space hold at any order, unless their viscosity is tuned
    # to one.
    if (with_space := getattr(dynamics, "with_space", None)) and not getattr(
        dynamics, "viscosity", 0
    ):
        linear = isinstance(dynamics, EquationDynamics) and dynamics.holds_for_any_state
        encoder, state = encode_finely(encoder, samples, linear)
        dynamics = with_space(encoder.space)
    else:
        state, _ = encode(encoder, samples)
    _warn_of_misfit(encoder, samples, state, envelope.usual_misfit)

    twin = int(state.coefficients.detach().flatten(1).norm(dim=1).argmax())
    rows, rates = [*range(batch.size), twin], None
    if batch.rates:
        pure = replace(units, fields=tuple(replace(f, background=0.0) for f in units.fields))
        given = Samples(samples.points, _channels(batch.rates, pure).to(device))
        rates = fit_in(encoder, given, state.frame)[0].coefficients[rows]
    request, times = batch.first(), units.inner_times(batch.times).numpy()
    drive = Drive.of(labels.inputs, [request.start.inputs], units)
    sizes = [max(map(abs, own)) for own in envelope.inputs] or [0.0] * len(labels.inputs)
    drive = drive_like(
        drive, times, [batch.inputs[n].to(device)[rows] for n in labels.inputs], sizes
    )
    dynamics = with_request(dynamics, request, state[rows], encoder, units, labels, drive, rates)
    paths = solve_smoothly(dynamics, state[rows], twin, times)
    warn_of_runaway(dynamics, paths, batch.times, envelope, units, labels.time)
    return _fields(dynamics.space.decode(paths, samples.points), units)


@torch.no_grad()
def _warn_of_misfit(encoder: Encoder, samples: Samples, state: State, usual: float) -> None:
    """Warn if the basis misses much of a start, in fixed words so that a loop shows it once."""
    visible = samples.values.flatten(1).abs().amax(1) > _NEGLIGIBLE
    if (visible & (encoder.misfit(samples, state) > usual)).any():
        warn(
            f"The model's basis misses more than {usual:.0%} of a start, by noise or by detail. "
            "The forecast and its gradient are those of the rest."
        )


def _channels(fields: Fields, units: Units) -> Float[Tensor, "batch channel *point"]:
    """`Units.inner_values` for tensors."""
    channels = []
    for field in units.fields:
        values = (fields[field.name] - field.background) / field.amplitude
        if values.is_complex() and not field.is_complex:
            raise InputError(
                f"{field.name!r} is complex, but the model's is real. Pass its real part."
            )
        values = values.to(torch.complex128) if field.is_complex else values
        channels += [values.real, values.imag] if field.is_complex else [values]
    return torch.stack(channels, 1)


def _fields(values: Float[Tensor, "batch time channel *point"], units: Units) -> dict[str, Tensor]:
    channels, fields = iter(values.unbind(2)), {}
    for field in units.fields:
        inner = (
            torch.complex(next(channels), next(channels)) if field.is_complex else next(channels)
        )
        fields[field.name] = field.amplitude * inner + field.background
    return fields
