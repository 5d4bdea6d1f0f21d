import csv
import importlib.metadata
import io
import json
import subprocess
import sys

import numpy as np
import pytest
import xarray
from typer.testing import CliRunner

from surrogate_core import InputError
from surrogate_core.data.history import Row
from surrogate_core.strategies.protocol import CONFIRMATION
from surrogate_flows import open_study
from surrogate_flows.cli import app
from surrogate_flows.store import open_writer, read_store
from surrogate_flows.studyfile import load

STUDY = """
budget = 8
[variables]
z = { lower = 0, upper = 10 }
kind = { choices = ["=a", "b"] }
load = { value = 9 }
[outputs]
f = { goal = "minimize" }
g = { at_most = 5 }
"""
OLD = "kind,z,g,f\nb,1,1,4\n=a,2,1,3\nb,3,9,2\n=a,20,1,1\nb,5,failed,\nb,1,1,4\n"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.toml").write_text(STUDY)
    (tmp_path / "old.csv").write_text(OLD)


def command(line, table=None):
    result = CliRunner().invoke(app, line.split(), input=table, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def records(line, table=None):
    return list(csv.DictReader(io.StringIO(command(line, table).stdout)))


def as_csv(rows, *names):
    names = names or list(rows[0])
    return "\n".join([",".join(names), *(",".join(str(row[name]) for name in names) for row in rows)])


def stored(store="lab.zarr"):
    return [(row.x, row.outputs, row.status) for row in open_study(store).rows]


def test_imported_rows_cost_no_budget_and_one_outside_the_bounds_is_never_the_best():
    said = command("import lab.toml old.csv").stderr
    study = open_study("lab.zarr")
    assert [row.status for row in study.rows] == ["done"] * 4 + ["failed", "done"]
    assert (study.remaining, study.best().id) == (8, 1)
    assert "Outside the bounds or the rules, so never the best, though the models learn from them: line 5." in said
    with pytest.warns(UserWarning, match="outside the bounds"):
        assert study.predict([{"z": 20, "kind": "=a"}])["f"][0] == pytest.approx([1], abs=1e-3)


def test_importing_again_adds_only_what_is_new_even_with_fewer_digits():
    command("import lab.toml -", OLD + f"b,{1 / 3},1,{2 / 3}")
    command("import lab.toml -", OLD + "b,0.3333333333,1,0.6666666667")
    assert len(stored()) == 7
    command("import lab.toml -", OLD + "b,1,1,4.5")
    assert stored()[7:] == [({"z": 1, "kind": "b", "load": 9}, {"f": 4.5, "g": 1}, "done")]


def test_a_bad_row_leaves_no_store_behind(surrogate, tmp_path):
    (tmp_path / "old.csv").write_text(OLD + "b,7,,1\n")
    assert "old.csv, line 8: g is empty" in surrogate("import", "lab.toml", "old.csv", expect=2).stderr
    assert not (tmp_path / "lab.zarr").exists()


@pytest.mark.parametrize("file", ["all.csv", "all.tsv", "all.json", "all.xlsx"])
def test_an_export_imports_into_another_store_unchanged(file):
    command("import lab.toml old.csv")
    command(f"export lab.zarr -o {file}")
    command(f"import lab.toml {file} --store copy.zarr")
    assert stored("copy.zarr") == stored()


def test_export_gives_the_best_design_alone():
    command("import lab.toml old.csv")
    (best,) = json.loads(command("export lab.zarr --pareto --format json").stdout)
    assert (best["eval_id"], best["kind"], best["f"], best["eval_status"]) == (1, "=a", 3, "done")


def test_export_gives_the_simulated_and_the_predicted_front(tmp_path):
    (tmp_path / "lab.toml").write_text(STUDY.replace("at_most = 5", 'goal = "minimize"'))
    command("import lab.toml -", "z,kind,f,g\n" + "".join(f"{z},b,{z},{(z - 6) ** 2}\n" for z in range(11)))
    assert [float(row["z"]) for row in records("export lab.zarr --pareto")] == list(range(7))
    predicted = records("export lab.zarr --predicted")
    assert len(predicted) > 20
    assert all(float(row["f_mean"]) == pytest.approx(float(row["z"]), abs=0.1) for row in predicted)


def test_a_study_without_a_simulator_runs_to_its_budget_by_ask_and_tell():
    def measure(x):
        return float(x["z"]) + 0.3 * (x["kind"] == "b")

    while asked := records("ask lab.toml -n 3"):
        command("tell lab.toml -", as_csv([row | {"f": measure(row), "g": 0} for row in reversed(asked)]))
    study = open_study("lab.zarr")
    assert study.done
    assert [row.outputs["f"] for row in study.rows] == [measure(row.x) for row in study.rows]
    assert len({row.outputs["f"] for row in study.rows}) == 8


def test_tell_takes_failures_leaves_empty_rows_pending_and_may_be_repeated():
    a, b, c = records("ask lab.toml -n 3")
    table = as_csv([a | {"f": 1, "g": 2}, b | {"f": "failed"}, c], "eval_id", "f", "g")
    for _ in range(2):
        command("tell lab.toml -", table)
        assert [status for _, _, status in stored()] == ["done", "failed", "pending"]


@pytest.mark.parametrize("verb", ["tell", "import"])
def test_results_without_ids_find_their_pending_designs(verb):
    a, b = records("ask lab.toml -n 2")
    command(f"{verb} lab.toml -", as_csv([b | {"f": 2, "g": 0}, a | {"f": 1, "g": 0}], "z", "kind", "f", "g"))
    assert [outputs["f"] for _, outputs, _ in stored()] == [1, 2]


def test_a_design_that_was_rounded_in_the_lab_is_stored_as_it_was_run():
    (row,) = records("ask lab.toml")
    z = round(float(row["z"]), 1)
    assert "differ a little" in command("tell lab.toml -", as_csv([row | {"z": z, "f": 1, "g": 2}])).stderr
    assert stored()[0][0]["z"] == z


@pytest.mark.parametrize(
    ("change", "words"),
    [({"eval_id": 99}, "no evaluation 99"), ({"z": -5}, "check the eval_id"), ({"eval_id": "1.5"}, "whole number")],
)
def test_one_wrong_row_keeps_the_whole_table_out(change, words):
    a, b = (row | {"f": 1, "g": 2} for row in records("ask lab.toml -n 2"))
    with pytest.raises(InputError, match=f"line 3: .*{words}"):
        command("tell lab.toml -", as_csv([a, b | change]))
    assert len(open_study("lab.zarr").pending) == 2


def test_a_stored_result_is_not_overwritten_unasked():
    command("ask lab.toml")
    command("tell lab.toml -", "eval_id,f,g\n0,1,2")
    with pytest.raises(InputError, match="another result already"):
        command("tell lab.toml -", "eval_id,f,g\n0,5,2")


def test_a_mistyped_result_is_replaced_or_withdrawn_and_the_old_one_stays_on_record():
    command("ask lab.toml -n 3")
    command("tell lab.toml -", "eval_id,f,g\n0,-4150,2\n1,7,2\n2,8,2")
    for _ in range(2):
        command("tell lab.toml - --replace", "eval_id,f,g\n0,415,2\n1,failed,\n2,8,2")
    assert [(outputs.get("f"), status) for _, outputs, status in stored()] == [
        (415, "done"),
        (None, "failed"),
        (8, "done"),
    ]
    assert xarray.open_zarr("lab.zarr").f.fillna(0).values.tolist() == [415, 0, 8]
    summary = json.loads(command("status lab.toml --json").stdout)
    assert summary["best"]["id"] == 2
    assert [change["what"] for change in summary["changes"]] == [
        ["evaluation 0: f = -4150.0 -> f = 415.0", "evaluation 1: f = 7.0, g = 2.0 -> failed"]
    ]


@pytest.mark.parametrize("goal", ["minimize", "model"])
@pytest.mark.slow
def test_a_corrected_result_leaves_no_trace_in_the_hypervolume_or_the_models_errors(tmp_path, goal):
    outputs = f'[outputs]\nf = {{ goal = "{goal}" }}\ng = {{ goal = "{goal}" }}'
    progress = {}
    for name, first in (("typo", 4000), ("clean", 4)):
        (tmp_path / f"{name}.toml").write_text(
            STUDY.partition("[outputs]")[0] + outputs + '\n[strategy]\nname = "sobol"'
        )
        command(f"ask {name}.toml -n 5")
        command(f"tell {name}.toml -", f"eval_id,f,g\n0,{first},1\n1,3,2\n2,2,4\n3,1,7\n4,5,8")
        command(f"ask {name}.toml")
        command(f"tell {name}.toml - --replace", "eval_id,f,g\n0,4,1")
        progress[name] = json.loads(command(f"status {name}.toml --json").stdout)["progress"]
    assert progress["typo"].keys() & {"hypervolume", "models"}
    if goal == "model":
        assert progress["typo"]["models"]["f"] == pytest.approx(progress["clean"]["models"]["f"], rel=0.05)
    else:
        assert progress["typo"] == progress["clean"]


def test_a_design_that_is_corrected_without_replace_is_pointed_out():
    (row,) = records("ask lab.toml")
    command("tell lab.toml -", as_csv([row | {"f": 1, "g": 2}]))
    table = as_csv([row | {"z": float(row["z"]) + 0.1, "f": 1, "g": 2}])
    assert "`tell --replace` corrects: line 2." in command("tell lab.toml -", table).stderr
    assert stored()[0][0]["z"] == float(row["z"])
    assert "lab: paused (no design is pending)\n" in command("status lab.toml").stdout


def test_a_correction_needs_one_row_with_the_id():
    (row,) = records("ask lab.toml")
    command("tell lab.toml -", "eval_id,f,g\n0,1,2")
    for table in (as_csv([row | {"f": 3, "g": 2}], "z", "kind", "f", "g"), "eval_id,f,g\n0,3,2\n0,4,2"):
        with pytest.raises(InputError, match="another result already"):
            command("tell lab.toml - --replace", table)
    assert stored()[0][1] == {"f": 1, "g": 2}


def test_a_sheet_of_rounded_designs_that_is_imported_and_then_told_is_stored_once():
    table = as_csv([row | {"z": round(float(row["z"]), 1), "f": 1, "g": 2} for row in records("ask lab.toml -n 2")])
    for verb in ("import", "tell", "import"):
        command(f"{verb} lab.toml -", table)
        assert [status for _, _, status in stored()] == ["done", "done"]


def test_the_ids_of_another_study_answer_nothing_here():
    (row,) = records("ask lab.toml")
    far = (float(row["z"]) + 5) % 10
    command("import lab.toml -", f"eval_id,z,kind,f,g\n0,{far},{row['kind']},1,2\nA-7,1,b,1,2\n9,,,,")
    assert [status for _, _, status in stored()] == ["pending", "done", "done"]


@pytest.mark.parametrize(
    "verb", ["export lab.zarr", "export lab.zarr --models", "report lab.zarr", "predict lab.zarr old.csv"]
)
@pytest.mark.parametrize("results", [",1,2", ",1,"], ids=["whole", "half filled"])
def test_no_output_replaces_untold_results_or_the_study_file(tmp_path, verb, results):
    command("ask lab.toml -o next.csv")
    (tmp_path / "next.csv").write_text(filled := (tmp_path / "next.csv").read_text().replace(",,", results))
    for name, words in (("next.csv", "`tell` its results first"), ("lab.toml", "would replace a study file")):
        with pytest.raises(InputError, match=words):
            command(f"{verb} -o {name}")
    assert ((tmp_path / "next.csv").read_text(), (tmp_path / "lab.toml").read_text()) == (filled, STUDY)


@pytest.mark.parametrize("options", ["-o all.csv", "--pareto -o all.xlsx", "--models -o all.json"])
def test_an_export_replaces_an_earlier_one_while_designs_are_pending(tmp_path, options):
    command("import lab.toml old.csv")
    command("ask lab.toml -n 2")
    command(f"export lab.zarr {options}")
    before = (tmp_path / options.split()[-1]).read_bytes()
    command("tell lab.toml -", "eval_id,f,g\n6,0,0")
    command(f"export lab.toml {options}")
    assert (tmp_path / options.split()[-1]).read_bytes() != before


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ask lab.zarr", "this is a store. Give the study file"),
        ("export lab.zarr --predicted", "Use --pareto"),
        ("export lab.zarr -o all.xls", "end in .xlsx"),
        ("run lab.toml --budget 0", "^--budget: got 0"),
    ],
)
def test_a_slip_on_the_command_line_is_named(line, words):
    command("import lab.toml old.csv")
    with pytest.raises(InputError, match=words):
        command(line)


