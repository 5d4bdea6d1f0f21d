"""What every format is read into."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

SHEET_ROWS = 2**20
"""The rows of a workbook's sheet."""
SPACES = " "
"""The delimiter of columns that stand between any number of spaces."""
COMMENT = re.compile(r"\s*(?:[#%!*$]+|//+)\s*")
"""What scripts and solvers put before a comment, and often before the header."""

_NUMERAL = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d.,]*([eEdD].{1,4})?\s*")

Line = tuple[int, Sequence[Any]]
"""A row's number in its file, and its cells."""


@dataclass(frozen=True)
class Grid:
    """A header and the lines under it. `place` plus a line's number names that line in a message."""

    place: str
    header: Sequence[str]
    lines: Iterable[Line]
    delimiter: str = ""
    legend: Mapping[str, str] = field(default_factory=dict)
    """The long titles that short ones stand for."""
    units: Sequence[tuple[str, str]] = ()
    """Titles with the units that the file gives them outside the header."""
    positions: Sequence[int] = ()
    """Where each column stands in the file, if some were left out."""
    ignored: Sequence[int] = ()
    """The columns that the user does not want read."""


@dataclass(frozen=True)
class Unreadable:
    """Stands for a cell that has content but no usable value."""

    why: str


def folded(text: str) -> str:
    """`text` without the differences that people overlook: case, accents' encoding, and the kind of gap."""
    if not text.isascii():
        text = re.sub("[\u200b\ufeff\ufe0e\ufe0f]", "", unicodedata.normalize("NFKC", text))
    return " ".join(text.replace("_", " ").casefold().split())


def blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not folded(cell) and "_" not in cell)


def numeral(cell: Any) -> bool:
    """Whether a cell looks like a number, whichever its decimal mark."""
    return bool(_NUMERAL.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def uncommented(text: str) -> str:
    return text[found.end() :] if (found := COMMENT.match(text)) else text


def titles(cells: Iterable[Any]) -> list[str]:
    """A row's cells as column titles."""
    return ["" if cell is None else str(cell) for cell in cells]
