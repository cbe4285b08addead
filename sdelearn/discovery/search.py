"""The one search: it takes any move that lowers the score, until none does.

Moves come in tiers, the cheapest first. What a move leads to is improved by the tiers below its own
before it is compared, so a new basis gets its own terms and ends. Work is counted and never timed,
so the result does not depend on the machine.
"""

import math
import warnings
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import torch

from sdelearn import deadline
from sdelearn.discovery.score import RIVAL, Evidence, scores
from sdelearn.dynamics.equation.candidates import UNTRIED, LoggedTrial
from sdelearn.errors import SdelearnError, SdelearnWarning

WORK = 30 * deadline.SECOND
"""The work allowed to a search after its first trial. One trial may take half; large data more."""

CUT_SHORT = "--trainer.max_time cut the search for terms short. A better law may exist."

_TIME_SHARE = 1 / 3  # of the time left, for a search on elements
_PATIENCE = 3  # a fit is dropped once it lags by this many times its last step's gain, plus RIVAL
_FAILURES = (SdelearnError, np.linalg.LinAlgError, torch.linalg.LinAlgError)


class Trial(Protocol):
    """A fitted law, as the search sees it."""

    @property
    def evidence(self) -> Evidence: ...

    @property
    def key(self) -> Hashable:
        """The key of any proposal that would lead to this trial."""

    @property
    def law(self) -> str: ...

    @property
    def setting(self) -> str:
        """Its boundary conditions, its basis and whatever else tells it from trials of that law."""


T = TypeVar("T", bound=Trial)
Stages = Generator[Evidence, None, T]
"""Yields the evidence after each step that leaves the fit unfinished, and returns the trial."""


@dataclass(frozen=True)
class Proposal(Generic[T]):
    """A trial that is yet to be fitted, by running its `stages`.

    No two of the same `key` are fitted. `about` names it in the log if its fit fails.
    """

    key: Hashable
    about: str
    stages: Stages[T]


Move = Callable[[T], Iterable[Proposal[T]]]
Tiers = Sequence[Sequence[Move[T]]]


@dataclass(frozen=True)
class _Entry:
    move: str
    law: str
    setting: str = ""
    evidence: Evidence | None = None
    note: str = ""
    key: Hashable = None


