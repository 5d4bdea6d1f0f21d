"""What an edited study file changes in its store."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from surrogate_core.data.history import Row
from surrogate_core.spec.problem import Problem

from ..studyfile import StudyFile
from .carrying import Carrier
from .record import Record

_SECTIONS = ("variables", "outputs")
_HARMLESS = ("budget", "name", "mode", "stop", "seed", "initial")


@dataclass(frozen=True)
class Edit:
    """All that one commit must hold for the store to fit the study file."""

    problem: Problem
    settings: dict[str, Any]
    rows: list[Row] = field(default_factory=list)
    """Those that change."""
    what: list[str] = field(default_factory=list)
    afresh: bool = False
    """Whether the strategy's state no longer fits."""
    notices: list[str] = field(default_factory=list)
    launched: dict[str, Any] = field(default_factory=dict)
    """What it takes to understand the receipts of pending rows: their `designs` by id, and the `renamed` outputs."""


def plan_edit(record: Record, studyfile: StudyFile) -> Edit:
    """The edit, which for a record without settings founds the study. Raises `InputError` if the rows do not fit."""
    with studyfile.located():
        if not record.rows:
            return settings_edit(record, studyfile.settings())
        carrier = Carrier(record.problem, studyfile.problem, studyfile.past, record.rows)
        settings = studyfile.settings(carrier.problem, carrier.carried)
    pairs = [(before, after) for before, after in zip(record.rows, carrier.carried, strict=True) if before != after]
    before = _comparable(record.settings, carrier.renamed)
    what = [f"{old} is renamed to {new}" for old, new in carrier.renamed.items()]
    what += differences(before, after := _comparable(settings, {}))
    what = what or [f"{len(pairs)} rows regain values that were dropped"] * bool(pairs)
    designs = {str(row.id): row.x for row in record.rows if row.status == "pending"}
    reshaped = carrier.renamed or any(carrier.added(key) or carrier.dropped(key) for key in _SECTIONS)
    launched = {"designs": designs, "renamed": carrier.renamed} if designs and reshaped else {}
    afresh = bool(pairs) or _matters(before, after)
    return Edit(carrier.problem, settings, [row for _, row in pairs], what, afresh, [*carrier.notices()], launched)


def settings_edit(record: Record, settings: dict[str, Any]) -> Edit:
    """An edit that changes no row."""
    what = differences(record.settings, settings) if record.settings else []
    return Edit(Problem.from_dict(settings["problem"]), settings, what=what, afresh=_matters(record.settings, settings))


def differences(old: Mapping[str, Any], new: Mapping[str, Any], place: str = "") -> list[str]:
    """A line for each setting that differs, such as "budget: 40 -> 60"."""
    lines = []
    for key in dict.fromkeys([*old, *new]):
        before, after = (_brief(each.get(key), place) for each in (old, new))
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            lines += differences(before, after, "" if (place, key) == ("", "problem") else f"{place}{key}.")
            if key in _SECTIONS and before.keys() == after.keys() and list(before) != list(after):
                lines.append(f"{place}{key}: put in another order")
        elif place.removesuffix(".") in _SECTIONS:
            lines.append(f"{place}{key}: " + ("dropped" if after is None else f"added as {_shown(after)}"))
        elif before != after:
            lines.append(f"{place}{key}: {_shown(before)} -> {_shown(after)}")
    return lines


def _brief(entry: Any, place: str) -> Any:
    """A setting at this place. An output's has a few words in place of the lists of its data."""
    if place != "outputs." or not isinstance(entry, Mapping) or not isinstance(entry.get("data"), Mapping):
        return entry
    lists = list(entry["data"].values())
    extent = f"{len(lists[0])} points from {min(lists[0]):g} to {max(lists[0]):g}"
    return {**entry, "data": f"{extent}, checksum {zlib.crc32(json.dumps(lists).encode()):08x}"}


def _comparable(settings: Mapping[str, Any], renamed: Mapping[str, str], without: str = "varied") -> dict[str, Any]:
    """Settings under the new names, and `without` a key of the variables and outputs."""
    if not settings:
        return {}
    problem = dict(settings["problem"])
    for section in _SECTIONS:
        entries = problem[section].items()
        problem[section] = {renamed.get(n, n): {k: v for k, v in e.items() if k != without} for n, e in entries}
    return {**settings, "problem": problem}


def _matters(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    lines = differences(_comparable(old, {}, "unit"), _comparable(new, {}, "unit"))
    return any(not line.startswith(_HARMLESS) for line in lines)


def _shown(value: object) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
