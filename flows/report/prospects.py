"""Whether more runs are likely to help: what the latest ones gained, and what the models expect of more."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from surrogate_core.analysis.forecast import greatest_promise
from surrogate_core.base.arrays import Floats, Mask
from surrogate_core.data import pareto
from surrogate_core.goals import Accuracy, Feasibility, Match, Optimum
from surrogate_core.spec.units import with_unit

from .answer import percent
from .figures import rounded
from .view import View

WORTH = 0.01
"""A gain or an error under this share is not worth more runs."""

Verdict = Literal["likely", "maybe", "unlikely", "early"]
_HEADLINES = {
    "likely": "More runs are likely to help",
    "maybe": "More runs may help",
    "unlikely": "More runs are unlikely to help much",
    "early": "Too early to say whether more runs will help",
}
_BY_SIGNS: tuple[Verdict, ...] = ("unlikely", "maybe", "likely")
_RUNS_PER_VARIABLE = 8
"""With fewer results than this, a lull says little."""


@dataclass(frozen=True)
class Prospects:
    verdict: Verdict
    reasons: list[str]

    @property
    def headline(self) -> str:
        return _HEADLINES[self.verdict]


def prospects(view: View) -> Prospects:
    problem, history = view.problem, view.history
    tried = history.u[history.allowed & _finished(view)]
    if len(tried) >= problem.space.size and len(np.unique(tried, axis=0)) >= problem.space.size:
        return Prospects("unlikely", ["Every possible design has been evaluated."])
    if history.failed.any() and not history.succeeded.any():
        return Prospects("early", ["Mend the cause of the failures first."])
    if isinstance(view.goal, Match):
        return _for_fit(view)
    if problem.space.uncertain:
        return _under_uncertainty(view)
    if view.models is None:
        return Prospects(
            "early", [f"A forecast needs a model, and that needs at least {view.enough} results{view.at_last_level}."]
        )
    if isinstance(view.goal, Accuracy):
        return _for_models(view)
    if not view.leaders:
        return _for_feasibility(view)
    if isinstance(view.goal, Feasibility):
        return Prospects("unlikely", ["A design that keeps every limit has been found."])
    return _for_best(view) if isinstance(view.goal, Optimum) else _for_front(view)


def _weighed(view: View, signs: list[tuple[bool, str]]) -> Prospects:
    count, reasons = sum(sign for sign, _ in signs), [reason for _, reason in signs]
    if not count and (~view.history.pending).sum() < _RUNS_PER_VARIABLE * len(view.problem.space.chosen):
        return Prospects("maybe", [*reasons, "But there are few runs for this many variables."])
    return Prospects(_BY_SIGNS[count], reasons)


def _runs(view: View) -> str:
    return "fine runs" if view.levels else "runs"


def _finished(view: View) -> Mask:
    """The finished runs of the last level."""
    return ~view.history.pending & ~view.history.coarse


def _window(view: View) -> tuple[int, Floats]:
    """How many runs count as the latest, and the costs of the feasible ones before them."""
    history = view.history
    finished = np.flatnonzero(_finished(view))
    count = min(max(len(finished) // 4, 5), len(finished))
    earlier = finished[:-count]
    return count, view.problem.costs(history.y[earlier[history.feasible[earlier]]])


def _under_uncertainty(view: View) -> Prospects:
    advice = view.advice
    if not (answers := [each for each in (advice.uncertainty, *(each.uncertainty for each in advice.front)) if each]):
        return Prospects("early", ["The models give no answer yet."])
    if not all(found.settled for found in answers):
        return Prospects("likely", ["The models' doubt still widens the intervals, and more runs would narrow them."])
    if view.problem.space.decided:
        return Prospects("maybe", ["The figures are settled, but a better design may lie where no run has been."])
    return Prospects("unlikely", ["The answer is settled."])


def _for_fit(view: View) -> Prospects:
    if (found := view.advice.calibration) is None:
        return Prospects("early", [f"Intervals need at least {view.problem.space.dimension + 1} usable results."])
    if not found.settled:
        return Prospects(
            "likely", ["The fit has not settled, so more runs may move the values or narrow the intervals."]
        )
    reasons = ["The fit has settled: more runs near it would leave the answer as it is."]
    if not view.leaders:
        return Prospects("maybe", [*reasons, "But no run keeps every limit. Check that the limits can be met."])
    if not all(each.explained for each in found.outputs.values()):
        doubt = "But a better fit may lie elsewhere. If more runs find none, check the simulator and the noise."
        return Prospects("maybe", [*reasons, doubt])
    if not all(each.determined for each in found.values()):
        reasons.append("A parameter that is not determined needs other measurements, and not more runs.")
    elif any(each.at_bound for each in found.values()):
        reasons.append("They can help only if you widen the bound on which it lies.")
    return Prospects("unlikely", reasons)


def _for_feasibility(view: View) -> Prospects:
    count, excess = _window(view)[0], np.nan_to_num(view.violations[_finished(view)], nan=np.inf)
    nearer = bool(excess.min() < 0.9 * excess[:-count].min(initial=np.inf))
    past = f"The last {count} {_runs(view)} came {'nearer' if nearer else 'no nearer'} to the limits."
    chance = max(_most(view, None), 1e-9)
    future = f"The models give the most promising design a chance of {percent(chance)} to be feasible."
    return _weighed(view, [(nearer, past), (chance > 5 * WORTH, future), (False, "Check that the limits can be met.")])


def _for_best(view: View) -> Prospects:
    problem, history = view.problem, view.history
    costs = problem.costs(history.y[history.feasible])[:, 0]
    best, name = float(costs.min()), problem.output_names[problem.objectives[0]]
    levels = (problem.costs(own.y[own.feasible])[:, 0] for own in view.helping if own.feasible.any())
    whole = max(float(np.median(each[: max(len(each) // 3, 3)]) - each.min()) for each in (costs, *levels))
    whole = whole or float(np.ptp(problem.costs(history.y[history.done]))) or 1.0
    count, earlier = _window(view)
    gain = float(earlier.min(initial=np.inf)) - best
    if np.isinf(gain):
        past = f"The first feasible design came within the last {count} {_runs(view)}."
    elif gain:
        share = percent(min(gain / whole, 1))
        amount = with_unit(rounded(gain, 3), problem.units[name])
        past = f"The last {count} {_runs(view)} improved {name} by {amount}, {share} of the whole gain."
    else:
        past = f"The last {count} {_runs(view)} found no better design."
    hope = _most(view, best)
    future = (
        f"The models expect up to {with_unit(rounded(hope, 2), problem.units[name])} from the next run."
        if hope > 1e-4 * whole
        else "The models expect no gain."
    )
    return _weighed(view, [(gain > WORTH * whole, past), (hope > WORTH * whole, future)])


def _most(view: View, best: float | None) -> float:
    assert view.models is not None
    return greatest_promise(view.models, view.history, view.history.u[[view.centre.id] if view.centre else []], best)


def _for_front(view: View) -> Prospects:
    problem, history = view.problem, view.history
    if not (now := view.study.progress().get("hypervolume")):
        return Prospects("early", ["The front has no hypervolume to judge it by."])
    reference, costs = view.reference, problem.costs(history.y[history.feasible])
    count, earlier = _window(view)
    gain = max(1 - pareto.hypervolume(earlier, reference) / now, 0.0)
    objectives = [problem.outputs[j] for j in problem.objectives]
    hoped = [[o.sign * design.outputs[o.name] for o in objectives] for design in view.predicted]
    hope = max(pareto.hypervolume(np.vstack([costs, *hoped]), reference) / now - 1, 0.0)
    past = f"The last {count} {_runs(view)} added {percent(gain)} of the front's hypervolume."
    return _weighed(view, [(gain > WORTH, past), (hope > WORTH, f"The predicted front would add {percent(hope)}.")])


def _for_models(view: View) -> Prospects:
    problem, done = view.problem, view.history.done.sum()
    errors = {problem.outputs[j]: view.accuracy[j]["error"] for j in view.modelled}
    if None in errors.values():
        return Prospects("likely", ["A few runs at other designs would show how accurate the models are."])
    output, aim = max(errors, key=errors.__getitem__), view.study.stop.error or WORTH
    if errors[output] < aim:
        return _weighed(view, [(False, f"Every error is under {percent(aim)} of its output's range.")])
    reasons = [f"The error of {output.name} is {percent(errors[output])} of its range, above {percent(aim)}."]
    results = done + sum(level.done.sum() for level in view.history.lower)
    records = [i.progress for i in view.study.iterations if output.name in i.progress.get("models", {})]
    known = (record for record in records if record["models"][output.name]["error"] is not None)
    if not (earlier := [record for record in known if record["measured"] <= 0.7 * results]):
        return Prospects("likely", reasons)
    before = earlier[-1]["models"][output.name]["error"]
    reasons.append(f"With {earlier[-1]['measured']} results it was {percent(before)}.")
    if errors[output] < 0.9 * before or done < 2 * _RUNS_PER_VARIABLE * problem.space.dimension:
        return Prospects("likely", reasons)
    return Prospects("maybe", [*reasons, "An error that no longer falls may be noise, or a jump in the response."])
