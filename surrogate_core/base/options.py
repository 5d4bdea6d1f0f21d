"""Build a dataclass from a table of options or of stored state, checking each value against its field's annotation."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import fields
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from .errors import InputError, number, one_of, table, whole

T = TypeVar("T")


def build(kind: type[T], entry: object, place: str) -> T:
    """An instance of the dataclass `kind` with the options in `entry`."""
    hints = _hints(cast(Hashable, kind))
    given = table(entry, place, (f.name for f in fields(kind) if f.init))  # type: ignore[arg-type]
    return kind(**{key: _convert(value, hints[key], f"{place}.{key}") for key, value in given.items()})


@cache
def _hints(kind: Hashable) -> dict[str, Any]:
    return get_type_hints(kind)


def _convert(value: Any, hint: Any, place: str) -> Any:
    origin, parts = get_origin(hint) or hint, get_args(hint)
    if origin in (Union, UnionType):
        return _any_of(value, parts, place)
    if origin is Literal:
        return value if value in parts else one_of(value, place, map(str, parts))
    if origin is int:
        return whole(value, place)
    if origin is float:
        return number(value, place)
    if origin in (bool, str) and not isinstance(value, origin):
        raise InputError(place, f"got {value!r:.60}", "Write true or false." if origin is bool else "Write text.")
    if origin is np.ndarray:
        return np.array(value, dtype=float)
    if origin is list:
        return list(_items(value, (*parts, ...), place))
    if origin is dict and parts[:1] == (int,):  # JSON has no numbers for keys, so such a table is a list of pairs
        return dict(_items(value, (tuple[parts], ...), place))  # type: ignore[valid-type]
    if origin in (dict, Mapping):
        return {k: _convert(v, parts[1] if parts else Any, f"{place}.{k}") for k, v in table(value, place).items()}
    if origin is tuple:
        return _items(value, parts, place)
    return value


def _any_of(value: Any, hints: tuple[Any, ...], place: str) -> Any:
    if value is None and NoneType in hints:
        return None
    errors = []
    for hint in hints:
        if hint is not NoneType:
            try:
                return _convert(value, hint, place)
            except InputError as error:
                errors.append(error)
    raise errors[0]


def _items(value: Any, hints: tuple[Any, ...], place: str) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(place, f"expected a list, got {value!r:.60}", "Write it in square brackets.")
    if hints[-1] is Ellipsis:
        hints = hints[:1] * len(value)
    if len(hints) != len(value):
        raise InputError(place, f"got {len(value)} items", f"Give {len(hints)}.")
    return tuple(_convert(item, hint, f"{place}[{i}]") for i, (item, hint) in enumerate(zip(value, hints, strict=True)))


_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
"""The seconds in each unit of a duration."""


def seconds(value: object, place: str) -> float:
    """A positive duration, given in seconds or as a number with s, m, h or d."""
    amount = 0.0
    if not isinstance(value, str):
        amount = number(value, place)
    elif match := re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*([smhd]?)\s*", value):
        amount = float(match[1]) * _UNITS[match[2]]
    if not 0 < amount < math.inf:
        raise InputError(place, f"{value!r:.60} is no duration", 'Write seconds, or like "90s", "20m" or "1.5h".')
    return amount
