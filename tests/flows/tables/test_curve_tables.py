"""Curves in tables: measured data, and the results of runs through the commands."""

import csv
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from surrogate_core import InputError
from surrogate_core.base.curve import Curve
from surrogate_flows import open_study
from surrogate_flows.cli import app
from surrogate_flows.studyfile import load
from surrogate_flows.tables import writer
from surrogate_flows.tables.reader import read_table

HEAD = 'budget = 8\nstrategy = "sobol"\n[variables]\nr = { lower = 0, upper = 10 }\n[outputs]\n'
MATCH = 'voltage = { over = "time", goal = "match", data = "m.csv", unit = "V", column = "v(out)" }\n'
RAMP = Curve.of([0, 0.5, 1], [1, 1.5, 3])


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab.toml").write_text(HEAD + 'voltage = { over = "time", unit = "V" }\nmass = {}')
    Path("fit.toml").write_text(HEAD + MATCH)


def command(line, table=None):
    result = CliRunner().invoke(app, line.split(), input=table, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def data(text, encoding="utf-8"):
    Path("m.csv").write_text(text, encoding)
    return load("fit.toml").problem.to_dict()["outputs"]["voltage"]["data"]


def read(text):
    Path("t.csv").write_text(text)
    return read_table(Path("t.csv"), load("lab.toml").problem, "import")


def stored(store="lab.zarr"):
    return [(row.x, row.status, row.outputs) for row in open_study(store).rows]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,voltage\n0,1\n0.5,1.5\n1,3", "utf-8"),
        ("Prüfung 4\n\nVoltage [V];Time;Notiz\n1;0;ä\n1,5;0,5;\n3;1;\n", "cp1252"),
        ("time\tvoltage\ns\tV\n0\t1\n5.0D-01\t1.5\n1\t3\n", "utf-16"),
        ("# time v(out)\n0 1\n0.5 1.5\n1 3\n", "utf-8"),
        ("time,v(out),voltage,voltage_std\n0,9,1,\n0.5,9,1.5, \n1,9,3,", "utf-8"),
        ('{"time": [0, 0.5, 1], "voltage": [1, 1.5, 3]}', "utf-8"),
    ],
)
def test_data_is_read_as_people_save_it(text, encoding):
    assert data(text, encoding) == {"time": [0, 0.5, 1], "voltage": [1, 1.5, 3]}


def test_curves_share_a_workbook_beside_the_study_and_their_gaps_are_named_once(tmp_path, monkeypatch, capsys):
    book = openpyxl.Workbook()
    for cells in (["time", "voltage", "voltage_std", "i"], [0, 1, 0.1, 5], [1, None, None, 6], [2, "NaN", 0.1, 7]):
        book.active.append(cells)
    book.save("m.xlsx")
    Path("fit.toml").write_text(
        HEAD + MATCH.replace("csv", "xlsx") + 'i = { over = "time", goal = "match", data = "m.xlsx" }'
    )
    monkeypatch.chdir(tmp_path.parent)
    measured = load(tmp_path / "fit.toml").problem.measured
    assert (list(measured["voltage"].values), list(measured["voltage"].std)) == ([1], [0.1])
    assert (list(measured["i"].values), measured["i"].std) == ([5, 6, 7], None)
    [note] = capsys.readouterr().err.splitlines()
    assert note.endswith("m.xlsx, sheet 'Sheet', rows 3, 4.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,voltage [mV]\n0,1\n", r"m\.csv: the table has voltage in 'mV'"),
        ("time,v(out)\ns,mV\n0,1\n", r"m\.csv, line 2: .* in 'mV'"),
        ("0,1\n1,2\n", r"m\.csv: there is no column .* titles 'time' and 'voltage'"),
        ("time,voltage\n0,1\n1,high\n", r"m\.csv, line 3: voltage is 'high'"),
        ("time,voltage\n0,1\n1,inf\n", r"m\.csv, line 3: voltage is inf"),
        ("time,voltage,voltage_std\n0,1,1\n1,2,0\n", r"m\.csv, line 3: voltage_std is 0; give a positive"),
        ("time;voltage\n0;1,500\n", r"line 2: .* could be 1\.5 or 1500; write it"),
        ("time,voltage\n0,\n", r"m\.csv: it has no values of voltage"),
        ("time,voltage\n0,0\n1,1\n2,2\n3,3\n2,-2\n1,-3\n0,-4", r"m\.csv: voltage goes back and forth"),
    ],
)
def test_bad_data_is_named_with_its_file_and_line(text, message):
    with pytest.raises(InputError, match=message):
        data(text)


