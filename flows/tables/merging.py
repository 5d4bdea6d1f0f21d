"""Set a table's entries against a study's rows: what is new, what finishes a pending row, what is known."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from surrogate_core.base.arrays import Value
from surrogate_core.base.curve import Curve
from surrogate_core.data.history import IMPORTED, Row
from surrogate_core.data.results import amended, finished
from surrogate_core.spec.gradients import Gradients, asked_for, joined
from surrogate_core.spec.problem import Problem
from surrogate_core.spec.variables import Real
from surrogate_core.strategies.protocol import CONFIRMATION

from .designs import check_gaps
from .entries import Entry, Table

SAME = 1e-8
"""Designs this near in the unit cube, and outputs this near in ratio, differ only by the digits that were saved."""
ADJUSTED = 0.05
"""How far, as a share of a variable's range, a design that was run by hand may lie from the one asked for."""


@dataclass
class Merge:
    """The rows to commit, and the lines that were passed over."""

    added: list[Row] = field(default_factory=list)
    finished: list[Row] = field(default_factory=list)
    replaced: list[tuple[Row, Row]] = field(default_factory=list)
    """Those of the finished rows that had a result, before and after."""
    amended: dict[int, Row] = field(default_factory=dict)
    """By line, the done rows that have gained outputs or derivatives which they lacked."""
    known: list[int] = field(default_factory=list)
    failed: list[int] = field(default_factory=list)
    partial: list[int] = field(default_factory=list)
    waiting: list[int] = field(default_factory=list)
    adjusted: list[int] = field(default_factory=list)
    outside: list[int] = field(default_factory=list)
    differing: list[int] = field(default_factory=list)
    """Those of the known lines whose design is not quite the stored one."""

    @property
    def rows(self) -> list[Row]:
        return [*self.finished, *self.amended.values(), *self.added]


def merge_import(problem: Problem, rows: Sequence[Row], table: Table) -> Merge:
    """Each stored row accounts for one entry, so repeated runs are kept and a second import adds nothing."""
    merge = Merge(waiting=[entry.line for entry in table.entries if entry.status == "pending"])
    alike: dict[object, list[int]] = defaultdict(list)
    for row in rows:
        alike[_key(problem, row)].append(row.id)
    used: set[int] = set()
    rest, gaps = [], []
    for entry in (entry for entry in table.entries if entry.status != "pending"):
        if asked := next((row for row in _named(problem, rows, entry) if _repeat(problem, row, entry, used)), None):
            used.add(asked.id)
            merge.finished.append(_answered(problem, asked, entry, merge))
        elif ids := alike[_key(problem, entry)]:
            used.add(ids.pop())
            merge.known.append(entry.line)
        else:
            rest.append(entry)
    others = [row for row in rows if row.id not in used]
    for entry, near in zip(rest, _near(problem, others, rest), strict=True):
        free = [row for row in near if row.id not in used]
        named = [row for row in _named(problem, rows, entry) if row.id not in used and _extends(row, entry, free)]
        if known := next((row for row in (*named, *free) if _same_result(problem, row, entry)), None):
            used.add(known.id)
            _recognise(problem, known, entry, merge)
        elif entry.lacking and (table.missing or not (entry.vouched and entry.outputs)):
            gaps.append(table.gap(entry))
        elif pending := next((r for r in (*_named(problem, rows, entry), *free) if _open(r, used)), None):
            used.add(pending.id)
            merge.finished.append(_answered(problem, pending, entry, merge))
        else:
            new = Row(len(rows) + len(merge.added), entry.x, origin=IMPORTED)
            merge.added.append(_with_result(problem, new, entry, merge))
    table.refuse(gaps)
    return merge


