"""Telling the fields of a file from its coordinates and its unrelated arrays."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.assemble import assemble
from sdelearn.io.arrays.components import separate
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.groups import numbered_groups, within_group
from sdelearn.io.arrays.inputs import with_own_axes
from sdelearn.io.arrays.layout import lay_out
from sdelearn.io.arrays.placement import initial_axis, placements, varying_axes
from sdelearn.io.arrays.variable import Index, Others, Variable
from sdelearn.io.joining.combine import Readers, combine
from sdelearn.io.request import selection
from sdelearn.io.request.hints import entries
from sdelearn.io.request.request import Request, several_fields
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.long import from_columns
from sdelearn.observations import dates, names
from sdelearn.observations.limits import check_read_size
from sdelearn.observations.names import STANDARD_AXES, Role
from sdelearn.observations.observations import Observations

_POINTS = re.compile(r"x|xyz?|points|pos|positions|coords|coordinates|sensors|locations", re.I)


def interpret(contents: Contents, request: Request) -> Observations:
    """The observations in a set of named arrays."""
    contents = _with_short_names(contents)
    request = replace(request, declared=contents.axes, aliases=contents.aliases)
    stored = [_with_dates(variable, request) for variable in contents.variables]
    variables = _with_complex({v.name: v for v in stored if _is_usable(v, request)})
    if not variables:
        found = names.listing(variable.name for variable in contents.variables)
        raise InputError(f"It holds no array of numbers; found {found}.")
    groups = numbered_groups(variables, request) or {"": variables}
    readers: Readers = {name: partial(_one, group, contents) for name, group in groups.items()}
    words = names.words(names.NUMBER.sub("", next(iter(groups))))
    runs = Role.TRAJECTORY in map(names.role_of, words) or bool(request.expected and not words)
    observations = combine(readers, request, "numbered groups", runs)
    periods = selection.surviving_periods(contents.periods, observations.labels, request)
    return replace(observations, periods=periods)


def _with_short_names(contents: Contents) -> Contents:
    """Extend aliases and coordinates to the arrays' names without their groups."""
    taken = {variable.name for variable in contents.variables}
    aliases = {
        short: usual
        for name, usual in contents.aliases.items()
        for short in {within_group(name), name.rpartition("/")[2]} - taken
    }
    barred = (*contents.coordinates, *map(within_group, contents.coordinates))
    return replace(contents, aliases=aliases | contents.aliases, coordinates=barred)


def _with_dates(variable: Variable, request: Request) -> Variable:
    """Convert times that are stored as text or as Python dates; return other arrays unchanged."""
    hinted = any(axis == (variable.leaf, Role.TIME) for axis in request.axes)
    if variable.dtype.kind not in "OSU" or not (
        hinted or request.role_of(variable.name) is Role.TIME
    ):
        return variable
    found = dates.from_objects(variable.values)
    if found is None and variable.size > 1:
        raise InputError(
            f"The times {variable.name!r} are text. Store numbers, or dates such as 2024-01-31."
        )
    return (
        variable if found is None else Variable.of(variable.name, found[0], variable.dims, found[1])
    )


def _is_usable(variable: Variable, request: Request) -> bool:
    """Whether an array holds numbers or dates, or text that labels runs or a dimension."""
    runs = [axis.name for axis in request.axes if axis.role is Role.TRAJECTORY]
    names_runs = variable.name in runs or request.role_of(variable.name) is Role.TRAJECTORY
    labels = names_runs or variable.dims == (variable.name,)
    return variable.size > 0 and (
        variable.dtype.kind in "fiucMm" or (labels and len(variable.shape) == 1)
    )


def _with_complex(variables: Others) -> Others:
    def joined(stem: str, real: Variable, imaginary: Variable) -> Variable:
        def load(index: Index) -> np.ndarray:
            return real.read(index) + 1j * imaginary.read(index)

        return replace(real, name=stem, dtype=np.result_type(real.dtype, np.complex64), load=load)

    for stem, pair in names.complex_pairs(variables).items():
        if variables[pair[0]].shape == variables[pair[1]].shape:
            variables[stem] = joined(stem, *map(variables.pop, pair))
    return variables


def _with_split_points(variables: Others) -> Others:
    """Split an array of points, shaped (..., point, axis), into x, y and z."""
    for name, points in variables.items():
        rest = {key: variable for key, variable in variables.items() if key != name}
        if (
            _POINTS.fullmatch(name)
            and len(points.shape) > 1
            and points.shape[-1] in (2, 3)
            and not names.best_positions(rest)
            and any(points.shape[-2] in v.shape and len(v.extents) > 1 for v in rest.values())
            and all(points.shape != variable.shape for variable in rest.values())
        ):
            dims = points.dims and points.dims[:-1]
            for axis, values in zip(STANDARD_AXES, np.moveaxis(points.values, -1, 0), strict=False):
                rest[axis] = Variable.of(axis, values, dims, points.unit)
            return rest
    return variables


