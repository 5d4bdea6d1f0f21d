"""The example of levels, on the real CalculiX."""

import json

import httpx
import pytest

from surrogate_flows import studyfile
from surrogate_flows.cli.new import new
from surrogate_flows.simulators import Job, evaluate, load_simulator, mark_runs
from surrogate_flows.simulators.worker import registry


def test_the_meshes_approach_the_stress_at_a_round_hole_that_kirsch_found(need, tmp_path):
    need("ccx")
    new(str(tmp_path / "plate"), "plate")
    file, runs, hole = studyfile.load(tmp_path / "plate"), tmp_path / "runs", {"half_x": 5, "half_y": 5, "bulge": 0}
    mark_runs(runs, "plate")
    registry.install("plate", load_simulator(file.simulator, file.problem, file.folder), "plate")
    try:
        outcomes = [evaluate(Job("plate", "plate", "token", n, hole | {"mesh": n}, str(runs))) for n in (8, 16, 32)]
    finally:
        registry.uninstall("plate")
    coarse, fair, fine = (abs(outcome.outputs["stress"] - (3 * 100 - 50)) for outcome in outcomes)
    assert coarse > fair > fine
    assert fine < 3


def test_a_run_counts_the_measured_cost_on_the_terminal_and_in_prefect(surrogate, need, tmp_path, prefect_api):
    need("ccx")
    surrogate("new", "hole", "--example", "plate")
    path = tmp_path / "hole/hole.toml"
    path.write_text(path.read_text(encoding="utf-8").replace("[8, 24, 72]", "[4, 40]"), encoding="utf-8")
    done = surrogate("run", "hole", "--workers", 1, "--max-evaluations", 3)
    assert "1 done, 1 running, 0 failed; " in done.stderr
    assert "; cost 1 of 12; best stress = " in done.stderr
    assert "Levels, with costs in runs of the last one (from the runs' times):" in done.stdout

    def artifact(key):
        return httpx.get(f"{prefect_api}/artifacts/hole-{key}/latest", timeout=60).json()

    _, _, coarse, fine = (line.strip("|").split("|") for line in artifact("levels")["data"].splitlines())
    assert (coarse[0], coarse[2], fine) == ("4", "2", ["40", "1", "1", "1", "gives the answer"])
    assert artifact("progress")["data"] == pytest.approx(100 * (1 + float(coarse[3])) / 12, abs=0.2)


@pytest.mark.long
def test_the_best_hole_is_an_ellipse_with_axes_in_the_ratio_of_the_loads(surrogate, need):
    """In an infinite plate, its stress is the sum of the loads all around."""
    need("ccx")
    surrogate("new", "hole", "--example", "plate")
    surrogate("run", "hole", "--workers", 1)
    status = json.loads(surrogate("status", "hole", "--json").stdout)
    x, (coarse, _, fine) = status["best"]["x"], status["levels"]
    assert (x["half_x"] / x["half_y"], x["mesh"]) == pytest.approx((2, 72), rel=0.1)
    assert 150 < status["best"]["outputs"]["stress"] < 175
    assert coarse["runs"] > fine["runs"]
    assert coarse["cost"] < 0.25
