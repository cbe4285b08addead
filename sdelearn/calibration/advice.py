"""Where and when further readings would narrow the errors most."""

from dataclasses import dataclass

import numpy as np

from sdelearn.calibration.analysis import FitAnalysis
from sdelearn.calibration.simulation import Design
from sdelearn.dynamics.equation.estimates import Estimate

_PLACES = (20, 7, 4)  # candidate intervals per axis, in one, two and three dimensions
_MOST_TIMES = 200  # candidate times
_SINGLE = 5  # number of single readings recommended


@dataclass(frozen=True, eq=False)
class Advice:
    """The best further probe and times, with the errors that they would leave.

    Attributes:
        position, record: the best probe's position, and the estimates if it is read at all `times`.
        best_times, readings: the few best of those, and the estimates if it is read only then.
    """

    position: np.ndarray
    times: np.ndarray
    record: list[Estimate]
    best_times: np.ndarray
    readings: list[Estimate]


def advise(analysis: FitAnalysis) -> Advice:
    """The best places and times for further readings in the first run.

    They are judged by the geometric mean of the errors of the solve's and derived constants.

    Probes are tried between the ends and the outermost probes, at the times that the fit had.
    """
    problem, estimates = analysis.problem, analysis.result.estimates
    times = problem.runs[0].times[problem.runs[0].times > problem.settings[0].time]
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).astype(int))]
    points = _positions(analysis)
    count = len(points) * len(times)
    design = Design(np.zeros(count, int), np.tile(times, len(points)), points.repeat(len(times), 0))
    further = analysis.further(design)
    rows = np.arange(len(further.times)).reshape(-1, len(points), len(times))
    counted = [e.derived or e.name in problem.unknowns.names for e in estimates]

    def loss(own: np.ndarray) -> float:
        return float(
            np.log(analysis.predicted_errors.factors(further.select(own.ravel()))[counted]).sum()
        )

    probe, chosen = min(range(len(points)), key=lambda n: loss(rows[:, n])), list[int]()
    for _ in range(min(_SINGLE, len(times))):
        others = (n for n in range(len(times)) if n not in chosen)
        chosen.append(min(others, key=lambda n: loss(rows[:, probe, [*chosen, n]])))
    record, readings = (
        analysis.planned(further.select(own.ravel()))
        for own in (rows[:, probe], rows[:, probe, chosen])
    )
    return Advice(points[probe], times, record, np.sort(times[chosen]), readings)


def _positions(analysis: FitAnalysis) -> np.ndarray:
    experiment, ticks = analysis.problem.experiment, []
    for axis, extent in experiment.extents.items():
        ends = (experiment.place((axis, side)) for side in (0, 1))
        walls = [float(end) for end in ends if end is not None and end.is_Number and end.is_finite]
        count = _PLACES[min(len(experiment.extents), len(_PLACES)) - 1]
        ticks.append(np.unique(np.linspace(min(*walls, *extent), max(*walls, *extent), count + 1)))
    if not ticks:
        return np.zeros((1, 0))
    return np.stack(np.meshgrid(*ticks, indexing="ij"), -1).reshape(-1, len(ticks))
