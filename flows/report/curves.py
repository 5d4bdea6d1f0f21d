"""The simulated curves, and the leave-one-out check of their models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surrogate_core.base.arrays import Floats, Mask
from surrogate_core.base.curve import Curve
from surrogate_core.base.normal import NORMAL_95
from surrogate_core.base.thinning import thinned
from surrogate_core.goals import Accuracy
from surrogate_core.spec.units import titled

from .answer import quality
from .figures import BAND, BLUE, INK, ORANGE, Figure, Section, Trace, axis, logarithmic, padded
from .lines import COARSE, FINE, Abscissa
from .view import MOST_OUTPUTS, View

_OTHERS, _FAILED, _LEADERS = 30, 5, 12
"""Curves of each kind in one figure. More would hide one another."""
_FAINT, _FAINT_RED, _FAINT_GREY = "rgba(31,95,168,0.28)", "rgba(192,57,43,0.7)", "rgba(120,128,140,0.28)"
_BLOWN_UP = 10
"""A curve that spans this many times the usual range would flatten the others, and runs off the figure."""


def simulated(view: View) -> Section | None:
    """Every curve that is not drawn over its data."""
    names = [name for name in view.problem.curves if name not in view.agreements]
    figures = [figure for name in names[:MOST_OUTPUTS] if (figure := _family(view, name))]
    lead = "The curves as they were simulated. Point at one to see its design."
    lead += f" Of the faint ones, a sample of {_OTHERS} is drawn." * bool(view.history.succeeded.sum() > _OTHERS + 1)
    lead += f" {MOST_OUTPUTS} of {len(names)} outputs are shown." * (len(names) > MOST_OUTPUTS)
    return Section("curves", "Curves", lead, figures, 460) if figures else None


def left_out(view: View, name: str) -> list[Figure]:
    """A typical run and the worst one, each against its prediction from the others."""
    model = view.curve_models[name]
    means, stds = replace(model, abscissae=model.places).leave_one_out()
    order, figures = np.argsort(model.misses), list[Figure]()
    across, unit = Abscissa.of(view.problem.curves[name], model.places), view.problem.units[name]
    for kind, i in (("a typical run", order[(len(order) - 1) // 2]), ("the worst run", order[-1])):
        run = view.study.rows[model.ids[i]].outputs[name]
        data = [
            across.band("95% interval", model.places, means[i], NORMAL_95 * stds[i], BAND),
            across.line("Predicted", model.places, means[i], BLUE),
            across.line("Simulated", run.abscissae, run.values, ORANGE, width=1.5),
        ]
        scale = (
            logarithmic(run.values) if across.suits_log(run.values) and (means[i] > NORMAL_95 * stds[i]).all() else {}
        )
        title = f"{titled(name, unit)}: {kind} (evaluation {model.ids[i]})"
        note = "" if figures else f"Over all runs: {quality(view.accuracy[view.problem.output_names.index(name)])}"
        figures.append(Figure(data, {"xaxis": across.layout, "yaxis": axis(name, unit, **scale)}, title, note, 300))
    return figures


def _family(view: View, name: str) -> Figure | None:
    rows, history = view.study.rows, view.history
    has = np.array([name in row.outputs for row in rows], dtype=bool)
    title, top = _highlighted(view)
    top, base = [i for i in top if has[i]], [i for i in view.baseline_ids if has[i] and i not in top]
    rest = has & ~np.isin(np.arange(len(rows)), [*top, *base])
    others, failed = (
        _some(view, rest & history.succeeded & ~view.coarse, _OTHERS),
        _some(view, rest & history.failed, _FAILED),
    )
    coarse = _some(view, rest & view.coarse, _OTHERS - len(others)) if len(others) < _OTHERS else []
    if not (ids := [*top, *base, *others, *coarse, *failed]):
        return None
    curves: dict[int, Curve] = {i: rows[i].outputs[name] for i in ids}
    across = Abscissa.of(view.problem.curves[name], curves[ids[0]].abscissae)

    def group(legend: str, ids: Sequence[int], colour: str, stretches: int, **style: object) -> list[Trace]:
        lines = (across.line(legend, curves[i].abscissae, curves[i].values, colour, stretches, **style) for i in ids)
        return [
            line | {"row": i, "legendgroup": legend, "showlegend": i == ids[0]}
            for i, line in zip(ids, lines, strict=True)
        ]

    data = [
        *group("Failed", failed, _FAINT_RED, COARSE, width=1, dash="dot"),
        *group("Coarse runs", coarse, _FAINT_GREY, COARSE, width=1),
        *group("Other runs" if top else "Runs", others, _FAINT, COARSE, width=1),
        *group("Baseline", base, INK, FINE, width=1.5, dash="dash"),
        *group(title, top, ORANGE, max(FINE // max(len(top), 1), 2 * COARSE), width=2.5 if len(top) == 1 else 1.5),
    ]
    ends = np.array([[each.values.min(), each.values.max()] for each in curves.values()])
    log = ends.min() > 0 and across.suits_log(curves[ids[0]].values)
    yaxis = axis(
        name, view.problem.units[name], **(logarithmic(ends.ravel()) if log else _usual(ends, len(top + base)))
    )
    return Figure(data, {"xaxis": across.layout, "yaxis": yaxis, "showlegend": True})


def _highlighted(view: View) -> tuple[str, list[int]]:
    if isinstance(view.goal, Accuracy) or view.centre is None:
        return "", []
    if not view.leaders:
        return "Nearest to the limits", [view.centre.id]
    if not view.goal.several:
        return view.goal.title, [view.centre.id]
    count = len(view.leaders)
    picks = np.linspace(0, count - 1, min(count, _LEADERS)).round().astype(int)
    return "Front" + f" ({_LEADERS} of {count})" * (count > _LEADERS), [view.leaders[k].id for k in picks]


def _some(view: View, mask: Mask, most: int) -> list[int]:
    return [int(i) for i in thinned(view.ids(mask), most)]


def _usual(ends: Floats, first: int) -> dict[str, list[float]]:
    """A range for curves with these least and greatest values (n, 2), of which the `first` must be seen whole."""
    low, high = np.median(ends, axis=0)
    kept = (abs(ends - (low + high) / 2).max(axis=1) <= _BLOWN_UP * (high - low)) | (np.arange(len(ends)) < first)
    return {} if kept.all() or low == high else {"range": padded(ends[kept].ravel())}