def test_missing_data_is_named_at_its_key():
    with pytest.raises(InputError, match=r"fit\.toml:6: outputs\.voltage\.data: there is no file 'm\.csv'"):
        load("fit.toml")


@pytest.mark.parametrize("format", writer.FORMATS)
def test_an_export_imports_back_to_every_bit(format):
    outputs = 'u = { over = "t", unit = "V" }\ni = { over = "t" }\ngain = { over = "f" }\nmass = {}\n'
    Path("lab.toml").write_text(HEAD + outputs + 'peak = { formula = "max(u)" }')
    u, i, gain = np.random.default_rng(0).normal(size=(3, 4)).tolist()
    run = {"r": 1 / 3, "t": [0, 0.1, 0.1, 1 / 3], "u": u, "i": i, "f": [1, 2], "gain": gain[:2], "mass": 2}
    apart = run | {"r": 2, "eval_over_i": [0, 7], "i": i[:2]}
    others = [{"r": 3, "u": "failed"}, {"r": 4, "mass": 1, "eval_status": "done"}, run | {"r": 5, "mass": "nan"}]
    command("import lab.toml -", json.dumps([run, run, apart, *others]))
    rows = stored()
    assert [row[1] for row in rows] == ["done", "done", "done", "failed", "done", "failed"]
    assert (rows[2][2]["i"], rows[2][2]["u"]) == (Curve.of([0, 7], i[:2]), Curve.of(run["t"], u))
    command(f"export lab.zarr -o out.{format}")
    command(f"import lab.toml out.{format} --store copy.zarr")
    assert stored("copy.zarr") == rows
    assert "Imported 0 results" in command(f"import lab.toml out.{format}").stderr


def test_the_forms_of_an_export_and_of_a_data_frame(monkeypatch):
    command("import lab.toml -", "r,time,voltage,mass\n2,0,1,7\n,0.5,1.5,\n,1,3,")
    lines = list(csv.reader(command("export lab.zarr").stdout.splitlines()))
    assert lines[0][:5] == ["eval_id", "r", "time", "voltage [V]", "mass"]
    assert [list(map(float, line[:5])) for line in lines[1:]] == [[0, 2, 0, 1, 7], [0, 2, 0.5, 1.5, 7], [0, 2, 1, 3, 7]]
    [record] = json.loads(command("export lab.zarr --format json").stdout)
    assert (record["time"], record["voltage"]) == ([0, 0.5, 1], [1, 1.5, 3])
    frame = open_study("lab.zarr").to_dataframe()
    assert (len(frame), frame["time"][0].tolist(), frame["voltage"][0].tolist()) == (1, [0, 0.5, 1], [1, 1.5, 3])
    monkeypatch.setattr(writer, "SHEET_ROWS", 3)
    with pytest.raises(InputError, match="the table has 3 lines, and a sheet holds 2"):
        command("export lab.zarr -o out.xlsx")


@pytest.mark.parametrize(
    "lines",
    [
        "2,0,1,7 2,0.5,1.5,7 2.0,1,3,7.0 {r},0,1,7 {r},0.5,1.5,7 {r},1,3,7",
        "2,0,1, ,0.5,1.5, ,1,3,7 {r},0,1,7 ,1,3, ,0.5,1.5,",
        "2,,,7 ,0,1, ,0.5,1.5, ,1,3, {r},,ramp.csv,7",
        '2,"[0,0.5,1]","[1,1.5,3]",7 {r},"[1,0,0.5]","[3,1,1.5]",7',
    ],
)
@pytest.mark.parametrize("r", [2, 4])
def test_lines_are_gathered_into_runs_also_where_a_design_is_repeated(lines, r):
    Path("ramp.csv").write_text("Time;Voltage\n0;1\n0,5;1,5\n1;3")
    table = read("r,time,voltage,mass\n" + lines.format(r=r).replace(" ", "\n"))
    assert [(e.x["r"], e.outputs) for e in table.entries] == [(x, {"voltage": RAMP, "mass": 7}) for x in (2, r)]


