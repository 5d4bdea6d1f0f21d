"""One line of a solver's table as cells: delimited, in fixed widths, or with vectors in brackets."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

from .text import read_number

SHEET_ERROR = r"#(?:(?:DIV/0|VALUE|NUM|REF|NULL|SPILL|CALC)!|NAME\?|N/A\b)"
"""What a spreadsheet writes in place of a number. It begins like a comment."""

_BRACKETS = str.maketrans("()[]{}", "      ")
_TOUCHING = re.compile(r"(?<=[\d.])(?=[-+]\d*\.\d|[-+]?(?i:nan|inf)|\*\*)|(?<=\*)(?=[-+.\d])")
_GLUED = re.compile(r"[-+.\deEdD*]+")
_FAILURE = re.compile(rf"(?i){SHEET_ERROR}|\*+|\?+|-+|n/?a|none|null|fail(?:ed)?|error|diverged|undefined|overflow")
_UNIT = re.compile(r"\[[^\]]*\]|\([^\s)]*\)")
_COMPONENTS = {2: ("x", "y"), 3: ("x", "y", "z"), 6: ("xx", "xy", "xz", "yy", "yz", "zz")}
_COMPONENTS[9] = tuple(i + j for i in "xyz" for j in "xyz")


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, or what solvers write in place of one."""
    return read_number(cell) is not None or _FAILURE.fullmatch(cell) is not None or _is_glued(cell)


def delimiter_of(row: str) -> str:
    """What parts the cells of a row; "" for white space. A comma within numbers that spaces part is a decimal one."""
    if mark := next((mark for mark in ";|" if mark in row), ""):
        return mark
    words = row.translate(_BRACKETS).split()
    decimal = len(words) > 1 and all(re.fullmatch(r"[^,]+|[-+]?\d+,\d+(?:[eE][-+]?\d+)?", word) for word in words)
    return "," if "," in row and not decimal and not re.search(r"\([^)]*,", row[:2000]) else ""


def split(row: str, delimiter: str = "") -> list[str]:
    """The cells of a row. Each component of a vector is a cell, and a sign parts numbers that touch."""
    if delimiter:
        return _delimited(row, delimiter)
    words = row.translate(_BRACKETS).replace(", ", " ").split()
    return [cell.strip('"') for word in words for cell in _TOUCHING.split(word)]


def has_glued(cells: Sequence[str]) -> bool:
    """Whether numbers still touch, so that only their widths can part them."""
    return any(map(_is_glued, cells))


def edges(line: str) -> list[int]:
    """Where the fields of a line end."""
    return [word.end() for word in re.finditer(r"\S+", line)]


def cut(row: str, ends: Sequence[int]) -> list[str] | None:
    """The fields of a row that end at `ends`, some perhaps blank. None if the row is not laid out like that."""
    fields = [row[start:end] for start, end in itertools.pairwise([0, *ends])]
    if not ends or len(row) != ends[-1] or any(field.strip() and field[-1].isspace() for field in fields):
        return None
    cells = [field.strip() for field in fields]
    return cells if all(is_value(cell) for cell in cells if cell) and not has_glued(cells) else None


def readings(header: str, row: str, delimiter: str) -> Iterator[list[str]]:
    """The ways in which a header can be read as names. The right one has as many as the row has cells."""
    header = header.strip()
    if delimiter:
        yield _delimited(header, delimiter)
        return
    if len(quoted := re.findall(r'"([^"]*)"', header)) > 1:
        yield quoted
    words = re.findall(r"[^\s()]+(?:\([^()]*(?:\([^()]*\)[^()]*)*\))?", header.replace(", ", " "))
    if "(" in row and (names := _with_components(words, row)):
        yield names
    yield [word.strip('"') for word in words]
    yield [name.strip() for name in header.split("\t")]
    yield re.split(r"\s\s+|\t", header)
    yield re.findall(rf"\S+(?: (?:{_UNIT.pattern})(?!\S))?", header)


def without_unit(name: str) -> str:
    """`Time` for `Time [s]`."""
    return _UNIT.sub("", name).strip()


def _is_glued(cell: str) -> bool:
    return cell.count(".") > 1 and _GLUED.fullmatch(cell) is not None and any(map(str.isdigit, cell))


def _delimited(line: str, delimiter: str) -> list[str]:
    line = line.strip().strip("|") if delimiter == "|" else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _with_components(words: list[str], row: str) -> list[str]:
    """The names where one word heads a vector, as `U` does `U_x`, or several, as `forces(pressure viscous)` does."""
    items: list[list[int]] = []
    depth, previous = 0, ""
    for token in re.findall(r"[()]|[^\s(),]+", row):
        if not depth and token != ")":
            items.append([])
        if token not in "()":
            if not depth or previous in "()":
                items[-1].append(0)
            items[-1][-1] += 1
        depth, previous = max(0, depth + (token == "(") - (token == ")")), token
    if len(items) != len(words):
        return []
    names = []
    for word, sizes in zip(words, items, strict=True):
        stem, _, inner = word.partition("(")
        parts = [f"{stem}_{part}" for part in inner.rstrip(")").replace(",", " ").split()] if len(sizes) > 1 else [word]
        if len(parts) != len(sizes):
            parts, sizes = [word], [sum(sizes)]
        for part, size in zip(parts, sizes, strict=True):
            names += [f"{part}_{end}" for end in _COMPONENTS.get(size, range(1, size + 1))] if size > 1 else [part]
    return names
