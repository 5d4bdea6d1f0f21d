"""Notice different designs with identical results, the sign of a variable that never reaches the solver."""

from collections.abc import Iterable

from surrogate_core.base.layout import listed
from surrogate_core.data.history import IMPORTED, Row
from surrogate_core.spec.problem import Problem

APART = 0.02
"""The share of a variable's range by which designs must differ. Nearer ones may agree in all the digits printed."""


class Twins:
    """It warns once in a run."""

    def __init__(self, problem: Problem, rows: Iterable[Row]) -> None:
        self._problem, self._warned = problem, False
        self._first = {self._key(row): row for row in reversed(list(rows)) if self._counts(row)}

    def see(self, row: Row) -> str:
        """The warning, if this row calls for one."""
        if self._warned or not self._counts(row):
            return ""
        twin = self._first.setdefault(self._key(row), row)
        if not (names := self._differing(row, twin)):
            return ""
        self._warned = True
        differing = listed(names, 8)
        return (
            f"Warning: evaluations {twin.id} and {row.id} gave identical results, although they differ in {differing}. "
            "Unless that is to be expected, see that the variables reach the solver, and that it writes new results."
        )

    def _differing(self, row: Row, twin: Row) -> list[str]:
        """The variables that should have told. A level does, and one that is inactive in either row does not."""
        if row is twin:
            return []
        space = self._problem.space
        inactive = {*space.inactive(row.x), *space.inactive(twin.x)}
        gaps = {v.name: v.coordinate(row.x[v.name]) - v.coordinate(twin.x[v.name]) for v in space.chosen}
        names = [name for name, gap in gaps.items() if abs(gap) > APART and name not in inactive]
        return names + [v.name for v in [space.fidelity] if v and row.x[v.name] != twin.x[v.name]]

    def _counts(self, row: Row) -> bool:
        return row.status == "done" and row.origin != IMPORTED and None not in self._key(row)

    def _key(self, row: Row) -> tuple[object, ...]:
        return tuple(map(row.outputs.get, self._problem.simulated_names))
