"""Whole studies through the command and through Python, on real workers and a real Prefect server."""

import json
import subprocess
import sys

import pytest
import xarray

import surrogate_flows
from surrogate_flows.simulators import Job, Outcome, save
from surrogate_flows.store import open_writer, read_store
from surrogate_flows.studyfile import load


def test_a_study_runs_pauses_continues_and_extends_and_prefect_shows_it(surrogate, bowl, ask_prefect, until, survivors):
    bowl.write(6, 'name = "auto"', "workers = 1\nslots = 2", body="if id == 2: raise RuntimeError('<b>mesh</b> broke')")
    bowl.hold_from(0)
    running = surrogate.start("run", "bowl.toml", "--max-evaluations", 4)
    until(lambda: bowl.launches() == [0, 1])
    study_run = read_store(bowl.store).runs[0]["flow_run"]
    iterations = {"parent_flow_run_id": {"any_": [study_run]}}

    def tasks():
        # The server stores a task run before its state, so for a moment it can have none.
        return {run["name"]: run["state"] or {} for run in ask_prefect("task_runs", flow_runs=iterations)}

    until(lambda: tasks().get("evaluation 1", {}).get("type") == "RUNNING")
    status = surrogate.status("bowl.zarr")
    assert (status["state"], status["counts"]["pending"]) == ("running", 2)
    assert f"process {running.pid}" in surrogate("run", "bowl.toml", expect=1).stderr
    bowl.release()
    said = surrogate.finish(running).stderr
    assert "Prefect UI:     http://127.0.0.1:" in said
    assert "Dask dashboard: http://127.0.0.1:" in said
    assert bowl.statuses() == ["done", "done", "failed", "done"]

    stored = read_store(bowl.store)
    names = {run["name"]: run["state_type"] for run in ask_prefect("flow_runs", flow_runs=iterations)}
    assert names == {f"bowl iteration {i.number}": "COMPLETED" for i in stored.iterations}
    ended = dict.fromkeys(["coordinate", "evaluation 0", "evaluation 1", "evaluation 3"], "COMPLETED")
    until(lambda: {name: state.get("type") for name, state in tasks().items()} == ended | {"evaluation 2": "FAILED"})
    shown = "f = {f:.6g}. Design: z = {z:.6g}, a = {a:.6g}".format(**stored.rows[3].outputs, **stored.rows[3].x)
    assert tasks()["evaluation 3"]["message"] == shown
    assert tasks()["evaluation 2"]["message"].startswith("RuntimeError: <b>mesh</b> broke")
    artifacts = {
        a["key"]: a["data"] for a in ask_prefect("artifacts", artifacts={"flow_run_id": {"any_": [study_run]}})
    }
    assert artifacts["bowl-progress"] == pytest.approx(100 * 4 / 6, abs=0.1)
    assert json.loads(artifacts["bowl-best-designs"])[0]["eval_id"] == str(stored.study().best().id)

    assert "Best design" in surrogate("run", "bowl.toml", "--budget", 9).stdout
    assert "Already finished" in surrogate("run", "bowl.toml", "--budget", 9).stderr
    status = surrogate.status("bowl.zarr")
    assert (status["state"], status["counts"]["done"], status["failures"][0]["ids"]) == ("finished", 8, [2])
    assert status["best"]["outputs"]["f"] == float(xarray.open_zarr(bowl.store).f.min())
    assert bowl.launches() == list(range(9))
    assert survivors() == []


def test_a_broken_set_up_or_edit_halts_with_its_last_lines_and_costs_no_budget_once_mended(surrogate, bowl):
    bowl.write(30, body="print('licence server is down', flush=True); os._exit(3)")
    assert "licence server is down" in surrogate("run", "bowl.toml", expect=1).stderr
    assert bowl.statuses().count("failed") == len(bowl.launches()) == 5
    bowl.write(7, body="if id == 1: raise RuntimeError('no mesh')")
    assert "--retry-failed" in surrogate("run", "bowl.toml").stderr
    assert bowl.statuses() == ["done", "failed", *["done"] * 5]

    bowl.write(14, body="misspelt")
    said = surrogate("run", "bowl.toml", expect=1).stderr
    assert "The first 5 evaluations since the simulator changed all failed" in said
    bowl.write(14)
    surrogate("run", "bowl.toml")
    assert bowl.statuses() == ["done", "failed", *["done"] * 12]
    assert bowl.launches() == sorted([*range(14), *range(5), *range(7, 12)])


def test_a_failure_that_a_killed_driver_never_heard_of_is_tried_again_too(surrogate, bowl):
    bowl.write(2)
    studyfile = load(bowl.folder / "bowl.toml")
    with open_writer(bowl.store, studyfile) as writer:
        study = writer.stored.study()
        writer.commit(rows := study.ask(2), study.iterations)
    for row, status, outputs in zip(rows, ("failed", "done"), ({}, {"f": 7.0}), strict=True):
        job = Job("", writer.stored.id, f"{writer.stored.id}-0", row.id, row.x, "")
        save(bowl.folder / "bowl.runs", job, Outcome(row.id, status, outputs))
    assert "to try again: 1." in surrogate("run", "bowl.toml", "--retry-failed").stderr
    assert (bowl.statuses(), bowl.launches()) == (["done"] * 2, [0])


