"""Keep a Zarr 3 group in step with a record, and read it back.

Zarr has no transaction across arrays, so the files that it encodes are stored here, in a safe order: the chunks, the
status, each array's shape, and last the root's consolidated metadata. xarray takes every shape from that one file, so
it sees the old number of rows or the new one, and a row that shows as done is whole. To keep that true of a curve
that is longer than all before it, its arrays are widened before the status is written.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surrogate_core.data.columns import OWN_ABSCISSAE
from surrogate_core.spec.problem import Problem

from . import codec, curves, layout, measurements
from .encoding import METADATA, Document, Encoder, Format, describe_array, describe_group, format_of
from .files import Files
from .journal import Commit
from .layout import ITERATIONS, STATUS, Column
from .record import Record

_SHEET_CHUNK = re.compile(r"c\.\d+\.\d+")
_BATCH = 64
"""How many chunks of curves are made and written at a time, which bounds the memory that they take."""


class Arrays:
    """The arrays of a record, with the files that are behind it."""

    def __init__(self, record: Record) -> None:
        self._record, self._encoder = record, Encoder()
        self._metadata: dict[str, bytes] = {}
        self._lay_out()

    def _lay_out(self) -> None:
        problem, self._spec = self._record.problem, self._record.settings["problem"]
        self._problem, self._columns = problem, layout.columns(self._record, problem)
        self._sheets = curves.Sheets(problem, self._record.rows)
        self._widths: dict[str, int] | None = None
        """Those of the stored sheets. They are not known before the first flush."""
        self._settings, self._data = measurements.set_aside(self._record.settings)
        self._has_extra = any(column.path == layout.EXTRA for column in self._columns)
        self._chunks: dict[str, tuple[Format, NDArray[Any]]] = {}
        self._stale: set[str] = set()
        self._described: dict[str, tuple[Document, bytes]] = {}
        for column in (column for column in self._columns if column.labels):
            self._put(column, 0, list(range(len(column.labels))), list(column.labels))
        self.update(range(len(self._record.rows)), range(len(self._record.iterations)))

    def has_problem(self) -> bool:
        """Whether the record's problem is still the one that the arrays were laid out for, in the same order."""
        return json.dumps(self._spec) == json.dumps(self._record.settings["problem"])

    def update(self, rows: Iterable[int], iterations: Iterable[int]) -> None:
        """Take in the record's rows and iterations at these indices."""
        indices = {"evaluation": list(rows), "iteration": list(iterations)}
        changed = [self._record.rows[i] for i in indices["evaluation"]]
        needs_extra = not self._has_extra and layout.has_extra(self._record, self._problem, indices["evaluation"])
        if needs_extra or not self._sheets.suffice(changed):
            return self._lay_out()
        self._sheets.update(changed)
        for column in self._columns:
            items = column.items(self._record)
            for number, places in _by_chunk(indices.get(column.dimension, []), column.chunk).items():
                values = [column.value(items[number * column.chunk + place]) for place in places]
                if column.data_type == "int64" and any(value != int(value) for value in values):
                    return self._lay_out()
                self._put(column, number, places, values)

    def contents(self) -> dict[str, bytes]:
        """Every file of the group, if none has been written yet."""
        sheets = {key: data for contents, _ in self._stale_sheets() for key, data in contents.items()}
        return self._encoder.encode(self._chunks) | sheets | self._data | self._describe()

    def verify(self, files: Files) -> list[str]:
        """Compare with what is stored, so that `flush` writes only what differs. Returns the damaged files."""
        damaged = []
        for key, expected in self._encoder.encode(self._chunks).items():
            if (data := files.read(key)) == expected:
                self._stale.discard(key)
            elif data is not None and self._encoder.decode(self._chunks[key][0], data) is None:
                damaged.append(key)
        for key, expected in (pair for contents, _ in self._stale_sheets() for pair in contents.items()):
            if (data := files.read(key)) == expected:
                self._sheets.stale.discard(key)
            elif data is not None and self._encoder.decode(curves.FORMAT, data) is None:
                damaged.append(key)
        self._data = {key: data for key, data in self._data.items() if files.read(key) != data}
        self._metadata = {key: files.read(key) or b"" for key in self._describe()}
        return damaged

    def prune(self, files: Files, check: Callable[[], None]) -> None:
        """Remove the arrays that an edit has left behind.

        This must come before `flush`: the stored root still lists them, and a new array's name may differ from an old
        one's only in its case, so that some file systems give it the same folder.
        """
        try:
            nodes = json.loads(files.read(METADATA) or b"")["consolidated_metadata"]["metadata"]
            stored = {path: len(node["shape"]) for path, node in nodes.items() if node["node_type"] == "array"}
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return
        wanted = {column.path: len(column.dimensions) for column in self._columns} | dict.fromkeys(
            self._sheets.sheets, 2
        )
        present, own = files.names(""), (curves.POINTS, OWN_ABSCISSAE, layout.INACTIVE, f"{curves.DROPPED}/")
        if curves.DROPPED in present:
            present += [f"{curves.DROPPED}/{name}" for name in files.names(curves.DROPPED)]
        for name in (name for name in present if name in stored and stored[name] != wanted.get(name)):
            if name in (layout.EXTRA, layout.VARIABLE) or name.startswith(own) or not name.startswith("eval_"):
                check()
                files.remove(name)
        if curves.DROPPED in present and not self._has_dropped_curves():
            check()
            files.remove(curves.DROPPED)

    def flush(self, files: Files, check: Callable[[], None]) -> None:
        """Write the files that are behind. `check` raises if writing is no longer allowed."""
        self._flush_sheets(files, check)
        chunks = self._encoder.encode({key: self._chunks[key] for key in self._stale}) | self._data
        status = {key: chunks.pop(key) for key in list(chunks) if key.startswith(f"{STATUS}/")}
        _write(files, check, chunks)
        if self._sheets.widths and self._widths != self._sheets.widths:
            self._write_metadata(files, check, self._widened())
        _write(files, check, status)
        self._write_metadata(files, check, self._describe())
        self._stale, self._data, self._widths = set(), {}, dict(self._sheets.widths)

    def _write_metadata(self, files: Files, check: Callable[[], None], contents: Mapping[str, bytes]) -> None:
        """Write what differs from the stored files, and the root last."""
        changed = {key: data for key, data in contents.items() if self._metadata.get(key) != data}
        self._metadata |= {key: b"" for key in changed if key != METADATA}  # A write that fails may have had effect.
        _write(files, check, {key: data for key, data in changed.items() if key != METADATA})
        _write(files, check, {key: data for key, data in changed.items() if key == METADATA})
        self._metadata |= changed

    def _flush_sheets(self, files: Files, check: Callable[[], None]) -> None:
        """The first time, look also at the chunks that are there: a shorter curve or an edit may have left some."""
        if self._widths is None:
            for path in self._sheets.sheets:
                keys = (f"{path}/{name}" for name in files.names(path) if _SHEET_CHUNK.fullmatch(name))
                self._sheets.stale.update(key for key in keys if self._sheets.chunk(key) is None)
        for contents, void in self._stale_sheets():
            _write(files, check, contents)
            if void:
                check()
                files.delete(void)
            self._sheets.stale -= {*contents, *void}

    def _stale_sheets(self) -> Iterator[tuple[dict[str, bytes], list[str]]]:
        """In batches, the files of the sheets that are behind, and the keys that are to have no file."""
        keys = sorted(self._sheets.stale)
        for first in range(0, len(keys), _BATCH):
            chunks = {key: self._sheets.chunk(key) for key in keys[first : first + _BATCH]}
            filled = {key: (curves.FORMAT, chunk) for key, chunk in chunks.items() if chunk is not None}
            yield self._encoder.encode(filled), [key for key in chunks if key not in filled]

    def _widened(self) -> dict[str, bytes]:
        """The stored metadata with the sheets of now, and the rows of then. Nothing if it is of another problem."""
        try:
            root = json.loads(self._metadata.get(METADATA, b""))
            nodes = root["consolidated_metadata"]["metadata"]
            if header(root)["settings"]["problem"] != self._settings["problem"]:
                return {}
            sheets = self._sheets.describe(nodes[STATUS]["shape"][0])
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return {}
        sheets = {path: node for path, node in sheets.items() if not path.startswith(f"{curves.DROPPED}/")}
        nodes |= sheets
        return _files_of(sheets) | {METADATA: json.dumps(root).encode()}

    def _has_dropped_curves(self) -> bool:
        return any(path.startswith(f"{curves.DROPPED}/") for path in self._sheets.sheets)

    def _put(self, column: Column, number: int, places: list[int], values: list[Any]) -> None:
        """Set these places of one chunk, and mark it if that changes it."""
        format = column.format
        if (key := f"{column.path}/{format.key(number)}") not in self._chunks:
            self._chunks[key] = format, format.blank()
            self._stale.add(key)
        chunk = self._chunks[key][1]
        if column.width:
            if not np.array_equal(chunk[places], values, equal_nan=True):
                chunk[places] = values
                self._stale.add(key)
            return
        for place, value in zip(places, values, strict=True):
            held = chunk[place]
            if held != value and not (held != held and value != value):
                chunk[place] = _encodable(value)
                self._stale.add(key)

    def _describe(self) -> dict[str, bytes]:
        record = self._record
        # xarray loads the arrays in this order. The status is written last, so it must be read first.
        columns = sorted(self._columns, key=lambda column: column.path != STATUS)
        arrays = {column.path: self._describe_array(column) for column in columns}
        log = record.header() | {"settings": record.settings | {"problem": self._settings["problem"]}}
        others = self._sheets.describe(len(record.rows))
        others |= {ITERATIONS: describe_group({}), "eval_log": describe_group(log)}
        others |= {curves.DROPPED: describe_group({})} if self._has_dropped_curves() else {}
        nodes = {path: document for path, (document, _) in arrays.items()} | others
        attributes = {"format": "surrogate-flows", "name": record.settings["name"]}
        root = describe_group(codec.stamp(attributes, record.version), nodes)
        files = {f"{path}/{METADATA}": data for path, (_, data) in arrays.items()}
        return files | _files_of(others) | {METADATA: json.dumps(root).encode()}

    def _describe_array(self, column: Column) -> tuple[Document, bytes]:
        """Its metadata and their file, which change only with its length."""
        length, known = len(column.items(self._record)), self._described.get(column.path)
        if known is None or known[0]["shape"][0] != length:
            document = describe_array(column.format, length, column.dimensions, column.attributes)
            known = self._described[column.path] = document, json.dumps(document).encode()
        return known


