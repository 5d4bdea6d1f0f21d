"""`python = "file.py:function"`, `"package.module:function"` or a callable: a dict in, a dict out."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from surrogate_core.base import limits
from surrogate_core.base.curve import Curve
from surrogate_core.base.errors import InputError
from surrogate_core.spec.outputs import GRADIENT, read_outputs

from ...system.node import Needs
from .. import bundle
from ..bundle import File, Files
from ..results.curves import note, read_curve, too_long
from ..results.files import RunFiles
from ..results.gradients import GradientReader
from ..simulator import Attempt, Failed, Reading, Runner, Setting, ending_of
from ..worker.forkserver.lists import PlainList
from ..worker.forkserver.wire import Message
from . import callables, modules

PLACE = "simulator.python"
_PICKLE = ".surrogate-function"


@dataclass(frozen=True)
class PythonFunction:
    """A function that the fork server imports once, and that runs in a new child process for each design."""

    KEYS = ("python",)

    source: Message
    """Where the fork server finds the function."""
    code: Files = field(repr=False)
    outputs: tuple[str, ...]
    description: str
    curves: Mapping[str, str]
    """The outputs that are curves, each with the name of its abscissa."""
    gradients: GradientReader

    @classmethod
    def load(cls, setting: Setting) -> Self:
        target, folder, outputs = setting.entry["python"], setting.folder, setting.problem.simulated_names
        curves, gradients = setting.problem.curves, GradientReader.of(setting.problem)
        if callable(target):
            summary = callables.summarise(target)
            roots = list(dict.fromkeys([*summary.folders, folder]))
            code = {**modules.gather(summary.modules, roots, PLACE), _PICKLE: File(callables.pack(target, PLACE))}
            source = {"pickle": _PICKLE, "path": ["."], "last_resort": list(map(str, roots))}
            return cls(source, code, outputs, summary.digest, curves, gradients)
        where, _, name = target.rpartition(":") if isinstance(target, str) else ("", "", "")
        if not where or not all(part.isidentifier() for part in name.split(".")):
            remedy = 'Write "file.py:function" or "package.module:function".'
            raise InputError(PLACE, f"{target!r:.80} does not name a function", remedy)
        if where.endswith(".py"):
            found, code = _file(Path(os.path.abspath(folder / os.path.expanduser(where))), folder)
        elif all(part.isidentifier() for part in where.split(".")):
            found = {"module": where, "path": ["."], "last_resort": [str(folder)]}
            code = modules.gather([where], [folder], PLACE)
        else:
            raise InputError(PLACE, f"{where!r} is neither a .py file nor a module", 'Write "file.py:function".')
        return cls({**found, "name": name}, code, outputs, f"{found.get('file', where)}:{name}", curves, gradients)

    @property
    def mpi(self) -> bool:
        return False

    @property
    def arguments(self) -> None:
        return None

    def identity(self) -> object:
        return self.description, sorted((name, file.digest) for name, file in self.code.items() if name != _PICKLE)

    def parts(self) -> tuple[object, dict[str, object]]:
        return self.identity(), dict(self.curves)

    def install(self, home: Path) -> Message:
        bundle.unpack(self.code, home)
        return self.source

    def check(self, needs: Needs, path: str) -> None:
        """The fork server finds out what is missing, by importing."""

    def run(self, attempt: Attempt, runner: Runner) -> Reading:
        wanted = {"outputs": list(self.outputs), "curves": dict(self.curves), "points": limits.CURVE_POINTS}
        wanted |= {"gradients": [name + GRADIENT for name in self.gradients.wanted], "suffix": GRADIENT}
        reply = runner.start({"x": dict(attempt.x), **wanted, "seed": [attempt.id, attempt.number]})
        answer = reply.get("answer") or {"error": ending_of(reply) or "the function exited without returning"}
        if "error" in answer:
            return Reading(fault=answer["error"])
        reading = self._read(answer, attempt.explain)
        self.gradients.read(answer.get("gradients", {}), "the function's result", reading, attempt.explain)
        if attempt.explain and reading.reason and reading.extras:
            reading.notes.append(f"The function also returned: {', '.join(reading.extras):.1000}")
        return reading

    def reread(self, files: RunFiles, names: Sequence[str], returned: Mapping[str, float | Curve]) -> Reading:
        """A curve in a receipt may be over another abscissa, so only numbers are taken."""
        reading = Reading()
        for name in names:
            if name in self.curves:
                reading.faults[name] = "a function's run keeps only the curves that the study had at the time"
            elif name in returned and not isinstance(returned[name], Curve):
                reading.values[name] = returned[name]
            else:
                reading.faults[name] = f"the function returned no number for {name}"
        return reading

    def _read(self, answer: Message, explain: bool) -> Reading:
        if "curves" not in answer:
            values, fault = read_outputs(self.outputs, answer["result"], self.curves)
            return Reading(values, fault=fault)
        values, fault = read_outputs([name for name in self.outputs if name not in self.curves], answer["result"])
        faults, notes = [fault] * bool(fault), []
        for name, over in self.curves.items():
            try:
                values[name] = _curve(name, over, answer["curves"].get(name, {}))
                notes += [note(name, over, values[name], "the function's result")] * explain
            except Failed as error:
                faults.append(str(error))
        return Reading(values, fault="; ".join(faults), extras=answer["extras"], notes=notes)


def _curve(name: str, over: str, lists: Mapping[str, PlainList]) -> Curve:
    for key, given in lists.items():
        if isinstance(given, int):
            raise Failed(f"output {name} {f'is given over {over}, which ' * (key == over)}{too_long(given)}")
    return read_curve(name, over, {k: np.frombuffer(v) if isinstance(v, bytes) else v for k, v in lists.items()})


def _file(path: Path, folder: Path) -> tuple[Message, dict[str, File]]:
    """A file imports its neighbours as it would when run as a script, and also the modules beside the study."""
    base = folder if path.is_relative_to(folder) else path.parent
    name, inside = path.relative_to(base).as_posix(), path.parent.relative_to(base).as_posix()
    roots = list(dict.fromkeys([path.parent, folder]))
    code = modules.gather_file(path, roots, base, PLACE)
    return {"file": name, "path": [inside, "."], "last_resort": list(map(str, roots))}, code
