"""The warning that a forecast has left the states that its model knows."""

import numpy as np
import torch

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.encoding.envelope import Envelope, extremes
from sdelearn.encoding.units import Units
from sdelearn.models.forecast_request import warn
from sdelearn.spectral import State


@torch.no_grad()
def warn_of_runaway(
    dynamics: Dynamics,
    paths: State,
    times: np.ndarray,
    envelope: Envelope,
    units: Units,
    clock: str,
) -> None:
    """Warn if states (batch, time) leave those that the model knows.

    The times are in the user's units, and `clock` is the user's name for time.
    """
    if isinstance(dynamics, EquationDynamics) and dynamics.holds_for_any_state:
        return
    left = outgrown = envelope.outgrown(dynamics.space, paths)
    if isinstance(dynamics, NetworkDynamics):  # only a network memorises its frame's motion
        left = left | envelope.strayed(paths)
    if not left.any():
        return
    step, row = left.T.nonzero()[0].tolist()
    cause = "it lies farther out, or is wider or narrower, than any in the training data"
    if outgrown[row, step]:
        cause = _values(
            extremes(dynamics.space, paths[row, step : step + 1])[:, 0], envelope, units
        )
    warn(
        f"By {clock} = {times[step]:g} the forecast has left the states that the model knows: "
        f"{cause}. Do not rely on it from then on, or train on data that reach so far."
    )


def _values(reached: torch.Tensor, envelope: Envelope, units: Units) -> str:
    """Describe the channel farthest outside the training data, from each one's extreme values."""
    reached, seen = reached.cpu(), envelope.values
    excess = reached.abs() if seen is None else (reached - reached.clamp(*seen)).abs()
    side, channel = divmod(int(excess.argmax()), reached.shape[1])
    field = units.channel_fields[channel]
    name = f"a part of {field.name}" if field.is_complex else field.name

    def shown(value: torch.Tensor) -> str:
        return f"{field.background + field.amplitude * float(value):.4g}"

    if seen is None:
        return f"{name} reaches {shown(reached[side, channel])}, far beyond the training data"
    return (
        f"{name} reaches {shown(reached[side, channel])}, but the training data lie between "
        f"{shown(seen[0, channel])} and {shown(seen[1, channel])}"
    )
