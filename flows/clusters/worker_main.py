"""The program of a local worker. It runs as a script, so that it imports Dask and nothing of this package."""

import asyncio
import contextlib
import json
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

CLOSE_SECONDS = 5.0

# Dask's defaults suit tasks of milliseconds. Here a worker mostly waits for a child process.
CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.worker.http.routes": [],
    "distributed.diagnostics.nvml": False,
    # The user's settings for other clusters.
    "distributed.worker.lifetime.duration": None,
}


def leave() -> None:
    """End this process and all that it started."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    os._exit(0)


def watch(lifeline: int, driver: int, close: Callable[[], object]) -> None:
    """Close the worker once the driver has closed the pipe or died, and by force if that takes too long."""
    while os.getppid() == driver and not select.select([lifeline], [], [], 2.0)[0]:
        pass
    close()
    time.sleep(CLOSE_SECONDS)
    leave()


async def serve(settings: dict[str, Any]) -> None:
    """Work for the scheduler until it or the driver is gone."""
    loop, dismissed = asyncio.get_running_loop(), asyncio.Event()
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    arguments = (lifeline, os.getppid(), lambda: loop.call_soon_threadsafe(dismissed.set))
    threading.Thread(target=watch, args=arguments, daemon=True).start()
    loop.add_signal_handler(signal.SIGTERM, dismissed.set)

    import dask.config
    from distributed import Security, Worker

    dask.config.set(CONFIG)
    keys = {"tls_ca_file": settings["cert"], "tls_worker_cert": settings["cert"], "tls_worker_key": settings["key"]}
    worker: Any = Worker(
        settings["scheduler"],
        nthreads=settings["threads"],
        security=Security(require_encryption=True, **keys),  # type: ignore[no-untyped-call]
        local_directory=settings["scratch"],
        name=f"local-{os.getpid()}",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
        death_timeout=120,
    )
    await worker
    worker.services.pop("dashboard").stop()  # Every worker opens a web server, which here has no routes.
    ends = [asyncio.create_task(dismissed.wait()), asyncio.create_task(worker.finished())]
    await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
    with contextlib.suppress(Exception):
        await asyncio.wait_for(worker.close(executor_wait=False), CLOSE_SECONDS)
    leave()


if __name__ == "__main__":
    settings = json.loads(sys.stdin.buffer.readline())
    sys.path[:] = settings["path"]
    asyncio.run(serve(settings))
