"""Convergence and the front."""

from collections.abc import Mapping
from itertools import combinations, islice
from typing import Any

import numpy as np

from surrogate_core.analysis.wording import level_words
from surrogate_core.base.arrays import Floats, Ints
from surrogate_core.data import pareto
from surrogate_core.data.misfit import Misfit
from surrogate_core.data.penalties import penalties
from surrogate_core.goals import Front, Match, Optimum

from .figures import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    Figure,
    Section,
    Trace,
    axis,
    curve,
    decades,
    dots,
    label,
    logarithmic,
    lopsided,
    output_axis,
    padded,
)
from .view import View

_COLOURS = (BLUE, ORANGE, GREEN, RED, "#7b4fa3", "#8c6d31", "#17a2b8", "#555555")
_PAIRS = 6
_COST = "Cost, in runs of the last level"
_COARSE = ("#a58bc4", "#8c6d31", "#d98cb3", "#555555")
"""The colours of the coarse levels, which no kind of result has."""


def convergence(view: View) -> Section | None:
    problem, figures, leads = view.problem, [], []
    if problem.constraints and not view.leaders and view.centre and not problem.space.uncertain:
        figures.append(_towards_feasible(view))
        leads.append("How far each design is from its limits. Zero is feasible.")
    elif isinstance(view.goal, Optimum) and view.leaders:
        figures.append(_best_so_far(view))
        leads.append("Each result, and the best feasible one so far. Point at a result to see its design.")
        leads += ["Small squares are coarse runs, which are never the best."] * bool(view.coarse.any())
    elif isinstance(view.goal, Match) and view.leaders:
        figures.append(_misfit(view))
        leads.append("The misfit of each run, and of the best fit so far. Point at a run to see its design.")
    elif view.leaders and view.study.progress().get("hypervolume"):
        figures.append(_hypervolume(view))
        leads.append("The hypervolume is the size of what the front dominates. It levels off as the front settles.")
    if (problem.modelled or problem.modelled_curves) and view.models is not None and (errors := _errors(view)):
        figures.append(errors)
        leads.append("The expected error of each model as the results came in.")
    return Section("convergence", "Convergence", " ".join(leads), figures) if figures else None


def front(view: View) -> Section | None:
    objectives = view.problem.objectives
    if not isinstance(view.goal, Front) or not view.leaders:
        return None
    figures = [_pair(view, a, b) for a, b in islice(combinations(objectives, 2), _PAIRS)]
    lead = "Point at a design to see it. Double-click to zoom out to every result."
    lead += " Small squares are coarse runs, which are never on the front." * bool(view.coarse.any())
    lead += " The predicted front comes from the models, and has not been simulated." if view.predicted else ""
    return Section("front", "The front", lead, figures, 2000 if len(figures) == 1 else 340)


def _best_so_far(view: View) -> Figure:
    history, j = view.history, view.problem.objectives[0]
    output, y = view.problem.outputs[j], history.y[:, j]
    best = output.sign * np.fmin.accumulate(np.where(history.feasible, output.sign * y, np.nan))
    top, shown = [view.leaders[0].id], history.done & ~penalties(view.problem, history)[:, j]
    shown[top] = True
    good, bad = view.ids(shown & history.feasible), view.ids(shown & ~history.feasible)
    steps = np.union1d(np.flatnonzero(shown & (best == y)), [len(y) - 1])
    coarse = _coarse(view, j)
    data = [*coarse, *_results(view, good, bad, y, curve("Best so far", view.places[steps], best[steps], BLUE), top)]
    values = np.concatenate([y[shown], *(trace["y"] for trace in coarse if trace["visible"] is True)])
    log = (decades if output.goal == "minimize" else lopsided)(values)
    limits = {} if log else _without_outliers(values, y[[*top, *view.baseline_ids]])
    return _over_evaluations(view, data, output_axis(output, log, values) | limits)


