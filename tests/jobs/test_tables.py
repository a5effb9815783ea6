"""Dates, units and tables as people and their tools write them."""

import datetime

import input_files as made
import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import call, changed

from orbitsweep import InputError
from orbitsweep.jobs.formats.date_columns import dates_of
from orbitsweep.jobs.formats.launcher import read_launcher
from orbitsweep.jobs.schema import units
from orbitsweep.jobs.schema.dates import read_date
from orbitsweep.jobs.schema.files import Folder

TRANSFER = {"kind": "transfer", "origin": "earth", "target": "mars", "depart": "2028-01-01", "flight_time": "100 d"}
HALF_PAST_NINE = (datetime.datetime(2028, 11, 30, 9, 30) - datetime.datetime(2000, 1, 1, 12)).total_seconds()


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        ("2028-335T09:30:00", "UTC"),
        ("2028/335 09:30:00.000", "UTC"),
        ("2028/11/30 9:30", "UTC"),
        ("Nov 30, 2028 9:30 AM", "UTC"),
        ("11/30/2028 9:30", "UTC"),
        ("30.11.2028 09:30", "UTC"),
        ("30 Nov 2028 09:30:00.000 UTCG", "UTC"),
        ("2028-11-30T10:30+01:00", "UTC"),
        ("A.D. 2028-Nov-30 09:30:00.0000 TDB", "TDB"),
        ("2028-11-30.395833333333", "UTC"),
        ("MJD2000 10561.395833333333", "UTC"),
        ("TAIModJulian 32105.895833333333", "TAI"),
        ("TTGregorian 30 Nov 2028 09:30:00.000", "TT"),
    ],
)
def test_each_form_of_date_alone_and_in_a_column(text, scale):
    assert read_date(text) == (pytest.approx(HALF_PAST_NINE, abs=1e-6), scale)
    assert dates_of([text, "2000-01-01", text], "UTC")[::2] == pytest.approx(read_date(text).tdb, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("03/04/2028", "its day or its month first"), ("11/30/28", "two digits"), ("2027-366", "is not a date")],
)
def test_a_doubtful_date_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read_date(text)


def test_random_dates_in_a_column_against_pandas():
    moments = pd.to_datetime(np.random.default_rng(0).integers(-(10**9), 4 * 10**9, 300), unit="s")
    expected = (moments - pd.Timestamp("2000-01-01T12:00")).total_seconds()
    for form in ("%Y-%jT%H:%M:%S", "%-m/%-d/%Y %-I:%M:%S %p", "%d.%m.%Y %H:%M:%S", "%-d %B %Y %-H:%M:%S"):
        assert list(dates_of(list(moments.strftime(form)), "TDB")) == list(expected)


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        (units.MASS, "4.46 mt", 4460),
        (units.MASS, "5 Kg", 5),
        (units.MASS, "1 lbm", 0.45359237),
        (units.LENGTH, "7000 KM", 7000),
        (units.NUMBER, "1%", 0.01),
        (units.SPEED_SQUARED, "12 (km/s)^2", 12),
        (units.SECONDS, "2 Days", 172800),
    ],
)
def test_units_as_the_field_writes_them(dimension, text, value):
    assert dimension.read(text) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("text", ["200 nm", "5 MM"])
def test_a_unit_with_two_meanings_is_refused(text):
    with pytest.raises(InputError):
        units.LENGTH.read(text)


def grid(rows, **keys):
    return {"model": TRANSFER, "study": {"kind": "grid", "rows": rows, **keys}}


FRAME = pd.DataFrame({"depart": pd.to_datetime(["2028-11-03", "2028-11-30"]), "flight_time (d)": [200, 1210]})


def saved(path, content):
    if isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    else:
        content(path)
    return str(path)


def assert_the_two_rows(cases):
    assert list(cases["depart_utc"].dt.strftime("%F %T")) == ["2028-11-03 00:00:00", "2028-11-30 00:00:00"]
    assert list(cases["flight_time_d"]) == [200, 1210]


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("cases")
    for row in (["Our cases"], [], list(FRAME), *FRAME.itertuples(index=False)):
        sheet.append(list(row))
    book.save(path)


@pytest.mark.parametrize(
    "content",
    [
        "depart,flight_time (d)\n11/03/2028,200\n11/30/2028,1210\n",
        "depart;flight_time (Days)\n03/11/2028;200,0\n30/11/2028;1.210,0\n",
        'depart,flight_time\nUTC,d\n2028-308,200\n2028-335,"1,210"\n',
        "Depart (MJD),Flight Time [h]\n62078,4800\n62105,29040\n",
        "depart (UTCModJulian),flight_time_d\n32078.5,200\n32105.5,1210\n",
        "depart,flight_time_d,note\n2028-11-03,200,été\n2028-11-30,1210,\n".encode("cp1252"),
        workbook,
        FRAME.to_parquet,
        FRAME.set_index("depart").to_parquet,
        FRAME.set_axis([7, 3]).to_parquet,
        FRAME.to_csv,
    ],
    ids=range(11),
)
def test_each_form_of_rows(run, tmp_path, content):
    assert_the_two_rows(run(grid(saved(tmp_path / "rows", content))).table("cases"))


