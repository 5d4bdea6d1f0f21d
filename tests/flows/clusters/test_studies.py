"""Whole studies, through the command, on a scheduler with TLS and on Slurm."""

import os
import subprocess
import sysconfig
import tomllib
from pathlib import Path

import pytest

from surrogate_flows.store import read_store

from .loopback import LOOPBACK

RECIPE = Path(__file__).parents[3] / "deploy/slurm"
PROBLEM = """
strategy = "sobol"
variables.x = { lower = 0, upper = 1 }
outputs = { y = { goal = "minimize" }, cores = {} }
"""
MODEL = """
import os, pathlib, time
from scale import FACTOR

def simulate(x):
    while "GATE" in os.environ and not pathlib.Path(os.environ["GATE"]).exists():
        time.sleep(0.1)
    return {"y": FACTOR * x["x"], "cores": int(os.environ["OMP_NUM_THREADS"])}
"""
SOLVER = """#!/bin/sh
case {{ x }} in 0.[01]*) echo "the mesh is tangled"; exit 3;; esac
echo "y = $(cat offset.txt)"
echo "cores = $OMP_NUM_THREADS"
"""


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    return repr(value)


def write_study(folder, name, budget, simulator, cluster):
    folder.mkdir(exist_ok=True)
    for file, text in {"model.py": MODEL, "scale.py": "FACTOR = 2", "solve.sh": SOLVER, "offset.txt": "7"}.items():
        (folder / file).write_text(text)
    text = f"budget = {budget}\nsimulator = {toml(simulator)}\ncluster = {toml(cluster)}\n{PROBLEM}"
    (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml"


def rows(study):
    store = study.with_suffix(".zarr")
    return read_store(store).rows if (store / "zarr.json").exists() else []


@pytest.fixture
def hiding():
    """A command's prefix under which a folder is empty and read-only. Empty where mount namespaces are not allowed."""

    def prefix(folder):
        mount = 'mount -t tmpfs -o ro none "$0" && exec "$@"'
        command = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, str(folder)]
        allowed = Path("/usr/bin/unshare").exists() and not subprocess.run([*command, "true"]).returncode
        return command if allowed else []

    return prefix


def test_two_studies_share_a_tls_cluster_that_has_not_their_disk(tls_dask, surrogate, tmp_path, until, hiding):
    folder, gate = tmp_path / "driver", tmp_path / "gate"
    wide = write_study(folder, "wide", 3, {"python": "model.py:simulate"}, tls_dask.table | {"cores": 2})
    program = {"command": ["sh", "solve.sh"], "templates": ["solve.sh"], "files": ["offset.txt"]}
    narrow = write_study(folder, "narrow", 8, program, tls_dask.table)

    tls_dask.worker(threads=2, prefix=hiding(folder), GATE=str(gate))
    drivers = [surrogate.start("run", wide)]
    until(lambda: rows(wide))
    tls_dask.worker(threads=2, prefix=hiding(folder))
    until(lambda: sum(row.status == "done" for row in rows(wide)) == 2)
    drivers.append(surrogate.start("run", narrow))
    until(lambda: any(row.status == "done" for row in rows(narrow)))
    gate.touch()
    for driver in drivers:
        surrogate.finish(driver)

    assert [row.outputs for row in rows(wide)] == [{"y": 2 * row.x["x"], "cores": 2} for row in rows(wide)]
    assert len({row.worker for row in rows(wide)}) == 2
    failed = [row for row in rows(narrow) if row.status == "failed"]
    assert [row.outputs for row in rows(narrow) if row not in failed] == [{"y": 7, "cores": 1}] * (8 - len(failed))
    assert {row.id for row in failed} == {row.id for row in rows(narrow) if row.x["x"] < 0.2} != set()
    assert all("the mesh is tangled" in row.message for row in failed)
    logs = [path.read_text() for path in (folder / "narrow.runs").rglob("*.log")]
    assert sum("the mesh is tangled" in log for log in logs) == len(failed)

    key = Path(tls_dask.table["tls"]["key"]).read_bytes().splitlines()[1]
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and key in path.read_bytes()]


def test_the_slurm_recipe_runs_a_study_whose_driver_is_a_job_too(slurm, prefect_api, tmp_path, until):
    cluster = tomllib.loads((RECIPE / "cluster.toml").read_text())["cluster"] | {"interface": LOOPBACK, "workers": 2}
    study = write_study(tmp_path / "my study", "wing", 3, {"python": "model.py:simulate"}, cluster)
    path = f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PREFECT_API_URL": prefect_api}
    done = subprocess.run(["sbatch", RECIPE / "driver.sbatch", study], cwd=tmp_path, env=environment)
    assert done.returncode == 0
    until(lambda: not slurm(), 300)

    (log,) = tmp_path.glob("surrogate-driver-*.log")
    assert "3 done, 0 failed" in log.read_text()
    assert [row.outputs for row in rows(study)] == [{"y": 2 * row.x["x"], "cores": 2} for row in rows(study)]
    assert len(list((study.parent / "wing.runs/workers").glob("*.sh"))) == 2
