import subprocess
import time

import pytest

from surrogate_flows.clusters import batch_pool, connect, job_queue, parse_cluster
from surrogate_flows.system.errors import StudyError

from .loopback import LOOPBACK


@pytest.fixture
def jobs(slurm, tmp_path):
    def start(**keys):
        return connect(parse_cluster({"kind": "slurm", "interface": LOOPBACK, **keys}, tmp_path), tmp_path / "job logs")

    return start


def tick(pool, evaluations=1, busy=(), seconds=1):
    """One turn of a dispatcher. Gives the workers that have slots."""
    slots = pool.slots(seconds)
    pool.want(evaluations, busy)
    return {address for address, count in slots.items() if count}


def test_the_number_of_jobs_follows_the_demand_and_a_busy_one_is_kept(jobs, slurm, until, monkeypatch, tmp_path):
    monkeypatch.setattr(batch_pool, "IDLE_SECONDS", 0.0)
    with jobs(workers=3, min_workers=0, slots=2, memory="500MB") as pool:
        assert slurm() in ([], ["PENDING"], ["RUNNING"])
        until(lambda: len(tick(pool, 100)) == 2 and slurm() == ["PENDING", "RUNNING", "RUNNING"])
        assert list(pool.slots(1).values()) == [2, 2]
        busy = {min(pool.slots(1))}
        assert min(busy).startswith("tls://127.0.0.1:")
        until(lambda: tick(pool, 0, busy) == busy and slurm() == ["RUNNING"])
        until(lambda: not tick(pool, 0) and not slurm())
        until(lambda: tick(pool, 1))
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and "PRIVATE KEY" in path.read_text()]


def test_a_job_near_its_wall_time_finishes_its_work_takes_no_more_and_is_replaced(jobs, slurm, until):
    with jobs(walltime="10m") as pool:
        (first,) = until(lambda: tick(pool))
        too_long = pool.workers[first].end - time.monotonic() - 29.9
        for _ in range(5):
            assert not tick(pool, busy={first}, seconds=too_long)
        assert pool.client.submit(abs, -1, workers=[first], resources=pool.resources).result() == 1
        (second,) = until(lambda: tick(pool))
        assert second != first

        subprocess.run(["scancel", "--partition=main"], check=True)
        until(lambda: tick(pool) - {second})
        for _ in range(3):
            assert not tick(pool, busy=set(pool.workers), seconds=590)
        with pytest.raises(StudyError, match=r"wall time of 600 s is too short.*Raise cluster\.walltime"):
            until(lambda: tick(pool, seconds=590))


def test_jobs_that_die_at_once_stop_the_study_with_their_log(jobs, until):
    with jobs(workers=3, setup=["echo no such module: solver", "exit 1"]) as pool:  # noqa: SIM117
        with pytest.raises(StudyError, match=r"(?s)as soon as they started.*no such module: solver"):
            until(lambda: tick(pool))


def test_a_job_that_slurm_refuses_stops_the_study_with_the_reason(jobs, until):
    with jobs(workers=3, queue="absent") as pool, pytest.raises(StudyError, match="invalid partition"):
        until(lambda: tick(pool))


def test_queued_jobs_are_waited_for_and_cancelled_at_the_end(jobs, slurm, until, monkeypatch):
    monkeypatch.setattr(batch_pool, "LOOK_SECONDS", (0.0, 0.0))
    monkeypatch.setattr(job_queue, "CACHE_SECONDS", 0.0)
    with monkeypatch.context() as shell, jobs(workers=3, directives=["--hold", "--job-name=mine"]) as pool:
        until(lambda: slurm() == ["PENDING"] * 3)
        shell.setenv("SQUEUE_PARTITION", "both")
        names = set(pool.jobs)
        for _ in range(20):
            assert not tick(pool, 3)
            time.sleep(0.05)
        assert set(pool.jobs) == names
        subprocess.run(["scancel", pool.jobs[min(names)].id.result()], check=True)
        until(lambda: not tick(pool, 3) and len(set(pool.jobs) - names) == 1)
        assert names - set(pool.jobs) == {min(names)}
    assert not slurm()
