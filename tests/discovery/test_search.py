"""The loop and the score, on made-up trials whose best one is known."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.manual import search_numbers
from benchmarks.pages import DOCS
from sdelearn import deadline
from sdelearn.discovery.score import INDEPENDENT, Evidence, scores
from sdelearn.discovery.search import WORK, Proposal, Search
from sdelearn.dynamics.equation.candidates import UNTRIED, describe_untried
from sdelearn.errors import DivergenceError
from sdelearn.spectral.factorisations import svd


def evidence(deviance, complexity=1.0, unexplained=0.0, **more):
    return Evidence(deviance, 10_000, 1e4, unexplained, complexity, 16.0, **more)


@dataclass(frozen=True)
class Point:
    key: object
    evidence: Evidence
    setting = ""

    @property
    def law(self):
        return str(self.key)


def proposal(key, *deviances, flaw="", work=0, error=None):
    def stages():
        for deviance in deviances[:-1]:
            yield evidence(deviance)
        deadline.spend(work)
        if error:
            raise error
        return Point(key, evidence(deviances[-1], flaw=flaw))

    return Proposal(key, str(key), stages())


def searched(start, *tiers):
    search = Search("test")
    best = search.improved(search.begun([start]), tiers)
    return best.key, {row.law: row for row in search.candidates(best)}


def test_under_white_noise_the_score_is_a_bic():
    short, long = scores([evidence(3.0), evidence(0.0, complexity=2)])
    assert long - short == pytest.approx(16 - 3, abs=0.1)


@given(st.floats(1.01, 100), st.integers(3, 7))
def test_under_a_misfit_only_the_ratio_of_errors_counts(ratio, decades):
    count = 10**decades * 10
    closest = Evidence(0, count, count / 0.04, 0.2, 1, 16)
    other = Evidence(count * math.log(ratio), count, count / 0.04, 0.3, 1, 16)
    assert np.diff(scores([closest, other]))[0] == pytest.approx(
        INDEPENDENT * math.log(ratio), 0.01
    )


def test_what_is_noise_in_one_basis_is_misfit_beside_an_exact_one():
    exact = Evidence(0, 1000, 1e14, 1e-6, 3, 16, noise=0)
    blurred = Evidence(-1e9, 1000, 1e4, 0, 1, 16, noise=0.01)
    assert np.argmin(scores([blurred, exact])) == 1


def test_a_jump_is_judged_after_the_cheaper_moves_have_followed_it():
    valleys = {"near": [50, 40, 45], "far": [90, 60, 0]}

    def step(trial):
        valley, place = trial.key
        return [proposal((valley, n), valleys[valley][n]) for n in (place + 1,) if n < 3]

    def jump(_):
        return [proposal(("far", 0), 90)]

    start = ("near", 0), 50
    assert searched(proposal(*start), [step])[0] == ("near", 1)
    best, rows = searched(proposal(*start), [step], [jump])
    assert best == ("far", 2) and len(rows) == 6
    assert list(rows)[:2] == ["('far', 2)", "('near', 1)"]


def test_failures_flaws_and_hopeless_fits_are_logged_and_lose():
    def broken(_):
        raise np.linalg.LinAlgError("no convergence")

    def move(_):
        yield proposal("diverges", 0, error=DivergenceError("It blows up."))
        yield proposal("flawed", -100, flaw="ill posed")
        yield proposal("slow", 900, 899, -500)
        yield proposal("good", 900, 300, 20, -20)

    best, rows = searched(proposal("start", 0), [broken, move])
    assert best == "good"
    assert {law: row.note.split()[0] for law, row in rows.items() if row.score == math.inf} == {
        "": "failed:",
        "diverges": "failed:",
        "flawed": "ill",
        "slow": "dropped,",
    }


def test_work_ends_a_search_that_could_go_on_and_says_so():
    def onward(trial):
        return [proposal(trial.key + 1, -20.0 * (trial.key + 1), work=WORK / 4.5)]

    best, rows = searched(proposal(0, 0), [onward])
    assert best == 5 and rows[""].note == UNTRIED
    assert "test search" in describe_untried(rows.values())[0]


def test_a_factorisation_that_fails_gets_a_sturdier_one(monkeypatch):
    def failing(*_, **__):
        raise torch.linalg.LinAlgError("did not converge")

    monkeypatch.setattr(torch.linalg, "svd", failing)
    matrix = torch.as_tensor(np.random.default_rng(0).standard_normal((2, 3, 7, 4)))
    left, values, right = svd(matrix)
    torch.testing.assert_close(left * values[..., None, :] @ right, matrix)


def test_the_manual_lists_every_number_of_the_search():
    page = (DOCS / "reference" / "search-numbers.md").read_text()
    assert all(f"| {' | '.join(row)} |" in page for row in search_numbers.rows())
