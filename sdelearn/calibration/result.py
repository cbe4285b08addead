"""All that is kept of a fitted experiment. It holds plain values and arrays, and no solver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdelearn.discretisation.system import RunSetting
from sdelearn.dynamics.equation.candidates import LoggedTrial
from sdelearn.dynamics.equation.estimates import Estimate, LikelihoodProfile
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.estimation.readings.unknowns import Prior
from sdelearn.experiment import Experiment, Statement
from sdelearn.experiment.reading import read_experiment
from sdelearn.observations.types import Labels, Trajectory


@dataclass(frozen=True, eq=False)
class Result:
    """The stored result of fitting a stated experiment.

    Attributes:
        statement: the completed statement, with all conditions and any added terms.
        estimates: first the constants of the solve, which `covariance` is of; last, derived ones.
        noise, doubts: sentences for the printed result.
        levels, misfits: for each column, the rms of the residuals and of their structured part.
        ranges: the range of each column's readings.
        values: all unknowns; with `free_starts` and `glitches`, they reproduce the fit.
        setting, member: those of the first run, so that it can be solved again.
        input_ranges: the range of each input, by its name in the data.
        terms, candidates: the terms that a search added, by their constants' names, and its log.
        runs: the runs that were fitted.
        priors: the priors, with the weights that the fit gave them.
        derived: the text that defines the derived constants.
        joint: the names of all constants that have a known covariance, and that covariance.
    """

    statement: Statement
    labels: Labels
    extents: dict[str, tuple[float, float]]
    estimates: tuple[Estimate, ...]
    covariance: np.ndarray
    verdict: Verdict
    noise: str
    doubts: tuple[str, ...]
    levels: np.ndarray
    misfits: np.ndarray
    ranges: np.ndarray
    values: np.ndarray
    free_starts: bool
    glitches: tuple[int, ...]
    setting: RunSetting
    member: dict[str, np.ndarray]
    input_ranges: dict[str, tuple[float, float]]
    terms: dict[str, str]
    candidates: tuple[LoggedTrial, ...]
    runs: tuple[Trajectory, ...]
    priors: dict[str, Prior]
    derived: str
    joint: tuple[tuple[str, ...], np.ndarray]
    profiles: tuple[LikelihoodProfile, ...]

    @cached_property
    def experiment(self) -> Experiment:
        return read_experiment(self.statement, self.labels, self.extents)

    @property
    def constants(self) -> dict[str, float]:
        return {one.name: one.value for one in self.estimates if not one.derived}
