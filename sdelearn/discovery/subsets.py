"""The subsets of columns that fit a target best, for each size."""

import numpy as np
from jaxtyping import Float

Subset = tuple[int, ...]
_DEPENDENT = 1e-14  # a column with less of its square outside a span lies in it
_BEAM = 4  # subsets of each size that are grown and shrunk


def search(
    columns: Float[np.ndarray, "row column"],
    target: Float[np.ndarray, " row"],
    costs: Float[np.ndarray, " column"],
    largest: int,
) -> dict[Subset, float]:
    """The squared residual of every promising subset of at most `largest` columns.

    Greedy growth misses terms that only help together, and elimination is misled by columns that
    nearly coincide. So both supply starts, and the best few of each size are grown and shrunk
    until none changes. Columns have at most unit length.
    """
    found: dict[int, dict[Subset, float]] = {size: {} for size in range(largest + 1)}

    def visit(subset: Subset) -> None:
        basis = np.linalg.qr(columns[:, subset])[0]
        residual = target - basis @ (basis.T @ target)
        found[len(subset)][subset] = misfit = float(residual @ residual)
        if len(subset) < largest:
            rest = columns - basis @ (basis.T @ columns)
            lengths = np.einsum("rc,rc->c", rest, rest)
            free = np.flatnonzero(lengths > _DEPENDENT)
            misfits = misfit - (residual @ rest[:, free]) ** 2 / lengths[free]
            misfits = np.maximum(misfits, 1e-14 * misfit)
            # Of columns that fit alike, the cheaper one comes first.
            for n in np.argsort(misfits * (1 + 0.1 * costs[free]), kind="stable")[:_BEAM]:
                larger = tuple(sorted((*subset, int(free[n]))))
                found[len(larger)].setdefault(larger, float(misfits[n]))
        if subset:
            rises = _rises(columns[:, subset], target)
            for n in np.argsort(rises, kind="stable")[:_BEAM]:
                smaller = subset[:n] + subset[n + 1 :]
                found[len(smaller)].setdefault(smaller, misfit + float(rises[n]))

    visited: set[Subset] = set()
    pending = [(), *_eliminate(columns, target, largest)]
    while pending and len(visited) < 60 * (largest + 1):
        for subset in pending:
            visit(subset)
        visited.update(pending)
        best = (sorted(same, key=same.__getitem__)[:_BEAM] for same in found.values())
        pending = [subset for subsets in best for subset in subsets if subset not in visited]
    return {subset: misfit for same in found.values() for subset, misfit in same.items()}


def _eliminate(columns: np.ndarray, target: np.ndarray, largest: int) -> list[Subset]:
    """The subsets met in backward elimination, which drops several columns while many remain."""
    kept = np.flatnonzero(np.einsum("rc,rc->c", columns, columns) > _DEPENDENT)
    path = []
    while len(kept):
        if len(kept) <= largest:
            path.append(tuple(kept.tolist()))
        order = np.argsort(_rises(columns[:, kept], target), kind="stable")
        kept = np.delete(kept, order[: 1 + len(kept) // 30])
    return path


def _rises(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """How much the squared residual grows without each column."""
    inverse = np.linalg.inv(columns.T @ columns + 1e-13 * np.eye(columns.shape[1]))
    return (inverse @ (target @ columns)) ** 2 / np.abs(inverse.diagonal())
