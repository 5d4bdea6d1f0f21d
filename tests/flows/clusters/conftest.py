"""Real Dask processes and a real Slurm of two nodes, all on loopback."""

import contextlib
import getpass
import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from .loopback import free_port


def _end(process):
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True) if process.poll() is None else ():
            child.kill()
    process.kill()
    process.wait()


class Dask:
    """`dask scheduler` and `dask worker` processes, each with its own working and temporary folder."""

    def __init__(self, folder, until, tls=False):
        self.until = until
        self.folder, self.processes, self.tls = folder, [], []
        self.file, self.table = folder / "scheduler.json", {}
        if tls:
            from distributed import Security

            keys = Security.temporary()
            (folder / "cert.pem").write_text(keys.tls_client_cert)
            (folder / "key.pem").write_text(keys.tls_client_key)
            files = {"ca": str(folder / "cert.pem"), "cert": str(folder / "cert.pem"), "key": str(folder / "key.pem")}
            self.tls = ["--tls-ca-file", files["ca"], "--tls-cert", files["cert"], "--tls-key", files["key"]]
            self.table["tls"] = files

    def scheduler(self):
        self.file.unlink(missing_ok=True)
        process = self._start("scheduler", "--port", "0", "--scheduler-file", str(self.file))
        self.until(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        self.table |= {"kind": "scheduler", "address": self.address}
        return process

    def worker(self, *arguments, threads=1, prefix=(), **environment):
        arguments = (self.address, "--no-nanny", "--nthreads", str(threads), *arguments)
        return self._start("worker", *arguments, prefix=prefix, **environment)

    def _start(self, role, *arguments, prefix=(), **environment):
        home = tempfile.mkdtemp(prefix=role, dir=self.folder)
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with open(Path(home, "output.log"), "w") as log:
            process = subprocess.Popen(
                [*prefix, sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *loopback, *self.tls],
                cwd=home,
                env=os.environ | {"TMPDIR": home, "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"} | environment,
                stdout=log,
                stderr=log,
            )
        self.processes.append(process)
        return process

    def end_workers(self):
        while len(self.processes) > 1:
            _end(self.processes.pop())

    def close(self):
        for process in self.processes:
            _end(process)


@pytest.fixture
def plain_dask(tmp_path_factory, until):
    """Nothing runs until the test starts it."""
    with contextlib.closing(Dask(tmp_path_factory.mktemp("dask"), until)) as dask:
        yield dask


@pytest.fixture(scope="module")
def _tls_scheduler(tmp_path_factory, until):
    with contextlib.closing(Dask(tmp_path_factory.mktemp("dask"), until, tls=True)) as dask:
        dask.scheduler()
        yield dask


@pytest.fixture
def tls_dask(_tls_scheduler, until):
    """A running scheduler that demands a client certificate, and has no workers."""
    from surrogate_flows.clusters import connect, parse_cluster

    yield _tls_scheduler
    _tls_scheduler.end_workers()
    with connect(parse_cluster(_tls_scheduler.table, Path()), Path()) as pool:
        until(lambda: not pool.ask("ncores"))


SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser={user}
SlurmdUser={user}
SlurmctldPort={ports[0]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
GresTypes=gpu
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MpiDefault=none
MailProg=/bin/true
KillWait=2
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
TmpFS={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
NodeName=one NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=4 RealMemory=4000 Gres=gpu:2
NodeName=two NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=2 RealMemory=4000
PartitionName=main Nodes=one Default=YES State=UP
PartitionName=both Nodes=ALL State=UP
"""


def _output(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout


def _job_processes():
    found = ((process, process.info["environ"] or {}) for process in psutil.process_iter(["environ"]))
    return [p for p, own in found if "SLURM_JOB_ID" in own and own.get("SLURM_CONF") == os.environ["SLURM_CONF"]]


@pytest.fixture(scope="module")
def _slurm_node(need, until):
    munged, mungekey, slurmctld, slurmd = map(need, ("munged", "mungekey", "slurmctld", "slurmd"))
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        folder.chmod(0o755)
        host, ports = socket.gethostname().partition(".")[0], [free_port() for _ in range(3)]
        (folder / "gres.conf").write_text(
            "NodeName=one Name=gpu File=/dev/null\nNodeName=one Name=gpu File=/dev/zero\n"
        )
        (folder / "slurm.conf").write_text(
            SLURM_CONF.format(host=host, user=getpass.getuser(), ports=ports, folder=folder)
        )
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(folder / "slurm.conf"))
        log = stack.enter_context(open(folder / "daemons.log", "w"))

        def start(*command):
            stack.callback(_end, subprocess.Popen(command, stdout=log, stderr=log, cwd=folder))

        subprocess.run([mungekey, "--create", f"--keyfile={folder}/munge.key"], check=True)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start(munged, "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        until((folder / "munge.socket").exists)
        start(slurmctld, "-D")
        for node in ("one", "two"):
            (folder / f"spool-{node}").mkdir()
            start(slurmd, "-D", "-N", node)
        until(lambda: set(_output("sinfo", "--noheader", "--format=%T").split()) == {"idle"})
        yield


@pytest.fixture
def slurm(_slurm_node, until):
    """Node `one` has four cores and two make-believe GPUs, and the partition `both` adds `two`, with two cores.

    `slurm()` lists the states of the jobs, and none may outlast the test.
    """

    def states():
        return sorted(_output("squeue", "--noheader", "--format=%T").split())

    yield states
    try:
        until(lambda: not states() and not _job_processes(), 60)
    finally:
        _output("scancel", f"--user={getpass.getuser()}")
