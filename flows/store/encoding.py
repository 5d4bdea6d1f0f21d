"""Have Zarr encode and decode chunks and describe arrays, in memory. The caller decides when a file is stored.

A call to Zarr costs about as much as a chunk does, so the chunks of all arrays of one format pass together through
one scratch array. Zarr is imported on first use, since a store whose journal is whole is read without it.
"""

import asyncio
import json
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

METADATA = "zarr.json"
_FILLS: dict[str, Any] = {"bool": False, "int64": 0, "float64": np.nan, "string": ""}
_BATCH = 64
"""The chunks in a scratch array, which bounds the memory that one call takes."""

T = TypeVar("T")
Document = dict[str, Any]
"""The metadata of an array or a group."""


@dataclass(frozen=True)
class Format:
    """A kind of array. It grows along its first dimension, and may have a second."""

    data_type: str
    chunk_shape: tuple[int, ...]
    separator: str = "/"
    """What stands between a chunk's indices. With a full stop, all chunks share one folder."""

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtypes.StringDType() if self.data_type == "string" else np.dtype(self.data_type)

    def blank(self) -> NDArray[Any]:
        """A chunk in which nothing is known yet."""
        return np.full(self.chunk_shape, _FILLS[self.data_type], self.dtype)

    def key(self, number: int, part: int = 0) -> str:
        """The file of a chunk, within its array's folder. `part` counts along the second dimension."""
        return self.separator.join(["c", str(number), *[str(part)] * (len(self.chunk_shape) - 1)])


def format_of(array: Document) -> Format:
    """The codecs that a stored document names are not taken from it, so no store can choose what code runs."""
    shape = tuple(array["chunk_grid"]["configuration"]["chunk_shape"])
    return Format(array["data_type"], shape, "." if len(shape) > 1 else "/")


def describe_array(format: Format, length: int, dimensions: tuple[str, ...], attributes: Mapping[str, Any]) -> Document:
    empty = _empty_array(format, dimensions)
    return empty | {"shape": [length, *empty["shape"][1:]], "attributes": dict(attributes)}


def describe_group(attributes: Mapping[str, Any], members: Mapping[str, Document] | None = None) -> Document:
    """With `members`, by path, it holds them as consolidated metadata.

    `zarr.consolidate_metadata` would sort them, while a reader of a running study depends on their order.
    """
    group = _empty_group() | {"attributes": dict(attributes)}
    if members is not None:
        group["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": dict(members)}
    return group


class Encoder:
    """Turns chunks into the contents of their files and back. It serves one thread at a time."""

    def __init__(self) -> None:
        self._scratch: dict[Format, tuple[Any, dict[str, Any]]] = {}

    def encode(self, chunks: Mapping[str, tuple[Format, NDArray[Any]]]) -> dict[str, bytes]:
        """The contents of each chunk's file, under the key that the chunk was given with."""
        alike: dict[Format, list[str]] = defaultdict(list)
        for key, (format, _) in chunks.items():
            alike[format].append(key)
        contents = {}

        async def write(format: Format, keys: list[str]) -> None:
            array, files = await self._open(format)
            for first in range(0, len(keys), _BATCH):
                batch = keys[first : first + _BATCH]
                values = np.concatenate([chunks[key][1] for key in batch])
                await array.setitem(slice(len(values)), values)
                contents.update({key: files.pop(format.key(i)).to_bytes() for i, key in enumerate(batch)})

        async def write_all() -> None:
            await asyncio.gather(*(write(format, keys) for format, keys in alike.items()))

        if chunks:
            self._wait(write_all())
        return contents

    def decode(self, format: Format, data: bytes | None) -> NDArray[Any] | None:
        """The chunk that a file holds, or None if the file is missing or damaged."""
        from zarr.buffer import default_buffer_prototype

        async def read(data: bytes) -> NDArray[Any] | None:
            array, files = await self._open(format)
            files[format.key(0)] = default_buffer_prototype().buffer.from_bytes(data)
            try:
                return np.asarray(await array.getitem(slice(format.chunk_shape[0])))
            except (RuntimeError, ValueError, MemoryError):
                return None

        return self._wait(read(data)) if data else None

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return _run(work)
        except BaseException:  # After Ctrl-C the work goes on, and must not share its arrays with the next call.
            self._scratch = {}
            raise

    async def _open(self, format: Format) -> tuple[Any, dict[str, Any]]:
        """The scratch array of a format, and its files."""
        scratch = self._scratch
        if format not in scratch:
            files: dict[str, Any] = {}
            scratch[format] = await _create_array(files, format, _BATCH * format.chunk_shape[0]), files
        return scratch[format]


async def _create_array(files: dict[str, Any], format: Format, length: int, dimensions: Any = None) -> Any:
    """Whatever decides the bytes is spelt out, so that the user's own Zarr settings cannot change a store."""
    from zarr.api.asynchronous import create_array
    from zarr.codecs import BytesCodec, VLenUTF8Codec, ZstdCodec
    from zarr.storage import MemoryStore

    return await create_array(
        MemoryStore(files),
        shape=(length, *format.chunk_shape[1:]),
        chunks=format.chunk_shape,
        dtype=format.dtype,
        fill_value=_FILLS[format.data_type],
        filters=None,
        serializer=VLenUTF8Codec() if format.data_type == "string" else BytesCodec(endian="little"),
        compressors=ZstdCodec(level=1, checksum=True),
        chunk_key_encoding={"name": "default", "separator": "." if format.separator == "." else "/"},
        dimension_names=dimensions,
        zarr_format=3,
        config={"order": "C", "write_empty_chunks": True},  # so that a missing chunk is known to be damage
    )


@cache
def _empty_array(format: Format, dimensions: tuple[str, ...]) -> Document:
    files: dict[str, Any] = {}
    _run(_create_array(files, format, 0, dimensions))
    return dict(json.loads(files[METADATA].to_bytes()))


@cache
def _empty_group() -> Document:
    from zarr.api.asynchronous import create_group
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    _run(create_group(store=MemoryStore(files), zarr_format=3))
    return dict(json.loads(files[METADATA].to_bytes()))


class _Inline(ThreadPoolExecutor):
    """Does a job at once. Handing it to another thread would cost more than compressing a chunk does."""

    def submit(self, job: Callable[..., T], /, *arguments: Any, **options: Any) -> Future[T]:
        outcome: Future[T] = Future()
        outcome.set_result(job(*arguments, **options))
        return outcome


def _run(work: Coroutine[Any, Any, T]) -> T:
    return asyncio.run_coroutine_threadsafe(work, _loop(os.getpid())).result()


@cache
def _loop(process: int) -> asyncio.AbstractEventLoop:
    """A loop in a thread of its own, since a caller may be inside any other loop, even Zarr's. A fork needs its own."""
    loop = asyncio.new_event_loop()
    loop.set_default_executor(_Inline())
    threading.Thread(target=loop.run_forever, name="store encoding", daemon=True).start()
    return loop
