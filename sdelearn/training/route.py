"""Whether a fit solves a stated experiment on elements, or expands its snapshots in a basis."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from sdelearn.datamodules import FieldData, FileData
from sdelearn.errors import InputError
from sdelearn.estimation.readings.table import Table, extents_of
from sdelearn.experiment import Statement
from sdelearn.experiment.formulas import Step, names_in, split_symbol
from sdelearn.experiment.reading import read_experiment
from sdelearn.experiment.structure import structure_of
from sdelearn.observations import Labels, Observations
from sdelearn.spectral.bases import BASES
from sdelearn.symbolic.names import Names

OWN_DATA = "A stated experiment is fitted to your own data. Give --data.path."

_FEW_PROBES = 7  # more show a snapshot well enough for a basis, whose ends the search can find
_ENDS = {
    "fourier": "periodic periodic",
    "hermite": "open open",
    "mapped_jacobi": "open open",
    "laguerre": "any open",
}
_EMPTY = 0.05  # of its peak: where a field falls below this, it may have an edge


@dataclass(frozen=True)
class Route:
    """
    Attributes:
        parts: what else the law may hold, as --model.terms names it.
        obstacle: a flag that asks for what only an expansion has, if there is one.
        basis: as --data.basis names it. On elements it tells only the kind of domain.
    """

    statement: Statement
    parts: Collection[str]
    obstacle: str
    basis: str = ""

    def __post_init__(self) -> None:
        if self.is_required and self.obstacle:
            raise InputError(
                f"{self.obstacle} does not go with a stated start, condition, reading or index, "
                "which are fitted on elements by likelihood. Leave out the one or the other."
            )

    @staticmethod
    def of(settings: Mapping[str, Any], parts: Collection[str]) -> "Route":
        """As far as the module's own settings decide it."""
        texts = {field.name: settings.get(field.name) or "" for field in fields(Statement)}
        asked = {
            "dynamics": settings["dynamics"] == "network",
            "terms": settings["terms"] and {*parts} - {"library"},
            "loss": settings["loss"] not in (None, "likelihood"),
            "optimizer": settings["optimizer"] != "gauss_newton",
        }
        flags = (f"--model.{name} {settings[name]}" for name, given in asked.items() if given)
        return Route(Statement(**texts), parts, next(flags, ""))

    def with_data(self, data: FieldData) -> "Route":
        statement = replace(self.statement, censored=getattr(data, "censored", None) or "")
        basis, order = data.representation["basis"], data.representation["order"]
        own = replace(self, statement=statement, basis=basis or "")
        if own.is_required or (basis is None and order is None):
            return own
        return replace(own, obstacle="--data.basis")

    @property
    def has_library(self) -> bool:
        return "library" in self.parts

    @property
    def is_required(self) -> bool:
        """Whether the text says what no expansion can do."""
        own = self.statement
        conditions = own.boundary.strip() and not (own.kinds or own.rings)
        return bool(own.initial or own.observed or own.censored or conditions or "[" in own.known)

    def is_stated(self, data: FieldData) -> bool:
        """Whether the fit is on elements. Otherwise the snapshots are expanded."""
        if not isinstance(data, FileData):
            if self.is_required:
                raise InputError(OWN_DATA)
            return False
        if self.statement.rings and len(self.statement.rings) < len(data.read().labels.axes):
            return True  # the kinds of a basis's ends cannot say that of some axes alone
        is_open = self.statement.known and not self.obstacle
        return self.is_required or bool(is_open and self._needs_elements(data.read()))

    def completed(self, labels: Labels) -> Statement:
        own = self.statement
        if self.basis and not own.boundary:
            names = [own.partition(":")[0].strip() for own in self.basis.lower().split(",")]
            if unknown := [name for name in names if name not in BASES]:
                raise InputError(
                    f"There is no basis {unknown[0]!r}. Use one of {', '.join(BASES)}."
                )
            kinds = [_ENDS.get(name, "any any") for name in names]
            own = replace(own, boundary=" ".join(kinds * (len(labels.axes) // len(kinds))))
        return own if own.known else replace(own, known=_diffusion(own, labels))

    def _needs_elements(self, observations: Observations) -> bool:
        """Whether a basis cannot take the law: it has a hidden field, a jump or a sharp edge, or
        there are so few probes that they show no snapshot.
        """
        own, runs, labels = self.statement, observations.trajectories, observations.labels
        visible = Names.choose(labels.fields, labels.axes, labels.inputs).fields
        if {left.rpartition("_")[0] for left in own.sides} - {*visible} or runs[0].is_series:
            return True
        try:
            experiment = read_experiment(own, labels, extents_of(runs, labels))
            table = Table.of(runs, experiment)
        except InputError:  # it has unknown functions, say, or is complex
            return False
        structure = structure_of(experiment)
        edged = structure.degenerate and table.values.min() < _EMPTY * table.values.max()
        smooth = max(structure.orders.values()) <= 2 and not own.boundary
        few = smooth and len(table.positions) <= _FEW_PROBES and not observations.periods
        # A basis has the wider search, for terms and for ends that follow an input. But what drifts
        # passes between few probes unseen, and a basis then makes it up.
        idle = {*experiment.names.inputs} - names_in(*experiment.formulas)
        slopes = names_in(*map(experiment.expanded, experiment.equations.values()))
        drifts = any(len(split_symbol(name)[1]) == 1 for name in slopes)
        few = few and (drifts or not (self.parts or idle))
        steps = set().union(*(side.atoms(Step) for side in experiment.equations.values()))
        jumps = any(step.args[0] in structure.aligned for step in steps)
        return bool(jumps or edged or few)


def _diffusion(statement: Statement, labels: Labels) -> str:
    """The law that a search for further terms begins with, if none is stated."""
    names = Names.choose(labels.fields, labels.axes, labels.inputs)
    axes = names.axes or ("x",) * bool(statement.boundary)

    def law(u: str) -> str:
        constant, curvature = (
            "D" + u * (len(names.fields) > 1),
            " + ".join(f"{u}_{x}{x}" for x in axes),
        )
        if not axes:
            return f"-{constant}*{u}"
        return f"{constant}*{curvature}" if len(axes) == 1 else f"{constant}*({curvature})"

    return "; ".join(f"{u}_t = {law(u)}" for u in names.fields)
