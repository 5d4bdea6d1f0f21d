"""Kill the driver, its workers and its servers, and lose nothing."""

import os
import signal
import subprocess
import sys

import httpx
import pytest

from surrogate_core import Study
from surrogate_flows.store import read_store
from surrogate_flows.studyfile import load


def unbroken(bowl, batch):
    """The designs of the same study, run without any interruption."""
    file = load(bowl.folder / "bowl.toml")
    study = Study(file.problem, file.budget, file.seed, file.strategy)
    while not study.done:
        for row in study.ask(batch):
            study.tell(row.id, {"f": (row.x["z"] - 1) ** 2 + (row.x["a"] - 1) ** 2})
    return [row.x for row in study.rows]


@pytest.mark.parametrize(("mode", "slots"), [("async", 1), ("batch", 2)])
def test_after_kill_9_the_study_resumes_as_if_unbroken(surrogate, bowl, until, survivors, ask_prefect, mode, slots):
    bowl.write(8, f'mode = "{mode}"', f"workers = 1\nslots = {slots}")
    bowl.hold_from(6)
    driver = surrogate.start("run", "bowl.toml")
    until(lambda: len(bowl.launches()) == 6 + slots)
    driver.send_signal(signal.SIGSTOP)
    bowl.hold_from(7)
    until((bowl.folder / "bowl.runs/000006/receipt.json").exists)
    driver.kill()
    until(lambda: not survivors())
    assert surrogate.status("bowl.zarr")["state"] == "interrupted"
    assert len(surrogate("export", "bowl.zarr").stdout.splitlines()) == 1 + 6 + slots

    bowl.release()
    surrogate("run", "bowl.toml")
    stored = read_store(bowl.store)
    assert bowl.statuses() == ["done"] * 8
    assert bowl.launches() == [*range(8), *([7] if slots == 2 else [])]
    assert [row.x for row in stored.rows] == unbroken(bowl, slots)
    killed = [stored.runs[0]["flow_run"]]
    assert ask_prefect("flow_runs", flow_runs={"id": {"any_": killed}})[0]["state_type"] == "CRASHED"
    iterations = {"parent_flow_run_id": {"any_": killed}}
    for kind in ("flow_runs", "task_runs"):
        assert {run["state_type"] for run in ask_prefect(kind, flow_runs=iterations)} <= {"COMPLETED", "CRASHED"}


def test_the_first_ctrl_c_waits_for_what_runs_and_the_second_ends_it(surrogate, bowl, until, survivors):
    bowl.write(9, cluster="workers = 1\nslots = 2")
    bowl.hold_from(0)
    driver = surrogate.start("run", "bowl.toml")
    until(lambda: bowl.launches() == [0, 1])
    os.killpg(driver.pid, signal.SIGINT)
    until(lambda: "Ctrl-C again" in surrogate.said(driver))
    bowl.hold_from(1)
    until(lambda: bowl.statuses() == ["done", "pending"])
    assert driver.poll() is None
    os.killpg(driver.pid, signal.SIGINT)
    surrogate.finish(driver, expect=130)
    assert (bowl.statuses(), bowl.launches(), survivors()) == (["done", "pending"], [0, 1], [])


@pytest.mark.parametrize("how", ["sigterm", "cancel"])
def test_sigterm_or_a_cancel_in_prefect_ends_the_simulators(surrogate, bowl, until, survivors, prefect_api, how):
    bowl.write(9)
    bowl.hold_from(1)
    driver = surrogate.start("run", "bowl.toml")
    until(lambda: bowl.launches() == [0, 1])
    run = f"{prefect_api}/flow_runs/{read_store(bowl.store).runs[0]['flow_run']}"
    if how == "sigterm":
        driver.terminate()
    else:
        httpx.post(f"{run}/set_state", json={"state": {"type": "CANCELLING"}}, timeout=60).raise_for_status()
    surrogate.finish(driver, expect=130)
    assert (bowl.statuses(), survivors()) == (["done", "pending"], [])
    assert httpx.get(run, timeout=60).json()["state_type"] == "CANCELLED"


KILL_THE_WORKER = """
import psutil
if id == 1:
    next(p for p in psutil.Process().parents() if "worker_main" in " ".join(p.cmdline())).kill()
    time.sleep(600)
while id == 0 and (HERE / "launches").read_text().split()[::2].count("0") < 3:
    time.sleep(0.05)
"""


