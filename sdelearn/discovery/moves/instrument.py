"""An offset for each probe, and a gain or a level for each frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.readings import ReadingsTrial, tried
from sdelearn.observations.types import Trajectory

_FEWEST = 8  # readings for each constant
_GAIN, _OFFSET, _LEVEL = "gain[t]*", " + offset[x]", " + level[t]"


def for_readings(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    """Each of the three in or out, and a gain in place of a level or the reverse."""
    draft, table = trial.draft, trial.draft.table
    taken = {p.name for p in draft.partial.parameters if not p.index} & {"gain", "offset", "level"}
    if not trial.searching or draft.given.observed or taken or len(draft.labels.fields) > 1:
        return
    probes, frames = (
        np.median(np.bincount(own)) >= _FEWEST for own in (table.probes, table.snapshots)
    )
    present = {piece for piece in (_GAIN, _OFFSET, _LEVEL) if piece in draft.observed}
    changes = [{_OFFSET}] * bool(probes) + [{_GAIN}, {_LEVEL}] * bool(frames)
    changes += [{_GAIN, _LEVEL}] * (len(present - {_OFFSET}) == 1)
    for pieces in (present ^ change for change in changes):
        # Where only noise is left, one more cannot win.
        if len(pieces) <= len(present) or not trial.explains or trial.regression.memory.is_evident:
            yield tried(trial, replace(draft, observed=_observed(pieces)))


def evident(runs: Sequence[Trajectory]) -> str:
    """A level for each frame, if the frames' mean jumps about; which needs no law to be seen.

    Its third differences in time then alternate in sign. They also dwarf those of a mean with
    alternating signs, which holds as much noise and none of the jumps.
    """
    run = runs[0]
    values = next(iter(run.values.values()))
    if run.grid is None or len(run.values) > 1 or np.iscomplexobj(values):
        return ""
    values = values.reshape(len(values), -1)
    values = values[:, np.isfinite(values).all(0)]
    if len(values) <= _FEWEST or values.shape[1] < 2 * _FEWEST:
        return ""
    signs = (-1) ** (np.arange(values.shape[1]) // 4)  # in runs, since neighbours share noise
    rough = values @ np.c_[signs**2, signs - signs.mean()]
    for order in 1, 2, 3:
        rough = np.diff(rough, axis=0) / (run.times[order:] - run.times[:-order])[:, None]
    jumps, noise = np.abs(rough.T)
    alternates = np.mean(rough[1:, 0] * rough[:-1, 0] < 0) > 1 / 2
    return _observed({_LEVEL}) if alternates and np.median(jumps / (noise + 1e-300)) > 4 else ""


def _observed(pieces: set[str]) -> str:
    return "".join(
        piece for piece in (_GAIN, "u", _OFFSET, _LEVEL) if piece in {*pieces, "u"}
    ) * bool(pieces)
