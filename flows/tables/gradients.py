"""A run's derivatives in a table. One that cannot be read is left out with a note, and the run is taken."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from surrogate_core.base.layout import listed
from surrogate_core.data.columns import derivatives
from surrogate_core.spec.gradients import Gradients, joined, lacking_derivatives, read_gradients
from surrogate_core.spec.problem import Problem

from .cells import output_value
from .decimals import Decimals
from .entries import Entry


@dataclass
class GradientCells:
    """Reads them from a column for each derivative, or from one that has a whole gradient as JSON."""

    problem: Problem
    place: str
    decimals: Mapping[str, Decimals]
    _lacking: dict[int, str] = field(default_factory=dict)
    _unreadable: dict[int, str] = field(default_factory=dict)

    def add_to(self, entry: Entry, cells: Mapping[str, Any]) -> Entry:
        """The entry with the derivatives in its cells."""
        problem = self.problem
        if not problem.gradient_keys or entry.status == "pending":
            return entry
        whole = {key: self._spelt(entry.line, key, _parsed(cells.get(key))) for key in problem.gradient_keys.values()}
        gradients = joined(read_gradients(problem, whole), self._single(entry.line, cells))
        if entry.status == "done" and (words := self._gaps(entry, gradients)):
            self._lacking[entry.line] = words
        return replace(entry, gradients=gradients)

    def notes(self) -> list[str]:
        """What has been missed so far."""
        notes = []
        if lines := list(self._unreadable):
            notes.append(f"Left out derivatives that cannot be read: {self._at(lines)}; {self._unreadable[lines[0]]}.")
        if lines := list(self._lacking):
            notes.append(
                f"Warning: derivatives are missing: {self._at(lines)}. The first has none {self._lacking[lines[0]]}. "
                f"Such runs count all the same; a column like {next(iter(self._titles))} gives a derivative."
            )
        return notes

    @cached_property
    def _titles(self) -> dict[str, tuple[str, str]]:
        return derivatives(self.problem)

    def _single(self, line: int, cells: Mapping[str, Any]) -> Gradients:
        found = Gradients()
        for title, (name, by) in self._titles.items():
            if (value := self._number(line, title, cells.get(title))) is not None:
                found.setdefault(name, {})[by] = value
        return found

    def _spelt(self, line: int, title: str, given: Any) -> Any:
        """A whole gradient with the numbers that its texts spell."""
        if isinstance(given, dict):
            return {by: self._spelt(line, title, item) for by, item in given.items() if not isinstance(item, dict)}
        if isinstance(given, list):
            return [self._number(line, title, item) if isinstance(item, str) else item for item in given]
        return self._number(line, title, given)

    def _number(self, line: int, title: str, cell: Any) -> float | None:
        try:
            value = output_value(cell, self.decimals[title])
        except ValueError as error:
            self._unreadable.setdefault(line, f"{title} {error}")
            return None
        return value if value is not None and math.isfinite(value) else None

    def _gaps(self, entry: Entry, gradients: Gradients) -> str:
        """Where the table does not have the whole design, a conditional variable is taken to be inactive."""
        space = self.problem.space
        unknown = [name for name in space.conditions if len(entry.x) < len(space.names)]
        excused = {name: dict.fromkeys(unknown, 0.0) for name in self.problem.gradient_keys}
        return lacking_derivatives(self.problem, space.rests | entry.x, joined(excused, gradients))

    def _at(self, lines: list[int]) -> str:
        return f"{self.place}{'s' * (len(lines) > 1)} {listed(lines, 8)}"


def _parsed(cell: Any) -> Any:
    """A gradient that JSON or pandas has written into one cell."""
    if isinstance(cell, str):
        with suppress(ValueError, RecursionError):
            return json.loads(cell.replace("'", '"'))
    return cell
