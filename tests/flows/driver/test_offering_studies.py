"""Studies of a real program with gradients, levels and a conditional variable."""

import pytest

from surrogate_core import Problem
from surrogate_core.data.history import Row
from surrogate_flows import open_study
from surrogate_flows.driver import circuit_breaker
from surrogate_flows.driver.timing import Timing
from surrogate_flows.driver.twins import Twins
from surrogate_flows.store import open_writer, read_store
from surrogate_flows.studyfile import load

SOLVER = """#!/bin/sh
echo run >> '{folder}/launches'
[ "$4" = fine ] && [ -e '{folder}/broken' ] && exit 9
[ "$4" = fine ] && sleep 0.2
awk -v z="$1" -v core="$2" -v foam="$3" -v mesh="$4" 'BEGIN {{
    on = core == "foam"
    printf "{{\\"f\\": %.12g, ", (z - 1)^2 + on * ((foam - 2)^2 - 1) + (mesh != "fine") / 4
    printf "\\"f_gradient\\": [%.12g, %s]}}", {factor} * (z - 1), (foam > 3.9 ? "nan" : on * 2 * (foam - 2))
}}' > outputs.json
"""
STUDY = """
budget = {budget}
initial = [{{ core = "foam", foam = 3 }}, {{ core = "foam", foam = 4 }}, {{ core = "foam", foam = 5 }}]
[variables]
z = {{ lower = -2, upper = 2 }}
core = {{ choices = ["foam", "none"] }}
foam = {{ lower = 0, upper = 5, when = 'core == "foam"' }}
mesh = {{ {mesh} }}
[outputs]
f = {{ goal = "minimize", gradient = {gradient} }}
[simulator]
command = ["./solver", "{{{{ z }}}}", "{{{{ core }}}}", "{{{{ foam }}}}", "{{{{ mesh }}}}"]
keep = "logs"
[stop]
converged = false
[cluster]
workers = 1
slots = 3
"""
LEVELS = 'levels = ["coarse", "fine"]'


@pytest.fixture
def write(tmp_path):
    def write(budget, mesh=LEVELS, gradient="true", factor=2):
        (tmp_path / "solver").write_text(SOLVER.format(folder=tmp_path, factor=factor))
        (tmp_path / "s.toml").write_text(STUDY.format(budget=budget, mesh=mesh, gradient=gradient))

    return write


@pytest.mark.slow
def test_the_budget_counts_cost_with_parallel_slots_and_a_missing_derivative_gets_one_warning(
    surrogate, write, tmp_path
):
    write(5, f"{LEVELS}, costs = [1, 4]")
    assert surrogate("run", "s.toml").stderr.count("gave no finite derivative of f by foam") == 1
    study = open_study(tmp_path / "s.zarr")
    assert 4 < study.spent <= 5 < len(study.rows) == len((tmp_path / "launches").read_text().split())
    assert all(row.status == "done" and "z" in row.gradients["f"] for row in study.rows)


@pytest.mark.slow
@pytest.mark.long
def test_a_study_with_rows_gains_gradients_and_a_level(surrogate, write, tmp_path):
    write(3, 'value = "fine"', "false")
    surrogate("run", "s.toml")
    assert not any(row.gradients for row in read_store(tmp_path / "s.zarr").rows)
    write(7, f"{LEVELS}, costs = [1, 5]")
    assert "Read gradients from 3 earlier runs" in surrogate("run", "s.toml").stderr
    study = open_study(tmp_path / "s.zarr")
    assert 6 < study.spent <= 7 < len(study.rows) == len((tmp_path / "launches").read_text().split())
    assert study.best().x["mesh"] == "fine"
    for row in study.rows:
        assert (row.status, row.gradients["f"]["z"]) == ("done", pytest.approx(2 * (row.x["z"] - 1)))


@pytest.mark.slow
def test_check_runs_each_level_and_names_a_wrong_derivative(surrogate, write):
    write(9, factor=-2)
    result = surrogate("check", "s.toml")
    assert result.stdout == "f = 1.0\n"
    for words in ("f_gradient is read from outputs.json", "This design on each level", "It is wrong in z:"):
        assert words in result.stderr


@pytest.mark.slow
@pytest.mark.long
def test_a_broken_last_level_halts_the_study_and_times_give_the_costs_across_a_kill(surrogate, write, tmp_path, until):
    write(14)
    (tmp_path / "broken").touch()
    assert "evaluations with mesh = fine all failed" in surrogate("run", "s.toml", expect=1).stderr
    (tmp_path / "broken").unlink()
    process = surrogate.start("run", "s.toml")
    until(lambda: "gave no finite derivative" in surrogate.said(process))
    process.kill()
    assert surrogate.finish(process, None).stderr.count("gave no finite derivative of f by foam") == 1
    surrogate("run", "s.toml")
    study = open_study(tmp_path / "s.zarr")
    assert all(row.status == "done" and "z" in row.gradients["f"] for row in study.rows)
    assert study.history.costs[0] != pytest.approx(0.1)
    assert 12 < study.spent < 15


SPEC = {
    "variables": {
        "z": {"lower": 0, "upper": 1},
        "foam": {"lower": 0, "upper": 1, "when": "z > 0.5"},
        "mesh": {"levels": [8, 64]},
    },
    "outputs": {"f": {"goal": "minimize"}},
}


def row(id, mesh, f=None, z=0.1, foam=0.5):
    x = {"z": z, "foam": foam, "mesh": mesh}
    return Row(id, x, status="failed", message="no memory") if f is None else Row(id, x, {"f": f}, "done")


def test_the_last_level_has_to_prove_itself_and_only_the_broken_one_is_tried_again(tmp_path):
    with open_writer(tmp_path / "s.zarr", load(SPEC | {"budget": 20})) as writer:
        writer.commit([row(0, 8, 1.0), row(1, 8), *(row(id, 64) for id in range(2, 6))])
        breaker = circuit_breaker.CircuitBreaker(writer.stored, "", 20, writer.stored.problem.space.fidelity)
        assert breaker.alarm is None
        breaker.see(row(6, 64))
        assert breaker.alarm.startswith("The first 5 evaluations with mesh = 64 all failed")
        writer.begin_run({"halted": True})
        circuit_breaker.reopen(writer)
        assert [each.status for each in writer.stored.rows] == ["done", "failed", *["pending"] * 4]


def test_a_coarse_level_that_always_fails_does_not_halt_the_study(tmp_path):
    with open_writer(tmp_path / "s.zarr", load(SPEC | {"budget": 20})) as writer:
        writer.commit([row(id, 8) for id in range(30)])
        assert circuit_breaker.CircuitBreaker(writer.stored, "", 20, writer.stored.problem.space.fidelity).alarm is None


def test_identical_results_are_no_surprise_in_an_inactive_variable_but_are_one_across_levels():
    twins = Twins(Problem.from_dict(SPEC), [row(0, 8, 1.0)])
    assert twins.see(row(1, 8, 1.0, foam=0.9)) == twins.see(row(2, 64, 2.0)) == ""
    assert "although they differ in mesh." in twins.see(row(3, 64, 1.0))


def test_many_coarse_runs_do_not_hide_how_long_the_last_level_takes():
    timing = Timing([])
    timing.evaluated(3600.0, finest=True)
    for _ in range(500):
        timing.evaluated(1.0)
    assert timing.longest == 3600
