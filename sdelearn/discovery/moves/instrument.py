"""An offset for each probe, and a gain or a level for each frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtr
from scipy.stats import spearmanr

from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.readings import ReadingsTrial, tried
from sdelearn.observations.types import Trajectory

_FEWEST = 8  # readings for each constant
_BY_CHANCE = 1e-4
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
    """A gain or a level, if one jumps from frame to frame; which needs no law to be seen.

    The fourth differences in time of a smooth field keep their sign. Those of a jitter alternate,
    and unlike those of noise they are the same in both halves of the frame.
    """
    run, chances = runs[0], {}
    values = next(iter(run.values.values()))
    if run.grid is None or len(run.values) > 1 or np.iscomplexobj(values):
        return ""
    values = values.reshape(len(values), -1)[:, :: max(1, values[0].size // 2**12)]
    values = values[:, np.isfinite(values).all(0)]
    if len(values) < _FEWEST + 2 or values.shape[1] < 2 * _FEWEST:
        return ""
    rough, middle = np.diff(values, 4, 0), values[2:-2]
    for piece, shape in (_LEVEL, np.ones_like(middle)), (_GAIN, middle):
        first, second = (own.sum(1) for own in np.array_split(rough * shape, 2, 1))
        share = np.square(first + second) / (
            np.square(shape).sum(1) * np.square(rough).sum(1) + 1e-300
        )
        if (
            first.any()
            and second.any()
            and np.median((first + second)[1:] * (first + second)[:-1]) < 0
        ):
            rho, count = min(spearmanr(first, second).statistic, 1 - 1e-9), len(first) - 2
            if stdtr(count / 2, -rho * np.sqrt(count / 2 / (1 - rho**2))) < _BY_CHANCE ** (1 / 2):
                chances[piece] = float(np.median(share))
    return _observed({max(chances, key=chances.__getitem__)}) if chances else ""


def _observed(pieces: set[str]) -> str:
    return "".join(
        piece for piece in (_GAIN, "u", _OFFSET, _LEVEL) if piece in {*pieces, "u"}
    ) * bool(pieces)
