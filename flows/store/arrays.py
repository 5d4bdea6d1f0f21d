"""Write a record as a Zarr 3 group, and read it back.

Zarr has no transaction across arrays, so the files are written here, in a safe order: the chunks, the status, each
array's shape, and last the root's consolidated metadata. xarray takes every shape from that one file, so it sees the
old number of rows or the new one, and a row that shows as done is whole.
"""

import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from surrogate_core.spec.problem import Problem

from . import codec, layout
from .files import Files
from .journal import Commit
from .layout import ITERATIONS, Column
from .record import Record

ROOT = "zarr.json"
_FILLS: dict[str, Any] = {"bool": False, "int64": 0, "float64": np.nan, "string": ""}
_DTYPES = {"bool": "?", "int64": "<i8", "float64": "<f8", "string": "O"}
_ZSTD = Zstd(level=1, checksum=True)


class Arrays:
    """The arrays of a record, with the files that are behind it."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._lay_out()

    def _lay_out(self) -> None:
        self._columns = layout.columns(self._record)
        self._has_extra = any(column.path == layout.EXTRA for column in self._columns)
        self._chunks: dict[tuple[str, int], Any] = {}
        self._stale: set[tuple[str, int]] = set()
        self._metadata: dict[str, bytes] = {}
        self.update(range(len(self._record.rows)), range(len(self._record.iterations)))

    def update(self, rows: Iterable[int], iterations: Iterable[int]) -> None:
        """Take in the record's rows and iterations at these indices."""
        indices = {"evaluation": list(rows), "iteration": list(iterations)}
        if not self._has_extra and layout.has_extra(self._record, indices["evaluation"]):
            return self._lay_out()
        for column in self._columns:
            items = column.items(self._record)
            for i in indices[column.dimension]:
                value, (number, at) = column.value(items[i]), divmod(i, column.chunk)
                if column.data_type == "int64" and value != int(value):
                    return self._lay_out()
                if (place := (column.path, number)) not in self._chunks:
                    self._chunks[place] = np.full(column.chunk, _FILLS[column.data_type], _DTYPES[column.data_type])
                    self._stale.add(place)
                held = self._chunks[place][at]
                if held != value and not (held != held and value != value):
                    self._chunks[place][at] = _encodable(value)
                    self._stale.add(place)

    def contents(self) -> dict[str, bytes]:
        """Every file of the group."""
        return {_key(place): _ZSTD.encode(_raw(chunk)) for place, chunk in self._chunks.items()} | self._describe()

    def verify(self, files: Files) -> list[str]:
        """Compare with what is stored, so that `flush` writes only what differs. Returns the damaged files."""
        damaged = []
        for place, chunk in self._chunks.items():
            data = files.read(_key(place))
            if (raw := _inflate(data)) == _raw(chunk):
                self._stale.discard(place)
            elif data is not None and raw is None:
                damaged.append(_key(place))
        self._metadata = {key: files.read(key) or b"" for key in self._describe()}
        return damaged

    def flush(self, files: Files, check: Callable[[], None]) -> None:
        """Write the files that are behind. `check` raises if writing is no longer allowed."""
        chunks = {_key(place): _ZSTD.encode(_raw(self._chunks[place])) for place in self._stale}
        metadata = {key: data for key, data in self._describe().items() if self._metadata.get(key) != data}
        for contents, last in ((chunks, "eval_status/"), (metadata, ROOT)):
            for part in (False, True):
                if chosen := {key: data for key, data in contents.items() if key.startswith(last) == part}:
                    check()
                    files.write(chosen)
        self._stale.clear()
        self._metadata |= metadata

    def _describe(self) -> dict[str, bytes]:
        record = self._record
        # xarray loads the arrays in this order. The status is written last, so it must be read first.
        columns = sorted(self._columns, key=lambda column: column.path != "eval_status")
        nodes = {column.path: _array(column, len(column.items(record))) for column in columns}
        nodes |= {ITERATIONS: _group({}), "eval_log": _group(record.header())}
        root = _group(codec.stamp({"format": "surrogate-flows", "name": record.settings["name"]}))
        root["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": nodes}
        described = {f"{path}/{ROOT}": node for path, node in nodes.items()} | {ROOT: root}
        return {key: json.dumps(node).encode() for key, node in described.items()}


def header(root: dict[str, Any]) -> Commit:
    """The record's header as of the last commit that reached the arrays."""
    return dict(root["consolidated_metadata"]["metadata"]["eval_log"]["attributes"])


def read_whole(files: Files, root: dict[str, Any]) -> Commit:
    """What the arrays hold, as one commit. Raises `ValueError` if a chunk is damaged."""
    nodes = root["consolidated_metadata"]["metadata"]
    arrays = {path: _read(files, path, node) for path, node in nodes.items() if node["node_type"] == "array"}
    commit = header(root)
    rows = layout.rows_from(Problem.from_dict(commit["settings"]["problem"]), arrays)
    return commit | {"whole": True, "rows": rows, "iterations": layout.iterations_from(arrays)}


def _read(files: Files, path: str, node: dict[str, Any]) -> list[Any]:
    values: list[Any] = []
    length, dtype = node["shape"][0], _DTYPES[node["data_type"]]
    if ".." in path.split("/") or path.startswith("/"):
        raise ValueError(f"{path} is outside the store")
    for number in range(-(-length // node["chunk_grid"]["configuration"]["chunk_shape"][0])):
        if (raw := _inflate(files.read(_key((path, number))))) is None:
            raise ValueError(f"{_key((path, number))} is damaged")
        values += (VLenUTF8().decode(raw) if dtype == "O" else np.frombuffer(raw, dtype)).tolist()
    return values[:length]


def _key(place: tuple[str, int]) -> str:
    return f"{place[0]}/c/{place[1]}"


def _encodable(value: Any) -> Any:
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def _raw(chunk: Any) -> bytes:
    return bytes(VLenUTF8().encode(chunk) if chunk.dtype == object else chunk.tobytes())


def _inflate(data: bytes | None) -> bytes | None:
    try:
        return bytes(_ZSTD.decode(data)) if data else None
    except (RuntimeError, ValueError, MemoryError):
        return None


def _group(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _array(column: Column, length: int) -> dict[str, Any]:
    text = column.data_type == "string"
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [length],
        "data_type": column.data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [column.chunk]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "NaN" if column.data_type == "float64" else _FILLS[column.data_type],
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}}
            if text
            else {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": 1, "checksum": True}},
        ],
        "attributes": dict(column.attributes),
        "dimension_names": [column.dimension],
    }
