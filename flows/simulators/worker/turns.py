"""One process at a time runs an evaluation, also across nodes.

A file lock says at once that its holder has died, but some file systems have none, and others keep each node's locks
to itself. So the holder also keeps renewing a lease, whose silence is timed on the waiter's own clock.
"""

import fcntl
import json
import os
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from ...system.process import Process
from ..receipts import LEASE, LOCK
from .launcher import Stop

RENEW_SECONDS = 10.0
DEAD_SECONDS = 45.0
"""The silence after which a holder elsewhere is taken for dead, if no lock speaks for it."""
FROZEN_SECONDS = 300.0
"""The silence after which even one that is known to live is no longer waited for."""

_threads: weakref.WeakValueDictionary[Path, threading.Semaphore] = weakref.WeakValueDictionary()
_threads_lock = threading.Lock()
_leases: set[Path] = set()


@contextmanager
def turn(folder: Path, stop: Stop, patience: float) -> Iterator[None]:
    """Wait while another thread or process has the evaluation in `folder`; for a process, `patience` at most."""
    with _threads_lock:
        among_threads = _threads.setdefault(folder, threading.Semaphore())
    while not among_threads.acquire(timeout=0.1):
        stop.check()
    try:
        with (folder / LOCK).open("ab", buffering=0) as lock:  # NFS locks only a file that is open for writing.
            _wait(lock.fileno(), folder / LEASE, stop, time.monotonic() + patience)
            with _leased(folder / LEASE):
                yield
    finally:
        among_threads.release()


def _wait(lock: int, lease: Path, stop: Stop, deadline: float) -> None:
    heard, since, pause = b"", time.monotonic(), 0.05
    while time.monotonic() < deadline:
        locked_out, record = _held_elsewhere(lock), _read(lease)
        if record != heard:
            heard, since = record, time.monotonic()
        holder = _holder(record)
        if not locked_out and (holder is None or holder.gone or holder == _this_process()):
            return
        if time.monotonic() - since > (FROZEN_SECONDS if locked_out or (holder and holder.here) else DEAD_SECONDS):
            return
        stop.requested.wait(pause := min(2 * pause, 1.0))
        stop.check()


def _held_elsewhere(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError | PermissionError)  # Any other is from a file system without locks.
    return False


def _read(lease: Path) -> bytes:
    """Listing the folder first makes NFS forget that the lease, or the receipt beside it, was not there before."""
    try:
        return lease.read_bytes() if lease.name in os.listdir(lease.parent) else b""
    except OSError:
        return b""


def _holder(record: bytes) -> Process | None:
    try:
        return Process(**json.loads(record)["process"])
    except (ValueError, TypeError, KeyError):
        return None


@contextmanager
def _leased(lease: Path) -> Iterator[None]:
    _write(lease, os.O_CREAT)
    with _threads_lock:
        _leases.add(lease)
        _start_renewing()
    try:
        yield
    finally:
        _leases.discard(lease)
        with suppress(OSError):
            lease.unlink()


@cache
def _start_renewing() -> None:
    """One thread renews all the leases of this process. It creates none, lest it bring back one that has just ended."""

    def renew() -> None:
        while True:
            time.sleep(RENEW_SECONDS)
            for lease in _leases.copy():
                _write(lease, 0)

    threading.Thread(target=renew, name="evaluation leases", daemon=True).start()


def _write(lease: Path, flags: int) -> None:
    """In place and at one length, so that a reader never finds it empty."""
    record = json.dumps({"process": vars(_this_process()), "renewed": time.time()}).ljust(512).encode()
    with suppress(OSError), open(os.open(lease, os.O_WRONLY | flags, 0o666), "wb", buffering=0) as file:
        file.write(record)


@cache
def _this_process() -> Process:
    return Process.of(os.getpid())
