import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import call, example
from truth import DATA

import orbitsweep
from orbitsweep.results import parts
from orbitsweep.results.export import _write_csv


def test_any_changed_or_missing_byte_of_a_part_is_noticed():
    whole = parts.encode(parts.make_table({"x": np.arange(9.0), "note": ["xxh3:"] * 9}), {"shard": 3}).to_pybytes()
    assert parts.notes_of(parts.decode(pa.py_buffer(whole))) == {"shard": 3}
    for at in range(len(whole)):
        assert parts.decode(pa.py_buffer(whole[:at])) is None
        assert parts.decode(pa.py_buffer(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])) is None


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("9 < c3_km2_s2 <= 10 and not type == 1", "9 < c3_km2_s2 <= 10 and type != 1"),
        ("abs(dla_deg) < 0.1 or flight_time_d in (100, 101)", "abs(dla_deg) < 0.1 or flight_time_d <= 101"),
        (
            "status == 'ok' and depart_utc > '2029-03-01' and dla_deg / 2 > -1",
            "depart_mjd_tdb > 62196 and dla_deg > -2",
        ),
    ],
)
def test_where_selects_as_pandas_does(mars, where, query):
    expected = mars.table("cells").query(query).rla_deg
    assert len(expected)
    assert mars.table("cells", ["rla_deg"], where).rla_deg.tolist() == expected.tolist()


@pytest.mark.parametrize("where", ["c3 < 1", "print(1)", "type = 1", "status < 3", "type", "depart_utc > 'soon'"])
def test_a_bad_filter_is_refused(mars, where):
    with pytest.raises(orbitsweep.InputError, match=r"^where: "):
        mars.table("cells", where=where)


def test_show_sorts_across_parts(mars):
    reply = call("show", mars.path, "--sort", "c3_km2_s2", "--top", 2, "--where", "type == 1")
    assert len(reply.out.splitlines()) == 3
    assert "9.02596" in reply.out.splitlines()[1]
    assert call("show", mars.path, "--table", "cell")[::2] == (
        2,
        f'{mars.path}: there is no table "cell". Did you mean "cells"?\n',
    )


def test_exports_hold_every_digit(mars, tmp_path):
    for name in ("cells.csv", "cells.parquet"):
        assert call("export", mars.path, "--table", "cells", "--to", tmp_path / name).code == 0
    cells = mars.table("cells")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "cells.parquet"), cells)
    assert pd.read_csv(tmp_path / "cells.csv").c3_km2_s2.equals(cells.c3_km2_s2)
    assert call("export", mars.path, "--to", tmp_path / "absent" / "cells.csv").code == 2


def test_exported_text_cannot_run_as_a_formula(tmp_path):
    table = parts.make_table({"=name": ["=1+1", " @SUM(A1)", "-x", "Eros"], "x": np.full(4, -1.5)})
    _write_csv(iter([table]), table.schema, tmp_path / "t.csv")
    assert pd.read_csv(tmp_path / "t.csv").to_dict("list") == {
        "'=name": ["'=1+1", "' @SUM(A1)", "'-x", "Eros"],
        "x": [-1.5] * 4,
    }


def test_the_report_stands_alone(mars):
    page = Path(mars.path, "report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert all(text in page for text in ("data:image/png", "Type I<", "Type II<", "9.02596", "8.995376"))
    assert Path(mars.path, "plots", "pork-chop.png").stat().st_size > 50_000


def test_names_stay_text_and_runs_are_compared(run, mars):
    done = run(example("mars-2028", name="<script>$x^", study__depart__step="30 d"), report=True)
    assert "<script>$x" not in Path(done.path, "report.html").read_text()
    page = Path(call("report", done.path, mars.path).out.strip()).read_text()
    assert "8.995376" in page
    assert "<td>study.depart.step</td><td>&#34;30 d&#34;</td><td>&#34;1 d&#34;</td>" in page
    assert page.count("<img") == 2


def test_a_format_1_folder_opens_reports_and_resumes_untouched(tmp_path):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "old")
    old = orbitsweep.open_run(folder)
    assert old.summary["best"]["c3_km2_s2"] == old.table("cells").c3_km2_s2.min() == pytest.approx(8.995375526)
    assert all(len(old.table(name)) for name in old.tables)
    assert [call(command, folder).code for command in ("status", "show", "report")] == [0, 0, 0]
    assert orbitsweep.run(folder / "job.toml", folder, "inline", report=False).manifest["runs"][-1]["cases"] == 0


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format": 3, "job_hash": ""}))
    with pytest.raises(orbitsweep.InputError, match="Upgrade orbitsweep"):
        orbitsweep.open_run(tmp_path)


def test_show_picks_columns(mars):
    reply = call("show", mars.path, "--columns", "flight_time_d, type", "--sort", "c3_km2_s2", "--top", 1)
    assert reply.out.split() == ["flight_time_d", "type", "315", "2"]
    assert 'Did you mean "type"' in call("show", mars.path, "--columns", "typ").err
