"""Where elements end, and how a mesh is made finer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from sdelearn.discretisation.elements import Elements
from sdelearn.discretisation.formulas import pointwise, zeros
from sdelearn.discretisation.grid import Grid
from sdelearn.discretisation.places import Places
from sdelearn.discretisation.system import RunSetting
from sdelearn.discretisation.time_grid import GROWTH
from sdelearn.errors import DivergenceError
from sdelearn.experiment.experiment import LOWER, UPPER, Experiment
from sdelearn.experiment.structure import structure_of

DEGREE = 6  # polynomial degree of an element
_NODES = (24, 18, 12)  # initial nodes per axis, in one, two and three dimensions
_MOST_DETAIL = (160, 24, 12)  # most initial nodes, for a start or an input with many knots
_CLOSE = 1e-9  # share of the domain within which two breaks coincide
_WORST = 30  # elements whose errors lie within this factor of the largest are refined together


@dataclass(frozen=True, eq=False)
class Partition:
    """The division of one axis into elements.

    Attributes:
        anchors: the edges at finite ends and at breaks. Other edges follow when those move.
        tails: whether the lower and the upper end stand in for infinity.
        whole: whether it stays one element, whose degree is raised. Elements that are only
            continuous do not suit a derivative above the second between walls.
    """

    elements: Elements
    anchors: np.ndarray
    tails: tuple[bool, bool]
    whole: bool

    def finer(self) -> "Partition":
        """A uniformly finer partition, against which the error on this one is estimated."""
        own = self.elements
        if own.degree == 1:
            return self._split(np.ones(len(own.widths), bool))._extended(self.tails)
        degree = own.degree + max(own.degree // 3, 1)
        return replace(self, elements=replace(own, degree=degree))._extended(self.tails)

    def errors(self, values: np.ndarray) -> np.ndarray:
        """Error indicators of the lower tail, each element and the upper tail.

        The values are (*batch, broken).
        """
        stride = self.elements.degree + 1
        outermost = values[..., :stride], values[..., -stride:]
        low, high = (np.ptp(own, axis=-1).max() for own in outermost)
        return np.r_[low * self.tails[0], self.elements.tails(values), high * self.tails[1]]

    def refined(self, marked: np.ndarray) -> "Partition":
        """The partition, split or extended where its `errors` are marked."""
        if self.whole or self.elements.degree == 1:
            return self.finer()
        return self._split(marked[1:-1])._extended((marked[0], marked[-1]))

    def moved(self, anchors: np.ndarray) -> "Partition":
        edges = self.elements.edges
        if len(anchors) == len(self.anchors):
            edges = edges + np.interp(edges, self.anchors, anchors - self.anchors)
        else:  # a break has entered the domain, or left it
            ends = [edges[-side] if self.tails[side] else anchors[-side] for side in (LOWER, UPPER)]
            edges = _merged(anchors, np.interp(edges, edges[[0, -1]], ends))
        return replace(self._with(edges), anchors=anchors)

    def as_fine_as(self, other: "Partition") -> "Partition":
        own, old = self.elements.edges, other.elements.edges
        if self.whole and other.whole:
            return replace(self, elements=replace(self.elements, degree=other.elements.degree))
        if self.elements.degree != other.elements.degree:
            return self
        low, high = np.where(self.tails, (-np.inf, np.inf), own[[0, -1]])
        close = self.elements.widths.min() / GROWTH
        beyond = (own < old[0] - close) | (own > old[-1] + close)
        return self._with(
            _merged(self.anchors, np.sort(np.r_[own[beyond], old[(low <= old) & (old <= high)]]))
        )

    def _split(self, marked: np.ndarray) -> "Partition":
        """An element that touches an anchor is cut close to it, since layers are thinnest there."""
        edges, own = self.elements.edges, self.elements
        near = np.isin(edges, self.anchors) * (0.5 - 1 / GROWTH) * (own.degree > 1 > own.periodic)
        cuts = edges[:-1] + own.widths * (0.5 - near[:-1] + near[1:])
        return self._with(np.sort(np.r_[edges, cuts[marked]]))

    def _extended(self, sides: tuple[bool, bool]) -> "Partition":
        edges, widths = self.elements.edges, self.elements.widths
        lower, upper = edges[0] - GROWTH * widths[0], edges[-1] + GROWTH * widths[-1]
        return self._with(np.r_[[lower] * int(sides[0]), edges, [upper] * int(sides[1])])

    def _with(self, edges: np.ndarray) -> "Partition":
        return replace(self, elements=replace(self.elements, edges=edges))


@dataclass(frozen=True, eq=False)
class Mesh:
    """The resolution of a solve in space and time. `halvings` is as in `TimeGrid.of`."""

    partitions: dict[str, Partition]
    halvings: int = 0

    @cached_property
    def grid(self) -> Grid:
        return Grid({name: partition.elements for name, partition in self.partitions.items()})

    def grid_for(self, experiment: Experiment, constants: Mapping[str, float]) -> Grid:
        """The grid with its ends and breaks where these constants put them."""
        if not structure_of(experiment).geometric:
            return self.grid
        moved = {}
        for axis, own in self.partitions.items():
            ends = _ends(experiment, axis, constants)
            span = np.where(own.tails, own.elements.edges[[0, -1]], ends)
            anchors = _anchors(experiment, axis, constants, (span[0], span[1]))
            moved[axis] = own.moved(anchors).elements if len(anchors) else own.elements
        return Grid(moved)

    def as_fine_as(self, other: "Mesh") -> "Mesh":
        """This mesh with the edges of another, wherever their domains overlap."""
        pairs = ((name, own, other.partitions[name]) for name, own in self.partitions.items())
        return Mesh({name: own.as_fine_as(old) for name, own, old in pairs}, other.halvings)

    def finer_in_space(self) -> "Mesh":
        return replace(self, partitions={n: own.finer() for n, own in self.partitions.items()})

    def finer_in_time(self) -> "Mesh":
        return replace(self, halvings=self.halvings + 1)

    def refined(self, values: list[np.ndarray]) -> "Mesh":
        """A finer mesh, where some broken values of order one are resolved worst.

        They may be on this mesh or on a moved one.
        """
        grid, errors = self.grid, {}
        for axis, own in self.partitions.items():
            if {v.shape[grid.dimensions[axis]] for v in values} - {1, len(own.elements.owners)}:
                return self.finer_in_space()
            whole = (np.broadcast_to(v, v.shape[:2] + grid.broken_shape) for v in values)
            lines = (v.swapaxes(grid.dimensions[axis], -1) for v in whole)
            errors[axis] = np.max([own.errors(line) for line in lines], 0)
        least = max(own.max() for own in errors.values()) / _WORST
        marks = {axis: own >= least for axis, own in errors.items()}
        refined = {
            n: p.refined(marks[n]) if marks[n].any() else p for n, p in self.partitions.items()
        }
        return replace(self, partitions=refined)


def first_mesh(
    experiment: Experiment,
    constants: Mapping[str, float],
    settings: Sequence[RunSetting],
    read: Sequence[Places],
) -> Mesh:
    """A coarse mesh that covers all readings and resolves the given starts and inputs."""
    partitions = {}
    for number, axis in enumerate(experiment.names.axes):
        starts = [knots[number] for one in settings for knots in one.knots.values()]
        inputs = [signal.knots[number] for one in settings for signal in one.signals.values()]
        given = [knots for knots in (*starts, *inputs) if len(knots) > 1]
        x = np.concatenate([*given, *(places.positions[:, number] for places in read)])
        x = x[np.isfinite(x)]
        extent, detail = (x.min(), x.max()) if len(x) else None, 2 * max(map(len, given), default=0)
        partitions[axis] = _partition(
            experiment,
            axis,
            constants,
            extent,
            min(detail, _MOST_DETAIL[len(experiment.names.axes) - 1]),
        )
    return Mesh(partitions)


def _partition(
    experiment: Experiment,
    axis: str,
    constants: Mapping[str, float],
    extent: tuple[float, float] | None,
    detail: int,
) -> Partition:
    structure, ends = structure_of(experiment), _ends(experiment, axis, constants)
    tails = (math.isinf(ends[0]), math.isinf(ends[1]))
    places = [place for place in (*ends, *(extent or ())) if math.isfinite(place)] or [0.0]
    low, high = max(min(places), ends[0]), min(max(places), ends[1])
    if not low < high:  # nothing gives a length, so refinement will have to find it
        low, high = low - tails[0] * (abs(low) or 1), high + tails[1] * (abs(high) or 1)
    reach = GROWTH * (high - low)
    anchors = _anchors(experiment, axis, constants, (low - reach, high + reach))
    low, high = min(low, *anchors, low), max(high, *anchors, high)
    periodic, nodes = (
        axis in experiment.periods,
        max(_NODES[len(experiment.names.axes) - 1], detail),
    )
    if structure.orders[axis] > 2 and not (periodic or any(tails) or len(anchors) > 2):
        return Partition(Elements(anchors, nodes), anchors, tails, True)
    degree = 1 if structure.degenerate else DEGREE
    count = math.ceil(nodes / degree) * (1 + (degree == 1 and not detail))
    edges, width = np.linspace(low, high, count + 1), (high - low) / count
    if low > 0 and experiment.is_singular(axis, sympy.S.Zero):
        cone = low * float(GROWTH) ** np.arange(1, math.log(1 + width / low, GROWTH) - 0.5)
        edges = np.sort(np.r_[edges, cone])
    own = Partition(Elements(_merged(anchors, edges), degree, periodic), anchors, tails, False)
    if degree > 1 and not periodic and not experiment.unstated:
        touched = np.isin(own.elements.edges, anchors)
        own = own._split(touched[:-1] | touched[1:])
    while any(tails) and np.ptp(own.elements.edges) < (1 + sum(tails)) * (high - low):
        own = own._extended(tails)
    return own


def _ends(experiment: Experiment, axis: str, constants: Mapping[str, float]) -> tuple[float, float]:
    low, high = (
        float(pointwise(experiment.place((axis, side)), constants)) for side in (LOWER, UPPER)
    )
    if not low < high:
        raise DivergenceError(f"The ends at {axis} = {low:.4g} and {high:.4g} leave no domain.")
    return low, high


def _anchors(
    experiment: Experiment, axis: str, constants: Mapping[str, float], span: tuple[float, float]
) -> np.ndarray:
    low, high = _ends(experiment, axis, constants)
    span = max(low, span[0]), min(high, span[1])
    formulas, close = structure_of(experiment).breaks[axis], _CLOSE * (span[1] - span[0])
    anchors = [end for end in (low, high) if math.isfinite(end)]
    for place in (zero for one in formulas for zero in zeros(one, axis, constants, span)):
        if all(abs(place - other) > close for other in anchors):
            anchors.append(place)
    return np.sort(anchors)


def _merged(anchors: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The anchors and edges merged, without edges that would leave a sliver beside an anchor."""
    gaps = np.diff(edges)
    room = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf]) / GROWTH
    free = (abs(edges[:, None] - anchors) > room[:, None]).all(1)
    return np.sort(np.r_[anchors, edges[free]])
