"""The state of one call of `read`: what is known beforehand, and the assumptions so far."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request.hints import Hints, SpacingHint, entries, places, steps
from sdelearn.observations import names
from sdelearn.observations.names import Axis, Role
from sdelearn.observations.types import Labels


class Stamp(NamedTuple):
    """One frame's time and interval. The writer may have reset its clock in each file."""

    time: float | None
    interval: float | None
    unit: str | None


@dataclass(frozen=True)
class Request:
    """The hints, a trained model's labels if the data are meant for one, and the notes.

    Attributes:
        declared: the axes as the file itself gives them; it then needs no `axes` hint.
        aliases: the usual name (time, x, y, z, trajectory, …) that metadata give to a name.
        is_part: whether this is one of several files or groups.
        budget: the bytes that a preview may read.
        runs_seen: counts of runs, at least one entry for each part so far that is not a snapshot.
            Their sum is the number of the next run.
        honoured: the hints that have taken effect, so that an ignored one can be reported.
        stamps: the time stamps of the images read so far.
    """

    hints: Hints
    expected: Labels | None = None
    notes: list[str] = field(default_factory=list)
    declared: tuple[Axis, ...] = ()
    aliases: dict[str, str] = field(default_factory=dict)
    is_part: bool = False
    budget: int | None = None
    runs_seen: list[int] = field(default_factory=list)
    honoured: set[str] = field(default_factory=set)
    stamps: list[Stamp] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        """Record an assumption, once."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    @property
    def axes(self) -> list[Axis]:
        """The entries of the `axes` hint. A name with no known role is a space axis."""
        if self.declared:
            return list(self.declared)
        axes = []
        for entry in entries(self.hints.axes):
            key, _, name = (part.strip() for part in entry.partition("="))
            if name and names.role_of(key) is None:
                raise InputError(
                    f"--data.axes: {key!r} is not a role. Use t=NAME, x=NAME or trajectory=NAME."
                )
            axes.append(Axis(name or key, self.role_of(key) or Role.SPACE))
        return axes

    @property
    def needs_positions(self) -> bool:
        """Whether a hint or the model says that there is a space axis."""
        hinted = any(axis.role in (Role.SPACE, Role.SENSOR) for axis in self.axes)
        return hinted or bool(self.expected and self.expected.axes)

    def role_of(self, name: str) -> Role | None:
        """The role of a name, by the model's labels, by metadata, or else by convention."""
        if self.expected is not None:
            if name == self.expected.time:
                return Role.TIME
            if name in self.expected.axes:
                return Role.SPACE
        return names.role_of(self.usual(name))

    def usual(self, name: str) -> str:
        """The conventional name that metadata give to `name`, or else `name` itself."""
        return self.aliases.get(name, name)

    def coordinates_among(self, present: list[str]) -> list[Axis]:
        """The time and space coordinates among the names in `present`."""
        wanted = [axis for axis in self.axes if axis.role in (Role.TIME, Role.SPACE)]
        if not wanted and self.expected is not None:
            wanted = [Axis(name, Role.SPACE) for name in self.expected.axes]
            wanted.append(Axis(self.expected.time, Role.TIME))
        found = [
            Axis(name, axis.role) for axis in wanted if (name := names.find_axis(axis, present))
        ]
        roles = {axis.role for axis in found}
        rest = [name for name in present if name not in dict(found)]
        own: dict[str, str] = {}  # by usual name; metadata come before names
        for name in sorted(present, key=lambda name: name not in self.aliases):
            own.setdefault(self.usual(name), name)
        time = names.best_time(usual for usual, name in own.items() if name in rest)
        if Role.TIME not in roles and time:
            found.append(Axis(own[time], Role.TIME))
        if Role.SPACE not in roles or not self.axes:
            guessed = [own[usual] for usual in names.best_positions(own) if own[usual] in rest]
            found += [Axis(name, Role.SPACE) for name in guessed]
        return found

    def fields_among(self, present: list[str]) -> list[str]:
        """The names in `present` that the hints or the model ask for as fields; possibly none."""
        if wanted := entries(self.hints.fields):
            found = [names.find(name, present) for name in wanted]
            if None in found:
                raise InputError(
                    f"--data.fields names {wanted[found.index(None)]!r}, but there is only "
                    f"{names.listing(present)}."
                )
        else:
            found = (
                [names.find(name, present) for name in self.expected.fields]
                if self.expected
                else []
            )
        return [] if None in found else [name for name in found if name]

    def inputs_among(self, present: list[str]) -> list[str]:
        """The names in `present` that the hints, or else the model, declare as inputs."""
        wanted = entries(self.hints.inputs)
        found = [names.find(name, present) for name in wanted]
        if None in found:
            raise InputError(
                f"--data.inputs names {wanted[found.index(None)]!r}, but there is only "
                f"{names.listing(present)}."
            )
        if not wanted and self.expected:
            found = [names.find(name, present) for name in self.expected.inputs]
        return [name for name in found if name]

    def note_unused(self, what: str, unused: list[str], numeric: list[str]) -> None:
        """Note what is left out, and that the `numeric` ones can be named as inputs."""
        if unused:
            name = numeric[0] if len(numeric) == 1 else "NAME"
            remedy = f" If one drives the field, name it: --data.inputs {name}." if numeric else ""
            self.note(f"{what} not used: {names.listing(unused)}.{remedy}")

    def key_for(self, axis: Axis, keys: Iterable[str]) -> str | None:
        """The entry of a hint's `keys` that refers to `axis`, or None."""
        keys = list(keys)
        if axis.role is not Role.SPACE:
            return names.find_axis(axis, keys)
        direction = names.direction(self.usual(axis.name))
        alike = (key for key in keys if direction is not None and names.direction(key) == direction)
        return names.find(axis.name, keys) or next(alike, None)

    def _step(self, axis: Axis) -> SpacingHint | None:
        spacing = steps(self.hints.spacing)
        key = self.key_for(axis, spacing)
        if key is None:
            return None
        self.honoured.add(f"spacing {key}")
        return spacing[key]

    def is_spaced(self, axis: Axis) -> bool:
        """Whether a hint gives the step along an axis."""
        return self.key_for(axis, steps(self.hints.spacing)) is not None

    def listed(self, axis: Axis, size: int) -> np.ndarray | None:
        """The coordinates (size[, axis]) that --data.positions lists for an axis."""
        given = places(self.hints.positions)
        key = self.key_for(axis, [key for key in given if len(given[key]) > 1])
        if key is None and (axis.role is not Role.SPACE or "" not in given):
            return None
        points = np.array(given[key or ""])
        if len(points) != size:
            raise InputError(
                f"--data.positions lists {len(points)} values, but {axis.name!r} needs {size}."
            )
        self.honoured.add("positions")
        return points[:, 0] if points.shape[1] == 1 else points

    def counted(self, axis: Axis, size: int) -> np.ndarray:
        """Coordinates for an axis that has none: from the hints, or else 0, 1, 2, ..."""
        if not self.is_spaced(axis):
            if (listed := self.listed(axis, size)) is not None:
                if listed.ndim > 1:
                    raise InputError(
                        f"--data.positions must list single numbers for {axis.name!r}."
                    )
                return listed
            self.note(
                f"{axis.name!r} has no coordinates, so it counts 0, 1, 2, ...; "
                f"--data.spacing {axis.name}=STEP sets its step."
            )
        return self.scaled(axis, np.arange(size, dtype=np.float64))

    def scaled(self, axis: Axis, counts: np.ndarray) -> np.ndarray:
        """Step counts converted to coordinates by --data.spacing; unchanged if it gives no step."""
        step = self._step(axis)
        if step is None:
            return counts
        if step.start is None:
            return step.size * counts
        return step.start + step.size * (counts - np.nanmin(counts))

    def respaced(self, axis: Axis, stored: np.ndarray) -> np.ndarray:
        """Apply --data.spacing to stored coordinates, which must be counts or have that step."""
        step = self._step(axis)
        if step is None:
            return stored
        if stored.dtype.kind in "fiu":
            gaps = np.diff(np.unique(stored[np.isfinite(stored)]))
            if names.is_counter(axis.name) or (gaps.size and (gaps == 1).all()):
                return self.scaled(axis, stored)
            if np.allclose(gaps, step.size, rtol=1e-3, atol=0) and (
                gaps.size or step.start is None
            ):
                return stored if step.start is None else stored - np.nanmin(stored) + step.start
        raise InputError(
            f"{axis.name!r} has coordinates of its own, which --data.spacing contradicts. "
            f"Leave {axis.name} out of it."
        )


def several_fields(candidates: list[str]) -> InputError:
    """The error to raise when several arrays could be the field."""
    one, two = (shlex.quote(",".join(candidates[:count])) for count in (1, 2))
    return InputError(
        f"Any of {names.listing(candidates)} could be the field. Choose with --data.fields "
        f"{one}, or learn several together with --data.fields {two}."
    )
