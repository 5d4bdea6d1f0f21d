"""`command` or `steps`: programs that read templates or inputs.json, and print their outputs or write them to files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from surrogate_core.base.curve import Curve

from ...system.node import Needs
from ..results.conditions import Condition, judge, load_conditions
from ..results.files import INPUTS, RunFiles
from ..results.gradients import GradientReader
from ..results.outputs import OUTPUTS, Source, read_all
from ..simulator import Attempt, Reading, Runner, Setting
from ..templates import Template
from .steps import Steps


@dataclass(frozen=True)
class Command:
    """It succeeds if every step exits with status 0, the conditions hold and every output is found."""

    KEYS = ("command", "steps", "stdin", "mpi", "setup", "require", "forbid")

    steps: Steps
    sources: tuple[Source, ...]
    conditions: tuple[Condition, ...]
    gradients: GradientReader

    @classmethod
    def load(cls, setting: Setting) -> Self:
        outputs = setting.problem.to_dict()["outputs"]
        taken = [*outputs, *setting.problem.space.names]
        sources = tuple(Source.load(name, outputs[name], taken) for name in setting.problem.simulated_names)
        conditions = load_conditions(setting.entry)
        setting.leave_out([OUTPUTS, *(source.file for source in sources), *(each.file for each in conditions)])
        return cls(Steps.load(setting), sources, conditions, GradientReader.of(setting.problem))

    @property
    def mpi(self) -> bool:
        return any(program.mpi for program in self.steps.programs)

    @property
    def arguments(self) -> list[Template]:
        programs = self.steps.programs
        return [word for program in programs for word in (*program.words, Template(program.stdin or ""))]

    def identity(self) -> object:
        readers = sorted((source.name, source.finder.identity, source.file or "") for source in self.sources)
        return self.steps.identity(), readers, *self.conditions

    def parts(self) -> tuple[object, dict[str, object]]:
        return self.steps.identity(), {s.name: (s.finder.identity, s.file) for s in self.sources}

    def install(self, home: Path) -> None:
        """There is no Python function to load."""

    def check(self, needs: Needs, path: str) -> None:
        for program in self.steps.programs:
            program.check(needs, path)

    def run(self, attempt: Attempt, runner: Runner) -> Reading:
        if not (path := attempt.folder / INPUTS).exists():
            path.write_text(json.dumps(dict(attempt.x), indent=2) + "\n")
        fault = self.steps.run(attempt, runner)
        reading = read_all(self.sources, attempt.files, attempt.explain and not fault, gradients=self.gradients)
        reading.fault = fault or judge(self.conditions, attempt.files, reading.notes if attempt.explain else None)
        return reading

    def reread(self, files: RunFiles, names: Sequence[str], returned: Mapping[str, float | Curve]) -> Reading:
        sources = [source for source in self.sources if source.name in names]
        return read_all(sources, files, alone=False, gradients=self.gradients)
