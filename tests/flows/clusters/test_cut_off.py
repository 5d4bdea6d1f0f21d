"""A worker that loses its scheduler. The chaos test has real partitions."""

import contextlib
import json
import socket
import threading

import psutil
import pytest
from distributed import Client

from surrogate_flows.driver.dispatcher import FAIL_AFTER
from surrogate_flows.store import read_store

from .loopback import LOOPBACK, free_port


class Relay:
    """A port that leads to `target`, and whose connections can be cut."""

    def __init__(self, splice):
        self.listener, self.lines = socket.create_server(("127.0.0.1", 0)), []
        self.target = "127.0.0.1", free_port()
        threading.Thread(target=self._accept, args=(splice,), daemon=True).start()

    def cut(self):
        for line in self.lines:
            with contextlib.suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)

    def _accept(self, splice):
        with contextlib.suppress(OSError):
            while True:
                pair = [self.listener.accept()[0], socket.create_connection(self.target)]
                self.lines += pair
                threading.Thread(target=splice, args=pair, daemon=True).start()


@pytest.fixture
def relay(splice):
    relay = Relay(splice)
    yield relay
    relay.listener.shutdown(socket.SHUT_RDWR)
    for line in (relay.listener, *relay.lines):
        line.close()


def test_a_job_that_is_cut_off_is_left_to_save_its_result(slurm, relay, surrogate, bowl, until, tmp_path):
    options = {"contact_address": f"127.0.0.1:{relay.listener.getsockname()[1]}"}
    (tmp_path / "site.yaml").write_text(json.dumps({"jobqueue": {"slurm": {"scheduler-options": options}}}))
    surrogate.env["DASK_CONFIG"] = str(tmp_path / "site.yaml")
    bowl.write(2, cluster=f'kind = "slurm"\ninterface = "{LOOPBACK}"\nport = {relay.target[1]}')
    bowl.hold_from(0)
    driver = surrogate.start("run", "bowl.toml")
    until(bowl.launches)
    relay.cut()
    logs = tmp_path / "bowl.runs/workers"
    until(lambda: any("Starting Worker plugin simulator" in log.read_text() for log in logs.glob("*-2.log")))
    assert bowl.process(0).is_running()
    bowl.release()
    surrogate.finish(driver)
    assert bowl.launches() == [0, 1]
    assert [row.worker[-2:] for row in read_store(bowl.store).rows] == ["-1", "-2"]


def test_a_job_whose_driver_is_killed_ends_with_its_simulator(slurm, surrogate, bowl, until):
    bowl.write(2, cluster=f'kind = "slurm"\ninterface = "{LOOPBACK}"')
    bowl.hold_from(0)
    driver = surrogate.start("run", "bowl.toml")
    until(bowl.launches)
    simulator = bowl.process(0)
    driver.kill()
    until(lambda: not slurm())
    assert not simulator.is_running() or simulator.status() == psutil.STATUS_ZOMBIE


def test_a_worker_under_a_nanny_outlasts_its_scheduler_until_its_result_is_saved(plain_dask, surrogate, bowl, until):
    scheduler = plain_dask.scheduler()
    worker = plain_dask.worker("--nanny")
    bowl.write(1, cluster=f'kind = "scheduler"\naddress = "{plain_dask.address}"\ntimeout = 2')
    bowl.hold_from(0)
    driver = surrogate.start("run", "bowl.toml")
    until(bowl.launches)
    scheduler.kill()
    surrogate.finish(driver, expect=1)
    assert bowl.process(0).is_running()
    bowl.release()
    worker.wait(120)
    plain_dask.scheduler()
    bowl.write(1, cluster=f'kind = "scheduler"\naddress = "{plain_dask.address}"')
    surrogate("run", "bowl.toml")
    assert (bowl.launches(), bowl.statuses()) == ([0], ["done"])


def test_workers_that_die_waiting_for_one_that_is_cut_off_do_not_fail_its_design(plain_dask, surrogate, bowl, until):
    plain_dask.scheduler()
    plain_dask.worker()
    bowl.write(1, cluster=f'kind = "scheduler"\naddress = "{plain_dask.address}"')
    bowl.hold_from(0)
    driver = surrogate.start("run", "bowl.toml")
    until(bowl.launches)
    with Client(plain_dask.address, set_as_default=False) as client:
        (first,) = client.nthreads()

        async def give_up(dask_scheduler):
            await dask_scheduler.remove_worker(first, stimulus_id="test")

        client.run_on_scheduler(give_up)
        for _ in range(FAIL_AFTER):
            waiter = plain_dask.worker()
            until(lambda: any(client.processing().values()) or driver.poll() is not None)
            waiter.kill()
            until(lambda: not client.nthreads())
    bowl.release()
    plain_dask.worker()
    surrogate.finish(driver)
    assert (bowl.launches(), bowl.statuses()) == ([0], ["done"])
