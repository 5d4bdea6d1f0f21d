"""A table's rows as checked entries."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from surrogate_core.base.arrays import Value
from surrogate_core.base.curve import Curve
from surrogate_core.base.errors import InputError
from surrogate_core.data.history import Status
from surrogate_core.spec.gradients import Gradients
from surrogate_core.spec.problem import Problem

from .cells import FAILED, output_value
from .decimals import Decimals
from .designs import read_design
from .grid import blank, folded, titles

_SHOWN_FAULTS = 10


class BadRows(InputError):
    """The file is a table of this study, and some of its rows cannot be taken."""


@dataclass(frozen=True)
class Entry:
    """One row of a table. It is `pending` if it has no result. For `tell`, `x` may lack variables."""

    line: int
    x: dict[str, Value]
    outputs: dict[str, Any] = field(default_factory=dict)
    status: Status = "pending"
    message: str = ""
    id: int | None = None
    seconds: float | None = None
    lacking: tuple[str, ...] = ()
    """The simulated outputs that a done row has no value for."""
    vouched: bool = False
    """Whether its `eval_status` says that it is done."""
    gaps: dict[str, str] = field(default_factory=dict)
    """The conditional variables that must be inactive in the row of its id, each with what is wrong with its cell."""
    gradients: Gradients = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """`place` plus an entry's `line` names it, and `notes` tell the user what was left out or taken loosely."""

    place: str
    entries: list[Entry]
    notes: list[str]
    missing: InputError | None = None
    """The error for outputs that have no column. It is due once a row needs them."""
    unfinished: list[tuple[int, str]] = field(default_factory=list)
    """The lines of runs that another tool did not finish, each with its words for that."""

    def gap(self, entry: Entry) -> tuple[int, str]:
        """The fault of an entry that lacks outputs, and is no addition to a stored row."""
        if self.missing:
            raise self.missing
        return entry.line, f"{entry.lacking[0]} is empty; give its value, or write failed if the run gave none"

    def refuse(self, faults: Sequence[tuple[int, str]]) -> None:
        """Raise one error for all bad rows, if there are any."""
        if not faults:
            return
        lines = [f"{self.place} {line}: {fault}" for line, fault in faults[1:_SHOWN_FAULTS]]
        if len(faults) > _SHOWN_FAULTS:
            lines.append(f"... and {len(faults) - _SHOWN_FAULTS} more")
        remedy = f"Nothing was taken from the table: mend or remove {'these rows' if lines else 'the row'}."
        raise BadRows(f"{self.place} {faults[0][0]}", "\n".join([faults[0][1], *lines]), remedy)


def read_entry(
    line: int,
    cells: Mapping[str, Any],
    problem: Problem,
    decimals: Mapping[str, Decimals],
    failure: str = "",
    curves: Callable[[], Mapping[str, Curve | str | None]] = dict,
) -> Entry:
    """The entry, or a `ValueError` that names the bad cell. `failure` is another tool's word that the run failed.

    `curves` reads those, once the other cells are found good. A text in place of one says why it fails the run.
    """
    x, gaps = read_design(cells, problem.space, decimals)
    results: dict[str, float | Curve | str | None] = {}
    name = ""
    try:
        for name in problem.simulated_names:
            results[name] = None if name in problem.curves else _result(name, cells.get(name), decimals[name])
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None
    results |= curves()
    outputs = {name: value for name, value in results.items() if isinstance(value, float | Curve)}
    status: Status
    status, reason = ("failed", failure) if failure else _outcome(cells, results)
    lacking = tuple(name for name in results if name not in outputs and status == "done")
    message = "" if blank(cells.get("eval_message")) else str(cells["eval_message"])
    id, seconds = _id(cells, decimals), _seconds(cells, decimals)
    return Entry(line, x, outputs, status, message or reason, id, seconds, lacking, own_status(cells) == "done", gaps)


def _result(name: str, cell: Any, decimals: Decimals) -> float | str | None:
    value = output_value(cell, decimals)
    return value if value is None or math.isfinite(value) else f"output {name} is not a finite number: {cell!r:.80}"


def own_status(cells: Mapping[str, Any]) -> str:
    return folded(titles([cells.get("eval_status")])[0])


def _outcome(cells: Mapping[str, Any], results: Mapping[str, object]) -> tuple[Status, str]:
    stated = own_status(cells)
    if stated not in ("", "pending", "done", *FAILED):
        raise ValueError(f"eval_status is {stated!r:.60}, which is not done, failed or pending")
    if stated in FAILED:
        return "failed", "marked as failed"
    if reasons := [value for value in results.values() if isinstance(value, str)]:
        return "failed", "; ".join(reasons)
    return "done" if stated == "done" or any(value is not None for value in results.values()) else "pending", ""


def _id(cells: Mapping[str, Any], decimals: Mapping[str, Decimals]) -> int | None:
    try:
        value = output_value(cells.get("eval_id"), decimals["eval_id"])
    except ValueError:
        value = math.nan
    if value is not None and not value.is_integer():
        raise ValueError(f"eval_id is {cells['eval_id']!r:.60}, which is not a whole number")
    return None if value is None else int(value)


def id_hint(cell: Any) -> int | None:
    """An imported id, which may be any other tool's."""
    found = re.fullmatch(r"\s*([0-9]{1,9})([.,]0*)?\s*", str(cell))
    return int(found[1]) if found else None


def _seconds(cells: Mapping[str, Any], decimals: Mapping[str, Decimals]) -> float | None:
    """A run's duration is only a remark, so one that cannot be read is dropped."""
    try:
        value = output_value(cells.get("eval_seconds"), decimals["eval_seconds"])
    except ValueError:
        return None
    return value if value is not None and 0 <= value < math.inf else None
