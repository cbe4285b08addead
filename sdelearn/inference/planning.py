"""What further readings would do to the error bars, to first order in the constants."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.sparse.linalg import splu

from sdelearn.estimation.evidence import RIDGE
from sdelearn.inference.autoregression import Channels
from sdelearn.inference.errors import Regression


@dataclass(frozen=True, eq=False)
class PlannedReadings:
    """Readings that are not yet made, weighted by the noise that they would have.

    Attributes:
        slopes: their derivatives by the unknowns of a `Regression`.
        nuisance: their derivatives by constants of their own, such as the offset of a new probe.
    """

    slopes: Float[np.ndarray, "reading unknown"]
    nuisance: sparse.csr_array
    channels: Int[np.ndarray, " reading"]
    times: Float[np.ndarray, " reading"]

    def select(self, rows: np.ndarray) -> "PlannedReadings":
        return PlannedReadings(
            self.slopes[rows], self.nuisance[rows], self.channels[rows], self.times[rows]
        )

    def beyond_nuisance(self) -> Float[np.ndarray, "reading unknown"]:
        if not self.nuisance.nnz:
            return self.slopes
        normal = sparse.csc_array(self.nuisance.T @ self.nuisance)
        normal += sparse.diags_array(np.where(normal.diagonal() > 0, RIDGE * normal.diagonal(), 1))
        mimicked = splu(normal.tocsc()).solve(self.nuisance.T @ self.slopes)
        return np.asarray(self.slopes - self.nuisance @ mimicked)


class PredictedErrors:
    """Predicts errors after further readings, whose noise is independent of but like the fit's."""

    def __init__(self, regression: Regression, sums: Float[np.ndarray, "sum unknown"]) -> None:
        self.regression, self.sums = regression, sums / regression.lengths
        autoregression, records = regression.autoregression, regression.records
        self.correlation = autoregression.correlation * autoregression.is_evident
        gaps = np.diff(regression.misfit.problem.table.times[regression.rows], prepend=0)
        self.spacing = float(np.median(gaps[records.follows])) if records.follows.any() else 1.0
        self.scatter = records.covariance(regression.slopes, self.correlation)
        self.scatter += np.diag(regression.weak + regression.scattered)
        self.before = self._variances(regression.curvature, self.scatter)

    def factors(self, further: PlannedReadings) -> Float[np.ndarray, " sum"]:
        """The factor by which further readings shrink the error of each sum of the unknowns."""
        further = further.select(np.lexsort((further.times, further.channels)))
        slopes, gaps = (
            further.beyond_nuisance() / self.regression.lengths,
            np.diff(further.times, prepend=0),
        )
        follows = (np.diff(further.channels, prepend=-1) == 0) & (gaps > 0)
        correlations = max(self.correlation, 0) ** np.where(follows, gaps / self.spacing, 1)
        scatter = Channels(follows).covariance(slopes, correlations.clip(max=1 - 1e-9))
        after = self._variances(
            self.regression.curvature + slopes.T @ slopes, self.scatter + scatter
        )
        return np.asarray(np.sqrt(after / self.before))

    def _variances(self, curvature: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        response = np.linalg.solve(curvature, self.sums.T)
        return np.asarray((response * (scatter @ response)).sum(0).clip(np.finfo(float).tiny))
