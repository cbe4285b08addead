"""Periodic textbook problems, solved by exponax's Fourier steppers of fourth order."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from benchmarks.exam.problems import Constant, Generated, relative_error

_REFINEMENT = 2  # of the solver's grid over that of the samples


@dataclass(frozen=True)
class Spectral(Generated):
    """
    Attributes:
        stepper: a name in `exponax.stepper`, which takes the `settings`.
        substeps: between two snapshots, for each unit of refinement.
    """

    stepper: str
    settings: dict[str, Any]
    substeps: int = 10

    def solve(self, seed: int, refinement: int = _REFINEMENT) -> tuple[np.ndarray, np.ndarray]:
        import exponax
        import jax

        jax.config.update("jax_enable_x64", True)
        (count, points), dimensions = self.shape[:2], len(self.shape) - 1
        x, substeps = (
            np.linspace(0, self.length, points * refinement, False),
            self.substeps * refinement,
        )
        settings = {
            name: jax.numpy.array(value) if isinstance(value, list) else value
            for name, value in self.settings.items()
        }
        stepper = attrgetter(self.stepper)(exponax.stepper)(
            dimensions, self.length, len(x), self.times[1] / substeps, **settings
        )
        rollout = exponax.rollout(exponax.repeat(stepper, substeps), count - 1, include_init=True)
        path = np.asarray(rollout(jax.numpy.array(self.start(seed, x)))).swapaxes(0, 1)
        return x[::refinement], path[(..., *[slice(None, None, refinement)] * dimensions)]

    def error(self, seed: int, values: np.ndarray) -> float:
        return relative_error(values, self.solve(seed, _REFINEMENT + 1)[1])


_TURN, _LINE, _PLANE = 2 * np.pi, (101, 128), (51, 64, 64)
_MOVING = ((0.0, 1.0), (0.0, 1.0))


def problems(c: Constant) -> dict[str, Generated]:
    # fmt: off
    return {
        "advection_diffusion": Spectral(
            f"u_t = -{(a := c(0.8))}*u_x + {(d := c(0.05))}*u_xx", _TURN, 4, _LINE,
            "AdvectionDiffusion", {"velocity": a, "diffusivity": d},
        ),
        "burgers": Spectral(
            f"u_t = -{(a := c(1.0))}*u*u_x + {(d := c(0.05))}*u_xx", _TURN, 3, _LINE,
            "Burgers", {"convection_scale": a, "diffusivity": d, "order": 4},
        ),
        "kdv": Spectral(
            f"u_t = -{(a := c(6.0))}*u*u_x - {(b := c(1.0))}*u_xxx", 30, 4, _LINE,
            "KortewegDeVries",
            {"convection_scale": a, "dispersivity": b, "hyper_diffusivity": 0.0, "order": 4},
            starts=((0.0, 0.7),), waves=4,
            substeps=400,  # exponax keeps the real part of its weights, which lowers the order here
        ),
        "kuramoto_sivashinsky": Spectral(
            f"u_t = -u*u_x - {(a := c(1.0))}*u_xx - {(b := c(1.0))}*u_xxxx", 50, 40, _LINE,
            "KuramotoSivashinskyConservative",
            {"second_order_scale": a, "fourth_order_scale": b, "order": 4},
        ),
        "fisher": Spectral(
            f"u_t = {(d := c(0.02))}*u_xx + {(r := c(1.5))}*(u - u**2)", _TURN, 3, _LINE,
            "reaction.FisherKPP", {"diffusivity": d, "reactivity": r, "order": 4},
            starts=((0.3, 0.29),),
        ),
        "swift_hohenberg": Spectral(
            f"u_t = -{(r := c(0.3))}*u - 2*u_xx - u_xxxx + u**2 - u**3", 40, 15, _LINE,
            "reaction.SwiftHohenberg", {"reactivity": 1 - r, "order": 4}, waves=8,
        ),
        "cahn_hilliard": Spectral(
            f"u_t = {(d := c(0.1))}*(3*u**2*u_xx + 6*u*u_x**2 - u_xx - {(g := c(0.04))}*u_xxxx)",
            _TURN, 5, _LINE, "reaction.CahnHilliard", {"diffusivity": d, "gamma": g, "order": 4},
            starts=((0.0, 0.6),),
        ),
        "gray_scott": Spectral(
            f"u_t = {(a := c(2e-4))}*u_xx + {(f := c(0.04))}*(1 - u) - u*v**2; "
            f"v_t = {(b := c(1e-4))}*v_xx - {f + (k := c(0.06))}*v + u*v**2",
            2, 100, _LINE, "reaction.GrayScott",
            {"diffusivity_1": a, "diffusivity_2": b, "feed_rate": f, "kill_rate": k, "order": 4},
            starts=((0.6, 0.35), (0.25, 0.24)),
        ),
        "wave": Spectral(
            f"u_tt = {(a := c(1.5)) ** 2}*u_xx", _TURN, 4, _LINE,
            "Wave", {"speed_of_sound": a}, starts=_MOVING,
        ),
        "advection_diffusion_2d": Spectral(
            f"u_t = -{(a := c(0.7))}*u_x + {(b := c(0.4))}*u_y"
            f" + {(d := c(0.08))}*u_xx + {(e := c(0.03))}*u_yy", _TURN, 3, _PLANE,
            "AdvectionDiffusion", {"velocity": [a, -b], "diffusivity": [d, e]}, waves=4,
        ),
        "allen_cahn_2d": Spectral(
            f"u_t = {(d := c(0.05))}*(u_xx + u_yy) + u - u**3", _TURN, 4, _PLANE,
            "reaction.AllenCahn", {"diffusivity": d, "order": 4}, waves=3,
        ),
        "burgers_2d": Spectral(
            f"u_t = -u*u_x - v*u_y + {(d := c(0.1))}*(u_xx + u_yy); "
            f"v_t = -u*v_x - v*v_y + {d}*(v_xx + v_yy)",
            _TURN, 2, _PLANE, "Burgers", {"diffusivity": d, "order": 4}, starts=_MOVING, waves=2,
        ),
        "wave_2d": Spectral(
            f"u_tt = {(a := c(0.8)) ** 2}*(u_xx + u_yy)", _TURN, 4, _PLANE,
            "Wave", {"speed_of_sound": a}, starts=_MOVING, waves=3,
        ),
        "vorticity": Spectral(
            f"u_t = invlap(u_x)*u_y - invlap(u_y)*u_x + {(d := c(0.02))}*(u_xx + u_yy)",
            _TURN, 5, _PLANE, "NavierStokesVorticity", {"diffusivity": d, "order": 4},
            starts=((0.0, 4.0),), waves=3,
        ),
        "advection_diffusion_3d": Spectral(
            f"u_t = -{(a := c(0.6))}*u_x + {(b := c(0.3))}*u_y - {(e := c(0.4))}*u_z"
            f" + {(d := c(0.1))}*(u_xx + u_yy + u_zz)", _TURN, 2, (21, 24, 24, 24),
            "AdvectionDiffusion", {"velocity": [a, -b, e], "diffusivity": d}, waves=2,
        ),
    }
    # fmt: on
