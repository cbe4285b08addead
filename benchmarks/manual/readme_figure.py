"""Fit the README's soil temperatures of 2014, and draw them beside a forecast of the next year.

docs/explanation/sources.md names the file; set SDELEARN_PUBLIC_DATA.
"""

import tempfile
from contextlib import chdir

import numpy as np
import xarray as xr

import sdelearn
from benchmarks.pages import DOCS
from benchmarks.workspace import PUBLIC_DATA
from sdelearn.plots.panel import COLOURS, INK, Panel, montage, png

SOIL = PUBLIC_DATA.resolve() / "measured" / "KS_Manhattan_6_SSW.csv"
DAY, TEMPERATURE = "day of the year", "soil temperature (°C)"


def year(number: int) -> sdelearn.Observations:
    return sdelearn.read(SOIL, fields="SOIL_TEMP", select=f"t={number}-01-01:{number}-12-31")


def draw(model: sdelearn.LearnedModel) -> bytes:
    fitted, later = (year(number).to_xarray()["SOIL_TEMP"][0] for number in (2014, 2015))
    given = Panel("Measured in 2014, at five depths", DAY, TEMPERATURE)
    for depth, colour in zip(fitted["x"].values, COLOURS, strict=False):
        given.line(_days(fitted), fitted.sel(x=depth), f"{depth:g} cm", color=colour, lw=0.9)

    x, t, u = later["x"].values, later["t"].values, later.values
    forecast = model.forecast(u[0], x, t, boundary=(u[:, 0], u[:, -1]))
    print(
        f"R.m.s. error in 2015 at {x[1:-1]} cm: {np.sqrt(np.nanmean((forecast - u) ** 2, 0))[1:-1]}"
    )
    learned = Panel("2015, predicted from 5 cm and 100 cm alone", DAY, TEMPERATURE)
    for probe in 2, 3:
        learned.line(_days(later), u[:, probe], color=INK, lw=3, alpha=0.2)
        learned.line(
            _days(later), forecast[:, probe], f"{x[probe]:g} cm", color=COLOURS[probe], lw=0.9
        )
    learned.line([], [], "measured", color=INK, lw=3, alpha=0.2)
    return png(montage([given, learned], 110))


def _days(data: xr.DataArray) -> np.ndarray:
    return data["t"].dt.dayofyear.values


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty, chdir(empty):
        (DOCS / "figures" / "soil.png").write_bytes(draw(sdelearn.fit(year(2014))))