def _coarse(view: View, up: int, across: int | None = None) -> list[Trace]:
    """Each coarse level's output `up`, over another or over the cost. A dropped level is hidden until it is clicked."""
    if (variable := view.problem.space.fidelity) is None:
        return []
    traces = []
    for i, (own, level) in enumerate(zip(view.history.lower, view.levels, strict=False)):
        rows = np.flatnonzero(view.history.level == i)
        kept = own.done & view.shown[rows] & ~penalties(view.problem, own)[:, up]
        x = view.places[rows] if across is None else own.y[:, across]
        dropped, symbols = level.verdict == "dropped", np.where(own.feasible[kept], "square", "square-open").tolist()
        name, colour = label(level_words(variable, level.value)) + " (dropped)" * dropped, _COARSE[i % len(_COARSE)]
        trace = dots(name, rows[kept], x[kept], own.y[kept, up], colour, symbol=symbols, size=5)
        traces.append(trace | {"visible": "legendonly"} if dropped and trace["visible"] else trace)
    return traces


def _misfit(view: View) -> Figure:
    assert view.centre is not None
    history, misfit, top = view.history, Misfit.of(view.problem), [view.centre.id]
    deviance = np.where(history.feasible, misfit.deviance(history.squares), np.nan)
    steps = np.flatnonzero(deviance == np.fmin.accumulate(deviance))
    good, bad = view.ids(history.feasible), view.ids(history.done & ~history.feasible)
    (name, agreement), *others = view.agreements.items()
    if others:
        weights = misfit.noise(history.squares[top[0]]) ** -2.0
        y, noise, yaxis = np.sqrt(history.squares @ weights / misfit.counts.sum()), 1.0, axis("Misfit over the noise")
    else:
        y, noise, data = np.full(len(history), np.nan), agreement.typical_noise, view.problem.measured[name]
        ids = np.unique(np.concatenate([good, bad, steps]))
        y[ids] = [data.misfit(history.outputs[i][name]) for i in ids]
        yaxis = axis(f"Misfit of {name}", view.problem.units[name])
    end, known = len(history) - 1, y[~np.isnan(y)]
    traces = [
        *([] if np.isnan(noise) else [curve("Noise", [0, end], [noise] * 2, GREEN, width=1, dash="dash")]),
        *_results(view, good, bad, y, curve("Best so far", [*steps, end], y[[*steps, steps[-1]]], BLUE), top),
    ]
    return _over_evaluations(view, traces, yaxis | (logarithmic(known) if known.min() > 0 else {}))


def _results(view: View, good: Ints, bad: Ints, y: Floats, best: Trace, top: list[int]) -> list[Trace]:
    """The feasible and infeasible rows' `y` over their places, with the line of the best so far."""
    x, name = view.places, "Feasible" if view.problem.constraints or not view.problem.measured else "Runs"
    return [
        dots("Infeasible", bad, x[bad], y[bad], GREY, symbol="circle-open"),
        dots(name, good, x[good], y[good], PALE),
        best | {"line": best["line"] | {"shape": "hv", "width": 2.5}},
        *_baseline(view, x, y),
        dots("Best", top, x[top], y[top], ORANGE, symbol="star", size=15),
    ]


def _baseline(view: View, x: Floats | Ints, y: Floats) -> list[Trace]:
    """Its marker, among all rows' `x` and `y`."""
    ids = view.baseline_ids
    marker = {"symbol": "diamond-open", "size": 13, "line": {"width": 2}}
    return [dots("Baseline", ids, x[ids], y[ids], INK, **marker)] * len(ids)


def _without_outliers(values: Floats, kept: Floats) -> dict[str, Any]:
    """A range in which a few huge values do not flatten the rest."""
    low, high = np.quantile(values, [0.15, 0.85])
    usual = np.append(values[abs(values - (low + high) / 2) <= 4 * (high - low)], kept)
    return {} if np.ptp(usual) > np.ptp(values) / 3 or low == high else {"range": padded(usual)}


def _towards_feasible(view: View) -> Figure:
    shares = 100 * view.violations
    ids, nearest = view.ids(~np.isnan(shares)), np.fmin.accumulate(shares)
    every = view.ids(~np.isnan(nearest))
    data = [
        dots("Infeasible", ids, view.places[ids], shares[ids], GREY),
        curve("Nearest so far", view.places[every], nearest[every], BLUE, shape="hv"),
    ]
    scale = logarithmic(shares[ids]) if decades(shares[ids]) else {"rangemode": "tozero"}
    return _over_evaluations(view, data, axis("Worst excess, % of the output's range", **scale))


