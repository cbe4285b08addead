import numpy as np
import pytest
import torch

from sdelearn.encoding.projection.trajectories import encode_trajectories
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Labels, Trajectory


@pytest.fixture
def observe():
    """Observations of functions of (t, *x) on a grid, with noise as a share of each field's s.d."""

    def make(fields, *grid, noise=0.0, missing=0.0, snapshots=6):
        fields = fields if isinstance(fields, dict) else {"u": fields}
        random = np.random.default_rng(0)
        times = np.linspace(0, 1, snapshots)
        values = {}
        for name, function in fields.items():
            clean = function(*np.meshgrid(times, *grid, indexing="ij"))
            values[name] = clean + noise * clean.std() * random.normal(size=clean.shape)
            values[name][random.random(clean.shape) < missing] = np.nan
        labels = Labels(tuple(fields), ("x", "y", "z")[: len(grid)])
        return Observations((Trajectory(times, values, grid),), labels)

    return make


@pytest.fixture
def errors_against():
    """The relative error of each state of the first trajectory, against clean observations."""

    def errors(choice, observations, clean):
        states = encode_trajectories(observations.trajectories, choice.units, choice.encoder).states
        truth = clean.trajectories[0]
        points = choice.units.inner_points(truth)
        fields = choice.units.user_values(choice.encoder.space.decode(states[0], points))
        ratios = [
            np.linalg.norm((fields[name] - u).reshape(len(u), -1), axis=1)
            / np.linalg.norm(u.reshape(len(u), -1), axis=1)
            for name, u in truth.values.items()
        ]
        return torch.as_tensor(np.max(ratios, 0))

    return errors
