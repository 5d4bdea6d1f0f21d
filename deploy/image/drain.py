"""Run a Prefect worker, and when asked to stop, end its runs before it: `drain.py COMMAND...`.

By itself the worker exits at once, and the container's end kills each driver. Its run would stay Running in Prefect,
and its store and its deployment would stay locked until their leases lapse.
"""

import contextlib
import signal
import sys

import psutil

SECONDS = 45
"""Within the grace period of compose.yaml and of the manifests."""


def drain(worker: psutil.Process) -> None:
    runs = worker.children()
    for run in runs:
        with contextlib.suppress(psutil.NoSuchProcess):
            run.terminate()
    psutil.wait_procs(runs, SECONDS)
    worker.terminate()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    worker = psutil.Popen(sys.argv[1:])
    try:
        sys.exit(worker.wait())
    except KeyboardInterrupt:
        with contextlib.suppress(psutil.NoSuchProcess):
            drain(worker)
        sys.exit(worker.wait())
