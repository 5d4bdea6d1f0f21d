"""Simulators on real Dask workers."""

import os
import shutil

import psutil
import pytest
from distributed import Client, LocalCluster

from surrogate_flows.simulators import attach, cancel, detach, evaluate, holding, preflight
from surrogate_flows.simulators.worker import broadcast, registry

HELD = """
    import os, time, helper
    def f(x):
        open("ROOT/pids", "a").write(f"{os.getpid()}\\n")
        while not os.path.exists("ROOT/go"):
            time.sleep(0.05)
        return helper.K * x["a"]
"""


@pytest.fixture
def simulator(bench):
    bench.write("sim.py", HELD)
    bench.write("helper.py", "K = 3")
    simulator = bench.load({"python": "sim.py:f"})
    shutil.rmtree(bench.folder)
    return simulator


def cluster(**options):
    return LocalCluster(threads_per_worker=2, host="127.0.0.1", protocol="tcp", dashboard_address=None, **options)


def test_a_late_worker_with_no_shared_disk_runs_on_while_a_second_driver_takes_over(bench, simulator):
    bench.runs = bench.root / "not on the worker"
    with cluster(n_workers=0, local_directory=str(bench.root / "scratch")) as workers:
        with Client(workers) as first:
            bench.handles.append(attach(first, simulator, bench.study_id))
            workers.scale(1)
            assert first.submit(preflight, bench.handles[0]).result() == ""
            abandoned = first.submit(evaluate, bench.job(0), key="first")
            bench.pids(1)
            assert not abandoned.done()
        with Client(workers) as second:
            assert attach(second, simulator, bench.study_id) == bench.handles[0]
            assert list(second.run(holding, bench.study_id, "token").values()) == [{0: True}]
            adopted = second.submit(evaluate, bench.job(0), key="second")
            (bench.root / "go").touch()
            assert (adopted.result().outputs, len(bench.pids(1))) == ({"y": 3}, 1)

            (bench.root / "go").unlink()
            cancelled = second.submit(evaluate, bench.job(1))
            bench.pids(2)
            second.run(cancel, bench.study_id)
            assert (bench.survivors(), cancelled.result().status) == ([], "lost")
            attach(second, simulator, bench.study_id)
            (bench.root / "go").touch()
            assert second.submit(evaluate, bench.job(1), key="again").result().status == "done"

            assert list(bench.root.rglob("surrogate-runs-*"))
            detach(second, bench.handles[0])
            assert list(second.run(registry.handles).values()) == [[]]
            assert not list(bench.root.rglob("surrogate-runs-*"))


def test_a_frozen_worker_holds_up_neither_the_start_nor_the_end_of_a_study(bench, simulator, monkeypatch):
    with cluster(n_workers=2) as workers, Client(workers) as client:
        (_, pid), (awake, _) = client.run(os.getpid).items()
        detach(client, attach(client, simulator, "only to load the package"))
        monkeypatch.setattr(broadcast, "ANSWER_SECONDS", 2.0)
        psutil.Process(pid).suspend()
        try:
            bench.handles.append(attach(client, simulator, bench.study_id))
            (bench.root / "go").touch()
            assert client.submit(evaluate, bench.job(), workers=[awake]).result().outputs == {"y": 3}
            detach(client, bench.handles[0])
            bench.until(lambda: broadcast.everywhere(client, registry.handles) == {awake: []})
        finally:
            psutil.Process(pid).resume()


def test_a_worker_that_closes_ends_its_simulators_and_blames_no_design(bench, simulator):
    with cluster(n_workers=1, processes=False) as workers, Client(workers) as client:
        bench.handles.append(attach(client, simulator, bench.study_id))
        future = client.submit(evaluate, bench.job())
        bench.pids(1)
        workers.scale(0)
        bench.until(lambda: not bench.survivors())
        assert not future.done() or future.result().status == "lost"
    assert not list(bench.runs.rglob("receipt.json"))
