"""Let evaluations finish on a worker that has lost its scheduler.

Dask ends such a worker. Put off until the receipts are on the shared disk, that costs no run: whoever is sent the same
evaluation meanwhile waits for its turn, and then finds the receipt.
"""

import asyncio
import os
from pathlib import Path
from typing import Any

from distributed.comm.addressing import get_address_host_port

from ...system.node import JOB_END
from .. import receipts
from . import unclaimed

_LOST = ("worker-handle-scheduler-connection-broken", "worker-heartbeat-missing", "scheduler-remove-worker")
"""Dask's reasons for closing a worker that nobody meant to end."""
_LOOK_SECONDS = 0.5


def outlast(worker: Any) -> None:
    """Have the worker put off such an end. Any other, such as a shutdown or a signal, stays prompt."""
    close = worker.close
    if getattr(close, "outlasts", False):
        return

    async def close_when_saved(*arguments: Any, **options: Any) -> Any:
        if options.get("reason") in _LOST and worker.status.name in ("running", "paused"):
            while await asyncio.to_thread(_has_work_to_save) and not await _is_abandoned(worker):
                await asyncio.sleep(_LOOK_SECONDS)
        return await close(*arguments, **options)

    close_when_saved.outlasts = True  # type: ignore[attr-defined]
    worker.close = worker.stream_handlers["close"] = close_when_saved


def _has_work_to_save() -> bool:
    """A result on the worker's own disk would go with the worker."""
    return any(receipts.is_marked(Path(job.runs), job.study_id) for job in unclaimed.running_jobs())


async def _is_abandoned(worker: Any) -> bool:
    """Whether this is a batch job whose driver has died: the scheduler's host then answers, but refuses."""
    if JOB_END not in os.environ:
        return False
    try:
        _, line = await asyncio.wait_for(asyncio.open_connection(*get_address_host_port(worker.scheduler.address)), 5)
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    line.close()
    await asyncio.sleep(5)
    return False
