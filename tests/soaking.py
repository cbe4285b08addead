"""A half space that soaks up a solute from its face, and other experiments with closed forms."""

import numpy as np
import pandas as pd
from lightning import Trainer
from scipy.special import erfc

from sdelearn import SpectralODE
from sdelearn.datamodules import FileData

X, T = np.array([0.3, 0.6, 1.0]), np.arange(1, 41) / 20
D, NOISE = 0.25, 0.003
SOAKING = {
    "known": "D*u_xx",
    "terms": "none",
    "initial": "u = 0",
    "boundary": "u = 1 at x = 0; u = 0 at x = inf",
}
BARE = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "max_epochs": -1,
}


def soaked(x=X, t=T, diffusivity=D):
    return erfc(x / np.sqrt(4 * diffusivity * np.asarray(t)[:, None]))


def uptake(t=T):
    """The flux through the face."""
    return np.sqrt(D / (np.pi * np.asarray(t)))


def noisy(values, seed=0):
    return values + np.random.default_rng(seed).normal(0, NOISE, np.shape(values))


def readings(diffusivity=D, seed=0):
    return {"x": X, "t": T, "u": noisy(soaked(diffusivity=diffusivity), seed)}


def read_in_turn():
    """One probe at each time, as a table."""
    x = np.resize(X, len(T))
    return pd.DataFrame({"t": T, "x": x, "u": noisy(erfc(x / np.sqrt(4 * D * T)))})


def flags(statement):
    return [f"--model.{name}={text}" for name, text in statement.items()]


def fitted(data, inputs=None, **statement):
    """With no test, figures or files, which take longer than the fit."""
    module = SpectralODE(**{"terms": "none"} | statement)
    Trainer(**BARE).fit(module, FileData(path=data, inputs=inputs))
    return module.learned()
