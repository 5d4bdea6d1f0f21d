import asyncio
import copy
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import dask.config
import distributed
import psutil
import pytest

from surrogate_flows.clusters import connect, parse_cluster
from surrogate_flows.system.errors import StudyError

UNGUARDED = """
import os, signal, subprocess, sys
from pathlib import Path
from surrogate_flows.clusters import connect, parse_cluster

signal.signal(signal.SIGINT, lambda *_: None)
with connect(parse_cluster({"workers": 1}, Path()), Path()) as pool:
    simulator = pool.client.submit(lambda: subprocess.Popen(["sleep", "600"], start_new_session=True).pid)
    print(simulator.result(), flush=True)
    for _ in sys.stdin:
        print(pool.client.submit(os.getpid, pure=False).result(), flush=True)
"""


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_workers_are_up_on_loopback_come_back_when_killed_and_leave_nothing_changed(tmp_path, until):
    def state():
        children = set(psutil.Process().children())
        return dict(os.environ), copy.deepcopy(dask.config.config), distributed.client._get_global_client(), children

    async def notebook_cell():
        with connect(parse_cluster({"workers": 2, "slots": 3, "cores": 2}, tmp_path), tmp_path) as pool:
            assert list(pool.slots(1e9).values()) == [3, 3]
            assert (pool.planned, pool.cores, pool.outlives) == (6, 2, False)
            assert pool.dashboard.startswith("http://127.0.0.1:")
            assert state()[:3] == before[:3]
            pids = pool.client.run(os.getpid)
            sockets = [s for pid in (os.getpid(), *pids.values()) for s in psutil.Process(pid).net_connections()]
            assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}

            address, pid = pids.popitem()
            os.kill(pid, signal.SIGKILL)
            until(lambda: address not in (slots := pool.slots(1)) and sum(slots.values()) == 6)

    before = state()
    asyncio.run(notebook_cell())
    assert state() == before


def test_a_pool_opens_only_when_its_workers_can_take_work(tmp_path, monkeypatch):
    """A worker first registers, and says in a later message that it runs. Here that message is late."""
    hear = distributed.Scheduler.handle_worker_status_change

    def hear_late(scheduler, **message):
        scheduler.loop.call_later(0.3, hear, scheduler, **message)

    monkeypatch.setattr(distributed.Scheduler, "handle_worker_status_change", hear_late)
    with connect(parse_cluster({"workers": 1, "slots": 2}, tmp_path), tmp_path) as pool:
        assert list(pool.slots(1).values()) == [2]


def test_workers_of_an_unguarded_script_outlast_ctrl_c_but_not_the_script(tmp_path, until, monkeypatch):
    (tmp_path / "script.py").write_text(UNGUARDED)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION", "True")
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, text=True, start_new_session=True, **pipes) as p:

        def worker():
            print(file=p.stdin, flush=True)
            return psutil.Process(int(p.stdout.readline()))

        try:
            simulator, first = psutil.Process(int(p.stdout.readline())), worker()
            os.killpg(p.pid, signal.SIGINT)
            assert worker() == first
        finally:
            p.kill()
        until(lambda: gone(first) and gone(simulator))
        assert p.stderr.read() == ""


@pytest.mark.slow
def test_a_low_limit_on_open_files_is_raised_for_the_length_of_the_run(tmp_path):
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (512, before[1]))
    try:
        with connect(parse_cluster({"workers": 1}, tmp_path), tmp_path) as pool:
            assert pool.client.submit(resource.getrlimit, resource.RLIMIT_NOFILE).result()[0] > 512
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] == 512
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


@pytest.mark.slow
def test_a_worker_that_cannot_start_shows_why(tmp_path, monkeypatch):
    (tmp_path / "dask.py").write_text("raise SystemExit('a broken installation')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(StudyError, match="a broken installation"), connect(parse_cluster({}, Path()), tmp_path):
        pass
