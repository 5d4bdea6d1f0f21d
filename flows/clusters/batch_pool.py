"""Keep the right number of batch jobs, each with one worker, around a scheduler in the driver."""

import errno
import itertools
import math
import os
import shutil
import time
import zlib
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client

from ..system.errors import StudyError
from ..system.terminal import say
from .job_queue import BatchSystem, JobQueue
from .own_scheduler import own_scheduler
from .pool import KEPT, Pool
from .quiet import quiet_dask
from .remote import RemotePool, spare

MOST_FAILURES = 3
MOST_SUBMITTING = 16
IDLE_SECONDS = 60.0
"""How long a spare job is kept. A worker that lives as long has also shown that jobs can work."""
LOOK_SECONDS = (1.0, 30.0)
"""The least and the most time between two questions to the batch system."""


@dataclass
class Job:
    """A job goes from submitted to joined, when it gets an `address`, and on to `retiring`."""

    name: str
    id: Future[str]
    address: str | None = None
    joined: float = math.inf
    offered: bool = False
    retiring: bool = False


class BatchPool(RemotePool):
    """All decisions are made in `slots` and `want`. A job is cancelled only after `slots` has given it none."""

    def __init__(self, client: Client, system: BatchSystem, queue: JobQueue) -> None:
        super().__init__(client, cores=system.cores, planned=system.workers * system.slots)
        self.system, self.queue = system, queue
        self.jobs: dict[str, Job] = {}
        self._numbers = itertools.count(1)
        self._target = system.workers if system.min_workers is None else max(1, system.min_workers)
        self._drained: set[str] = set()
        self._busy = self._stopping = False
        self._deaths = self._refusals = self._blind_looks = 0
        self._look: Future[set[str]] | None = None
        self._next_look = self._next_submit = self._last_submit = self._last_needed = time.monotonic()
        self._submit()

    def slots(self, seconds: float) -> dict[str, int]:
        walltime = float(self.system.walltime)
        if seconds + spare(walltime) > walltime:
            if self._stopping and not self._busy:
                raise StudyError(
                    f"A job's wall time of {walltime:.0f} s is too short for an evaluation of up to {seconds:.0f} s. "
                    f"Raise cluster.walltime, or set a lower simulator.timeout. {KEPT}"
                )
            self._stopping = True  # once the evaluations that are running have finished
            return dict.fromkeys(self.ask("ncores"), 0)
        self._stopping = False
        slots = super().slots(seconds)
        self._follow_workers(seconds)
        self._follow_queue()
        self._submit()
        self._drained = {job.name for job in self.jobs.values() if job.retiring}
        offering = {job.address for job in self.jobs.values() if not job.retiring}
        return {address: count if address in offering else 0 for address, count in slots.items()}

    def neighbours(self, worker: str) -> int:
        """Keeping jobs apart is left to the batch system."""
        return self.system.slots - 1

    def want(self, evaluations: int, busy: Collection[str]) -> None:
        system, self._busy = self.system, bool(busy)
        self._target = min(system.workers, max(system.min_workers or 0, math.ceil(evaluations / system.slots)))
        idle = [job for job in self.jobs.values() if job.address not in busy]
        for job in idle:
            if job.name in self._drained:
                self._drop(job)
        surplus = sum(not job.retiring for job in self.jobs.values()) - self._target
        if surplus <= 0 or system.min_workers is None:
            self._last_needed = time.monotonic()
        elif time.monotonic() - self._last_needed > IDLE_SECONDS:
            queued_first = sorted((job for job in idle if not job.retiring), key=lambda job: job.address is not None)
            for job in queued_first[:surplus]:
                job.retiring = True

    def _follow_workers(self, seconds: float) -> None:
        now = time.monotonic()
        for address, worker in self.workers.items():
            if (job := self.jobs.get(worker.name)) and job.address is None:
                job.address, job.joined = address, now
        for job in [job for job in self.jobs.values() if job.address]:
            if job.address not in self.workers:
                if job.offered:  # It may only be cut off. It then saves its results, and ends by itself.
                    del self.jobs[job.name]
                else:
                    self._drop(job)
                if now - job.joined < IDLE_SECONDS and not job.retiring:
                    self._died(f"The last one lost its worker. {self.queue.log(job.name)}")
            elif job.retiring:
                continue
            elif self.workers[job.address].can_finish(seconds):
                job.offered = True
                if now - job.joined > IDLE_SECONDS:
                    self._deaths = 0
            elif job.offered:
                job.retiring, self._deaths = True, 0
            else:
                self._drop(job)
                self._died(f"Once started, they have less than {seconds:.0f} s left. Raise cluster.walltime.")

    def _follow_queue(self) -> None:
        """Notice jobs that were refused, and those that ended before their worker joined."""
        for job in [job for job in self.jobs.values() if job.address is None and job.id.done()]:
            if error := job.id.exception():
                del self.jobs[job.name]
                self._refused(error)
        if self._look is not None and self._look.done():
            look, self._look = self._look, None
            for name in sorted(self._ended(look)):
                if name in self.jobs and self.jobs[name].address is None:
                    self._drop(self.jobs[name])
                    self._died(self.queue.log(name))
        now = time.monotonic()
        if self._look is None and now > self._next_look and any(job.address is None for job in self.jobs.values()):
            self._look = self.queue.ended()
            self._next_look = now + min(max(LOOK_SECONDS[0], (now - self._last_submit) / 4), LOOK_SECONDS[1])

    def _ended(self, look: Future[set[str]]) -> set[str]:
        if not (error := look.exception()):
            self._blind_looks = 0
            return look.result()
        self._blind_looks += 1
        if self._blind_looks >= 10 * MOST_FAILURES and not self.workers:
            raise StudyError(f"The batch system does not say whether the jobs are alive: {error}\n{KEPT}")
        return set()

    def _submit(self) -> None:
        """Make up the number of jobs. After a failure, go one at a time and ever more slowly."""
        now = time.monotonic()
        submitting = sum(not job.id.done() for job in self.jobs.values())
        room = (1 if self._deaths or self._refusals else MOST_SUBMITTING) - submitting
        for _ in range(min(room, self._target - len(self.jobs)) if now >= self._next_submit else 0):
            name = f"{self.queue.group}-{next(self._numbers)}"
            self.jobs[name] = Job(name, self.queue.submit(name))
            self._last_submit, self._next_look = now, min(self._next_look, now + LOOK_SECONDS[1] / 10)
        if self._refusals and len(self.jobs) >= self._target and all(job.id.done() for job in self.jobs.values()):
            self._refusals = 0

    def _drop(self, job: Job) -> None:
        del self.jobs[job.name]
        self.queue.cancel(job.name)

    def _died(self, evidence: str) -> None:
        self._deaths += 1
        if self._deaths >= MOST_FAILURES and not any(job.address for job in self.jobs.values()):
            raise StudyError(f"{self._deaths} batch jobs in a row ended as soon as they started. {evidence}\n{KEPT}")
        if self._deaths == MOST_FAILURES:
            say(f"Some batch jobs end as soon as they start, and the study goes on with the others. {evidence}")
        self._pause(self._deaths)

    def _refused(self, error: BaseException) -> None:
        self._refusals += 1
        if self._refusals >= MOST_FAILURES and not self.jobs:
            raise StudyError(f"The batch system refuses the job: {error}\nIts script is in {self.queue.logs}. {KEPT}")
        if self._refusals == MOST_FAILURES and any(j.id.done() and not j.id.exception() for j in self.jobs.values()):
            say(f"The batch system takes no more jobs for now: {error}")
        self._pause(self._refusals)

    def _pause(self, failures: int) -> None:
        seconds = min(300.0, 0.25 * 2 ** min(failures, 20)) if self.jobs else LOOK_SECONDS[0]
        self._next_submit = time.monotonic() + seconds


