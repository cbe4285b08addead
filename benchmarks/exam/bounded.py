"""Textbook problems in py-pde's finite differences, most of them between walls.

A wall is `margin` steps beyond the outermost sample. Other samples than those at the centres of
cells are read off the solver's finer grid by splines.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from benchmarks.exam.problems import FIELDS, Constant, Generated, relative_error


@dataclass(frozen=True)
class Differences(Generated):
    """
    Attributes:
        rates: of u and v, in py-pde's words; e is the unit vector along x.
        symmetry: "PolarSymGrid" or "SphericalSymGrid", if x is a radius.
    """

    rates: tuple[str, ...]
    symmetry: str = ""

    @property
    def refinement(self) -> int:
        """Odd, so that the centres of the samples' cells are centres of the solver's."""
        return 7 if len(self.shape) == 2 else 3

    def solve(self, seed: int, refinement: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        import jax
        import pde

        jax.config.update("jax_enable_x64", True)
        refinement = refinement or self.refinement
        dimensions, cells = len(self.shape) - 1, self.shape[1] * refinement
        periodic = self.ends == "periodic"
        if self.symmetry:
            grid = getattr(pde, self.symmetry)(self.length, cells)
        else:
            grid = pde.CartesianGrid([(0, self.length)] * dimensions, cells, periodic)
        x = grid.axes_coords[0]
        start = self.start(seed, x)
        state = pde.FieldCollection([pde.ScalarField(grid, values) for values in start])
        rates = dict(zip(FIELDS, self.rates, strict=False))
        ends = "periodic" if periodic else {self.ends: 0}
        equation = pde.PDE(rates, bc=ends, consts={"e": pde.VectorField(grid, 1.0)})
        # With numba, compiling would take far longer than solving.
        rate = jax.jit(equation.make_pde_rhs(state, backend="jax"))
        options = {"method": "DOP853"}
        if dimensions == 1:  # the fine grid is stiff; a cell feels two neighbours on each side
            near = sum(np.roll(np.eye(cells), shift, 0) for shift in range(-2, 3))
            options = {"method": "Radau", "jac_sparsity": np.tile(near, (len(start),) * 2)}
        path = solve_ivp(
            lambda t, y: np.ravel(np.asarray(rate(y.reshape(start.shape), t))),
            (0, self.duration),
            start.ravel(),
            t_eval=self.times,
            rtol=1e-7,
            atol=1e-7,
            **options,
        )
        values = np.moveaxis(path.y.reshape(*start.shape, self.shape[0]), -1, 1)
        margin, count = 0.5 if periodic else self.margin, self.shape[1]
        ticks = self.length * (np.arange(count) + margin) / (count - 1 + 2 * margin)
        for axis in range(2, values.ndim):
            values = make_interp_spline(x, values, 5, axis=axis)(ticks)
        return ticks, values

    def error(self, seed: int, values: np.ndarray) -> float:
        """By Richardson's rule for a method of second order, in the fields that are observed."""
        observed = slice(1 if "_tt" in self.law else None)
        gap = relative_error(self.solve(seed, 1)[1][observed], values[observed])
        return gap / (self.refinement**2 - 1)


_TURN, _LINE, _PLANE = 2 * np.pi, (101, 100), (51, 48, 48)
_MOVING, _POSITIVE = ((0.0, 1.0), (0.0, 1.0)), ((1.0, 0.8), (1.0, 0.8))


