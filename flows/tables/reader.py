"""The one reader of users' tables: find the format, the header and the columns, and check every row."""

import math
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from surrogate_core.base import limits
from surrogate_core.base.arrays import Value
from surrogate_core.base.errors import InputError, one_of
from surrogate_core.spec.problem import Problem

from ..system.encodings import decode, read_bytes
from .cells import FAILED, labels_of, output_value, variable_value
from .decimals import MARKS, Decimals, by_column
from .delimited import SPACES, read_delimited
from .formulas import unguard
from .grid import Grid, Line, blank, folded, match, titles
from .records import is_json, read_records

Purpose = Literal["import", "tell", "predict"]

_SHOWN_FAULTS = 10
_RULE = re.compile(r"[-=:+| ]+")


class BadRows(InputError):
    """The file is a table of this study, and some of its rows cannot be taken."""


@dataclass(frozen=True)
class Entry:
    """One row of a table. It is `pending` if it has no result. For `tell`, `x` may lack variables."""

    line: int
    x: dict[str, Value]
    outputs: dict[str, float] = field(default_factory=dict)
    status: Literal["pending", "done", "failed"] = "pending"
    message: str = ""
    id: int | None = None
    seconds: float | None = None


@dataclass(frozen=True)
class Table:
    """`place` plus an entry's `line` names it, and `notes` tell the user what was left out or taken loosely."""

    place: str
    entries: list[Entry]
    notes: list[str]

    def refuse(self, faults: Sequence[tuple[int, str]]) -> None:
        """Raise one error for all bad rows, if there are any."""
        if not faults:
            return
        lines = [f"{self.place} {line}: {fault}" for line, fault in faults[1:_SHOWN_FAULTS]]
        if len(faults) > _SHOWN_FAULTS:
            lines.append(f"... and {len(faults) - _SHOWN_FAULTS} more")
        remedy = f"Nothing was taken from the table: mend or remove {'these rows' if lines else 'the row'}."
        raise BadRows(f"{self.place} {faults[0][0]}", "\n".join([faults[0][1], *lines]), remedy)


def read_table(
    path: Path, problem: Problem, purpose: Purpose, decimal: str | None = None, sheet: str | None = None
) -> Table:
    """Every row of a CSV, TSV, xlsx, JSON or Dakota tabular file, or an error that lists the bad ones."""
    mark = decimal and MARKS[one_of(decimal, "--decimal", MARKS)]
    names = list(problem.space.names)
    if purpose != "predict":
        names += [*problem.output_names, "eval_status", "eval_message", "eval_seconds", "eval_id"]
    grid = _grid(path, problem, names, sheet)
    columns = _columns(grid, names, problem, purpose, str(path))
    table, faults = Table(grid.place, [], _column_notes(grid, columns, problem)), list[tuple[int, str]]()
    rows = list(_rows(grid, columns, faults))
    hints: dict[int, int | None] = {}
    if purpose == "import":  # its ids may be any other tool's, so they are only hints
        hints = {line: _hint(cells.pop("eval_id", None)) for line, cells in rows}
        rows = [(line, cells) for line, cells in rows if not all(map(blank, cells.values()))]
    numeric = [v.name for v in problem.space.variables if not labels_of(v)] + list(problem.output_names)
    decimals = by_column(
        {name: [cells.get(name) for _, cells in rows] for name in names}, numeric, grid.delimiter, mark
    )
    if len(rows) > 1 and _units(rows[0][1], problem):
        table.notes.append(f"Took {grid.place} {rows.pop(0)[0]} for a row of units.")
    for line, cells in rows:
        try:
            entry = _entry(line, cells, problem, decimals)
            table.entries.append(replace(entry, id=hints[line]) if hints else entry)
        except ValueError as error:
            faults.append((line, str(error)))
    table.refuse(sorted(faults))
    return table


