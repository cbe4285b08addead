"""Other people's simulations, from the folder exam of SDELEARN_PUBLIC_DATA."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.io import loadmat

from benchmarks.exam.problems import Data, Problem, Run
from benchmarks.workspace import PUBLIC_DATA

FOLDER = PUBLIC_DATA / "exam"


@dataclass(frozen=True)
class Published(Problem):
    """
    Attributes:
        key: of the fields in the file.
        layout: the order of their dimensions.
    """

    file: str
    key: str
    layout: str = "xt"
    driven: tuple[bool, ...] = ()

    def load(self, cache: Path) -> Data:
        arrays = _read(FOLDER / self.file)
        stored = arrays[self.key]
        fields = stored.ravel() if stored.dtype == object else [stored.squeeze()]
        names = sorted(self.layout)
        order = [self.layout.index(name) for name in names]
        values = np.stack([field.transpose(order) for field in fields])
        t, *axes = (arrays.get(name, arrays.get(2 * name)).ravel() for name in names)
        rate = None
        if "_tt" in self.law:
            rate = make_interp_spline(t, values[0], 7)(t[0], 1)
        run = Run(t, tuple(axes), values, rate)
        return Data(run, run, driven=self.driven)


def _read(path: Path) -> dict[str, np.ndarray]:
    if path.suffix == ".npy":  # it has no coordinates; these are its authors'
        u = np.load(path)
        return {"u": u, "t": np.linspace(0, 1, len(u)), "x": np.linspace(1, 2, u.shape[1])}
    return loadmat(path) if path.suffix == ".mat" else dict(np.load(path))


_FILES = [
    Published("u_t = -u*u_x", "wsindy_burgers.mat", "U_exact"),
    Published("u_t = -u*u_x - u_xxx", "wsindy_KdV.mat", "U_exact"),
    Published("u_t = -u*u_x - u_xx - u_xxxx", "wsindy_KS.mat", "U_exact"),
    Published(
        "u_t = v_xx/2 + (u**2 + v**2)*v; v_t = -u_xx/2 - (u**2 + v**2)*u",
        "wsindy_NLS.mat",
        "U_exact",
    ),
    Published("u_t = 0.0001*u_xx + 5*u - 5*u**3", "pinns_AC.mat", "uu"),
    Published("u_t = -u*u_x + 0.01/pi*u_xx", "pinns_burgers_shock.mat", "usol"),
    Published("u_tt = u_xx", "eqgpt_wave.mat", "u"),
    Published("u_t = -u*u_x - u*u_y + 0.01*(u_xx + u_yy)", "eqgpt_Burgers2D.mat", "u", "tyx"),
    Published("u_tt = -0.1*u_xxxx", "kd_Beam.mat", "usol"),
    Published("u_t = -u_x/x + 0.25*u_xx", "sga_PDE_divide.npy", "u", "tx"),
    Published("u_t = 9.5833e-7*u_xx", "mdbench_heat_soil_1d.npz", "u", driven=(False, True)),
]
PROBLEMS = {Path(problem.file).stem: problem for problem in _FILES}
