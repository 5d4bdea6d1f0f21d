"""The file locks through which studies share one Prefect server. The system frees a dead process's locks.

gate    held while deciding whether to start the server or to stop it
users   held, shared, by every command that uses the server
server  held by the server for as long as it lives

They are kept off network file systems, where a lock may be refused or be seen by one machine only.
"""

import fcntl
from pathlib import Path
from typing import IO


def take(folder: Path, name: str, shared: bool = False, wait: bool = True) -> IO[bytes] | None:
    """The open file that holds the lock until it is closed, or None if the lock is taken and this is not to wait."""
    file = open(folder / f"{name}.lock", "a+b")  # noqa: SIM115  # NFS shares a lock only on a readable file
    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        file.close()
        return None
    except OSError:
        file.close()
        raise
    return file


def hold(folder: Path, name: str, shared: bool = False) -> IO[bytes]:
    file = take(folder, name, shared)
    assert file is not None
    return file


def is_free(folder: Path, name: str) -> bool:
    file = take(folder, name, wait=False)
    if file:
        file.close()
    return file is not None


def work_in(folder: Path) -> bool:
    """Whether the folder's file system has locks at all. NFS without its lock daemon and Lustre may have none."""
    try:
        is_free(folder, "gate")
    except OSError:
        return False
    return True
