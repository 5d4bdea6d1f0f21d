"""`interface = "dakota"` or `"aprepro"`: a Dakota analysis driver, unchanged.

The formats are those of Adams et al., Dakota User's Manual, version 6.
"""

import math
import os
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

from surrogate_core.base.curve import Curve
from surrogate_core.spec.outputs import GRADIENT, Output, read_outputs
from surrogate_core.spec.variables import Choice, Fixed, Integer, Ordered, Variable

from ...system.node import Needs
from ..results.conditions import Condition, judge, load_conditions
from ..results.curves import note, read_curve
from ..results.fields import Field, stem
from ..results.files import RunFiles
from ..results.gradients import GradientReader
from ..results.text import read_number, read_text
from ..simulator import Attempt, Failed, Reading, Runner, Setting, ending_of
from .program import Program

if TYPE_CHECKING:
    from surrogate_core import Problem

PARAMETERS, RESULTS = "params.in", "results.out"
_VALUE, _VALUE_AND_GRADIENT = 1, 3
"""The requests of the active set vector."""
_BRACKET = re.compile(r"(?<!\S)\[")


@dataclass(frozen=True)
class Dakota:
    """The driver reads a parameters file and writes a results file, whose names are its last two arguments."""

    KEYS = ("command", "stdin", "interface", "mpi", "setup", "require", "forbid")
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
    conditions: tuple[Condition, ...]
    fields: Mapping[str, Field]
    """The responses that are curves."""
    gradients: GradientReader

    @classmethod
    def load(cls, setting: Setting) -> Self:
        variables = sorted(setting.problem.space.variables, key=_group)
        conditions = load_conditions(setting.entry)
        setting.leave_out(condition.file for condition in conditions)
        program = Program.load(setting.entry, "simulator", setting)
        setting.files.pop(RESULTS, None)
        setting.templates.pop(RESULTS, None)
        continuous = tuple(v.name for v in variables if _group(v) == (False, 0))
        fields = {name: Field.load(name, setting) for name in setting.problem.curves}
        names, gradients = tuple(v.name for v in variables), GradientReader.of(setting.problem)
        return cls(program, names, continuous, _responses(setting.problem), conditions, fields, gradients)

    @property
    def mpi(self) -> bool:
        return self.program.mpi

    @property
    def arguments(self) -> None:
        return None

    def identity(self) -> object:
        fields = ((name, field.identity) for name, field in self.fields.items())
        return type(self).__name__, self.program.identity(), self.variables, self.responses, *self.conditions, *fields

    def parts(self) -> tuple[object, dict[str, object]]:
        """Results are read by position, so an output that has moved is read differently."""
        places: dict[str, object] = {name: i for i, name in enumerate(self.responses)}
        places |= {name: (places[name], field.identity) for name, field in self.fields.items()}
        return (type(self).__name__, self.program.identity()), places

    def install(self, home: Path) -> None:
        """There is no Python function to load."""

    def check(self, needs: Needs, path: str) -> None:
        self.program.check(needs, path)

    def run(self, attempt: Attempt, runner: Runner) -> Reading:
        """Like Dakota, this ignores the exit status unless it is 255 or a signal."""
        self._write_parameters(attempt)
        environment = {"DAKOTA_PARAMETERS_FILE": PARAMETERS, "DAKOTA_RESULTS_FILE": RESULTS}
        environment["PATH"] = f".{os.pathsep}{runner.path}"
        request = self.program.request(attempt, runner.path, PARAMETERS, RESULTS)
        ending = ending_of(reply := runner.start(request | {"environment": environment}))
        reading = self._read(attempt.files, ending)
        if not reading.fault:
            self._read_gradients(attempt.folder / RESULTS, reading)
        reading.notes *= attempt.explain
        notes = reading.notes if attempt.explain else None
        fatal = ending if not 0 <= reply.get("code", -1) < 255 else ""
        reading.fault = fatal or judge(self.conditions, attempt.files, notes) or reading.fault
        return reading

    def reread(self, files: RunFiles, names: Sequence[str], returned: Mapping[str, float | Curve]) -> Reading:
        """Positions have changed with the outputs, so only labels can tell."""
        numbers = [name for name in names if name not in self.fields]
        values = {name: v for name, v in returned.items() if name in numbers and not isinstance(v, Curve)}
        reading = Reading({**values, **_labelled(files.folder / RESULTS, numbers)})
        reading.faults = {
            name: f"{RESULTS} has no number labelled {name}" for name in numbers if name not in reading.values
        }
        for name in (name for name in names if name in self.fields):
            try:
                reading.values[name] = self._labelled_field(self.fields[name], files.folder)
            except Failed as error:
                reading.faults[name] = str(error)
        return reading

    def _read(self, files: RunFiles, ending: str) -> Reading:
        if not (path := files.folder / RESULTS).exists():
            return Reading(fault=f"the driver wrote no {RESULTS}" + (f" ({ending})" if ending else ""))
        try:
            if self.fields:
                return self._read_fields(files.folder)
            numbers = read_results(read_text(path), self.responses)
        except Failed as error:
            names = [name for name in self.responses if name not in self.fields]
            return Reading({**_labelled(path, names)}, fault=str(error))
        values, fault = read_outputs(self.responses, dict(zip(self.responses, numbers, strict=True)))
        return Reading(values, fault=fault)

    def _read_gradients(self, path: Path, reading: Reading) -> None:
        """Brackets stand for the responses whose gradients were requested or, if the driver ignores that, for all."""
        requested, found = (
            [name for name in self.responses if name in self.gradients.wanted],
            _brackets(read_text(path)),
        )
        names = list(self.responses) if len(found) == len(self.responses) else requested
        if len(found) == len(names):
            offered = {name + GRADIENT: words for name, words in zip(names, found, strict=True)}
            self.gradients.read(offered, RESULTS, reading, explain=True)
        elif requested:
            wanted = f"brackets like [ 1.5 -2 ] for each of {', '.join(requested)}"
            reading.notes.append(f"No gradient is read from {RESULTS}, which needs {wanted}, and has {len(found)}.")

    def _read_fields(self, folder: Path) -> Reading:
        """Numbers that are labelled as an abscissa may stand anywhere. The others are read by position."""
        owned, overs = self._owned(folder), {field.over for field in self.fields.values()}
        located = {name: field.located(folder, _under(field.over, owned)) for name, field in self.fields.items()}
        expected = [name for name in self.responses for _ in (located[name][0] if name in located else [name])]
        if len(found := [pair for pair in owned if pair[0] not in overs]) != len(expected):
            sizes = {name: f"{len(x)} of {name} (as in {source})" for name, (x, source) in located.items()}
            wanted = ", ".join(sizes.get(name, name) for name in self.responses)
            raise Failed(f"{RESULTS} has {len(found)} numbers, but there are {len(expected)}: {wanted}")
        if any(owner not in ("", name) for (owner, _), name in zip(found, expected, strict=True)):
            raise Failed(_disordered(self.responses))
        placed = [(name, number) for name, (_, number) in zip(expected, found, strict=True)]
        result: dict[str, object] = dict(placed)
        for name, (x, _) in located.items():
            result[name] = read_curve(
                name, self.fields[name].over, {name: _under(name, placed), self.fields[name].over: x}
            )
        values, fault = read_outputs(self.responses, result, {name: f.over for name, f in self.fields.items()})
        wheres = {name: f"{RESULTS}, with the abscissae of {source}" for name, (_, source) in located.items()}
        notes = [note(name, self.fields[name].over, values[name], where) for name, where in wheres.items()]
        return Reading(values, fault=fault, notes=notes)

    def _labelled_field(self, field: Field, folder: Path) -> Curve:
        if not (values := _under(field.name, owned := self._owned(folder))):
            raise Failed(f"{RESULTS} has no numbers labelled {field.name}_1, {field.name}_2 and so on")
        abscissae = field.located(folder, _under(field.over, owned))[0]
        return read_curve(field.name, field.over, {field.name: values, field.over: abscissae})

    def _owned(self, folder: Path) -> list[tuple[str, float]]:
        """The numbers of the results file, each after the response or abscissa that its label names, or after ""."""
        lists = {*self.fields, *(field.over for field in self.fields.values())}
        names = {*self.responses, *lists}
        values, labels = _parse(read_text(folder / RESULTS), names)
        owners = {i: label if label in names else stem(label) * (stem(label) in lists) for i, label in labels.items()}
        return [(owners.get(i, ""), value) for i, value in enumerate(values)]

    def _write_parameters(self, attempt: Attempt) -> None:
        fields = {name: field.requested(attempt.folder) for name, field in self.fields.items()}
        responses = [label for name in self.responses for label in fields.get(name, [name])]
        requests = dict.fromkeys(self.gradients.wanted, _VALUE_AND_GRADIENT)
        variables, functions, derivatives, components, id, metadata = self.HEADINGS
        entries = [
            (variables, len(self.variables)),
            *((name, attempt.x[name]) for name in self.variables),
            (functions, len(responses)),
            *((f"ASV_{i}:{name}", requests.get(name, _VALUE)) for i, name in enumerate(responses, 1)),
            (derivatives, len(self.continuous)),
            *((f"DVV_{i}:{name}", i) for i, name in enumerate(self.continuous, 1)),
            (components, 0),
            (id, attempt.id),
            (metadata, 0),
        ]
        lines = (f"{'':20}{self._line(name, value)}\n" for name, value in entries)
        (attempt.folder / PARAMETERS).write_text("".join(lines), encoding="utf-8")

    def _line(self, name: str, value: object) -> str:
        return f"{_spell(value):>23} {name}"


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
    values, labels = _parse(text, responses)
    if len(values) != len(responses):
        raise Failed(f"{RESULTS} has {len(values)} numbers, but there are {len(responses)}: {', '.join(responses)}")
    if sorted(labels.values()) == sorted(responses) and tuple(labels.values()) != responses:
        raise Failed(_disordered(responses))
    return values


