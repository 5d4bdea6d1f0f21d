"""Failures by reason, and the region in which each reason lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrogate_core.base.arrays import Ints, Mask
from surrogate_core.spec.inactive import INACTIVE
from surrogate_core.spec.units import with_unit
from surrogate_core.spec.variables import Choice, Free, Levels

from ..store.summary import described, failures, produced, shown
from .figures import PALE, RED, Figure, Section, as_drawn, axis, dots, label, places, rounded, variable_axis
from .parallel import variable_heights
from .view import View

_REASONS = 10
_COLOURS = (RED, "#7b4fa3", "#e07b00", "#222222")
_SYMBOLS = ("x", "diamond", "triangle-up", "square")
_BY_CHANCE = 0.05


@dataclass(frozen=True)
class _Side:
    """The narrowest range of one variable that holds some failures, and the rows inside it."""

    variable: Free | Levels
    words: str
    inside: Mask


def failure_section(view: View) -> Section | None:
    kinds = failures(view.study.rows)
    if not kinds:
        return None
    boxes = [_box(view, kind["ids"]) for kind in kinds[:_REASONS]]
    table = [
        [_reason(view, kind), str(kind["count"]), _region(view, kind["ids"], box)]
        for kind, box in zip(kinds, boxes, strict=False)
    ]
    if rest := kinds[_REASONS:]:
        table.append([f"{len(rest)} other reasons", str(sum(kind["count"] for kind in rest)), ""])
    telling = [side.variable for box in boxes for side in box if not isinstance(side.variable, Levels)]
    telling += view.problem.space.free
    figure = _map(view, list(dict.fromkeys(telling))[:2], kinds)
    lead = f"{view.history.failed.sum()} of {(~view.history.pending).sum()} evaluations failed."
    return Section("failures", "Failures", lead, [figure], table=[["Reason", "Runs", "Region"], *table])


def _reason(view: View, kind: dict[str, Any]) -> str:
    reason, gave = described(kind)[:600] or "No reason was given", produced(kind, view.problem.units)
    return f"{reason}. {gave}." if gave else reason


def _box(view: View, ids: Sequence[int]) -> list[_Side]:
    """Up to two ranges that hold these failures and leave out more results than chance would."""
    sides = [_side(view, i, ids) for i in range(view.problem.space.dimension)]
    if levels := view.problem.space.fidelity:
        values = dict.fromkeys(view.study.rows[i].x[levels.name] for i in ids)
        words = with_unit(f"{levels.name} {' or '.join(map(shown, values))}", levels.unit)
        sides.append(_Side(levels, words, np.isin(view.history.level, view.history.level[ids])))
    box, done = list[_Side](), view.history.done | view.coarse
    while done.any() and len(box) < 2:
        side = min(sides, key=lambda side: int((done & side.inside).sum()))
        share = ((done & side.inside).sum() + 1) / (done.sum() + 1)
        # The range of n random points covers a share s of the rest with about this probability.
        if share > 0.8 or len(sides) * len(ids) * share ** (len(ids) - 1) > _BY_CHANCE * (1 + 19 * len(box)):
            break
        box.append(side)
        done = done & side.inside
    return box


def _side(view: View, index: int, ids: Sequence[int]) -> _Side:
    variable, active = view.problem.space.free[index], view.active[:, index]
    if not (counting := [i for i in ids if active[i]]):
        return _Side(variable, f"{variable.name} {INACTIVE}", ~active)
    side = _range(view, index, counting)
    if len(counting) < len(ids):
        return _Side(variable, f"{side.words} or {INACTIVE}", side.inside | ~active)
    return _Side(variable, side.words, side.inside & active)


def _range(view: View, index: int, ids: Sequence[int]) -> _Side:
    variable, u = view.problem.space.free[index], view.history.u[:, index]
    values: list[Any] = sorted({view.study.rows[i].x[variable.name] for i in ids}, key=variable.coordinate)
    if isinstance(as_drawn(variable), Choice):
        return _Side(variable, f"{variable.name} {' or '.join(map(shown, values))}", np.isin(u, u[ids]))
    ends = dict.fromkeys(rounded(value) for value in (values[0], values[-1]))
    words = with_unit(f"{variable.name} {' to '.join(ends)}", variable.unit)
    return _Side(variable, words, (u[ids].min() <= u) & (u <= u[ids].max()))


def _region(view: View, ids: Sequence[int], box: list[_Side]) -> str:
    if not (view.history.done | view.coarse).any():
        return "Everywhere so far"
    if not box:
        return "Too few to tell" if len(ids) < 5 else "No clear region"
    inside = np.all([side.inside for side in box], axis=0) & ~view.history.pending
    return f"{' and '.join(side.words for side in box)}: {len(ids)} of the {inside.sum()} runs there"


def _map(view: View, variables: list[Free], kinds: Sequence[dict[str, object]]) -> Figure:
    """The runs over the two variables that tell most about the failures."""
    history, rows = view.history, view.study.rows
    groups, left = [("Done", history.succeeded, PALE, "circle")], history.failed
    for kind, colour, symbol in zip(kinds[:3], _COLOURS, _SYMBOLS, strict=False):
        mask = np.isin(np.arange(len(rows)), np.array(kind["ids"]))
        groups.append((label(kind["reason"] or "Failed", 40), mask, colour, symbol))
        left = left & ~mask
    data, every = [], np.arange(len(rows))
    (x, xaxis), *others = (_along(view, variable, every) for variable in variables)
    y, yaxis = others[0] if others else (every, {"title": {"text": "Evaluation"}})
    for name, mask, colour, symbol in (*groups, ("Other failures", left, _COLOURS[-1], _SYMBOLS[-1])):
        ids = view.ids(mask)
        data.append(dots(name, ids, x[ids], y[ids], colour, symbol=symbol, size=8))
    return Figure(data, {"xaxis": xaxis, "yaxis": yaxis, "showlegend": True})


def _along(view: View, variable: Free, ids: Ints) -> tuple[Any, dict[str, Any]]:
    """The rows' places along a variable, and its axis."""
    if not variable.when:
        return np.array(places(variable, (view.study.rows[i].x[variable.name] for i in ids))), variable_axis(variable)
    own = variable_heights(view, variable, ids)
    return own.heights, axis(variable.name, variable.unit, tickvals=list(own.ticks), ticktext=list(own.ticks.values()))
