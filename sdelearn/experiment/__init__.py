"""An experiment as its user states it, from text and back to it. Nothing here holds a tensor."""

from sdelearn.experiment.experiment import Condition, Experiment, Initial, Parameter
from sdelearn.experiment.statement import Statement

__all__ = ["Condition", "Experiment", "Initial", "Parameter", "Statement"]
