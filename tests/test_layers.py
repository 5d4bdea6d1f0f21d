"""What each layer may import."""

import ast
import graphlib
import re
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
    *("scipy", "tornado", "cloudpickle", "dask_jobqueue", "dask_kubernetes", "kr8s", "gest_api", "regex"),
}
ORDER = {
    "surrogate_core": [
        *("base", "spec", "kriging", "data", "sampling", "surrogates", "acquisition", "optimisers", "calibration"),
        *("uncertainty", "analysis", "goals", "strategies", "notebook", "study", "problems"),
    ],
    "flows": [
        *("system", "tables", "studyfile", "clusters", "simulators", "store", "exchange", "report", "driver"),
        *("console", "orchestration", "running", "checking", "deployment", "gest", "cli", "__main__"),
    ],
}
"""Each part of a package may import only those before it."""


def nodes(folder, kind):
    for path in sorted((ROOT / folder).rglob("*.py")):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kind))


def own_imports(folder):
    """Pairs of a file and a file of the same package that it imports, also late or only for its types."""
    for path, node in nodes(folder, ast.ImportFrom):
        if node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                places = (base / alias.name, base)
                files = (file for place in places for file in (place.with_suffix(".py"), place / "__init__.py"))
                yield path.relative_to(ROOT / folder), next(filter(Path.exists, files)).relative_to(ROOT / folder)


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


@pytest.mark.parametrize("folder", ORDER)
def test_the_top_of_a_package_holds_only_its_listed_parts(folder):
    parts = {path.relative_to(ROOT / folder).parts[0].removesuffix(".py") for path in (ROOT / folder).rglob("*.py")}
    assert parts == {"__init__", *ORDER[folder]}


@pytest.mark.parametrize("folder", ORDER)
def test_a_part_imports_only_those_before_it(folder):
    def rank(path):
        return [*ORDER[folder], "__init__"].index(path.parts[0].removesuffix(".py"))

    assert [(str(a), str(b)) for a, b in own_imports(folder) if rank(b) > rank(a)] == []


@pytest.mark.parametrize("folder", ORDER)
def test_no_files_import_each_other_in_a_circle(folder):
    graph = graphlib.TopologicalSorter()
    for path, imported in own_imports(folder):
        graph.add(path, imported)
    assert len(list(graph.static_order())) > 50


def test_only_kriging_touches_its_private_names():
    package = ROOT / "surrogate_core" / "kriging"
    names = {node.name for _, node in nodes(package, ast.FunctionDef)}
    names |= {node.target.id for _, node in nodes(package, ast.AnnAssign) if isinstance(node.target, ast.Name)}
    private = {name for name in names if name.startswith("_") and not name.endswith("__")}
    assert {"_factor", "_fitted", "_L", "_tune"} <= private
    for folder in ORDER:
        for path, node in nodes(folder, ast.Attribute | ast.keyword | ast.alias):
            name = getattr(node, "attr", None) or getattr(node, "arg", None) or getattr(node, "name", None)
            own = isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("self", "cls")
            assert own or name not in private or package in path.parents, f"{path}:{node.lineno}"


def test_the_flows_import_nothing_that_prefect_keeps_to_itself():
    inner = re.compile(r"prefect(\..*)?\.(_|worker\b|handlers\b)")
    names = [f"{node.module}.{alias.name}" for _, node in nodes("flows", ast.ImportFrom) for alias in node.names]
    names += [alias.name for _, node in nodes("flows", ast.Import) for alias in node.names]
    assert list(filter(inner.match, names)) == []


def test_the_flows_leave_the_search_to_the_core():
    inner = {"Gate", "Context", "maximise", "fit", "propose"}
    assert [str(path) for path, node in nodes("flows", ast.alias) if node.name in inner] == []


def test_only_the_goals_ask_how_many_objectives_there_are():
    for folder in ORDER:
        for path, node in nodes(folder, ast.Compare):
            counts = re.match(r"len\([\w.]*objectives\) (?:(?:[>=!]=?) 1|(?:<|>=) 2)$", ast.unparse(node))
            assert not counts or path.parent.name == "goals", f"{path}:{node.lineno}"


def test_every_named_number_in_the_core_has_words_beside_it():
    for path, module in nodes("surrogate_core", ast.Module):
        lines = ["", *path.read_text().splitlines(), ""]
        for node in (node for node in module.body if isinstance(node, ast.Assign) and "problems" not in path.parts):
            if re.match(r"[A-Z_0-9, =]+ = [-(]*[0-9]", lines[node.lineno]):
                explained = "#" in lines[node.lineno - 1] + lines[node.lineno] or '"""' in lines[node.end_lineno + 1]
                assert explained, f"{path}:{node.lineno}"


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("surrogate_flows.cli", {"numpy", "scipy", "prefect", "distributed", "zarr"}),
        ("surrogate_flows.simulators", {"scipy", "prefect", "zarr"}),
        ("surrogate_flows.running", {"scipy.stats", "prefect"}),
        ("surrogate_core.study", {"scipy.stats", "pandas", "surrogate_flows"}),
    ],
)
@pytest.mark.slow
def test_help_workers_and_checks_load_nothing_heavy(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True).stdout
    assert heavy & set(loaded.split()) == set()


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    for folder, name in (("surrogate_core", "surrogate_core"), ("flows", "surrogate_flows")):
        for path in (ROOT / folder).rglob("*.py"):
            assert ".".join([name, *path.parent.relative_to(ROOT / folder).parts]) in listed
