"""Text tables: cells between commas, semicolons, tabs or bars, or in columns between spaces as Dakota writes them."""

import csv
import re
from collections.abc import Iterator, Sequence

from surrogate_core.base.errors import InputError

from .grid import HEADER_LINES, Grid, Line, likeliest

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_WORD = re.compile(r""""([^"]*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")
_CELL_LENGTH = 2**24
_TITLE_LINES = 20


def read_delimited(text: str, place: str, names: Sequence[str]) -> Grid:
    """The header is the line, and the delimiter the one, that give most of `names`."""
    csv.field_size_limit(max(csv.field_size_limit(), _CELL_LENGTH))
    lines = [line + "\n" for line in text.split("\n")]
    starts = [i for i, line in enumerate(lines[:HEADER_LINES]) if line.strip()] or [0]
    tried = [(i, delimiter) for i in starts for delimiter in _DELIMITERS if delimiter in lines[i] or delimiter == "\t"]
    headers = [_first(lines[i : i + _TITLE_LINES], delimiter) for i, delimiter in tried]
    best = likeliest(headers, names)
    (start, delimiter), header = tried[best], headers[best]
    body = start + 1 + sum(title.count("\n") for title in header)
    if delimiter == SPACES and header[:1] in (["#"], ["%"]):
        header = header[1:]
    return Grid(f"{place}, line", header, _lines(lines, body, delimiter, place), delimiter)


def _first(lines: list[str], delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return _words(lines[0])
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _words(line: str) -> list[str]:
    return ["".join(groups) for groups in _WORD.findall(line)]


def _lines(lines: list[str], start: int, delimiter: str, place: str) -> Iterator[Line]:
    if delimiter == SPACES:
        yield from enumerate(map(_words, lines[start:]), start + 1)
        return
    number = start + 1
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            last = start + reader.line_num
            if last > number:
                # A quote that is left open would swallow the rows below it without a word.
                list(csv.reader(lines[number - 1 : last], delimiter=delimiter, skipinitialspace=True, strict=True))
            yield number, cells
            number = last + 1
    except csv.Error:
        raise InputError(f"{place}, line {number}", "a quote is opened and not closed", "Close or remove it.") from None
