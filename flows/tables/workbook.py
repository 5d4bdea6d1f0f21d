"""Excel workbooks, through openpyxl. Formulas give the value that was saved with them."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

import openpyxl

from surrogate_core.base.errors import InputError, one_of

from ..system.encodings import FILE_BYTES
from .grid import HEADER_LINES, Grid, Line, Unreadable, likeliest, match, titles

UNPACKED_BYTES = 5 * FILE_BYTES
_SHEET_ROWS = 2**20


def read_workbook(data: bytes, place: str, names: Sequence[str], sheet: str | None) -> Grid:
    """The given sheet, or the one visible sheet whose header holds most of `names`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read(data, place, names, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        problem = f"this is not an xlsx workbook, or it is damaged ({error!s:.100})"
        raise InputError(place, problem, "Save it again as xlsx or CSV.") from None


def _read(data: bytes, place: str, names: Sequence[str], wanted: str | None) -> Grid:
    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > UNPACKED_BYTES:
        raise InputError(place, f"it unpacks to more than {UNPACKED_BYTES // 2**20} MB", "Split it, or save it as CSV.")
    values, formulas = (_sheets(data, data_only) for data_only in (True, False))
    visible = [title for title, sheet in values.items() if sheet.sheet_state == "visible"]
    headers = {t: _header(values[t], names) for t in ([one_of(wanted, "--sheet", values)] if wanted else visible)}
    counts = {title: len(match(header, names)) for title, (_, header) in headers.items()}
    best = [title for title, count in counts.items() if count == max(counts.values())]
    if len(best) > 1 and counts[best[0]]:
        raise InputError(place, f"the sheets {', '.join(map(repr, best))} all fit", "Choose one with --sheet.")
    title = best[0]
    number, header = headers[title]
    return Grid(f"{place}, sheet {title!r}, row", header, list(_lines(values[title], formulas[title], number)))


def _sheets(data: bytes, data_only: bool) -> dict[str, Any]:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Many programs record a wrong size, which would cut rows off.
    return {sheet.title: sheet for sheet in book.worksheets}


def _header(sheet: Any, names: Sequence[str]) -> tuple[int, list[str]]:
    rows = [titles(row) for row in islice(sheet.values, HEADER_LINES)] or [[]]
    index = likeliest(rows, names)
    return index + 1, rows[index]


def _lines(values: Any, formulas: Any, above: int) -> Iterator[Line]:
    rows = zip(values.iter_rows(), formulas.values, strict=True)
    for number, (cells, written) in enumerate(islice(rows, above, _SHEET_ROWS), above + 1):
        yield number, [_value(cell, source) for cell, source in zip(cells, written, strict=True)]


def _value(cell: Any, source: Any) -> Any:
    if cell.value is None and source is not None and cell.data_type == "n":
        return Unreadable("is a formula without a saved value; open the workbook in a spreadsheet and save it")
    if isinstance(cell.value, date | time | timedelta):
        return Unreadable(f"has been turned into the date or time {cell.value}; format the cell as a number")
    return cell.value
