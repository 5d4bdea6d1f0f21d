"""A LocalCluster whose workers are plain child processes.

Dask's nanny would import the caller's script again in each worker, change the caller's environment, and leave the
workers in reach of the terminal's Ctrl-C.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster, Security

from ..system.errors import StudyError
from .pool import Pool
from .quiet import dashboard_options, quiet_dask

START_SECONDS = 300.0
CLOSE_SECONDS = 10.0
MOST_FALSE_STARTS = 3
SILENCE = "365 days"
"""After Ctrl-Z or a laptop's sleep, the scheduler must not take its workers for dead. A real death closes a socket."""


class WorkerProcess:
    """One worker, in a session of its own. It ends when its standard input closes."""

    def __init__(self, scheduler: str, nthreads: int) -> None:
        self.scheduler, self.nthreads = scheduler, nthreads
        self.output = tempfile.TemporaryFile()  # noqa: SIM115
        self.false_starts = 0
        self.launch()

    def launch(self) -> None:
        """Start the process, with the driver's import path."""
        settings = {"scheduler": self.scheduler, "threads": self.nthreads, "path": list(map(str, sys.path))}
        self.joined = False
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("worker_main.py")), json.dumps(settings)],
            stdin=subprocess.PIPE,
            stdout=self.output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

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
        """Return once every worker has joined."""
        deadline = time.monotonic() + START_SECONDS
        while len(self.slots(0.0)) < len(self.workers):
            if time.monotonic() > deadline:
                lines = self.workers[0].last_lines()
                raise StudyError(f"The local workers did not start within {START_SECONDS:.0f} s.\n{lines}")
            time.sleep(0.05)


@contextmanager
def local_pool(workers: int, slots: int, cores: int) -> Iterator[Pool]:
    """A running cluster with all its workers up."""
    with quiet_dask(), ExitStack() as stack:
        cluster: Any = LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=0,
            processes=True,
            host="127.0.0.1",
            protocol="tcp://",
            silence_logs=False,
            security=Security(require_encryption=False),  # type: ignore[no-untyped-call]
            scheduler_kwargs=dashboard_options() | {"worker_ttl": SILENCE},
        )
        stack.callback(cluster.close)
        processes: list[WorkerProcess] = []
        stack.callback(_end, processes)
        for _ in range(workers):
            processes.append(WorkerProcess(cluster.scheduler_address, slots))
        client = Client(cluster, set_as_default=False)  # type: ignore[no-untyped-call]
        stack.callback(client.close)
        pool = LocalPool(client, processes, cores)
        pool.wait_for_workers()
        yield pool


def _end(processes: list[WorkerProcess]) -> None:
    for process in processes:
        process.dismiss()
    for process in processes:
        process.reap()
