"""A weak form that needs no states: every derivative is moved onto splines in x and t.

It takes terms that are derivatives of monomials (Messenger and Bortz, 2021). Its rows are weighted
by the covariance that white noise gives them under the law (Bortz, Messenger and Dukic, 2023).
"""

import copy
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations_with_replacement as multisets

import numpy as np
from jaxtyping import Float
from scipy.interpolate import BSpline
from scipy.linalg import cholesky, solve_triangular

from sdelearn.encoding.units import Units
from sdelearn.estimation.records import Record

_DEGREE = 7  # of the B-spline test functions
_ROWS = 144  # test functions of a 1-D record; twice as many for each further axis
_APART = 0.01  # share of each derivative's variance that may not cancel against the others'
_TICKS_A_KNOT = 3  # least samples between knots
_JUMPY = 0.01  # noise from jumps, relative to a field's spread, above which it is modelled
_FEW_SAMPLES = 12_000  # samples kept to compute the covariance

Orders = tuple[int, ...]
"""The orders of a derivative: in time, and then along each axis."""


@dataclass(frozen=True)
class Flux:
    """A derivative of a product of fields. A power of one field is divided by its exponent."""

    fields: tuple[int, ...]
    orders: Orders

    @property
    def divisor(self) -> int:
        return len(self.fields) if len(set(self.fields)) == 1 else 1


class RawForm:
    """The weak form of one record on a full grid, in the user's units and about the levels.

    Attributes:
        noise: the standard deviation of each field's samples.
        steps, lengths: the grid's spacing and extent along each axis.
    """

    def __init__(self, record: Record, units: Units) -> None:
        inner = record.samples.values.cpu().numpy().swapaxes(0, 1)
        pairs = zip(units.fields, inner, strict=True)
        self.values = [unit.offset + unit.amplitude * own for unit, own in pairs]
        self.noise = list(map(roughness, self.values))
        axes = zip(record.samples.points.coordinates, units.lengths, strict=True)
        ticks = [x.flatten()[: x.shape[-1]].cpu().numpy() * length for x, length in axes]
        self.lengths = [float(np.ptp(x)) for x in ticks]
        self.steps = [float(np.ptp(x)) / (len(x) - 1) for x in ticks]
        count = round((_ROWS * 2 ** (len(ticks) - 1)) ** (1 / (len(ticks) + 1)))
        self._tests = [_splines(x, count) for x in (units.user_times(record.times), *ticks)]
        # The covariance needs only a share of the samples.
        fewest = max(_TICKS_A_KNOT * (count + _DEGREE), _FEW_SAMPLES ** (1 / (len(ticks) + 1)))
        strides = [max(1, int(n / fewest)) for n in inner.shape[1:]]
        self._kept = tuple(slice(None, None, n) for n in strides)
        self._few = [own[self._kept].copy() for own in self.values]
        self._variances: list[float | np.ndarray] = [noise**2 for noise in self.noise]
        tests = zip(self._tests, strides, strict=True)
        self._few_tests = [[table[:, ::n] * n**0.5 for table in own] for own, n in tests]

    def doubting_jumps(self) -> "RawForm | None":
        """The form with a further variance for samples beside jumps; None unless that is large."""
        other, (times, *places) = copy.copy(self), self._kept
        pairs = zip(self.values, self.noise, strict=True)
        jumps = [_at_jumps(own[times], noise)[:, *places] for own, noise in pairs]
        other._variances = [one + noise**2 for one, noise in zip(jumps, self.noise, strict=True)]
        shares = (one.mean() / (u.var() + 1e-300) for one, u in zip(jumps, self._few, strict=True))
        return other if max(shares) > _JUMPY**2 else None

    def rows(self, fluxes: Iterable[Flux]) -> Float[np.ndarray, "row flux"]:
        @cache
        def tested(fields: tuple[int, ...], orders: Orders) -> np.ndarray:
            if not orders:
                return self._product(self.values, fields)
            return _tested(tested(fields, orders[:-1]), [self._tests[len(orders) - 1][orders[-1]]])

        return np.transpose([tested(f.fields, f.orders).ravel() / f.divisor for f in fluxes])

    def slopes(self, law: Mapping[Flux, float], field: int) -> dict[Orders, np.ndarray]:
        """The coefficient of each derivative in Σ constant × flux, linearised in one field."""
        found: dict[Orders, np.ndarray] = defaultdict(lambda: np.zeros_like(self._few[0]))
        for flux, constant in law.items():
            if power := flux.fields.count(field):
                rest = Counter(flux.fields) - Counter([field])
                product = self._product(self._few, [*rest.elements()])
                found[flux.orders] += constant * power / flux.divisor * product
        return found

    def whitened(self, rows: np.ndarray, law: Mapping[Flux, float]) -> np.ndarray:
        """`rows` whitened by the covariance that noise gives the law Σ constant × flux = 0."""
        sizes = [len(own[0]) for own in self._tests]
        half = np.zeros([size * size for size in sizes])
        for field, variance in enumerate(self._variances):
            for (a, first), (b, second) in multisets(self.slopes(law, field).items(), 2):
                tables = (
                    (own[i][:, None] * own[j]).reshape(-1, own[i].shape[1])
                    for own, i, j in zip(self._few_tests, a, b, strict=True)
                )
                share = (1 + _APART) / 2 if a == b else 1
                half += _tested(first * second * variance, tables) * share
        axes = np.arange(2 * len(sizes)).reshape(-1, 2).T.ravel()
        half = half.reshape(np.repeat(sizes, 2)).transpose(axes).reshape(len(rows), -1)
        covariance = half + half.T + np.diag(1e-9 * half.diagonal())
        return solve_triangular(cholesky(covariance, lower=True), rows, lower=True)

    def misfit(self, law: Mapping[Flux, float]) -> float:
        """χ² of Σ constant × flux = 0."""
        return float(np.square(self.whitened(self.rows(law) @ list(law.values()), law)).sum())

    def _product(self, values: Sequence[np.ndarray], fields: Sequence[int]) -> np.ndarray:
        """A product of fields, with Hermite polynomials for powers to remove the bias of noise."""
        total = np.ones_like(values[0])
        for field, power in Counter(fields).items():
            u, variance = values[field], self.noise[field] ** 2
            total *= (
                u if power == 1 else u * u - variance if power == 2 else u * (u * u - 3 * variance)
            )
        return total