def header(root: Document) -> Commit:
    """The record's header as of the last commit that reached the arrays."""
    return dict(root["consolidated_metadata"]["metadata"]["eval_log"]["attributes"])


def read_whole(files: Files, root: Document) -> Commit:
    """What the arrays hold, as one commit. Raises `ValueError` if a chunk is damaged."""
    nodes, encoder = root["consolidated_metadata"]["metadata"], Encoder()
    arrays = {path: _read(files, encoder, path, node) for path, node in nodes.items() if node["node_type"] == "array"}
    commit = header(root)
    commit["settings"] = measurements.put_back(commit["settings"], files)
    rows = layout.rows_from(Problem.from_dict(commit["settings"]["problem"]), arrays)
    return commit | {"whole": True, "rows": rows, "iterations": layout.iterations_from(arrays)}


def _read(files: Files, encoder: Encoder, path: str, array: Document) -> list[Any]:
    """Chunk by chunk, since Zarr itself would take a missing one for fill values."""
    values: list[Any] = []
    length, format = array["shape"][0], format_of(array)
    if ".." in path.split("/") or path.startswith("/"):
        raise ValueError(f"{path} is outside the store")
    if format.chunk_shape == curves.FORMAT.chunk_shape:
        return curves.read_lines(files, encoder, path, array["shape"])
    for number in range(len(range(0, length, format.chunk_shape[0]))):
        key = f"{path}/{format.key(number)}"
        if (chunk := encoder.decode(format, files.read(key))) is None:
            raise ValueError(f"{key} is damaged")
        values += chunk.tolist()
    return values[:length]


def _write(files: Files, check: Callable[[], None], contents: Mapping[str, bytes]) -> None:
    if contents:
        check()
        files.write(contents)


def _files_of(nodes: Mapping[str, Document]) -> dict[str, bytes]:
    return {f"{path}/{METADATA}": json.dumps(node).encode() for path, node in nodes.items()}


def _by_chunk(indices: list[int], size: int) -> dict[int, list[int]]:
    """For each chunk that these indices fall in, their places within it."""
    places: dict[int, list[int]] = {}
    for i in indices:
        places.setdefault(i // size, []).append(i % size)
    return places


def _encodable(value: Any) -> Any:
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
