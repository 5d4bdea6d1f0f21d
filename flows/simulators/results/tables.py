"""The tables that solvers write, found among whatever else a file holds.

A table is a header and the rows below it. Comments, rules, blank lines, warnings and the same header again may come
between its rows. Another header, or a row of another shape after a gap, begins the next table.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from surrogate_core.base.errors import suggest

from ..simulator import Failed
from . import cells
from .text import PLAIN, read_number

HEADER_LINES = 4
"""How far above the first row the header may be, for lines of units and comments to come between."""
LINE_LENGTH = 1 << 17
"""A longer line is no part of a table."""
LAST_ROWS = 5
"""How many rows show the format of a table's numbers, and so whether its very last one is cut off."""

Watcher = Callable[["Table", str, bool], None]
"""Is told of each row: its table, its text, and whether the table's header stands above it once more."""

_COMMENT = re.compile(rf"\s*(?!{cells.SHEET_ERROR})(?:[#%!$]+|//)")
_REMARK = re.compile(rf" (?!{cells.SHEET_ERROR})#.*")
_RULE = re.compile(r"[\s#%!$|:+,;]*[-=_~]{2}[-=_~\s|:+,;]*")
_NUMBERS = re.compile(r"\s*[-+]?\.?\d[-+.\deE]*(?:[\s,;][-+.\deE\s,;()]*)?")
_PROSE = re.compile(r"(?i)^\W*(?:warning|note|info|error)\b[:!]|[.!:]$| = |: ")


@dataclass
class Table:
    """Rows as the file has them, and the lines above them, the nearest first."""

    above: Sequence[str]
    rule: str
    """The dashes under the header, if there are any."""
    first: str
    rows: deque[str]
    ended: bool = True
    """Whether the last row has its line end."""
    _latest: tuple[str, list[str]] = field(default_factory=lambda: ("", []), repr=False)
    """The row that was split last, which the next curve wants too."""

    @cached_property
    def delimiter(self) -> str:
        mark, header = cells.delimiter_of(self.first), self.above[0] if self.above else ""
        if mark == "," and header and "," not in header and len(header.split()) == len(self.first.split()):
            return ""  # Decimal commas.
        tabs = self.first.strip().count("\t")
        by_tabs = tabs and tabs == header.strip().count("\t") and "(" not in self.first
        return "\t" if by_tabs and ("," not in header or not mark) else mark

    @cached_property
    def names(self) -> list[str]:
        """Those of the nearest header that fits the first row; none if no header does."""
        return next(iter(self._headers), [])

    @cached_property
    def width(self) -> int:
        return len(self._split(self.first))

    def index(self, column: str | int) -> int | None:
        """The place of a column, given by its number from 1, or by its name with or without its unit."""
        if len(found := self.places(column)) > 1:
            raise Failed(f"columns {found[0] + 1} and {found[1] + 1} are both {column!r}; give the number")
        return found[0] if found else None

    def place(self, column: str | int) -> int:
        """The same, but it raises `Failed` if there is no such column."""
        if (index := self.index(column)) is None:
            raise Failed(lack(self, column))
        return index

    def places(self, column: str | int) -> list[int]:
        """The places of all columns of this name."""
        if isinstance(column, int):
            return [column - 1] * (column <= self.width)
        spellings: tuple[Callable[[str], str], ...] = (str, cells.without_unit, lambda n: cells.without_unit(n).lower())
        for spell in spellings:
            for names in self._headers:
                wanted = column.strip() if spell in spellings[:2] else column.strip().lower()
                if found := [i for i, name in enumerate(names) if spell(name) == wanted]:
                    return found
        return []

    def cells(self, row: str) -> list[str]:
        """The cells of a row. Raises `Failed` if it is broken."""
        if self._latest[0] is not row:
            self._latest = row, self._plain_cells(row) or self._cells(row, "a")
        return self._latest[1]

    def column(self, index: int) -> list[str]:
        """The cells of a column, from the first row that was kept to the last. Raises `Failed` if a row is broken."""
        return [*(self.cells(row)[index] for row in list(self.rows)[:-1]), self.last(index)]

    def last(self, index: int) -> str:
        """A column's cell in the last row. Raises `Failed` if that row is broken."""
        *earlier, row = list(self.rows)[-LAST_ROWS:]
        cell = self._cells(row, "the last")[index]
        if not self.ended and index == self.width - 1 and _is_short(cell, [self._split(r)[-1] for r in earlier]):
            raise Failed(f"the last row is cut off: {row.strip()!r:.100}")
        return cell

    def mentions(self, column: str) -> bool:
        return any(_mentions(line, column) for line in self.above)

    @cached_property
    def _headers(self) -> list[list[str]]:
        found = []
        for line in self.above:
            readings = [*cells.readings(line, self.first, self.delimiter), self._under_rule(line)]
            if names := next((names for names in readings if len(names) == self.width), None):
                found.append(names)
        return sorted(found, key=lambda names: not any(map(cells.without_unit, names)))  # A line of units goes last.

    @cached_property
    def _plain(self) -> re.Pattern[str]:
        gap = rf" *{re.escape(self.delimiter)} *" if self.delimiter else r"[ \t]+"
        return re.compile(rf" *(?>{PLAIN})(?:{gap}(?>{PLAIN})){{{self.width - 1}}}")

    def _plain_cells(self, row: str) -> list[str] | None:
        """A short cut for a row that has a plain number in each column, and perhaps brackets around its vectors."""
        if not self.delimiter and "(" in row and row.count("(") == row.count(")"):
            row = row.replace("(", " ").replace(")", " ").rstrip()
        if not self._plain.fullmatch(row):
            return None
        return row.replace(" ", "").split(self.delimiter) if self.delimiter else row.split()

    def _under_rule(self, line: str) -> list[str]:
        ends = cells.edges(self.rule)
        return [line[start:end].strip() for start, end in zip([0, *ends], ends, strict=False)]

    def _split(self, row: str, width: int | None = None) -> list[str]:
        found = cells.split(row, self.delimiter)
        ruled = len(cells.edges(self.rule))
        if not self.delimiter and (cells.has_glued(found) or len(found) < (width or ruled)):
            for model in (self.rule, self.first, *self.above):
                ends = cells.edges(model)
                if len(ends) >= max(len(found), width or 2) and (fields := cells.cut(row, ends)):
                    return fields
        return found

    def _cells(self, row: str, which: str) -> list[str]:
        found = self._split(row, self.width)
        if len(found) < self.width or row.count("(") > row.count(")") or row.count('"') % 2:
            raise Failed(f"{which} row is cut off: {row.strip()!r:.100}")
        if any(found[self.width :]):
            raise Failed(f"{which} row has more than the {self.width} cells of the first: {row.strip()!r:.100}")
        if not self.delimiter and cells.has_glued(found):
            raise Failed(f"{which} row has numbers that run together: {row.strip()!r:.100}")
        return found


