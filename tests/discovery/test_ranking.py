"""Ranking terms on a linear regression."""

import numpy as np

from sdelearn.discovery.ranking import Ranking
from sdelearn.estimation.evidence import Quadratic


def test_a_sum_of_the_present_terms_is_never_likely_but_a_missing_term_is():
    first, second, missing, noise = np.random.default_rng(0).standard_normal((4, 500))
    rounded = first + second + 1e-12 * missing
    columns = np.stack([first, second, rounded, missing], 1)
    quadratic = Quadratic.of_residuals(noise - missing, columns)
    ranking = Ranking(quadratic, np.array([30.0, 50, 0, 0]), range(4), np.ones(4), 1e-4)
    assert ranking.odds((0, 1), 2) <= 0 < ranking.odds((0, 1), 3)
