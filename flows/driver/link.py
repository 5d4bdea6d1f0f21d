"""The calls to Dask. None waits for a task, and none waits without a limit."""

import asyncio
import concurrent.futures
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

from surrogate_core.data.history import Row

from .. import simulators
from ..clusters import Pool
from ..simulators.worker.broadcast import everywhere
from ..system.errors import StudyError
from .workload import Workload

Answer = concurrent.futures.Future[Any]


class Link:
    """One connection's worth of the study on a cluster. After the scheduler was lost, make a new one."""

    def __init__(self, pool: Pool, workload: Workload) -> None:
        self._pool, self._workload = pool, workload
        self._client: Any = pool.client
        self._handle = simulators.attach(pool.client, workload.simulator, workload.study_id)

    def held(self) -> dict[int, str]:
        """The worker of each evaluation that an earlier driver left running, or finished on a worker's own disk."""
        workload = self._workload
        answers = self._everywhere(simulators.holding, workload.study_id, workload.token, workload.own_tokens)
        found = sorted((running, id, worker) for worker, ids in answers.items() for id, running in ids.items())
        return {id: worker for _, id, worker in found}

    def preflight(self, worker: str) -> Answer:
        """What the simulator lacks on that worker, or ""."""
        check = partial(simulators.preflight, needs=self._workload.needs)
        return self._submit("preflight", check, [self._handle], worker, None)[0]

    def send(self, rows: list[Row], worker: str) -> list[Answer]:
        """One Dask task for each row. Its key is new every time, so that Dask merges and remembers nothing."""
        jobs = [self._workload.job(row, self._handle, self._pool.neighbours(worker)) for row in rows]
        return self._submit("evaluation", simulators.evaluate, jobs, worker, self._pool.resources)

    def cancel(self) -> None:
        """End the study's simulators on every worker."""
        self._everywhere(simulators.cancel, self._workload.study_id)

    def detach(self) -> None:
        simulators.detach(self._client, self._handle)

    def _submit(self, name: str, task: Callable[[Any], Any], items: list[Any], worker: str, needs: Any) -> list[Answer]:
        if self._client.status != "running":
            raise OSError("the connection to the Dask scheduler is closed")
        keys = [f"{name}-{uuid.uuid4().hex}" for _ in items]
        futures = self._client.map(task, items, key=keys, workers=[worker], resources=needs)
        return [asyncio.run_coroutine_threadsafe(_result(future), self._client.loop.asyncio_loop) for future in futures]

    def _everywhere(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        answers = everywhere(self._client, function, *arguments)
        for worker, answer in answers.items():
            if isinstance(answer, ImportError):
                raise StudyError(f"Worker {worker} lacks a package ({answer}). Install surrogate-flows there too.")
        return {worker: answer for worker, answer in answers.items() if not isinstance(answer, BaseException)}


async def _result(future: Any) -> Any:
    try:
        return await future
    finally:
        future.release()
