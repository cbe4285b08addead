"""Draw the README's picture: data/plume.csv, and a forecast far past its sensors and its end."""

import tempfile
from contextlib import chdir

import numpy as np
from make_sample import concentration
from pages import DOCS
from tasks import ROOT

import sdelearn
from sdelearn.plots.panel import COLOURS, GREY, INK, Panel, montage, png


def main() -> None:
    observations = sdelearn.read(ROOT / "data" / "plume.csv")
    with tempfile.TemporaryDirectory() as empty, chdir(empty):
        model = sdelearn.fit(observations)
    table = observations.to_xarray()["concentration"][0]
    x, times, river = table["x"].values, np.array([30, 75, 150, 240]), np.linspace(0, 190, 500)

    given = Panel("Given: noisy probes, for 30 s", "x (m)", "concentration (mg/L)")
    for t, colour in zip((0, 10, 30), COLOURS, strict=False):
        given.line(x, table.sel(t=t), f"t = {t} s", color=colour, marker=".", lw=0.4)
    learned = Panel(str(model.equation()), "x (m)", "concentration (mg/L)")
    learned.axes.axvspan(x[0], x[-1], color=GREY, alpha=0.1, lw=0)
    learned.axes.text(2, 0.94, "probes", color=GREY, transform=learned.axes.get_xaxis_transform())
    forecasts = model.forecast(table.sel(t=30), x, times, at=river)
    for t, forecast, colour in zip(times[1:], forecasts[1:], COLOURS[3:], strict=True):
        learned.line(river, concentration(t, river), color=INK, lw=5, alpha=0.15)
        learned.line(river, forecast, f"t = {t} s", color=colour)
    learned.line([], [], "truth", color=INK, lw=5, alpha=0.15)
    (DOCS / "figures" / "plume.png").write_bytes(png(montage([given, learned], 110)))


if __name__ == "__main__":
    main()
