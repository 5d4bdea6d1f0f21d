"""A real MPI program, on this machine and under Slurm."""

import contextlib
import math
import os
import signal
import subprocess
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from surrogate_flows.store import read_store

from .loopback import LOOPBACK

SLURM = f'kind = "slurm"\ninterface = "{LOOPBACK}"\n'
LAUNCHERS = pytest.mark.parametrize("launcher", [[], ["srun", "--mpi=pmix"]], ids=["mpirun", "srun"])
# Two nodes on one machine would take each other's shared memory for their own, and now and then crash.
ON_LOOPBACK = {"btl": "self,tcp", "btl_tcp_if_include": LOOPBACK, "oob_tcp_if_include": LOOPBACK}
ON_LOOPBACK |= {"pml": "ob1", "coll": "^han,sm,adapt"}
STUDY = """
budget = {budget}
strategy = "sobol"
variables.x = {{ lower = 0.5, upper = 1 }}
outputs = {{ area = {{ goal = "maximize" }}, ranks = {{}} }}

[simulator]
command = ["{program}", "{{{{ x }}}}"]
mpi = true
{simulator}

[cluster]
{cluster}
"""


class Rank(NamedTuple):
    id: str
    pid: str
    node: str
    slot: str
    gpus: str
    cpus: str


@pytest.fixture(scope="module")
def program(need, tmp_path_factory):
    need("mpirun")
    path = tmp_path_factory.mktemp("mpi") / "pi"
    subprocess.run([need("mpicc"), "-o", path, Path(__file__).with_name("pi.c")], check=True)
    return path


class Solver:
    def __init__(self, folder, program, surrogate):
        self.folder, self.program, self.surrogate = folder, program, surrogate
        self.gate, self.log = folder / "gate", folder / "ranks"
        surrogate.env |= {"RANKS_GATE": str(self.gate), "RANKS_LOG": str(self.log)}
        surrogate.env |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
        surrogate.env |= {f"OMPI_MCA_{key}": value for key, value in ON_LOOPBACK.items()} | {"PMIX_MCA_gds": "hash"}

    def write(self, budget, cluster, simulator=""):
        text = STUDY.format(budget=budget, program=self.program, cluster=cluster, simulator=simulator)
        (self.folder / "pi.toml").write_text(text)

    def start(self, budget, cluster, simulator=""):
        """Start a study whose ranks wait at the gate."""
        self.write(budget, cluster, simulator)
        self.gate.touch()
        self.log.touch()
        return self.surrogate.start("run", "pi.toml")

    def ranks(self, id=None):
        return [rank for line in self.log.read_text().splitlines() if id in (None, (rank := Rank(*line.split())).id)]

    def alive(self, id=None):
        found = []
        for rank in self.ranks(id):
            with contextlib.suppress(psutil.NoSuchProcess):
                if psutil.Process(int(rank.pid)).status() != psutil.STATUS_ZOMBIE:
                    found.append(rank)
        return found

    def rows(self):
        return read_store(self.folder / "pi.zarr").rows

    def check(self, rows, ranks):
        expected = [{"area": pytest.approx(4 * math.atan(row.x["x"])), "ranks": ranks} for row in rows]
        assert [row.outputs for row in rows] == expected != []


@pytest.fixture
def solver(tmp_path, program, surrogate):
    return Solver(tmp_path, program, surrogate)


def test_local_evaluations_get_their_ranks_and_separate_gpus_and_a_cancel_leaves_no_rank(solver, surrogate, until):
    surrogate.env["CUDA_VISIBLE_DEVICES"] = "4,5,6,7"
    cluster = "workers = 2\nranks = 3\ngpus = 2"
    driver = solver.start(4, cluster)
    until(lambda: len(solver.ranks()) == 6)
    shares = {(rank.id, rank.slot, rank.gpus) for rank in solver.ranks()}
    assert [sorted(column) for column in zip(*shares, strict=True)] == [["0", "1"], ["0", "1"], ["4,5", "6,7"]]
    driver.send_signal(signal.SIGTERM)
    surrogate.finish(driver, expect=None)
    assert (solver.alive(), [row.status for row in solver.rows()]) == ([], ["pending"] * 2)

    solver.gate.unlink()
    surrogate("run", "pi.toml")
    solver.check(solver.rows(), ranks=3)
    assert {rank.slot for rank in solver.ranks()} == {"0", "1"}


