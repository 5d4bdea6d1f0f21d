"""From the `[simulator]` table to a `Simulator`."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from surrogate_core.base.errors import InputError, one_of, table, whole

from ..system.encodings import decode
from ..system.node import ONE_PROCESS
from . import bundle
from .kinds.command import Command
from .kinds.dakota import Aprepro, Dakota
from .kinds.python import PythonFunction
from .receipts import KEEP, plain
from .simulator import Setting, Simulator, template_names, texts
from .templates import Template

if TYPE_CHECKING:
    from surrogate_core import Problem

KINDS: dict[str, type[PythonFunction | Command | Dakota]] = {
    "python": PythonFunction,
    "command": Command,
    "dakota": Dakota,
    "aprepro": Aprepro,
}
"""The first two are chosen by the key of that name, the others by `interface`."""

COMMON_KEYS = ("templates", "files", "timeout", "retries", "keep")


def load_simulator(entry: Mapping[str, Any] | Callable[..., Any], problem: "Problem", folder: Path) -> Simulator:
    """Check a `[simulator]` table, and bundle all that it names. Paths start at `folder`. None of its code is run."""
    from surrogate_core.base.options import seconds

    keys = dict.fromkeys(key for kind in KINDS.values() for key in (*kind.KEYS, *COMMON_KEYS))
    entry = table({"python": entry} if callable(entry) else entry, "simulator", keys)
    folder, name = Path(os.path.abspath(folder)), _kind(entry)
    _check_relevance(entry, name, problem)
    sample = template_names(plain(problem.space.decode(np.full(problem.space.dimension, 0.5))), 0, 1, ONE_PROCESS, 0)
    files = _collect(entry, "files", folder)
    templates = {name: _template(name, file, sample) for name, file in _collect(entry, "templates", folder).items()}
    files = {name: file for name, file in files.items() if name not in templates}
    return Simulator(
        KINDS[name].load(Setting(entry, problem, folder, files, templates, sample)),
        problem.output_names,
        files,
        templates,
        None if entry.get("timeout") is None else seconds(entry["timeout"], "simulator.timeout"),
        whole(entry.get("retries", 0), "simulator.retries", 0),
        one_of(entry.get("keep", "all"), "simulator.keep", KEEP),
    )


def _kind(entry: Mapping[str, Any]) -> str:
    given = [key for key in ("python", "command") if key in entry]
    if len(given) != 1:
        problem = "it has both `python` and `command`" if given else "it does not say what to run"
        raise InputError("simulator", problem, 'Give either python = "file.py:function" or command = ["program"].')
    if given == ["command"] and "interface" in entry:
        return one_of(entry["interface"], "simulator.interface", (k for k in KINDS if "interface" in KINDS[k].KEYS))
    return given[0]


def _check_relevance(entry: Mapping[str, Any], kind: str, problem: "Problem") -> None:
    for key in entry:
        if key not in (*KINDS[kind].KEYS, *COMMON_KEYS):
            raise InputError(f"simulator.{key}", f"a {kind} simulator has no use for it", "Remove it.")
    for name, output in problem.to_dict()["outputs"].items():
        for key in ("pattern", "file"):
            if key in output and kind != "command":
                raise InputError(f"outputs.{name}.{key}", f"a {kind} simulator has no use for it", "Remove it.")


def _collect(entry: Mapping[str, Any], key: str, folder: Path) -> dict[str, bundle.File]:
    place = f"simulator.{key}"
    return bundle.collect(texts(entry.get(key, ()), place, f'{key} = ["input.txt"]'), folder, place)


def _template(name: str, file: bundle.File, sample: Mapping[str, Any]) -> Template:
    text = decode(file.data, f"simulator.templates: {name}", sample)
    template = Template(text, file.executable)
    template.check(sample, "simulator.templates", name)
    return template
