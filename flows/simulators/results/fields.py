"""A curve as a Dakota field response: consecutive numbers of the results file, labelled NAME_1 to NAME_n if at all."""

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from surrogate_core.base import limits
from surrogate_core.base.errors import InputError

from ..simulator import Failed, Setting
from .curves import too_long
from .text import read_number, read_text


@dataclass(frozen=True)
class Field:
    """`abscissae` are those known before any run, if any are, and `source` says from where."""

    name: str
    over: str
    abscissae: tuple[float, ...] = ()
    source: str = ""

    @classmethod
    def load(cls, name: str, setting: Setting) -> Self:
        """Like Dakota, this looks for the coordinates beside the study. Without them, those of the data serve."""
        over, file = setting.problem.curves[name], f"{name}.coords"
        if file not in setting.templates and (path := setting.folder / file).exists():
            try:
                return cls(name, over, _coordinates(path), file)
            except (Failed, OSError) as error:
                raise InputError(f"outputs.{name}", str(error), f"Write one {over} on each line.") from None
        if name in setting.problem.measured:
            return cls(name, over, tuple(setting.problem.to_dict()["outputs"][name]["data"][over]), "its data")
        return cls(name, over)

    @property
    def file(self) -> str:
        return f"{self.name}.coords"

    @property
    def identity(self) -> tuple[str, str]:
        return self.over, hashlib.sha256(ascii(self.abscissae).encode()).hexdigest()

    def requested(self, folder: Path) -> list[str]:
        """Its functions in the parameters file. It is a single one if only the driver knows its length."""
        count = len(_coordinates(path) if (path := folder / self.file).exists() else self.abscissae)
        return [f"{self.name}_{i}" for i in range(1, count + 1)] or [self.name]

    def located(self, folder: Path, labelled: Sequence[float]) -> tuple[Sequence[float], str]:
        """A run's abscissae and their source. `labelled` are the numbers that its results give under `over`."""
        if labelled:
            return labelled, f"the field {self.over}"
        if (path := folder / self.file).exists():
            return _coordinates(path), self.file
        if self.abscissae:
            return self.abscissae, self.source
        remedy = f"put {self.file} beside the study, or have the driver write it or label {self.over}_1, {self.over}_2"
        raise Failed(f"output {self.name} is a curve, and nothing gives its {self.over}; {remedy} and so on")


def stem(label: str) -> str:
    """The field that a label like `voltage_12` belongs to."""
    return re.sub(r"_\d+$", "", label)


def _coordinates(path: Path) -> tuple[float, ...]:
    rows = [line.split() for line in read_text(path).splitlines() if line.strip()]
    if len(rows) > 1 and (wide := next((row for row in rows if len(row) > 1), None)):
        raise Failed(f"{path.name} has the line {' '.join(wide)[:60]!r}, but a curve has one coordinate")
    words = [word for row in rows for word in row]
    if len(words) > limits.CURVE_POINTS:
        raise Failed(f"{path.name} {too_long(len(words))}")
    numbers = []
    for word in words:
        if (number := read_number(word)) is None or not math.isfinite(number):
            raise Failed(f"{path.name} has {word[:40]!r} where a finite number should be")
        numbers.append(number)
    if len(numbers) < 2:
        raise Failed(f"{path.name} has fewer than two numbers")
    return tuple(numbers)
