"""`surrogate new`: write a study that runs as it is."""

import json
import os
import re
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from surrogate_core.base.errors import InputError, suggest

from ..system.terminal import say

FILES = {
    "bracket": ("simulator.py",),
    "quarter_car": (),
    "quarter_car_front": (),
    "filter": ("filter.cir",),
    "transient": ("transient.cir", "measured.csv"),
    "tolerances": ("filter.cir",),
    "beam": ("beam.inp",),
    "plate": ("plate.inp", "stress.py"),
    "aerofoil": ("xfoil.in",),
    "diffuser": (
        *(f"0/{name}" for name in ("U", "p")),
        *(f"constant/{name}Properties" for name in ("transport", "turbulence")),
        *(f"system/{name}" for name in ("blockMeshDict", "controlDict", "fvSchemes", "fvSolution")),
    ),
    "dakota": ("driver.py", "plate.in"),
    "linkage": (),
}
"""The examples, each with the files beside its study file."""

_HELP = (
    "bracket (a Python function), quarter_car, quarter_car_front, filter (ngspice), "
    "transient (a calibration with ngspice), tolerances (a failure probability with ngspice), beam (CalculiX), "
    "plate (three meshes in CalculiX), aerofoil (XFOIL), diffuser (OpenFOAM), dakota (a Dakota driver), "
    "linkage (a simulator that fails), or a test problem such as branin or zdt1."
)


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The folder to write. It will hold NAME.toml.")],
    example: Annotated[str, typer.Option(metavar="E", help=_HELP)] = "bracket",
) -> None:
    """Write a study that runs as it is."""
    folder = Path(name)
    stem = os.path.basename(os.path.abspath(folder))
    if not name or not stem.strip(".") or not stem.isprintable() or "\\" in stem:
        raise InputError("NAME", f"{name!r} cannot name a study", "Give a name like bracket.")
    if stem.endswith(".toml") and stem != ".toml":
        folder, stem = folder.with_suffix(""), stem.removesuffix(".toml")
    study, files = _example(example)
    _write(folder, {f"{stem}.toml": study, **files})
    path = str(folder / f"{stem}.toml")
    tops = dict.fromkeys(re.sub("/.*", "/", file) for file in files)
    say(f"Wrote {', '.join([f'{stem}.toml', *tops])} in {folder}. Next:")
    say(f"  surrogate run {shlex.quote(f'./{path}' if path.startswith('-') else path)}")


def examples_folder() -> Path:
    """Inside the installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"


def _example(name: str) -> tuple[bytes, dict[str, bytes]]:
    if name in FILES:
        folder = examples_folder() / name
        return (folder / f"{name}.toml").read_bytes(), {file: (folder / file).read_bytes() for file in FILES[name]}
    from surrogate_core.problems import EXAMPLES

    if name not in EXAMPLES:
        raise InputError("--example", f"there is none called {name!r}", suggest(name, {**FILES, **EXAMPLES}))
    problem = EXAMPLES[name]
    lines = [f"# {problem.summary}", "", f"budget = {problem.budget}", "seed = 1"]
    if rules := problem.spec.get("rules"):
        lines += ["rules = [", *(f"    {_toml(rule)}," for rule in rules), "]"]
    for section in ("variables", "outputs"):
        lines += ["", f"[{section}]", *_pairs(problem.spec[section])]
    lines += ["", "[simulator]", f'python = "surrogate_core.problems:{name}"', ""]
    return "\n".join(lines).encode(), {}


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{k if re.fullmatch(r'[A-Za-z0-9_-]+', k) else _toml(k)} = {_toml(v)}" for k, v in table.items()]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}" if value else "{}"
    return json.dumps(value, ensure_ascii=False, default=lambda array: array.tolist())


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    """All of the files or none, and never over one that exists."""
    written: list[Path] = []
    try:
        for name, data in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(data)
            if data.startswith(b"#!"):
                (folder / name).chmod((folder / name).stat().st_mode | 0o110)
    except OSError as error:
        for path in written:
            path.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(str(error.filename), "it exists already", "Choose another name.") from None
        raise InputError(str(folder), f"cannot write there: {error.strerror}", "Choose another place.") from None


COMMANDS: dict[str, Callable[..., None]] = {"new": new}