def roughness(values: np.ndarray) -> float:
    """The σ of white noise, from the median fourth difference, which fronts do not affect."""
    few = values[:: math.ceil(len(values) / 64)]
    # The median of |fourth difference| is 0.6745 √70 σ = 5.64 σ.
    return float(np.median(np.abs(np.diff(few, 4)))) / 5.64 + 1e-8 * float(np.abs(few).max())


def roughness_of_signal(values: np.ndarray) -> float:
    """`roughness` where the field is large, as noise may grow with it and vanish elsewhere."""
    few = values[:: math.ceil(len(values) / 64)]
    sizes = np.abs(few[..., 2:-2])
    return float(np.median(np.abs(np.diff(few, 4))[sizes >= sizes.mean()])) / 5.64


def _at_jumps(values: np.ndarray, noise: float) -> np.ndarray:
    """The added variance of samples at jumps: J²/12, as a jump J may lie anywhere in its cell."""
    total = np.zeros_like(values)
    for axis in range(1, values.ndim):
        squares = np.diff(values, 4, axis) ** 2  # they add up to 20 J², and average 70 noise²
        edges = [(2, 2) if n == axis else (0, 0) for n in range(values.ndim)]
        total += np.pad((squares - 9 * 70 * noise**2).clip(0), edges) / (20 * 12)
    return total


def _tested(values: np.ndarray, tables: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(lambda part, table: np.tensordot(part, table, (0, 1)), tables, values)


def _splines(x: np.ndarray, count: int) -> list[Float[np.ndarray, "test tick"]]:
    """For each order, the weights that give the integrals of that derivative against the tests."""
    count = max(1, min(count, len(x) // _TICKS_A_KNOT - _DEGREE))
    step = (x[-1] - x[0]) / (count + _DEGREE)
    spline = BSpline.basis_element(np.arange(_DEGREE + 2), extrapolate=False)
    places = (x - x[0]) / step - np.arange(count)[:, None]
    return [np.nan_to_num(spline(places, n)) * np.gradient(x) / (-step) ** n for n in range(5)]
