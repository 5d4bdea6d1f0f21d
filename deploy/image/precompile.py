"""Write bytecode for the modules that the services load, and fail the build if one of them does not import.

A container cannot keep bytecode, so each process would compile these again. Most other modules are never loaded.
"""

import ast
import compileall
import os
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

PRODUCT = ("surrogate_core", "surrogate_flows")
# These load their own parts by name: commands, database migrations and dashboards.
WHOLE = (*PRODUCT, "prefect", "distributed")
SERVICES = (
    "aiobotocore.session",
    "alembic.command",
    "asyncpg",
    "dask.array",
    "dask.cli",
    "dask_kubernetes.operator",
    "distributed.cli.dask_scheduler",
    "distributed.cli.dask_worker",
    "distributed.dashboard.scheduler",
    "prefect.cli",
    "prefect.server.api.server",
    "prefect.workers.process",
    "s3fs",
    "sqlalchemy.dialects.postgresql.asyncpg",
    "uvicorn.protocols.http.auto",
    "uvicorn.protocols.websockets.auto",
)


def folder(package: str) -> Path:
    return Path(find_spec(package).origin).parent


def imported_by(package: str) -> Iterator[str]:
    """Every installed module that the package names, also inside its functions."""
    for path in folder(package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            else:
                names = [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            yield from (name for name in names if find_spec(name.partition(".")[0]))


if __name__ == "__main__":
    sys.dont_write_bytecode = False
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(HOME=home, PREFECT_HOME=home, DO_NOT_TRACK="1")
        for name in sorted({*SERVICES, *(name for package in PRODUCT for name in imported_by(package))}):
            import_module(name)
    sys.exit(not all(compileall.compile_dir(folder(package), quiet=1) for package in WHOLE))
