"""What the report opens with: the best design, the front, the models' accuracy or the misfit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from surrogate_core.analysis.baseline import is_result
from surrogate_core.base.arrays import Value
from surrogate_core.base.curve import Curve
from surrogate_core.data.history import Row
from surrogate_core.goals import Accuracy, Front, Match, Optimum
from surrogate_core.spec.inactive import INACTIVE, marked
from surrogate_core.spec.outputs import Output
from surrogate_core.spec.units import quantity, titled, with_unit
from surrogate_core.spec.variables import Choice, Fixed, Integer, Levels, Ordered, Real, Scattered, Uncertain, Variable

from ..store.brief import in_words
from ..store.summary import assignments, reference_words, shown
from .view import View

_NEAR = 0.005
_NAMED = 2
"""Matched outputs whose misfits fit in the opening. The fit and the residuals show the others."""


@dataclass(frozen=True)
class Item:
    """A line of the design's card. `place` is where a variable lies in its range, from 0 to 1."""

    name: str
    value: str
    remark: str = ""
    tone: str = ""
    place: float | None = None
    ends: tuple[str, str] = ("", "")
    baseline: str = ""
    change: str = ""


@dataclass(frozen=True)
class Answer:
    kicker: str
    headline: str
    detail: str = ""
    variables: list[Item] = field(default_factory=list)
    outputs: list[Item] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def answer(view: View) -> Answer:
    goal, history, row = view.goal, view.history, view.centre
    if not history.done.any():
        if history.finest.partial.any():
            return Answer("Result", "No complete result yet", "No row has every output with a goal or a limit.")
        if view.coarse.any():
            return Answer(
                "Result", "No result at the last level yet", "Coarse runs guide the study, but are no answer."
            )
        if history.failed.any():
            return Answer("Result", "Every evaluation has failed", "The reasons are listed below.")
        return Answer("Result", "No results yet", "Make the report again when some evaluations are done.")
    if isinstance(goal, Accuracy):
        return _accuracy(view)
    if row is None:
        return Answer("Result", "No feasible design yet", "Every result lies outside the bounds or the rules.")
    if isinstance(goal, Match):
        return _match(view, row)
    if not view.leaders:
        return design_card(
            view, row, "Result", "No feasible design yet", f"Evaluation {row.id} comes nearest to the limits."
        )
    if isinstance(goal, Front):
        return _front(view, row)
    detail = (
        f"Evaluation {row.id}, of {history.feasible.sum()} feasible in {history.done.sum()} done{view.at_last_level}."
    )
    if not isinstance(goal, Optimum):
        return design_card(view, row, "Result", "A feasible design", detail)
    output = goal.objective
    if output.noisy or output.name in view.advice.noise:
        detail += f" The output is {'noisy' if output.noisy else 'rough'}, so this value may flatter the design."
    return design_card(
        view,
        row,
        "Best result" if view.advice.design else goal.title,
        assignments({output.name: row.outputs[output.name]}, view.problem.units),
        detail,
    )


def recommendation(view: View) -> Answer | None:
    """The card of the design that the models prefer to the best row, if they do."""
    advice, problem = view.advice, view.problem
    if (design := advice.design) is None or problem.space.uncertain:
        return None
    estimates = advice.quantities
    outputs = [output for output in problem.outputs if output.name in estimates]
    headline = assignments({output.name: estimates[output.name] for output in outputs if output.optimised})
    verdict, tone = ("likely met", "good") if design.confident else ("in doubt", "near")
    items = [
        Item(o.name, estimates[o.name], f"{demand(o)}: {verdict}", tone)
        if o.limited and design.std[o.name]
        else replace(_output(o, design.outputs[o.name]), value=estimates[o.name])
        for o in outputs
    ]
    kicker = f"Recommended design ({advice.source})"
    card = Answer(kicker, headline or "The safest design", advice.promise, _variables(view, design.x), items)
    return _beside_baseline(view, card, design.outputs, design.x)