def test_a_design_that_keeps_killing_its_worker_fails_alone(surrogate, bowl, survivors):
    bowl.write(4, cluster="workers = 1\nslots = 2", body=KILL_THE_WORKER)
    surrogate("run", "bowl.toml")
    assert bowl.statuses() == ["done", "failed", "done", "done"]
    assert "worker died" in read_store(bowl.store).rows[1].message
    assert survivors() == []


@pytest.fixture
def outside(tmp_path, until):
    """Starts a Dask scheduler and a two-slot worker that no driver owns, in a folder of their own."""
    processes, file = [], tmp_path / "scheduler.json"
    (tmp_path / "node").mkdir()

    def start():
        file.unlink(missing_ok=True)
        common = [
            "--scheduler-file",
            file,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        for name, *options in (("scheduler", "--port", "0"), ("worker", "--no-nanny", "--nthreads", "2")):
            command = [sys.executable, "-m", f"distributed.cli.dask_{name}", *options, *common]
            processes.append(subprocess.Popen(command, cwd=tmp_path / "node", stderr=subprocess.DEVNULL))
            until(file.exists)
        return processes[-2:]

    yield start
    for process in processes:
        process.kill()
        process.wait()


OUTSIDE = 'kind = "scheduler"\nscheduler_file = "scheduler.json"'


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc/self/cwd, a path that differs between processes")
def test_the_next_driver_adopts_what_workers_without_its_disk_went_on_with(surrogate, bowl, outside, until):
    outside()
    bowl.write(5, cluster=OUTSIDE)
    bowl.hold_from(0)
    command = ("run", "bowl.toml", "--store", "/proc/self/cwd/bowl.zarr")
    driver = surrogate.start(*command)
    until(lambda: bowl.launches() == [0, 1])
    first = bowl.process(0)
    driver.kill()
    driver.wait()
    bowl.hold_from(1)
    until(lambda: not first.is_running())
    driver = surrogate.start(*command)
    until(lambda: bowl.statuses()[:2] == ["done", "pending"])
    bowl.release()
    assert "Adopted 2" in surrogate.finish(driver).stderr
    assert (bowl.statuses(), bowl.launches()) == (["done"] * 5, list(range(5)))
    assert not list(bowl.folder.glob("bowl.runs/*/attempt-*"))


def test_a_study_goes_on_with_a_new_scheduler_when_the_first_is_killed(surrogate, bowl, outside, until):
    processes = outside()
    bowl.write(6, cluster=OUTSIDE)
    bowl.hold_from(2)
    driver = surrogate.start("run", "bowl.toml")
    until(lambda: bowl.launches() == [0, 1, 2, 3])
    running = [bowl.process(2), bowl.process(3)]
    for process in processes:
        process.kill()
    until(lambda: not any(process.is_running() for process in running))
    outside()
    bowl.release()
    surrogate.finish(driver)
    assert (bowl.statuses(), bowl.launches()) == (["done"] * 6, [0, 1, 2, 2, 3, 3, 4, 5])


@pytest.fixture
def small_disk(tmp_path, need):
    if os.geteuid():
        pytest.skip("only root can mount a small disk")
    (disk := tmp_path / "disk").mkdir()
    subprocess.run([need("mount"), "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk], check=True)
    yield disk
    subprocess.run([need("umount"), "--lazy", disk], check=True)


def test_a_result_that_meets_a_full_disk_is_kept_and_not_run_again(surrogate, bowl, small_disk, until):
    bowl.write(4)
    bowl.hold_from(1)
    bowl.store = small_disk / "bowl.zarr"
    driver = surrogate.start("run", "bowl.toml", "--store", bowl.store)
    until(lambda: bowl.launches() == [0, 1])
    (small_disk / "lease").hardlink_to(small_disk / "bowl.runs/000001/.lease")  # or its end would free some space
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(3 << 20))
    bowl.release()
    assert "No space left on device" in surrogate.finish(driver, expect=1).stderr
    assert bowl.statuses() == ["done", "pending"]
    (small_disk / "filler").unlink()
    surrogate("run", "bowl.toml", "--store", bowl.store)
    assert (bowl.statuses(), bowl.launches()) == (["done"] * 4, [0, 1, 2, 3])
