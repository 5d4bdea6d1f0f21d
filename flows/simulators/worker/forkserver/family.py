"""Waiting for child processes, and ending all their descendants."""

import contextlib
import ctypes
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Callable, Collection
from typing import Any

ENDING_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
SWEEP_SECONDS = 20.0
"""How long to wait for killed processes. One that is stuck in the kernel dies when it comes out."""

LIBC = ctypes.CDLL(None)
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


def spawn(work: Callable[[], object]) -> int:
    """Fork a process that does `work` and exits, and return its id."""
    if pid := os.fork():
        return pid
    try:
        work()
        os._exit(0)
    except BaseException:
        sys.excepthook(*sys.exc_info())
        sys.stderr.flush()
    finally:
        os._exit(1)


def end_with_parent() -> None:
    """Ask for SIGTERM when the parent dies, where the system offers that."""
    if sys.platform == "linux":
        LIBC.prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM), 0, 0, 0)


class Family:
    """The descendants of this process, and the signals that it receives.

    On Linux, orphans are handed to this process, so none escapes. Elsewhere the process tree is noted every second,
    which misses only a process that leaves its group and loses its parent within that time.
    """

    def __init__(self) -> None:
        self.adopts = sys.platform == "linux" and LIBC.prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0
        self.told_to_end = False
        self._noted: set[Any] = set()
        self._alarm, self._bell = os.pipe()
        os.set_blocking(self._bell, False)
        signal.set_wakeup_fd(self._bell, warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, *ENDING_SIGNALS):
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _: object) -> None:
        self.told_to_end |= number != signal.SIGCHLD

    def leave(self) -> None:
        """In a forked child, undo the parent's handling of signals."""
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGCHLD, *ENDING_SIGNALS):
            signal.signal(number, signal.SIG_DFL)
        os.close(self._alarm)
        os.close(self._bell)

    def wait(self, line: socket.socket | None, seconds: float = 3600.0) -> bool:
        """Sleep until a signal comes, `line` can be read, or `seconds` at most. Return whether it can be read."""
        watched: list[Any] = [self._alarm] if line is None else [self._alarm, line]
        ready = select.select(watched, [], [], max(0.0, min(seconds, 3600.0 if self.adopts else 1.0)))[0]
        if self._alarm in ready:
            os.read(self._alarm, 4096)
        if not ready:
            self.note()
        return line in ready

    def note(self) -> None:
        """Remember the descendants, where they would be out of sight once their parent has gone."""
        if not self.adopts:
            import psutil

            self._noted = {p for p in self._noted if p.is_running()} | set(psutil.Process().children(recursive=True))

    def reap(self) -> tuple[dict[int, int], bool]:
        """The exit codes of the children that have ended (minus the signal, if by one), and whether any is left."""
        ended: dict[int, int] = {}
        while True:
            try:
                pid, status = os.waitpid(-1, os.WNOHANG)
            except ChildProcessError:
                return ended, False
            if not pid:
                return ended, True
            ended[pid] = os.waitstatus_to_exitcode(status)

    def sweep(self) -> None:
        """Kill every descendant, and return once they are gone."""
        for process in self._noted:
            with contextlib.suppress(Exception):
                process.kill()
        self._noted.clear()
        deadline = time.monotonic() + SWEEP_SECONDS
        while self.reap()[1] and time.monotonic() < deadline:
            kill_children()
            self.wait(None, 0.05)


def kill_children(spared: Collection[int] = ()) -> int:
    """Kill the children of this process, each with its own process group if it has one, and count them."""
    victims = [pid for pid in children() if pid not in spared]
    for pid in victims:
        signal_group(pid, signal.SIGKILL)
    return len(victims)


def signal_group(pid: int, number: int) -> None:
    """Signal the group that the child `pid` leads, or the child alone if it leads none."""
    try:
        os.killpg(pid, number)
    except OSError:
        with contextlib.suppress(OSError):
            os.kill(pid, number)


def children() -> list[int]:
    """The ids of this process's children."""
    try:
        with open(f"/proc/self/task/{os.getpid()}/children") as listing:
            return [int(pid) for pid in listing.read().split()]
    except OSError:
        import psutil

        return [child.pid for child in psutil.Process().children()]