def _one(variables: Others, contents: Contents, request: Request) -> Observations:
    if list(variables) == ["u"] and len(wanted := entries(request.hints.fields)) == 1:
        # A bare array has no name of its own, so the hint gives it one.
        variables = {wanted[0]: replace(variables["u"], name=wanted[0])}
    named = request.inputs_among(list(variables)) or contents.inputs
    inputs = [variables[name] for name in named]
    variables = _with_split_points({n: v for n, v in variables.items() if n not in named})
    if not variables:
        raise InputError("--data.inputs leaves no array to be the field. Name fewer.")
    chosen = request.fields_among(list(variables)) or [n for n in contents.fields if n in variables]
    if columns := _columns(variables, chosen, request):
        return _from_vectors(columns, chosen, inputs, variables, request)
    chosen = chosen or [_likeliest_field(variables, contents.coordinates, request)]
    # Of two coordinates with one name, that in the field's own group comes first.
    group = chosen[0].rpartition("/")[0]
    near = {v.leaf for name, v in variables.items() if name.rpartition("/")[0] == group}
    dims = set(variables[chosen[0]].dims or ())
    others = {
        name: variable
        for name, variable in variables.items()
        if name not in chosen
        and (
            name.rpartition("/")[0] == group
            or variable.leaf not in near
            or name in dims
            or not dims.issuperset(variable.dims or ())
        )
    }
    first, axes = lay_out(variables[chosen[0]], others, request)
    if first.dtype.kind in "Mm":
        raise InputError(f"{first.name!r} holds dates, so it cannot be one of --data.fields.")
    fields, axes = separate(first, [variables[name] for name in chosen[1:]], axes, others)
    return assemble(fields, inputs, axes, others, request)


def _columns(variables: Others, chosen: list[str], request: Request) -> list[Column]:
    """The arrays as the columns of a long table, if all are vectors and they list samples."""
    if any(len(variables[n].dims or variables[n].extents) > 1 for n in chosen or variables):
        return []
    length = max(variables[name].size for name in chosen or variables)
    vectors = [name for name, v in variables.items() if v.extents == (length,)]
    roles = [axis.role for axis in request.coordinates_among(vectors)]
    counters = [axis.name for axis in request.axes if axis.role is Role.TRAJECTORY]
    has_runs = any(n in counters or request.role_of(n) is Role.TRAJECTORY for n in vectors)
    if Role.SPACE not in roles and not (Role.TIME in roles and (request.is_part or has_runs)):
        return []
    single = request.coordinates_among([n for n, v in variables.items() if v.size == 1])
    # A gauge is placed by its name or by a hint, and not by its station's longitude.
    wanted = {Role.TIME} if request.is_part else {Role.TIME, Role.SPACE}
    vectors += [name for name, role in single if role in wanted and role not in roles]
    check_read_size(8 * length * len(vectors), names.listing(vectors))
    return [
        Column(name, np.broadcast_to(variables[name].values.ravel(), length), variables[name].unit)
        for name in vectors
    ]


def _from_vectors(
    columns: list[Column],
    chosen: list[str],
    inputs: list[Variable],
    others: Others,
    request: Request,
) -> Observations:
    length = len(columns[0].values)
    leaves = {column.name: column.name.rpartition("/")[2] for column in columns}
    if len(set(leaves.values())) == len(leaves):
        columns = [column._replace(name=leaves[column.name]) for column in columns]
        chosen = [leaves.get(name, name) for name in chosen]
    listed = [given for given in inputs if given.extents in ((), (length,))]
    columns = columns + [
        Column(given.leaf, np.broadcast_to(given.values.ravel(), length), given.unit)
        for given in listed
    ]
    observations = from_columns(columns, request, chosen, [given.leaf for given in listed])
    for given in inputs:
        if given.leaf not in observations.labels.inputs:
            numbers = np.arange(len(observations.trajectories))
            observations = with_own_axes(observations, given, others, len(numbers), numbers)
    scalars = [n for n, v in others.items() if v.size == 1 and request.role_of(n) is None]
    request.note_unused("Arrays", scalars, scalars)
    return observations


def _likeliest_field(variables: Others, barred: tuple[str, ...], request: Request) -> str:
    """The one array that the most coordinates fit, and that is no coordinate itself."""
    coordinates = dict(request.coordinates_among(list(variables)))
    rank = min(2, max(len(variable.extents) for variable in variables.values()))
    arrays = {
        name: variable
        for name, variable in variables.items()
        if len(variable.extents) >= max(rank, 1)
        and variable.dtype.kind in "fiuc"
        and name not in barred
    }
    candidates = [name for name in arrays if name not in coordinates]
    if not candidates:  # as in machine learning, where x is the input and y the solution
        candidates = [n for n, v in arrays.items() if varying_axes(v) > 1]
    if not candidates:
        raise InputError(
            f"Found no field among {names.listing(variables)}. Name it with --data.fields."
        )

    def fit(name: str) -> tuple[int, int]:
        field = variables[name]
        spans = [placements(variables[other], field) for other in coordinates if other != name]
        covered = {axis for span in spans for axes in span for axis in axes}
        roles = {request.role_of(dim) for dim in field.dims or ()}
        return int(Role.TIME in roles), min(len(covered), sum(map(bool, spans)))

    best = max(map(fit, candidates))
    candidates = [name for name in candidates if fit(name) == best]
    # Break ties by dropping initial conditions and meshgrids. Arrays are compared in pairs, so only
    # among a few.
    if 1 < len(candidates) <= 8:
        candidates = [
            name
            for name in candidates
            if all(initial_axis(variables[name], variables[other]) is None for other in candidates)
            and not (names.role_of(name) and varying_axes(variables[name]) < 2)
        ] or candidates
    if len(candidates) > 1:
        raise several_fields(candidates)
    return candidates[0]
