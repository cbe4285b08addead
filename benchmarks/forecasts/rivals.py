"""The paper's other comparisons: a convolutional learner, a truncated domain, and s-PINN.

    python -m benchmarks.forecasts.rivals

Every method trains for at most 20 seconds a seed. The FNO on Burgers is in
compare.py.
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from statistics import mean, stdev

import numpy as np
import torch

import sdelearn
from benchmarks.forecasts import peers
from benchmarks.forecasts.tasks import relative_error
from benchmarks.pages import publish, scientific
from sdelearn import problems
from sdelearn.cli.train import configure
from sdelearn.spectral import Frame, Points, Space, make_basis
from sdelearn.spectral.frames import expand
from sdelearn.study.probes import PROBES

BUDGET = 20
LIMIT = f"00:00:00:{BUDGET}"
Errors = dict[str, float]


def sample(problem: problems.Problem, count: int, seed: list[int]) -> torch.Tensor:
    """The parameters that the problem's data module draws with this seed and split."""
    return torch.as_tensor(np.stack(problem.sample(count, np.random.default_rng(seed)), -1))[
        :, None
    ]


def convolutional_on_burgers(seed: int) -> Errors:
    """It sees the same trajectories at Δt = 1/248, 62 times as often as sdelearn does."""
    problem, points = (
        problems.Burgers(),
        Points((torch.arange(-1, 1, 1 / 16, dtype=torch.float64),)),
    )
    times = torch.linspace(0, 1, 249, dtype=torch.float64)
    train, test = (
        problem.field(sample(problem, count, [seed, split]), times.expand(count, -1))(points)[
            :, :, 0
        ].numpy()
        for split, count in ((0, 200), (2, 100))
    )
    forecast = peers.convolutional(train, time.process_time() + BUDGET, 62)
    return {
        "Burgers: convolutional learner (2.8e-2)": relative_error(
            forecast(test[:, 0]), test[:, 62::62]
        )
    }


def truncated_heat(seed: int) -> Errors:
    """u_t = u_xx/4 from a narrow Gaussian on ℝ, scored on [−1, 1]."""
    times, window, line = np.linspace(0, 1, 11), np.linspace(-1, 1, 64), np.linspace(-5, 5, 501)
    train, val, test = np.split(
        np.random.default_rng(seed).uniform(1, 1.5, (175, 1, 1)), [100, 125]
    )

    def free(x: np.ndarray) -> np.ndarray:
        return np.exp(-(x**2) / (0.01 + times[:, None])) / np.sqrt(0.01 + times[:, None])

    # The method of images gives the solution with u = 0 at x = ±1.
    walled = sum((-1) ** n * free(window - 2 * n) for n in range(-5, 6))
    *_, forecast = peers.fno(train * walled, val * walled, time.process_time() + BUDGET)
    true = test * free(window)
    model = sdelearn.fit(
        {"x": line, "t": times, "u": train * free(line)},
        seed=seed,
        verbose=False,
        trainer={"logger": False, "max_time": LIMIT},
    )
    ours = np.stack([model.forecast(u[0], line, times, at=window) for u in test * free(line)])
    return {
        "heat: FNO, against its own walled data (6.1e-3)": relative_error(
            forecast((test * walled)[:, 0]), (test * walled)[:, 1:]
        ),
        "heat: the same FNO, against the solution on ℝ (3.1e-2)": relative_error(
            forecast(true[:, 0]), true[:, 1:]
        ),
        "heat: sdelearn, trained and tested on ℝ": relative_error(ours[:, 1:], true[:, 1:]),
    }


def source(seed: int) -> Errors:
    errors = {"source: s-PINN (1e-2)": s_pinn(seed)}
    variants = {
        "source: sdelearn's network, F − u_xx (1e-1)": [
            "--model.time_input=true",
            f"--trainer.max_time={LIMIT}",
        ],
        "source: sdelearn, u_xx known": ["--model.known=u_xx"],
    }
    for name, flags in variants.items():
        run = configure(
            ["--data=HeatSource", *flags, f"--seed_everything={seed}", "--trainer.logger=false"]
        )
        run.say = lambda _: None
        run.fit()
        errors[name] = float(PROBES["source"].measure(run)[1].mean())
    return errors


def s_pinn(seed: int) -> float:
    """A network from t to the Hermite coefficients of f, with u_xx known and stepped exactly."""
    problem, space = problems.HeatSource(), Space((make_basis("hermite", 39),))
    times = torch.linspace(0, 1, 11, dtype=torch.float64)
    frame = Frame(
        torch.tensor([0.8], dtype=torch.float64).log(), torch.zeros(1, dtype=torch.float64)
    )
    points = space.quadrature(frame)
    states = expand(
        space, problem.field(sample(problem, 100, [seed, 0]), times.expand(100, -1)), frame
    ).coefficients[:, :, 0]
    laplacian = space.project(space.basis_values(frame, points, [2])[0].T[:, None])[:, 0]

    nodes, weights = (torch.as_tensor(part) / 20 for part in np.polynomial.legendre.leggauss(3))
    forced = (states[:, 1:] - states[:, :-1] @ torch.matrix_exp(laplacian / 10)).mean(0)
    kernels = weights[:, None, None] * torch.matrix_exp((0.05 - nodes)[:, None, None] * laplacian)
    layers = [
        torch.nn.Linear(1, 32),
        torch.nn.Tanh(),
        torch.nn.Linear(32, 32),
        torch.nn.Tanh(),
        torch.nn.Linear(32, space.size),
    ]
    network = torch.nn.Sequential(*layers).double()
    optimizer = torch.optim.LBFGS(
        network.parameters(), tolerance_grad=0, tolerance_change=0, line_search_fn="strong_wolfe"
    )

    def closure() -> torch.Tensor:
        optimizer.zero_grad()
        stages = network(2 * (times[:-1, None] + 0.05 + nodes)[..., None] - 1)
        # L-BFGS ignores curvature below an absolute threshold, hence the factor.
        loss = 1e8 * (torch.einsum("tsi,sij->tj", stages, kernels) - forced).square().sum()
        loss.backward()
        return loss

    deadline = time.process_time() + BUDGET
    while time.process_time() < deadline:
        optimizer.step(closure)
    found = space.at_nodes(network(2 * times[:, None] - 1).detach()[:, None])
    true = problem.source(times[:, None, None], points.mesh()[0])
    return float(
        (points.integrate((found - true).square()) / points.integrate(true.square())).sqrt().mean()
    )


def main() -> None:
    rows = []
    experiments: list[Callable[[int], Errors]] = [convolutional_on_burgers, truncated_heat, source]
    for experiment in experiments:
        runs = []
        for seed in range(3):
            torch.manual_seed(seed)
            runs.append(experiment(seed))
        for name in runs[0]:
            errors = [run[name] for run in runs]
            rows.append([name, f"{scientific(mean(errors))} ± {scientific(stdev(errors))}"])
    publish("rivals", ["method (published error)", "mean relative L² error"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty, chdir(empty):
        main()
