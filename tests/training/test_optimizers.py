"""With Adam or SGD, SpectralODE is an ordinary LightningModule, on one rank and on two."""

import shutil
from pathlib import Path

import pytest
import torch
from forks import Fork
from lightning import Trainer
from lightning.pytorch.callbacks import LambdaCallback
from processes import finish, free_port
from torch.nn.utils import parameters_to_vector

from sdelearn import InputError, SpectralODE, checkpoint
from sdelearn.datamodules import AdvectionDiffusion
from sdelearn.training.gradients import from_manual_optimisation

BARE = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
}
SMALL = {"coordinates": "raw", "width": 4, "substeps": 1}

pytestmark = [
    pytest.mark.usefixtures("command"),
    pytest.mark.filterwarnings("ignore:::lightning.*"),
]


class Scheduled(SpectralODE):
    def configure_optimizers(self):
        optimizer = torch.optim.SGD(self.parameters(), lr=0.1)
        return [optimizer], [torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)]


def moves(module, batch_size=None, **options):
    """How the weights change in each epoch."""
    weights = []

    def note(_, module):
        weights.append(parameters_to_vector(module.selection.leading.dynamics.parameters()))

    callback = LambdaCallback(on_train_start=note, on_train_epoch_end=note)
    data = AdvectionDiffusion(train_size=6, val_size=2, test_size=2, batch_size=batch_size)
    Trainer(callbacks=[callback], **BARE, **options).fit(module, data)
    return torch.stack(weights).detach().diff(dim=0)


def test_clipped_steps_are_as_long_as_the_scheduled_rate_times_the_limit():
    steps = moves(Scheduled(optimizer="adam", **SMALL), max_epochs=3, gradient_clip_val=0.01)
    assert steps.norm(dim=1).tolist() == pytest.approx([1e-3, 5e-4, 2.5e-4], 1e-4)


def test_accumulated_batches_step_by_their_mean_gradient():
    whole = moves(SpectralODE(optimizer="sgd", **SMALL), max_epochs=1)
    thirds = moves(
        SpectralODE(optimizer="sgd", **SMALL), 2, max_epochs=1, accumulate_grad_batches=3
    )
    assert whole.any()
    torch.testing.assert_close(3 * thirds, whole, rtol=1e-9, atol=1e-15)


def test_own_optimizer_beside_gauss_newton_is_refused():
    with pytest.raises(InputError, match='optimizer="adam"'):
        moves(Scheduled(**SMALL), max_epochs=1)


def test_earlier_release_resumes_with_its_count_of_steps(command):
    fixture = Path(__file__).parents[1] / "fixtures" / "version_1" / "raw"
    last = Path(shutil.copytree(fixture, "lightning_logs/version_0")) / "checkpoints/last.ckpt"
    before = checkpoint.read(last)["global_step"]
    command("fit", "--ckpt_path", last, "--trainer.max_epochs=3", "--trainer.logger=false")
    assert checkpoint.read(last)["global_step"] == before + 1 > 1


def test_earlier_optimizers_of_several_candidates_become_one():
    weights = [torch.nn.Parameter(torch.ones(size)) for size in (1, 2, 3)]
    groups = weights[:2], weights[2:]
    apart = [torch.optim.Adam(group) for group in groups]
    joint = torch.optim.Adam([{"params": group} for group in groups])
    torch.cat(weights).cumsum(0).sum().backward()
    for optimizer in (*apart, joint):
        optimizer.step()
    content = {"optimizer_states": [optimizer.state_dict() for optimizer in apart]}
    from_manual_optimisation(content)
    (merged,), expected = content["optimizer_states"], joint.state_dict()
    torch.testing.assert_close(merged["state"], expected["state"])
    assert merged["param_groups"] == expected["param_groups"]


def test_two_ranks_outwait_a_slow_search_and_then_step_as_one_does():
    """The net has complex weights, as an FNO does, and a layer that it never uses."""
    script = """
import time
from datetime import timedelta

import torch
from lightning import Trainer
from torch import distributed, nn
from sdelearn import SpectralODE
from sdelearn.datamodules import Burgers

class Filter(nn.Module):
    def __init__(self):
        super().__init__()
        self.gain, self.spare = nn.Parameter(torch.zeros(5, dtype=torch.cdouble)), nn.Linear(1, 1)

    def forward(self, u):
        return torch.fft.irfft(self.gain * torch.fft.rfft(u), u.shape[-1])

class Mine(SpectralODE):
    def configure_optimizers(self):
        optimizer = torch.optim.SGD(self.closure.parameters(), lr=3.0, momentum=0.5)
        return [optimizer], [torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)]

    def setup(self, stage):
        if self.trainer.world_size == 1:
            return super().setup(stage)
        envelope = self.data.envelope
        self.data.envelope = lambda: time.sleep(0.6) or envelope()
        distributed.distributed_c10d._set_pg_timeout(timedelta(seconds=0.2))
        super().setup(stage)
        distributed.distributed_c10d._set_pg_timeout(timedelta(minutes=2))

net = Filter().double()
data = Burgers(basis="fourier", order=6, train_size=7, val_size=2, test_size=2, batch_size=2)
options = {"gradient_clip_val": 0.05, "accumulate_grad_batches": 3, "max_epochs": 2}
trainer = Trainer(accelerator="cpu", devices=DEVICES, **options, **BARE)
trainer.fit(Mine(closure=net, substeps=1), data)
torch.save(net.gain.detach(), f"gain_{DEVICES}_{trainer.global_rank}.pt")
"""
    Path("mine.py").write_text(f"DEVICES, BARE = 2, {BARE}" + script)
    exec(script, {"DEVICES": 1, "BARE": BARE, "__name__": "mine"})
    job = {"TORCHELASTIC_RUN_ID": "test", "MASTER_PORT": free_port(), "GROUP_RANK": "0"}
    job |= {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2"}
    ranks = [Fork(program=["mine.py"], env=job | {"RANK": n, "LOCAL_RANK": n}) for n in "01"]
    for rank in ranks:
        finish(rank)
    alone = torch.load("gain_1_0.pt")
    assert alone.abs().max() > 0.1
    for rank in "01":
        torch.testing.assert_close(torch.load(f"gain_2_{rank}.pt"), alone, rtol=0, atol=1e-12)
