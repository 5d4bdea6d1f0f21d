"""Numbers in a table, with a decimal point or comma and perhaps with their thousands set apart."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from ..text import parse_number

MARKS = {"point": ".", "comma": ","}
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
    """How a table writes numbers. Only the likes of 1,234 and 1.234 depend on it."""

    marks: frozenset[str]
    """The decimal marks that the table is known to use."""
    grouping: bool
    """Whether it is known to set thousands apart."""

    @classmethod
    def of(cls, cells: Iterable[Any], delimiter: str, mark: str | None = None) -> Self:
        """What the numeric `cells` give away, unless the user has named the `mark`."""
        if mark:
            return cls(frozenset(mark), True)
        marks, grouping = set(), False
        for cell in cells:
            telling = isinstance(cell, str) and (
                "," in cell or ("." in cell and "." not in marks) or cell.count(".") > 1
            )
            if telling and len(readings := _readings(cell)) == 1:
                marks |= set(readings)
                grouping |= _OTHER[next(iter(readings))] in cell
        if not marks and delimiter != ";":
            return cls(frozenset("."), False)
        return cls(frozenset(marks), grouping or (delimiter == "," and marks == {"."}))

    def number(self, cell: str) -> float | None:
        """The cell's number, or None if it is none. Raises `ValueError` if it could be either of two."""
        readings = _readings(cell)
        if len(readings) < 2 or ("," not in cell and "." not in cell):
            return next(iter(readings.values()), None)
        if len(self.marks) == 1 and ((mark := min(self.marks)) in cell or self.grouping):
            return readings[mark]
        small, large = sorted(readings.values(), key=abs)
        raise ValueError(f"could be {small:g} or {large:g}; say which with --decimal point or --decimal comma")
