"""What each layer may import."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CORE = {"numpy", "scipy", "moocore", "threadpoolctl"}
WORLD = {"os", "pathlib", "shutil", "tempfile", "io", "socket", "urllib", "http", "subprocess", "multiprocessing"}
FLOWS = {
    *("surrogate_core", "numpy", "prefect", "dask", "distributed", "zarr", "xarray", "fsspec"),
    *("pydantic", "jinja2", "markupsafe", "rich", "typer", "plotly", "psutil", "openpyxl", "httpx", "uvicorn"),
    *("scipy", "tornado", "cloudpickle", "dask_jobqueue", "dask_kubernetes", "gest_api"),
}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((str(path.relative_to(ROOT)), alias.name.partition(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield str(path.relative_to(ROOT)), node.module.partition(".")[0]


def test_the_core_imports_only_numerics_and_nothing_that_touches_the_world():
    allowed = CORE | (sys.stdlib_module_names - WORLD - {"pickle"})
    assert [found for found in imports("surrogate_core") if found[1] not in allowed] == []


def test_the_flows_import_only_their_libraries_and_themselves_relatively():
    assert [found for found in imports("flows") if found[1] not in FLOWS | sys.stdlib_module_names] == []


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("surrogate_flows.cli", {"numpy", "scipy", "prefect", "distributed", "zarr"}),
        ("surrogate_flows.simulators", {"scipy", "prefect", "zarr"}),
        ("surrogate_flows.running", {"scipy.stats", "prefect"}),
        ("surrogate_core.study", {"scipy.stats", "pandas", "surrogate_flows"}),
    ],
)
def test_help_workers_and_checks_load_nothing_heavy(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True).stdout
    assert heavy & set(loaded.split()) == set()


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    for folder, name in (("surrogate_core", "surrogate_core"), ("flows", "surrogate_flows")):
        for path in (ROOT / folder).rglob("*.py"):
            assert ".".join([name, *path.parent.relative_to(ROOT / folder).parts]) in listed
