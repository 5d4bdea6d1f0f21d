"""The job scripts of all four systems, and the reading of their commands' answers."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import dask.config
import httpx
import psutil
import pytest

from surrogate_core.base.errors import InputError
from surrogate_flows import StudyError
from surrogate_flows.clusters import connect, job_queue, parse_cluster
from surrogate_flows.clusters.job_queue import JobQueue

FULL = {"slots": 2, "cores": 3, "memory": "12GiB", "walltime": "1-02:03:04", "queue": "long", "account": "wing"}
HEADERS = {
    "slurm": "#SBATCH|-J study|-p long|-A wing|-n 1|--cpus-per-task=6|--mem=12G|-t 26:03:04|-o w.log|--no-requeue",
    "pbs": "#PBS|-N study|-q long|-A wing|-l select=1:ncpus=6:mem=12GB|-l walltime=26:03:04|-o w.log|-j oe"
    "|-S /bin/bash|-r n",
    "sge": "#$|-N study|-q long|-P wing|-l h_rt=26:03:04|-cwd|-j y|-o w.log|-S /bin/bash|-pe smp 6|-l mem_free=2048M",
    "lsf": '#BSUB|-J study|-q long|-P "wing"|-n 6|-R "span[hosts=1]"|-M 12884902|-W 26:04|-o w.log',
}
MPI = {"ranks": 8, "cores": 2, "gpus": 8, "memory": "16GiB"}
SPANNING = {
    "slurm": "--ntasks=8|--cpus-per-task=2|--mem-per-cpu=1024M|--gpus=8",
    "pbs": "-l select=8:ncpus=2:mpiprocs=1:ompthreads=2:ngpus=1:mem=2GB",
    "sge": "-pe smp 16|-l gpu=8|-l mem_free=1024M",
    "lsf": '-n 8|-M 17179870|-R "affinity[core(2)]"|-gpu "num=1/task"',
}
TWO_SLOTS = {
    "slurm": "--mem=16G|--ntasks=16|--cpus-per-task=2|--nodes=1|--gres=gpu:16",
    "pbs": "-l select=1:ncpus=32:mpiprocs=16:ompthreads=2:ngpus=16:mem=16GB",
    "sge": "-pe smp 32|-l gpu=16|-l mem_free=512M",
    "lsf": '-n 32|-R "span[hosts=1]"|-M 17179870|-gpu "num=16"',
}
ANSWERS = {
    "slurm": ("Submitted batch job %s", "1 PD\n2 F"),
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
@pytest.mark.parametrize(("slots", "sizes"), [(1, SPANNING), (2, TWO_SLOTS)])
def test_a_job_asks_for_the_ranks_and_gpus_of_its_slots(kind, slots, sizes):
    header = [line.partition(" ")[2] for line in script(kind, slots=slots, **MPI).splitlines()[1:] if line[:1] == "#"]
    others = ("-J", "-N", "-t", "-o", "-j", "-S", "-r", "-W", "-cwd", "--no-requeue", "-l walltime", "-l h_rt")
    assert [line for line in header if not line.startswith(others)] == sizes[kind].split("|")


def test_ranks_of_one_core_may_span_the_nodes_of_grid_engine():
    assert "#$ -pe mpi 8" in script("sge", ranks=8).splitlines()


@pytest.mark.parametrize("kind", HEADERS)
def test_memory_is_left_to_the_site_unless_it_is_given(kind):
    header = [line for line in script(kind).splitlines() if line.startswith("#")]
    assert not [line for line in header if "mem" in line or " -M " in line]


@pytest.mark.parametrize("kind", HEADERS)
def test_the_script_runs_the_setup_and_then_a_worker_whatever_the_folder_is_called(kind, tmp_path):
    folder = tmp_path / "it's 100% $(mine)"
    folder.mkdir()
    (folder / "keys").mkdir()
    python = program(folder / "python", 'printf "%s\\n" "$PWD" "$SOLVER" "$SURROGATE_JOB_END" "$@"')
    text = script(kind, folder, **FULL, python=python, setup=["export SOLVER=v2"])
    before = int(time.time())
    done = subprocess.run(["bash"], input=text, capture_output=True, text=True, check=True)
    cwd, solver, end, *arguments = done.stdout.splitlines()
    assert (cwd, solver) == (str(folder), "v2")
    assert before <= int(end) - (26 * 3600 + 184) <= time.time()

    from distributed.cli.dask_worker import main

    for name in ("cert.pem", "key.pem"):
        (folder / "keys" / name).touch()
    options = main.make_context("worker", arguments[3:]).params
    assert (options["nthreads"], options["name"], options["memory_limit"]) == (6, "w", "0")
    assert options["tls_key"] == str(folder / "keys/key.pem")
    assert options["local_directory"] == str(folder / "keys")


@pytest.mark.parametrize("keys", [{"setup": ["set -eu", "exit 3"]}, {"python": "false"}, {"python": "/absent"}])
def test_a_script_that_fails_says_that_it_has_ended(keys, tmp_path):
    (tmp_path / "keys").mkdir()
    assert subprocess.run(["bash"], input=script("sge", tmp_path, **keys), text=True).returncode
    assert os.listdir(tmp_path / "keys") == ["w.ended"]


def test_a_directive_replaces_the_guess_at_how_a_site_hands_out_cores():
    assert "smp" not in script("sge", cores=4, directives=["-pe openmp 4"])
    assert "select=" not in script("pbs", cores=4, directives=["-l nodes=1:ppn=4"])


def test_the_settings_of_a_site_for_dask_jobqueue_still_apply():
    with dask.config.set({"jobqueue.slurm.job-extra-directives": ["--qos=site"], "jobqueue.slurm.queue": "short"}):
        assert {"#SBATCH --qos=site", "#SBATCH -p short"} <= set(script("slurm").splitlines())


@pytest.fixture
def site(tmp_path, monkeypatch):
    """`site(kind)` is a queue on stand-in commands. They note their arguments, and `site.lists` sets the list."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def make(kind, submitted=None):
        system = parse_cluster({"kind": kind}, tmp_path)
        answer = f"printf '{submitted or ANSWERS[kind][0]}' $(wc -l <jobs)"
        program(tmp_path / system.submit_command, f"grep dask_worker >>jobs; {answer}")
        program(tmp_path / system.cancel_command, 'echo "$@" >cancelled')
        make.lists = lambda code: program(tmp_path / system.list_command([])[0], f'echo "$@" >asked; {code}')
        make.lists(f"echo '{ANSWERS[kind][1]}'")
        return JobQueue(system, "tls://127.0.0.1:1", tmp_path, tmp_path)

    return make


