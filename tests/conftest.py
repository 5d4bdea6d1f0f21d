"""Fixtures for every test."""

import os
import shutil
from collections.abc import Callable

import pytest

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")


@pytest.fixture(scope="session")
def need() -> Callable[[str], str]:
    """`need("ngspice")` gives the program's path. Without the program the test skips, or fails in CI."""

    def find(program: str) -> str:
        path = shutil.which(program, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
        if path is None:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{program} is not installed")
        return str(path)

    return find