def test_status_warns_that_the_best_of_noisy_values_may_be_lucky(tmp_path):
    command("import lab.toml old.csv")
    assert "Best design (evaluation 1):" in command("status lab.zarr").stdout
    (tmp_path / "lab.toml").write_text(STUDY.replace('"minimize"', '"minimize", noisy = true'))
    command("import lab.toml old.csv")
    assert "noisy value may flatter it" in command("status lab.zarr").stdout


def noisy_lab(tmp_path, noisy=True):
    """A store of 30 runs of a bowl with a limit, whose study file is `noisy.toml`."""
    flag, rng = f"noisy = {str(noisy).lower()}", np.random.default_rng(0)
    outputs = f'f = {{ goal = "minimize", {flag} }}\ng = {{ at_least = 0.5, {flag} }}'
    (tmp_path / "noisy.toml").write_text(
        f"budget = 9\n[variables]\na = {{ lower = 0, upper = 1 }}\n[outputs]\n{outputs}"
    )
    a = np.linspace(0, 1, 30)
    rows = np.column_stack([a, a**2 + noisy * rng.normal(0, 0.05, 30), a + noisy * rng.normal(0, 0.05, 30)])
    np.savetxt(tmp_path / "runs.csv", rows, delimiter=",", header="a,f,g", comments="")
    command("import noisy.toml runs.csv")
    return read_store(tmp_path / "noisy.zarr").study()


