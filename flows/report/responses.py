"""What the models say: slices, leave-one-out plots and sensitivities."""

from typing import Any

import numpy as np

from surrogate_core.analysis.accuracy import measure
from surrogate_core.base.arrays import Floats
from surrogate_core.data.history import Row
from surrogate_core.spec.variables import Choice, Free, Ordered

from .answer import percent
from .figures import (
    BAND,
    BLUE,
    GREY,
    ORANGE,
    PALE,
    Figure,
    Section,
    Trace,
    axis,
    curve,
    dots,
    label,
    limit_lines,
    padded,
    places,
    variable_axis,
)
from .parallel import leading
from .view import View

_STEPS = 61
_BARS = 12
_Z = 1.96


def slices(view: View) -> Section | None:
    if view.models is None or (row := view.centre) is None:
        return None
    figures = [figure for j in view.outputs for figure in _slices(view, row, j)]
    lead = (
        f"The prediction and its 95% interval as one variable moves and the others stay as in evaluation {row.id} "
        "(the orange dot)."
    )
    lead += " Dashed lines are limits." if view.problem.constraints else ""
    lead += " Designs that break a rule are left out." if view.problem.rules else ""
    if len(view.outputs) < len(view.problem.outputs):
        lead += f" {len(view.outputs)} of {len(view.problem.outputs)} outputs are shown."
    return Section("slices", "Model slices", lead, figures, 300)


def validation(view: View) -> Section | None:
    if view.models is None:
        return None
    lead = "Each result as predicted from the others, with its 95% interval. A good model stays on the diagonal."
    return Section("validation", "Leave-one-out check", lead, [_left_out(view, j) for j in view.outputs], 320)


def sensitivity(view: View) -> Section | None:
    if view.models is None or view.problem.space.dimension < 2:
        return None
    lead = (
        "Sobol indices from the models: the share of an output's variance over the whole range that a variable "
        "causes alone, and in total with its interactions. Whiskers are 95% intervals."
    )
    return Section("sensitivity", "Sensitivities", lead, [_shares(view, j) for j in view.outputs], 320)


def _slices(view: View, row: Row, j: int) -> list[Figure]:
    output, variables = view.problem.outputs[j], leading(view, j)
    cuts = [_cut(view, row, j, variable) for variable in variables]
    heights = np.concatenate(
        [[row.outputs[output.name]], *(mean + s * reach for _, mean, reach in cuts for s in (-1, 1))]
    )
    yaxis = {"range": padded(heights[np.isfinite(heights)])}
    figures = []
    for variable, cut in zip(variables, cuts, strict=True):
        here = dots("", [row.id], places(variable, [row.x[variable.name]]), [row.outputs[output.name]], ORANGE, size=10)
        layout = {"xaxis": variable_axis(variable), "yaxis": axis(output.name) | yaxis, "shapes": limit_lines(output)}
        figures.append(
            Figure([*_band(variable, *cut), here], layout | {"showlegend": False}, height=230, tab=output.name)
        )
    return figures


def _cut(view: View, row: Row, j: int, variable: Free) -> tuple[list[Any], Floats, Floats]:
    problem = view.problem
    if isinstance(variable, Choice | Ordered):
        values = list(variable.values[:: -(-variable.levels // _STEPS)])
    else:
        values = [variable.value(u) for u in np.linspace(0, 1, _STEPS)]
    values = sorted({*values, row.x[variable.name]}, key=variable.coordinate)
    u = np.tile(view.history.u[row.id], (len(values), 1))
    u[:, problem.space.free.index(variable)] = [variable.coordinate(value) for value in values]
    mean, std = view.model(j).predict(u, return_std=True)
    kept = problem.satisfied(u)[:, ~problem.equalities].all(axis=1)
    return places(variable, values), np.where(kept, mean, np.nan), _Z * std


def _band(variable: Free, x: list[Any], mean: Floats, reach: Floats) -> list[Trace]:
    line = curve("", x, mean, BLUE) | {"hoverinfo": "x+y"}
    if isinstance(variable, Choice) or 0 < variable.levels <= 15:
        return [line | {"mode": "markers", "marker": {"color": BLUE, "size": 7}, "error_y": _whiskers(reach, PALE, 2)}]
    outline: dict[str, list[Any]] = {"x": [], "y": []}
    for run in np.split(np.arange(len(x)), np.flatnonzero(np.diff(np.isnan(mean))) + 1):
        if not np.isnan(mean[run[0]]):
            outline["x"] += [*(x[i] for i in (*run, *run[::-1])), None]
            outline["y"] += [*(mean + reach)[run], *(mean - reach)[run[::-1]], None]
    return [curve("", outline["x"], outline["y"], BLUE, width=0) | {"fill": "toself", "fillcolor": BAND}, line]


def _whiskers(reach: Any, colour: str, thickness: float) -> dict[str, Any]:
    return {"array": reach, "color": colour, "thickness": thickness, "width": 0}


def _left_out(view: View, j: int) -> Figure:
    history, model = view.history, view.model(j)
    kept, ids = view.shown[history.done], view.ids(history.done)
    y, (mean, std) = history.y[ids, j], (part[kept] for part in model.leave_one_out())
    ends, quality = padded(np.append(y, mean)), measure(model)
    data = [
        curve("", ends, ends, GREY, width=1),
        dots("", ids, y, mean, BLUE, size=6 if len(ids) < 300 else 4) | {"error_y": _whiskers(_Z * std, PALE, 1)},
    ]
    layout = {"xaxis": axis("Simulated", range=ends), "yaxis": axis("Predicted", range=ends), "showlegend": False}
    note = f"Error {percent(quality['error'])} · Q² {quality['q2']:.3f} · {quality['coverage']:.0%} in the interval"
    return Figure(data, layout, view.problem.output_names[j], note, 300)


def _shares(view: View, j: int) -> Figure:
    ranked = sorted(view.indices[j].items(), key=lambda item: -item[1].total)[:_BARS]
    data = []
    for name, key, colour in (("Alone", "first", PALE), ("Total", "total", BLUE)):
        shares = np.array([getattr(indices, key) for _, indices in ranked])
        low, high = np.array([getattr(indices, f"{key}_interval") for _, indices in ranked]).T
        whiskers = _whiskers(high - shares, "#39424e", 1) | {"arrayminus": shares - low, "symmetric": False}
        bars = {"type": "bar", "orientation": "h", "name": name, "x": shares, "y": list(range(len(ranked)))}
        data.append(bars | {"marker": {"color": colour}, "error_x": whiskers, "hovertemplate": "%{x:.1%}"})
    names = {"tickvals": list(range(len(ranked))), "ticktext": [label(name, 20) for name, _ in ranked]}
    layout = {
        "xaxis": {"tickformat": ".0%", "range": [0, 1.03]},
        "yaxis": names | {"autorange": "reversed", "showgrid": False},
    }
    note = "The model is weak, so these shares are rough." if measure(view.model(j))["q2"] < 0.7 else ""
    return Figure(data, layout, view.problem.output_names[j], note, 90 + 36 * len(ranked))
