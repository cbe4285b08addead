"""From the readings of an experiment that is stated in part, or not at all, to its whole statement.

This is the search on elements. Offsets are tried before any term, and gains before nonlinear terms.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from sdelearn.calibration import Calibration, calibrate
from sdelearn.calibration.calibrate import CompletedStatement
from sdelearn.discovery.draft import Draft
from sdelearn.discovery.moves import instrument, order_in_time, stated_ends, stated_terms
from sdelearn.discovery.search import Move, Search
from sdelearn.discovery.trials.readings import ReadingsTrial, key_of
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.experiment import Statement
from sdelearn.experiment.reading import read_experiment
from sdelearn.inference.options import InferenceOptions
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.threads import one_thread

BY_READINGS: Sequence[Sequence[Move[ReadingsTrial]]] = (
    [
        instrument.for_probes,
        stated_ends.usual,
        stated_terms.linear,
        instrument.for_frames,
        stated_terms.nonlinear,
        stated_ends.costly,
    ],
    [order_in_time.for_readings],
)


@one_thread()
def complete(
    statement: Statement,
    runs: Sequence[Trajectory],
    labels: Labels,
    searching: bool = False,
    resumed: Mapping[str, float] | None = None,
    withhold: bool = False,
    inference_options: InferenceOptions | None = None,
) -> Iterator[Calibration]:
    """Check the statement at once, and return an iterator over the steps of the fit.

    Args:
        searching: whether to seek terms, offsets and gains, as well as boundary conditions.
        resumed: the constants that an earlier fit had reached.
        withhold: whether the latest readings are for a test, and so have no say in any choice.
    """
    observed = instrument.evident(runs) if searching and not statement.observed else ""
    draft = Draft.of(statement, runs, labels, observed)
    problem = InverseProblem.of(
        read_experiment(draft.statement, labels, draft.extents), runs, draft.table
    )
    is_open = searching or any(len(gap.options) > 1 for gap in draft.missing_conditions)
    search = partial(_searched, draft, searching) if is_open else None
    return calibrate(
        problem, resumed or {}, search, withhold, inference_options or InferenceOptions()
    )


def _searched(draft: Draft, searching: bool, fit: Fit[Misfit]) -> CompletedStatement:
    search = Search[ReadingsTrial]("readings")
    best = search.improved(
        search.entered("start", ReadingsTrial(draft, fit, searching)), BY_READINGS
    )
    several = len(best.draft.partial.names.fields) > 1
    terms = {
        name: f"{field}_t: " * several + term for (field, term), name in best.draft.found.items()
    }
    # A term can always be too small to see, so a law that only has more of them is no rival.
    rivals = search.rivals(best, lambda key: not key_of(best.draft)[0] <= key[0])
    return CompletedStatement(best.fit, terms, tuple(search.candidates(best)), tuple(rivals))
