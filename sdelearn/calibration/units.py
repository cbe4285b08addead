"""The units of a statement's constants, and of those derived from them."""

import numpy as np

from sdelearn.dynamics.equation.estimates import unit_text
from sdelearn.experiment import Experiment
from sdelearn.experiment.dimensions import column_key, unit_powers
from sdelearn.inference.derived import Derived


class ConstantUnits:
    """The units of an experiment's constants; empty where they are undetermined."""

    def __init__(self, experiment: Experiment) -> None:
        self._labels = labels = experiment.labels
        names = experiment.names
        own = {"t": labels.time} | {column_key(column): column for column in labels.fields}
        own |= dict(zip(names.inputs, labels.inputs, strict=True))
        own |= dict(zip(names.axes, labels.axes or names.axes, strict=True))
        self._quantities = list(own.values())
        self._powers = unit_powers(experiment, list(own)) if labels.units else {}

    def of(self, name: str) -> str:
        return self._text(self._powers.get(name.partition("[")[0]))

    def derived(self, formula: Derived) -> str:
        powers = {name: self._powers.get(name.partition("[")[0]) for name in formula.constants}
        return self._text(formula.powers({n: own for n, own in powers.items() if own is not None}))

    def _text(self, powers: np.ndarray | None) -> str:
        if powers is None:
            return ""
        return unit_text(dict(zip(self._quantities, powers, strict=True)), self._labels)
