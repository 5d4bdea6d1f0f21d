"""`command = [...]`: a program that reads templates or inputs.json, and prints its outputs or writes them to files."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from surrogate_core.base.errors import InputError

from ...system.node import Needs
from ..simulator import Attempt, Failed, Setting, describe_exit
from ..worker.forkserver.wire import Message
from .patterns import Pattern, read_number, read_text
from .program import Program

INPUTS, OUTPUTS = "inputs.json", "outputs.json"


@dataclass(frozen=True)
class Command:
    """It succeeds if it exits with status 0 and every output is found."""

    KEYS = ("command", "stdin", "mpi")

    program: Program
    patterns: tuple[Pattern, ...]

    @classmethod
    def load(cls, setting: Setting) -> Self:
        outputs = setting.problem.to_dict()["outputs"]
        taken = [*outputs, *setting.problem.space.names]
        patterns = tuple(Pattern.load(name, entry, taken) for name, entry in outputs.items())
        program = Program.load(setting)
        for name in (OUTPUTS, *(pattern.file for pattern in patterns if pattern.file)):
            if name in setting.templates or name in setting.entry.get("files", ()):
                problem = f"{name} is copied in before the run, and outputs are read from it afterwards"
                raise InputError("simulator", problem, "Leave it out, so that an old result is never taken for new.")
            setting.files.pop(name, None)
        return cls(program, patterns)

    @property
    def mpi(self) -> bool:
        return self.program.mpi

    def identity(self) -> object:
        return self.program.identity(), sorted((p.name, p.regex, p.file or "") for p in self.patterns)

    def install(self, home: Path) -> None:
        """There is no Python function to load."""

    def check(self, needs: Needs) -> None:
        self.program.check(needs)

    def prepare(self, attempt: Attempt) -> Message:
        if not (path := attempt.folder / INPUTS).exists():
            path.write_text(json.dumps(dict(attempt.x), indent=2) + "\n")
        return {**self.program.request(attempt), "errors": str(attempt.errors)}

    def read(self, attempt: Attempt, reply: Message) -> object:
        if reply["code"]:
            raise Failed(describe_exit(reply["code"]))
        result = _written(attempt.folder / OUTPUTS, [pattern.name for pattern in self.patterns])
        faults = []
        for pattern in self.patterns:
            if pattern.name not in result:
                try:
                    result[pattern.name] = pattern.find(attempt.folder / pattern.file if pattern.file else attempt.log)
                except Failed as error:
                    faults.append(str(error))
        if faults:
            raise Failed("; ".join(faults))
        return {name: _number(name, value) for name, value in result.items()}


def _written(path: Path, names: list[str]) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        result = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise Failed(f"{OUTPUTS} is not valid JSON: {error}") from None
    if isinstance(result, dict):
        return {name: result[name] for name in names if name in result}
    if len(names) == 1:
        return {names[0]: result}
    raise Failed(f"{OUTPUTS} should hold an object with {', '.join(names)}")


def _number(name: str, value: Any) -> Any:
    """MATLAB and R write a single number as a list of one."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if not isinstance(value, str):
        return value
    number = read_number(value)
    if number is None and re.fullmatch(r"[-+]?\d[\d., ]*", value):
        raise Failed(f"output {name} is ambiguous: {value[:40]!r}; write it with a decimal point and no separators")
    return value if number is None else number
