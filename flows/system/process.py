"""Name a process so that another can tell later whether it still runs."""

import contextlib
import os
import socket
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import psutil

_CLOCK_SLACK = 30.0
"""A process's start time is derived from the boot time, which moves when the clock is set."""


@dataclass(frozen=True)
class Process:
    host: str
    pid: int
    born: float
    realm: str
    """Tells apart the boots and containers of one host name, in which the same number means another process."""

    @classmethod
    def of(cls, pid: int) -> Self:
        return cls(socket.gethostname(), pid, psutil.Process(pid).create_time(), _realm())

    @property
    def here(self) -> bool:
        return self.host == socket.gethostname() and self.realm == _realm()

    @property
    def gone(self) -> bool:
        """Whether it is known to have ended. Of a process elsewhere nothing is known."""
        if not self.here:
            return False
        try:
            process = psutil.Process(self.pid)
            return bool(
                process.status() == psutil.STATUS_ZOMBIE or abs(process.create_time() - self.born) > _CLOCK_SLACK
            )
        except psutil.NoSuchProcess:
            return True
        except psutil.AccessDenied:
            return False


def _realm() -> str:
    with contextlib.suppress(OSError):
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {os.readlink('/proc/self/ns/pid')}"
    return ""
