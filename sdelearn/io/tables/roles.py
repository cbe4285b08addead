"""Which columns of a long table are its coordinates, and which is its field."""

import re
import shlex

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request.request import Request, several_fields
from sdelearn.io.tables.column import Column
from sdelearn.observations import names
from sdelearn.observations.names import Role

SPREADS = {"sd", "std", "stdev", "stddev", "sigma", "se", "sem", "err", "error", "uncertainty"}
_BOOKKEEPING = re.compile(
    r"id|index|row|record|no\.?|#|unnamed: \d+|notes?|comments?|remarks?", re.I
)


def quantities(columns: list[Column]) -> list[str]:
    """The names of the columns that hold measured numbers, and so could be inputs."""
    return [
        column.name
        for column in columns
        if column.values.dtype.kind in "fiu"
        and names.role_of(column.name) is None
        and not _BOOKKEEPING.fullmatch(column.name)
    ]


def is_spread(name: str) -> bool:
    """Whether a title such as `sd` or `conc_err` is that of standard deviations."""
    return bool(SPREADS & set(names.words(name)))


def is_constant(values: np.ndarray) -> bool:
    return bool((values == values[0]).all())


def counts_rows(column: Column) -> bool:
    """Whether a column such as `sample` numbers the rows rather than the runs."""
    is_counter = names.role_of(column.name) is Role.TRAJECTORY and column.values.dtype.kind in "fiu"
    return (
        is_counter and column.codes is None and bool((np.diff(column.values[: 10**5]) == 1).all())
    )


def find_keys(
    present: list[str], has_fields: bool, request: Request
) -> tuple[str | None, str | None, list[str]]:
    """The columns of the trajectory, the time and the space axes."""
    run = None
    for axis in request.axes:
        found = names.find_axis(axis, present)
        found = found or next(
            (name for name in present if request.usual(name) == "time" and axis.role is Role.TIME),
            None,
        )
        optional = request.expected is not None and axis.role is not Role.SPACE
        optional |= request.is_part and axis == ("trajectory", Role.TRAJECTORY)  # the file is one
        if found is None and not optional:
            raise InputError(
                f"--data.axes names {axis.name!r}, but the columns are {names.listing(present)}."
            )
        if axis.role is Role.TRAJECTORY:
            run = found
    coordinates = request.coordinates_among([name for name in present if name != run])
    time = next((name for name, role in coordinates if role is Role.TIME), None)
    axes = [name for name, role in coordinates if role is Role.SPACE]
    counters = [
        n for n in present if names.role_of(n) is Role.TRAJECTORY and n not in (time, *axes)
    ]
    if run is None and len(counters) > 1:
        raise InputError(
            f"Any of {names.listing(counters)} could number the trajectories. Choose with "
            f"--data.axes trajectory={counters[0]},{time or 't'},{','.join(axes) or 'x'}."
        )
    run = run or next(iter(counters), None)
    if (
        not has_fields
        and axes
        and all(n in (run, time, *axes) or _BOOKKEEPING.fullmatch(n) for n in present)
    ):
        if time == "T":  # the field is a temperature
            time = None
        elif len(axes) > 1:  # in t, x, y the last is the field
            axes.pop()
    if not axes and not (time and (request.is_part or not request.needs_positions)):
        pair = len(present) == 2 and not time and not request.needs_positions
        hint = shlex.quote(f"t={present[0]}") if pair else ""
        raise no_position(present, hint and f"For one series in time, give --data.axes {hint}.")
    return run, time, [axes[index] for index in names.standard_order(map(request.usual, axes))]


def no_position(present: list[str], otherwise: str = "") -> InputError:
    return InputError(
        f"None of the columns {names.listing(present)} is known as a position. Name the "
        "coordinates with --data.axes t=NAME,x=NAME; or, if each column is a probe, say "
        f"where they stand with --data.positions NAME=0,NAME=2.5. {otherwise}".strip()
    )


def check_series(unused: list[Column], present: list[str]) -> None:
    """Raise if an unused column may label probes or runs, which would merge into one series."""
    import pandas as pd

    for column in unused:
        counts = pd.Series(column.cells()).replace("", None).value_counts()
        # A column of labels is over half filled, and has each value twice on average.
        if len(counts) > 1 and 2 * len(counts) <= counts.sum() > column.length / 2:
            raise no_position(
                present,
                f"If {column.name!r} tells runs apart, give --data.axes "
                f"trajectory={column.name},t; if all rows are one series, --data.axes t."
                + " If it names probes, --data.positions takes those names."
                * (column.values.dtype.kind == "O"),
            )


def only_field(rest: list[str], table: dict[str, Column], is_series: bool) -> str:
    named = [name for name in rest if not _BOOKKEEPING.fullmatch(name)]
    numeric = [
        name
        for name in named
        if (table[name].values.dtype.kind in "fiuc" and not np.isnan(table[name].values).all())
        # A column of numbers with a typing error must not let its neighbour become the field.
        or _starts_with_digits(table[name].values)
    ]
    plain = [
        name
        for name in numeric
        if names.role_of(name) not in (Role.SENSOR, Role.TRAJECTORY)
        and not (names.direction(name) is not None and is_constant(table[name].values))
    ]
    candidates = [name for name in plain if not names.is_counter(name)] or plain or named
    candidates = [name for name in candidates if not is_spread(name)] or candidates
    if not candidates:
        raise InputError(
            f"The columns {names.listing(table)} are all coordinates. Add a column of values, "
            "or name it with --data.fields."
        )
    if len(candidates) > 1 and is_series:
        raise no_position(
            list(table),
            "If they are series with no position, name those to fit: "
            f"--data.fields {','.join(candidates[:2])}.",
        )
    if len(candidates) > 1:
        raise several_fields(candidates)
    return candidates[0]


def _starts_with_digits(values: np.ndarray) -> bool:
    cells = [cell for cell in values[:100] if isinstance(cell, str)]
    return 2 * sum(bool(re.match(r"[-+.]?\d", cell)) for cell in cells) > len(cells)
