"""The lists of a function's curves as plain data, without importing NumPy or pandas."""

import math
import reprlib
import sys
from array import array
from collections.abc import Mapping
from typing import Any

from .wire import Message

PlainList = bytes | int | str
"""The numbers as doubles, or their count if they are too many, or else the start of what stands in their place."""


def plain_curves(result: Any, curves: Mapping[str, str], most: int) -> Message:
    """For each curve that a result has, its values, and its abscissae if it has those too."""
    found = {}
    for name, over in curves.items():
        if name in result:
            lists = _lists(result, name, over)
            found[name] = {key: plain_list(value, most) for key, value in lists.items()}
    return found


def is_indexed(value: Any, over: str) -> bool:
    """Whether it is a pandas Series whose index is the abscissa."""
    return getattr(getattr(value, "index", None), "name", None) == over and getattr(value, "ndim", None) == 1


def _lists(result: Any, name: str, over: str) -> dict[str, Any]:
    if hasattr(value := result[name], "abscissae"):
        return {name: value.values, over: value.abscissae}
    if is_indexed(value, over):
        return {name: value, over: value.index}
    return {name: value, over: result[over]} if over in result else {name: value}


def plain_list(value: Any, most: int) -> PlainList:
    kind = getattr(getattr(value, "dtype", None), "kind", "f")
    try:
        if hasattr(value, "__getitem__") and not isinstance(value, str | bytes | Mapping) and kind in "iufO":
            shape = getattr(value, "shape", None) or (len(value),)
            if (count := math.prod(shape)) == max(shape):
                return count if count > most else _doubles(value, most)
    except (TypeError, ValueError, OverflowError):
        pass
    return reprlib.repr(value)


def _doubles(value: Any, most: int) -> PlainList:
    """A row or a column of a matrix will do."""
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    items = value.tolist() if hasattr(value, "tolist") else value
    if len(items) == 1 and isinstance(items[0], list | tuple):
        return plain_list(items[0], most)
    return array("d", map(_number, items)).tobytes()


def _number(item: Any) -> float:
    """NaN for a gap. Text and complex numbers raise `TypeError`."""
    if type(item) is float:
        return item
    if isinstance(item, list | tuple) and len(item) == 1:
        return _number(item[0])
    masked = sys.modules.get("numpy.ma")
    if item is None or item is getattr(sys.modules.get("pandas"), "NA", None) or (masked and masked.is_masked(item)):
        return math.nan
    if isinstance(item := item.item() if hasattr(item, "item") else item, str | bytes):
        raise TypeError
    return float(item)
