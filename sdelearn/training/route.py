"""Whether a fit solves a stated experiment on elements, or expands its snapshots in a basis."""

from dataclasses import dataclass, replace

from sdelearn.errors import InputError
from sdelearn.estimation.readings.profiles import FEW_PROBES
from sdelearn.estimation.readings.table import Table, extents_of
from sdelearn.experiment import Statement
from sdelearn.experiment.formulas import Step, names_in
from sdelearn.experiment.reading import read_experiment
from sdelearn.experiment.structure import structure_of
from sdelearn.observations import Labels, Observations
from sdelearn.symbolic.names import Names

_EMPTY = 0.05  # of its peak: where a field falls below this, it may have an edge


@dataclass(frozen=True)
class Route:
    """
    Attributes:
        is_whole: whether the law is to have no further terms.
        obstacle: a flag that asks for what only an expansion has, if there is one.
    """

    statement: Statement
    is_whole: bool
    obstacle: str

    @property
    def is_required(self) -> bool:
        """Whether the text says what no expansion can do."""
        own = self.statement
        conditions = own.boundary.strip() and not own.kinds
        return bool(own.initial or own.observed or own.censored or conditions or "[" in own.known)

    def check(self) -> None:
        if self.is_required and self.obstacle:
            raise InputError(
                f"{self.obstacle} does not go with a stated start, condition, reading or index, "
                "which are fitted on elements by likelihood. Leave out the one or the other."
            )

    def stated(self, observations: Observations) -> Statement | None:
        """The statement to fit on elements; None if the snapshots are to be expanded.

        Elements also take a law that a basis cannot: one with a hidden field, a jump or a sharp
        edge, or a whole one with so few probes that they show no snapshot.
        """
        own, runs, labels = self.statement, observations.trajectories, observations.labels
        if self.is_required:
            return own if own.known else replace(own, known=_diffusion(own, labels))
        if self.obstacle or not own.known:
            return None
        visible = Names.choose(labels.fields, labels.axes, labels.inputs).fields
        if {left.rpartition("_")[0] for left in own.sides} - {*visible} or runs[0].is_series:
            return own
        try:
            experiment = read_experiment(own, labels, extents_of(runs, labels))
            table = Table.of(runs, experiment)
        except InputError:  # it has unknown functions, say, or is complex
            return None
        structure = structure_of(experiment)
        edged = structure.degenerate and table.values.min() < _EMPTY * table.values.max()
        smooth = max(structure.orders.values()) <= 2 and not own.kinds
        # Only the search in a basis finds out that an end follows an input.
        idle = {*experiment.names.inputs} - names_in(*experiment.formulas)
        few = len(table.positions) <= FEW_PROBES and self.is_whole
        few = few and smooth and not (idle or observations.periods)
        steps = set().union(*(side.atoms(Step) for side in experiment.equations.values()))
        jumps = any(step.args[0] in structure.aligned for step in steps)
        return own if jumps or edged or few else None


def _diffusion(statement: Statement, labels: Labels) -> str:
    """The law that a search for further terms begins with, if none is stated."""
    names = Names.choose(labels.fields, labels.axes, labels.inputs)
    axes = names.axes or ("x",) * bool(statement.boundary)
    laws = {u: f"({' + '.join(f'{u}_{x}{x}' for x in axes) or f'-{u}'})" for u in names.fields}
    return "; ".join(f"{u}_t = D{u * (len(laws) > 1)}*{law}" for u, law in laws.items())
