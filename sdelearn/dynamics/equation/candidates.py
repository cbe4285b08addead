"""The log of a search, which is kept with the law that it found."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

UNTRIED = "left out for want of work or time"


@dataclass(frozen=True)
class LoggedTrial:
    """One law that the search tried.

    Attributes:
        score: its excess over the best score; infinite if the trial failed, is flawed, or has
            another objective.
        missed: the share of the change that it misses, beyond noise.
        setting: its ends, and its basis or instrument.
        move: the kind of change that led to it.
        note: why it has no score.
    """

    law: str
    score: float
    missed: float
    setting: str
    move: str
    objective: str
    note: str

    def __deepcopy__(self, memo: object) -> Self:
        return self


def unpack_candidates(rows: Iterable[Sequence[Any]]) -> tuple[LoggedTrial, ...]:
    return tuple(
        LoggedTrial(str(law), float(score), float(missed), *map(str, texts))
        for law, score, missed, *texts in rows
    )


def describe_untried(candidates: Iterable[LoggedTrial]) -> tuple[str, ...]:
    moves = ", ".join(dict.fromkeys(one.move for one in candidates if one.note == UNTRIED))
    return (f"The search reached its limit of work, and left changes untried: {moves}.",) * bool(
        moves
    )


def as_lines(candidates: Iterable[LoggedTrial]) -> tuple[str, ...]:
    """A tab-separated line per trial: law, setting, move, and score or note."""
    rows = (
        (
            c.law,
            c.setting,
            c.move,
            c.note or (f"{c.score:.1f}" if c.score < math.inf else f"judged by {c.objective}"),
        )
        for c in candidates
    )
    return tuple("\t".join(" ".join(cell.split()) for cell in row) for row in rows)
