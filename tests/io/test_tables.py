"""Tables as people save them give the same result as the clean file."""

import datetime
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdelearn.errors import InputError
from sdelearn.io import read
from sdelearn.io.formats import text as text_format
from sdelearn.io.tables import column, compact


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def long(wave):
    return "time (s),x (µm),température (°C)\n" + lines(wave.rows)


def wide(wave):
    return lines([["x", *wave.t], *np.c_[wave.x, wave.u.T]])


def transposed(wave):
    return lines([["Time [s]", *wave.x], *np.c_[wave.t, wave.u]])


@pytest.fixture(params=["at once", "in chunks"])
def parse(tmp_path, monkeypatch, request):
    if request.param == "in chunks":  # as a long file is
        monkeypatch.setattr(text_format, "_CHUNK_ROWS", 4)
        monkeypatch.setattr(compact, "_REPEATS", 4)
        monkeypatch.setattr(column, "_BLOCK_ROWS", 4)

    def parse(content, **hints):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **hints)

    return parse


def semicolons(text):
    return text.replace(",", ";")


def decimal_commas(text):
    return semicolons(text).replace(".", ",")


def below_header(text, line):
    return text.replace("\n", f"\n{line}\n", 1)


SAVED = {
    "clean": str,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "semicolons": semicolons,
    "declared separator": lambda text: "sep=;\n" + semicolons(text),
    "spaces": lambda text: text.replace(",", "   "),
    "spaces and decimal commas": lambda text: text.replace(",", " ").replace(".", ","),
    "decimal commas": decimal_commas,
    "thousands": lambda text: re.sub(r"\b(\d)(\d{3},)", r"\1.\2", decimal_commas(text)),
    "quoted decimal commas": lambda text: re.sub(
        r"[^;\n]+", r'"\g<0>"', decimal_commas(text)
    ).replace(";", ","),
    "typographic minus": lambda text: text.replace("-", "−"),
    "capitals": str.upper,
    "titles": lambda text: "Tank 3, second try\nSamples,35\nDate,2024-01-31\n\n" + text,
    "empty rows": lambda text: below_header(text, "\n,,\n  ") + "\n,,\n",
    "comment": lambda text: text.replace("\n0.5,", "\n# pump restarted\n0.5,", 1),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "margin": lambda text: re.sub(r"(?m)^(?=.)", ",", text),
    "totals": lambda text: text + "Total,1,2\nEnd of export\n",
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("table", [long, wide, transposed])
def test_way_of_saving_does_not_change_the_result(parse, wave, table, how):
    wave.check(parse(SAVED[how](table(wave))))


@given(st.permutations(range(35)), st.permutations(range(3)))
def test_order_of_rows_and_columns_does_not_matter(tmp_path_factory, wave, rows, columns):
    path = tmp_path_factory.mktemp("tables") / "a.csv"
    table = [("t", "x", "u"), *(wave.rows[row] for row in rows)]
    path.write_text(lines([row[column] for column in columns] for row in table))
    wave.check(read(path))


@pytest.mark.parametrize(
    "header",
    [
        "t (s),x [mm],c / ppm",
        "t_s,x_mm,c in ppm",
        "t,x,c\ns,mm,ppm",
        "Probe,Probe,Result\nt,x,c\n[s],[mm],[ppm]",
    ],
)
def test_units_in_headers(parse, wave, header):
    observations = parse(f"{header}\n{lines(wave.rows)}")
    wave.check(observations)
    assert observations.labels.units == {"t": "s", "x": "mm", "c": "ppm"}


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Höhe"), ("cp1251", "концентрация")])
def test_names_survive_a_code_page(parse, wave, encoding, name):
    content = f"t,x,{name}\n{lines(wave.rows)}".encode(encoding)
    assert parse(content, encoding=encoding).labels.fields == (name,)
    wave.check(parse(content))


@pytest.mark.parametrize(
    ("corner", "title", "axes"),
    [
        ("x\\t", "{}", None),
        ("x (m) / t (s)", "{}", None),
        ("", "t={}", None),
        ("position", "u(t={})", None),
        ("x", "t = {} s", None),
        ("x", "{} s", None),
        ("", "{}", "x,t"),
        ("nan", "{}", "x,t"),
        ("0", "{}", "x,t"),
        ("t", "{}", "x,t"),
    ],
)
def test_wide_headers(parse, wave, corner, title, axes):
    text = lines([[corner, *map(title.format, wave.t)], *np.c_[wave.x, wave.u.T]])
    wave.check(parse(text, axes=axes))
    if axes and corner != "t":
        with pytest.raises(InputError, match=r"--data\.axes"):
            parse(text)


def test_wide_table_of_several_runs(parse, wave):
    rows = [[run, *row] for run in "ab" for row in np.c_[wave.t, wave.u]]
    wave.check(parse(lines([["run", "t", *wave.x], *rows])), copies=2)


def test_tables_without_a_header(parse, wave):
    wave.check(parse(lines(wave.rows), axes="t,x"))
    with pytest.raises(InputError, match="no header"):
        parse(lines(wave.rows))
    for u in (
        wave.u,
        np.add.outer(wave.t, wave.x),
        np.where(wave.u == wave.u[0, 0], np.nan, wave.u),
    ):
        (run,) = parse(lines(u), axes="t,x").trajectories
        np.testing.assert_array_equal(run.values["u"], u)


@pytest.mark.parametrize(
    ("header", "hints"),
    [
        ("time,x,T", {}),
        ("t,x,13C", {}),
        ("time,x,T", {"axes": "t,x"}),
        ("t,x,y", {}),
        ("a,b,c", {"axes": "t=a,b"}),
        ("Range,0,10\nSize,5,7\nt,x,13C", {}),
    ],
)
def test_roles_of_columns(parse, wave, header, hints):
    wave.check(parse(f"{header}\n{lines(wave.rows)}", **hints))


def test_counters_flags_and_idle_axes_are_left_out(parse, wave):
    rows = [(index, *row, 0, True) for index, row in enumerate(wave.rows)]
    observations = parse("sample,t,x,u,z,valid\n" + lines(rows))
    wave.check(observations)
    assert observations.labels.axes == ("x",)


def test_rounding_errors_do_not_split_a_snapshot(parse):
    (run,) = parse(f"t,x,u\n0.3,0,1\n{0.1 + 0.2},1,2\n").trajectories
    assert run.values["u"].tolist() == [[1, 2]]


def test_unsorted_wide_table_with_an_empty_corner(parse):
    (run,) = parse(",2,0,1\n1,1,2,3\n0,4,5,6\n", axes="t,x").trajectories
    assert run.values["u"].tolist() == [[5, 6, 4], [2, 3, 1]]


def test_moving_sensors_with_gaps_and_runs_of_different_lengths(parse):
    rng = np.random.default_rng(0)
    rows = [
        [f"run{run}", t, *rng.uniform(size=2), sensor]
        for run in (10, 9)
        for t in rng.uniform(size=run)
        for sensor in range(6)
    ]
    rows = [[*row, "n/a" if row[4] == 3 else row[1] + row[2] * row[3]] for row in rows]
    observations = parse("run,t,y,x,sensor,u\n" + lines(rows))
    assert [len(run.times) for run in observations.trajectories] == [9, 10]
    assert "16.7% missing" in observations.describe()
    for run in observations.trajectories:
        assert np.nanmax(abs(run.values["u"] - run.times[:, None] - run.points.prod(-1))) < 1e-15


@pytest.mark.parametrize(
    ("spelling", "hint"),
    [
        ("%Y-%m-%d %H:%M", None),
        ("%Y-%m-%dT%H:%M:%S+00:00", None),
        ("%d.%m.%Y %H:%M", None),
        ("%d %b %Y %H:%M", None),
        ("%d/%m/%Y %H:%M", "day-first"),
        ("%m/%d/%y %I:%M %p", "month-first"),
        ("%Y-%m-%d,%H:%M:%S", None),
        ("%Y%j%H", "%Y%j%H"),
    ],
)
def test_dates(parse, wave, spelling, hint):
    start = datetime.datetime(2024, 3, 1, 18)
    rows = [(f"{start + datetime.timedelta(t):{spelling}}", x, u) for t, x, u in wave.rows]
    text = ("date,time" if "," in spelling else "time") + ",x,u\n" + lines(rows)
    observations = parse(text, date_format=hint)
    assert (observations.labels.epoch, observations.labels.units) == (
        "2024-03-01T18:00:00",
        {"time": "hours"},
    )
    np.testing.assert_array_equal(observations.trajectories[0].times, 24 * wave.t)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,u,v\n0,0,1,2\n0,1,1,2\n", "--data.fields u,v"),
        ("t,x,u,v\n0,0,1,2\n0,1,1,2o\n", "--data.fields u,v"),
        ("t,x,u\n0,0,1\n0,1,<0.1\n", "Row 3 of the column 'u' holds '<0.1'"),
        ("t,x,u\n0,0,1\n0,0,2\n", "two different values at t = 0, x = 0"),
        ("t,x,u\n0,0,1\n,1,2\n", "no 't'"),
        ("t,x,u\n0,0,1,5\n0,1,2,5\n", "semicolons"),
        ("t,x,u\n" + "0,0,1\n" * 300 + "0,1,2,5\n", "Line 302 has too many"),
        ("t,x,u\n0,1 mm,1\n0,2 cm,1\n", "unit"),
        ("t;x;u\n0;0;1,234\n0;1;2,345\n", "--data.decimal"),
        ("t,x,u\n01/02/2024,0,1\n01/03/2024,0,1\n", "--data.date_format"),
        ("t,x,u\n23:59,0,1\n00:01,0,1\n", "midnight"),
        ("t x u\n0 0 1\n0 2\n0 2 3\n", "too few cells"),
        ("t,x,u,u\n0,0,1,2\n", "Two columns"),
        ("a,b,c\n0,0,1\n0,1,2\n", "--data.axes"),
        ("t,x,u\n0,0,1\n1,1,2\n2,2,2\n", "no snapshots"),
        ("t,x,u\n", "no rows"),
        ("t,x1,x2,u\n0,0,0,1\n0,1,1,2\n", "known as a position"),
        (
            "tank,t,x,u\n" + lines([("ab"[i % 2], i % 3, i, 1) for i in range(18)]),
            "trajectory=tank",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_way_out(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_hint_settles_the_decimal_mark(parse, decimal, value):
    (run,) = parse("t;x;u\n0;0;1,234\n0;1;2,345\n", decimal=decimal).trajectories
    assert run.values["u"][0, 0] == value


def test_workbook_with_notes_titles_and_numbers_as_text(tmp_path, wave):
    book = openpyxl.Workbook()
    book.active.append(["Measured in March"])
    sheet = book.create_sheet("Tank")
    rows = [(t, str(x).replace(".", ","), u) for t, x, u in wave.rows]
    for row in [("Tank 3",), (), ("t", "x", "u"), *rows[:9], (), *rows[9:]]:
        sheet.append((None, *row))
    book.save(tmp_path / "a.xlsx")
    wave.check(read(tmp_path / "a.xlsx"))

    book.copy_worksheet(sheet)["D4"] = 0
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"--data\.sheet"):
        read(tmp_path / "a.xlsx")
    wave.check(read(tmp_path / "a.xlsx", sheet="tank"))


@pytest.mark.parametrize(
    "title",
    ["C after {} h (wt%)", "C (wt%) t={} h", "C (wt%) at {}h", "C_{}h (wt%)", "t={} h [wt%]"],
)
def test_profiles_titled_by_their_time_keep_both_units(parse, wave, title):
    rows = [["Depth (mm)", *map(title.format, wave.t)], *np.c_[wave.x, wave.u.T]]
    observations = parse(lines(rows))
    wave.check(observations)
    assert observations.labels.units == {"Depth": "mm", "t": "h", "u": "wt%"}


@pytest.mark.parametrize("none", ["(-)", "[-]", "[–]", "(--)"])
def test_a_dash_is_no_unit(parse, none):
    labels = parse(f"x (m),t (s),c {none}\n0,0,1\n1,0,2\n0,1,3\n1,1,4\n").labels
    assert (labels.fields, labels.units) == (("c",), {"x": "m", "t": "s"})


def test_the_unit_of_a_time_is_not_that_of_the_field(parse):
    assert parse("x,t=1 [s],t=2 [s]\n0,1,2\n1,3,4\n2,5,6\n").labels.units == {"t": "s"}


def test_profiles_in_different_units_are_refused(parse):
    with pytest.raises(InputError, match="one unit"):
        parse("x,C at 1 h (g/L),C at 2 h (mg/L)\n0,1,2\n1,3,4\n2,5,6\n")


def test_four_axes_keep_their_names_in_a_dataset():
    u = np.random.default_rng(0).random((2, 3, 3, 3, 3))
    assert read(u, axes="t,a,b,c,d").to_xarray()["u"].dims[-4:] == tuple("abcd")
