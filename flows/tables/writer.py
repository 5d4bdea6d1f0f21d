"""Write a table so that it reads back to the same values, and so that no text in it becomes a formula."""

import io
import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from surrogate_core.base import limits
from surrogate_core.base.errors import InputError, one_of
from surrogate_core.data.columns import OWN_ABSCISSAE, sharing
from surrogate_core.spec.problem import Problem

from ..system.encodings import FILE_BYTES
from ..system.terminal import printable, say
from .formulas import guard
from .grid import SHEET_ROWS
from .units import column_units, with_units

Columns = Mapping[str, Sequence[Any]]

_ONCE = ("eval_iteration", "eval_started", "eval_seconds", "eval_message", "eval_origin")
"""The columns that only the first of a run's lines fills."""
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')


def format_for(given: str | None, path: Path | None) -> str:
    """The format that was asked for, else the one that the file's name suggests, else CSV."""
    suffix = path.suffix.lower().removeprefix(".") if path else ""
    if suffix in ("xls", "ods") and not given:
        raise InputError(str(path), f"{suffix} files cannot be written", "Let the name end in .xlsx or .csv.")
    chosen = one_of(given, "--format", FORMATS) if given else suffix if suffix in FORMATS else "csv"
    if chosen == "xlsx" and path is None:
        raise InputError("--format", "a workbook cannot go to standard output", "Name a file with -o.")
    return chosen


def write_table(columns: Columns, path: Path | None, format: str, problem: Problem | None = None) -> None:
    """Write the columns, with the units that the `problem` gives them.

    A cell may be a curve's array. That is a list in JSON, and elsewhere gives its row a line for each point.
    """
    if problem and format != "json":
        columns = _stacked(columns, problem)
    lines = sum(map(_height, zip(*columns.values(), strict=True))) if format != "json" else 0
    if format == "xlsx" and lines >= SHEET_ROWS:
        remedy = "Write CSV or JSON, or only the best rows with --pareto."
        raise InputError(str(path), f"the table has {lines} lines, and a sheet holds {SHEET_ROWS - 1}", remedy)
    deliver(data := FORMATS[format](with_units(columns, column_units(problem) if problem else {}, format)), path)
    if lines > limits.ROWS or len(data) > FILE_BYTES:
        say(f"Warning: to import this table, split it into parts of {limits.ROWS} lines and {FILE_BYTES >> 20} MB.")


def _stacked(columns: Columns, problem: Problem) -> Columns:
    """Curves with one `over` and different abscissae follow one another, each empty where the others are."""
    table = {name: list(cells) for name, cells in columns.items()}
    for over, names in sharing(problem).items():
        own = [table.pop(OWN_ABSCISSAE + name) for name in names if OWN_ABSCISSAE + name in table]
        for i, places in enumerate(zip(*own, strict=True)):
            found = {name: each for name, each in zip(names, places, strict=True) if isinstance(each, np.ndarray)}
            if found and not isinstance(table[over][i], np.ndarray):
                table[over][i], start = np.concatenate(list(found.values())), 0
                for name, each in found.items():
                    table[name][i], start = np.concatenate([np.full(start, np.nan), table[name][i]]), start + len(each)
    return table


def deliver(data: bytes, path: Path | None) -> None:
    """Write to standard output, or replace a file in one step, so that a full disk leaves the old one whole."""
    if path is None:
        sys.stdout.buffer.write(printable(data.decode()).encode() if sys.stdout.isatty() else data)
        sys.stdout.buffer.flush()
        return
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        remedy = "Check the folder, and close the file if it is open."
        raise InputError(str(path), f"cannot be written ({error.strerror})", remedy) from None


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".surrogate-{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _rows(columns: Columns) -> Iterator[list[Any]]:
    for cells in zip(*columns.values(), strict=True):
        yield [_plain(cell) for cell in cells]


def _lines(columns: Columns) -> Iterator[list[Any]]:
    """The header and the rows, with a line for each point of a row's curves."""
    yield list(columns)
    repeated = [name not in _ONCE for name in columns]
    for cells in _rows(columns):
        for i in range(_height(cells)):
            yield [
                (cell[i] if i < len(cell) else None) if isinstance(cell, list) else cell if again or not i else None
                for cell, again in zip(cells, repeated, strict=True)
            ]


def _height(cells: Sequence[Any]) -> int:
    return max((len(cell) for cell in cells if isinstance(cell, list | np.ndarray)), default=1)


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.ndarray):
        return [_plain(number) for number in cell.tolist()]
    if isinstance(cell, datetime):
        return cell.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _delimited(columns: Columns, delimiter: str) -> bytes:
    lines = (delimiter.join(map(_field, cells)) + "\n" for cells in _lines(columns))
    (file := io.BytesIO()).writelines(line.encode(errors="backslashreplace") for line in lines)
    return file.getvalue()


def _field(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell).lower()
    text = guard(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _json(columns: Columns) -> bytes:
    records = (json.dumps(dict(zip(columns, cells, strict=True)), ensure_ascii=False) for cells in _rows(columns))
    return ("[\n" + ",\n".join(records) + "\n]\n").encode(errors="backslashreplace")


def _workbook(columns: Columns) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("evaluations")
    sheet.freeze_panes = "A2"

    def typed(value: Any) -> Any:
        """Left to itself, openpyxl takes "=..." for a formula and drops a float's last digit."""
        if not isinstance(value, str | float):
            return value
        cell = WriteOnlyCell(sheet, _storable(str(value)))
        cell.data_type = "s" if isinstance(value, str) else "n"
        return cell

    for cells in _lines(columns):
        sheet.append([typed(cell) for cell in cells])
    book.save(file := io.BytesIO())
    return file.getvalue()


def _storable(text: str) -> str:
    """XML has no place for most control characters."""
    return re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", lambda found: printable(found[0]), text)


FORMATS: dict[str, Callable[[Columns], bytes]] = {
    "csv": lambda columns: _delimited(columns, ","),
    "tsv": lambda columns: _delimited(columns, "\t"),
    "json": _json,
    "xlsx": _workbook,
}
