"""Numbers in a table, with a decimal point or comma and perhaps with their thousands set apart."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ..system.encodings import parse_number

MARKS = {"point": ".", "comma": ","}
SAY_WHICH = "say which with --decimal point or --decimal comma"
_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}([{other} '\u2019\xa0\u202f\u2009])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


def _read(text: str, mark: str) -> float | None:
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    return None if _OTHER[mark] in text else parse_number(text.replace(mark, "."))


def _readings(cell: str) -> dict[str, float]:
    """What a cell means under each decimal mark that suits it."""
    text = cell.strip().removeprefix("'")
    return {mark: value for mark in _OTHER if (value := _read(text, mark)) is not None}


@dataclass(frozen=True)
class Decimals:
    """How a column writes numbers. Only the likes of 1,234 and 1.234 depend on it."""

    marks: frozenset[str]
    """The decimal marks that it is known to use."""
    grouping: bool
    """Whether it is known to set thousands apart."""

    def number(self, cell: str) -> float | None:
        """The cell's number, or None if it is none. Raises `ValueError` if it could be either of two."""
        if "," not in cell and self.marks == {"."} and (value := parse_number(cell)) is not None:
            return value
        readings = _readings(cell)
        if len(readings) < 2 or ("," not in cell and "." not in cell):
            return next(iter(readings.values()), None)
        if len(self.marks) == 1 and ((mark := min(self.marks)) in cell or self.grouping):
            return readings[mark]
        small, large = sorted(readings.values(), key=abs)
        raise ValueError(f"could be {small:g} or {large:g}; {SAY_WHICH}")


def by_column(
    columns: Mapping[str, Iterable[Any]], numeric: Iterable[str], delimiter: str, mark: str | None
) -> Mapping[str, Decimals]:
    """The user's `mark`, else what a numeric column's own cells give away, else what the other columns do."""
    if mark:
        return defaultdict(lambda: Decimals(frozenset(mark), True))
    own = {name: _evidence(columns.get(name, ())) for name in numeric}
    marks = frozenset().union(*(found.marks for found in own.values()))
    # A spreadsheet that puts commas between cells writes decimal points, so a comma in a number groups it.
    grouping = any(found.grouping for found in own.values()) or (delimiter == "," and marks == {"."})
    whole = Decimals(marks or frozenset("" if delimiter == ";" else "."), grouping)
    return defaultdict(lambda: whole, {name: Decimals(d.marks, grouping) for name, d in own.items() if d.marks})


def _evidence(cells: Iterable[Any]) -> Decimals:
    marks, grouping = set[str](), False
    for cell in (cell for cell in cells if isinstance(cell, str)):
        telling = "," in cell or cell.count(".") > ("." in marks)
        if telling and len(readings := _readings(cell)) == 1:
            marks |= set(readings)
            grouping |= _OTHER[min(readings)] in cell
    return Decimals(frozenset(marks), grouping)
