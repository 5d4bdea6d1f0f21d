"""The product as users get it: installed outside the checkout, from a wheel or from a git URL."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from surrogate_flows.store import read_store

ROOT = Path(__file__).parents[2]


def call(*command, cwd, **env):
    ran = subprocess.run(list(map(str, command)), cwd=cwd, env=os.environ | env, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout + ran.stderr


def files_in(folder):
    return {
        path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts
    }


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_new_then_run_works_once_installed(tmp_path, prefect_api, need, source):
    clone, venv, pip = tmp_path / "clone", tmp_path / "venv", (sys.executable, "-m", "pip")
    for folder in ("surrogate_core", "flows", "examples"):
        shutil.copytree(ROOT / folder, clone / folder, ignore=shutil.ignore_patterns("__pycache__", "*.zarr", "*.runs"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, clone)
    expected = {"surrogate_core": files_in(clone / "surrogate_core"), "surrogate_flows": files_in(clone / "flows")}
    expected["surrogate_flows/examples"] = files_in(clone / "examples")
    if source == "wheel":
        said = call(*pip, "wheel", "--verbose", "--no-deps", "--no-build-isolation", clone, cwd=tmp_path)
        assert "running build_py" in said, "pip hides what setuptools prints"
        assert "Warning: " not in said
        [package] = tmp_path.glob("*.whl")
    else:
        git = (need("git"), "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
        for arguments in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            call(*git, *arguments, cwd=clone)
        package = f"git+{clone.as_uri()}"
    call(
        *pip, "install", "--no-deps", "--no-build-isolation", "--target", tmp_path / "installed", package, cwd=tmp_path
    )
    shutil.rmtree(clone)
    for name, files in expected.items():
        assert files <= files_in(tmp_path / "installed" / name)

    # This environment borrows the dependencies. It runs none of their .pth files, so it cannot see the checkout.
    call(sys.executable, "-m", "venv", "--without-pip", venv, cwd=tmp_path)
    [site] = venv.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(f"{tmp_path / 'installed'}\n{sysconfig.get_path('purelib')}\n")
    surrogate = (venv / "bin/python", tmp_path / "installed/bin/surrogate")
    call(*surrogate, "new", "first", cwd=tmp_path)
    call(
        *surrogate, "run", "first/first.toml", "--budget", 2, "--workers", 1, cwd=tmp_path, PREFECT_API_URL=prefect_api
    )
    assert [row.status for row in read_store(tmp_path / "first/first.zarr").rows] == ["done", "done"]
