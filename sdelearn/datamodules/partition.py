"""Dividing the user's trajectories into training, validation and test data."""

from collections.abc import Sequence

import numpy as np
import torch

from sdelearn.encoding.projection.trajectories import observed_snapshots
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.snapshots import StartingSnapshots, as_snapshots
from sdelearn.errors import InputError
from sdelearn.observations import Observations, Trajectory

Runs = tuple[StartingSnapshots, ...]

FAR_MORE = 1.45  # ratio of intervals at which a search on more data may well find another law
_HELD_OUT = 0.15  # share of the runs, or of each run, for each of validation and test
_ENOUGH_TRAJECTORIES = 8  # with fewer, holding whole ones out would cost too much variety


def partition(
    observations: Observations, separate: Observations | None, train_until: float | None, seed: int
) -> tuple[dict[str, Runs], str]:
    """The splits, and a sentence on how they were made.

    A part cut in time starts from the last snapshot before it, which is given and never scored.
    "seen" joins training and validation data.
    "all" has whatever the user did not name as test data, for the final fit of an equation.
    """
    runs, time = _usable(observations.trajectories), observations.labels.time
    random = np.random.default_rng(seed)
    if train_until is not None:
        runs, test = _cut(runs, _counts_until(runs, observations, train_until, separate))
        tested = f"{time} > {train_until:g}"
    everything = runs
    if separate is not None:
        test, tested = _usable(separate.trajectories), separate.source
    elif train_until is None:
        runs, test, tested = _hold_out(runs, time, random)
    train, val, validated = _hold_out(runs, time, random)

    if not train:  # too few snapshots to spare any
        train, val, validated = runs, runs, "the training data"
    if not (train and val and test):
        raise InputError(
            f"{observations.source} has too few snapshots to train, validate and test on"
            + (
                f" around {time} = {train_until:g}. Move --data.train_until."
                if train_until is not None
                else ". Give at least 3 times, or 2 trajectories of 2."
            )
        )
    how = f"Validating on {validated}, and testing on {tested}."
    return {"train": train, "val": val, "test": test, "seen": runs, "all": everything}, how


def until(
    observations: Observations, time: float, separate: Observations | None
) -> tuple[Trajectory, ...]:
    """The runs up to a time."""
    runs = observations.trajectories
    counts = _counts_until(runs, observations, time, separate)
    return tuple(run.select(slice(count)) for run, count in zip(runs, counts, strict=True) if count)


def _counts_until(
    runs: Sequence[Trajectory],
    observations: Observations,
    train_until: float,
    separate: Observations | None,
) -> list[int]:
    time = observations.labels.time
    first, last = min(r.times[0] for r in runs), max(r.times[-1] for r in runs)
    if not first < train_until < (last if separate is None else np.inf):
        raise InputError(
            f"--data.train_until is {train_until:g}, but {time} runs from {first:g} to "
            f"{last:g} in {observations.source}. Set it between them, or leave it out."
        )
    # Times stored in single precision miss round numbers slightly.
    return [
        int(np.sum(r.times <= train_until + 1e-3 * np.diff(r.times).min(initial=last - first)))
        for r in runs
    ]


def rejoin(runs: Runs, splits: Sequence[tuple[Runs, StateSeries]]) -> StateSeries:
    """The states of `runs`, from those of the splits that they were cut into.

    A snapshot that two splits share keeps the state that it has in the first.
    """
    sizes = np.cumsum([0, *(series.times.numel() for _, series in splits)])
    places: dict[int, np.ndarray] = {}  # of each source's snapshots among those of all splits
    for first, (parts, series) in reversed(list(zip(sizes, splits, strict=False))):
        for number, part in enumerate(parts):
            own = places.setdefault(id(part.source), np.zeros(len(part.source.times), int))
            own[part.spans[:, 0]] = (
                first + number * series.times.shape[1] + np.r_[: len(part.times)]
            )
    steps = np.arange(max(len(run.times) for run in runs))
    rows = [places[id(run.source)][run.spans[:, 0]].take(steps, mode="clip") for run in runs]
    index = torch.as_tensor(np.stack(rows))
    columns = zip(*(series.to_config() for _, series in splits), strict=True)
    return StateSeries.from_config(
        [torch.cat([part.flatten(0, 1) for part in column])[index] for column in columns]
    )


def _usable(given: tuple[Trajectory, ...]) -> Runs:
    """The runs without snapshots that lack a field; runs left with no interval are dropped."""
    runs = [as_snapshots(run) for run in given]
    kept = [observed_snapshots(run) for run in runs]
    usable = tuple(
        run if len(steps) == len(run.times) else run.select(steps)
        for run, steps in zip(runs, kept, strict=True)
        if len(steps) > 1
    )
    if not usable:
        raise InputError(
            "No trajectory has two snapshots, so nothing shows change. Give more times."
        )
    return usable


def _hold_out(runs: Runs, time: str, random: np.random.Generator) -> tuple[Runs, Runs, str]:
    long_enough = all(len(run.times) > 2 for run in runs)
    if len(runs) >= _ENOUGH_TRAJECTORIES or (len(runs) > 1 and not long_enough):
        held = set(random.permutation(len(runs))[: max(1, round(_HELD_OUT * len(runs)))].tolist())
        kept = tuple(run for number, run in enumerate(runs) if number not in held)
        return (
            kept,
            tuple(runs[number] for number in sorted(held)),
            f"{len(held)} of {len(runs)} trajectories",
        )
    kept, late = _cut(runs, [len(r.times) - max(1, round(_HELD_OUT * len(r.times))) for r in runs])
    if len(late) == 1:
        return kept, late, f"{late[0].times[0]:g} < {time} ≤ {late[0].times[-1]:g}"
    return kept, late, f"the last {_HELD_OUT:.0%} of each trajectory"


def _cut(runs: Runs, counts: list[int]) -> tuple[Runs, Runs]:
    """The first `count` snapshots of each run, and the rest."""
    pairs = list(zip(runs, counts, strict=True))
    early = (run.select(slice(count)) for run, count in pairs)
    late = (run.select(slice(max(count - 1, 0), None)) for run, count in pairs)
    return tuple(r for r in early if len(r.times) > 1), tuple(r for r in late if len(r.times) > 1)
