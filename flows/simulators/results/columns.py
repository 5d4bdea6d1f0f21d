"""Curves as two columns of a solver's table. One pass over a file reads them all, and holds only their numbers."""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from surrogate_core.base import limits

from ..simulator import Failed
from . import tables
from .curves import too_long
from .tables import Table
from .text import AMBIGUOUS, is_ambiguous, read_number

STRIDE = 4.0
"""After a remark, rows go on with a curve if their step is at most this many times its last: solvers double theirs."""


@dataclass(frozen=True)
class Columns:
    """The column of a curve's values, by its name or its number from 1, and the name of that of its abscissae."""

    column: str | int
    over: str

    @property
    def identity(self) -> str:
        return f"column {self.column!r} over {self.over!r}"

    @property
    def sought(self) -> str:
        return self.column if isinstance(self.column, str) else self.over

    def places(self, table: Table) -> tuple[int, int]:
        """Where the abscissae and the values are. Of several abscissae, as ngspice writes, the one before counts."""
        value = table.place(self.column)
        named = table.places(self.over)
        if not named and (isinstance(self.column, str) or [name.lower() for name in table.names[:1]] == ["index"]):
            raise Failed(f"its abscissa is missing: {tables.lack(table, self.over)}")
        abscissa = max((place for place in named if place < value), default=named[0] if named else 0)
        if abscissa == value:
            raise Failed(f"column {value + 1} is its abscissa {self.over}; give the `column` of its values")
        return abscissa, value


@dataclass
class Points:
    """The numbers in two columns of `table`, as far as they are sound and within the limit."""

    table: Table
    places: tuple[int, int] = (0, 0)
    titles: str = ""
    x: "array[float]" = field(default_factory=lambda: array("d"))
    y: "array[float]" = field(default_factory=lambda: array("d"))
    count: int = 0
    fault: str = ""

    def add(self, row: str) -> None:
        self.count += 1
        if self.fault or self.count > limits.CURVE_POINTS:
            return
        try:
            cells = self.table.cells(row)
            x, y = cells[self.places[0]], cells[self.places[1]]
            dimensionless = self.count == 1 and x == y == "-"  # A line of units.
            if (x or y) and not dimensionless:
                self.y.append(self._number(y, row))
                self.x.append(self._number(x, row))
        except Failed as error:
            self.fault = str(error)

    def begins_again(self, row: str) -> bool:
        """Whether a row returns to the first abscissa, from which all others have led away."""
        x = self.x
        return len(x) > 1 and self._abscissa(row) == x[0] != x[-1] and list(x) in (sorted(x), sorted(x, reverse=True))

    def goes_on(self, row: str) -> bool:
        """Whether a row has about the next abscissa."""
        x = self.x
        return len(x) > 1 and x[-1] != x[-2] and 0 <= (self._abscissa(row) - x[-1]) / (x[-1] - x[-2]) <= STRIDE

    def check(self) -> None:
        """Raise `Failed` unless all rows were taken, and the last is whole."""
        for place in self.places:
            self.table.last(place)
        if self.fault:
            raise Failed(self.fault)
        if self.count > limits.CURVE_POINTS:
            raise Failed(f"it {too_long(self.count)}")

    def _abscissa(self, row: str) -> float:
        try:
            return self._number(self.table.cells(row)[self.places[0]], row)
        except Failed:
            return math.nan

    def _number(self, cell: str, row: str) -> float:
        if (number := read_number(cell)) is not None and math.isfinite(number):
            return number
        if is_ambiguous(cell):
            raise Failed(f"{cell[:40]!r} in row {self.count} is ambiguous; {AMBIGUOUS}")
        what = f"{cell[:40]!r} in place of a finite number" if cell else "an empty cell"
        raise Failed(f"row {self.count} has {what}: {row.strip()!r:.100}")


class Gatherer:
    """Follows the tables of a file for one curve. The last that has both its columns counts."""

    def __init__(self, wanted: Columns) -> None:
        self._wanted, self._search = wanted, tables.Search(wanted.column)
        self._current: Points | None = None
        self._chosen: Points | None = None

    def row(self, table: Table, row: str, headed: bool) -> None:
        """`headed` says that the table's header stands above this row once more."""
        points = self._current
        if points is not None and points.table is not table and self._was_interrupted(points, table, row):
            points.table = table
        if points is None or points.table is not table or (headed and points.begins_again(row)):
            points = self._current = self._begin(table)
        points.add(row)

    def end(self, table: Table) -> None:
        before = self._search.chosen
        if table.rows and before and before.places(self._wanted.over) and not self._names_abscissa(table):
            return
        self._search.see(table)
        if self._search.chosen is table:
            self._chosen = self._current

    def points(self) -> Points:
        """Raises `Failed` if the file has no such curve."""
        self._wanted.places(self._search.result()[0])
        points = self._chosen or self._current
        assert points is not None
        points.check()
        return points

    def _begin(self, table: Table) -> Points:
        try:
            places = self._wanted.places(table)
        except Failed as error:
            return Points(table, fault=str(error))
        over, values = (repr(table.names[place]) if table.names else place + 1 for place in places)
        return Points(table, places, f"column {values} over column {over}")

    def _names_abscissa(self, table: Table) -> bool:
        """A header that fits no row may name it too, and is then reported."""
        over = self._wanted.over
        return bool(table.places(over)) or (not table.names and table.mentions(over))

    def _was_interrupted(self, points: Points, table: Table, row: str) -> bool:
        """A remark with as many words as there are columns looks like the header of another table."""
        before = points.table
        alike = (table.width, table.delimiter) == (before.width, before.delimiter)
        return alike and not table.places(self._wanted.over) and points.goes_on(row)


def gather(lines: Iterable[str], wanted: Iterable[Columns]) -> dict[Columns, Gatherer]:
    """Read the lines once for all these curves."""
    found = {columns: Gatherer(columns) for columns in wanted}
    gatherers: Sequence[Gatherer] = list(found.values())

    def watch(table: Table, row: str, headed: bool) -> None:
        for gatherer in gatherers:
            gatherer.row(table, row, headed)

    for table in tables.tables(lines, tables.LAST_ROWS, watch):
        for gatherer in gatherers:
            gatherer.end(table)
    return found
