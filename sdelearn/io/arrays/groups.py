"""Numbered groups, such as run1 and run2, or step_0010 and step_0020."""

from dataclasses import replace

from sdelearn.io.arrays.variable import Others, Variable
from sdelearn.io.request.hints import entries
from sdelearn.io.request.request import Request
from sdelearn.observations import names


def numbered_groups(variables: Others, request: Request) -> dict[str, Others]:
    """The groups that hold the field, in order, each with the arrays that lie outside them all."""
    # By the group's name without its numbers and the array's name within it, then by group.
    series: dict[tuple[str, str], Others] = {}
    shared = {}
    for name, variable in variables.items():
        if split := _split(name):
            group, inner = split
            key = names.NUMBER.sub("", group), inner
            dims = variable.dims and tuple(dim.removeprefix(f"{group}/") for dim in variable.dims)
            series.setdefault(key, {})[group] = replace(variable, name=inner, dims=dims)
        else:
            shared[name] = variable
    if not series:
        return {}
    key = max(series, key=lambda key: _weight(list(series[key].values()), request))
    fields = series[key]
    rivals = [_weight([variable], request) for variable in shared.values()]
    if _weight(list(fields.values()), request) <= max(rivals, default=()):
        return {}
    if len({len(field.extents) for field in fields.values()}) > 1:
        return {}  # a list of different things, such as x, t and u
    if any(inner == key[1] and stem != key[0] for stem, inner in series):
        return {}  # such as train1 and test1
    beside = {inner: members for (stem, inner), members in series.items() if stem == key[0]}
    # Cell arrays have bare numbers for groups, so one of another length is unrelated.
    beside = {
        inner: members
        for inner, members in beside.items()
        if members.keys() == fields.keys() or (key[0] and members.keys() > fields.keys())
    }
    lacking = {
        group for (stem, _), members in series.items() if stem == key[0] for group in members
    }
    if key[0] and (lacking := lacking - fields.keys()):
        request.note(f"Groups without {key[1]!r} are left out: {names.listing(sorted(lacking))}.")
    # Such as the time of each snapshot, or a parameter of each run.
    count, sizes = len(fields), {size for field in fields.values() for size in field.shape}
    listed = {
        n: v.squeezed() for n, v in shared.items() if v.extents == (count,) and count not in sizes
    }
    return {
        group: shared
        | {name: vector.at(0, number) for name, vector in listed.items()}
        | {inner: members[group] for inner, members in beside.items()}
        for number, group in enumerate(sorted(fields, key=_order))
    }


def within_group(name: str) -> str:
    """An array's name within its numbered group, or its full name if it lies in none."""
    return (_split(name) or ("", name))[1]


def _split(name: str) -> tuple[str, str] | None:
    """Split a path after its first numbered group; None if it has none."""
    *groups, leaf = name.split("/")
    for depth, group in enumerate(groups, start=1):
        if group[-1:].isdigit() or (names.NUMBER.search(group) and group[:4].lower() == "time"):
            return "/".join(groups[:depth]), "/".join([*groups[depth:], leaf])
    return None


def _weight(members: list[Variable], request: Request) -> tuple[bool, bool, int]:
    """A key that ranks arrays as the field: named in the hints, then no coordinate, then size."""
    name = members[0].name
    asked = any(names.find(wanted, [name]) for wanted in entries(request.hints.fields))
    is_coordinate = request.role_of(name) is not None and len(members[0].extents) < 2
    return asked, not is_coordinate, sum(member.size for member in members)


def _order(group: str) -> list[float]:
    return [float(number) for number in names.NUMBER.findall(group)]
