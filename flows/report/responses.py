"""What the models say: slices, leave-one-out plots and sensitivities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surrogate_core.analysis.sensitivity import Indices
from surrogate_core.base.arrays import Floats
from surrogate_core.base.layout import listed
from surrogate_core.base.normal import NORMAL_95
from surrogate_core.data.history import Row
from surrogate_core.data.penalties import modellable
from surrogate_core.spec.units import titled
from surrogate_core.spec.variables import Choice, Free, Ordered
from surrogate_core.surrogates.models import fitted_rows, scatter

from .answer import quality
from .curves import left_out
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
from .view import MOST_OUTPUTS, View

_STEPS = 61
_BARS = 12
_RUN, _RUN_BAND = "#c9ced6", "rgba(120, 128, 140, 0.16)"
"""The colours of the interval of a new run, as whiskers and as a band."""


def slices(view: View) -> Section | None:
    if view.models is None or not view.fitted or (row := view.centre) is None:
        return None
    figures = [figure for j in view.fitted for figure in _slices(view, row, j)]
    lead = (
        f"The predicted mean and its 95% interval as one variable moves and the others stay as in evaluation {row.id} "
        "(the orange dot)."
    )
    if any(view.models.noise[view.problem.output_names[j]] for j in view.fitted):
        lead += " Where an output scatters, the wider grey interval holds 95% of new runs."
    lead += " Dashed lines are limits." if view.problem.constraints else ""
    lead += " Designs that break a rule are left out." if view.problem.rules else ""
    if inactive := [v.name for v in view.problem.space.chosen if v.name in view.problem.space.inactive(row.x)]:
        lead += f" Inactive in that design, and so without a slice: {listed(inactive, _BARS)}."
        lead += " Where a move makes one count, it is at its middle."
    if len(view.fitted) < len(view.problem.outputs) - len(view.problem.curves):
        lead += f" {len(view.fitted)} of {len(view.problem.outputs)} outputs are shown."
    return Section("slices", "Model slices", lead, figures, 300)


def validation(view: View) -> Section | None:
    if view.models is None:
        return None
    lead = f"Each result{view.at_last_level} as predicted from the others, with the 95% interval of a run. "
    lead += "A good model stays on the diagonal. " * bool(view.fitted)
    lead += "The error is the one to expect at a random design, as a share of the range."
    curves = [figure for name in list(view.curve_models)[:MOST_OUTPUTS] for figure in left_out(view, name)]
    figures = [*curves, *(_left_out(view, j) for j in view.fitted)]
    return Section("validation", "Leave-one-out check", lead, figures, 460 if curves else 320) if figures else None


def sensitivity(view: View) -> Section | None:
    if view.models is None or not view.fitted or view.problem.space.dimension < 2 or view.problem.space.uncertain:
        return None
    lead = (
        "Sobol indices from the models: the share of an output's variance over the whole range that a variable "
        "causes alone, and in total with its interactions. Whiskers are 95% intervals."
    )
    lead = lead if view.indices else ""
    names = {j: view.problem.output_names[j] for j in view.fitted if j not in view.indices}
    if blind := [name for j, name in names.items() if not view.predicts(j)]:
        lead += f" None are shown for {', '.join(blind)}: a model that predicts so little cannot say what matters."
    if undefined := [name for name in names.values() if name not in blind]:
        lead += f" None are shown for {', '.join(undefined)}: the formula is undefined for some designs."
    return Section("sensitivity", "Sensitivities", lead.strip(), [_shares(view, j) for j in view.indices], 320)


def _slices(view: View, row: Row, j: int) -> list[Figure]:
    space, output = view.problem.space, view.problem.outputs[j]
    inactive = space.inactive(row.x)
    if not (variables := leading(view, j, [v for v in space.chosen if v.name not in inactive])):
        return []
    cuts = [_cut(view, row, j, variable) for variable in variables]
    value = view.history.y[row.id, j]
    own = [] if row.id in _penalised(view, j) else [value]
    heights = np.concatenate([own, *(mean + s * reaches[0] for _, mean, reaches in cuts for s in (-1, 1))])
    yaxis = {"range": padded(heights[np.isfinite(heights)])} if np.isfinite(heights).any() else {}
    figures = []
    for variable, (x, mean, reaches) in zip(variables, cuts, strict=True):
        run = _interval(variable, x, mean, reaches[0], _RUN, _RUN_BAND)[:1] if len(reaches) > 1 else []
        traces = [*run, *_interval(variable, x, mean, reaches[-1], PALE, BAND)]
        here = dots("", [row.id], places(variable, [row.x[variable.name]]), [value], ORANGE, size=10)
        layout: dict[str, Any] = {"xaxis": variable_axis(variable), "yaxis": axis(output.name, output.unit) | yaxis}
        layout |= {"shapes": limit_lines(output), "showlegend": False}
        figures.append(Figure([*traces, here], layout, height=230, tab=output.name))
    return figures


def _cut(view: View, row: Row, j: int, variable: Free) -> tuple[list[Any], Floats, list[Floats]]:
    """Places, means, and the half widths of the intervals: that of a run if the output scatters, then the mean's."""
    problem, model = view.problem, view.model(j)
    if isinstance(variable, Choice | Ordered):
        values = list(variable.values[:: -(-variable.levels // _STEPS)])
    else:
        values = [variable.value(u) for u in np.linspace(0, 1, _STEPS)]
    values = sorted({*values, row.x[variable.name]}, key=variable.coordinate)
    u = np.tile(view.history.u[row.id], (len(values), 1))
    u[:, problem.space.free.index(variable)] = [variable.coordinate(value) for value in values]
    u = problem.space.snap(u) if problem.space.conditions else u
    mean, std = model.predict(u, return_std=True)
    run = [NORMAL_95 * np.hypot(std, model.noise_at(u))] if scatter(problem.outputs[j], model) else []
    kept = (problem.kept(u) | problem.equalities_at(u)).all(axis=1)
    return places(variable, values), np.where(kept, mean, np.nan), [*run, NORMAL_95 * std]


def _interval(variable: Free, x: list[Any], mean: Floats, reach: Floats, colour: str, fill: str) -> list[Trace]:
    line = curve("", x, mean, BLUE) | {"hoverinfo": "x+y"}
    if isinstance(variable, Choice) or 0 < variable.levels <= 15:
        return [
            line | {"mode": "markers", "marker": {"color": BLUE, "size": 7}, "error_y": _whiskers(reach, colour, 2)}
        ]
    outline: dict[str, list[Any]] = {"x": [], "y": []}
    for run in np.split(np.arange(len(x)), np.flatnonzero(np.diff(np.isnan(mean))) + 1):
        if not np.isnan(mean[run[0]]):
            outline["x"] += [*(x[i] for i in (*run, *run[::-1])), None]
            outline["y"] += [*(mean + reach)[run], *(mean - reach)[run[::-1]], None]
    return [curve("", outline["x"], outline["y"], BLUE, width=0) | {"fill": "toself", "fillcolor": fill}, line]


def _whiskers(reach: Any, colour: str, thickness: float) -> dict[str, Any]:
    return {"array": reach, "color": colour, "thickness": thickness, "width": 0}


def _penalised(view: View, j: int) -> Sequence[int]:
    assert view.models is not None
    return view.models.left_out.get(view.problem.output_names[j], ())


def _left_out(view: View, j: int) -> Figure:
    history, model = view.history, view.model(j)
    fitted = fitted_rows(view.problem, modellable(view.problem, history), j)
    kept, ids = view.shown[fitted], view.ids(fitted)
    y, (mean, std) = history.y[ids, j], (part[kept] for part in model.leave_one_out())
    ends = padded(np.append(y, mean))
    data = [
        curve("", ends, ends, GREY, width=1),
        dots("", ids, y, mean, BLUE, size=6 if len(ids) < 300 else 4)
        | {"error_y": _whiskers(NORMAL_95 * std, PALE, 1)},
    ]
    layout = {"xaxis": axis("Simulated", range=ends), "yaxis": axis("Predicted", range=ends), "showlegend": False}
    output = view.problem.outputs[j]
    return Figure(data, layout, titled(output.name, output.unit), quality(view.accuracy[j]), 300)


def _shares(view: View, j: int) -> Figure:
    weak = view.accuracy[j]["error"] is None or view.accuracy[j]["q2"] < 0.7
    note = "The model is weak or unchecked, so these shares are rough." if weak else ""
    return shares_figure(view.problem.output_names[j], view.indices[j], note)


def shares_figure(title: str, by_variable: Mapping[str, Indices], note: str = "") -> Figure:
    ranked = sorted(by_variable.items(), key=lambda item: -item[1].total)[:_BARS]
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
    return Figure(data, layout, title, note, 90 + 36 * len(ranked))
