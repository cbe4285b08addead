"""F as an operator in physical space: known terms, a sparse library and learned functions."""

from sdelearn.dynamics.operator.equation import Equation
from sdelearn.dynamics.operator.identify import identify, reassess
from sdelearn.dynamics.operator.model import OperatorDynamics
from sdelearn.dynamics.operator.options import OperatorOptions
from sdelearn.dynamics.operator.profiles import Profile

__all__ = ["Equation", "OperatorDynamics", "OperatorOptions", "Profile", "identify", "reassess"]