def find_column(lines: Iterable[str], column: str | int, keep: int | None = None) -> tuple[Table, int]:
    """The last table that has a column of this name, or the very last for a number, and the column's place in it.

    `keep` limits the rows that the table holds to so many last ones. Raises `Failed` if there is no such table.
    """
    search = Search(column)
    for table in tables(lines, keep):
        search.see(table)
    return search.result()


@dataclass
class Search:
    """What `find_column` has found in the tables so far."""

    column: str | int
    chosen: Table | None = None
    last: Table | None = None

    def see(self, table: Table) -> None:
        column, chosen = self.column, self.chosen
        self.last = table if table.rows else self.last
        if isinstance(column, int):
            chosen = table if table.rows or _is_headed(table, chosen) else chosen
        elif table.mentions(column.partition("_")[0]) or table.mentions(column):
            if table.rows:
                chosen = table if table.places(column) or _is_misfit(table, column, chosen) else chosen
            elif table.mentions(column) and (chosen is None or _is_headed(table, chosen)):
                chosen = table
        self.chosen = chosen

    def result(self) -> tuple[Table, int]:
        if self.chosen is not None and not self.chosen.rows:
            raise Failed("the table has no rows")
        if (found := self.chosen or self.last) is None:
            raise Failed("there is no table")
        return found, found.place(self.column)


def tables(lines: Iterable[str], keep: int | None = None, watch: Watcher | None = None) -> Iterator[Table]:
    """The tables in order, with a table without rows wherever a header has none."""
    reader = _Reader(keep, watch)
    for line in lines:
        if len(line) <= LINE_LENGTH:
            yield from reader.take(line)
    yield from reader.close()


