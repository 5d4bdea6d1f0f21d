"""A run's curves in a table: as points on its lines, as two lists, or in a file that a cell names."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surrogate_core.base.curve import Curve
from surrogate_core.base.errors import InputError
from surrogate_core.base.layout import listed
from surrogate_core.data.columns import OWN_ABSCISSAE
from surrogate_core.spec.outputs import Output
from surrogate_core.spec.problem import Problem

from .cells import is_list, output_value
from .decimals import Decimals
from .grid import blank, numeral
from .layout import Cells
from .points import read_points

_POINT = Decimals(frozenset("."), False)
"""How the numbers in a list are written."""


@dataclass
class CurveReader:
    """Reads the curves of a table at `place`, whose cells name files from `folder`."""

    problem: Problem
    place: str
    folder: Path
    decimals: Mapping[str, Decimals]
    mark: str | None
    _notes: dict[str, str] = field(default_factory=dict)
    """What holds for several files is said of the first."""
    _gaps: dict[tuple[str, str], list[int]] = field(default_factory=dict)

    def read(self, lines: Sequence[Cells], failed: bool) -> dict[str, Curve | str | None]:
        """Each curve of a run, or why it fails the run, or None if it is empty. A `ValueError` names a bad cell.

        A run that is known to have `failed` may have left too little for a curve.
        """
        outputs = (output for output in self.problem.outputs if output.over)
        return {output.name: _curve(output, *self._lists(output, lines), failed) for output in outputs}

    def notes(self) -> list[str]:
        """What has been left out or taken loosely so far."""
        gaps = [
            f"Left out the points that have no {name}: {place}{'s' * (len(lines) > 1)} {listed(lines, 8)}."
            for (name, place), lines in self._gaps.items()
        ]
        return [*self._notes.values(), *gaps]

    def _lists(self, output: Output, lines: Sequence[Cells]) -> tuple[list[float], list[float]]:
        """The abscissae and the values."""
        name = output.name
        filled = [row.values for row in lines if not blank(row.values.get(name))]
        cell = filled[0][name] if filled else None
        if is_list(cell):
            if any(values[name] != cell for values in filled):
                raise ValueError(f"{name} is a list, and has further values in the same run")
            own = filled[0].get(OWN_ABSCISSAE + name)
            return _listed(output.over, filled[0].get(output.over) if blank(own) else own), _listed(name, cell)
        if self._names_file(name, cell) and all(values[name] == cell for values in filled):
            return self._from_file(output, str(cell).strip())
        return self._from_lines(output, lines, self.decimals, self.place)

    def _names_file(self, name: str, cell: Any) -> bool:
        try:
            output_value(cell, self.decimals[name])
        except ValueError:
            return isinstance(cell, str) and not numeral(cell)
        return False

    def _from_file(self, output: Output, text: str) -> tuple[list[float], list[float]]:
        paths = (self.folder / os.path.expanduser(each) for each in (text, text.replace("\\", "/")))
        if (path := next(filter(os.path.isfile, paths), None)) is None:
            raise ValueError(
                f"{output.name} is {text!r:.100}, which is no number and no file in {self.folder.absolute()}"
            )
        expected = [*self.problem.output_names, *self.problem.curves.values()]
        try:
            points = read_points(path, output, expected=expected, mark=self.mark)
        except InputError as error:
            raise ValueError(f"{error.place}: {error.problem} ({error.remedy.rstrip('.')})") from None
        for note in points.table.notes:
            self._notes.setdefault(note.replace(str(path), ""), note)
        x, y = self._from_lines(output, points.rows, points.decimals, points.table.place)
        if not y:
            raise ValueError(f"{path} has no values of {output.name}; write failed if the run gave none")
        return x, y

    def _from_lines(
        self, output: Output, lines: Sequence[Cells], decimals: Mapping[str, Decimals], place: str
    ) -> tuple[list[float], list[float]]:
        """A line that holds another curve's point, and none of this one, is no gap in it."""
        name, over, x, y, gaps = output.name, output.over, [], [], []
        others = [other for other, its in self.problem.curves.items() if its == over and other != name]
        for row in lines:
            try:
                if (value := _number(name, row.values.get(name), decimals[name])) is None:
                    alone = all(blank(row.values.get(other)) for other in others)
                    gaps += [row.line] * (alone and not blank(row.values.get(over)))
                    continue
                if (abscissa := _number(over, row.values.get(over), decimals[over])) is None and math.isfinite(value):
                    raise ValueError(f"{name} has a value and no {over}; a curve needs both for each of its points")
            except ValueError as error:
                here = place == self.place and row is lines[0]
                raise ValueError(str(error) if here else f"at {place} {row.line}, {error}") from None
            x.append(math.nan if abscissa is None else abscissa)
            y.append(value)
        if y and gaps:
            self._gaps.setdefault((name, place), []).extend(gaps)
        return x, y


def _curve(output: Output, x: list[float], y: list[float], failed: bool) -> Curve | str | None:
    if not y:
        return None
    if bad := [i for i, value in enumerate(y) if not math.isfinite(value)]:
        known = len(x) == len(y) and math.isfinite(x[bad[0]])
        return f"output {output.name} is not a finite number" + (f" at {output.over} = {x[bad[0]]:g}" if known else "")
    try:
        return Curve.of(x, y, output.over)
    except ValueError as error:
        if failed:
            return None
        hint = "; give each point a line with the run's eval_id and design, or with those left empty" * (len(y) == 1)
        raise ValueError(f"{output.name} {error}{hint}") from None


def _number(name: str, cell: Any, decimals: Decimals) -> float | None:
    try:
        return output_value(cell, decimals)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None


def _listed(name: str, cell: Any) -> list[float]:
    """The numbers in a list of JSON, also one that stands as text in a cell. A null in it is NaN."""
    try:
        items = json.loads(cell) if isinstance(cell, str) and is_list(cell) else cell
    except (ValueError, RecursionError):
        items = cell
    if not (isinstance(items, list) or blank(items)):
        raise ValueError(f"{name} is {cell!r:.60}, which is not a list like [0, 0.5, 1]")
    numbers = (_number(f"a point of {name}", item, _POINT) for item in (items if isinstance(items, list) else ()))
    return [math.nan if number is None else number for number in numbers]