def _brackets(text: str) -> list[list[str]]:
    """The words of each gradient. The Hessians that may follow have double brackets."""
    start = found.start() if (found := _BRACKET.search(text)) else len(text)
    gradients = re.split(r"\[\s*\[", text[start:], maxsplit=1)[0]
    return [re.sub(r",\s", " ", inside).split() for inside in re.findall(r"\[([^\[\]]*)\]", gradients)]


def _disordered(responses: Sequence[str]) -> str:
    return f"{RESULTS} is read by position, as {', '.join(responses)}, but its labels are in another order"


def _under(name: str, owned: Sequence[tuple[str, float]]) -> list[float]:
    return [number for owner, number in owned if owner == name]


def _labelled(path: Path, names: Sequence[str]) -> dict[str, float]:
    """The finite numbers of a results file that have one of these names as their label, and no other has."""
    with suppress(Failed):
        values, labels = _parse(read_text(path), names)
        counts = Counter(labels.values())
        return {n: values[i] for i, n in labels.items() if n in names and counts[n] == 1 and math.isfinite(values[i])}
    return {}


def _parse(text: str, responses: Collection[str]) -> tuple[list[float], dict[int, str]]:
    """The numbers, and by position their labels."""
    if text.lstrip()[:4].lower() == "fail":
        raise Failed(f"the driver reported: {text.strip().splitlines()[0]}")
    values: list[float] = []
    labels: dict[int, str] = {}
    for word in _BRACKET.split(text, maxsplit=1)[0].split():
        number = math.nan if not word.strip("*") else read_number(word)
        expects_label = bool(values) and len(values) - 1 not in labels
        if number is not None and not (expects_label and word in responses):
            values.append(number)
        elif expects_label and (word in responses or not word.lstrip("+-.")[:1].isdigit()):
            labels[len(values) - 1] = word
        else:
            raise Failed(f"{RESULTS} has {word[:40]!r} where a number should be")
    return values, labels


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
    """Objectives or matched numbers, fields, inequalities, equalities, then the rest.

    With nothing to optimise or match, the numbers stay in the study's order. If the driver gives nothing to optimise or
    match, they are all Dakota's plain response functions, and the fields come last.
    """
    outputs = [output for output in problem.outputs if not output.formula]
    if problem.objectives or problem.measured:
        outputs.sort(key=_rank)
    if not any(output.optimised or output.goal == "match" for output in outputs):
        outputs.sort(key=lambda output: bool(output.over))
    return tuple(output.name for output in outputs)


def _rank(output: Output) -> int:
    if output.over:
        return 1
    if output.optimised or output.goal == "match":
        return 0
    return 4 if not output.limited else 2 if output.equals is None else 3
