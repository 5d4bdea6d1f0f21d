"""A study as an xarray dataset."""

import os
from typing import Any

import xarray
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from .arrays import Arrays
from .stored import read_store


def open_dataset(store: str | os.PathLike[str]) -> xarray.Dataset:
    """Open a study as an xarray dataset, with one entry for each evaluation.

    The dataset is a copy in memory of everything that has been committed. It is built from the store's journal, so it
    is complete and consistent also while the study runs and after it was killed. The store is not changed.

    Args:
        store: The path of a store, such as `"bracket.zarr"`, or an fsspec URL, such as `"s3://bucket/bracket.zarr"`.

    Returns:
        A dataset along the dimension `evaluation`. It has one array for each variable and each output, in the user's
        units, and the arrays `eval_id`, `eval_status`, `eval_iteration`, `eval_origin`, `eval_started`,
        `eval_seconds`, `eval_worker` and `eval_message`. An output that is not known is NaN. A `unit` is the
        attribute `units`. A curve over `time` and the array `time` have the second dimension `time_point`, and are
        padded with NaN.

    Raises:
        InputError: There is no store at this place, or a newer release wrote it in a format that this one cannot read.
        StudyError: The store cannot be reached, or it is damaged beyond repair.

    Example:
        ```python
        data = surrogate_flows.open_dataset("bracket.zarr")
        done = data.isel(evaluation=data.eval_status == "done")
        print(done["mass"].min().item())
        ```
    """
    buffer = default_buffer_prototype().buffer
    files: dict[str, Any] = {key: buffer.from_bytes(data) for key, data in Arrays(read_store(store)).contents().items()}
    memory = MemoryStore(files, read_only=True)
    data: xarray.Dataset = xarray.open_zarr(memory, chunks=None, consolidated=True, decode_timedelta=False)
    return data.load()
