import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdelearn.observations import Labels, Trajectory
from sdelearn.plots.curves import draw_saliency
from sdelearn.plots.fields import draw_comparison, draw_snapshots
from sdelearn.plots.panel import Panel, montage
from sdelearn.plots.records import Comparison, Saliency
from sdelearn.plots.views import overview

TIMES = np.array([0.0, 1.0])


def spot(dimensions, scattered):
    """A complex field on a background, centred at 0.5 along every axis, with gaps."""
    random, grid = np.random.default_rng(0), (np.linspace(-1, 1, 9),) * dimensions
    points = np.stack(np.meshgrid(*grid, indexing="ij"), -1)[None].repeat(2, 0)
    if scattered:
        points = random.uniform(-1, 1, (2, 600, dimensions))
    values = {"u": -5 + (1 + 2j) * np.exp(-9 * ((points - 0.5) ** 2).sum(-1))}
    values["u"][random.random(points.shape[:-1]) < 0.05] = np.nan
    return Trajectory(TIMES, values, *((None, points) if scattered else (grid,)))


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_every_layout_is_drawn(dimensions, scattered):
    real, imaginary = overview(spot(dimensions, scattered), Labels(axes=tuple("xyz"[:dimensions])))
    assert (real.name, imaginary.name) == ("Re u", "Im u")
    assert np.nanmax(imaginary.values) > 1.5  # a cut through a volume meets the spot
    panels = draw_snapshots(real, "Data")[:1] + draw_comparison(
        Comparison(real, real.values + 1), "a", "b"
    )
    assert all(panel.pixels(30).std() > 0 for panel in panels)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e308])
def test_overflowing_forecast_is_called_divergent(dimensions, value):
    field, _ = overview(spot(dimensions, False), Labels(axes=tuple("xy"[:dimensions])))
    error = draw_comparison(Comparison(field, np.full_like(field.values, value)), "a", "b")[-1]
    error.pixels(30)
    assert [text.get_text() for text in error.axes.texts] == ["The forecast diverges"]


def test_saliency_of_a_volume_is_its_largest_along_the_last_axis():
    values = np.array([[[1.0, 4.0], [3.0, np.nan]], [[2.0, 1.0], [np.nan, np.nan]]])
    (panel,) = draw_saliency(Saliency(("x", "y", "z"), values))
    assert panel.axes.collections[0].get_array().tolist() == [[4.0, 2.0], [3.0, None]]


@pytest.mark.parametrize("shape", [(1,), (1, 3)])
def test_vanishing_saliency_is_drawn(shape):
    assert montage(draw_saliency(Saliency(("x", "y"), np.zeros(shape))), 30).std() > 0


@pytest.mark.filterwarnings("error")
@settings(max_examples=8)
@given(st.text("$\\^{}_<>[]x\n\x1b濃", min_size=1, max_size=8).map("_$x^{{${}".format))
def test_any_text_is_drawn_literally(text):
    panel = Panel(text, text, text)
    panel.line([0, 1], [0, 1], text)
    panel.paint([0, 1], [0, 1], np.eye(2), text)
    panel.pixels(30)
    (key,) = panel.figure.legends[0].get_texts()
    assert key.get_text() == text.replace("\n", "?").replace("\x1b", "?")
