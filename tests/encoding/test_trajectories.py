import numpy as np
import pytest
import torch

from sdelearn.encoding.projection.trajectories import encode_trajectories
from sdelearn.encoding.selection.choose import choose
from sdelearn.errors import InputError
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Trajectory


def gaussian(t, x, centre=0.0):
    return np.exp(-((x - t - centre) ** 2) / (1 + t)) / np.sqrt(1 + t)


def on_grid(times, x, centre=0.0):
    times = np.asarray(times, float)
    return Trajectory(times, {"u": gaussian(times[:, None], x, centre)}, (x,))


def at_sensors(random, count, centre, noise=0.0):
    times, x = np.sort(random.random(10)), random.uniform(-6, 8, (10, count))
    u = gaussian(times[:, None], x, centre)
    u += noise * u.std() * random.normal(size=u.shape)
    u[random.random(u.shape) < 0.05] = np.nan
    return Trajectory(times, {"u": u}, points=x[..., None])


def test_mixed_layouts_and_lengths_keep_their_order():
    random, x = np.random.default_rng(0), np.linspace(-7, 8, 90)
    runs = (
        on_grid([0, 0.5, 1], x, -1.0),
        at_sensors(random, 50, 0.0),
        on_grid([0.2, 0.4], np.linspace(-6, 9, 70), 1.0),
        at_sensors(random, 70, 0.5),
        on_grid([0.1], x, 2.0),
    )
    choice = choose(Observations(runs))
    series = encode_trajectories(runs, choice.units, choice.encoder)
    assert series.valid.sum(1).tolist() == [3, 10, 2, 10, 1]
    centres = series.states.frame.shift[..., 0].numpy() * choice.units.lengths[0]
    expected = choice.units.user_times(series.times) + np.array([[-1, 0, 1, 0.5, 2]]).T
    np.testing.assert_allclose(centres, expected, atol=1e-7)


def test_sparse_noisy_sensors_give_the_clean_field():
    random, x = np.random.default_rng(0), np.linspace(-8, 10, 200)
    centres = random.normal(0, 0.7, 12)
    runs = tuple(at_sensors(random, 60, centre, noise=0.01) for centre in centres)
    choice = choose(Observations(runs))
    units, encoder = choice.units, choice.encoder
    series = encode_trajectories(runs, units, encoder)
    for run, centre, states in zip(runs, centres, series.states, strict=True):
        clean = units.inner_samples(on_grid(run.times, x, centre))
        assert encoder.misfit(clean, states).mean() < 5e-3
    # What was learned of the noise must not blur a clean snapshot.
    assert encoder.misfit(clean, encoder.encode(clean)[0]).max() < 1e-10


def test_long_trajectory_is_encoded_as_its_snapshots_are():
    run = on_grid(np.linspace(0, 1, 700), np.linspace(-7, 8, 400))
    choice = choose(Observations((run,)))
    whole = encode_trajectories([run], choice.units, choice.encoder)
    tail = encode_trajectories([run.select(slice(-2, None))], choice.units, choice.encoder)
    assert torch.allclose(whole.states[:, -2:].to_vector(), tail.states.to_vector(), atol=1e-10)


def test_empty_snapshots_are_left_out_and_an_empty_trajectory_is_refused():
    run = on_grid([0, 1, 2], np.linspace(-7, 9, 90))
    run.values["u"][1] = np.nan
    choice = choose(Observations((run,)))
    assert encode_trajectories([run], choice.units, choice.encoder).times.tolist() == [[0, 1]]
    with pytest.raises(InputError, match="trajectory 2"):
        encode_trajectories([run, run.select(slice(1, 2))], choice.units, choice.encoder)
