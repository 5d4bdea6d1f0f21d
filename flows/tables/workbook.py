"""Excel workbooks, through openpyxl. Formulas give the value that was saved with them."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

import openpyxl

from surrogate_core.base.errors import InputError, one_of

from ..system.encodings import FILE_BYTES
from .grid import SHEET_ROWS, Grid, Unreadable, titles
from .header import HEADER_CHARACTERS, HEADER_LINES, likeliest, match, worth_reading
from .legend import read_legend

UNPACKED_BYTES = 5 * FILE_BYTES
PACKING, DENSE_BYTES = 100, 4 * 2**20
"""Spreadsheets pack their sheets 5 to 30 times. Little may be packed far tighter, so that a small file is quick."""
SHEETS = 50
"""How many sheets are searched for the table."""


@dataclass(frozen=True)
class _Header:
    row: int
    titles: list[str]
    legend: dict[str, str]


def read_workbook(data: bytes, place: str, names: Sequence[str], sheet: str | None) -> Grid:
    """The given sheet, or the one visible sheet whose header holds most of `names`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            _check_size(data, place)
            return _read(data, place, names, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        problem = f"this is not an xlsx workbook, or it is damaged ({error!s:.100})"
        raise InputError(place, problem, "Save it again as xlsx or CSV.") from None


def _check_size(data: bytes, place: str) -> None:
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if sum(part.file_size for part in parts) > UNPACKED_BYTES:
        raise InputError(place, f"it unpacks to more than {UNPACKED_BYTES // 2**20} MB", "Split it, or save it as CSV.")
    dense = [part for part in parts if part.file_size > PACKING * part.compress_size and "/media/" not in part.filename]
    if (size := sum(part.file_size for part in dense)) > DENSE_BYTES:
        problem = f"a part of it unpacks to {size // 2**20} MB, over {PACKING} times its size, which no real table does"
        raise InputError(place, problem, "Copy the table into a new workbook, or save it as CSV.")


def _read(data: bytes, place: str, names: Sequence[str], wanted: str | None) -> Grid:
    sheets = _sheets(data, data_only=True)
    visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    if not wanted and not 0 < len(visible) <= SHEETS:
        raise InputError(place, f"it shows {len(visible)} sheets", "Choose one with --sheet.")
    headers = {t: _header(sheets[t], names) for t in ([one_of(wanted, "--sheet", sheets)] if wanted else visible)}
    counts = {title: len(match(header.titles, names, header.legend)) for title, header in headers.items()}
    best = [title for title, count in counts.items() if count == max(counts.values())]
    if len(best) > 1 and counts[best[0]]:
        raise InputError(place, f"the sheets {', '.join(map(repr, best))} all fit", "Choose one with --sheet.")
    title, header = best[0], headers[best[0]]
    columns = worth_reading(header.titles, names, header.legend) or [0]
    rows = dict(_rows(sheets[title], header.row, columns))
    # Only a second reading tells an empty cell from a formula that was never calculated.
    doubtful = any(cell.value is None and hasattr(cell, "row") for cells in rows.values() for cell in cells)
    written = dict(_rows(_sheets(data, data_only=False)[title], header.row, columns)) if doubtful else rows
    lines = [(number, list(map(_value, rows[number], cells))) for number, cells in written.items()]
    kept = [header.titles[i] for i in columns if i < len(header.titles)]
    return Grid(f"{place}, sheet {title!r}, row", kept, lines, legend=header.legend, positions=columns)


def _sheets(data: bytes, data_only: bool) -> dict[str, Any]:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Many programs record a wrong size, which would cut rows off.
    return {sheet.title: sheet for sheet in book.worksheets}


def _header(sheet: Any, names: Sequence[str]) -> _Header:
    rows, headers, size = [], list[list[str]](), 0
    for row in islice(sheet.values, HEADER_LINES):
        rows.append(row)
        headers.append(titles(cell for cell in row if cell is not None))
        if (size := size + len(row) + sum(map(len, headers[-1]))) > HEADER_CHARACTERS:
            break
    if not rows:
        return _Header(0, [], {})
    lines = ["\t".join(header)[:HEADER_CHARACTERS] for header in headers]
    index = likeliest(list(enumerate(headers)), lines, names)
    return _Header(index + 1, titles(rows[index]), read_legend(lines[:index]))


def _rows(sheet: Any, above: int, columns: Sequence[int]) -> Iterator[tuple[int, list[Any]]]:
    """The cells in `columns` of each row that has any. What stands further right is never filled up to."""
    rows, previous = sheet.iter_rows(max_col=columns[-1] + 1), None
    for number, row in enumerate(islice(rows, above, SHEET_ROWS), above + 1):
        if row is not previous:  # The rows that a file leaves out are all the same object.
            previous, cells = row, [row[i] for i in columns]
            if any(hasattr(cell, "row") for cell in cells):
                yield number, cells


def _value(cell: Any, written: Any) -> Any:
    if cell.value is None and written.value is not None and cell.data_type == "n":
        return Unreadable("is a formula without a saved value; open the workbook in a spreadsheet and save it")
    if isinstance(cell.value, date | time | timedelta):
        return Unreadable(f"has been turned into the date or time {cell.value}; format the cell as a number")
    return cell.value
