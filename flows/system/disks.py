"""Tell local disks from network file systems, and keep a folder on one that only this account can enter."""

import contextlib
import itertools
import os
import re
import stat
from pathlib import Path

import psutil

SCRATCH = (Path("/var/tmp"), Path("/tmp"), Path("/dev/shm"))
"""The most lasting first. TMPDIR is not asked, since batch systems give each job another."""

_NETWORK = re.compile(
    r"nfs.*|lustre|gpfs|mmfs|cifs|smb.*|beegfs|fhgfs|ceph.*|panfs|(open)?afs|auristorfs|afpfs|webdav|davfs|9p|v9fs"
    r"|glusterfs|gfs2?|ocfs2|orangefs|pvfs2|wekafs|dvs|cvfs|acfs|coda|ncpfs|virtiofs|vboxsf|vmhgfs|prl_fs|drvfs"
    r"|(mac|osx)?fuse.*"
)
_LOCAL_FUSE = re.compile(r"fuseblk.*|fuse\.(fuse-overlayfs|gocryptfs|encfs|cryfs|mergerfs)")
"""Any other FUSE file system is taken to be remote, as most are."""


def is_network(path: Path) -> bool:
    """Whether `path` is on a file system whose locks and mapped files may not be those of one machine."""
    place = path.resolve()
    with contextlib.suppress(OSError, ValueError):
        mounts = [mount for mount in psutil.disk_partitions(all=True) if place.is_relative_to(mount.mountpoint)]
        kind = max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype.lower()
        return bool(_NETWORK.fullmatch(kind)) and not _LOCAL_FUSE.fullmatch(kind)
    return False


def close(folder: Path) -> bool:
    """Close a folder to other accounts. False if it is not this account's, or its file system keeps no modes."""
    with contextlib.suppress(OSError):
        if folder.stat().st_uid == os.geteuid():
            folder.chmod(0o700)
    return _is_private(folder.resolve())


def private_scratch() -> Path | None:
    """This account's folder on a local disk, the same for all its processes. None if the machine has no such disk."""
    name = f"surrogate-flows-{os.geteuid()}"
    disks = [disk for disk in SCRATCH if _keeps_what_is_ours(disk) and not is_network(disk)]
    for disk in disks:
        if made := sorted(filter(_is_private, [disk / name, *disk.glob(f"{name}.*")])):
            return made[0]
    for disk in disks:
        with contextlib.suppress(OSError):
            return _first_unclaimed(disk / name)
    return None


def _first_unclaimed(folder: Path) -> Path:
    """Whatever another account has put under a name is passed over, and never entered or followed."""
    for number in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            folder.mkdir(mode=0o700)
            if not _is_private(folder):
                raise PermissionError(f"{folder} cannot be closed to other accounts")
        if _is_private(folder):
            break
        folder = folder.with_suffix(f".{number}")
    return folder


def _is_private(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        found = folder.lstat()
        return stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077
    return False


def _keeps_what_is_ours(disk: Path) -> bool:
    """Whether other accounts are unable to rename a folder of ours in it."""
    with contextlib.suppress(OSError):
        found = disk.stat()
        return found.st_uid in (0, os.geteuid()) and bool(found.st_mode & stat.S_ISVTX or not found.st_mode & 0o022)
    return False
