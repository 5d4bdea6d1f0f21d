"""Array types, the symbols that docstrings use for shapes, and the columns of users' data frames.

n: rows of the history; d: free variables; m: outputs; k: points in a batch; r: rules.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Value = float | int | str | bool


def root_mean_square(values: Floats) -> float:
    """It does not overflow."""
    size = float(abs(values).max()) or 1.0
    return size * float(np.sqrt(np.mean((values / size) ** 2)))


def named_columns(data: Any, place: str, wanted: Collection[str] | None = None) -> dict[str, Any] | None:
    """The columns of a data frame, a structured array or a dict by name, or None if `data` has no names.

    The entries of a Series count as columns. Only the `wanted` names are kept, and none of them may stand twice.
    """
    if hasattr(data, "dims") and getattr(data, "ndim", 0) in (1, 2) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if isinstance(data, Mapping):
        keys = list(data)
    elif hasattr(data, "columns"):
        keys = list(getattr(data, "column_names", data.columns))
    elif hasattr(data, "iloc"):
        keys = list(data.index)
    elif not (keys := list(getattr(getattr(data, "dtype", None), "names", None) or ())):
        return None
    keys = [key for key in keys if wanted is None or str(key) in wanted]
    if twice := [name for name, count in Counter(map(str, keys)).items() if count > 1]:
        raise InputError(place, f"the name {twice[0]!r:.60} stands twice", "Rename or remove one of them.")
    return {str(key): data[key] for key in keys}
