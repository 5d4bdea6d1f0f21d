"""Where the local server's database and locks go, and which database it opens."""

import contextlib
import errno
import fcntl
import os
import shutil
import sqlite3
import struct
from types import SimpleNamespace

import psutil
import pytest

from surrogate_flows.orchestration import database, locks
from surrogate_flows.system import disks
from surrogate_flows.system.home import home


@pytest.fixture
def mount(tmp_path, monkeypatch):
    """`mount("nfs")` has the system list the home as that. The machine's local disk is tmp_path/scratch."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(disks, "SCRATCH", (tmp_path / "absent", tmp_path / "scratch"))
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home/me"))

    def mount(kind):
        table = [("/", "ext4"), (tmp_path / "home", "autofs"), (tmp_path / "home", kind), (tmp_path / "scr", "nfs")]
        listed = [SimpleNamespace(mountpoint=str(place), fstype=kind) for place, kind in table]
        monkeypatch.setattr(psutil, "disk_partitions", lambda all: listed)

    return mount


@pytest.mark.skipif(not hasattr(fcntl, "F_OFD_SETLK"), reason="needs Linux")
def test_the_locks_work_as_locks_on_byte_ranges_which_nfs_makes_of_them(tmp_path, monkeypatch):
    def flock(file, operation):
        kind = fcntl.F_RDLCK if operation & fcntl.LOCK_SH else fcntl.F_WRLCK
        command = fcntl.F_OFD_SETLK if operation & fcntl.LOCK_NB else fcntl.F_OFD_SETLKW
        fcntl.fcntl(file, command, struct.pack("hhqqi4x", kind, 0, 0, 0, 0))

    monkeypatch.setattr(fcntl, "flock", flock)
    with locks.hold(tmp_path, "users", shared=True), locks.hold(tmp_path, "users", shared=True):
        assert not locks.is_free(tmp_path, "users")
    assert locks.is_free(tmp_path, "users")


@pytest.mark.parametrize(
    "kind", ["nfs", "nfs4", "lustre", "gpfs", "cifs", "smbfs", "beegfs", "ceph", "panfs", "afs", "9p", "fuse.sshfs"]
)
def test_a_network_home_gets_a_private_local_folder_and_no_lock(mount, kind, tmp_path):
    mount(kind)
    folder = database.private_folder()
    assert folder.is_relative_to(tmp_path / "scratch")
    assert folder.parent.stat().st_mode & 0o777 == 0o700
    assert home() == tmp_path / "home/me/surrogate-flows"
    assert list(home().iterdir()) == []


@pytest.mark.parametrize("kind", ["ext4", "xfs", "apfs", "overlay", "fuseblk", "fuse.fuse-overlayfs"])
def test_a_local_home_is_used_and_closed(mount, kind):
    mount(kind)
    home().mkdir(parents=True, mode=0o755)
    assert database.private_folder() == home()
    assert home().stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_home_without_locks_is_left_whatever_its_kind(mount, number, monkeypatch, tmp_path):
    def flock(file, operation, real=fcntl.flock):
        if file.name.startswith(str(home())):
            raise OSError(number, os.strerror(number))
        real(file, operation)

    mount("unheard-of")
    monkeypatch.setattr(fcntl, "flock", flock)
    assert database.private_folder().is_relative_to(tmp_path / "scratch")


def test_the_folder_follows_the_home_and_not_the_job(mount, monkeypatch, tmp_path):
    mount("nfs")
    folder = database.private_folder()
    (tmp_path / "link").symlink_to(tmp_path / "home/me")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "link"))
    assert database.private_folder() == folder
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home/other"))
    assert database.private_folder() != folder


@pytest.mark.parametrize("trap", ["link", "open folder", "file", "foreign folder"])
def test_what_somebody_else_put_there_first_is_passed_over_for_good(mount, trap, tmp_path):
    taken, bait = tmp_path / f"scratch/surrogate-flows-{os.geteuid()}", tmp_path / "bait"
    bait.mkdir(mode=0o700)
    if trap == "link":
        taken.symlink_to(bait)
    elif trap == "file":
        taken.touch()
    elif trap == "open folder":
        taken.mkdir()
        taken.chmod(0o777)
    elif os.geteuid():
        pytest.skip("only root can give a folder away")
    else:
        taken.mkdir(mode=0o700)
        os.chown(taken, 65534, 65534)
    mount("nfs")
    folder = database.private_folder()
    assert folder.resolve().parent == taken.with_suffix(".1")
    taken.rename(tmp_path / "gone")
    assert database.private_folder() == folder


def test_a_database_carries_over_once_with_what_its_journal_holds(mount, tmp_path):
    mount("nfs")
    home().mkdir(parents=True)
    with contextlib.closing(sqlite3.connect(tmp_path / "prefect.db")) as killed:
        killed.executescript("PRAGMA journal_mode = WAL; CREATE TABLE runs (id); INSERT INTO runs VALUES (1)")
        for name in ("prefect.db", "prefect.db-wal"):
            shutil.copy(tmp_path / name, home())
    for expected in (1, 2):
        with contextlib.closing(sqlite3.connect(database.private_folder() / "prefect.db")) as carried:
            assert carried.execute("SELECT count(*) FROM runs").fetchone() == (expected,)
            carried.executescript("INSERT INTO runs VALUES (2)")
    assert sorted(path.name for path in home().iterdir()) == ["prefect.db", "prefect.db-wal"]


def test_a_damaged_database_is_named_and_left_behind(mount, capsys):
    mount("nfs")
    home().mkdir(parents=True)
    (home() / "prefect.db").write_text("no database" * 100)
    assert not (database.private_folder() / "prefect.db").exists()
    assert f"{home() / 'prefect.db'} cannot be copied" in capsys.readouterr().err


@pytest.mark.slow
def test_a_newer_prefects_database_that_does_not_fit_is_left_alone(tmp_path, capsys):
    with contextlib.closing(sqlite3.connect(tmp_path / "prefect.db")) as newer:
        newer.executescript("CREATE TABLE alembic_version AS SELECT 'f00df00d' AS version_num")
    before = (tmp_path / "prefect.db").read_bytes()
    (url,) = database.settings(tmp_path).values()
    assert url.startswith(f"sqlite+aiosqlite:///{tmp_path}/prefect-3.")
    assert "Until you upgrade" in capsys.readouterr().err
    assert (tmp_path / "prefect.db").read_bytes() == before
