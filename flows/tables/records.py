"""JSON tables: a list of records, one record a line, or columns by name, as scripts and pandas write them."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from surrogate_core.base.errors import InputError
from surrogate_core.spec.outputs import GRADIENT

from .grid import Grid, titles
from .header import match, worth_reading
from .units import UNITS_KEY

_START = re.compile(r'\s*(\{\s*["\'}]|\[\s*([\[{]|\]\s*$))')
_GAP = re.compile(r"\s*")


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def parse_json(text: str, place: str) -> list[Any]:
    """Each of the JSON values that follow one another in `text`."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            twice = next(key for key, first in zip(keys, [*record, None], strict=False) if key != first)
            raise InputError(place, f"the key {twice!r:.60} stands twice in one object", "Remove one of them.")
        return record

    decoder, values, end = json.JSONDecoder(object_pairs_hook=unique, strict=False), [], 0
    try:
        while (gap := _GAP.match(text, end)) and gap.end() < len(text):
            value, end = decoder.raw_decode(text, gap.end())
            values.append(value)
    except json.JSONDecodeError as error:
        remedy = "Check its quotes, commas and brackets; JSON has no comments."
        raise InputError(f"{place}, line {error.lineno}", f"this is not JSON: {error.msg}", remedy) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(place, "its brackets or numbers go beyond what can be read", "Check the file.") from None
    return values


def read_records(text: str, place: str, names: Sequence[str]) -> Grid:
    values = parse_json(text, place)
    rows = _rows(values[0], place, names) if len(values) == 1 else values
    if rows and all(isinstance(row, list) for row in rows):
        return Grid(f"{place}, record", titles(rows[0]), enumerate(rows[1:], 1))
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise InputError(f"{place}, record {number}", f"got {row!r:.60}", 'Write each as {"name": value, ...}.')
    stated = (row.pop(UNITS_KEY) for row in rows if isinstance(row.get(UNITS_KEY), dict))
    units = list(dict.fromkeys((name, str(unit or "")) for each in stated for name, unit in each.items()))
    records = [_flat(row, f"{place}, record {number}", names) for number, row in enumerate(rows, 1)]
    header = list(dict.fromkeys(key for record in records for key in record)) if records else list(names)
    header = [header[i] for i in worth_reading(header, names)]
    lines = ((number, [record.get(key) for key in header]) for number, record in enumerate(records, 1))
    return Grid(f"{place}, record", header, lines, units=units)


def _rows(value: Any, place: str, names: Sequence[str]) -> list[Any]:
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        return [value["columns"], *value["data"]]
    keys = list(value)
    if named := [value[keys[found[0].column]] for found in match(keys, names).values()]:
        for kind in (list, dict):
            if all(isinstance(column, kind) for column in named):
                return list(_across({k: v for k, v in value.items() if isinstance(v, kind)}, named, place))
        return [value]
    lists = [item for item in value.values() if isinstance(item, list) and item and isinstance(item[0], dict | list)]
    if len(lists) == 1:
        return lists[0]
    records = all(isinstance(item, dict) for item in value.values())
    return list(value.values()) if records and len({frozenset(item) for item in value.values()}) == 1 else [value]


def _across(columns: dict[str, Any], named: list[Any], place: str) -> Iterator[dict[str, Any]]:
    if len({len(column) for column in named}) > 1:
        raise InputError(place, "its columns differ in length", "Give each a value, or null, for every row.")
    keyed = {name: dict(enumerate(cells)) if isinstance(cells, list) else cells for name, cells in columns.items()}
    for key in range(len(named[0])) if isinstance(named[0], list) else named[0]:
        yield {name: cells.get(key) for name, cells in keyed.items()}


def _flat(record: dict[str, Any], place: str, names: Sequence[str]) -> dict[str, Any]:
    """Lifts the keys of inner objects, such as `x` and `outputs`. Those of a gradient are no values of variables."""
    inners = {key: value for key, value in record.items() if isinstance(value, dict) and not key.endswith(GRADIENT)}
    flat = {key: value for key, value in record.items() if key not in inners}
    for inner in inners.values():
        for key, value in inner.items():
            if flat.setdefault(key, value) != value and key in names:
                raise InputError(place, f"{key!r} has two values", "Remove one of them.")
    return flat
