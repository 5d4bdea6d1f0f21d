"""Gradients, levels and conditional variables through `import`, `export`, `ask`, `tell` and `predict`."""

import csv
import io
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from surrogate_core import InputError
from surrogate_flows import open_study
from surrogate_flows.cli import app

STUDY = """
budget = 20
[variables]
z = { lower = 0, upper = 10, unit = "m/s" }
core = { choices = ["none", "foam"] }
foam = { lower = 1, upper = 100, scale = "log", when = 'core == "foam"' }
skin = { choices = ["none", "glass"], when = "foam > 50" }
mesh = { levels = LEVELS }
[outputs]
f = { goal = "minimize", gradient = true, unit = "N" }
"""
HEAD = "z,core,foam,skin,mesh,f,f_gradient_z,f_gradient_foam\n"
OLD = HEAD + "1,none,,,8,4,0.5,\n1,none,inactive,n/a,64,4,0.5,\n2,foam,60,none,64,3,0.1,-2\n3,foam,5,,8,failed,,\n"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STUDY.replace("LEVELS", "[8, 64]"))


def command(line, table=None):
    return CliRunner().invoke(app, line.split(), input=table, catch_exceptions=False)


def records(line, table=None):
    return list(csv.DictReader(io.StringIO(command(line, table).stdout)))


def as_csv(rows):
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def stored(store="s.zarr"):
    return [(row.x, row.outputs, row.gradients, row.status) for row in open_study(store).rows]


@pytest.mark.parametrize(("format", "coarse", "fine"), [("csv", 8, 64), ("xlsx", "a", "b"), ("json", 0.5, 0.1)])
def test_an_export_imports_back_exactly_and_one_design_on_two_levels_is_two_runs(format, coarse, fine):
    Path("s.toml").write_text(STUDY.replace("LEVELS", json.dumps([coarse, fine])))
    said = command("import s.toml -", OLD.replace(",8,", f",{coarse},").replace(",64,", f",{fine},")).stderr
    assert "Imported 4 results" in said
    assert "Warning" not in said
    assert [row[2] for row in stored()] == [{"f": {"z": 0.5}}] * 2 + [{"f": {"z": 0.1, "foam": -2}}, {}]
    first = records("export s.zarr")[0]
    assert (first["foam"], first["skin"], first["f_gradient_z [N/(m/s)]"]) == ("", "", "0.5")
    command(f"export s.zarr -o all.{format}")
    assert "Imported 0 results" in command(f"import s.toml all.{format}").stderr
    command(f"import s.toml all.{format} --store other.zarr")
    assert stored("other.zarr") == stored()


def test_a_table_needs_no_column_for_the_level_nor_for_what_is_inactive():
    said = command("import s.toml -", "z,core,f\n1,none,4\n").stderr
    assert "its rows are taken to be of the last level, mesh = 64" in said
    assert "has none of f by z." in said
    said = command("import s.toml -", HEAD + "1,none,77,glass,64,4,0.5,\n1.00000000001,none,0,,8,4,,\n").stderr
    assert "Filled in outputs that the stored rows lacked: line 2." in said
    assert [(x["mesh"], gradients) for x, _, gradients, _ in stored()] == [(64, {"f": {"z": 0.5}}), (8, {})]


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        (HEAD + "1,foam,,,8,4,,", 'line 2: foam is empty, but it is active here, since core == "foam"'),
        (HEAD + "1,foam,60,inactive,8,4,,", "line 2: skin is 'inactive'.* but it is active here, since foam > 50"),
        ("z,core,f\n1,none,4\n1,foam,4", "line 3: foam has no column, but it is active"),
        (HEAD + "1,none,,,,4,,", r"line 2: mesh is empty; give one of its levels, \[8, 64\]"),
        (HEAD + "1,none,,,16,4,,", "line 2: mesh .*unknown level 16"),
        ("z,core,f,f_gradient_z [N/mm]\n1,none,4,1", "f_gradient_z in 'N/mm'"),
    ],
)
def test_a_bad_cell_is_named_and_nothing_is_stored(table, fault):
    with pytest.raises(InputError, match=fault):
        command("import s.toml -", table)
    assert not Path("s.zarr").exists()


def test_a_bad_derivative_is_left_out_and_its_run_is_taken():
    said = command("import s.toml -", HEAD + "2,foam,5,,64,3,oops,-2\n3,foam,5,,64,3,nan,inf\n").stderr
    assert "line 2; f_gradient_z is 'oops', which is not a number" in said
    assert said.count("Warning") == 1
    assert [row[2:] for row in stored()] == [({"f": {"foam": -2}}, "done"), ({}, "done")]


def test_json_may_hold_a_gradient_as_a_simulator_returns_it():
    design = {"core": "foam", "foam": 5}
    runs = [
        {"z": 1, **design, "f": 3, "f_gradient": {"z": "7.0", "foam": 8}},
        {"x": {"z": 2, **design}, "outputs": {"f": 3, "f_gradient": [7, 8]}},
    ]
    command("import s.toml -", json.dumps(runs))
    assert [(x["z"], gradients) for x, _, gradients, _ in stored()] == [(z, {"f": {"z": 7, "foam": 8}}) for z in (1, 2)]


def test_ask_gives_what_is_passed_and_tell_takes_times_and_derivatives():
    asked = records("ask s.toml -n 4")
    assert [row["mesh"] for row in asked] == ["64", "8", "8", "8"]
    assert (asked[0]["core"], float(asked[0]["foam"]), asked[0]["eval_inactive"]) == ("foam", pytest.approx(10), "skin")
    assert asked[0]["skin"] == "glass"
    for row in asked:
        row |= {"f [N]": 1, "f_gradient_z [N/(m/s)]": 2, "f_gradient_foam": 3, "eval_seconds": row["mesh"]}
    with pytest.raises(InputError, match="line 2: foam is empty, but it is active"):
        command("tell s.toml -", "eval_id,foam,f\n0,,1\n")
    with pytest.raises(InputError, match="mesh is 64, but evaluation 1 has 8"):
        command("tell s.toml -", "eval_id,mesh,f\n1,64,1\n")
    command("tell s.toml -", "eval_id,skin,f\n1,inactive,1\n")
    command("tell s.toml -", as_csv([row | {"eval_id": "", "skin": "none"} for row in asked[:1]]))
    assert "0 pending, 18.62 left in the budget" in command("tell s.toml -", as_csv(asked)).stderr
    assert [row[2] for row in stored()] == [{"f": {"z": 2, "foam": 3}}] * 4

    with pytest.raises(InputError, match="another result already"):
        command("tell s.toml -", "eval_id,f,f_gradient_z\n0,1,5\n")
    said = command("tell s.toml - --replace", "eval_id,f,f_gradient_z\n0,1,5\n").stderr
    assert "f_gradient_z = 2.0 -> f_gradient_z = 5.0" in said
    study = open_study("s.zarr")
    assert (study.rows[0].gradients, study.history.costs) == ({"f": {"z": 5, "foam": 3}}, pytest.approx((1 / 8, 1)))


def test_predictions_are_of_the_last_level_and_leave_an_inactive_variable_empty():
    command("import s.toml -", "z,core,f\n" + "".join(f"{z},none,{z * z}\n" for z in range(6)))
    result = command("predict s.zarr -", "z,core,mesh\n2,none,8\n")
    assert "predictions are of the last level, mesh = 64" in result.stderr
    [row] = csv.DictReader(io.StringIO(result.stdout))
    assert (row["foam"], row["mesh"], float(row["f_mean [N]"])) == ("", "64", pytest.approx(4, abs=0.01))