def _grid(path: Path, problem: Problem, names: Sequence[str], sheet: str | None) -> Grid:
    data, place = (sys.stdin.buffer.read(), "standard input") if str(path) == "-" else (read_bytes(path), str(path))
    if data.startswith(b"PK\x03\x04"):
        from .workbook import read_workbook

        return read_workbook(data, place, names, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(place, "this is an old or a password-protected workbook", "Save it as plain xlsx or CSV.")
    labels = [label for v in problem.space.variables for label in labels_of(v) if isinstance(label, str)]
    text = decode(data, place, [*names, *labels]).rstrip("\0")
    if "\0" in text[:100]:
        raise InputError(place, "this is not a text file", "Give CSV, TSV, xlsx, JSON or a Dakota tabular file.")
    if not text.strip():
        raise InputError(place, "the file is empty", "Give a table with a header that names the columns.")
    return (
        read_records(text, place, names)
        if is_json(text) or path.suffix.lower() == ".json"
        else read_delimited(text, place, names)
    )


def _columns(grid: Grid, names: Sequence[str], problem: Problem, purpose: Purpose, place: str) -> dict[str, int]:
    found = match(grid.header, names)
    for name, columns in found.items():
        if len(columns) > 1:
            which = " and ".join(f"{i + 1} ({grid.header[i]!r})" for i in columns[:2])
            raise InputError(place, f"columns {which} could both be {name!r}", "Rename or remove one of them.")
    needed = [] if "eval_id" in found and purpose == "tell" else [v.name for v in problem.space.free]
    needed += problem.output_names if purpose != "predict" else ()
    if missing := [name for name in needed if name not in found]:
        seen = ", ".join(repr(title) for title in grid.header[:50] if title)
        problem_text = f"there is no column for {', '.join(map(repr, missing)):.300}; the header has {seen:.400}"
        raise InputError(place, problem_text, "Name the columns as the study file does.")
    return {name: columns[0] for name, columns in found.items()}


def _column_notes(grid: Grid, columns: Mapping[str, int], problem: Problem) -> list[str]:
    notes = [
        f"Took the column {grid.header[i].strip()!r} for {name!r}; units are not converted."
        for name, i in columns.items()
        if grid.header[i].strip().endswith((")", "]")) and not name.endswith((")", "]"))
    ]
    unused = [title.strip() for i, title in enumerate(grid.header) if i not in columns.values()]
    if unknown := [t for t in unused if t and t not in problem.output_names and not t.startswith("eval_")]:
        notes.append(f"Left out the columns {', '.join(map(repr, unknown)):.300}.")
    return notes


def _rows(
    grid: Grid, columns: Mapping[str, int], faults: list[tuple[int, str]]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """The used cells of each line that holds data, by name."""
    width, lines = len(grid.header), list(islice(_data_lines(grid), limits.ROWS + 1))
    if len(lines) > limits.ROWS:
        raise InputError(f"{grid.place} {lines[-1][0]}", f"there are more than {limits.ROWS} rows", "Use fewer.")
    least = width if grid.delimiter == SPACES or _ends_in_other_numbers(lines, width, columns) else 0
    for line, cells in lines:
        if grid.delimiter and (len(cells) < least or not all(map(blank, cells[width:]))):
            hint = " (decimal commas need quotes, or semicolons between cells)" if grid.delimiter == "," else ""
            faults.append((line, f"it has {len(cells)} cells and the header has {width}{hint}"))
        elif not all(blank(cells[i]) for i in columns.values() if i < len(cells)):
            used = {name: cells[i] if i < len(cells) else None for name, i in columns.items()}
            yield line, {n: unguard(c) if grid.delimiter and isinstance(c, str) else c for n, c in used.items()}


def _ends_in_other_numbers(lines: Sequence[Line], width: int, columns: Mapping[str, int]) -> bool:
    """Empty cells at the end of a line may be left out, unless a cell lost further left could then go unnoticed."""
    last = (cells[-1] for _, cells in lines if len(cells) == width)
    return width - 1 not in columns.values() and any(
        re.match(r"[-+]?[\d.,]+([eE].{1,4})?$", str(cell)) for cell in last
    )


def _data_lines(grid: Grid) -> Iterator[Line]:
    """Without comments, ruled lines and the repeats of the header that joining files leaves."""
    header = [folded(title) for title in grid.header]
    for line, cells in grid.lines:
        if not (filled := [cell for cell in cells if not blank(cell)]):
            continue
        first = cells[0].strip() if isinstance(cells[0], str) else ""
        comment = first.startswith("#") and (
            len(filled) < min(len(header), 2) or (grid.delimiter == SPACES and first == "#")
        )
        ruled = all(isinstance(c, str) and _RULE.fullmatch(c) and len(c) > 2 for c in filled)
        repeat = [folded(first)] == header[:1] and list(map(folded, titles(cells))) == header
        if not (comment or ruled or repeat):
            yield line, cells


def _units(cells: Mapping[str, Any], problem: Problem) -> bool:
    """Whether a row has words under all of several numeric columns, and no result."""
    names = [v.name for v in problem.space.free if not labels_of(v)] + list(problem.output_names)
    texts = [cells[name] or "" for name in names if name in cells and cells[name] != 0]
    wordy = all(isinstance(t, str) and not re.match(r"\W*(\d(?!/)|nan|inf|fail)", t, re.IGNORECASE) for t in texts)
    return wordy and len(texts) == len(cells.keys() & names) and sum(map(bool, texts)) > 1 and "eval_id" not in cells


def _entry(line: int, cells: Mapping[str, Any], problem: Problem, decimals: Mapping[str, Decimals]) -> Entry:
    x: dict[str, Value] = {}
    results: dict[str, float | None] = {}
    name = ""
    try:
        for variable in problem.space.variables:
            name = variable.name
            if name in cells or (variable not in problem.space.free and "eval_id" not in cells):
                x[name] = variable_value(variable, cells.get(name), decimals[name])
        for name in problem.output_names:
            results[name] = output_value(cells.get(name), decimals[name])
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None
    outputs = {name: value for name, value in results.items() if value is not None and math.isfinite(value)}
    status, reason = _outcome(cells, results)
    message = "" if blank(cells.get("eval_message")) else str(cells["eval_message"])
    return Entry(line, x, outputs, status, message or reason, _id(cells, decimals), _seconds(cells, decimals))


def _outcome(cells: Mapping[str, Any], results: Mapping[str, float | None]) -> tuple[Any, str]:
    stated = folded(titles([cells.get("eval_status")])[0])
    if stated not in ("", "pending", "done", *FAILED):
        raise ValueError(f"eval_status is {stated!r:.60}, which is not done, failed or pending")
    if stated in FAILED:
        return "failed", "marked as failed"
    if bad := [name for name, value in results.items() if value is not None and not math.isfinite(value)]:
        return "failed", "; ".join(f"output {name} is not a finite number: {cells[name]!r:.80}" for name in bad)
    empty = [name for name, value in results.items() if value is None]
    if empty and (len(empty) < len(results) or stated == "done"):
        raise ValueError(f"{empty[0]} is empty; give its value, or write failed if the run gave none")
    return "pending" if empty else "done", ""


def _id(cells: Mapping[str, Any], decimals: Mapping[str, Decimals]) -> int | None:
    try:
        value = output_value(cells.get("eval_id"), decimals["eval_id"])
    except ValueError:
        value = math.nan
    if value is not None and not value.is_integer():
        raise ValueError(f"eval_id is {cells['eval_id']!r:.60}, which is not a whole number")
    return None if value is None else int(value)


def _hint(cell: Any) -> int | None:
    found = re.fullmatch(r"\s*([0-9]{1,9})([.,]0*)?\s*", str(cell))
    return int(found[1]) if found else None


def _seconds(cells: Mapping[str, Any], decimals: Mapping[str, Decimals]) -> float | None:
    """A run's duration is only a remark, so one that cannot be read is dropped."""
    try:
        value = output_value(cells.get("eval_seconds"), decimals["eval_seconds"])
    except ValueError:
        return None
    return value if value is not None and 0 <= value < math.inf else None
