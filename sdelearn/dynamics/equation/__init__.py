"""F as an equation in physical space: terms, learned functions and boundary conditions."""

from sdelearn.dynamics.equation.equation import Equation
from sdelearn.dynamics.equation.model import EquationDynamics
from sdelearn.dynamics.equation.profiles import Profile

__all__ = ["Equation", "EquationDynamics", "Profile"]
