"""Workers that this process did not start: they come and go, differ in size, and may have a wall time."""

import asyncio
import math
import os
import random
import time
from collections import Counter
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import psutil

from ..system import node
from ..system.errors import StudyError
from ..system.terminal import say
from .pool import ANSWER_SECONDS, Pool

if TYPE_CHECKING:
    from distributed import Client

CORES, GPUS = "surrogate-cores", "surrogate-gpus"
"""The Dask resources by which studies on one scheduler take turns at a worker's cores and GPUs."""
BRIEF_SECONDS = 0.25


async def introduce(dask_worker: Any, count_gpus: bool) -> tuple[str, float, float, int]:
    """On a worker: declare what it has. Gives its name, the seconds it has left and had at first, and its GPUs."""
    gpus = len(await asyncio.to_thread(node.gpus)) if count_gpus else 0
    await dask_worker.set_resources(**{CORES: dask_worker.state.nthreads} | ({GPUS: gpus} if gpus else {}))
    ends = [float(text) for key in (node.JOB_END, "SLURM_JOB_END_TIME") if (text := os.environ.get(key, "")).isdigit()]
    start = psutil.Process().create_time()
    if dask_worker.lifetime:
        ends.append(start + dask_worker.lifetime)
    end = min(filter(None, ends), default=math.inf)
    return str(dask_worker.name), end - time.time(), end - start, gpus


def spare(lifetime: float) -> float:
    """The end of a wall time that is kept free for sending the last result."""
    return min(30.0, 0.05 * lifetime)


@dataclass(frozen=True)
class Worker:
    """What a worker said of itself. `end` is on the driver's monotonic clock, so the two clocks need not agree."""

    name: str = ""
    end: float = math.inf
    lifetime: float = math.inf
    gpus: int = 0
    fault: str = ""

    def can_finish(self, seconds: float) -> bool:
        """Whether an evaluation of this length, started now, ends before the worker does."""
        return time.monotonic() + seconds + spare(self.lifetime) <= self.end


class RemotePool(Pool):
    """A worker has a slot for each `cores` of its threads and `gpus` of its GPUs, up to `most_slots`.

    At most `most_workers` are used. The study stops when for `patience` seconds there are workers, but none that could
    ever run an evaluation.
    """

    def __init__(
        self,
        client: "Client",
        *,
        cores: int = 1,
        gpus: int = 0,
        planned: int = 0,
        outlives: bool = False,
        most_slots: int | None = None,
        most_workers: int | None = None,
        patience: float = 60.0,
    ) -> None:
        super().__init__(client, cores=cores, planned=planned, outlives=outlives)
        self.gpus, self.resources = gpus, {CORES: cores, GPUS: gpus} if gpus else {CORES: cores}
        self.most_slots, self.most_workers, self.patience = most_slots, most_workers, patience
        self.workers: dict[str, Worker] = {}
        self._asked: dict[str, Future[Worker | None]] = {}
        self._chosen: set[str] = set()
        self._room: Counter[str] = Counter()
        self._last_hope = time.monotonic()

    def slots(self, seconds: float) -> dict[str, int]:
        threads = super().slots(seconds)
        self._meet(threads)
        self._check_fit(threads, seconds)
        slots = dict.fromkeys(threads, 0)
        self._room.clear()
        for address, worker in self.workers.items():
            room = min(threads[address] // self.cores, worker.gpus // self.gpus if self.gpus else threads[address])
            self._room[_host(address)] += room
            if not worker.fault and worker.can_finish(seconds):
                slots[address] = min(room, self.most_slots or room)
        return slots if self.most_workers is None else self._choose(slots, self.most_workers)

    def neighbours(self, worker: str) -> int:
        return max(self._room[_host(worker)] - 1, 0)

    def forget(self) -> None:
        """Drop all that is known of the workers."""
        self.workers, self._asked = {}, {}

    def _meet(self, threads: dict[str, int]) -> None:
        """Question new workers in the background, so that a slow one holds up the study only briefly."""
        client: Any = self.client
        self.workers = {address: worker for address, worker in self.workers.items() if address in threads}
        self._asked = {address: answer for address, answer in self._asked.items() if address in threads}
        new = threads.keys() - self.workers.keys() - self._asked.keys()
        for address in new:
            question = _question(client, address, self.gpus > 0)
            self._asked[address] = asyncio.run_coroutine_threadsafe(question, client.loop.asyncio_loop)
        wait([self._asked[address] for address in new], timeout=BRIEF_SECONDS)
        for address in list(self._asked):
            if self._asked[address].done() and (worker := self._asked.pop(address).result()):
                self.workers[address] = worker
                if worker.fault:
                    say(f"The Dask worker {address} is not used: {worker.fault}")

    def _check_fit(self, threads: dict[str, int], seconds: float) -> None:
        faults = [self._unfit(self.workers.get(address), count, seconds) for address, count in threads.items()]
        if not faults or not all(faults):
            self._last_hope = time.monotonic()
        elif time.monotonic() - self._last_hope > self.patience:
            raise StudyError(f"No Dask worker can run an evaluation. Of {next(iter(threads))}: {faults[0]}")

    def _unfit(self, worker: Worker | None, threads: int, seconds: float) -> str:
        if worker is None:
            return ""
        if 0 < threads < self.cores:
            return f"it has {threads} of the {self.cores} threads that cluster.cores and ranks need. Raise --nthreads."
        if not worker.fault and worker.gpus < self.gpus:
            return f"it has {worker.gpus} of the {self.gpus} GPUs that cluster.gpus asks for. {node.GPU_REMEDY}"
        if seconds + spare(worker.lifetime) > worker.lifetime:
            return f"it lives for {worker.lifetime:.0f} s, and an evaluation may take {seconds:.0f} s. Give it longer."
        return worker.fault

    def _choose(self, slots: dict[str, int], most: int) -> dict[str, int]:
        """Keep to the workers in use, and fill their number with the least busy of the others."""
        self._chosen = {address for address in self._chosen if slots.get(address)}
        others = [address for address, count in slots.items() if count and address not in self._chosen]
        if others and len(self._chosen) < most:
            tasks, draw = self.ask("processing"), random.Random()
            others.sort(key=lambda address: (len(tasks.get(address, ())), draw.random()))
            self._chosen.update(others[: most - len(self._chosen)])
        return {address: count if address in self._chosen else 0 for address, count in slots.items()}


def _host(address: str) -> str:
    return address.rpartition(":")[0]


async def _question(client: Any, address: str, count_gpus: bool) -> Worker | None:
    """None if there was no answer, so that it is asked again."""
    try:
        answers = await asyncio.wait_for(
            client.run(introduce, count_gpus=count_gpus, workers=[address]), ANSWER_SECONDS
        )
        name, left, lifetime, gpus = answers[address]
    except (OSError, KeyError):
        return None
    except Exception as error:
        return Worker(fault=f"{error!r}. Install the driver's version of surrogate-flows on every worker.")
    return Worker(name, time.monotonic() + left, lifetime, gpus)
