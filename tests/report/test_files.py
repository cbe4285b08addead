"""Figures for a paper, and their numbers."""

import csv
import io
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from findings import column, readings_on
from report_pages import Page

from sdelearn.cli import main
from sdelearn.errors import InputError
from sdelearn.plots import archive
from sdelearn.plots.records import Correlation, ProfileRecord
from sdelearn.report import page, render, save_figures

NAME = "=1+$x^{$</text>&../u"
T = np.linspace(0, 4, 21)
CORRELATION = np.array([[1, -0.998, 0.2], [-0.998, 1, 0.5], [0.2, 0.5, 1]])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, names, values = (
        tmp_path_factory.mktemp("run"),
        ("D", NAME, "k"),
        np.geomspace(0.1, 9, 9),
    )
    findings = replace(
        column(replace(readings_on(T, [0, 1]), name=NAME)),
        constants=names,
        units=("m²/s", NAME, ""),
        estimates=np.array([[0.25, 0.2, 0.12, np.inf], [1, 0.1, 0.8, 1.2], [2, 0.1, 1.8, 2.2]]),
        correlation=Correlation(names, CORRELATION),
        profiles=(ProfileRecord("D", values, (0.25 / values - 1) ** 2 * 3.3, 3.84),),
        solution=(),
        hidden=(),
        convergence=None,
    )
    archive.save(findings, folder)
    save_figures(folder, folder / "svg", "svg")
    return folder


def test_each_figure_has_its_numbers_under_a_name_of_ours(run):
    figures = ["readings", "residuals", "autocorrelation", "profiles", "correlation"]
    expected = {f"figure-{name}.{kind}" for name in figures for kind in ("svg", "csv")}
    assert {path.name for path in (run / "svg").iterdir()} == expected | {"table-constants.csv"}


def test_numbers_are_those_of_the_fit(run):
    table = pd.read_csv(run / "svg" / "figure-readings.csv")
    fit = np.exp(-table["t (s)"] / 4) * np.cos(table.x)
    assert len(table) == 42 and (table.role == "test").sum() == 8
    np.testing.assert_allclose(
        table.iloc[:, 2:7], np.c_[fit + 0.01, fit, 0.98 * fit, 1.02 * fit, 0 * fit + 0.01], 1e-9
    )
    constants = pd.read_csv(run / "svg" / "table-constants.csv", index_col=0)
    assert constants.loc["D"].tolist() == [0.25, 0.2, 0.12, np.inf, "m²/s"]
    correlation = pd.read_csv(run / "svg" / "figure-correlation.csv", index_col=0)
    np.testing.assert_array_equal(correlation, CORRELATION)
    profile = pd.read_csv(run / "svg" / "figure-profiles.csv").query("series == 'profile'")
    np.testing.assert_allclose(profile.iloc[:, 2], (0.25 / profile["D (m²/s)"] - 1) ** 2 * 3.3)


def test_users_text_is_no_markup_mathematics_or_formula(run):
    picture = ElementTree.parse(run / "svg" / "figure-readings.svg")
    assert NAME in [element.text for element in picture.iterfind(".//{*}text")]
    for name in "figure-readings", "figure-correlation", "table-constants":
        rows = csv.reader(io.StringIO((run / "svg" / f"{name}.csv").read_text("utf-8")))
        assert {cell for row in rows for cell in row if NAME in cell} == {f"'{NAME}"}


@pytest.mark.slow
def test_pdf_has_fonts_that_journals_take(run):
    main(["report", str(run), "--figures", str(run / "pdf")])
    content = (run / "pdf" / "figure-readings.pdf").read_bytes()
    assert content.startswith(b"%PDF") and b"/FontFile2" in content
    assert b"/Type3" not in content and b"/Subtype /Image" not in content


def test_page_offers_the_same_files_while_it_has_room(run, monkeypatch):
    whole = Page(render(run))
    assert {*whole.downloads} == {path.name for path in (run / "svg").iterdir()}
    for path in (run / "svg").glob("*.csv"):
        assert whole.downloads[path.name] == path.read_bytes()
    assert "correlated by −0.998" in whole.text and "0.12 to ∞" in whole.text
    monkeypatch.setattr(page, "_DOWNLOADS", 3000)
    small = Page(render(run))
    assert 0 < sum(map(len, small.downloads.values())) < 3000
    assert ("alt", "Profile of D") in small.attributes


@pytest.mark.parametrize(
    ("target", "kind", "remedy"), [("new", "png", "pdf or svg"), (archive.NAME, "pdf", "a folder")]
)
def test_bad_request_is_refused_and_writes_nothing(run, target, kind, remedy):
    with pytest.raises(InputError, match=remedy):
        save_figures(run, run / target, kind)
    assert not (run / target).is_dir()
