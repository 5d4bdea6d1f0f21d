"""Where a grid holds the study's values: their columns and units, and the lines that are data."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from surrogate_core.base import limits
from surrogate_core.base.errors import InputError

from .cells import says_no_value
from .entries import BadRows
from .formulas import unguard
from .grid import COMMENT, SPACES, Grid, Line, blank, folded, numeral, titles, uncommented
from .header import Found, match
from .legend import definitions
from .states import tells_state
from .units import is_unit, same_unit, split_unit

_RULE = re.compile(r"[-=:+| ]+")
_HEADER_ROWS = 2
"""Rows under the header that may belong to it: one of descriptions and one of units."""


@dataclass(frozen=True)
class Cells:
    """The cells of one line that are used: the study's by name, and those that tell the run's state by title."""

    line: int
    values: dict[str, Any]
    states: dict[str, Any]


@dataclass(frozen=True)
class Wanted:
    """The `names` that a table is searched for, and the `units` of those that hold the study's values."""

    names: Sequence[str]
    units: Mapping[str, str]
    labels: Mapping[str, Collection[str]] = field(default_factory=dict)
    """The folded values of those that are not numbers."""
    unread: Collection[str] = ()
    """Those whose columns are known, and not read."""
    expected: Sequence[str] = ()
    """Further names whose columns are left out without a remark."""


