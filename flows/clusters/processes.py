"""A LocalCluster whose workers are plain child processes.

Dask's nanny would import the caller's script again in each worker, change the caller's environment, and leave the
workers in reach of the terminal's Ctrl-C.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Client

from ..system.errors import StudyError
from .own_scheduler import LOOPBACK, own_scheduler
from .pool import Pool
from .quiet import quiet_dask

START_SECONDS = 300.0
CLOSE_SECONDS = 10.0
MOST_FALSE_STARTS = 3
SILENCE = "365 days"
"""After Ctrl-Z or a laptop's sleep, the scheduler must not take its workers for dead. A real death closes a socket."""


class WorkerProcess:
    """One worker, in a session of its own. It ends when its standard input closes."""

    def __init__(self, cluster: Any, nthreads: int) -> None:
        self.cluster, self.nthreads = cluster, nthreads
        self.output = tempfile.TemporaryFile()  # noqa: SIM115
        self.false_starts = 0
        self.launch()

    def launch(self) -> None:
        """Start the process with the driver's import path. The key goes by pipe, since anyone can read arguments."""
        scheduler, security = self.cluster.scheduler, self.cluster.security
        settings = {"scheduler": scheduler.address, "threads": self.nthreads, "scratch": scheduler.local_directory}
        settings |= {"path": list(map(str, sys.path)), "cert": security.tls_worker_cert, "key": security.tls_worker_key}
        self.joined = False
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("worker_main.py"))],
            stdin=subprocess.PIPE,
            stdout=self.output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        assert self.process.stdin is not None
        with suppress(BrokenPipeError):
            os.write(self.process.stdin.fileno(), f"{json.dumps(settings)}\n".encode())

    def revive(self) -> None:
        """Start the process again if it has ended, unless it keeps ending before it reaches the scheduler."""
        if self.process.poll() is None:
            return
        self.dismiss()
        self.false_starts = 0 if self.joined else self.false_starts + 1
        if self.false_starts >= MOST_FALSE_STARTS and self.process.returncode > 0:
            raise StudyError(f"A local worker cannot start. Its last lines:\n{self.last_lines()}")
        self.launch()

    def last_lines(self) -> str:
        """The end of what the process has printed."""
        self.output.seek(max(0, self.output.seek(0, 2) - 2000))
        return self.output.read().decode(errors="replace")

    def dismiss(self) -> None:
        """Tell the process to end."""
        if self.process.stdin:
            self.process.stdin.close()

    def reap(self) -> None:
        """Wait for the dismissed process, and kill it if it lingers."""
        try:
            self.process.wait(CLOSE_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self.output.close()


class LocalPool(Pool):
    """Restarts its workers when they die."""

    def __init__(self, client: Client, workers: list[WorkerProcess], cores: int) -> None:
        super().__init__(client, cores=cores, planned=sum(worker.nthreads for worker in workers))
        self.workers = workers

    def slots(self, seconds: float) -> dict[str, int]:
        slots = super().slots(seconds)
        cluster: Any = self.client.cluster
        names = set(cluster.scheduler.aliases)
        for worker in self.workers:
            worker.joined |= f"local-{worker.process.pid}" in names
            worker.revive()
        return slots

    def wait_for_workers(self) -> None:
        """Return once every worker can take work, which is a moment after it has joined."""
        deadline = time.monotonic() + START_SECONDS
        while sum(self.slots(0.0).values()) < self.planned:
            if time.monotonic() > deadline:
                lines = self.workers[0].last_lines()
                raise StudyError(f"The local workers did not start within {START_SECONDS:.0f} s.\n{lines}")
            time.sleep(0.05)


@contextmanager
def local_pool(workers: int, slots: int, cores: int) -> Iterator[Pool]:
    """A running cluster with all its workers up."""
    with quiet_dask(), ExitStack() as stack:
        client = stack.enter_context(own_scheduler({"host": LOOPBACK, "worker_ttl": SILENCE}))
        processes: list[WorkerProcess] = []
        stack.callback(_end, processes)
        for _ in range(workers):
            processes.append(WorkerProcess(client.cluster, slots))
        pool = LocalPool(client, processes, cores)
        pool.wait_for_workers()
        yield pool


def _end(processes: list[WorkerProcess]) -> None:
    for process in processes:
        process.dismiss()
    for process in processes:
        process.reap()