def test_mpirun_does_not_put_two_evaluations_on_the_same_core(solver, surrogate, until):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("one core cannot be shared out")
    driver = solver.start(2, "workers = 2")
    first, second = until(lambda: len(solver.ranks()) == 2 and solver.ranks())
    assert not int(first.cpus) & int(second.cpus)
    solver.gate.unlink()
    surrogate.finish(driver)
    solver.check(solver.rows(), ranks=1)


@LAUNCHERS
def test_an_evaluation_spans_two_nodes_and_no_rank_outlives_a_time_out_or_a_cancel(
    slurm, solver, surrogate, until, launcher
):
    driver = solver.start(3, f'{SLURM}queue = "both"\nranks = 6\nlauncher = {launcher}', 'timeout = "15s"')
    until(lambda: len(solver.ranks()) == 6)
    assert sorted(rank.node for rank in solver.ranks()) == ["one"] * 4 + ["two"] * 2
    if not launcher:  # A launcher that hangs passes no signal on.
        processes = psutil.process_iter(["name", "cwd"])
        (mpirun,) = (p for p in processes if p.info["name"] == "mpirun" and str(solver.folder) in str(p.info["cwd"]))
        for process in (mpirun, *mpirun.children()):
            process.suspend()
    until(lambda: solver.ranks("1"))
    assert solver.alive("0") == []
    solver.gate.rename(solver.folder / "open")
    surrogate.finish(driver)
    failed, *others = solver.rows()
    assert failed.message.startswith("timed out after 15 s")
    solver.check(others, ranks=6)

    driver = solver.start(4, f'{SLURM}queue = "both"\nranks = 6\nlauncher = {launcher}')
    until(lambda: len(solver.ranks("3")) == 6)
    driver.send_signal(signal.SIGTERM)
    surrogate.finish(driver, expect=None)
    assert (solver.alive(), solver.rows()[3].status) == ([], "pending")


@LAUNCHERS
def test_the_slots_of_one_job_run_side_by_side_on_its_separate_gpus(slurm, solver, surrogate, until, launcher):
    driver = solver.start(2, f"{SLURM}slots = 2\nranks = 2\ngpus = 1\nlauncher = {launcher}")
    until(lambda: len(solver.ranks()) == 4)
    shares = {(rank.id, rank.slot, rank.gpus) for rank in solver.ranks()}
    assert [sorted(column) for column in zip(*shares, strict=True)] == [["0", "1"]] * 3
    solver.gate.unlink()
    surrogate.finish(driver)
    solver.check(solver.rows(), ranks=2)


def test_check_tries_a_job_with_ranks_a_gpu_and_memory(slurm, solver, surrogate):
    solver.write(2, f'{SLURM}workers = 5\nranks = 2\ngpus = 1\nmemory = "1GB"')
    surrogate("check", "pi.toml")
    assert [rank.gpus for rank in solver.ranks()] == ["0", "0"]


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ('launcher = ["absent"]', "simulator.mpi: no absent was found"),
        ("gpus = 3", "cluster.gpus: an evaluation needs 3"),
        ("gpus = 1\nworkers = 3", "cluster.gpus: 3 slots need 1 each, and this machine has 2"),
    ],
)
def test_what_the_machine_lacks_is_named_before_any_run(solver, surrogate, cluster, message):
    surrogate.env["CUDA_VISIBLE_DEVICES"] = "0,1"
    solver.write(2, cluster)
    assert message in surrogate("run", "pi.toml", expect=2).stderr
    assert not solver.log.exists()
