"""What may change in a study that has rows: anything that leaves the old rows their meaning."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from surrogate_core.base.errors import InputError
from surrogate_core.data.history import Row
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.variables import Choice, Fixed, Variable

from .stored import Stored


def differences(old: Mapping[str, Any], new: Mapping[str, Any], place: str = "") -> list[str]:
    """A line for each setting that differs, such as "budget: 40 -> 60"."""
    lines = []
    for key in dict.fromkeys([*old, *new]):
        before, after = old.get(key), new.get(key)
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            lines += differences(before, after, "" if (place, key) == ("", "problem") else f"{place}{key}.")
            if key in ("variables", "outputs") and before.keys() == after.keys() and list(before) != list(after):
                lines.append(f"{place}{key}: put in another order")
        elif before != after:
            lines.append(f"{place}{key}: {_shown(before)} -> {_shown(after)}")
    return lines


def check_edit(stored: Stored, problem: Problem) -> None:
    """Refuse a problem in which the stored rows would mean something else."""
    if stored.rows and (conflicts := list(_conflicts(stored, problem))):
        raise InputError(
            stored.location,
            f"its {len(stored.rows)} rows would change their meaning, since {'; '.join(conflicts)}",
            "Undo that edit, or use a new store (--store). To bring the old rows over, `export` them, make the "
            "table's columns and values fit the new study, and `import` it.",
        )


def _conflicts(stored: Stored, new: Problem) -> Iterator[str]:
    old = Problem.from_dict(stored.settings["problem"])
    sections = (("variable", old.space.names, new.space.names), ("output", old.output_names, new.output_names))
    for kind, before, after in sections:
        yield from (f"{kind} {name!r} was removed" for name in before if name not in after)
        yield from (f"{kind} {name!r} was added" for name in after if name not in before)
    specs = old.to_dict()["variables"], new.to_dict()["variables"]
    for variable in new.space.variables:
        if variable.name in specs[0] and (misfit := _misfit(variable, stored.rows)) is not None:
            before_spec, after_spec = (_shown(spec[variable.name]) for spec in specs)
            yield f"variable {variable.name!r} went from {before_spec} to {after_spec}, and a row has {misfit!r}"


def _misfit(variable: Variable, rows: Sequence[Row]) -> object:
    """A stored value that the variable could not have, bounds aside."""
    for value in dict.fromkeys(row.x[variable.name] for row in rows):
        if isinstance(variable, Choice):
            if any(isinstance(value, kind) != isinstance(variable.values[0], kind) for kind in (str, bool)):
                return value
        elif isinstance(variable, Fixed):
            if not variable.holds(value):
                return value
        else:
            try:
                variable.read(value, variable.name)
            except InputError:
                return value
    return None


def _shown(value: object) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