def test_status_and_export_give_the_recommendation_and_the_noise(tmp_path):
    design, status = noisy_lab(tmp_path).recommend(), json.loads(command("status noisy.zarr --json").stdout)
    assert (status["recommended"]["x"], status["recommended"]["confident"]) == (design.x, True)
    assert status["noise"] == pytest.approx({"f": 0.05, "g": 0.05}, rel=0.4)
    text = " ".join(command("status noisy.zarr").stdout.split())
    assert f"Recommended design (not simulated yet): a {design.x['a']:.6g} f " in text
    assert "keeps every limit with a probability of 95%" in text
    (row,) = json.loads(command("export noisy.zarr --recommended --format json").stdout)
    assert (row["eval_id"], row["a"], row["g_std"]) == (None, design.x["a"], design.std["g"])


def test_with_exact_outputs_status_recommends_nothing_else_and_export_gives_the_best_row(tmp_path):
    best, status = noisy_lab(tmp_path, noisy=False).best(), json.loads(command("status noisy.zarr --json").stdout)
    assert (status["recommended"], status["noise"], status["advice"]) == (None, {}, "")
    (row,) = json.loads(command("export noisy.zarr --recommended --format json").stdout)
    assert (row["eval_id"], row["f_mean"], row["f_std"]) == (best.id, best.outputs["f"], 0)


