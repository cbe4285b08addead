import numpy as np
import pytest
import torch

from sdelearn import problems
from sdelearn.spectral import Points

PROBLEMS = [
    *(family() for family in problems.Problem.__subclasses__()),
    problems.AdvectionDiffusion(dimensions=3),
]


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda p: f"{type(p).__name__}-{len(p.axes)}")
def test_solution_satisfies_its_equation(problem):
    xi = torch.as_tensor(np.stack(problem.sample(3, np.random.default_rng(0)), -1))
    t = torch.tensor([0.0, 0.4, 1.3], dtype=torch.float64)
    points = Points((torch.linspace(*problem.extent, 61, dtype=torch.float64),) * len(problem.axes))
    if len(problem.axes) == 2:  # the centroid needs the whole of the packet
        points = Points(tuple(1.5 * x for x in points.coordinates))
    ahead, behind = (problem.field(xi, t + step)(points) for step in (1e-5, -1e-5))
    rate = problem.true_rate(xi, t, points)
    assert rate.abs().max() > 0.05
    torch.testing.assert_close(rate, (ahead - behind) / 2e-5, atol=1e-7, rtol=0)


def test_advection_diffusion_is_the_papers_family():
    problem = problems.AdvectionDiffusion()
    height, width, _, centre = xi = problem.sample(20_000, np.random.default_rng(0))
    moments = [height.mean(), height.var(), width.min(), width.max(), centre.var()]
    np.testing.assert_allclose(moments, [3, 1 / 4, 0, 1 / 2, 1 / 2], atol=0.02)
    found = problem.solution(torch.as_tensor(np.array(xi)), torch.tensor(0.5), [torch.tensor(0.25)])
    exact = height / np.sqrt(1.5 + width) * np.exp(-((-0.25 - centre) ** 2) / (1.5 + width))
    np.testing.assert_allclose(found, exact)
