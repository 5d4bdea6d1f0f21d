"""The designs that the user wants run first. The first of them is the baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from ..base.arrays import Value
from ..base.errors import InputError, table
from ..spec.problem import Problem
from ..spec.variables import Fixed, middle
from .history import Row

INITIAL = "initial"
"""The origin of their rows."""


@dataclass(frozen=True)
class Initial:
    problem: Problem
    stated: tuple[dict[str, Value], ...] = ()
    """The values that the user gave."""
    designs: tuple[dict[str, Value], ...] = ()
    """The same, with every other variable at its middle."""

    @classmethod
    def parse(cls, problem: Problem, entries: object) -> Self:
        """The designs in a list of tables. They may lie outside the bounds, which an edit can narrow: see `check`."""
        if entries is None:
            return cls(problem)
        space = problem.space
        if not isinstance(entries, list | tuple):
            remedy = f"Write a list of designs, like initial = [{{ {space.free[0].name} = ... }}]."
            raise InputError("initial", f"got {entries!r:.60}", remedy)
        middles = {v.name: middle(v) for v in space.variables if not isinstance(v, Fixed)}
        stated, places = [], dict[tuple[Value, ...], int]()
        for i, entry in enumerate(entries):
            given = table(entry, place := f"initial[{i}]", space.names)
            x = space.at_rest(space.read({**middles, **given}, place))
            if (twin := places.setdefault(tuple(x.values()), i)) != i:
                raise InputError(place, f"it is the same design as initial[{twin}]", "Remove one of them.")
            stated.append({name: value for name, value in x.items() if name in given})
        return cls(problem, tuple(stated), tuple(dict(zip(space.names, values, strict=True)) for values in places))

    def check(self, rows: Sequence[Row] = ()) -> None:
        """Refuse a design that is yet to be run, and is outside the bounds or breaks a rule."""
        space = self.problem.space
        for i, (x, row) in enumerate(zip(self.designs, self.rows_among(rows), strict=True)):
            if row is not None or self.problem.admits(x):
                continue
            if misfit := next((v for v in space.variables if not v.holds(x[v.name])), None):
                fault = f"{x[misfit.name]!r} is not among the values that the variable may take"
                raise InputError(f"initial[{i}].{misfit.name}", fault, "Change it, or widen the variable.")
            broken = self.problem.broken(x)
            assert broken is not None
            remedy = "Change it. A variable that is left out takes its middle."
            raise InputError(f"initial[{i}]", f"it breaks the rule {broken.text!r:.200}", remedy)

    def rows_among(self, rows: Sequence[Row]) -> list[Row | None]:
        """For each design the row that has it, if any.

        An edit can move a middle, so a row that was run as an initial design need have only what is stated, and
        be of the last level.
        """
        if not self.designs:
            return []
        names = self.problem.space.names
        preferred = sorted(rows, key=lambda row: (row.status == "done", -row.id))
        designs = (self.problem.space.at_rest(row.x) for row in preferred)
        by_design = {tuple(x[name] for name in names): row for x, row in zip(designs, preferred, strict=True)}
        found = [by_design.get(tuple(x.values())) for x in self.designs]
        level = {levels.name: levels.constant} if (levels := self.problem.space.fidelity) else {}
        taken = {row.id for row in found if row}
        spare = {row.id: row for row in rows if row.origin == INITIAL and row.id not in taken}
        for i in (i for i, row in enumerate(found) if row is None):
            if match := next((row for row in spare.values() if _agrees({**level, **self.stated[i]}, row)), None):
                found[i] = spare.pop(match.id)
        return found

    def due(self, rows: Sequence[Row]) -> list[dict[str, Value]]:
        """The designs that are yet to be run."""
        pairs = zip(self.designs, self.rows_among(rows), strict=True)
        return [dict(x) for x, row in pairs if row is None and self.problem.admits(x)]


def _agrees(stated: Mapping[str, Value], row: Row) -> bool:
    return all(row.x[name] == value for name, value in stated.items())