def problems(c: Constant) -> dict[str, Generated]:
    # fmt: off
    return {
        "heat": Differences(
            f"u_t = {(d := c(0.1))}*u_xx", _TURN, 4, _LINE, (f"{d}*laplace(u)",),
            ends="value", waves=8,
        ),
        "string": Differences(
            f"u_tt = {(a := c(1.44))}*u_xx - {(k := c(0.2))}*u_t", _TURN, 8, _LINE,
            ("v", f"{a}*laplace(u) - {k}*v"), ends="value", starts=_MOVING, waves=6,
        ),
        "beam": Differences(
            f"u_tt = -{(a := c(0.09))}*u_xxxx", 10, 15, _LINE, ("v", f"-{a}*laplace(laplace(u))"),
            ends="value", starts=((0.0, 1.0), (0.0, 0.2)), waves=6,
        ),
        "klein_gordon": Differences(
            f"u_tt = {(a := c(1.0))}*u_xx - {(k := c(2.0))}*u", _TURN, 8, _LINE,
            ("v", f"{a}*laplace(u) - {k}*u"), ends="derivative", starts=_MOVING, waves=6,
        ),
        "sine_gordon": Differences(
            f"u_tt = {(a := c(1.0))}*u_xx - {(k := c(1.0))}*sin(u)", 20, 12, _LINE,
            ("v", f"{a}*laplace(u) - {k}*sin(u)"), starts=((0.0, 4.0), (0.0, 1.0)), waves=3,
        ),
        "varying_diffusion": Differences(
            f"u_t = ({(d := c(0.1))} + {(a := 0.7 * d)}*sin(x))*u_xx + {a}*cos(x)*u_x",
            _TURN, 4, _LINE, (f"({d} + {a}*sin(x))*laplace(u) + {a}*cos(x)*dot(e, gradient(u))",),
            ends="derivative", waves=8,
        ),
        "varying_drift": Differences(
            f"u_t = -{(a := c(1.0))}*sin(t)*u_x + {(d := c(0.05))}*u_xx", _TURN, 6, _LINE,
            (f"-{a}*sin(t)*dot(e, gradient(u)) + {d}*laplace(u)",), waves=4,
        ),
        "cylinder": Differences(
            f"u_t = {(d := c(0.1))}*(u_xx + u_x/x)", 4, 3, _LINE, (f"{d}*laplace(u)",),
            "PolarSymGrid", ends="derivative", waves=6,
        ),
        "sphere": Differences(
            f"u_t = {(d := c(0.1))}*(u_xx + 2*u_x/x) - {(k := c(0.3))}*u", 4, 3, _LINE,
            (f"{d}*laplace(u) - {k}*u",), "SphericalSymGrid", ends="derivative", waves=6,
        ),
        "forced_burgers": Differences(
            f"u_t = -u*u_x + {(d := c(0.1))}*u_xx + {(q := c(0.5))}*sin(x)*sin(t)", _TURN, 8, _LINE,
            (f"-u*dot(e, gradient(u)) + {d}*laplace(u) + {q}*sin(x)*sin(t)",), waves=3,
        ),
        "ignition": Differences(
            f"u_t = {(d := c(0.1))}*u_xx + {(q := min(c(0.15), 0.15))}*exp(u)", _TURN, 1.5, _LINE,
            (f"{d}*laplace(u) + {q}*exp(u)",), ends="derivative", starts=((-0.5, 2.0),), waves=6,
        ),
        "porous_medium": Differences(
            f"u_t = {(d := c(0.1))}*(u*u_xx + u_x**2)", _TURN, 4, _LINE,
            (f"{d / 2}*laplace(u**2)",), ends="derivative", starts=((1.0, 0.9),), waves=6,
        ),
        "chemotaxis": Differences(
            f"u_t = {(d := c(0.1))}*u_xx - {(a := c(0.25))}*(u*v_xx + u_x*v_x); "
            f"v_t = {(b := c(0.1))}*v_xx + u - v", _TURN, 3, _LINE,
            (
                f"{d}*laplace(u) - {a}*(u*laplace(v) + dot(gradient(u), gradient(v)))",
                f"{b}*laplace(v) + u - v",
            ),
            ends="derivative", starts=_POSITIVE,
        ),
        "cross_diffusion": Differences(
            f"u_t = {(a := c(0.1))}*u_xx + {(b := c(0.06))}*v_xx; "
            f"v_t = -{(d := c(0.04))}*u_xx + {(k := c(0.05))}*v_xx", _TURN, 4, _LINE,
            (f"{a}*laplace(u) + {b}*laplace(v)", f"-{d}*laplace(u) + {k}*laplace(v)"),
            ends="derivative", starts=_POSITIVE, waves=8,
        ),
        "brusselator": Differences(
            f"u_t = {(a := c(0.05))}*u_xx + 1 - {(k := c(2.5)) + 1}*u + u**2*v; "
            f"v_t = {(b := c(0.1))}*v_xx + {k}*u - u**2*v", _TURN, 8, _LINE,
            (f"{a}*laplace(u) + 1 - {k + 1}*u + u**2*v", f"{b}*laplace(v) + {k}*u - u**2*v"),
            ends="derivative", starts=((1.0, 0.6), (2.0, 1.0)),
        ),
        "membrane": Differences(
            f"u_tt = {(a := c(1.0))}*(u_xx + u_yy) - {(k := c(0.3))}*u_t", _TURN, 6, _PLANE,
            ("v", f"{a}*laplace(u) - {k}*v"), ends="value", starts=_MOVING, waves=4,
        ),
        "fisher_2d": Differences(
            f"u_t = {(d := c(0.05))}*(u_xx + u_yy) + {(r := c(1.0))}*(u - u**2)", _TURN, 3, _PLANE,
            (f"{d}*laplace(u) + {r}*(u - u**2)",), ends="derivative", starts=((0.35, 0.34),),
        ),
        "heat_3d": Differences(
            f"u_t = {(d := c(0.2))}*(u_xx + u_yy + u_zz)", _TURN, 3, (21, 20, 20, 20),
            (f"{d}*laplace(u)",), ends="value", waves=3,
        ),
    }
    # fmt: on