@pytest.mark.parametrize("kind", ANSWERS)
def test_jobs_are_submitted_found_dead_and_cancelled_by_their_ids(kind, site, tmp_path, monkeypatch):
    queue, ids = site(kind), [f"{number}.server" if kind == "pbs" else number for number in "123"]
    assert [queue.submit(name).result() for name in ("queued", "failed", "gone")] == ids
    assert [queue.ended().result() for _ in range(3)] == [{"failed"}] * 3
    assert queue.group not in (tmp_path / "asked").read_text()
    monkeypatch.setattr(job_queue, "CACHE_SECONDS", 0.0)
    assert [queue.ended().result() for _ in range(2)] == [{"failed"}, {"failed", "gone"}]
    queue.close()
    assert (tmp_path / "cancelled").read_text().split() == ids


def test_a_job_that_a_cached_list_does_not_know_yet_is_dead_only_on_evidence(site, tmp_path):
    queue = site("pbs")
    for name in ("deleted", "crashed", "finished"):
        queue.submit(name).result()

    def ended_when(code):
        site.lists(code)
        return [queue.ended().result() for _ in range(3)][-1]

    assert ended_when("true") == ended_when("echo 'qstat: Unknown Job Id 1.server' >&2; exit 153") == set()
    assert ended_when("echo '1.serv* study me 0 Q long'") == set()
    with pytest.raises(OSError, match="cannot connect"):
        ended_when("echo 'qstat: cannot connect to server' >&2; exit 1")
    assert ended_when("true") == {"deleted"}
    (tmp_path / "crashed.ended").touch()
    assert ended_when("echo 'qstat: 3.server Job has finished, use -x or -H' >&2; exit 35") == {
        *("deleted", "crashed", "finished")
    }


@pytest.mark.parametrize("answer", ["Submitted batch job %s on cluster east", "%s;east"])
def test_a_job_on_another_cluster_is_followed_and_cancelled_there(site, tmp_path, answer):
    queue = site("slurm", f"2026 hours are left in your account\\n{answer}\\n")
    site.lists("""[ "$1" = --clusters=east ] && printf 'CLUSTER: east\\n1 PD\\n2 CA\\n'""")
    assert [queue.submit(name).result() for name in ("queued", "cancelled")] == ["1", "2"]
    assert queue.ended().result() == {"cancelled"}
    queue.close()
    assert (tmp_path / "cancelled").read_text() == "--clusters=east 1 2\n"


def free_ports(count):
    while True:
        with socket.create_server(("127.0.0.1", 0)) as first:
            ports = [first.getsockname()[1] + i for i in range(count)]
        if not {found.laddr.port for found in psutil.net_connections()} & set(ports):
            return ports


@pytest.mark.slow
def test_the_scheduler_listens_as_the_site_says_and_on_a_free_port_of_the_tables(site, tmp_path):
    site("pbs")
    usual, dashboard, taken, free = free_ports(4)
    options = {"host": "127.0.0.1", "port": usual, "dashboard-address": f":{dashboard}", "protocol": "tcp://"}

    def start(**keys):
        return connect(parse_cluster({"kind": "pbs", **keys}, tmp_path), tmp_path / "logs")

    with dask.config.set({"jobqueue.pbs.scheduler-options": options}), socket.create_server(("127.0.0.1", taken)):
        with start() as pool:
            assert pool.queue.scheduler == f"tls://127.0.0.1:{usual}"
            assert httpx.get(f"http://127.0.0.1:{dashboard}/health").text == "ok"
            assert pool.client.cluster.scheduler.http_server.address == "127.0.0.1"
        with start(port=[taken, free]) as pool:
            assert pool.queue.scheduler == f"tls://127.0.0.1:{free}"
        with pytest.raises(StudyError, match=f"cluster.port to another than {taken}"), start(port=taken):
            pass
        options["contact_address"] = "tcp://gateway.invalid:8786"
        with dask.config.set({"jobqueue.pbs.scheduler-options": options}), start() as pool:
            assert pool.queue.scheduler == "tls://gateway.invalid:8786"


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
