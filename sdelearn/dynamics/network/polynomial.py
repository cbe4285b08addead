"""Linear or quadratic dynamics in a network's coordinates, as in operator inference."""

from collections.abc import Iterator
from itertools import product
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.dynamics.network.coordinates import Coordinates, Outputs, Variables

_MOST_SQUARED = 24  # bounds `squared`, since the cost of a fit grows as its fourth power


class Polynomial(nn.Module):
    """c + A v + B g + N (g ⊗ v) + H (p ⊗ p), for variables v and inputs g.

    Its weights are buffers: they are found by regression, and training leaves them alone.

    Attributes:
        bilinear: whether it has N.
        squared: how many principal components p of v have their products; 0 without H.
    """

    principal: Float[Tensor, "variable squared"]
    linear: Float[Tensor, "term output"]
    quadratic: Float[Tensor, "squared squared output"]

    def __init__(self, coordinates: Coordinates, inputs: int, bilinear: bool, squared: int) -> None:
        super().__init__()
        if not 0 <= squared <= _MOST_SQUARED:
            raise ValueError(f"the products of {squared} variables")
        self.bilinear, self.squared = bool(bilinear), squared
        size, outputs = coordinates.size, coordinates.outputs
        shapes = {
            "principal": (size, squared),
            "linear": (1 + size + inputs + self.bilinear * inputs * size, outputs),
            "quadratic": (squared, squared, outputs),
        }
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))

    @classmethod
    def forms(
        cls, coordinates: Coordinates, variables: Variables, inputs: Tensor
    ) -> Iterator[Self]:
        """Yield each polynomial form that suits the data, with zero weights, simplest first."""
        rows, count = variables.flatten(0, -2), inputs.shape[-1]
        principal = torch.linalg.eigh(rows.T @ rows).eigenvectors.flip(1)
        for degree, bilinear in product(coordinates.degrees, (False, True) if count else (False,)):
            squared = min(coordinates.size, _MOST_SQUARED) if degree == 2 else 0
            self = cls(coordinates, count, bilinear, squared)
            self.principal.copy_(principal[:, :squared])
            yield self

    def forward(self, variables: Variables, inputs: Tensor) -> Outputs:
        rates = self._linear_terms(variables, inputs) @ self.linear
        if not self.squared:
            return rates
        leading = variables @ self.principal
        # One factor at a time, which never forms the products.
        half = (leading @ self.quadratic.flatten(1)).unflatten(-1, self.quadratic.shape[1:])
        return rates + (leading[..., None] * half).sum(-2)

    def terms(self, variables: Variables, inputs: Tensor) -> Float[Tensor, "batch *site term"]:
        """The regressors that `weights` multiply."""
        leading = variables @ self.principal
        first, second = torch.triu_indices(self.squared, self.squared)
        products = leading[..., first] * leading[..., second]
        return torch.cat([self._linear_terms(variables, inputs), products], -1)

    @property
    def weights(self) -> Float[Tensor, "term output"]:
        first, second = torch.triu_indices(self.squared, self.squared)
        return torch.cat([self.linear, self.quadratic[first, second]])

    def assign(self, weights: Float[Tensor, "term output"]) -> None:
        first, second = torch.triu_indices(self.squared, self.squared)
        self.linear.copy_(weights[: len(self.linear)])
        self.quadratic[first, second] = weights[len(self.linear) :]

    def _linear_terms(self, variables: Variables, inputs: Tensor) -> Tensor:
        products = [one * variables for one in inputs.split(1, -1)] if self.bilinear else []
        return torch.cat([torch.ones_like(variables[..., :1]), variables, inputs, *products], -1)