class Layout:
    """Sets a grid against what is `wanted` of it. `notes` and `faults` fill up as it is read."""

    def __init__(self, grid: Grid, wanted: Wanted, place: str, with_states: bool = False) -> None:
        self.grid, self.wanted, self.place = grid, wanted, place
        self.notes: list[str] = []
        self.faults: list[tuple[int, str]] = []
        header = ["" if i in grid.ignored else title for i, title in enumerate(grid.header)]
        matched = match(header, wanted.names, grid.legend)
        self.found = {name: self._only(name, found) for name, found in matched.items()}
        used = {found.column for found in self.found.values()}
        others = [(i, uncommented(title).strip()) for i, title in enumerate(header) if i not in used]
        self.states = {i: title for i, title in others if with_states and tells_state(title)}
        self.unused = [title for i, title in others if title and i not in self.states]
        self.columns = {name: found.column for name, found in self.found.items() if name not in wanted.unread}

    def take_for(self, name: str, other: str) -> None:
        """Let the column of an `other` name stand for this one, unless that has its own."""
        self.found.setdefault(name, self.found.pop(other))
        self.columns.setdefault(name, self.columns.pop(other))

    def missing(
        self, needed: Sequence[str], remedy: str = "Name the columns as the study file does."
    ) -> InputError | None:
        """The error for those of the `needed` names that have no column, if there are any."""
        if not (missing := [name for name in needed if name not in self.found]):
            return None
        seen = ", ".join(self._title(i) for i, title in enumerate(self.grid.header[:50]) if title)
        problem = f"there is no column for {', '.join(map(repr, missing)):.300}; the header has {seen:.400}"
        if "?" in seen and not all(map(str.isascii, missing)):
            cause = "A question mark stands for a letter or an emoji that the file's encoding lacks"
            return InputError(self.place, problem, f"{cause}: mend the title, and save the file as UTF-8.")
        return InputError(self.place, problem, remedy)

    def read(self) -> list[Cells]:
        """The lines that hold data, once the units are checked."""
        self._check_header()
        grid, width, lines = self.grid, len(self.grid.header), list(islice(self._data_lines(), limits.ROWS + 1))
        if len(lines) > limits.ROWS:
            raise InputError(f"{grid.place} {lines[-1][0]}", f"there are more than {limits.ROWS} rows", "Use fewer.")
        for _ in range(_HEADER_ROWS):
            if lines and self._take_units(*lines[0], surely=len(lines) == 1):
                lines.pop(0)
        least, rows = width if grid.delimiter == SPACES or self._ends_in_other_numbers(lines) else 0, []
        for line, cells in lines:
            if grid.delimiter and (len(cells) < least or not all(map(blank, cells[width:]))):
                hint = " (decimal commas need quotes, or semicolons between cells)" if grid.delimiter == "," else ""
                self.faults.append((line, f"it has {len(cells)} cells and the header has {width}{hint}"))
            elif not all(map(blank, (values := self._values(cells)).values())):
                states = {title: cells[i] for i, title in self.states.items() if i < len(cells) and not blank(cells[i])}
                rows.append(Cells(line, values, states))
        return rows

    def _values(self, cells: Sequence[Any]) -> dict[str, Any]:
        used = {name: cells[i] if i < len(cells) else None for name, i in self.columns.items()}
        return {name: unguard(c) if self.grid.delimiter and isinstance(c, str) else c for name, c in used.items()}

    def _only(self, name: str, found: Sequence[Found]) -> Found:
        if len(found) > 1:
            places = self.grid.positions or range(len(self.grid.header))
            which = " and ".join(f"{places[each.column] + 1} ({self._title(each.column)})" for each in found[:2])
            raise InputError(self.place, f"columns {which} could both be {name!r}", "Rename or remove one of them.")
        return found[0]

    def _title(self, column: int) -> str:
        title = self.grid.header[column].strip()
        return repr(f"{title} - {long}" if (long := self.grid.legend.get(title)) else title)

    def _check_header(self) -> None:
        for name, i in self.columns.items():
            found = self.found[name]
            for unit in (found.unit, *(unit for title, unit in self.grid.units if title == self.grid.header[i])):
                self._check_unit(name, unit, self.place)
            unchecked = bool(found.unit) and not self.wanted.units.get(name)
            if found.inferred or unchecked:
                self.notes.append(
                    f"Took the column {self._title(i)} for {name!r}{'; units are not converted' * unchecked}."
                )
        if unknown := [t for t in self.unused if not (t.startswith("eval_") or match([t], self.wanted.expected))]:
            self.notes.append(f"Left out the columns {', '.join(map(repr, unknown)):.300}.")

    def _check_unit(self, name: str, stated: str, place: str) -> None:
        if stated and (own := self.wanted.units.get(name)) and not same_unit(stated, own):
            remedy = "Nothing is converted: convert the column or, if the two mean the same, write them alike."
            raise BadRows(place, f"the table has {name} in {stated!r:.60}, but the study has it in {own!r}", remedy)

    def _take_units(self, line: int, cells: Sequence[Any], surely: bool) -> bool:
        """Whether a row has words under the numeric columns, and is no run. If `surely`, they must be known units."""
        values, own = self._values(cells), self.wanted.units
        numeric = own.keys() & values - self.wanted.labels.keys()
        texts = {n: text.strip() for n in numeric if (text := titles([values[n]])[0])}
        texts = {name: uncommented(text) if text[:1] == "#" else text for name, text in sorted(texts.items()) if text}
        units = {
            name: split_unit(text)[1] or text for name, text in texts.items() if text not in ("-", "1", "[]", "()")
        }
        sure = [unit != texts[name] or unit == own[name] or is_unit(unit) for name, unit in units.items()]
        vague = len(units) > 1 and not any(re.match(r"\W*\d(?!/)", text) for text in texts.values())
        run = numeral(values.get("eval_id")) or any(self._is_label(name, cell) for name, cell in values.items())
        plain = bool(texts) and not units and "1" not in texts.values()
        if run or not (units or plain) or any(numeral(texts[name]) or says_no_value(texts[name]) for name in units):
            return False
        if not (all(sure) or (vague and not surely)):
            return False
        for (name, unit), known in zip(units.items(), sure, strict=True):
            if known or not (" " in unit or match([unit], [name])):
                self._check_unit(name, unit, f"{self.grid.place} {line}")
        self.notes.append(f"Took {self.grid.place} {line} for a row of units.")
        return True

    def _is_label(self, name: str, cell: Any) -> bool:
        return not blank(cell) and folded(str(cell)) in self.wanted.labels.get(name, ())

    def _ends_in_other_numbers(self, lines: Sequence[Line]) -> bool:
        """Empty cells at the end of a line may be left out, unless a cell lost further left could then go unnoticed."""
        width = len(self.grid.header)
        last = (cells[-1] for _, cells in lines if len(cells) == width)
        return all(found.column != width - 1 for found in self.found.values()) and any(map(numeral, last))

    def _data_lines(self) -> Iterator[Line]:
        """Without comments, ruled lines and the repeats of the header that joining files leaves."""
        header, begun = _plain(self.grid.header), False
        for line, cells in self.grid.lines:
            if not (filled := [cell for cell in cells if not blank(cell)]):
                continue
            first = cells[0] if isinstance(cells[0], str) else ""
            if all(isinstance(c, str) and len(c) > 2 and _RULE.fullmatch(c) for c in filled):
                continue
            if [folded(uncommented(first))] == header[:1] and _plain(cells) == header:
                continue
            if self._is_comment(first, filled):
                bare = [uncommented(first), *cells[1:]]
                if begun or len(bare) != len(header) or not self._take_units(line, bare, surely=True):
                    self._check_comment(line, bare)
            else:
                begun = True
                yield line, cells

    def _is_comment(self, first: str, filled: Sequence[Any]) -> bool:
        """A mark may also start a run's name, a choice or a spreadsheet's error."""
        if not (mark := COMMENT.match(first)) or any(
            self._is_label(n, first) for n, i in self.columns.items() if not i
        ):
            return False
        if len(filled) < min(len(self.grid.header), 2):
            return True
        if self.grid.delimiter == SPACES:
            return first.startswith("# ")
        return (mark[0] == first or mark[0][-1].isspace()) and not any(map(numeral, filled))

    def _check_comment(self, line: int, cells: Sequence[Any]) -> None:
        """Where files were joined, a later header or legend must say what the first one says."""
        words, legend = titles(cells), self.grid.legend
        defined = definitions("\t".join(words)) if legend else {}
        changed = any(defined.get(title, legend[title]) != legend[title] for title in legend.keys() & self.grid.header)
        if len(words) == len(self.grid.header) and len(self.found) > 1:
            again = match(words, list(self.found), legend)
            theirs, ours = ({n: f[0][:2] for n, f in again.items()}, {n: f[:2] for n, f in self.found.items()})
            changed |= theirs.keys() == ours.keys() and theirs != ours
        if changed:
            self.faults.append((line, "a second table starts here, with other columns or units; give it its own file"))


def _plain(cells: Sequence[Any]) -> list[str]:
    return [folded(uncommented(title)) for title in titles(cells)]