@pytest.mark.parametrize("way", ["tell", "import"])
def test_confirmations_are_answered_although_they_repeat_a_row_and_each_other(way, tmp_path):
    first = noisy_lab(tmp_path).rows[-1]
    with open_writer(tmp_path / "noisy.zarr", load(tmp_path / "noisy.toml")) as writer:
        writer.commit([Row(id, first.x, origin=CONFIRMATION) for id in (30, 31, 32)])
    same = "{f!r},{g!r}".format(**first.outputs)
    (tmp_path / "again.csv").write_text(f"eval_id,a,f,g\n32,1,{same}\n,1,0.9,1.1\n,1,1.1,0.9\n")
    command(f"{way} noisy.toml again.csv")
    rows = read_store(tmp_path / "noisy.zarr").rows[30:]
    assert [(row.origin, row.outputs["f"]) for row in rows] == [
        (CONFIRMATION, f) for f in (0.9, 1.1, first.outputs["f"])
    ]


def test_the_version_is_the_installed_one():
    assert command("--version").stdout.split() == ["surrogate-flows", importlib.metadata.version("surrogate-flows")]


def test_ask_overwrites_its_table_only_once_the_results_in_it_are_told(tmp_path):
    command("ask lab.toml -o next.csv")
    (tmp_path / "next.csv").write_text(filled := (tmp_path / "next.csv").read_text().replace(",,", ",1,2"))
    with pytest.raises(InputError, match="`tell` its results first"):
        command("ask lab.toml -o next.csv")
    assert ((tmp_path / "next.csv").read_text(), len(stored())) == (filled, 1)
    command("tell lab.toml next.csv")
    command("ask lab.toml -o next.csv")
    assert len(stored()) == 2