def test_a_choice_in_another_case_and_dashes_for_units_do_not_split_a_run():
    Path("lab.toml").write_text(Path("lab.toml").read_text().replace("lower = 0, upper = 10", 'choices = ["al", "ti"]'))
    [entry] = read("r,time,voltage,mass\n,-,,-\nAL,0,1,7\nal,0.5,1.5,7\nAl,1,3,7").entries
    assert (entry.x, entry.outputs["voltage"]) == ({"r": "al"}, RAMP)


def test_a_table_sorted_by_time_is_gathered_and_a_gap_is_named():
    table = read("eval_id,r,time,voltage,mass\n0,2,0,1,7\n1,2,0,5,8\n0,2,1,3,7\n1,2,1,,8\n1,2,2,6,8")
    assert [e.outputs["voltage"] for e in table.entries] == [Curve.of([0, 1], [1, 3]), Curve.of([0, 2], [5, 6])]
    assert table.notes == ["Left out the points that have no voltage: t.csv, line 5."]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("2,0,1,7\n2,1,3,8", "line 3: mass is '8' here and '7' earlier"),
        ("2,0,1,7\n2,1,x,7", "line 3, voltage is 'x', which is not a number"),
        ("2,0,1,7\n2,,3,7", "line 3, voltage has a value and no time"),
        ("2,0,1,7\n3,1,3,7", "line 2: voltage has 1 point"),
        ("2,,run.csv,7", "line 2: voltage is 'run.csv', which is no number and no file"),
        ("2,,lab.toml,7", "line 2: lab.toml: there is no column for 'time'"),
        ('2,"[0,1]","[1,2,3]",7', "voltage has 3 values, but time has 2"),
        ('2,"[0,1]","[1. 2. ... 9.]",7', "which is not a list like"),
        ("x,0,1,7\n2,0.5,3,7\n2,1,3,7", "line 2: r is 'x'"),
        ("2,,,7", "line 2: voltage is empty"),
    ],
)
def test_a_bad_curve_is_refused_with_its_line(lines, message):
    with pytest.raises(InputError, match=message):
        read("r,time,voltage,mass\n" + lines)


def test_a_sheet_is_filled_in_with_files_and_a_curve_is_corrected():
    data("time,voltage\n0,1\n1,3")
    Path("lab").mkdir()
    command("ask fit.toml -n 3 -o lab/next.csv")
    header, *lines = Path("lab/next.csv").read_text().splitlines()
    assert header == "eval_id,r,time,voltage [V]"
    for id, rest in enumerate(["0.5 1.5\n1 3", "0.5 1.5", "0.5 nan\n1 3"]):
        Path(f"lab/{id}.txt").write_text(f"time v(out)\n0 1\n{rest}")
    Path("lab/next.csv").write_text("\n".join([header, *(f"{line}{id}.txt" for id, line in enumerate(lines))]))
    assert "Evaluation 1 has failed because the curve voltage runs from" in command("tell fit.toml lab/next.csv").stderr
    rows = open_study("fit.zarr").rows
    assert ([row.status for row in rows], rows[0].outputs) == (["done", "failed", "failed"], {"voltage": RAMP})
    assert rows[2].message == "output voltage is not a finite number at time = 0.5"
    assert "Recorded 0 results" in command("tell fit.toml lab/next.csv").stderr
    other = "eval_id,time,voltage\n0,0,1\n0,0.5,2\n0,1,3"
    with pytest.raises(InputError, match="has another result already"):
        command("tell fit.toml -", other)
    said = command("tell fit.toml - --replace", other).stderr
    assert "curve of 3 points with 1.5 at 0.5 -> voltage = curve of 3 points with 2.0 at 0.5" in said
    with pytest.raises(InputError, match="would replace the measured data of voltage"):
        command("export fit.zarr -o m.csv")


def test_the_best_match_is_exported():
    data("time,voltage\n0,1\n1,3")
    command("import fit.toml -", "r,time,voltage\n1,0,0\n1,1,0\n2,0,1\n2,1,3\n3,0,2\n3,1,6")
    [best] = json.loads(command("export fit.zarr --pareto --format json").stdout)
    assert (best["r"], best["voltage"]) == (2, [1, 3])
    [design] = csv.DictReader(command("export fit.zarr --recommended").stdout.splitlines())
    assert float(design["r"]) == pytest.approx(2, abs=0.2)