def span(variable: Variable) -> str:
    """What a variable may be, in words."""
    if variable.when:
        return f"{span(replace(variable, when=''))}, when {variable.when}"
    if isinstance(variable, Levels):
        costs = f", with costs {', '.join(map(shown, variable.costs))}" if variable.costs else ""
        return f"levels {with_unit(', '.join(map(shown, variable.values)), variable.unit)}{costs}"
    if isinstance(variable, Fixed):
        return f"fixed at {quantity(variable.constant, variable.unit)}"
    if isinstance(variable, Uncertain):
        given = variable.distribution.to_dict()
        return ", ".join([given.pop("distribution"), *(f"{k} {quantity(v, variable.unit)}" for k, v in given.items())])
    if isinstance(variable, Scattered):
        return f"{span(replace(variable.nominal, unit=variable.unit))}, std {quantity(variable.std, variable.unit)}"
    if isinstance(variable, Real | Integer):
        kind = ", whole" * isinstance(variable, Integer) + ", logarithmic" * variable.log
        return f"{shown(variable.lower)} to {quantity(variable.upper, variable.unit)}{kind}"
    return with_unit(", ".join(map(shown, variable.values[:20])) + ", …" * (variable.levels > 20), variable.unit)


def demand(output: Output) -> str:
    """What is wanted of an output, in words."""
    parts = [output.goal] if output.goal else []
    if (data := output.data) is not None:
        count = len(data.values)
        what = f"{count} measurement{'s' * (count > 1)}" if output.over else quantity(data.values[0], output.unit)
        parts = [f"match {what}"]
    if output.equals is not None:
        parts.append(f"{shown(output.equals)} ± {quantity(output.upper - output.equals, output.unit)}")
    else:
        limits = (("at least", output.lower), ("at most", output.upper))
        parts += [f"{words} {quantity(limit, output.unit)}" for words, limit in limits if math.isfinite(limit)]
    parts += [f"{key} {value:g}" for key, value in (("spread", output.spread), ("risk", output.risk)) if value]
    return ", ".join(parts) or "recorded"


def design_card(view: View, row: Row, kicker: str, headline: str, detail: str) -> Answer:
    variables = _variables(view, row.x)
    outputs = [_output(output, row.outputs.get(output.name, math.nan)) for output in view.problem.outputs]
    return _beside_baseline(view, Answer(kicker, headline, detail, variables, outputs), row.outputs, row.x)


def _beside_baseline(view: View, card: Answer, outputs: Mapping[str, float], x: Mapping[str, Value]) -> Answer:
    cells = view.comparison.cells(outputs, x) if view.comparison else {}

    def compared(item: Item) -> Item:
        baseline, change = cells.get(item.name, ("", ""))
        return replace(item, baseline=baseline, change=change)

    return replace(card, variables=list(map(compared, card.variables)), outputs=list(map(compared, card.outputs)))


def _variables(view: View, x: Mapping[str, Value]) -> list[Item]:
    space = view.problem.space
    inactive = space.inactive(x)
    return [
        Item(v.name, INACTIVE, f"counts when {v.when}") if v.name in inactive else variable_item(v, x)
        for v in space.variables
    ]


def variable_item(variable: Variable, x: Mapping[str, Value]) -> Item:
    value, text = x[variable.name], quantity(x[variable.name], variable.unit)
    if isinstance(variable, Levels):
        return Item(variable.name, text, "the last level")
    if isinstance(variable, Fixed | Choice):
        return Item(variable.name, text, "fixed" if isinstance(variable, Fixed) else f"of {span(variable)}")
    variable = variable.nominal if isinstance(variable, Scattered) else variable
    low, high = _ends(variable)
    first, last = variable.coordinate(low), variable.coordinate(high)
    place = (variable.coordinate(value) - first) / (last - first)
    edge = "at its bound" if min(place, 1 - place) < _NEAR else ""
    return Item(variable.name, text, edge, "near" if edge else "", place, (shown(low), shown(high)))


def _ends(variable: Real | Integer | Ordered) -> tuple[float, float]:
    if isinstance(variable, Ordered):
        return variable.values[0], variable.values[-1]
    return variable.lower, variable.upper


