"""The job scripts of all four systems, and the reading of their commands' answers."""

import os
import subprocess
import sys
import time
from pathlib import Path

import dask.config
import pytest

from surrogate_core.base.errors import InputError
from surrogate_flows.clusters import connect, parse_cluster
from surrogate_flows.clusters.job_queue import JobQueue

FULL = {"slots": 2, "cores": 3, "memory": "12GiB", "walltime": "1-02:03:04", "queue": "long", "account": "wing"}
HEADERS = {
    "slurm": "#SBATCH|-J study|-p long|-A wing|-n 1|--cpus-per-task=6|--mem=12G|-t 26:03:04|-o w.log|--no-requeue",
    "pbs": "#PBS|-N study|-q long|-A wing|-l select=1:ncpus=6:mem=12GB|-l walltime=26:03:04|-o w.log|-j oe"
    "|-S /bin/bash|-r n",
    "sge": "#$|-N study|-q long|-P wing|-l h_rt=26:03:04|-cwd|-j y|-o w.log|-S /bin/bash|-pe smp 6|-l mem_free=2048M",
    "lsf": '#BSUB|-J study|-q long|-P "wing"|-n 6|-R "span[hosts=1]"|-M 12884902|-W 26:04|-o w.log',
}
ANSWERS = {
    "pbs": (
        "%s.server",
        "Job id  Name  User  Time Use S Queue\n------ ----\n1.server study me 0 Q long\n2.server study me 0 C long",
    ),
    "sge": (
        'Your job %s ("study") has been submitted',
        "job-ID prior name user state\n---\n 1 0.5 study me qw 01/02/2026 1\n 2 0.5 study me Eqw 01/02/2026 1",
    ),
    "lsf": (
        "Group 42 is charged\\nJob <%s> is submitted to queue <long>.",
        "JOBID USER STAT QUEUE\n1 me PEND long\n2 me EXIT long",
    ),
}


def script(kind, folder=Path(), **keys):
    return parse_cluster({"kind": kind, **keys}, folder).script("tls://127.0.0.1:1", "study", "w", folder / "keys")


def program(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize("kind", HEADERS)
def test_the_script_asks_for_what_the_table_says(kind):
    mark, *expected = HEADERS[kind].split("|")
    lines = script(kind, **FULL, directives=["-x 1"]).splitlines()
    assert [line for line in lines[1:] if line.startswith("#")] == [f"{mark} {text}" for text in [*expected, "-x 1"]]


@pytest.mark.parametrize("kind", HEADERS)
def test_memory_is_left_to_the_site_unless_it_is_given(kind):
    header = [line for line in script(kind).splitlines() if line.startswith("#")]
    assert not [line for line in header if "mem" in line or " -M " in line]


@pytest.mark.parametrize("kind", HEADERS)
def test_the_script_runs_the_setup_and_then_a_worker_whatever_the_folder_is_called(kind, tmp_path):
    folder = tmp_path / "it's 100% $(mine)"
    folder.mkdir()
    python = program(folder / "python", 'printf "%s\\n" "$PWD" "$SOLVER" "$SURROGATE_JOB_END" "$@"')
    text = script(kind, folder, **FULL, python=python, setup=["export SOLVER=v2"])
    before = int(time.time())
    done = subprocess.run(["bash"], input=text, capture_output=True, text=True, check=True)
    cwd, solver, end, *arguments = done.stdout.splitlines()
    assert (cwd, solver) == (str(folder), "v2")
    assert before <= int(end) - (26 * 3600 + 184) <= time.time()

    from distributed.cli.dask_worker import main

    (folder / "keys").mkdir()
    for name in ("cert.pem", "key.pem"):
        (folder / "keys" / name).touch()
    options = main.make_context("worker", arguments[3:]).params
    assert (options["nthreads"], options["name"], options["memory_limit"]) == (6, "w", "0")
    assert options["tls_key"] == str(folder / "keys/key.pem")


def test_a_directive_replaces_the_guess_at_how_a_site_hands_out_cores():
    assert "smp" not in script("sge", cores=4, directives=["-pe openmp 4"])
    assert "select=" not in script("pbs", cores=4, directives=["-l nodes=1:ppn=4"])


def test_the_settings_of_a_site_for_dask_jobqueue_still_apply():
    with dask.config.set({"jobqueue.slurm.job-extra-directives": ["--qos=site"], "jobqueue.slurm.queue": "short"}):
        assert {"#SBATCH --qos=site", "#SBATCH -p short"} <= set(script("slurm").splitlines())


@pytest.mark.parametrize("kind", ANSWERS)
def test_jobs_are_submitted_found_dead_and_cancelled_by_their_ids(kind, tmp_path, monkeypatch):
    system = parse_cluster({"kind": kind}, tmp_path)
    submitted, listed = ANSWERS[kind]
    program(tmp_path / system.submit_command, f"grep dask_worker >>jobs; printf '{submitted}' $(wc -l <jobs)")
    program(tmp_path / system.list_command("")[0], f"echo '{listed}'")
    program(tmp_path / system.cancel_command, 'echo "$@" >cancelled')
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    queue = JobQueue(system, "tls://127.0.0.1:1", tmp_path, tmp_path)
    assert [queue.submit(name).result() for name in ("queued", "failed", "gone")] == ["1", "2", "3"]
    assert queue.ended().result() == {"failed", "gone"}
    queue.close()
    assert (tmp_path / "cancelled").read_text() == "1 2 3\n"


def test_a_machine_that_cannot_submit_jobs_is_named_as_the_fault(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    cluster = parse_cluster({"kind": "lsf"}, tmp_path)
    with pytest.raises(InputError, match="bsub is not on the PATH"), connect(cluster, tmp_path):
        pass


def test_writing_a_script_leaves_ctrl_c_as_it_was():
    code = """
import pathlib, signal
from surrogate_flows.clusters import parse_cluster
signal.signal(signal.SIGINT, print)
parse_cluster({"kind": "slurm"}, pathlib.Path()).script("tls://127.0.0.1:1", "study", "w", pathlib.Path())
assert signal.getsignal(signal.SIGINT) is print
"""
    subprocess.run([sys.executable, "-c", code], check=True)
