"""Wide tables whose coordinates start over: a block of means and one of spreads, or of runs."""

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request.request import Request
from sdelearn.observations.names import Role


def period(ticks: np.ndarray) -> int:
    """The length of the block that the ticks repeat; their own if they do not."""
    again = np.flatnonzero(ticks[1:] == ticks[0]) + 1
    length = int(again[0]) if again.size else len(ticks)
    repeats = length > 1 and len(ticks) % length == 0
    return length if repeats and (ticks.reshape(-1, length) == ticks[:length]).all() else len(ticks)


def split_blocks(
    values: np.ndarray, axis: int, count: int, edges: tuple[str, str], request: Request
) -> tuple[np.ndarray, np.ndarray | None]:
    """The values as (run, row, column), and the second of two blocks if it holds their spreads."""
    blocks = np.stack(np.split(values, count, axis))
    hint = f"--data.axes trajectory,{','.join(edges)}"
    if any(one.role is Role.TRAJECTORY for one in request.axes):
        return blocks, None
    if all(np.array_equal(blocks[0], block, equal_nan=True) for block in blocks[1:]):
        return blocks[:1], None
    # Spreads are never negative, and lie nearer to zero than to the means.
    means, spreads = blocks[:2]
    is_small = np.nansum(np.abs(spreads) ** 2) < np.nansum(np.abs(spreads - means) ** 2)
    if count == 2 and is_small and not (spreads.real < 0).any():
        request.note(
            f"{edges[axis]!r} starts over, and the second block is taken as the standard "
            f"deviations of the first; if it is another run, give {hint}."
        )
        return blocks[:1], spreads.real
    raise InputError(
        f"{edges[axis]!r} starts over, which makes {count} blocks. If each is a run, give {hint}."
    )