@contextmanager
def batch_pool(system: BatchSystem, logs: Path) -> Iterator[Pool]:
    """A scheduler that compute nodes can reach, and that admits only holders of a key made for this run."""
    with quiet_dask(), ExitStack() as stack:
        keys = system.folder / f".surrogate-keys-{zlib.crc32(os.fsencode(logs)):08x}"
        shutil.rmtree(keys, ignore_errors=True)  # a killed driver's
        stack.callback(shutil.rmtree, keys, ignore_errors=True)
        client: Any = _start_scheduler(system, stack)
        try:
            logs.mkdir(parents=True, exist_ok=True)
            keys.mkdir(mode=0o700)
            (keys / "cert.pem").write_text(client.security.tls_worker_cert)
            (keys / "key.pem").write_text(client.security.tls_worker_key)
        except OSError as error:
            raise StudyError(f"Batch jobs need a study folder that can be written to: {error}") from error
        scheduler = client.cluster.scheduler
        address = (scheduler.contact_address or scheduler.address).rpartition("://")[2]
        queue = JobQueue(system, f"tls://{address}", logs, keys)
        stack.callback(queue.close)
        yield BatchPool(client, system, queue)


def _start_scheduler(system: BatchSystem, stack: ExitStack) -> Client:
    """On the first of the allowed ports that is free."""
    for options in system.scheduler_options():
        try:
            return stack.enter_context(own_scheduler(options))
        except OSError as error:
            cause = error
            if error.errno != errno.EADDRINUSE:
                break
    remedy = "Set cluster.interface to the network that this machine shares with the compute nodes."
    if cause.errno in (errno.EADDRINUSE, errno.EACCES):
        remedy = f"Set cluster.port to another than {options['port']}, or to a range like [20000, 20100]."
    raise StudyError(f"The Dask scheduler cannot listen: {cause.strerror}\n{remedy}") from cause