def test_a_study_that_stops_within_its_budget_says_how_to_go_on(surrogate, bowl):
    bowl.write(9)
    with (bowl.folder / "bowl.toml").open("a") as file:
        file.write("\n[stop]\ntarget = 1e9\n")
    (bowl.folder / "old.csv").write_text("z,a,f\n1,1,0\n")
    surrogate("import", "bowl.toml", "old.csv")
    assert "To spend the rest of the budget, loosen [stop]" in surrogate("run", "bowl.toml").stderr


def test_designs_that_an_outage_failed_are_tried_again_on_request(surrogate, bowl):
    bowl.write(4, body="if id in (1, 2) and (HERE / 'outage').exists(): print('no licence', flush=True); os._exit(3)")
    (bowl.folder / "outage").touch()
    surrogate("run", "bowl.toml")
    assert "exit status 3 (evaluation 1 ended with: no licence)" in surrogate("status", "bowl.toml").stdout
    (bowl.folder / "outage").unlink()
    surrogate("run", "bowl.toml", "--retry-failed")
    assert (bowl.statuses(), bowl.launches()) == (["done"] * 4, [0, 1, 1, 2, 2, 3])


SCRIPT = """
import surrogate_flows

print("top level")
offset = 3.0
spec = {
    "budget": 4,
    "variables": {"z": {"lower": 0, "upper": 1}},
    "outputs": {"f": {"goal": "minimize"}},
    "simulator": lambda x: {"f": x["z"] + offset},
    "strategy": {"name": "sobol", "mode": "batch"},
    "cluster": {"workers": 1, "slots": 2},
}
study = surrogate_flows.run(spec, store="script.zarr")
print(study.done, len(study.rows), [row.iteration for row in study.rows])
"""


def test_a_script_without_a_main_guard_runs_a_lambda_in_batches(tmp_path, prefect_api, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    (tmp_path / "script.py").write_text(SCRIPT)
    ran = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ran.stdout == "top level\nTrue 4 [1, 1, 2, 2]\n", ran.stderr
    best = surrogate_flows.open_study(tmp_path / "script.zarr").best()
    assert best.outputs["f"] == best.x["z"] + 3.0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seed = 1", "sed = 1", "bowl.toml:3: unknown key 'sed'. Did you mean 'seed'?"),
        ("bowl.py:simulate", "bowl.py:simulat", "simulat"),
        ("bowl.py:simulate", "no_such_module:simulate", "no_such_module"),
        ('python = "bowl.py:simulate"', 'command = ["no-such-program"]', "no-such-program"),
        ("workers = 1", "wokers = 1", "Did you mean 'workers'?"),
    ],
)
def test_bad_input_exits_2_before_any_evaluation_and_makes_no_store(surrogate, bowl, old, new, words):
    bowl.write(3)
    (bowl.folder / "bowl.toml").write_text((bowl.folder / "bowl.toml").read_text().replace(old, new))
    surrogate.env["PREFECT_API_URL"] = None
    said = surrogate("run", "bowl.toml", expect=2).stderr
    assert said.startswith("Error: bowl.toml:")
    assert words in said
    assert not bowl.store.exists()
    assert bowl.launches() == []


def test_check_evaluates_the_middle_of_the_box_on_a_worker_without_a_store(surrogate, bowl, survivors):
    bowl.write(3)
    assert surrogate("check", "bowl.toml").stdout == "f = 1.25\n"
    assert not bowl.store.exists()
    assert survivors() == []


def test_status_of_a_missing_store_is_bad_input(surrogate):
    assert "no store here" in surrogate("status", "nothing.zarr", expect=2).stderr


def test_a_noisy_study_ends_with_a_recommendation_on_the_terminal_and_in_prefect(surrogate, tmp_path, ask_prefect):
    (tmp_path / "model.py").write_text(
        "import random\ndef simulate(x):\n    return (x['a'] - 0.3) ** 2 + random.Random(x['a']).gauss(0, 0.03)\n"
    )
    (tmp_path / "noisy.toml").write_text(
        'budget = 12\n[variables]\na = { lower = 0, upper = 1 }\n[outputs]\nf = { goal = "minimize", noisy = true }\n'
        '[simulator]\npython = "model.py:simulate"\n[strategy]\nname = "sobol"\n[cluster]\nworkers = 1\nslots = 4\n'
    )
    printed, stored = surrogate("run", "noisy.toml").stdout, read_store(tmp_path / "noisy.zarr")
    chosen, run = f"{stored.study().recommend().x['a']:.6g}", {"any_": [stored.runs[0]["flow_run"]]}
    assert chosen in printed.partition("Recommended design")[2]
    artifacts = {a["key"]: a for a in ask_prefect("artifacts", artifacts={"flow_run_id": run})}
    assert chosen in artifacts["noisy-recommended-design"]["data"]
    assert "One run scatters" in artifacts["noisy-progress"]["description"]
