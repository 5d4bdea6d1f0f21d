import os
import signal
import subprocess
import sys

import pytest
import xarray

from surrogate_flows.store import journal, read_store
from surrogate_flows.store.claim import StoreHeld
from surrogate_flows.store.local import LocalFiles

HOLDER = """
import os, signal, sys
from surrogate_flows.store import claim, open_writer, read_store
from surrogate_flows.studyfile import load

store, claim.LEASE, pause_in = sys.argv[1], float(sys.argv[2]), sys.argv[3]
settings = read_store(store).settings
real = getattr(os, pause_in)

def paused(source, target):
    if "claims" not in str(target):
        setattr(os, pause_in, real)
        print("pausing", flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)
    real(source, target)

with open_writer(store, load(settings["problem"] | {"budget": settings["budget"], "strategy": "sobol"})) as writer:
    study = writer.stored.study()
    setattr(os, pause_in, paused)
    writer.commit([study.fail(6, "from the old holder")])
    writer.commit([study.fail(7, "from the old holder")])
"""


@pytest.fixture
def paused_holder(store, filled):
    """Starts a process that holds the store and is stopped just as it is about to put a file in place."""
    processes = []

    def start(lease, pause_in="link"):
        arguments = [sys.executable, "-P", "-c", HOLDER, store, str(lease), pause_in]
        processes.append(subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        assert processes[-1].stdout.readline() == "pausing\n"
        os.waitpid(processes[-1].pid, os.WUNTRACED)
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_a_second_writer_is_told_who_holds_the_store_until_the_holder_dies(store, writing, paused_holder, contents):
    holder = paused_holder(lease=600)
    before = contents()
    with pytest.raises(StoreHeld, match=f"process {holder.pid} of .+ on {os.uname().nodename}"), writing():
        pass
    assert contents() == before
    assert read_store(store).holder.process.pid == holder.pid
    holder.kill()
    holder.wait()
    with writing() as writer:
        assert len(writer.stored.rows) == 9


@pytest.mark.parametrize("pause_in", ["link", "replace"], ids=["journal", "arrays"])
def test_a_holder_that_was_paused_in_mid_write_cannot_write_afterwards(
    store, writing, advance, paused_holder, until, contents, monkeypatch, pause_in
):
    holder = paused_holder(lease=0.5, pause_in=pause_in)
    until(lambda: read_store(store).holder is None)
    monkeypatch.setattr(journal, "SEGMENT", 2)
    with writing() as writer:
        study = writer.stored.study()
        for _ in range(3):
            advance(writer, study, 2)
    before = contents()
    holder.send_signal(signal.SIGCONT)
    assert "was taken over" in holder.communicate()[1]
    assert contents() == before
    assert read_store(store).rows == study.rows
    assert xarray.open_zarr(store).eval_status.values.tolist() == [row.status for row in study.rows]


def test_a_claim_that_an_outage_kept_from_being_released_does_not_block_its_own_process(writing, filled, monkeypatch):
    def away(*arguments):
        raise OSError("the disk is away")

    with monkeypatch.context() as patch, writing():
        patch.setattr(LocalFiles, "write", away)
    with writing() as writer:
        assert len(writer.stored.rows) == len(filled.rows)