@dataclass
class _Reader:
    keep: int | None
    watch: Watcher | None
    table: Table | None = None
    above: deque[str] = field(default_factory=lambda: deque(maxlen=HEADER_LINES))
    """The lines of text since the last row, the nearest first."""
    rule: str = ""
    gap: bool = False
    """Whether anything has come since the last row."""

    def take(self, whole: str) -> Iterator[Table]:
        line = whole.rstrip()
        if not line.strip(" \t,;"):
            self.gap = True
        elif _RULE.fullmatch(line) and not (len(line.split()) == 1 and len(line.strip()) < 3):
            self.rule, self.gap = _uncommented(line) if self.above else "", True
        elif _COMMENT.match(line) or not self._is_row(line, whole.endswith("\n")):
            if self.rule and self.above and len(self.rule.split()) > 1 and not _COMMENT.match(line):
                yield from self._give_up_header()
            self.above.appendleft(_uncommented(line))
            self.rule, self.gap = "", True
        else:
            yield from self._add(_REMARK.sub("", line).rstrip(), whole.endswith("\n"))

    def close(self) -> Iterator[Table]:
        if self.table:
            yield self.table
        if self.above:
            yield Table(list(self.above), self.rule, "", deque())

    def _give_up_header(self) -> Iterator[Table]:
        """Text follows a ruled header. Unless the table's rows go on after it, the header has none."""
        if not self.table or self.above[0] not in self.table.above:
            yield from self.close()
            self.table = None
            self.above.clear()

    def _is_row(self, line: str, ended: bool) -> bool:
        if _NUMBERS.fullmatch(line):
            return True
        found = cells.split(line, delimiter := cells.delimiter_of(line))
        values = sum(map(cells.is_value, found))
        table = None if self.gap else self.table
        if found and cells.is_value(found[0]):
            fits = self.table is not None and len(found) == self.table.width
            numbered = read_number(found[0]) is not None or values == len(found)
            return (
                (table is not None and numbered) or 2 * values > len(found) or (numbered and fits) or self._heads(line)
            )
        if table and (table.delimiter or not cells.is_value(cells.split(table.first)[0])):  # Rows may have labels.
            alike = len(found) == table.width or (delimiter != "" and delimiter == table.delimiter)
            return (alike and (values > 0 or not delimiter) and not _PROSE.search(line)) or not ended
        return values > 0 and not _PROSE.search(line) and (self._heads(line) or self._resumes(found))

    def _heads(self, row: str) -> bool:
        """Whether the line above is a header for this row."""
        if not self.above or _PROSE.search(self.above[0]):
            return False
        names = Table([self.above[0]], self.rule, row, deque()).names
        return len(names) > 1 and not all(map(cells.is_value, names))

    def _resumes(self, found: list[str]) -> bool:
        table = self.table
        if table is None or len(found) != table.width:
            return False
        return list(map(cells.is_value, found)) == list(map(cells.is_value, cells.split(table.first, table.delimiter)))

    def _add(self, row: str, ended: bool) -> Iterator[Table]:
        if self.table is None or (self.gap and not self._continues(self.table, row)):
            if self.table:
                yield self.table
            self.table = Table(list(self.above), self.rule, row, deque(maxlen=self.keep))
        if self.watch:
            self.watch(self.table, row, self.gap and bool(self.table.rows) and self._repeats_header(self.table))
        self.table.rows.append(row)
        self.table.ended, self.rule, self.gap = ended, "", False
        self.above.clear()

    def _repeats_header(self, table: Table) -> bool:
        return any(line in table.above[:1] or line.split() == table.names for line in self.above)

    def _continues(self, table: Table, row: str) -> bool:
        """Whether a row after a gap belongs to the table. One with fewer cells does, and is then seen to be broken."""
        new = Table([line for line in self.above if not _PROSE.search(line)], self.rule, row, deque())
        if self._repeats_header(table):
            return True
        if new.names or (self.rule and len(self.rule.split()) > 1):
            return new.names == table.names
        return new.width == table.width or (new.width < table.width and bool(table.names))


def _uncommented(line: str) -> str:
    """A line with spaces for its comment mark, so that its words stay in their places."""
    return " " * mark.end() + line[mark.end() :] if (mark := _COMMENT.match(line)) else line


def _mentions(line: str, column: str) -> bool:
    return re.search(rf"(?<!\w){re.escape(column.strip())}(?![^\W_])", line, re.IGNORECASE) is not None


def _is_headed(empty: Table, before: Table | None) -> bool:
    """Whether text without rows below it is surely a header: it has dashes for its columns, or has headed rows."""
    repeats = before is not None and bool(before.names) and any(line in before.above[:1] for line in empty.above)
    return repeats or len(empty.rule.split()) > 1


def _is_misfit(table: Table, column: str, before: Table | None) -> bool:
    """Whether the column's name stands right above rows that it does not fit, as when the only row is cut off."""
    return not table.names and (before is None or _mentions(table.above[0], column))


def _is_short(cell: str, earlier: list[str]) -> bool:
    """Whether a number has fewer characters after its point than the fixed format of the numbers above it gives."""
    tails = {len(other.partition(".")[2]) for other in earlier}
    if len(tails) != 1 or (tail := tails.pop()) * len(earlier) < 4:
        return False
    return len(cell.partition(".")[2]) < tail and read_number(cell) is not None


def lack(table: Table, column: str | int) -> str:
    """Why a table has no such column, and what to give instead."""
    if isinstance(column, int):
        return f"the table has {table.width} columns, not {column}"
    if not table.names:
        problem = f"no header fits the {table.width} cells of the row {table.first.strip()[:60]!r}"
        return f"{problem}; if that row is whole, give the column's number"
    parts = [name for name in table.names if name.startswith(f"{column}_")]
    remedy = f"Use one of: {', '.join(parts)}." if parts else suggest(column, table.names)
    return f"there is no column {column!r}. {remedy.rstrip('.')}"
