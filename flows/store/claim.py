"""The single writer's claim on a store.

Claims are numbered, and the highest one counts. Taking the store is creating the next number, which only one process
can do. A claim lapses when its process is known to have ended, or when it has not been renewed for `LEASE` seconds.
"""

import contextlib
import getpass
import json
import os
import threading
import time
from dataclasses import asdict, dataclass
from datetime import datetime

from ..system.errors import StudyError
from ..system.process import Process
from .files import Files

LEASE = 60.0
_FOLDER = "eval_log/claims"
_RELEASED: set[tuple[Process, float]] = set()
"""This process's own ended claims, which an outage may have kept from being marked so in the store."""


class StoreHeld(StudyError):
    """Another process writes to the store."""


class ClaimLost(StudyError):
    """Another process took the store over while this one was silent."""


@dataclass(frozen=True)
class Holder:
    process: Process
    user: str
    since: float
    until: float

    def __str__(self) -> str:
        since = datetime.fromtimestamp(self.since).strftime("%Y-%m-%d %H:%M:%S")
        return f"process {self.process.pid} of {self.user} on {self.process.host}, since {since}"


def holder(files: Files) -> Holder | None:
    """Who holds the store now."""
    return _holder(files, _latest(files))


class Claim:
    """Taken on construction, and renewed by a thread until `release`."""

    def __init__(self, files: Files) -> None:
        self._files, self._since = files, time.time()
        latest = _latest(files)
        self.epoch = latest + 1
        other = _holder(files, latest)
        if other or not files.create(_key(self.epoch), self._record(LEASE)) or _latest(files) != self.epoch:
            raise StoreHeld(
                f"{files.location} is in use by {other or holder(files) or 'another process'}. Wait for it or end it; "
                f"if it has died, its claim lapses by itself within {LEASE:g} s."
            )
        files.fence(self.epoch)
        files.delete([_key(epoch) for epoch in _epochs(files) if epoch < self.epoch])
        self._released = threading.Event()
        self._renewing = threading.Thread(target=self._renew, name="store claim", daemon=True)
        self._renewing.start()

    def check(self) -> None:
        """Raise `ClaimLost` unless this is still the highest claim."""
        latest = _latest(self._files)
        if latest < self.epoch:
            raise OSError(f"{self._files.location} has been moved or removed")
        if latest > self.epoch:
            raise ClaimLost(
                f"{self._files.location} was taken over by {holder(self._files) or 'another process'} while this one "
                "was paused. This one writes nothing more; saved results are picked up by the next run."
            )

    def release(self) -> None:
        self._released.set()
        self._renewing.join()
        _RELEASED.add((Process.of(os.getpid()), self._since))
        self._extend(-LEASE)

    def _renew(self) -> None:
        while not self._released.wait(LEASE / 6):
            self._extend(LEASE)

    def _extend(self, seconds: float) -> None:
        with contextlib.suppress(OSError, ClaimLost):
            self.check()
            self._files.write({_key(self.epoch): self._record(seconds)})

    def _record(self, seconds: float) -> bytes:
        until = time.time() + seconds if seconds > 0 else 0.0
        return json.dumps(asdict(Holder(Process.of(os.getpid()), _user(), self._since, until))).encode()


def _key(epoch: int) -> str:
    return f"{_FOLDER}/{epoch:08d}.json"


def _epochs(files: Files) -> list[int]:
    return [int(name[:-5]) for name in files.names(_FOLDER) if name.endswith(".json") and name[:-5].isdigit()]


def _latest(files: Files) -> int:
    return max(_epochs(files), default=0)


def _holder(files: Files, epoch: int) -> Holder | None:
    try:
        record = json.loads(files.read(_key(epoch)) or b"")
        found = Holder(**record | {"process": Process(**record["process"])})
        ended = found.until <= time.time() or (found.process, found.since) in _RELEASED
        return None if ended or found.process.gone else found
    except (ValueError, TypeError, KeyError):
        return None


def _user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        return f"user {os.getuid()}"