def test_labels_reach_the_results_in_any_code_page(run, refusal, tmp_path):
    text = "case,name,owner,flight_time (d)\n#2,小惑星,=A1,200\n17,b,c,210\n"
    path = saved(tmp_path / "rows", text.encode("shift_jis"))
    assert 'encoding = "shift_jis"' in refusal(grid(path, labels=["owner"]))
    assert "list it in study.labels" in refusal(grid({"file": path, "encoding": "shift_jis"}))
    cases = run(grid({"file": path, "encoding": "shift_jis"}, labels=["owner"])).table("cases")
    assert cases[["case_name", "name", "owner"]].to_numpy().tolist() == [["#2", "小惑星", "=A1"], ["17", "b", "c"]]


def test_no_row_vanishes_unreported(run, refusal, tmp_path):
    done = run(grid(saved(tmp_path / "rows", "flight_time (d)\n200\n# 205\n210\n")))
    assert "line 3: a line that starts with # is left out" in done.summary["warnings"][0]
    assert 'line 3: flight_time (d) is "#REF!"' in refusal(
        grid(saved(tmp_path / "rows", "flight_time (d)\n1\n#REF!\n"))
    )
    assert "(dd/mm/yyyy)" in refusal(grid(saved(tmp_path / "rows", "depart\n03/04/2028\n05/04/2028\n")))


def test_a_columns_letter_case_chooses_between_two_fields(run, tmp_path):
    function = saved(tmp_path / "two.py", "def f(A, a):\n    return {'y': 10 * A + a}\n") + ":f"
    job = grid(saved(tmp_path / "rows", "inputs.A\n2\n"))
    job["model"] = {"kind": "python", "function": function, "inputs": {"A": 1.0, "a": 0.5}}
    assert list(run(job).table("cases")["y"]) == [20.5]


def test_our_own_runs_and_exports_as_rows(run, refusal, tmp_path):
    first = run(grid(saved(tmp_path / "rows", FRAME.to_csv)), out := tmp_path / "first").table("cases")
    for name in ("cases.csv", "cases.parquet"):
        assert call("export", out, "--to", tmp_path / name).code == 0
    for rows in (str(out), {"run": str(out), "table": "cases"}, *map(str, tmp_path.glob("cases.*"))):
        assert list(run(grid(rows)).table("cases")["c3_km2_s2"]) == pytest.approx(list(first["c3_km2_s2"]), rel=1e-9)
    some = {"run": str(out), "where": "flight_time_d > 300", "columns": {"depart": "arrive_mjd_tdb"}}
    assert list(run(grid(some)).table("cases")["depart_mjd_tdb"]) == [first["arrive_mjd_tdb"][1]]
    assert "study.rows.run" in refusal(grid({"run": str(tmp_path / "missing")}))


def test_a_text_axis_is_stored_once(run, tmp_path):
    def size(count):
        names = "name,flight_time (d)\n" + "".join(f"case {k:020},200\n" for k in range(count))
        run(changed(grid(saved(tmp_path / "rows", names))), out := tmp_path / str(count))
        return sum(part.stat().st_size for part in out.glob("cases/*.parquet"))

    assert size(30_000) < 11 * size(3_000)


@pytest.mark.parametrize(
    "given",
    [
        "c3,mass (mt)\n0,5\n20,3.4\n40,2.2\n",
        'C3 (km²/s²),Payload\n0,"5,000"\n20,"3,400"\n40,"2,200"\n'.encode("cp1252"),
        "c3,mass\n(km/s)^2,Kg\n40,2200\n20,3400\n0,5000\n",
        {"polynomial": [5000, -90, 0.5], "c3": {"min": "0 km^2/s^2", "max": "40 km^2/s^2"}},
        made.LAUNCHERS,
    ],
    ids=range(5),
)
def test_each_form_of_launcher(tmp_path, given):
    keys = given if isinstance(given, dict) else {"file": saved(tmp_path / "launcher", given)}
    launcher = read_launcher(keys | ({"name": "Small"} if given == made.LAUNCHERS else {}), Folder(tmp_path))
    assert launcher.mass(np.array([0, 20, 40, 41.0])) == pytest.approx([5000, 3400, 2200, np.nan], nan_ok=True)


@pytest.mark.parametrize(("cell", "shown"), [("=A2+1", "#UNCALCULATED!"), ("#REF!", "#REF!")])
def test_a_workbooks_row_without_values_does_not_vanish(refusal, tmp_path, cell, shown):
    book = openpyxl.Workbook()
    for row in ("flight_time (d)", 200, cell):
        book.active.append([row])
    assert f'row 3: flight_time (d) is "{shown}"' in refusal(grid(saved(tmp_path / "rows", book.save)))


def test_a_column_called_status_does_not_make_a_table_a_runs(run, refusal, tmp_path):
    assert 'column "flight_tiem"' in refusal(grid(saved(tmp_path / "rows", "depart,flight_tiem,status\n2028-335,9,go")))
    assert list(run(grid(saved(tmp_path / "rows", "flight_time_h\n4800"))).table("cases")["flight_time_d"]) == [200]
