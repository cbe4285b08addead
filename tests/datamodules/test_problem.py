import pytest
import torch

from sdelearn.datamodules import AdvectionDiffusion, Burgers, WavePacket
from sdelearn.datamodules.batches import ShuffledBatches
from sdelearn.spectral import Points, Samples


@pytest.fixture
def make(tmp_path):
    def build(kind=AdvectionDiffusion, seed=0, **settings):
        data = kind(
            **{"train_size": 5, "val_size": 5, "test_size": 5, "cache_dir": str(tmp_path)}
            | settings
        )
        data.seed = seed
        data.precompute()
        return data

    return build


def floor(data):
    split = data.splits["test"]
    scores = [
        split.score(n, split.series.states[n], data.encoder.space, data.units)
        for n in range(len(split.series))
    ]
    return torch.cat([(s.floor / s.norm).sqrt() for s in scores]).mean().item()


def test_splits_share_no_trajectory(make):
    starts = torch.cat(
        [split.series.states.frame.shift[:, 0, 0] for split in make().splits.values()]
    )
    assert len(starts.unique()) == len(starts) == 20


@pytest.mark.parametrize(("order", "truncation"), [(9, 5.6e-3), (15, 1.0e-4), (23, 9.8e-7)])
def test_floor_is_the_truncation_error(make, order, truncation):
    assert floor(make(Burgers, order=order, test_size=100)) == pytest.approx(truncation, rel=0.25)


def test_coarse_even_samples_give_nearly_the_exact_state(make):
    data = make(Burgers, train_size=16)
    (xi, times), exact = data.draws["test"], data.splits["test"].series.states[:, 0]
    points = Points((torch.arange(-1, 1, 1 / 32, dtype=torch.float64),))
    found, _ = data.encoder.encode(Samples(points, data.problem.field(xi, times)(points)[:, 0]))
    space = data.encoder.space
    assert (space.squared_distance(found, exact) / space.squared_norm(exact)).sqrt().mean() < 3e-4


def test_wave_packet_is_tested_at_random_times_and_crosses_cost_accuracy(make):
    data = make(WavePacket, hyperbolicity=-1.0, test_size=30)
    assert len(data.splits["test"].series.times[:, 1].unique()) == 30
    assert (
        floor(make(WavePacket))
        < 1e-7
        < floor(data)
        < 1e-4
        < floor(make(WavePacket, hyperbolicity=0.5))
    )


def test_moment_frames_withstand_noise_that_scatters_the_indicators(make):
    exact = make().splits["train"].series.states.frame.shift
    moments, indicator = (
        (make(noise=1e-4, frame=rule).splits["train"].series.states.frame.shift - exact).std()
        for rule in ("moments", "indicator")
    )
    assert moments < 1e-4 < 1e-2 < indicator


def test_cache_is_keyed_by_every_input_and_heals(make, tmp_path):
    first = make().splits["train"].series.states.to_vector()
    (entry,) = tmp_path.iterdir()
    written = entry.stat().st_mtime_ns
    make()
    assert entry.stat().st_mtime_ns == written
    entry.write_bytes(entry.read_bytes()[:100])
    torch.testing.assert_close(make().splits["train"].series.states.to_vector(), first)
    changes = [
        {"seed": 1},
        {"order": 4},
        {"spread": 0.5},
        {"noise": 0.1},
        {"frame": "indicator"},
        {"val_size": 2},
    ]
    for change in changes:
        make(**change)
    assert len(list(tmp_path.iterdir())) == 1 + len(changes)


def test_an_epoch_serves_each_trajectory_once_in_an_order_of_its_own(make):
    series = make(train_size=11).splits["train"].series

    def served(epoch):
        batches = list(ShuffledBatches(series, 4, 0, lambda: epoch))
        assert max(len(batch.series) for batch in batches) == 4
        return torch.cat([batch.series.states.frame.shift[:, 0, 0] for batch in batches]).tolist()

    assert sorted(served(0)) == sorted(series.states.frame.shift[:, 0, 0].tolist())
    assert served(0) == served(0) != served(1)