def test_tell_makes_no_store(tmp_path):
    with pytest.raises(InputError, match="no store here"):
        command("tell lab.toml old.csv")
    assert not (tmp_path / "lab.zarr").exists()


@pytest.mark.slow
def test_a_store_and_its_exported_models_predict_the_same_with_the_core_alone():
    command("import lab.toml old.csv")
    command("export lab.zarr --models -o models.json")
    table = "kind,z\nb,1\n=a,7.5"
    known, new = records("predict lab.zarr -", table)
    assert float(known["f_mean"]) == pytest.approx(4, abs=1e-3)
    assert float(new["f_std"]) > 10 * float(known["f_std"])
    assert float(records("predict models.json -", table)[1]["f_std"]) == pytest.approx(float(new["f_std"]))
    script = """
import json, sys
from surrogate_core import Models
models = Models.from_dict(json.load(open("models.json")))
print(models.predict([{"z": 7.5, "kind": "=a"}])["f"][0][0])
assert not {"surrogate_flows", "zarr", "pandas", "prefect", "dask"} & set(sys.modules)
"""
    assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(float(new["f_mean"]))


def test_predict_warns_outside_the_bounds_and_refuses_other_files(surrogate):
    command("import lab.toml old.csv")
    assert "Warning: 1 of 6 designs are outside" in surrogate("predict", "lab.zarr", "old.csv").stderr
    with pytest.raises(InputError, match="not a study's models"):
        command("predict old.csv -")


def test_predict_names_the_deviation_of_a_new_run_and_the_rows_that_it_left_out(tmp_path):
    (tmp_path / "lab.toml").write_text(STUDY.replace('"minimize"', '"model", noisy = true'))
    rng, places = np.random.default_rng(0), np.linspace(0, 9, 40)
    rows = [{"z": z, "kind": "b", "f": rng.normal(z, 0.5) if z < 9 else 1e10, "g": z} for z in places.tolist()]
    command("import lab.toml -", as_csv(rows))
    assert "Evaluation 39 holds a penalty value" in command("export lab.zarr --models -o models.json").stderr
    result = command("predict models.json -", "z,kind\n5,b\n")
    (row,) = csv.DictReader(io.StringIO(result.stdout))
    assert list(row)[3:] == ["f_mean", "f_std", "f_run_std", "g_mean", "g_std"]
    assert float(row["f_std"]) < 0.25 < 0.35 < float(row["f_run_std"]) < 0.65
    assert "f_run_std of a new run" in result.stderr
    assert "Evaluation 39" in result.stderr
    assert "penalty rows left out: 1" in command("status lab.zarr").stdout
