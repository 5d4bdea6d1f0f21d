"""Turn nested arrays and tuples into what JSON would read back."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(data: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `data` that is the same before and after it is stored."""
    copied: dict[str, Any] = json.loads(json.dumps(data, default=_simpler))
    return copied


def _simpler(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{type(value).__name__} is not plain data")