class Search(Generic[T]):
    """A greedy search over the trials of one objective, which share one allowance of work.

    Args:
        time_share: the share of the time left for each `improved`; the rest is for the final fit.
    """

    def __init__(self, objective: str, time_share: float = _TIME_SHARE) -> None:
        self.objective, self.time_share = objective, time_share
        self._entries: list[_Entry] = []
        self._tried: set[Hashable] = set()
        self._close: list[T] = []  # the trials that score close to the best so far
        self._allowed, self._spent = WORK, 0.0

    def begun(self, starts: Iterable[Proposal[T]]) -> T | None:
        """Fit the starts in turn, and return the first trial that succeeds."""
        with deadline.budget(3 * WORK) as first:
            trial = next(filter(None, (self._fitted("start", one, None) for one in starts)), None)
        self._allowed = max(self._allowed, 2 * first.spent)
        return trial

    def entered(self, move: str, trial: T) -> T:
        """Log a fitted trial, and keep it while its score is close to the best."""
        self._tried.add(trial.key)
        self._entries.append(_Entry(move, trial.law, trial.setting, trial.evidence, key=trial.key))
        self._close.append(trial)
        lags = [self._lag(one.evidence, trial.evidence) for one in self._close]
        self._close = [
            t for t, lag in zip(self._close, lags, strict=True) if lag < min(lags) + RIVAL
        ]
        return trial

    def improved(self, trial: T, tiers: Tiers[T]) -> T:
        """The best trial that moves lead to from this one.

        Scores shift as trials come in, so it may be an earlier trial.
        """
        with (
            deadline.share(self.time_share) as limit,
            deadline.budget(self._allowed - self._spent) as own,
        ):
            trial = self._descended(trial, tiers, last=True)
        if limit.exceeded and self.time_share < 1:  # otherwise the caller reports its own limit
            warnings.warn(CUT_SHORT, SdelearnWarning, stacklevel=2)
        self._spent += own.spent
        sound = (one for one in self._close if not one.evidence.flaw)
        return min([trial, *sound], key=lambda one: self._lag(one.evidence, trial.evidence))

    def candidates(self, best: T | None) -> list[LoggedTrial]:
        """The log, best first. If `best` is None, another objective has decided."""
        judged = [one for one in self._entries if one.evidence]
        own = scores([one.evidence for one in judged if one.evidence]) if judged else []
        found, rows = dict(zip(map(id, judged), own, strict=True)), []
        winner = next((one for one in judged if best and one.evidence is best.evidence), None)
        for one in dict.fromkeys(filter(None, [winner, *self._entries])):
            note, score = one.note or (one.evidence.flaw if one.evidence else ""), math.inf
            if winner and one.evidence and (one is winner or not note):
                score = max(found[id(one)] - found[id(winner)], 0)
            unexplained = one.evidence.unexplained if one.evidence else math.inf
            rows.append(
                LoggedTrial(
                    one.law, score, unexplained, one.setting, one.move, self.objective, note
                )
            )
        return sorted(rows, key=lambda row: row.score)

    def rivals(self, best: T, differs: Callable[[Any], bool]) -> list[str]:
        """The laws of other trials that score about as well."""
        close = (one for one in self._entries if one.evidence and differs(one.key))
        return [
            one.law
            for one in close
            if one.evidence and self._lag(one.evidence, best.evidence) < RIVAL
        ]

    def _descended(self, trial: T, tiers: Tiers[T], last: bool = False) -> T:
        """Take the first improvement again and again, until no move gives one."""
        while better := next(self._improvements(trial, tiers, last), None):
            trial = better
        return trial

    def _improvements(self, trial: T, tiers: Tiers[T], last: bool) -> Iterator[T]:
        """The trials one move away that score better, once the lower tiers have improved them."""
        for level, tier in enumerate(tiers):
            for move in tier:
                name = getattr(move, "func", move).__module__.rpartition(".")[2].replace("_", " ")
                name = name.removeprefix("stated ")
                for proposal in self._proposals(name, move, trial, last):
                    if other := self._fitted(name, proposal, trial):
                        other = self._descended(other, tiers[:level])
                        if (
                            not other.evidence.flaw
                            and self._lag(other.evidence, trial.evidence) < 0
                        ):
                            yield other

    def _proposals(self, name: str, move: Move[T], trial: T, last: bool) -> Iterator[Proposal[T]]:
        """Yield a move's untried proposals. Log a failure and, if `last`, running out of work."""
        try:
            for proposal in move(trial):
                if proposal.key not in self._tried:
                    deadline.check()
                    yield proposal
        except deadline.OutOfTimeError:
            self._entries += [_Entry(name, "", note=UNTRIED)] * last
        except _FAILURES as error:
            self._entries.append(_Entry(name, "", note=f"failed: {error}"))

    def _fitted(self, move: str, proposal: Proposal[T], rival: T | None) -> T | None:
        """Fit a proposal. None if it fails, runs out of work, or cannot catch up with `rival`."""
        if proposal.key in self._tried:
            return None
        self._tried.add(proposal.key)
        before, note = math.inf, "dropped, since it could not catch up"
        try:
            with deadline.budget(self._allowed / 2 if rival else math.inf):
                for evidence in _until_done(proposal.stages, done := list[T]()):
                    if rival:  # cheaper moves may yet shorten it
                        least = min(evidence.complexity, rival.evidence.complexity)
                        lag = self._lag(replace(evidence, complexity=least), rival.evidence)
                        if lag > RIVAL + _PATIENCE * max(before - lag, 0):
                            break
                        before = lag
                if done:
                    return self.entered(move, *done)
        except deadline.OutOfTimeError:
            note = UNTRIED
        except _FAILURES as error:
            note = f"failed: {error}"
        self._entries.append(_Entry(move, proposal.about, note=note))
        return None

    def _lag(self, one: Evidence, other: Evidence) -> float:
        """The score of `one` less that of `other`; infinite if only one of them has a flaw."""
        if bool(one.flaw) != bool(other.flaw):
            return math.inf if one.flaw else -math.inf
        earlier = (entry.evidence for entry in self._entries if entry.evidence)
        own, theirs, *_ = scores([one, other, *earlier])
        return own - theirs


def _until_done(stages: Stages[T], done: list[T]) -> Iterator[Evidence]:
    done.append((yield from stages))