def merge_tell(problem: Problem, rows: Sequence[Row], table: Table, correct: bool = False) -> Merge:
    """Each entry answers the row with its `eval_id` or, without one, with its design. `correct` needs the id."""
    merge, faults, current, seen = Merge(), [], list(rows), set()
    for entry in table.entries:
        if entry.status == "pending":
            merge.waiting.append(entry.line)
            continue
        try:
            row = _addressed(problem, current, entry)
            check_gaps(problem.space, row.x | entry.x, entry.gaps)
        except ValueError as error:
            faults.append((entry.line, str(error)))
            continue
        correcting = correct and entry.id is not None and row.id not in seen
        moved = _distance(problem, row.x, entry.x) > SAME
        withdrawing = correcting and entry.status == "failed" and row.status == "done"
        if _same_result(problem, row, entry) and not (withdrawing or (correcting and moved)):
            current[row.id] = _recognise(problem, row, entry, merge)
            if moved:
                merge.differing.append(entry.line)
        elif entry.lacking and (row.status != "done" or (correcting and row.outputs.keys() & set(entry.lacking))):
            faults.append(table.gap(entry))
        elif row.status == "pending" or correcting:
            current[row.id] = _answered(problem, row, entry, merge)
            merge.finished.append(current[row.id])
            merge.replaced += [] if row.status == "pending" else [(row, current[row.id])]
        elif row.id in seen:
            faults.append((entry.line, f"evaluation {row.id} has another result already, further up"))
        else:
            remedy = "`tell --replace` with its eval_id corrects it, and `import` adds a repeated run"
            faults.append((entry.line, f"evaluation {row.id} has another result already; {remedy}"))
        seen.add(row.id)
    table.refuse(faults)
    return merge


def _named(problem: Problem, rows: Sequence[Row], entry: Entry) -> list[Row]:
    """The row with an imported entry's id, if it has much the same design. The id may be another study's."""
    named = [] if entry.id is None or entry.id < 0 else rows[entry.id : entry.id + 1]
    return [row for row in named if _distance(problem, row.x, entry.x) <= ADJUSTED]


def _extends(row: Row, entry: Entry, alike: Sequence[Row]) -> bool:
    """Whether the entry adds outputs to the row of its id. A rounded design needs a stored output to confirm the id."""
    return _gain(row, entry) and (row in alike or bool(row.outputs.keys() & entry.outputs.keys()))


def _open(row: Row, used: set[int]) -> bool:
    return row.status == "pending" and row.id not in used


def _repeat(problem: Problem, row: Row, entry: Entry, used: set[int]) -> bool:
    """Whether the entry answers a repeat that was asked for. Its result may well equal that of the first run."""
    asked = _open(row, used) and row.origin == CONFIRMATION and not entry.lacking
    return asked and problem.space.at_rest(row.x) == problem.space.at_rest(entry.x)


def _answered(problem: Problem, row: Row, entry: Entry, merge: Merge) -> Row:
    """The row with the entry's result, and with the design as it was run."""
    if _distance(problem, row.x, entry.x) > SAME:
        row = replace(row, x=row.x | entry.x)
        merge.adjusted.append(entry.line)
    return _with_result(problem, row, entry, merge)


def _addressed(problem: Problem, rows: Sequence[Row], entry: Entry) -> Row:
    if entry.id is None:
        if any(variable.name not in entry.x for variable in problem.space.free):
            raise ValueError("eval_id is empty")
        near = [(gap, row) for row in rows if (gap := _distance(problem, row.x, entry.x)) <= ADJUSTED]
        same = [row for gap, row in near if gap <= SAME]
        told = [row for row in same if _same_result(problem, row, entry)]
        pending = [row for _, row in near if row.status == "pending"]
        if len(fitting := told[:1] or [row for row in pending if row in same][:1] or same[:1] or pending) > 1:
            raise ValueError(f"it could be evaluation {fitting[0].id} or {fitting[1].id}; add the eval_id column")
        if not fitting:
            raise ValueError("this design was not asked for; `import` adds other runs")
        return fitting[0]
    if not 0 <= entry.id < len(rows):
        raise ValueError(f"the study has no evaluation {entry.id}; `import` adds other runs")
    row = rows[entry.id]
    for name, gap in _differences(problem, row.x, entry.x).items():
        if gap > ADJUSTED:
            asked = f"{name} is {entry.x[name]!r}, but evaluation {row.id} has {row.x[name]!r}"
            raise ValueError(f"{asked}; check the eval_id, or add the run with `import`")
    return row


def _distance(problem: Problem, x: Mapping[str, Value], given: Mapping[str, Value]) -> float:
    return max(_differences(problem, x, given).values(), default=0.0)


def _differences(problem: Problem, x: Mapping[str, Value], given: Mapping[str, Value]) -> dict[str, float]:
    """Those in the given variables, as shares of their ranges. One in a discrete variable or in the level is infinite.

    A variable that is inactive in either design makes none.
    """
    space = problem.space
    moved = [v for v in (*space.free, space.fidelity) if v and v.name in given and given[v.name] != x[v.name]]
    inactive = (*space.inactive(x), *space.inactive({**x, **given})) if any(v.when for v in moved) else ()
    return {
        v.name: abs(v.coordinate(x[v.name]) - v.coordinate(given[v.name])) if isinstance(v, Real) else math.inf
        for v in moved
        if v.name not in inactive
    }


