"""Curves as two-dimensional arrays, with one line for each row, padded with NaN.

The chunks have one shape for good, so a longer curve only adds chunks and widens the array. A chunk that no curve
reaches has no file. Chunks are made from the rows when they are due, so no curve is in memory twice.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surrogate_core.base.arrays import Floats
from surrogate_core.base.curve import Curve
from surrogate_core.data.columns import OWN_ABSCISSAE, common_abscissae, disagree, sharing
from surrogate_core.data.history import Row
from surrogate_core.spec.problem import Problem

from .encoding import Document, Encoder, Format, describe_array
from .files import Files

HEIGHT, WIDTH = 32, 1024
"""A chunk of 256 kB is rewritten in a millisecond, and 10,000 curves of 1,000 points make about 300 of them."""
FORMAT = Format("float64", (HEIGHT, WIDTH), ".")
POINTS = "eval_points_"
"""Before a curve's name: its length in each row."""
DROPPED = "eval_dropped"
"""The subgroup of the curves that the study no longer has."""
_NOTHING: Floats = np.empty(0)


@dataclass(frozen=True)
class Sheet:
    """A two-dimensional array, of rows and of points along `dimension`."""

    path: str
    dimension: str
    line: Callable[[Row], Floats | None]
    attributes: Mapping[str, Any] = field(default_factory=dict)


class Sheets:
    """The sheets that some rows need, and which of their chunks are `stale`."""

    def __init__(self, problem: Problem, rows: Sequence[Row]) -> None:
        self._groups = sharing(problem)
        self._apart, self._dropped = self._differing(rows), _dropped_curves(rows)
        sheets = [sheet for over in self._groups for sheet in self._sheets_over(problem, over)]
        sheets += [sheet for key in sorted(self._dropped) for sheet in _dropped_sheets(key)]
        self.sheets = {sheet.path: sheet for sheet in sheets}
        self.widths = {sheet.dimension: 0 for sheet in sheets}
        self.stale: set[str] = set()
        self._lines: dict[str, dict[int, Floats]] = {path: {} for path in self.sheets}

    def suffice(self, rows: Sequence[Row]) -> bool:
        """Whether these rows need no further sheet."""
        return self._differing(rows) <= self._apart and _dropped_curves(rows) <= self._dropped

    def update(self, rows: Sequence[Row]) -> None:
        """Take in new or changed rows."""
        shortened = set()
        for path, sheet in self.sheets.items():
            for row in rows:
                old, new = self._lines[path].pop(row.id, _NOTHING), sheet.line(row)
                self._lines[path][row.id] = new = _NOTHING if new is None else new
                if new is not old and new.tobytes() != old.tobytes():
                    parts = range(len(range(0, max(len(old), len(new)), WIDTH)))
                    self.stale.update(f"{path}/{FORMAT.key(row.id // HEIGHT, part)}" for part in parts)
                    self.widths[sheet.dimension] = max(self.widths[sheet.dimension], len(new))
                    shortened |= {sheet.dimension} if len(new) < len(old) else set()
        for dimension in shortened:
            alike = (self._lines[path] for path, sheet in self.sheets.items() if sheet.dimension == dimension)
            self.widths[dimension] = max(len(line) for lines in alike for line in lines.values())

    def chunk(self, key: str) -> Floats | None:
        """What a chunk's file is to hold, or None if there is to be no such file."""
        path, _, name = key.rpartition("/")
        number, part = map(int, name.split(".")[1:])
        lines = (self._lines[path].get(number * HEIGHT + i, _NOTHING) for i in range(HEIGHT))
        pieces = [line[part * WIDTH : (part + 1) * WIDTH] for line in lines]
        if not any(map(len, pieces)):
            return None
        chunk = FORMAT.blank()
        for line, piece in zip(chunk, pieces, strict=True):
            line[: len(piece)] = piece
        return chunk

    def describe(self, length: int) -> dict[str, Document]:
        """Each sheet's metadata, for this many rows."""
        return {
            path: describe_array(FORMAT, length, ("evaluation", sheet.dimension), sheet.attributes)
            | {"shape": [length, self.widths[sheet.dimension]]}
            for path, sheet in self.sheets.items()
        }

    def _differing(self, rows: Sequence[Row]) -> set[str]:
        """The abscissae on which the curves of one of these rows disagree."""
        return {over for over, names in self._groups.items() if disagree(rows, names)}

    def _sheets_over(self, problem: Problem, over: str) -> Iterable[Sheet]:
        names, dimension = self._groups[over], f"{over}_point"
        while dimension in problem.units or dimension in self._groups:
            dimension += "_"
        yield Sheet(over, dimension, lambda row: common_abscissae(row, names))
        for name in names:
            own = [OWN_ABSCISSAE + name] * (over in self._apart)
            attributes = {"abscissae": [over, *own][-1]} | ({"units": unit} if (unit := problem.units[name]) else {})
            yield Sheet(name, dimension, _part(name, "values"), attributes)
            yield from (Sheet(path, dimension, _part(name, "abscissae")) for path in own)


def reference(key: str, curve: Curve) -> dict[str, Any]:
    """Where the dropped curve with this key is found."""
    values, abscissae = _dropped_sheets(key)
    return {"values": values.path, "abscissae": abscissae.path, "points": len(curve)}


def curve_from(arrays: Mapping[str, Sequence[Any]], row: int, values: str, abscissae: str, points: int) -> Curve | None:
    """A row's curve in the arrays of these names, or None if some of it is missing."""
    x, y = arrays[abscissae][row][:points], arrays[values][row][:points]
    return Curve(x, y) if len(x) == len(y) == points else None


def read_lines(files: Files, encoder: Encoder, path: str, shape: Sequence[int]) -> list[Floats]:
    """Each row's line of a sheet, up to its first NaN. Raises `ValueError` if a chunk is damaged."""
    lines: list[Floats] = []
    for number in range(len(range(0, shape[0], HEIGHT))):
        chunks: list[Any] = []
        while len(chunks) * WIDTH < shape[1] and (
            data := files.read(key := f"{path}/{FORMAT.key(number, len(chunks))}")
        ):
            chunks.append(encoder.decode(FORMAT, data))
            if chunks[-1] is None:
                raise ValueError(f"{key} is damaged")
        block = np.hstack([*chunks, np.full((HEIGHT, 1), np.nan)])
        lines += [line[: np.isnan(line).argmax()].copy() for line in block]
    return lines[: shape[0]]


def _part(name: str, part: str, dropped: bool = False) -> Callable[[Row], Floats | None]:
    return lambda row: getattr((row.dropped.get("outputs", {}) if dropped else row.outputs).get(name), part, None)


def _dropped_curves(rows: Sequence[Row]) -> set[str]:
    return {key for row in rows for key, value in row.dropped.get("outputs", {}).items() if isinstance(value, Curve)}


def _dropped_sheets(key: str) -> list[Sheet]:
    """They are named by a digest, which no file system confuses with another."""
    digest = hashlib.sha256(key.encode()).hexdigest()[:16]
    return [
        Sheet(f"{DROPPED}/{part}_{digest}", f"point_{digest}", _part(key, part, dropped=True), {"curve": key})
        for part in ("values", "abscissae")
    ]