def _hypervolume(view: View) -> Figure:
    problem, history = view.problem, view.history
    reference, ids = view.reference, np.flatnonzero(history.feasible)
    costs = problem.costs(history.y[ids])
    counts = np.unique(np.linspace(1, len(ids), 200 if len(reference) < 4 else 20).round().astype(int))
    volumes = [pareto.hypervolume(costs[:count], reference) for count in counts]
    x = view.places[ids[counts - 1]]
    trace = curve("Hypervolume", x, volumes, BLUE, shape="hv", width=2.5) | {"hoverinfo": "x+y"}
    return _over_evaluations(view, [trace], axis("Hypervolume", rangemode="tozero"))


def _over_evaluations(view: View, data: list[Trace], yaxis: dict[str, Any]) -> Figure:
    failed = view.ids(view.history.failed)
    marks = dots("Failed", failed, view.places[failed], [0.025] * len(failed), RED, symbol="x-thin-open")
    rug = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    xaxis = axis(_COST if view.levels else "Evaluation", exponentformat="none")
    return Figure([*data, marks | {"yaxis": "y2"}], {"xaxis": xaxis, "yaxis": yaxis, "yaxis2": rug})


def _errors(view: View) -> Figure | None:
    data = []
    for j, colour in zip(view.modelled, _COLOURS, strict=False):
        name = view.problem.output_names[j]
        records = [i.progress for i in view.study.iterations if name in i.progress.get("models", {})]
        errors = {_measured_at(view, record): record["models"][name]["error"] for record in records}
        errors[float(view.places[-1]) if view.levels else int(view.history.done.sum())] = view.accuracy[j]["error"]
        errors = {rows: error for rows, error in errors.items() if error is not None}
        trace = curve(label(name), list(errors), [100 * error for error in errors.values()], colour, width=2.5)
        data.append(trace | {"mode": "lines+markers", "hoverinfo": "x+y"})
    scale = logarithmic(np.concatenate([trace["y"] for trace in data]))
    xaxis = axis(_COST if view.levels else "Results")
    layout = {"xaxis": xaxis, "yaxis": axis("Error, % of the range", **scale), "showlegend": True}
    return Figure(data, layout) if len(data[0]["x"]) > 1 else None


def _measured_at(view: View, progress: Mapping[str, Any]) -> float:
    """The results behind a progress record or, with levels, their cost. Measured costs have moved since then."""
    return float(view.places[progress["done"] + progress["failed"] - 1]) if view.levels else progress["measured"]


def _pair(view: View, a: int, b: int) -> Figure:
    problem, history = view.problem, view.history
    y, top = history.y, [row.id for row in view.leaders]
    on_front = np.isin(np.arange(len(history)), top)
    good, bad = view.ids(history.feasible & ~on_front), view.ids(history.done & ~history.feasible)
    hoped = {j: [design.outputs[problem.output_names[j]] for design in view.predicted] for j in (a, b)}
    # Of markers that overlap, Plotly gives the hover to the smallest, and it should go to the front.
    predicted = dots("Predicted", [], hoped[a], hoped[b], GREEN, size=4, opacity=0.6)
    data = [
        *_coarse(view, b, a),
        dots("Infeasible", bad, y[bad, a], y[bad, b], GREY, size=8, symbol="circle-open"),
        dots("Dominated", good, y[good, a], y[good, b], PALE, size=8),
        predicted | {"rows": None, "hoverinfo": "skip", "visible": bool(view.predicted)},
        *_baseline(view, y[:, a], y[:, b]),
        dots("Front", top, y[top, a], y[top, b], ORANGE, size=8, line={"color": "#7a4300", "width": 1}),
    ]
    layout = {}
    for key, j in (("xaxis", a), ("yaxis", b)):
        layout[key] = output_axis(problem.outputs[j], lopsided(y[top, j]), y[history.done, j])
        if layout[key]["type"] == "linear" and np.ptp(y[top, j]) > 0:
            layout[key]["range"] = padded(y[[*top, *view.baseline_ids], j], 0.12)
    return Figure(data, layout, height=440 if len(problem.objectives) == 2 else 340)
