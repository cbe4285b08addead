"""An offset for each probe, and a gain or a level for each frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sdelearn.discovery.score import RESOLUTION
from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.readings import ReadingsTrial, propose_draft
from sdelearn.observations.types import Trajectory

_FEWEST = 8  # readings for each offset, gain or level
_MOST_PROBES = 128  # for offsets to be sought in the raw samples; each adds an unknown to the start
_GAIN, _OFFSET, _LEVEL = "gain[t]*", " + offset[x]", " + level[t]"


def for_probes(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    """Propose to add or drop probes' offsets. They come before any term, which could mimic them."""
    return _changed(trial, trial.draft.table.probes, [{_OFFSET}])


def for_frames(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    """Propose to add, drop or swap the frames' gains and levels, which could mimic a decay."""
    swap = (_GAIN in trial.draft.observed) != (_LEVEL in trial.draft.observed)
    return _changed(
        trial, trial.draft.table.snapshots, [{_GAIN, _LEVEL}] * swap + [{_GAIN}, {_LEVEL}]
    )


def _changed(
    trial: ReadingsTrial, groups: np.ndarray, changes: Sequence[set[str]]
) -> Iterator[Proposal[ReadingsTrial]]:
    draft = trial.draft
    taken = {p.name for p in draft.partial.parameters if not p.index} & {"gain", "offset", "level"}
    if not trial.searching or draft.given.observed or taken or len(draft.labels.fields) > 1:
        return
    present = {piece for piece in (_GAIN, _OFFSET, _LEVEL) if piece in draft.observed}
    for pieces in (present ^ change for change in changes):
        # Where only white noise is left, a further offset, gain or level cannot win.
        useful = (
            len(pieces) <= len(present)
            or not trial.explains
            or trial.regression.autoregression.is_evident
        )
        if useful and np.median(np.bincount(groups)) >= _FEWEST:
            yield propose_draft(trial, replace(draft, observed=_observed(pieces)))


def evident(runs: Sequence[Trajectory]) -> str:
    """The `observed` formula with frame levels or probe offsets, if the raw samples show them."""
    run = runs[0]
    values = next(iter(run.values.values()))
    if run.grid is None or len(run.values) > 1 or np.iscomplexobj(values):
        return ""
    values = values.reshape(len(values), -1)
    present = np.isfinite(values).all(0)
    if min(len(values), present.sum() // 2) <= _FEWEST:
        return ""
    if _jumps(values[:, present], run.times):
        return _observed({_LEVEL})
    line = len(run.grid) == 1 and len(present) <= _MOST_PROBES
    # The signs flip at half time: roughness of the field itself changes with time and survives
    # that, while offsets cancel.
    halves = (
        line
        and len(values) >= 2 * _FEWEST
        and _jumps(values[:, present].T, run.grid[0][present], len(values) // 2)
    )
    return _observed({_OFFSET} if halves else set())


def _jumps(values: np.ndarray, ticks: np.ndarray, run: int = 4) -> bool:
    """Whether the mean of each row jumps from one row to the next.

    Its third differences then alternate in sign. They also dwarf those of a mean whose signs change
    after each `run`, which holds as much noise and none of the jumps.
    """
    signs = (-1) ** (np.arange(values.shape[1]) // run)
    rough = values @ np.c_[signs**2, signs - signs.mean()]
    for order in 1, 2, 3:
        rough = np.diff(rough, axis=0) / (ticks[order:] - ticks[:-order])[:, None]
    jumps, noise = np.abs(rough.T)
    alternates = np.mean(rough[1:, 0] * rough[:-1, 0] < 0) > 1 / 2
    matters = np.median(abs(np.diff(values.mean(1), 2))) > RESOLUTION * values.std()
    return bool(alternates and matters and np.median(jumps / (noise + 1e-300)) > 4)


def _observed(pieces: set[str]) -> str:
    return "".join(
        piece for piece in (_GAIN, "u", _OFFSET, _LEVEL) if piece in {*pieces, "u"}
    ) * bool(pieces)
