"""A table that holds one curve: the data that an output is to match, or the result of one run."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surrogate_core.base import limits
from surrogate_core.base.curve import ascending
from surrogate_core.base.errors import InputError
from surrogate_core.base.layout import listed
from surrogate_core.spec.outputs import Output

from ..system.encodings import naming_encoding, read_bytes
from .cells import output_value
from .decimals import SAY_WHICH, Decimals, by_column
from .entries import Table
from .formats import read_grid
from .grid import folded
from .layout import Cells, Layout, Wanted


@dataclass(frozen=True)
class Points:
    """The `rows` of a table, each with its line and its cells under `over`, the output's name and any NAME_std."""

    table: Table
    rows: list[Cells]
    decimals: Mapping[str, Decimals]


def read_points(
    path: Path, output: Output, with_std: bool = False, expected: Collection[str] = (), mark: str | None = None
) -> Points:
    """The columns of a curve. Its values may also stand under its `column`. The `expected` others get no remark."""
    name, place, data = output.name, str(path), read_bytes(path)
    keys = [output.over, name, *[f"{name}_std"] * with_std]
    own = isinstance(output.column, str) and folded(output.column) not in map(folded, keys)
    names = [*keys, *[str(output.column)] * own]
    wanted = Wanted(names, dict.fromkeys(names, output.unit) | {output.over: ""}, expected=list(expected))
    with naming_encoding(b"" if data.startswith(b"PK") else data, names):
        try:
            grid = read_grid(data, place, names)
        except InputError as error:
            remedy = error.remedy.replace("Choose one with --sheet.", "Save the curve's sheet as a file of its own.")
            raise InputError(error.place, error.problem, remedy) from None
        layout = Layout(grid, wanted, place)
        if own and names[-1] in layout.columns:
            layout.take_for(name, names[-1])
        if missing := layout.missing(keys[:2], f"Give the columns the titles {output.over!r} and {name!r}."):
            raise missing
        rows = layout.read()
        table = Table(grid.place, [], [note if place in note else f"{place}: {note}" for note in layout.notes])
        table.refuse(layout.faults)
    columns = {key: [row.values[key] for row in rows] for key in keys if key in layout.columns}
    return Points(table, rows, by_column(columns, columns, grid.delimiter, mark))


def read_data(path: Path, output: Output, expected: Collection[str] = ()) -> tuple[dict[str, list[float]], list[str]]:
    """A curve's measurements as the lists that `Problem.from_dict` takes, and notes on how they were read."""
    points, std = read_points(path, output, True, expected), f"{output.name}_std"
    noise = any(row.values.get(std) not in (None, "") for row in points.rows)
    data: dict[str, list[float]] = {key: [] for key in (output.over, output.name, *[std] * noise)}
    gaps, faults = [], []
    for row in points.rows:
        try:
            point = _point(row.values, list(data), points.decimals)
        except ValueError as error:
            faults.append((row.line, str(error).replace(SAY_WHICH, "write it with an exponent, or another digit")))
            continue
        gaps += [] if point else [row.line]
        for key, value in point.items():
            data[key].append(value)
    points.table.refuse(faults)
    _check_whole(str(path), output, data)
    where = f"{points.table.place}{'s' * (len(gaps) > 1)} {listed(gaps, 8)}"
    return data, points.table.notes + [f"Left out the gaps in the data of {output.name}: {where}."] * bool(gaps)


def _point(cells: Mapping[str, Any], keys: list[str], decimals: Mapping[str, Decimals]) -> dict[str, float]:
    """The abscissa, the value and any standard deviation under these keys, or nothing for a gap."""
    point = {}
    for key in keys:
        try:
            value = output_value(cells[key], decimals[key])
        except ValueError as error:
            raise ValueError(f"{key} {error}") from None
        if key in keys[2:] and not (value is not None and 0 < value < math.inf):
            raise ValueError(f"{key} is {'empty' if value is None else f'{value:g}'}; give a positive number")
        if value is None or math.isnan(value):
            return {}
        if math.isinf(value):
            raise ValueError(f"{key} is {value:g}; give a finite number, or leave the cell empty")
        point[key] = value
    return point


def _check_whole(place: str, output: Output, data: Mapping[str, list[float]]) -> None:
    name, count = output.name, len(data[output.name])
    if not 0 < count <= limits.CURVE_POINTS:
        remedy = f"Keep at most {limits.CURVE_POINTS} of them." if count else "Put the measurements under the header."
        raise InputError(place, f"it has {count or 'no'} values of {name}", remedy)
    try:
        ascending(np.array(data[output.over]), np.array(data[name]), output.over)
    except ValueError as error:
        raise InputError(place, f"{name} {error}", "Or match each branch as a curve of its own.") from None
