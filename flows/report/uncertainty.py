"""A study with uncertain inputs: its answer, each output's distribution, what drives it, and a robust front."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from surrogate_core.analysis.sensitivity import CORRELATED, uncertain_indices
from surrogate_core.spec.outputs import Output
from surrogate_core.spec.units import titled
from surrogate_core.spec.variables import Uncertain
from surrogate_core.uncertainty.answer import OutputUncertainty, Uncertainty

from ..store.summary import assignments
from .answer import Answer, Item, demand, variable_item
from .figures import BAND, BLUE, INK, ORANGE, RED, Figure, Section, Trace, axis, curve, logarithmic, padded
from .responses import shares_figure
from .view import MOST_OUTPUTS, View

_BINS = 60
_NEAR = 15.0
"""A limit within this many standard deviations of the mean is drawn. One farther off would squeeze the distribution."""
_MOST_PAIRS = 6


def opening(view: View) -> Answer:
    advice, problem = view.advice, view.problem
    if advice.front:
        detail = (
            "The models' designs, each of which keeps its risks. The command surrogate export --predicted gives more."
        )
        return Answer(
            "Front under uncertainty",
            f"{len(advice.front)} designs along the front",
            detail,
            table=advice.front_table,
            warnings=advice.warnings,
        )
    if (found := advice.uncertainty) is None:
        return Answer("Uncertainty", "No answer yet")
    if (design := advice.design) is None:
        detail = "Intervals hold the models' doubt and the sampling error."
        return Answer("Uncertainty", found.headline, detail, table=found.risk_table, warnings=found.notes)
    estimates = advice.quantities
    chosen = [variable_item(v, design.x) for v in problem.space.variables if not isinstance(v, Uncertain)]
    outputs = [Item(o.name, estimates[o.name], demand(o)) for o in problem.outputs if o.name in estimates]
    means = assignments({o.name: estimates[o.name] for o in problem.outputs if o.optimised})
    headline = f"The best design has a mean of {means}." if means else f"{found.headline[:-1]} in the safest design."
    return Answer("Recommended design", headline, advice.promise, chosen, outputs, found.risk_table, found.notes)


def distributions(view: View) -> Section | None:
    if (found := _shown(view)) is None:
        return None
    lead = f"How each output scatters{_where(view)}, according to the models. The line marks the mean."
    lead += " Dashed lines are limits, and the parts beyond them are red." * bool(view.problem.constraints)
    lead += " The table gives each figure with its 95% interval."
    figures = [
        _histogram(output, found[output.name]) for output in _outputs(view, found) if found[output.name].scatters
    ]
    return Section("distributions", "Distributions", lead, figures, 420, numbers=found.table)


def failing_points(view: View) -> Section | None:
    if (found := _shown(view)) is None or not (table := found.failing_table):
        return None
    lead = "The most likely values at which each limit is broken. Other places may be nearly as likely."
    return Section("failing", "Where it fails", lead, numbers=table)


def drivers(view: View) -> Section | None:
    if (found := _shown(view)) is None or len(view.problem.space.uncertain) < 2:
        return None
    lead = (
        f"Sobol indices under the stated distributions{_where(view)}: the share of an output's variance that a "
        "variable causes alone, and in total with its interactions. Whiskers are 95% intervals."
    )
    lead += f" {CORRELATED}" * bool(view.problem.correlations)
    names = [o.name for o in _outputs(view, found) if found[o.name].scatters and not found[o.name].statistics.undefined]
    figures = [shares_figure(name, uncertain_indices(found[name].statistics, view.study.seed)) for name in names]
    return Section("sensitivity", "Sensitivities", lead, figures, 320) if figures else None


def settling(view: View) -> Section | None:
    """How the probability and its interval moved as the results came in."""
    if not view.problem.space.uncertain:
        return None
    records = (*(iteration.progress for iteration in view.study.iterations), view.study.progress())
    figures = {
        each["done"]: (each["probability"], *each["probability_interval"]) for each in records if "probability" in each
    }
    if len(figures) < 2:
        return None
    x, (value, low, high) = list(figures), np.array(list(figures.values())).T
    low = np.maximum(low, (floor := min(value.min(), high.min()) / 10))
    band = curve("95% interval", [*x, *x[::-1]], [*high, *low[::-1]], BLUE, width=0) | {
        "fill": "toself",
        "fillcolor": BAND,
    }
    line = curve("Estimate", x, value, BLUE, width=2.5) | {"mode": "lines+markers", "hoverinfo": "x+y"}
    scale = logarithmic([max(low.min(), floor), high.max()]) | {"tickformat": ".2~g"}
    layout = {"xaxis": axis("Results"), "yaxis": axis("Failure probability", **scale)}
    lead = "The probability of breaking any limit, as the results came in."
    return Section("settling", "Probability", lead, [Figure([band, line], layout)])


def robust_front(view: View) -> Section | None:
    if len(front := [each.uncertainty for each in view.advice.front if each.uncertainty]) < 2:
        return None
    objectives, figures = [view.problem.outputs[j] for j in view.problem.objectives], []
    for pair in list(combinations(objectives, 2))[:_MOST_PAIRS]:
        x, y = ([found.objective(output) for found in front] for output in pair)
        trace = {"mode": "markers", "x": x, "y": y, "marker": {"color": ORANGE, "size": 9}, "hoverinfo": "x+y"}
        axes = {key: axis(o.robust_name, o.unit) for key, o in zip(("xaxis", "yaxis"), pair, strict=True)}
        figures.append(Figure([trace], axes | {"showlegend": False}))
    lead = "Each objective is its mean, made worse by its spread times its standard deviation. No design is simulated."
    return Section("front", "Pareto front", lead, figures, 420)


def _shown(view: View) -> Uncertainty | None:
    """The answer or, of a front, that of its middle design."""
    front = view.advice.front
    return front[len(front) // 2].uncertainty if front else view.advice.uncertainty


def _where(view: View) -> str:
    return (
        " in the middle design of the front"
        if view.advice.front
        else " in the recommended design" * bool(view.advice.design)
    )


def _outputs(view: View, found: Uncertainty) -> list[Output]:
    outputs = [output for output in view.problem.outputs if output.name in found]
    return sorted(outputs, key=lambda output: not (output.limited or output.goal))[:MOST_OUTPUTS]


def _histogram(output: Output, found: OutputUncertainty) -> Figure:
    values = found.statistics.values[np.isfinite(found.statistics.values)]
    limits = [limit for limit in (output.lower, output.upper) if abs(limit - found.mean) < _NEAR * found.std]
    low, high = padded([*np.quantile(values, [0.0005, 0.9995]), *limits], 0.04)
    width = (high - low) / _BINS
    start = limits[0] - math.ceil((limits[0] - low) / width) * width if limits else low  # so that no bar straddles it
    counts, edges = np.histogram(values, start + width * np.arange(_BINS + 2))
    middles = (edges[1:] + edges[:-1]) / 2
    colours = np.where((middles < output.lower) | (middles > output.upper), RED, BLUE).tolist()
    bars: Trace = {"type": "bar", "x": middles, "y": counts / len(values), "width": width, "hoverinfo": "x+y"}
    shapes = [_upright(found.mean, INK, "solid"), *(_upright(limit, RED, "dash") for limit in limits)]
    layout = {"xaxis": axis(output.name, output.unit, range=[low, high]), "shapes": shapes, "showlegend": False}
    layout["yaxis"] = axis("Share of the parts", tickformat=".0%")
    chance = f"below {found.probability:.2g}" if found.bound else f"{found.probability:.3g}"
    note = f"{demand(output)} · broken: {chance}" if output.limited else ""
    return Figure(
        [bars | {"marker": {"color": colours, "opacity": 0.75}}], layout, titled(output.name, output.unit), note, 280
    )


def _upright(x: float, colour: str, dash: str) -> dict[str, Any]:
    line = {"color": colour, "width": 1.5, "dash": dash}
    return {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": x, "x1": x, "line": line}
