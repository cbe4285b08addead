"""Whether a fit solves a stated experiment on elements, or expands its snapshots in a basis."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sdelearn.datamodules import FieldData, FileData
from sdelearn.discovery.draft import Draft
from sdelearn.discovery.moves.instrument import evident
from sdelearn.errors import InputError
from sdelearn.estimation.encoded_data import FEW_PROBES
from sdelearn.estimation.readings.table import ReadingTable, extents_of
from sdelearn.experiment import Statement
from sdelearn.experiment.formulas import Step, names_in
from sdelearn.experiment.reading import read_experiment
from sdelearn.experiment.structure import structure_of
from sdelearn.inference.options import InferenceOptions
from sdelearn.observations import Labels, Observations
from sdelearn.spectral.bases import BASES
from sdelearn.symbolic.names import Names

OWN_DATA = (
    "A stated experiment, with any priors or profiles, is fitted to your own data. "
    "Give --data.path."
)

_MOST_PROBES_ON_ELEMENTS = 7  # more show a snapshot well enough for a basis
_MANY_RUNS = 8  # from so many a basis is used, which solves all their starts at once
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
    inference_options: InferenceOptions
    basis: str = ""

    def __post_init__(self) -> None:
        if self.is_required and self.obstacle:
            raise InputError(
                f"{self.obstacle} does not go with a stated start, condition, reading or index, "
                "or with priors or profiles, which are fitted on elements by likelihood. Leave out "
                "the one or the other."
            )

    @staticmethod
    def of(settings: Mapping[str, Any], parts: Collection[str]) -> "Route":
        """The route as far as the module's own settings decide it."""
        texts = {field.name: settings.get(field.name) or "" for field in fields(Statement)}
        asked = {
            "dynamics": settings["dynamics"] in ("network", "closure"),
            "terms": settings["terms"]
            and ({*parts} - {"library"} or "neural" in settings["terms"]),
            "loss": settings["loss"] not in (None, "likelihood"),
            "optimizer": settings["optimizer"] != "gauss_newton",
        }
        flags = (f"--model.{name} {settings[name]}" for name, given in asked.items() if given)
        obstacle = "--model.closure" if settings["dynamics"] == "module" else next(flags, "")
        inference_options = InferenceOptions(
            *(settings.get(field.name) or "" for field in fields(InferenceOptions))
        )
        inference_options.check_against(" ".join(texts.values()))
        if inference_options.formulas and settings["dynamics"] in ("network", "closure", "module"):
            raise InputError(
                f"--model.derived needs the constants of an equation, but {obstacle} has none. "
                "Leave out the one or the other."
            )
        return Route(Statement(**texts), parts, obstacle, inference_options)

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
        """Whether the statement or the inference options can be met only on elements."""
        own = self.statement
        conditions = own.boundary.strip() and not (own.kinds or own.rings)
        stated = own.initial or own.observed or own.censored or conditions or "[" in own.known
        return bool(stated or self.inference_options.needs_elements)

    def is_stated(self, data: FieldData) -> bool:
        """Whether the fit is on elements. Otherwise the snapshots are expanded."""
        if not isinstance(data, FileData):
            if self.is_required:
                raise InputError(OWN_DATA)
            return False
        if self.statement.rings and len(self.statement.rings) < len(data.read().labels.axes):
            return True  # the kinds of a basis's ends cannot say that of some axes alone
        if self.is_required or self.obstacle:
            return self.is_required
        observations = data.read()
        if self.has_library and self._is_measured(observations):
            return True
        return bool(self.statement.known) and self._needs_elements(observations)

    @property
    def is_open(self) -> bool:
        """Whether nothing is stated, so that a basis may take over if elements find no law."""
        return not (self.is_required or self.statement.known)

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
        return own

    def _is_measured(self, observations: Observations) -> bool:
        """Whether instruments may have to be part of the model, which only elements allow.

        That is so for a few probes on a line, and for frames whose gain or level jumps.
        """
        runs, labels = observations.trajectories, observations.labels
        if observations.periods or len(runs) >= _MANY_RUNS or not labels.axes:
            return False
        few = len(labels.axes) == 1 and 2 < len(np.unique(runs[0].samples()[1])) < FEW_PROBES
        if not (few or evident(runs)):
            return False
        try:
            orders = structure_of(Draft.of(self.statement, runs, labels, "").partial).orders
        except InputError:  # it has unknown functions, say, or is complex
            return False
        return max(orders.values()) <= 2

    def _needs_elements(self, observations: Observations) -> bool:
        """Whether the law needs elements: it has a hidden field, a jump or a sharp edge.

        So it does if the probes are too few to show a snapshot.
        """
        own, runs, labels = self.statement, observations.trajectories, observations.labels
        visible = Names.choose(labels.fields, labels.axes, labels.inputs).fields
        if {left.rpartition("_")[0] for left in own.sides} - {*visible} or runs[0].is_series:
            return True
        try:
            experiment = read_experiment(own, labels, extents_of(runs, labels))
            table = ReadingTable.of(runs, experiment)
        except InputError:  # it has unknown functions, say, or is complex
            return False
        structure = structure_of(experiment)
        edged = structure.degenerate and table.values.min() < _EMPTY * table.values.max()
        smooth = max(structure.orders.values()) <= 2 and not own.boundary
        few = (
            smooth and len(table.positions) <= _MOST_PROBES_ON_ELEMENTS and not observations.periods
        )
        # An input that the law lacks may act at an end, in any of several ways.
        idle = {*experiment.names.inputs} - names_in(*experiment.formulas)
        few = few or bool(idle and smooth and not self.parts and len(labels.axes) == 1)
        steps = set().union(*(side.atoms(Step) for side in experiment.equations.values()))
        jumps = any(step.args[0] in structure.aligned for step in steps)
        return bool(jumps or edged or few)
