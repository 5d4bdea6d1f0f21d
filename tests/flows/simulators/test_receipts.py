"""A finished run is never lost and never launched again."""

import errno
import fcntl
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from surrogate_flows.simulators import Outcome, evaluate, forget, holding, run_folder, save, saved

COUNTED = 'echo launch >> "ROOT/launches"; echo y = 1'
HELD = COUNTED + '; until [ -e "ROOT/go" ]; do sleep 0.05; done'


def test_a_task_delivered_again_returns_its_receipt(bench):
    first = bench.shell(COUNTED).run()
    assert first == bench.run() == saved(bench.runs, "token", 0, {"a": 1.0})
    assert bench.lines("launches") == ["launch"]


@pytest.mark.parametrize("shared", [True, False], ids=["shared disk", "private disk"])
def test_a_running_task_is_adopted_without_a_second_launch_even_after_an_edit(bench, shared):
    bench.runs = bench.runs if shared else bench.root / "elsewhere"
    with ThreadPoolExecutor() as pool:
        first = pool.submit(evaluate, bench.shell(HELD).job(3))
        bench.until(lambda: bench.lines("launches"))
        assert (holding(bench.study_id, "token"), holding(bench.study_id, "other")) == ({3: True}, {})
        again = [pool.submit(evaluate, bench.shell(COUNTED + "0").job(3)) for _ in range(2)]
        (bench.root / "go").touch()
    assert [future.result() for future in again] == [first.result()] * 2
    assert bench.lines("launches") == ["launch"]
    assert holding(bench.study_id, "token") == ({} if shared else {3: False})


def test_a_task_that_another_process_is_running_is_waited_for(bench):
    job, theirs = bench.shell(COUNTED).job(), Outcome(0, "done", {"y": 5.0})
    run_folder(bench.runs, 0).mkdir()
    with ThreadPoolExecutor() as pool, (run_folder(bench.runs, 0) / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        future = pool.submit(evaluate, job)
        with pytest.raises(TimeoutError):
            future.result(0.5)
        save(bench.runs, job, theirs)
    assert (future.result(), bench.lines("launches")) == (theirs, [])


def test_equal_designs_with_different_ids_are_both_run(bench):
    bench.shell(COUNTED)
    assert [bench.run(0).id, bench.run(1).id] == [0, 1]
    assert len(bench.lines("launches")) == 2


def test_a_receipt_holds_only_for_its_own_token_and_design_and_only_undamaged(bench):
    outcome = bench.shell(COUNTED).run()
    assert saved(bench.runs, "other", 0, {"a": 1.0}) is None
    assert saved(bench.runs, "token", 0, {"a": 1.0000000000000002}) is None
    path = run_folder(bench.runs, 0) / "receipt.json"
    good = path.read_bytes()
    flipped = [good[:i] + bytes([good[i] ^ 1]) + good[i + 1 :] for i in range(len(good))]
    for damaged in (b"", b"[]", b"1", bytes(len(good)), good[:-1], *flipped):
        path.write_bytes(damaged)
        assert saved(bench.runs, "token", 0, {"a": 1.0}) in (None, outcome)
    assert bench.run().outputs == {"y": 1}


def test_each_retry_has_a_fresh_folder_and_its_own_log(bench):
    script = """
        echo launch >> "ROOT/launches"; echo "try $(grep -c . "ROOT/launches")"
        [ $(grep -c . "ROOT/launches") = 1 ] && echo '{"y": 9}' > outputs.json && exit 1
        [ $(grep -c . "ROOT/launches") = 3 ] && echo y = 3
        exit 0
    """
    assert bench.shell(script, retries=5).run().outputs == {"y": 3}
    logs = sorted(run_folder(bench.runs, 0).glob("*.log"))
    assert [log.read_text() for log in logs] == ["try 1\n", "try 2\n", "try 3\ny = 3\n"]


def test_a_failure_is_final_after_its_retries(bench):
    bench.shell(COUNTED + "; exit 1", retries=1)
    assert [bench.run().status, bench.run().status] == ["failed", "failed"]
    assert len(bench.lines("launches")) == 2


def test_an_outcome_whose_receipt_cannot_be_written_is_returned_and_held(bench, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert bench.shell(COUNTED).run().outputs == {"y": 1}
    assert (saved(bench.runs, "token", 0, {"a": 1.0}), holding(bench.study_id, "token")) == (None, {0: False})
    assert (bench.run().outputs, bench.lines("launches")) == ({"y": 1}, ["launch"])


def test_faults_of_the_machine_are_lost_and_leave_no_receipt(bench):
    bench.shell("echo 'cannot write: No space left on device' >&2; exit 1")
    run_folder(bench.runs, 1).touch()
    outcomes = [bench.run(0), bench.run(1), evaluate(replace(bench.job(2), handle="unknown"))]
    assert [outcome.status for outcome in outcomes] == ["lost"] * 3
    assert "the disk is full" in outcomes[0].message
    assert not save(bench.runs, bench.job(), outcomes[0])
    assert not list(bench.runs.rglob("receipt.json"))


def test_a_worker_with_no_shared_disk_sends_back_the_end_of_a_failed_log(bench):
    bench.runs = bench.root / "elsewhere"
    outcome = bench.shell("head -c 2000000 /dev/zero; echo; echo diverged >&2; exit 1").run()
    assert not bench.runs.exists()
    assert len(outcome.log) == 2**20
    assert save(bench.runs, bench.job(), outcome)
    assert (run_folder(bench.runs, 0) / "remote.log").read_bytes().endswith(b"diverged\n")
    assert saved(bench.runs, "token", 0, {"a": 1.0}) == replace(outcome, log=b"")


@pytest.mark.parametrize(
    ("keep", "done", "failed"),
    [
        ("all", {"attempt-1", "attempt-1.log"}, {"attempt-1", "attempt-1.log"}),
        ("logs", {"attempt-1.log"}, {"attempt-1.log"}),
        ("failed", set(), {"attempt-1", "attempt-1.log"}),
    ],
)
def test_keep_limits_the_files_but_never_drops_a_receipt(bench, keep, done, failed):
    bench.shell("echo y = 1; exit $SURROGATE_ID")
    for id, expected in enumerate([done, failed]):
        bench.run(id)
        forget(bench.runs, id, keep)
        assert {path.name for path in run_folder(bench.runs, id).glob("[!.]*")} == {"receipt.json", *expected}
