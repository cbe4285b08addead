"""neuraloperator's FNO as it is commonly used: it steps from one snapshot to the next."""

import copy
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
import xarray as xr
from neuralop.models import FNO

_UNROLLED, _BATCH = 4, 16


class Stepper:
    """Trained with Adam on short rollouts for so many CPU seconds, at a rate that falls with time.

    It learns the scaled increment, and keeps the weights that do best on a tenth of the rollouts.
    """

    def __init__(self, data: xr.Dataset, seconds: float, with_position: bool) -> None:
        torch.manual_seed(0)
        u = torch.tensor(data["u"].values, dtype=torch.float32)
        self.names = [name for name in data.data_vars if name != "u"]
        given = torch.tensor(
            np.array([data[name].values for name in self.names]).reshape(-1, len(u)).T
        ).float()
        self.mean, self.size, self.step = u.mean(), u.std(), u.diff(dim=1).std()
        axes = u.ndim - 2
        self.net = FNO(
            n_modes=tuple(min(32 // axes, n) for n in u.shape[2:]),
            in_channels=1 + len(self.names),
            out_channels=1,
            hidden_channels=32 // axes,
            n_layers=3,
            positional_embedding="grid" if with_position else None,
        )
        windows = u.unfold(1, _UNROLLED + 1, 1).movedim(-1, 2)
        given, windows = given.repeat_interleave(windows.shape[1], 0), windows.flatten(0, 1)
        order = torch.randperm(len(windows))
        held, used = order[: len(order) // 10], order[len(order) // 10 :]

        def loss(rows: torch.Tensor) -> torch.Tensor:
            path = self._rollout(windows[rows, 0], given[rows], _UNROLLED)
            return ((path - windows[rows]) / self.step).square().mean()

        optimizer, begun = torch.optim.Adam(self.net.parameters()), time.process_time()
        best, kept, checks = math.inf, self.net, 0
        while (share := (time.process_time() - begun) / seconds) < 1:
            optimizer.param_groups[0]["lr"] = 5e-3 * math.cos(share * math.pi / 2) ** 2
            optimizer.zero_grad()
            loss(used[torch.randperm(len(used))[: _BATCH // axes]]).backward()
            optimizer.step()
            if 20 * share > checks + 0.9:
                with torch.no_grad():
                    checks, error = checks + 1, float(loss(held))
                if error < best:
                    best, kept = error, copy.deepcopy(self.net)
        self.net = kept

    @torch.no_grad()
    def forecast(self, u0: Any, x: Any, t: Any, inputs: Mapping[str, float] | None = None) -> Any:
        given = torch.tensor([[(inputs or {})[name] for name in self.names]]).float()
        return self._rollout(torch.tensor(u0).float()[None], given, len(t) - 1)[0].numpy()

    def _rollout(self, start: torch.Tensor, given: torch.Tensor, steps: int) -> torch.Tensor:
        inputs = given.view(*given.shape, *[1] * (start.ndim - 1)).expand(-1, -1, *start.shape[1:])
        path = [start]
        for _ in range(steps):
            seen = torch.cat([(path[-1][:, None] - self.mean) / self.size, inputs], 1)
            path.append(path[-1] + self.step * self.net(seen)[:, 0])
        return torch.stack(path, 1)
