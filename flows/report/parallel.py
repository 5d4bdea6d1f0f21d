"""Parallel coordinates, from plain lines: Plotly's own need WebGL, which remote desktops often lack."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrogate_core.base.arrays import Floats, Ints, Mask
from surrogate_core.data.penalties import penalties
from surrogate_core.spec.inactive import INACTIVE
from surrogate_core.spec.units import titled
from surrogate_core.spec.variables import Choice, Free

from .figures import BLUE, GREY, ORANGE, Figure, Section, Trace, as_drawn, curve, label, lopsided, places, rounded
from .view import View

MOST_VARIABLES = 12
_ABOVE_INACTIVE = 0.15
"""The height at which a variable's values begin, if some designs lie below them as inactive."""


@dataclass(frozen=True)
class Axis:
    """`heights` are those of the rows, and `ticks` have one for each text; all run from 0 to 1."""

    name: str
    heights: Floats
    ticks: dict[float, str]


def parallel(view: View) -> Section | None:
    history = view.history
    outputs = [j for j in view.outputs if np.isfinite(history.y[history.done, j]).all()]
    ids = view.ids(history.done & ~penalties(view.problem, history)[:, outputs].any(axis=1))
    if len(ids) < 2 or not outputs:
        return None
    axes = [variable_heights(view, variable, ids) for variable in leading(view, outputs[0], view.problem.space.free)]
    axes += [_numbers(view.problem.output_names[j], history.y[ids, j], None) for j in outputs]
    heights = np.column_stack([axis.heights for axis in axes]).round(4)
    groups = _groups(view, ids, outputs[0])
    data = [_lines(name, ids[kept], heights[kept], colour, width) for name, kept, colour, width in groups]
    lead = (
        f"Each line is a design{view.at_last_level}. "
        "Drag a box over an axis to keep the designs in that range, here and in the table."
    )
    if len(view.problem.space.free) > MOST_VARIABLES:
        lead += f" {MOST_VARIABLES} of the variables are shown."
    return Section(
        "parallel", "Parallel coordinates", lead, [Figure(data, _layout(axes, view.problem.units), height=420)]
    )


def leading(view: View, output: int, variables: Sequence[Free]) -> list[Free]:
    """The variables in their order or, if there are many, those that matter most to an output."""
    free = list(variables)
    if len(free) > MOST_VARIABLES and view.models is not None and output in view.indices:
        free.sort(key=lambda variable: -view.indices[output][variable.name].total)
    return free[:MOST_VARIABLES]


def _groups(view: View, ids: Ints, first: int) -> list[tuple[str, Mask, str, float]]:
    """The name, the rows, the colour and the width of each kind of line."""
    problem, history = view.problem, view.history
    if not (problem.objectives or problem.constraints):
        y, name = history.y[ids, first], label(problem.output_names[first])
        low, high = y < np.quantile(y, 0.25), y > np.quantile(y, 0.75)
        return [
            ("Middle half", ~low & ~high, GREY, 1.0),
            (f"Low {name}", low, BLUE, 1.0),
            (f"High {name}", high, ORANGE, 1.0),
        ]
    top, several = np.isin(ids, [row.id for row in view.leaders]), view.goal.several
    return [
        ("Infeasible", ~history.feasible[ids], GREY, 1.0),
        ("Feasible" if problem.constraints else "Done", history.feasible[ids] & ~top, BLUE, 1.0),
        ("Front" if several else "Best", top, ORANGE, 1.5 if several else 3.0),
    ]


def variable_heights(view: View, variable: Free, ids: Ints) -> Axis:
    """The axis of a variable for these rows, with a place of its own for those in which it is inactive."""
    if (active := view.active[ids, view.problem.space.free.index(variable)]).all():
        return _variable(view, variable, ids)
    own, heights = _variable(view, variable, ids[active]), np.zeros(len(ids))
    heights[active] = _ABOVE_INACTIVE + (1 - _ABOVE_INACTIVE) * own.heights
    ticks = {_ABOVE_INACTIVE + (1 - _ABOVE_INACTIVE) * height: text for height, text in own.ticks.items()}
    return Axis(variable.name, heights, {0.0: INACTIVE} | ticks)


def _variable(view: View, variable: Free, ids: Ints) -> Axis:
    values = np.array(places(variable, (view.study.rows[i].x[variable.name] for i in ids)), dtype=float)
    if isinstance(variable := as_drawn(variable), Choice):
        least, step = values.min(initial=0), -(-variable.levels // 12)
        size = variable.levels - 1 - least
        ticks = {(i - least) / size: label(variable.values[i], 14) for i in range(0, variable.levels, step)}
        return Axis(variable.name, (values - least) / size, ticks)
    marks = np.unique(variable.numbers(np.linspace(0, 1, 25 if 0 < variable.levels <= 6 else 3)))
    whole = _numbers(variable.name, np.append(values, marks), getattr(variable, "log", False))
    few = dict(zip(whole.heights[len(ids) :].tolist(), map(rounded, marks), strict=True))
    return Axis(variable.name, whole.heights[: len(ids)], few if variable.levels else whole.ticks)


def _numbers(name: str, values: Floats, log: bool | None) -> Axis:
    log = lopsided(values) if log is None else log
    scaled = np.log10(values) if log else values
    low, size = scaled.min(), np.ptp(scaled)
    if not size:
        return Axis(name, np.full(len(values), 0.5), {0.5: rounded(values[0])})
    marks = {share: low + share * size for share in (0.0, 0.5, 1.0)}
    if log and 0.25 < (round(marks[0.5]) - low) / size < 0.75:
        power = round(marks.pop(0.5))
        marks[(power - low) / size] = power
    return Axis(name, (scaled - low) / size, {h: rounded(10**v if log else v) for h, v in marks.items()})


def _lines(name: str, ids: Ints, heights: Floats, colour: str, width: float) -> Trace:
    """The page joins the `heights` into lines, since it must do so again after each brush."""
    return curve(name, [], [], colour, width=width) | {"rows": ids, "heights": heights, "visible": len(ids) > 0}


def _layout(axes: list[Axis], units: Mapping[str, str]) -> dict[str, Any]:
    style = {
        "showarrow": False,
        "xanchor": "left",
        "xshift": 3,
        "font": {"size": 11},
        "bgcolor": "rgba(255,255,255,0.8)",
    }
    ticks = [style | {"x": i, "y": y, "text": text} for i, axis in enumerate(axes) for y, text in axis.ticks.items()]
    upright = {"type": "line", "y0": 0, "y1": 1, "line": {"color": "#39424e", "width": 1}}
    titles = [titled(label(axis.name, 20), label(units[axis.name], 12)) for axis in axes]
    names = {"tickvals": list(range(len(axes))), "ticktext": titles}
    return {
        "xaxis": names | {"range": [-0.3, len(axes) - 0.5], "showgrid": False, "showline": False, "ticks": ""},
        "yaxis": {"visible": False, "range": [-0.05, 1.05]},
        "annotations": ticks,
        "shapes": [upright | {"x0": i, "x1": i} for i in range(len(axes))],
        "dragmode": "select",
    }
