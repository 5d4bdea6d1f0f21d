"""A Prefect server on a socket that it is handed. It ends by itself when its last user has gone, however that went."""

import os
import socket
import sys
import threading
import time
from pathlib import Path

from . import locks
from .replay import Replaying

_GRACE = 8.0


def main(folder: Path, descriptor: int) -> None:
    unused, serving = threading.Event(), threading.Event()
    threading.Thread(target=_watch, args=(folder, unused, serving), daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app

    config = uvicorn.Config(Replaying(create_app(final=True)), log_level="warning", timeout_graceful_shutdown=1)

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            serving.set()
            return unused.is_set() or await super().on_tick(counter)

    Server(config).run([socket.socket(fileno=descriptor)])
    os._exit(0)


def _watch(folder: Path, unused: threading.Event, serving: threading.Event) -> None:
    """The gate stays shut from the decision to the exit, so nobody joins a server that is on its way out."""
    while True:
        time.sleep(0.1)
        try:
            gate = locks.hold(folder, "gate")
            if locks.is_free(folder, "users"):
                break
            gate.close()
        except OSError:
            break
    unused.set()
    if (folder / "prefect.db").exists() and serving.wait(4 * _GRACE):  # a migration is not cut short
        time.sleep(_GRACE)
    os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
