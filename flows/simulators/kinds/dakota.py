"""`interface = "dakota"` or `"aprepro"`: a Dakota analysis driver, unchanged.

The formats are those of Adams et al., Dakota User's Manual, version 6.
"""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

from surrogate_core.spec.variables import Choice, Fixed, Integer, Ordered, Variable

from ...system.node import Needs
from ..simulator import Attempt, Failed, Setting, describe_exit, search_path
from ..worker.forkserver.wire import Message
from .patterns import read_number, read_text
from .program import Program

if TYPE_CHECKING:
    from surrogate_core import Problem

PARAMETERS, RESULTS = "params.in", "results.out"


@dataclass(frozen=True)
class Dakota:
    """The driver reads a parameters file and writes a results file, whose names are its last two arguments."""

    KEYS = ("command", "stdin", "interface", "mpi")
    HEADINGS: ClassVar[tuple[str, ...]] = (
        "variables",
        "functions",
        "derivative_variables",
        "analysis_components",
        "eval_id",
        "metadata",
    )

    program: Program
    variables: tuple[str, ...]
    continuous: tuple[str, ...]
    responses: tuple[str, ...]

    @classmethod
    def load(cls, setting: Setting) -> Self:
        variables = sorted(setting.problem.space.variables, key=_group)
        program = Program.load(setting)
        setting.files.pop(RESULTS, None)
        setting.templates.pop(RESULTS, None)
        continuous = tuple(v.name for v in variables if _group(v) == (False, 0))
        return cls(program, tuple(v.name for v in variables), continuous, _responses(setting.problem))

    @property
    def mpi(self) -> bool:
        return self.program.mpi

    def identity(self) -> object:
        return type(self).__name__, self.program.identity(), self.variables, self.responses

    def install(self, home: Path) -> None:
        """There is no Python function to load."""

    def check(self, needs: Needs) -> None:
        self.program.check(needs)

    def prepare(self, attempt: Attempt) -> Message:
        variables, functions, derivatives, components, id, metadata = self.HEADINGS
        entries = [
            (variables, len(self.variables)),
            *((name, attempt.x[name]) for name in self.variables),
            (functions, len(self.responses)),
            *((f"ASV_{i}:{name}", 1) for i, name in enumerate(self.responses, 1)),
            (derivatives, len(self.continuous)),
            *((f"DVV_{i}:{name}", i) for i, name in enumerate(self.continuous, 1)),
            (components, 0),
            (id, attempt.id),
            (metadata, 0),
        ]
        lines = (f"{'':20}{self._line(name, value)}\n" for name, value in entries)
        (attempt.folder / PARAMETERS).write_text("".join(lines), encoding="utf-8")
        environment = {"DAKOTA_PARAMETERS_FILE": PARAMETERS, "DAKOTA_RESULTS_FILE": RESULTS}
        environment["PATH"] = f".{os.pathsep}{search_path()}"
        return {**self.program.request(attempt, PARAMETERS, RESULTS), "environment": environment}

    def _line(self, name: str, value: object) -> str:
        return f"{_spell(value):>23} {name}"

    def read(self, attempt: Attempt, reply: Message) -> object:
        """Like Dakota, this ignores the exit status unless it is 255 or a signal."""
        code, path = reply["code"], attempt.folder / RESULTS
        if code < 0 or code == 255:
            raise Failed(describe_exit(code))
        if not path.exists():
            raise Failed(f"the driver wrote no {RESULTS}" + (f" ({describe_exit(code)})" if code else ""))
        return dict(zip(self.responses, read_results(read_text(path), self.responses), strict=True))


class Aprepro(Dakota):
    """The same, with the parameters file in the syntax of APREPRO."""

    HEADINGS: ClassVar[tuple[str, ...]] = tuple(
        f"DAKOTA_{word}" for word in ("VARS", "FNS", "DER_VARS", "AN_COMPS", "EVAL_ID", "METADATA")
    )

    def _line(self, name: str, value: object) -> str:
        text = f'{"":21}"{value}"' if isinstance(value, str) else _spell(value)
        return f"{{ {name:15} = {text:>22} }}"


def read_results(text: str, responses: tuple[str, ...]) -> list[float]:
    """The numbers of a results file, by position. Labels and bracketed derivatives are passed over."""
    if text.lstrip()[:4].lower() == "fail":
        raise Failed(f"the driver reported: {text.strip().splitlines()[0]}")
    values: list[float] = []
    labels: dict[int, str] = {}
    for word in re.split(r"(?<!\S)\[", text, maxsplit=1)[0].split():
        number = math.nan if not word.strip("*") else read_number(word)
        expects_label = bool(values) and len(values) - 1 not in labels
        if number is not None and not (expects_label and word in responses):
            values.append(number)
        elif expects_label and (word in responses or not word.lstrip("+-.")[:1].isdigit()):
            labels[len(values) - 1] = word
        else:
            raise Failed(f"{RESULTS} has {word[:40]!r} where a number should be")
    if len(values) != len(responses):
        raise Failed(f"{RESULTS} has {len(values)} numbers, but there are {len(responses)}: {', '.join(responses)}")
    if sorted(labels.values()) == sorted(responses) and tuple(labels.values()) != responses:
        raise Failed(f"{RESULTS} is read by position, as {', '.join(responses)}, but its labels are in another order")
    return values


def _spell(value: object) -> str:
    """Reals get Dakota's 16 digits, and one more where that is needed to read the same number back."""
    if isinstance(value, float):
        return text if float(text := f"{value:.15e}") == value else f"{value:.16e}"
    return str(int(value)) if isinstance(value, bool) else str(value)


def _group(variable: Variable) -> tuple[bool, float]:
    """Continuous, integer range, integer set, string, discrete real; then likewise the fixed ones, as state."""
    match variable:
        case Fixed(constant=value):
            return True, 0 if isinstance(value, float) else 2 if isinstance(value, str) else 1
        case Ordered(values=[value, *_]) | Choice(values=[value, *_]):
            return False, 3 if isinstance(value, float) else 2 if isinstance(value, str) else 1.5
    return False, 1 if isinstance(variable, Integer) else 0


def _responses(problem: "Problem") -> tuple[str, ...]:
    """Objectives, inequalities, equalities, then the rest. With no objective they stay in the study's order."""
    if not problem.objectives:
        return problem.output_names
    ranks = [
        0 if j in problem.objectives else 3 if not output.limited else 1 if output.equals is None else 2
        for j, output in enumerate(problem.outputs)
    ]
    return tuple(problem.output_names[j] for j in sorted(range(len(ranks)), key=ranks.__getitem__))