def _output(output: Output, value: float | Curve) -> Item:
    if isinstance(value, Curve):
        return Item(output.name, "curve", in_words(value, output.unit).removeprefix("curve of "))
    text = quantity(value, output.unit) if math.isfinite(value) else "not known"
    if not (output.limited and math.isfinite(value)):
        return Item(output.name, text, demand(output))
    if not output.lower <= value <= output.upper:
        return Item(output.name, text, f"{demand(output)}: not met", "bad")
    if output.equals is None and any(math.isclose(value, end, rel_tol=_NEAR) for end in (output.lower, output.upper)):
        return Item(output.name, text, f"{demand(output)}: just met", "near")
    return Item(output.name, text, f"{demand(output)}: met", "good")


def _match(view: View, row: Row) -> Answer:
    found, units, sizes = view.advice.calibration, view.problem.units, view.problem.misfits(row.outputs)
    words = " and ".join(f"{with_unit(f'{size:.3g}', units[name])} in {name}" for name, size in sizes.items())
    headline = f"Misfit of {words}" if len(sizes) <= _NAMED else f"Best fit to {len(sizes)} outputs"
    if found is None:
        return design_card(view, row, "Calibration", headline, "The parameters have no intervals yet.")
    detail = " ".join(found.summary) if len(sizes) <= _NAMED else ""
    detail += "" if found.notes else " Noise explains the misfit, and the data determines every parameter."
    return Answer("Calibration", headline, detail.strip(), warnings=found.notes)


def _front(view: View, balanced: Row) -> Answer:
    problem, front = view.problem, view.leaders
    objectives = [problem.outputs[j] for j in problem.objectives]
    picks = [
        (f"{'Highest' if o.sign < 0 else 'Lowest'} {o.name}", min(front, key=lambda row: o.sign * row.outputs[o.name]))
        for o in objectives[:8]
    ]
    picks.insert(1 if len(picks) == 2 else len(picks), ("Most balanced", balanced))
    picks += [("Baseline", base)] if (base := view.study.baseline()) and is_result(problem, base) else []
    names = [*(o.name for o in objectives), *(v.name for v in problem.space.free)]
    values = ((what, row.id, marked(problem, row.x) | row.outputs) for what, row in picks)
    table = [[what, str(id), *(shown(cells.get(name, "")) for name in names)] for what, id, cells in values]
    headline = f"{len(front)} design{'s' * (len(front) > 1)} on the front"
    detail = (
        f"Of {view.history.feasible.sum()} feasible designs{view.at_last_level}, none beats these in every objective."
    )
    if volume := view.study.progress().get("hypervolume"):
        detail += f" Their hypervolume is {shown(volume)}. {reference_words(view.study)}"
    titles = (titled(name, problem.units[name]) for name in names)
    return Answer(view.goal.title, headline, detail, table=[["", "eval_id", *titles], *table])


def _accuracy(view: View) -> Answer:
    done = f"{view.history.done.sum()} results{view.at_last_level}"
    if view.models is None:
        return Answer("Models", "No model yet", f"{done} are in, and a model needs at least {view.enough}.")
    figures = {view.problem.output_names[j]: view.accuracy[j] for j in view.modelled}
    if any(entry["error"] is None for entry in figures.values()):
        return Answer("Models", "The error cannot be known yet", f"{done} are in.")
    worst = max(entry["error"] for entry in figures.values())
    table = [[n, percent(f["error"]), f"{f['q2']:.4f}", f"{f['coverage']:.0%}"] for n, f in figures.items()]
    headline = f"Error of {'at most ' * (len(figures) > 1)}{percent(worst)} of the range"
    detail = "The root mean square error to expect of the predicted mean at a random design."
    return Answer("Models", headline, detail, table=[["Output", "Error", "Q²", "Inside the 95% interval"], *table])


def quality(figures: Mapping[str, Any]) -> str:
    """A model's figures in one line."""
    error = "unknown" if figures["error"] is None else percent(figures["error"])
    return f"Error {error} · Q² {figures['q2']:.3f} · {figures['coverage']:.0%} in the interval"


def percent(share: float) -> str:
    """Two or three digits, and never an exponent."""
    return "under 0.001%" if 0 < share < 1e-5 else f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"
