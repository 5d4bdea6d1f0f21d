"""Where the local server keeps its SQLite database and its locks, and how it opens a database that it did not write."""

import contextlib
import hashlib
import os
import shutil
import socket
import sqlite3
import tempfile
from pathlib import Path

import prefect

from ..system import disks
from ..system.home import home
from ..system.terminal import say
from . import locks

NAME = "prefect.db"


def private_folder() -> Path:
    """The home, if SQLite is safe there and others can be shut out. Else a folder for it on a local disk."""
    folder = home()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    closed = disks.close(folder)
    if closed and not disks.is_network(folder) and locks.work_in(folder):
        return folder
    if (scratch := disks.private_scratch()) is None:
        if closed:
            return folder
        raise PermissionError("the folder cannot be closed to other accounts")
    local = scratch / hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:16]
    local.mkdir(exist_ok=True, mode=0o700)
    with locks.hold(local, "gate"):
        if not (local / NAME).exists() and locks.is_free(local, "server"):
            _carry_over([folder / socket.gethostname() / NAME, folder / NAME], local / NAME)
    return local


def _carry_over(candidates: list[Path], target: Path) -> None:
    """Copy the newest database with its journal. SQLite opens only the copy, and the original stays."""
    if not (found := [path for path in candidates if os.access(path, os.R_OK)]):
        return
    source = max(found, key=os.path.getmtime)
    with tempfile.TemporaryDirectory(dir=target.parent) as aside:
        copy = Path(aside, NAME)
        try:
            shutil.copyfile(source, copy)
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(f"{source}-wal", f"{copy}-wal")
            with contextlib.closing(sqlite3.connect(copy)) as database:
                if (verdict := database.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                    raise sqlite3.DatabaseError(verdict)
        except (OSError, sqlite3.Error) as error:
            say(f"Warning: {source} cannot be copied ({error}), so Prefect starts without its earlier runs.")
            return
        for left in target.parent.glob(f"{NAME}-*"):
            left.unlink()
        copy.replace(target)
    say(f"Prefect's database cannot be used in {source.parent}. It continues from a copy in {target.parent}.")


def settings(folder: Path) -> dict[str, str]:
    """What this version of Prefect needs to start on a database that a newer one has migrated."""
    if not (folder / NAME).exists():
        return {}
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(folder / NAME)) as database:
        if all(_is_known(revision) for (revision,) in database.execute("SELECT version_num FROM alembic_version")):
            return {}
        if _fits(database):
            return {"PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false"}
        own = folder / f"prefect-{prefect.__version__}.db"
        say(f"A newer Prefect has changed {folder / NAME}. Until you upgrade, this one keeps its runs in {own.name}.")
        return {"PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{own}"}
    return {}


def _is_known(revision: str) -> bool:
    """Where the migrations cannot be found, the server is left to judge."""
    scripts = sorted(Path(prefect.__file__).parent.glob("server/database/*/versions/sqlite/*.py"), reverse=True)
    return not scripts or any(revision.encode() in script.read_bytes() for script in scripts)


def _fits(database: sqlite3.Connection) -> bool:
    """Whether the database has every column that this Prefect uses, and demands no other."""
    try:
        from prefect.server.database.orm_models import Base

        tables = {name: set(table.columns.keys()) for name, table in Base.metadata.tables.items()}
    except Exception:  # Prefect does not promise this module
        return False
    for name, ours in tables.items():
        query = 'SELECT name, "notnull" AND dflt_value IS NULL FROM pragma_table_info(?)'
        required = dict(database.execute(query, [name]))
        if ours - required.keys() or any(required[column] for column in required.keys() - ours):
            return False
    return True
