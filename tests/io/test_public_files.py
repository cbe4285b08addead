"""Published files read to the values that their native libraries give."""

import runpy
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch

from sdelearn.errors import InputError
from sdelearn.io import read

ROOT = Path(__file__).parents[2]


def assert_holds(observations, t, x, u):
    (run,), (name,) = observations.trajectories, observations.labels.fields
    np.testing.assert_array_equal(run.times, np.ravel(t))
    np.testing.assert_array_equal(run.grid[0], np.ravel(x))
    np.testing.assert_array_equal(run.values[name], u)


@pytest.mark.parametrize(
    ("file", "time", "field"),
    [("burgers", "t", "usol"), ("kdv", "t", "usol"), ("kuramoto_sivishinky", "tt", "uu")],
)
def test_real_mat_files(public_data, file, time, field):
    stored = scipy.io.loadmat(public_data / f"{file}.mat")
    observations = read(public_data / f"{file}.mat")
    assert_holds(observations, stored[time], stored["x"], stored[field].real.T)
    assert observations.trajectories[0].values[field].dtype == np.float64


def test_truly_complex_field_stays_complex(public_data):
    stored = scipy.io.loadmat(public_data / "harmonic_osc.mat")
    assert_holds(read(public_data / "harmonic_osc.mat"), stored["t"], stored["x"], stored["usol"])


def test_pickled_dict_of_meshgrids_equals_the_mat_file(public_data):
    stored = scipy.io.loadmat(public_data / "burgers.mat")
    observations = read(public_data / "burgers_dict.npy")
    assert_holds(observations, stored["t"], stored["x"], stored["usol"].real.T)


def test_bare_images_need_their_axes(public_data):
    with pytest.raises(InputError, match=r"--data\.axes x,y,t"):
        read(public_data / "dye_spot.npy")
    frames = np.moveaxis(np.load(public_data / "dye_spot.npy"), -1, 0)
    assert_holds(read(public_data / "dye_spot.npy", axes="x,y,t"), range(25), range(120), frames)


@pytest.mark.parametrize("axes", [None, "trajectory,t,x"])
@pytest.mark.parametrize("part", ["train", "test"])
def test_initial_condition_is_not_a_grid(public_data, part, axes):
    path = public_data / f"burgers_{part}_16.pt"
    runs = read(path, axes=axes, spacing="x=0.0625,t=0.0625").trajectories
    np.testing.assert_array_equal([run.values["y"] for run in runs], torch.load(path)["y"])
    np.testing.assert_array_equal(runs[-1].grid[0], np.arange(16) / 16)
    np.testing.assert_array_equal(runs[-1].times, np.linspace(0, 1, 17))


def test_netcdf_with_fill_rows_and_unrelated_variables(public_data):
    with scipy.io.netcdf_file(public_data / "chi200_ud_smooth.nc", mmap=False) as file:
        t, x, chi = (file.variables[name].data for name in ("time", "lon", "CHI"))
    kept = (chi != -999).any(axis=1)
    observations = read(public_data / "chi200_ud_smooth.nc")
    assert_holds(observations, t[kept], x, chi[kept])
    assert observations.labels.units == {"CHI": "m2/s", "time": "days", "lon": "degrees_east"}
    assert "dropped: 6" in observations.describe()


def test_hdf5_field_is_the_array_that_fits_both_coordinates(public_data):
    with h5py.File(public_data / "data_driven_heat.h5") as file:
        t, x, u = (file[name][()] for name in ("time", "space", "snapshots"))
    assert_holds(read(public_data / "data_driven_heat.h5"), t, x, u.T)


def test_shipped_sample_is_the_plume_of_its_generator():
    generator = runpy.run_path(str(ROOT / "benchmarks" / "manual" / "samples.py"))
    observations = read(ROOT / "data" / "plume.csv")
    (run,) = observations.trajectories
    exact = generator["concentration"](run.times[:, None], run.grid[0])
    assert np.std(run.values["concentration"] - exact) == pytest.approx(generator["NOISE"], rel=0.1)
    assert observations.labels.units == {"concentration": "mg/L", "x": "m", "time": "s"}


def test_soil_probes_of_a_weather_station(public_data):
    path = public_data / "measured" / "KS_Manhattan_6_SSW.csv"
    table = pd.read_csv(path, na_values=[-9999]).query("20100101 <= LST_DATE <= 20141231")
    table = table.dropna(how="all", subset=table.filter(like="SOIL_TEMP").columns)
    days = (pd.to_datetime(table["LST_DATE"].astype(str)) - pd.Timestamp("2003-10-01")).dt.days
    observations = read(path, fields="SOIL_TEMP", select="t=2010-01-01:2014-12-31")
    assert_holds(observations, days, [5, 10, 20, 50, 100], table.filter(like="SOIL_TEMP"))


@pytest.mark.parametrize(("file", "axes"), [("fbs12000", "x,t"), ("fbs20000", "t,x")])
def test_scratch_assay_with_its_spreads(public_data, file, axes):
    stored = np.loadtxt(path := public_data / "measured" / f"{file}.csv", delimiter=",")
    stored = stored.T if axes == "x,t" else stored
    observations = read(path, axes=axes)
    assert_holds(observations, stored[1:, 0], stored[0, 1:39], stored[1:, 1:39])
    stated = stored[1:, 39:] > 0
    spreads = observations.trajectories[0].spreads["u"]
    np.testing.assert_array_equal(spreads[stated], stored[1:, 39:][stated])


def test_line_scan_without_a_header(public_data):
    stored = np.loadtxt(path := public_data / "measured" / "CIBN-CRY2_231-Ch2.txt")
    observations = read(path, axes="x,t", spacing="t=10")
    assert_holds(observations, 10 * np.arange(29), stored[:, 0], stored[:, 1:].T)


def test_gauges_of_a_wave_tank_as_snapshots(public_data):
    folder = public_data / "measured" / "wave_tank"
    (run,) = read(folder, spacing="t=50").trajectories
    assert run.times.tolist() == [0, 50, 100, 150, 200]
    for path, x, u in zip(sorted(folder.iterdir()), run.points, run.values["u"], strict=True):
        np.testing.assert_array_equal(np.c_[x, u][~np.isnan(u)], np.loadtxt(path))


@pytest.mark.parametrize("file", ["burgers", "KS", "NLS"])
def test_cells_of_fields_and_of_coordinates(public_data, file):
    stored = scipy.io.loadmat(path := public_data / "exam" / f"wsindy_{file}.mat")
    (run,) = read(path).trajectories
    np.testing.assert_array_equal(list(run.values.values()), [u.T for u in stored["U_exact"].flat])
    np.testing.assert_equal([run.grid[0], run.times], [x.ravel() for x in stored["xs"].flat])
