"""Write `stores/`. Run it with the interpreter of release c1e332d: the archives stand for what that release left.

Each archive holds a study file, its store stopped in mid-study, the exported models and what the release read back.
"""

import contextlib
import io
import json
import math
import shutil
import tarfile
import tempfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from surrogate_core import Study
from surrogate_flows.cli import app

VARIABLES = "a = { lower = 0, upper = 1 }\nb = { lower = 0.1, upper = 10, scale = 'log' }"
MIXED = VARIABLES + "\nn = { lower = 1, upper = 4, type = 'integer' }\nm = { choices = ['stål', 'ti64'] }"
OPTIMUM = "f = { goal = 'minimize' }\ng = { at_most = 0.8 }"
LIMITS = "f = { at_most = 0.3 }\ng = { at_least = 0.2, at_most = 0.8 }"
FRONT = "f = { goal = 'minimize' }\ng = { goal = 'minimize' }"
MODEL = "f = { goal = 'model' }\ng = { goal = 'model' }"
STUDIES = {  # variables, outputs, strategy, rows
    "optimum": (MIXED, OPTIMUM, "name = 'auto'", 22),
    "limits": (VARIABLES, LIMITS, "name = 'auto'", 14),
    "front": (VARIABLES, FRONT, "name = 'auto'", 16),
    "model": (VARIABLES, MODEL, "name = 'auto'", 16),
    "moga": (VARIABLES, FRONT, "name = 'moga'\npopulation = 12", 22),
    "k-moga": (VARIABLES, FRONT, "name = 'k-moga'\npopulation = 12", 24),
    "improved-moga": (VARIABLES, FRONT, "name = 'improved-moga'\npopulation = 12", 18),
    "mo-asmo": (VARIABLES, FRONT, "name = 'mo-asmo'\nvalidation = 3\nexploitation = 2\nexploration = 2", 15),
    "ego": (VARIABLES, OPTIMUM, "name = 'ego'", 24),
    "ace": (VARIABLES, MODEL, "name = 'ace'", 26),
    "cooling": (VARIABLES, MODEL, "name = 'cooling'\nmodel = 'bspline'", 14),
    "dependent": (VARIABLES, MODEL, "name = 'dependent'", 12),
    "sobol": (VARIABLES, "f = { goal = 'model' }\ng = {}", "name = 'sobol'", 12),
}


def simulate(x: Mapping[str, Any]) -> dict[str, float]:
    a, b = x["a"], math.log10(x["b"])
    extra = 0.05 * x.get("n", 0) + 0.1 * (x.get("m") == "ti64")
    return {"f": (a - 0.3) ** 2 + (b - 0.2) ** 2 + 0.1 * math.sin(7 * a) + extra, "g": math.exp(-a) + 0.3 * b * b}


def surrogate(*arguments: object) -> str:
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding="utf-8")) as printed:
        app([str(argument) for argument in arguments], standalone_mode=False)
    printed.seek(0)
    return printed.read()


def write(name: str, folder: Path) -> None:
    from surrogate_flows.store import open_writer, read_store
    from surrogate_flows.studyfile import load

    variables, outputs, strategy, rows = STUDIES[name]
    tables = f"[variables]\n{variables}\n[outputs]\n{outputs}\n[strategy]\n{strategy}\n[stop]\nconverged = false\n"
    (folder / "study.toml").write_text(f"budget = 80\nseed = 1\n{tables}", encoding="utf-8")
    store = folder / "study.zarr"
    with open_writer(store, load(folder / "study.toml")) as writer:
        study: Study = writer.stored.study()
        while len(study.rows) < rows:
            fails = {3} if name == "optimum" else set()
            results = [
                study.fail(row.id, "no mesh") if row.id in fails else study.tell(row.id, simulate(row.x))
                for row in study.pending
            ]
            writer.commit([*results, *study.ask(min(2, rows - len(study.rows)))], study.iterations[-1:])
    for part in ("claims", "staging"):  # they name the machine and the user
        shutil.rmtree(store / "eval_log" / part, ignore_errors=True)
    surrogate("export", store, "--models", "-o", folder / "models.json")
    study = read_store(store).study()
    designs = [study.rows[0].x | {"a": a, "b": b} for a, b in ((0.2, 0.5), (0.45, 1.5), (0.6, 0.9), (0.8, 3.0))]
    recorded = {
        "rows": [asdict(row) for row in study.rows],
        "iterations": [asdict(iteration) for iteration in study.iterations],
        "status": json.loads(surrogate("status", store, "--json")) | {"store": ""},
        "designs": designs,
        "predictions": {output: [part.tolist() for part in both] for output, both in study.predict(designs).items()},
    }
    (folder / "recorded.json").write_text(json.dumps(recorded))


def pack(folder: Path, target: Path) -> None:
    """An archive without owners or times."""
    with tarfile.open(target, "w:xz") as archive:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            entry = tarfile.TarInfo(path.relative_to(folder).as_posix())
            entry.size = path.stat().st_size
            archive.addfile(entry, io.BytesIO(path.read_bytes()))


if __name__ == "__main__":
    for name in STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            write(name, Path(folder))
            pack(Path(folder), Path(__file__).parent / "stores" / f"{name}.tar.xz")
