import pytest
import torch

from sdelearn.dynamics.network import COORDINATES, Architecture, NetworkDynamics
from sdelearn.dynamics.network.perceptron import Perceptron
from sdelearn.spectral import Frame, Points, Space, State, make_basis


def randomised(module):
    torch.manual_seed(0)
    for parameter in module.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    return module


@pytest.mark.parametrize("orders", [(7,), (20,), (5, 6)])
def test_stencil_network_commutes_with_shifts_by_a_node(orders):
    space = Space(tuple(make_basis("fourier", order) for order in orders))
    coordinates = COORDINATES["stencil"](space, 2, 2 * space.size)
    dynamics = randomised(NetworkDynamics(coordinates, Architecture()))
    nodes = Points(tuple(torch.arange(n, dtype=torch.float64) * 2 / n - 1 for n in space.shape))
    rest = torch.zeros(1, len(orders), dtype=torch.float64)

    def rate(values):
        state = State(values.flatten(2) @ coordinates.analysis, Frame(rest, rest))
        torch.testing.assert_close(space.decode(state, nodes), values)
        return dynamics.rate_at(rest[:, 0], state, nodes)

    values = torch.randn(1, 2, *space.shape, dtype=torch.float64)
    torch.testing.assert_close(rate(values.roll(3, -1)), rate(values).roll(3, -1))


def test_dropout_keeps_one_mask_for_a_solve_and_none_in_evaluation():
    network = randomised(
        Perceptron(2, 2, Architecture(1, 64, "tanh", dropout=0.5), standardised=False)
    )
    inputs = torch.ones(3, 2, dtype=torch.float64)
    network.draw_mask(3)
    first = network(inputs)
    assert torch.equal(network(inputs), first)
    assert not torch.allclose(first[0], first[1])
    network.eval().draw_mask(3)
    torch.testing.assert_close(network(inputs), network.head(network.hidden[0](inputs).tanh()))


def test_resnet_adds_the_first_layers_output_to_the_seconds():
    network = randomised(
        Perceptron(2, 1, Architecture(2, 4, "elu", resnet=True), standardised=False)
    )
    inputs = torch.randn(5, 2, dtype=torch.float64)
    first = torch.nn.functional.elu(network.hidden[0](inputs))
    second = torch.nn.functional.elu(network.hidden[1](first))
    torch.testing.assert_close(network(inputs), network.head(first + second))
