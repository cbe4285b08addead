"""How the cost of training scales, as ratios within one run.

python -m benchmarks.costs.epochs
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from itertools import pairwise
from pathlib import Path
from statistics import median

from benchmarks.pages import publish, scientific
from benchmarks.workspace import one_thread

ADVECTION = ["--data=AdvectionDiffusion", "--trainer.logger=false", "--model.patience=0"]
BURGERS = ["--data=Burgers", "--model.substeps=4", "--trainer.logger=false", "--model.patience=0"]


def epoch_seconds(flags: list[str], epochs: int) -> dict[str, float]:
    """The median epoch by the "wall" and "cpu" clocks, with validation, on one thread a rank."""
    worker = [sys.executable, "-m", __spec__.name, *flags, f"--trainer.max_epochs={epochs}"]
    subprocess.run(worker, env=one_thread(), check=True, stdout=subprocess.DEVNULL)
    return json.loads(Path("epoch.json").read_text())


def in_turn(first: list[str], second: list[str], epochs: int, clock: str = "cpu") -> list[float]:
    return [epoch_seconds(flags, epochs)[clock] for flags in (first, second)]


def time_epochs(flags: list[str]) -> None:
    from sdelearn.cli import load_command

    configure = load_command("train").configure
    from lightning.pytorch import Callback

    ends = {"wall": [], "cpu": []}

    class Clock(Callback):
        def on_train_epoch_end(self, *args: object) -> None:
            ends["wall"].append(time.perf_counter())
            ends["cpu"].append(time.process_time())

    run = configure(flags)
    run.trainer_options["callbacks"] = [Clock()]
    run.fit()
    if run.module.global_rank == 0:
        medians = {clock: median(b - a for a, b in pairwise(own)) for clock, own in ends.items()}
        Path("epoch.json").write_text(json.dumps(medians))


def command_seconds(*arguments: str) -> float:
    """Of CPU time."""
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "sdelearn", *arguments], capture_output=True, check=False)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start


def main() -> None:
    rows = []

    def ratio(what: str, top: float, bottom: float) -> None:
        rows.append([what, f"{top:.3g} s ÷ {bottom:.3g} s = {top / bottom:.2f}"])
        print(*rows[-1], flush=True)

    ranks = [*BURGERS, "--data.train_size=4000", "--data.batch_size=500"]
    one, two = in_turn([*ranks, "--trainer.devices=1"], [*ranks, "--trainer.devices=2"], 4, "wall")
    ratio("an epoch on one rank ÷ on two: 4000 Burgers trajectories in batches of 500", one, two)
    for optimizer, epochs in ("gauss_newton", 9), ("adam", 49):
        fixed = [*ADVECTION, f"--model.optimizer={optimizer}", "--model.substeps=1"]
        full, detached = in_turn(
            [*fixed, "--model.loss=full"], [*fixed, "--model.loss=detached"], epochs
        )
        ratio(f"a step with the `full` loss ÷ a `detached` one, {optimizer}", full, detached)
    sized = [*ADVECTION, "--model.substeps=1", "--data.train_size"]
    many, few = in_turn([*sized, "2000"], [*sized, "200"], 5)
    ratio("an epoch on 2000 trajectories ÷ one on 200", many, few)

    cross = [
        "--data.dimensions=3",
        "--data.order=8",
        "--data.hyperbolicity=-1",
        "--trainer.max_epochs=15",
    ]
    seconds = command_seconds(
        "fit", "--data=AdvectionDiffusion", *cross, "--trainer.default_root_dir=cross"
    )
    results = json.loads(Path("cross/lightning_logs/version_0/metrics.json").read_text())
    error, floor = (scientific(results[f"test/{name}"]) for name in ("relative_l2", "floor"))
    rows.append(
        [
            "3-D advection–diffusion, N = 8, γ = −1, 15 steps",
            f"error {error}, floor {floor}, {seconds:.0f} s",
        ]
    )

    for arguments in (
        ["--help"],
        ["fit", "--help"],
        ["fit", "--model.widht", "3"],
        ["fit", "--model.width", "0"],
    ):
        rows.append(
            [
                f"`sdelearn {' '.join(arguments)}`",
                f"{median(command_seconds(*arguments) for _ in range(3)):.2f} s",
            ]
        )
    publish("costs", ["what", "measured"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        time_epochs(sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as empty, chdir(empty):
            main()
