"""Values of the constants at which a descent might begin."""

from collections.abc import Iterator, Mapping
from itertools import chain, count, islice

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from sdelearn import deadline
from sdelearn.discretisation.mesh import Mesh
from sdelearn.discretisation.solution import IllPosedError
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.experiment.dimensions import locations
from sdelearn.experiment.statement import fault

_DECADES = 1.2  # standard deviation of log₁₀ of a draw about a constant's natural size
_DRAWS = 8  # draws per constant in one batch
_WORK = 5e5  # work per constant after which a batch ends
_FEWEST = 3  # draws solved per batch, whatever their work


class DrawPool:
    """Draws that have been solved for, and not yet descended from.

    Attributes:
        spent: the `work` so far.
    """

    def __init__(self, problem: InverseProblem, resumed: Mapping[str, float]) -> None:
        known = {p.name: p.start for p in problem.experiment.parameters if p.start is not None}
        known = {n: p.mean for n, p in problem.priors.items() if p.deviation < abs(p.mean)} | known
        self.problem, self.spent = problem, 0.0
        self._draws = chain(islice(_draws(problem, resumed), bool(resumed)), _draws(problem, known))
        self._tried: list[Misfit] = []
        self._mesh: Mesh | None = None
        self._first, self._turn = bool(known or resumed), 0

    def promising(self, more: bool) -> list[Misfit]:
        """The draws, best first: the user's start; then by turns by misfit and by correlation.

        The misfit alone would favour draws in which nothing happens over those with a wrong
        amplitude. The first two turns prefer the fewest negative constants.
        """
        if more or not self._tried:
            self._draw()
        if self._first and not self._turn:
            return self._tried[:1]
        ranked = sorted(self._tried, key=_unlike if self._turn % 2 else lambda one: one.deviance)
        return ranked if self._turn > 1 else sorted(ranked, key=negatives)

    def taken(self, start: Misfit) -> Misfit:
        self._tried.remove(start)
        self._turn += 1
        return start.on(start.mesh)

    def _draw(self) -> None:
        problem, failures, solved = self.problem, list[DivergenceError](), 0
        constants = len({*problem.unknowns.stems})
        limit = self.spent + _WORK * (1 + constants)
        for values in islice(self._draws, 2 * _DRAWS * constants + 1):
            try:
                mesh = self._mesh or problem.first_mesh(values)
                self._tried.append(Misfit(problem, mesh, values, linearised=False))
            except DivergenceError as error:
                failures.append(error)
                continue
            self._mesh, self.spent, solved = mesh, self.spent + work(self._tried[-1]), solved + 1
            enough = solved > _DRAWS * constants or (self.spent > limit and solved >= _FEWEST)
            if enough or deadline.passed():
                break
        if self._mesh is None:
            if others := [error for error in failures if not isinstance(error, IllPosedError)]:
                raise unsolved(str(others[0]).rstrip(".").replace("The", "the", 1))
            raise fault("known", f"is ill-posed: {failures[0]}. Change a sign, a bound or the end")


def work(misfit: Misfit) -> float:
    """The work of one solve, with that of reading it."""
    return sum(solution.work for solution in misfit.solutions) + 10 * len(misfit.model)


def unsolved(cause: str) -> InputError:
    return InputError(
        f"The experiment cannot be solved at any value of its constants that was tried: {cause}. "
        "Check the signs and the conditions, or give --model.start."
    )


def negatives(misfit: Misfit) -> int:
    return sum(value < 0 for value in misfit.constants.values())


def _unlike(misfit: Misfit) -> float:
    used, table = misfit.problem.used, misfit.problem.table
    scales = table.ranges[table.columns[used]]
    model, values = misfit.model[used] / scales, table.values[used] / scales
    model, values = model - model.mean(), values - values.mean()
    return float(
        -abs(model @ values) / (np.linalg.norm(model) + 1e-6 * np.linalg.norm(values) + 1e-300)
    )


def _draws(problem: InverseProblem, known: Mapping[str, float]) -> Iterator[np.ndarray]:
    """Yield starting values: the natural sizes, then quasi-random draws, mostly positive.

    Laws are usually written so that their constants are positive.
    """
    unknowns, size = problem.unknowns, len(problem.unknowns.names)
    stems = list(dict.fromkeys(unknowns.stems))
    own, (low, high) = [stems.index(stem) for stem in unknowns.stems], unknowns.bounds[:, :size]
    pairs = zip(unknowns.names, unknowns.stems, strict=True)
    given = np.array([known.get(name, known.get(stem, np.nan)) for name, stem in pairs])
    given[unknowns.keeps_sign[:size] & (given == 0)] = np.nan
    spans = _spans(problem)
    near = (
        np.array([spans.get(stem, (-np.inf, np.inf)) for stem in unknowns.stems]).reshape(-1, 2).T
    )
    even = np.where(np.isfinite(near), near.clip(low, high), [low, high])
    even = np.where(even[0] < even[1], even, [low, high])
    sequence, rng = qmc.Halton(len(stems) or 1, seed=0), np.random.default_rng(0)
    for number in count() if np.isnan(given).any() else range(1):
        share = sequence.random()[0] if number else np.full(len(stems), 0.5)
        sizes = unknowns.sizes[:size] * 10 ** (_DECADES * ndtri(share[own]))
        flipped = rng.random(len(stems))[own] < (number and rng.integers(2)) / 2
        negative = flipped & (low < 0) | (high <= 0)
        values = np.where(negative, -sizes, sizes)
        with np.errstate(invalid="ignore"):
            inside = np.where(np.isfinite(low), low + sizes, high - sizes)
            inside = np.where(
                np.isfinite(even).all(0), even[0] + share[own] * (even[1] - even[0]), inside
            )
        # Wide bounds say nothing of the order of magnitude.
        natural = (
            (low < values)
            & (values < high)
            & np.isinf(near[0])
            & (number > 0 or np.isinf(high - low))
        )
        values = np.where(natural, values, inside)
        values[values == 0] = unknowns.sizes[:size][values == 0] / 100
        yield np.r_[np.where(np.isnan(given), values, given), unknowns.guesses]


def _spans(problem: InverseProblem) -> dict[str, tuple[float, float]]:
    """Where the constants that are a position or a time are to be looked for."""
    experiment, spans = problem.experiment, {}
    for name, (axis, side) in locations(experiment).items():
        if axis == "t":
            spans[name] = problem.settings[0].time, problem.table.times.max()
        elif axis in experiment.extents:
            (low, high), length = experiment.extents[axis], problem.sizes[axis]
            margin = length * (2 if low == high else 0.25)
            spans[name] = {0: (low - length, low), 1: (high, high + length)}.get(
                side, (low - margin, high + margin)
            )
    return spans
