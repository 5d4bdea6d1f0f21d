"""An evaluation that another node is running is waited for, whatever the file system makes of locks."""

import errno
import fcntl
import json
import os
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from surrogate_flows.simulators import Outcome, evaluate, run_folder, save
from surrogate_flows.simulators.worker import turns

COUNTED = 'echo launch >> "ROOT/launches"; echo y = 1'


def nfs(descriptor, _):
    """NFS turns flock into a lock on all bytes, which needs a file that is open for writing."""
    fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0))


def failing(number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    return flock


SYSTEMS = {
    "NFS": nfs,
    "NFS without lockd": failing(errno.ENOLCK),
    "Lustre without flock": failing(errno.ENOSYS),
    "locks for each node": lambda *_: None,
}


def renew(folder):
    holder = {"host": "node7", "pid": 1, "born": 0.0, "realm": ""}
    folder.mkdir(exist_ok=True)
    with open(os.open(folder / ".lease", os.O_WRONLY | os.O_CREAT), "w") as lease:
        lease.write(json.dumps({"process": holder, "renewed": time.time()}).ljust(512))


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_holder_elsewhere_is_waited_for_while_it_renews_its_lease(bench, monkeypatch, system):
    monkeypatch.setattr(fcntl, "flock", SYSTEMS[system])
    job, theirs, folder = bench.shell(COUNTED).job(), Outcome(0, "done", {"y": 5.0}), run_folder(bench.runs, 0)
    renew(folder)
    with ThreadPoolExecutor() as threads:
        future = threads.submit(evaluate, job)
        with pytest.raises(TimeoutError):
            future.result(0.4)
        save(bench.runs, job, theirs)
        (folder / ".lease").unlink()
    assert (future.result(), bench.lines("launches")) == (theirs, [])
    assert bench.run(1).outputs == {"y": 1}


@pytest.mark.parametrize(("locked", "limit"), [(False, "DEAD_SECONDS"), (True, "FROZEN_SECONDS")])
def test_a_silent_holder_is_given_up_even_without_a_time_out(bench, monkeypatch, locked, limit):
    monkeypatch.setattr(turns, limit, 0.2)
    renew(folder := run_folder(bench.runs, 0))
    with (folder / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX if locked else fcntl.LOCK_UN)
        assert bench.shell(COUNTED).run().outputs == {"y": 1}
    assert not (folder / ".lease").exists()


def test_a_holder_renews_its_lease_and_yields_to_a_result_saved_meanwhile(bench):
    job = bench.shell(COUNTED + '; until [ -e "ROOT/go" ]; do sleep 0.05; done').job()
    lease, theirs = run_folder(bench.runs, 0) / ".lease", Outcome(0, "done", {"y": 5.0})
    with ThreadPoolExecutor() as threads:
        future = threads.submit(evaluate, job)
        bench.until(lambda: bench.lines("launches"))
        first = lease.read_bytes()
        bench.until(lambda: lease.read_bytes() != first)
        save(bench.runs, job, theirs)
        (bench.root / "go").touch()
    assert future.result() == theirs
