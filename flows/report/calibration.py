"""A calibration: the best run over the data, its residuals, and the parameters."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrogate_core.base.curve import Curve
from surrogate_core.base.normal import NORMAL_95
from surrogate_core.calibration.answer import Agreement, Calibration
from surrogate_core.spec.units import quantity, titled, with_unit

from ..store.summary import correlation_table
from .answer import Item, design_card, variable_item
from .figures import BAND, BLUE, GREY, INK, ORANGE, Figure, Section, Trace, axis, logarithmic
from .lines import Abscissa
from .view import MOST_OUTPUTS, View

_NOISE = "Noise (95%)"


@dataclass(frozen=True)
class Estimate:
    """A parameter's line. `reach` has the ends of its interval within its range, from 0 to 1."""

    item: Item
    interval: str
    reach: tuple[float, float] | None


def best_fit(view: View) -> Section | None:
    if not view.agreements or view.centre is None:
        return None
    curves, table = _curves(view), _numbers(view)
    lead = f"Evaluation {view.centre.id} fits best."
    if any(_has_noise(view.agreements[name]) for name in curves):
        lead += " If noise alone explains the misfit, the band holds 95% of the measurements."
    if (count := len(view.problem.curves.keys() & view.agreements.keys())) > len(curves):
        lead += f" {len(curves)} of {count} curves are shown."
    return Section("fit", "Fit", lead, [_over_data(view, name) for name in curves], 460, numbers=table)


def residuals(view: View) -> Section | None:
    lead = "The data less the simulation. Noise scatters evenly about zero, while a pattern points to a missing effect."
    figures = [_residuals(view, name) for name in _curves(view)]
    return Section("residuals", "Residuals", lead, figures, 460) if figures else None


def parameters(view: View) -> Section | None:
    if (found := view.advice.calibration) is None:
        return None
    lead = "Each bar shows the 95% interval between the variable's bounds."
    lead += " The intervals come from sampling the posterior." * found.sampled
    lead += " The runs are rough or have a kink, so the values are the model's and not those of one run." * found.rough
    return Section("parameters", "Parameters", lead)


def parameter_data(view: View) -> dict[str, Any] | None:
    """What the page shows in the section of the parameters."""
    if (found := view.advice.calibration) is None:
        return None
    card = design_card(view, view.study.rows[found.id], "", "", "")
    baselines = {item.name: item.baseline for item in card.variables}
    head, *rows = correlation_table(found) or [[]]
    return {
        "estimates": [_estimate(view, found, cells, baselines[cells[0]]) for cells in found.table[1:]],
        "names": head[1:],
        "correlations": [(name, [(text, abs(float(text))) for text in cells]) for name, *cells in rows],
        "id": found.id,
        "outputs": [item for item in card.outputs if item.name not in found.outputs or _limited(view, item.name)],
    }


def _limited(view: View, name: str) -> bool:
    return view.problem.output_names.index(name) in view.problem.constraints


def _estimate(view: View, found: Calibration, cells: list[str], baseline: str) -> Estimate:
    (name, value, interval), parameter = cells[:3], found[cells[0]]
    variable = next(variable for variable in view.problem.space.variables if variable.name == name)
    item = variable_item(variable, {name: parameter.value})
    item = replace(item, value=value, remark=parameter.remark, tone="near" * bool(parameter.remark), baseline=baseline)
    if parameter.interval is None:
        return Estimate(item, interval, None)
    low, high = (variable_item(variable, {name: end}).place or 0.0 for end in parameter.interval)
    return Estimate(item, interval, (low, high))


def _curves(view: View) -> list[str]:
    """Those that noise does not explain come first."""
    names = [name for name in view.agreements if name in view.problem.curves]
    return sorted(names, key=lambda name: view.agreements[name].explained)[:MOST_OUTPUTS]


def _has_noise(agreement: Agreement) -> bool:
    return not math.isnan(agreement.noise[0])


def _numbers(view: View) -> list[list[str]]:
    rows = []
    for name, each in view.agreements.items():
        if each.abscissae is None:
            unit, noise, residual = view.problem.units[name], each.noise[0], each.residuals[0]
            values = (quantity(float(value[0]), unit) for value in (each.measured, each.simulated))
            judged = [f"{with_unit(f'{noise:.3g}', unit)} ({each.source})", f"{residual / noise:+z.2f}"]
            rows.append([name, *values, *(judged if _has_noise(each) else ["not known yet", ""])])
    return [["Output", "Measured", "Simulated", "Noise", "Residual over noise"], *rows] if rows else []


def _over_data(view: View, name: str) -> Figure:
    each, unit = view.agreements[name], view.problem.units[name]
    assert each.abscissae is not None
    assert view.centre is not None
    across = Abscissa.of(view.problem.curves[name], each.abscissae)
    best = _within(view.centre.outputs[name], across)
    x, y = best.abscissae, best.values
    reach = NORMAL_95 * np.interp(x, each.abscissae, each.noise)
    data = [
        *([across.band(_NOISE, x, y, reach, BAND)] if _has_noise(each) else []),
        *_baseline(view, name, across),
        across.scatter("Measured", each.abscissae, each.measured, INK),
        across.line("Best fit", x, y, ORANGE),
    ]
    log = across.suits_log(each.measured) and (y - np.nan_to_num(reach)).min() > 0
    yaxis = axis(name, unit, **(logarithmic(each.measured) if log else {}))
    return Figure(data, {"xaxis": across.layout, "yaxis": yaxis})


def _baseline(view: View, name: str, across: Abscissa) -> list[Trace]:
    rows = [row for i in view.baseline_ids if (row := view.study.rows[i]) is not view.centre]
    curves = (_within(row.outputs[name], across) for row in rows)
    return [across.line("Baseline", each.abscissae, each.values, GREY, width=1.5, dash="dash") for each in curves]


def _within(curve: Curve, across: Abscissa) -> Curve:
    """The stretch of a curve that has data, or all of it if the data is at one place."""
    (first, last), x = across.ends, curve.abscissae
    if first == last:
        return curve
    inside, ends = (first < x) & (x < last), curve.at(across.ends)
    return Curve(np.r_[first, x[inside], last], np.r_[ends[0], curve.values[inside], ends[1]])


def _residuals(view: View, name: str) -> Figure:
    each, unit = view.agreements[name], view.problem.units[name]
    assert each.abscissae is not None
    x, across = each.abscissae, Abscissa.of(view.problem.curves[name], each.abscissae)
    band = [across.band(_NOISE, x, np.zeros(len(x)), NORMAL_95 * each.noise, BAND)] if _has_noise(each) else []
    layout = {"xaxis": across.layout, "yaxis": axis("Residual", unit, zeroline=True, zerolinecolor=ORANGE)}
    note = with_unit(f"Misfit {each.misfit:.3g}", unit)
    note += f" · {np.mean(abs(each.residuals) <= NORMAL_95 * each.noise):.0%} in the band" if band else ""
    note += "" if each.explained else " · noise does not explain it"
    return Figure([*band, across.scatter("Residual", x, each.residuals, BLUE)], layout, titled(name, unit), note, 240)