def _near(problem: Problem, rows: Sequence[Row], entries: Sequence[Entry]) -> list[list[Row]]:
    """For each entry, the rows with its design and its level."""
    if not rows or not entries:
        return [[] for _ in entries]
    stored, given = (np.nan_to_num([problem.space.encode(item.x) for item in items]) for items in (rows, entries))
    found = KDTree(stored.clip(-1e100, 1e100)).query_ball_point(given.clip(-1e100, 1e100), SAME, p=np.inf)
    levels = problem.space.fidelity
    return [
        [rows[i] for i in sorted(indices) if not levels or rows[i].x[levels.name] == entry.x[levels.name]]
        for indices, entry in zip(found, entries, strict=True)
    ]


def _key(problem: Problem, item: Row | Entry) -> object:
    simulated = (pair for pair in item.outputs.items() if pair[0] not in problem.formulas)
    gradients = frozenset(_by_pair(asked_for(problem, item.gradients)).items()) if item.gradients else frozenset()
    return frozenset(problem.space.at_rest(item.x).items()), frozenset(simulated), item.status, gradients


def _by_pair(gradients: Gradients) -> dict[tuple[str, str], float]:
    return {(name, by): value for name, each in gradients.items() for by, value in each.items()}


def _same_result(problem: Problem, row: Row, entry: Entry) -> bool:
    """Whether both can be the same run. Either may have outputs that the other lacks."""
    if "pending" in (row.status, entry.status):
        return False
    if row.status == entry.status == "failed":
        return True
    shared = row.outputs.keys() & entry.outputs.keys()
    if not all(_same_value(row.outputs[name], entry.outputs[name]) for name in shared):
        return False
    own, given = _by_pair(row.gradients), _by_pair(entry.gradients)
    if not all(_same_value(own[pair], given[pair]) for pair in own.keys() & given.keys()):
        return False
    if row.status == "failed":  # The table does not know that a formula is undefined, or a curve too short.
        return (
            len(shared) == len(problem.simulated_names) and finished(problem, row, row.outputs, None).status != "done"
        )
    if entry.status == "failed":  # Only an output that was added later has no number.
        return bool(shared) and shared == row.outputs.keys() - problem.formulas.keys() != set(problem.simulated_names)
    return bool(entry.outputs) or not row.outputs


def _same_value(first: float | Curve, second: float | Curve) -> bool:
    if isinstance(first, Curve) and isinstance(second, Curve):
        pairs = ((first.abscissae, second.abscissae), (first.values, second.values))
        return len(first) == len(second) and all(np.allclose(*pair, rtol=SAME, atol=0) for pair in pairs)
    return not (isinstance(first, Curve) or isinstance(second, Curve)) and math.isclose(first, second, rel_tol=SAME)


def _gain(row: Row, entry: Entry) -> bool:
    """Whether the entry has outputs or derivatives that the row lacks. Those of a failed run are not trusted."""
    new = entry.outputs.keys() - row.outputs.keys(), _by_pair(entry.gradients).keys() - _by_pair(row.gradients).keys()
    return row.status == entry.status == "done" and any(new)


def _recognise(problem: Problem, row: Row, entry: Entry, merge: Merge) -> Row:
    """The stored row that the entry repeats, with any outputs that it gains."""
    if _gain(row, entry):
        row = replace(row, gradients=joined(entry.gradients, row.gradients))
        merge.amended[entry.line] = row = amended(problem, row, entry.outputs)
    else:
        merge.known.append(entry.line)
    return row


def _with_result(problem: Problem, row: Row, entry: Entry, merge: Merge) -> Row:
    if not problem.may_run(row.x):
        merge.outside.append(entry.line)
    if entry.lacking:
        merge.partial.append(entry.line)
    row = replace(row, gradients=joined(row.gradients, entry.gradients))
    row = finished(problem, row, entry.outputs, entry.message if entry.status == "failed" else None)
    if row.status == "failed":
        merge.failed.append(entry.line)
    return replace(
        row, message=row.message or entry.message, seconds=row.seconds if entry.seconds is None else entry.seconds
    )
