"""The one reader of users' tables: find the format, the header and the columns, and check every row."""

import functools
import sys
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Literal

from surrogate_core.base.errors import InputError, one_of, suggest
from surrogate_core.data.columns import OWN_ABSCISSAE, derivatives
from surrogate_core.spec.problem import Problem

from ..system.encodings import naming_encoding, read_bytes, read_stream
from .cells import FAILED, labels_of
from .curves import CurveReader
from .decimals import MARKS, by_column
from .designs import ActiveGap
from .entries import Table, id_hint, own_status, read_entry
from .formats import read_grid
from .gradients import GradientCells
from .grid import Grid, blank, folded, uncommented
from .header import match
from .layout import Cells, Layout, Wanted
from .runs import Run, gather
from .states import States
from .units import derivative_units

Purpose = Literal["import", "tell", "predict"]


def read_table(
    path: Path,
    problem: Problem,
    purpose: Purpose,
    decimal: str | None = None,
    sheet: str | None = None,
    ignore: Collection[str] = (),
    partial: bool = False,
) -> Table:
    """Every row of a CSV, TSV, xlsx, JSON or Dakota tabular file, or an error that lists the bad ones.

    The columns with the titles in `ignore` are not read. With `partial`, rows may lack some outputs: they may be
    additions to stored rows, which is for the caller to check.
    """
    mark = decimal and MARKS[one_of(decimal, "--decimal", MARKS)]
    levels = problem.space.fidelity
    names = [v.name for v in problem.space.variables if not (v is levels and purpose == "predict")]
    if purpose != "predict":
        names += [*problem.output_names, "eval_status", "eval_message", "eval_seconds", "eval_id"]
        names += [*dict.fromkeys(problem.curves.values()), *(OWN_ABSCISSAE + name for name in problem.curves)]
        names += [*problem.gradient_keys.values(), *derivatives(problem)]
    place = "standard input" if str(path) == "-" else str(path)
    data = read_stream(sys.stdin.buffer, place) if str(path) == "-" else read_bytes(path)
    labels = [label for v in problem.space.variables for label in labels_of(v) if isinstance(label, str)]
    with naming_encoding(b"" if data.startswith(b"PK") else data, [*names, *labels]):
        grid = _without(read_grid(data, place, names, labels, sheet), ignore)
        layout = Layout(grid, _wanted(problem, names), place, with_states=purpose != "predict")
        table = Table(grid.place, [], layout.notes, _missing_outputs(layout, problem, purpose, partial))
        if purpose == "predict" and (given := match(layout.unused, list(dict.fromkeys(problem.curves.values())))):
            table.notes.append(f"Left out the column of {', '.join(given)}: each design gets its whole curve.")
        table.notes.extend(_level_notes(layout, problem, purpose))
        _fill(table, layout, problem, purpose, mark, path.parent)
        if not partial:
            gaps = (e for e in table.entries if e.lacking and not (e.vouched and e.outputs))
            layout.faults += map(table.gap, gaps)
        table.refuse(sorted(layout.faults))
    return table


def _wanted(problem: Problem, names: list[str]) -> Wanted:
    labels = {v.name: {folded(str(label)) for label in own} for v in problem.space.variables if (own := labels_of(v))}
    units = problem.units | dict.fromkeys(problem.curves.values(), "") | derivative_units(problem)
    expected = [*problem.output_names, *problem.curves.values(), *problem.gradient_keys.values(), *derivatives(problem)]
    expected += [levels.name] if (levels := problem.space.fidelity) else []
    return Wanted(names, units, labels, problem.formulas, expected)


def _level_notes(layout: Layout, problem: Problem, purpose: Purpose) -> list[str]:
    if (levels := problem.space.fidelity) is None or levels.name in layout.found:
        return []
    last = f"the last level, {levels.name} = {levels.constant}"
    if purpose == "predict":
        return [f"Left out the column of {levels.name}: predictions are of {last}."] * bool(
            match(layout.unused, [levels.name])
        )
    if purpose == "tell" and "eval_id" in layout.found:
        return []
    return [f"The table has no column for {levels.name}, so its rows are taken to be of {last}."]


def _without(grid: Grid, ignore: Collection[str]) -> Grid:
    header = [uncommented(title).strip() for title in grid.header]
    for title in ignore:
        if folded(title) not in map(folded, header):
            raise InputError("--ignore", f"the table has no column {title!r:.60}", suggest(title, filter(None, header)))
    # Of titles that differ only in case, the one that is spelt as given is meant.
    gone = [i for i, t in enumerate(header) for g in ignore if t == g or (g not in header and folded(t) == folded(g))]
    return replace(grid, ignored=gone)


def _missing_outputs(layout: Layout, problem: Problem, purpose: Purpose, partial: bool) -> InputError | None:
    """Raise the error for missing columns, or return it if the table may only add to rows that have those outputs."""
    by_id = "eval_id" in layout.found and purpose == "tell"
    variables = [] if by_id else [v.name for v in problem.space.free if not v.when]
    outputs = problem.simulated_names if purpose != "predict" else ()
    error = layout.missing([*variables, *outputs])
    if error and not (partial and layout.found.keys() >= set(variables) and layout.found.keys() & set(outputs)):
        raise error
    return error


def _fill(table: Table, layout: Layout, problem: Problem, purpose: Purpose, mark: str | None, folder: Path) -> None:
    rows, with_curves = layout.read(), bool(problem.curves) and purpose != "predict"
    numeric = [v.name for v in problem.space.variables if not labels_of(v)]
    numeric += [*problem.simulated_names, *problem.curves.values(), *derivatives(problem)]
    columns = {name: [row.values.get(name) for row in rows] for name in layout.columns}
    decimals = by_column(columns, numeric, layout.grid.delimiter, mark)
    runs = gather(rows, problem) if with_curves else [Run(row, {}, [row]) for row in rows]
    hints: dict[int, int | None] = {}
    if purpose == "import":
        hints = {run.cells.line: id_hint(run.cells.values.pop("eval_id", None)) for run in runs}
        runs = [run for run in runs if any(map(_says_something, run.lines))]
    states, reader = States(run.cells.states for run in runs), CurveReader(problem, table.place, folder, decimals, mark)
    gradients = GradientCells(problem, table.place, decimals)
    layout.faults += [run.conflict for run in runs if run.conflict]
    for run in (run for run in runs if not run.conflict):
        row, failure = run.cells, ""
        try:
            state, words = (None, "") if own_status(row.values) in ("done", "failed") else states.of(row.states)
            if state == "unfinished" or (state == "failed" and _lacks_design(row, problem)):
                table.unfinished.append((row.line, words))
                continue
            failure = words if state == "failed" else ""
            curves = functools.partial(reader.read, run.lines, bool(failure) or own_status(row.values) in FAILED)
            entry = gradients.add_to(read_entry(row.line, row.values, problem, decimals, failure, curves), row.values)
            table.entries.append(replace(entry, id=hints[row.line]) if hints else entry)
        except ValueError as error:
            if failure and isinstance(error, ActiveGap):  # The trial failed before its tool had chosen that variable.
                table.unfinished.append((row.line, failure))
            else:
                layout.faults.append((row.line, str(error)))
    table.notes.extend([*reader.notes(), *gradients.notes()])


def _says_something(row: Cells) -> bool:
    """An id alone is no run to import."""
    return not all(blank(cell) for name, cell in row.values.items() if name != "eval_id")


def _lacks_design(row: Cells, problem: Problem) -> bool:
    """A trial can fail before its tool has chosen all variables."""
    return "eval_id" not in row.values and any(blank(row.values.get(v.name)) for v in problem.space.free if not v.when)
